"""What can be told of a case beyond one run."""
