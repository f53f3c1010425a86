"""Carries a switching from the circuit to the factors on each rank."""
