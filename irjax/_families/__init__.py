"""Lifetime laws, one to a file."""
