"""Three-phase electromagnetic transients, as one more domain of the torn engine."""
