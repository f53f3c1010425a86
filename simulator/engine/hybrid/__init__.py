"""Takes regions in EMT through time, in turns with the whole grid in RMS."""
