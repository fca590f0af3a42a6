"""Priors that may be improper. Any continuous NumPyro distribution also serves as a prior."""

from irjax._laws.builtin.ptir import Quasi
from irjax._laws.builtin.shifted_rayleigh import Hierarchical
from irjax._laws.priors import Bounded, Gamma, InverseGamma, Jeffreys, Prior, RootInverseGamma, Weibayes

__all__ = [
    "Bounded",
    "Gamma",
    "Hierarchical",
    "InverseGamma",
    "Jeffreys",
    "Prior",
    "Quasi",
    "RootInverseGamma",
    "Weibayes",
]
