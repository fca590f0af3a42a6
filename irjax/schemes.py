"""Plans for a life test, each of which can simulate a sample."""

from irjax._model.history_schemes import DoublyCensored, Inspections, RankedSet, Records, Repairable
from irjax._model.schemes import Complete, Random, Scheme, TypeI
from irjax._model.sequential import Adaptive, Binomial, Hybrid, Progressive, TypeII

__all__ = [
    "Adaptive",
    "Binomial",
    "Complete",
    "DoublyCensored",
    "Hybrid",
    "Inspections",
    "Progressive",
    "Random",
    "RankedSet",
    "Records",
    "Repairable",
    "Scheme",
    "TypeI",
    "TypeII",
]
