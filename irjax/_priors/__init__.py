"""Priors, which may be improper."""
