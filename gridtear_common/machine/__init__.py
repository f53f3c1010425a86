"""Machine code: made with Numba once, and from then on loaded and called without it."""
