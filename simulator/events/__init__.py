"""What can happen to a case, when it does, and the state of the breakers."""
