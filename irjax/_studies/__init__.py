"""Simulation studies: the spec, the compiled blocks, the streamed sums and the folder."""
