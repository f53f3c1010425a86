"""The multilevel search, and the annealing and repairs that refine its splits."""
