"""One run: its pipeline, `Simulation` and `Results`."""
