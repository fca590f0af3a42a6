"""Targets, losses, intervals, predictions and risks, as pure functions."""
