"""Derivatives of answers and risks, and the tuning that they allow."""
