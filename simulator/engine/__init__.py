"""A case through time on its ranks: placement, device states, recording and synchronism."""
