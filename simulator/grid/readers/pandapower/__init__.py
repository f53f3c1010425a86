"""pandapower's networks, from JSON or by name."""
