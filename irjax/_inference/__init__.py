"""Priors, the likelihood, maximum likelihood and the engines."""
