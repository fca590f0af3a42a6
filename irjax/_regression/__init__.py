"""Covariates that stretch the time of any law."""
