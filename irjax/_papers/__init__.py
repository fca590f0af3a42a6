"""The five papers, recomputed through the public API. `printed/` holds the figures that each one prints."""
