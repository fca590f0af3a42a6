"""The priors of the papers. Any continuous NumPyro distribution also serves as a prior."""

from irjax._inference.priors import Jeffreys, Gamma, RootInverseGamma, Quasi, Hierarchical

__all__ = ['Gamma', 'Hierarchical', 'Jeffreys', 'Quasi', 'RootInverseGamma']
