"""What a set of shared nodes provides."""

from enum import Enum, auto
from typing import ClassVar, NamedTuple, Self

import numpy as np


class Purpose(Enum):
    """What a sum is for, which sets how accurate it must be."""

    MASS = auto()  # the whole posterior's, or that below a level
    MEAN = auto()


class Checks(NamedTuple):
    """Functions of the nodes, shaped (function, node), whose weighted sums show whether a sum can be trusted."""

    on_every_sum: np.ndarray  # the first marks the outermost nodes
    on_mass_alone: np.ndarray


class SharedNodes:
    """Nodes in unconstrained coordinates. They are fitted at the least of their `sizes`, and then used at any."""

    sizes: tuple[int, ...]  # numbers of nodes
    size: int
    is_random: ClassVar[bool]  # then a sum's error is judged from its effective number of terms
    panels: ClassVar[int]  # in time, with which the series of a first pass are as accurate as its sums
    series_tolerance: ClassVar[float]  # for the error that those leave in a log likelihood
    quantile_tolerance: ClassVar[float]  # for an end of an interval, as a share of its width
    most_remote_mass: ClassVar[float]  # the share of a sum that may lie in a mode which the nodes do not cover

    def resized(self, size: int, needed: float = np.inf) -> Self:
        """So many nodes. Any beyond those that are `needed` may go to reaching further."""
        raise NotImplementedError

    def independent_copies(self, posteriors: int) -> list[Self]:
        """Among which so many posteriors are shared out, so that the errors of random nodes average away."""
        return [self]

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates, shaped (coordinate, node), and the logs of the nodes' weights in a rule for integrating."""
        raise NotImplementedError

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Whether each of these points, shaped (coordinate, point), lies among the nodes."""
        raise NotImplementedError

    def nearest_to(self, points: np.ndarray) -> np.ndarray:
        """A few nodes around each point, shaped (coordinate, point, node)."""
        raise NotImplementedError

    def can_fit_to(self, weights: np.ndarray) -> bool:
        """Whether these weights, shaped (posterior, node), are even enough. If not, a power of them is offered."""
        return True

    def fitted(self, points: np.ndarray, weights: np.ndarray, share: float) -> tuple[Self, bool]:
        """Nodes that suit this share of these posteriors better, and whether they differ so little as to be final."""
        raise NotImplementedError

    def sizes_needed(self, weights: np.ndarray) -> np.ndarray:
        """For each posterior, about how many nodes like these would do."""
        raise NotImplementedError

    def checks(self) -> Checks:
        raise NotImplementedError

    def beside(self, is_void: np.ndarray) -> np.ndarray:
        """For each row of this mask, the nodes next to it. Mass there may go on where the formula gives no number.

        A grid needs none, since such a cliff shows as aliasing.
        """
        return np.zeros_like(is_void)

    def is_accurate(self, checks: np.ndarray, effective: np.ndarray | None, need: Purpose) -> np.ndarray:
        """From the means of its `checks`, along a last axis, and from the effective number of terms."""
        raise NotImplementedError

    def error_of_probabilities(self, checks: np.ndarray) -> np.ndarray:
        """In each posterior's CDFs, leaving aside any that is due to chance."""
        return np.zeros(len(checks))

    def shares_below(self, positions: np.ndarray, levels: int, deviation: float) -> np.ndarray:
        """The share of each node's weight that lies below the levels 0, 1, 2, …, for a quantity at these positions.

        `deviation` is its standard deviation, in levels, under the narrowest posteriors.
        """
        raise NotImplementedError

    def roughness(self, positions: np.ndarray) -> np.ndarray:
        """About how far `shares_below` may misplace a quantity beside each node."""
        return np.zeros(len(positions))

    def blur(self, chances: np.ndarray) -> np.ndarray:
        """For probabilities shaped (level, node): the error that each node brings if they step between nodes."""
        return np.zeros(chances.shape[1])


def smooth_step(x: np.ndarray) -> np.ndarray:
    """Rises from 0 at -1 to 1 at 1. Its slope has no second moment, so smoothing by it leaves a cubic CDF as it is."""
    x = x.clip(-1, 1)
    square = x * x
    return 0.5 + x * (105 - square * (175 - square * (147 - 45 * square))) / 64
