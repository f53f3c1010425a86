"""A grid with its models attached and started, and what its components cost."""
