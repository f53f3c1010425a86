"""What each rank would run, and timing that alone."""
