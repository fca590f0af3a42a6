"""Plans for a life test, each of which can simulate a sample."""

from irjax._model.schemes import Complete, Random, Scheme, TypeI
from irjax._model.sequential import Adaptive, Binomial, Hybrid, Progressive, TypeII

__all__ = ["Adaptive", "Binomial", "Complete", "Hybrid", "Progressive", "Random", "Scheme", "TypeI", "TypeII"]
