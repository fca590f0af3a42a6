"""The priors of the papers. Any continuous NumPyro distribution also serves as a prior."""

from irjax._inference.priors import Gamma, Hierarchical, Jeffreys, Quasi, RootInverseGamma

__all__ = ["Gamma", "Hierarchical", "Jeffreys", "Quasi", "RootInverseGamma"]
