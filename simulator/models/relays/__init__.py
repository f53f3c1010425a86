"""Models that watch the grid, and switch it."""
