"""Steps several runs of one case at once, one in each lane of a vector."""
