"""Launching and joining ranks, and the signals that stop them."""
