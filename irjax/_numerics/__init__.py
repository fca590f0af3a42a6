"""Pytrees, special functions, roots, maxima and quadrature rules."""
