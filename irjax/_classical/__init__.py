"""Confidence intervals, for comparison with the Bayes rules."""
