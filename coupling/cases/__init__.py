"""From a scenario to a case and its cost graph."""
