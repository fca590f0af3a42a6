"""Priors that may be improper. Any continuous NumPyro distribution also serves as a prior."""

from irjax._families.builtin.ptir import Quasi
from irjax._families.builtin.shifted_rayleigh import Hierarchical
from irjax._priors.kernels import Gamma, InverseGamma, RootInverseGamma
from irjax._priors.priors import Bounded, Jeffreys, Prior, Weibayes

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
