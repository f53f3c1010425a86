"""What a kernel does for the loop, beside its model's equations."""
