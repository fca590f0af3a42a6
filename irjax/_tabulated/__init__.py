"""The posteriors of many samples on nodes that they share, as matrix products."""
