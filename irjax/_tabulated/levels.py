"""The levels at which a CDF is summed, and its columns."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from irjax._decision.futures import Future, odds_table
from irjax._numerics.bounds import POSITIVE, Bounds
from irjax._numerics.special import log_ceiling
from irjax._tabulated.axis import Axis, evenly
from irjax._tabulated.integrands import lost_chances
from irjax._tabulated.nodes import SharedNodes
from irjax._tabulated.products import Cdf
from irjax._tabulated.tables import Tables

FEW_LEVELS, MOST_LEVELS = 48, 96
_LEFT_OUT = 1e-5  # of the posteriors' average, beyond each end of the levels
_MARGIN = 0.4  # of its interquartile range, which is added at each end for the posteriors that the fit did not see
_EVEN_RANGES = 1.5  # interquartile ranges from the median, within which the levels are about evenly spaced
_FAR_OUTSIDE = 100.0  # levels, beyond which a position makes no difference
_HIGHEST_DENSITY = 0.4  # of a normal law in standard scores, which turns an error of position into one of probability
_ZOOMS = 3  # onto a future failure's time, from the whole range of floating point
_QUARTILE_Z_VALUE = 0.6745
_QUANTILES = np.array([_LEFT_OUT, *ndtr(_QUARTILE_Z_VALUE * np.arange(-4, 5)), 1 - _LEFT_OUT])
_CLIFF = 12.0  # where quantiles lie this many times closer together than the quartiles, a plateau ends in a cliff


def _axis_over(quantiles: np.ndarray) -> Axis:
    """From the `_QUANTILES`. It is centred at the median, or else at any cliff."""
    low, high, middle = quantiles[0], quantiles[-1], len(quantiles) // 2
    least = 1e-7 * (high - low) + 1e-12 * abs(quantiles[middle]) + 1e-300
    spread, centre = quantiles[middle + 1] - quantiles[middle - 1] + least, quantiles[middle]
    gaps = quantiles[2:] - quantiles[:-2] + least
    if gaps.min() * _CLIFF < spread:
        spread, centre = gaps.min(), quantiles[1 + gaps.argmin()]
    return Axis.between(low - _MARGIN * spread, high + _MARGIN * spread, centre, _EVEN_RANGES * spread)


def _finite(levels: np.ndarray) -> np.ndarray:
    """Beyond this the value has reached the end of its range anyway. NaN is marked as doubtful elsewhere."""
    return np.nan_to_num(levels.astype(np.float64)).clip(-1e150, 1e150)


class OfTarget(NamedTuple):
    target: int
    place: int  # among `AtNodes.levels`
    bounds: Bounds

    def axis(self, tables: Tables, weights: np.ndarray) -> tuple[Axis, np.ndarray]:
        """For posteriors with these weights; and each one's standard deviation, as a share of the axis."""
        levels, pooled = _finite(tables.values.levels[self.place]), weights.mean(axis=0, dtype=np.float64)
        order = np.argsort(levels)
        axis = _axis_over(np.interp(_QUANTILES, np.cumsum(pooled[order]), levels[order]))
        positions = axis.position(levels).clip(0, 1)
        first, second = (np.einsum("pn,n->p", weights, (positions**order).astype(np.float32)) for order in (1, 2))
        return axis, np.sqrt(np.maximum(second - first**2, 0.0))

    def columns(self, nodes: SharedNodes, tables: Tables, axis: Axis, count: int, deviation: float) -> Cdf:
        positions = axis.position(_finite(tables.values.levels[self.place])) * (count - 1)
        positions, deviation = positions.clip(-_FAR_OUTSIDE, count + _FAR_OUTSIDE), max(deviation * count, 1.0)
        misplaced = np.minimum(_HIGHEST_DENSITY * nodes.roughness(positions) / deviation, 1.0)
        return Cdf(nodes.shares_below(positions, count, deviation), tables.values.is_doubtful[self.target] + misplaced)


class OfFuture(NamedTuple):
    """Its levels are logs of times, and its columns the exact probabilities at each node."""

    future: Future
    may_overflow: bool
    bounds: Bounds = POSITIVE

    def axis(self, tables: Tables, weights: np.ndarray) -> tuple[Axis, np.ndarray]:
        axis, pooled = Axis.between(-log_ceiling(), log_ceiling(), 0.0, 1.0), weights.mean(axis=0)
        for _ in range(_ZOOMS):
            log_times = axis.at(evenly(FEW_LEVELS)).clip(-log_ceiling(), log_ceiling())
            chances = tables.chances_by(odds_table(self.future), log_times).astype(np.float32)
            last, axis = axis, _axis_over(np.interp(_QUANTILES, np.einsum("ln,n->l", chances, pooled), log_times))
        masses = np.diff(np.einsum("pn,ln->pl", weights, chances), axis=1)
        positions = axis.position(last.at(evenly(2 * FEW_LEVELS - 1)[1::2])).clip(0, 1)
        return axis, np.sqrt(np.maximum(masses @ positions**2 - (masses @ positions) ** 2, 0.0))

    def columns(self, nodes: SharedNodes, tables: Tables, axis: Axis, count: int, deviation: float) -> Cdf:
        log_times = axis.at(evenly(count)).clip(-log_ceiling(), log_ceiling())
        chances = tables.chances_by(odds_table(self.future), log_times)
        uncertainties = nodes.blur(chances)
        if self.may_overflow:
            uncertainties += (
                self.future.of * np.hstack([lost_chances(law, log_times) for law in tables.laws])[: nodes.size]
            )
        return Cdf(chances, uncertainties)
