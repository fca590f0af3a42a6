"""Observed lifetimes, and the test plans that produce them."""
