"""Sparse LU, as plain arrays: the order, the pattern that it fills, and the numbers."""
