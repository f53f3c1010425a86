"""Phasors at the nominal frequency."""
