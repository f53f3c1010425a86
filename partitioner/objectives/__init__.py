"""What makes a split good, as arrays and as a QUBO."""
