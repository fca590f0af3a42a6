"""A range of numbers that is covered densely near a centre and ever more thinly away from it."""

from typing import NamedTuple, Self

import numpy as np

from irjax._numerics.checks import Real


class Axis(NamedTuple):
    """The map x = centre + unit · sinh(start + span · u) of a position u, which runs from 0 to 1."""

    centre: Real
    unit: Real
    start: Real
    span: Real

    @classmethod
    def between(cls, low: float, high: float, centre: float, unit: float) -> Self:
        start, stop = np.arcsinh((np.array([low, high]) - centre) / unit)
        return cls(float(centre), float(unit), float(start), float(stop - start))

    def at(self, position: Real) -> np.ndarray:
        return np.asarray(self.centre + self.unit * np.sinh(self.start + self.span * position))

    def slope(self, position: Real) -> np.ndarray:
        return np.asarray(self.unit * self.span * np.cosh(self.start + self.span * position))

    def position(self, x: Real) -> np.ndarray:
        return (np.arcsinh((x - self.centre) / self.unit) - self.start) / self.span


def evenly(count: int) -> np.ndarray:
    """So many positions from 0 to 1."""
    return np.linspace(0.0, 1.0, count)
