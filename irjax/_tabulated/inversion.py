"""Intervals from CDFs that are known at a few dozen levels.

A CDF's normal score is nearly linear in the position among the levels, and is interpolated by a local quintic. That is
done in NumPy, since XLA is slow to gather from short rows. The posteriors lie along each last axis.
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array
from scipy import special

from irjax._numerics.bounds import Bounds
from irjax._running.stages import stage
from irjax._tabulated.axis import Axis

_LEAST_PROBABILITY = 1e-6  # that single precision can tell from 0 or 1
# The two tails share what a shortest interval leaves out. The log odds of their shares are scanned under a sinh map,
# since two modes give several intervals with equal densities at their ends.
_SCANNED, _OUTERMOST_LOG_ODDS, _SCAN_STRETCH = 13, 6.2, 1.3
_STEPS_TO_QUANTILE, _STEPS_TO_SHORTEST = 2, 3  # of Newton's method
_Z_VALUES_IN_A_CALL = 2**17
_LONGEST_STEP = 0.8  # in levels
_STEEPEST = 1.2  # in normal scores from one level to the next; beyond it the levels are too few
_CUBIC_TO_QUINTIC = 2.0  # the least factor by which the error of a cubic exceeds the quintic's


@stage
def _normal_scores(probabilities: Array) -> Array:
    """XLA vectorises this, where SciPy takes one number at a time."""
    return 2**0.5 * jax.lax.erf_inv(2 * probabilities.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY) - 1)


def _scanned_z_values(level: float, indices: np.ndarray) -> np.ndarray:
    """Of the two ends, along a first axis."""
    angles = _SCAN_STRETCH * (2 * indices / (_SCANNED - 1) - 1)
    log_odds = _OUTERMOST_LOG_ODDS * np.sinh(angles) / np.sinh(_SCAN_STRETCH)
    return special.ndtri((1 - level) * special.expit([log_odds, -log_odds])).astype(np.float32) * np.array(
        [[1], [-1]], np.float32
    )


class Cdfs(NamedTuple):
    """The levels lie evenly along an axis of the unbounded scale that `bounds` define."""

    z_values: np.ndarray  # (level, posterior)
    errors: np.ndarray  # of each posterior's probabilities
    axis: Axis
    bounds: Bounds
    tolerance: float  # an interval is NaN if the error of an end may be over this share of its width

    @classmethod
    def of(cls, below: np.ndarray, errors: np.ndarray, axis: Axis, bounds: Bounds, tolerance: float) -> Self:
        """From probabilities shaped (posterior, level)."""
        calls = np.pad(below.T.ravel(), (0, -below.size % _Z_VALUES_IN_A_CALL)).reshape(-1, _Z_VALUES_IN_A_CALL)
        z_values = np.concatenate([_normal_scores(call) for call in calls])[: below.size]
        return cls(z_values.reshape(below.T.shape), errors, axis, bounds, tolerance)

    def equal_tailed(self, probabilities: tuple[float, float]) -> np.ndarray:
        """The two ends, along a first axis."""
        return self._unless_doubtful(*self._at_z_values(special.ndtri(probabilities).astype(np.float32)[:, None]))

    def shortest(self, level: float, is_noisy: bool) -> np.ndarray:
        """It has equal densities at its ends, unless it starts at an end of the range.

        The densities of random nodes are too noisy to compare, so there the scan's widths alone decide.
        """
        scanned = _scanned_z_values(level, np.arange(_SCANNED))
        best = self._narrowest(scanned)
        wanted = _scanned_z_values(level, best)
        values = self._unless_doubtful(*(self._at_z_values(wanted) if is_noisy else self._at_equal_densities(wanted)))
        for end, outermost, bound in ((0, 0, self.bounds.lower), (1, _SCANNED - 1, self.bounds.upper)):
            if bound is not None and (is_outermost := best == outermost).any():
                own = self._replace(
                    z_values=np.ascontiguousarray(self.z_values[:, is_outermost]), errors=self.errors[is_outermost]
                )
                from_bound = own._from_bound(end, float(bound), scanned[end, outermost], level)
                values[:, is_outermost] = np.where(np.isnan(from_bound), values[:, is_outermost], from_bound)
        return values

    def _from_bound(self, end: int, bound: float, outer_z_value: float, level: float) -> np.ndarray:
        """The interval that starts there, if the quantile at this score is as good as at the bound."""
        z_values = [outer_z_value, special.ndtri(level)] if end == 0 else [-special.ndtri(level), outer_z_value]
        values, errors = self._at_z_values(np.array(z_values, np.float32)[:, None])
        errors[end], values[end] = np.abs(values[end] - bound), bound
        return self._unless_doubtful(values, errors)

    def _unless_doubtful(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return np.where(np.maximum(*errors) < self.tolerance * (values[1] - values[0]), values, np.nan)

    def _values_at(self, positions: np.ndarray) -> np.ndarray:
        lower, upper = self.bounds.lower, self.bounds.upper
        y = self.axis.at(positions.astype(np.float64) / (len(self.z_values) - 1))
        if lower is None:
            return y
        return lower + (np.exp(y) if upper is None else (upper - lower) / (1 + np.exp(-y)))

    def _values_and_errors(self, positions: np.ndarray, step_of_cubic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors are those of the interpolation and of the probabilities. A long tail magnifies both."""
        z_value, slope, _ = self._interpolated(positions, False)
        uncertainty = (
            np.abs(step_of_cubic) / _CUBIC_TO_QUINTIC
            + self.errors * (2 * np.pi) ** 0.5 * np.exp(z_value**2 / 2) / slope
        )
        values = self._values_at(np.where((positions > 1) & (positions < len(self.z_values) - 2), positions, np.nan))
        return values, self._values_at(positions + uncertainty) - values

    def _at_levels(self, levels: np.ndarray) -> np.ndarray:
        count = self.z_values.shape[1]
        return self.z_values.ravel().take(levels * count + np.arange(count), mode="clip")

    def _rough_positions(self, wanted: np.ndarray) -> np.ndarray:
        passed = np.array([np.sum((self.z_values < own).view(np.uint8), axis=0, dtype=np.uint8) for own in wanted])
        cell = (passed.astype(np.intp) - 1).clip(0, len(self.z_values) - 2)
        lower, upper = self._at_levels(cell), self._at_levels(cell + 1)
        return cell.astype(np.float32) + ((wanted - lower) / (upper - lower + _LEAST_PROBABILITY)).clip(0, 1)

    def _in_some_unit(self, positions: np.ndarray) -> np.ndarray:
        """The values less any constant and times any factor, which single precision can then hold."""
        centre, unit, start, span = self._by_level
        offsets, side = unit * np.sinh(start + span * positions), -1 if centre > 0 else 1
        if self.bounds.lower is None:
            return offsets
        return np.exp(offsets) if self.bounds.upper is None else side / (1 + np.exp(-side * (centre + offsets)))

    @property
    def _by_level(self) -> np.ndarray:
        return np.array(self.axis._replace(span=self.axis.span / (len(self.z_values) - 1)), np.float32)

    def _narrowest(self, scanned: np.ndarray) -> np.ndarray:
        """The index of that interval, with a fraction from the parabola through the widths beside it."""
        lower, upper = (self._in_some_unit(self._rough_positions(own[:, None])) for own in scanned)
        widths = upper - lower
        best, posteriors = np.argmin(widths, axis=0), np.arange(widths.shape[1])
        before, least, after = (widths[(best + shift).clip(0, _SCANNED - 1), posteriors] for shift in (-1, 0, 1))
        fraction = np.nan_to_num((before - after) / (before - 2 * least + after) / 2)
        return best + np.where((best > 0) & (best < _SCANNED - 1), fraction, 0.0)

    def _interpolated(self, positions: np.ndarray, is_quintic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The score and two derivatives, by Everett's formula in the even differences at the nearest two levels."""
        cell = np.fmin(np.fmax(np.floor(positions), 2), len(self.z_values) - 4)
        near = self._at_levels(cell.astype(np.intp) + np.arange(-2, 4)[:, None, None])
        second = near[:-2] - 2 * near[1:-1] + near[2:]
        fifth_power = (second[:-2] - 2 * second[1:-1] + second[2:]) / 120 if is_quintic else 0.0
        cube = second[1:3] / 6 - 5 * fifth_power
        linear, t = near[2:4] - cube - fifth_power, np.stack([cell + 1 - positions, positions - cell])
        highest = t * t * fifth_power
        value, bend = t * (linear + t * t * (cube + highest)), t * (6 * cube + 20 * highest)
        slope = np.diff(linear + t * t * (3 * cube + 5 * highest), axis=0)[0]
        return value[0] + value[1], np.where((slope > 0) & (slope < _STEEPEST), slope, np.nan), bend[0] + bend[1]

    def _at_z_values(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles, and their errors."""

        def step(positions: np.ndarray, is_quintic: bool) -> np.ndarray:
            z_value, slope, _ = self._interpolated(positions, is_quintic)
            return (wanted - z_value) / slope

        positions = self._rough_positions(wanted)
        for _ in range(_STEPS_TO_QUANTILE):
            positions += step(positions, True).clip(-_LONGEST_STEP, _LONGEST_STEP)
        return self._values_and_errors(positions, step(positions, False))

    def _log_slope(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the target's slope against the position, up to a constant; and the slope of that log."""
        centre, unit, start, span = self._by_level
        sinh, cosh = np.sinh(start + span * positions), np.cosh(start + span * positions)
        log_slope, rise = np.log(cosh), span * sinh / cosh
        if self.bounds.lower is None:
            return log_slope, rise
        if self.bounds.upper is None:
            return log_slope + unit * sinh, rise + unit * span * cosh
        y = centre + unit * sinh
        return log_slope - np.abs(y) - 2 * np.log1p(np.exp(-np.abs(y))), rise - unit * span * cosh * np.tanh(y / 2)

    def _at_equal_densities(self, first_z_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of an interval with the probability that lies between these scores, and their errors."""
        level = np.diff(special.ndtr(first_z_values), axis=0)[0]

        def step(positions: np.ndarray, is_quintic: bool) -> np.ndarray:
            (z_value, slope, bend) = self._interpolated(positions, is_quintic)
            (log_slope, rise) = self._log_slope(positions)
            log_density, tilt = np.log(slope) - z_value**2 / 2 - log_slope, bend / slope - z_value * slope - rise
            cdf, gain = special.ndtr(z_value), slope * np.exp(-(z_value**2) / 2) / (2 * np.pi) ** 0.5
            shortfall, gap = level - (cdf[1] - cdf[0]), log_density[0] - log_density[1]
            determinant = gain[1] * tilt[0] - gain[0] * tilt[1]
            return (shortfall * tilt[::-1] - gap * gain[::-1]) / np.where(determinant > 0, determinant, np.nan)

        positions = self._rough_positions(first_z_values)
        for _ in range(_STEPS_TO_SHORTEST):
            positions += step(positions, True).clip(-_LONGEST_STEP, _LONGEST_STEP)
        return self._values_and_errors(positions, step(positions, False))
