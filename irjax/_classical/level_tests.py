"""Does one covariate's relation hold at each of its levels, and do the levels share a shape?

Both are likelihood ratio tests. The alternatives move and spread each level's log times about their fitted median,
which for a law with a location and a scale in log time is the same as refitting it. So they need no further program.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from irjax._classical.resampling import Curve
from irjax._data.nonparametric import Rows
from irjax._laws.law import narrow_share
from irjax._numerics.special import epsilon

SIGNIFICANCE = 0.01  # a fit makes two tests for each covariate, and should seldom raise a false alarm
_FEWEST_FOR_A_SHAPE = 3  # different failure times
# The spread of n normal values has a likelihood ratio whose mean is about n / (n - this) times that of its χ² law.
_SMALL_SAMPLE_BIAS = 4 / 3
_LEVEL_SLOPE = 0.01  # per standard error, which leaves a log-likelihood within about 0.001 of its top
_FAR = 1e-300  # stands for a probability that has rounded to zero


class Departure(NamedTuple):
    p_value: float
    level: int  # that departs most
    ratio: float  # of its life, or of the spread of its log lives, to what the other levels imply


class _Fit(NamedTuple):
    height: float
    shifts: np.ndarray  # the coefficients that move log times
    log_powers: np.ndarray  # and those that spread them


class _Alternatives:
    """The log-likelihood as each row's log times are shifted and spread. An exact time is a narrow interval."""

    def __init__(self, rows: Rows, curve: Curve) -> None:
        width = narrow_share() * (rows.lower == rows.upper)
        times = [rows.lower * (1 - width), rows.upper * (1 + width), *([] if rows.entry is None else [rows.entry])]
        early, self.median, late = curve.time_at(-np.log([[0.75], [0.5], [0.25]]) + 0 * width)
        self.curve, self.count, self.ratios = curve, rows.count, np.stack(times)[:, None] / self.median
        self.spread = np.median(np.log(late / early))
        self.error = (1 + np.sum(rows.count * (rows.upper < np.inf))) ** -0.5  # about that of a coefficient

    def _terms(self, shift: np.ndarray, log_power: np.ndarray) -> np.ndarray:
        """A shift is in `spread`s."""
        times = self.median * (self.ratios / np.exp(self.spread * shift)) ** np.exp(log_power)
        lower, upper, *entry = self.curve.hazard_by(times)
        found = sum(entry) - lower + np.log(np.maximum(-np.expm1(lower - upper), _FAR))
        return self.count * np.where(np.isfinite(found), found, np.log(_FAR))

    def best(self, shifts: np.ndarray, powers: np.ndarray) -> _Fit:
        """Over the combinations of these columns. Each row depends on two numbers, so a gradient takes five sums."""
        from scipy.optimize import minimize  # slow to import, and most fits need none

        step, count = epsilon() ** 0.25, shifts.shape[1]
        nudges = step * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
        shifts, powers = self.error * shifts, self.error * powers

        def depth(point: np.ndarray) -> tuple[float, np.ndarray]:
            here, *beside = self._terms(shifts @ point[:count] + nudges[0], powers @ point[count:] + nudges[1])
            slopes = np.append((beside[0] - beside[1]) @ shifts, (beside[2] - beside[3]) @ powers) / (2 * step)
            return -here.sum(), -slopes

        with np.errstate(all="ignore"):
            found = minimize(depth, np.zeros(count + powers.shape[1]), jac=True, options={"gtol": _LEVEL_SLOPE})
        return _Fit(-found.fun, self.spread * self.error * found.x[:count], self.error * found.x[count:])


def _basis(columns: np.ndarray) -> np.ndarray:
    """Of their span: columns that are orthogonal, and of about unit size."""
    vectors, sizes, _ = np.linalg.svd(columns / np.maximum(np.abs(columns).max(axis=0), _FAR), full_matrices=False)
    return vectors[:, sizes > 1e-6 * sizes[0]] * np.sqrt(len(columns))


class LevelTests:
    def __init__(
        self, rows: Rows, curve: Curve, offsets: list[np.ndarray], levels: np.ndarray, has_shape: bool
    ) -> None:
        """`offsets` are those of the free effects, and `levels` numbers each row's level from 0, the mildest first."""
        self.rows, self.alternatives, self.members = rows, _Alternatives(rows, curve), np.eye(levels.max() + 1)[levels]
        self.shape = np.ones((len(levels), int(has_shape)))
        self.line = _basis(np.column_stack([np.ones(len(levels)), *offsets]))
        self.free = _basis(np.column_stack([self.line, self.members]))
        self.failures = (rows.count * (rows.upper < np.inf)) @ self.members
        self.unbound = self.alternatives.best(self.free, self.shape)

    def of_relation(self) -> Departure | None:
        """Against a life of its own at each level, and at the harshest alone, which is the usual suspect.

        None if neither fits better, or if the data cannot tell.
        """
        size, failures = self.line.shape[1], self.failures.sum()
        if self.free.shape[1] == size or failures <= self.free.shape[1]:
            return None
        on_line = self.alternatives.best(self.line, self.shape)

        def p_value_of(fit: _Fit) -> float:
            """With Bartlett's correction for a linear model, if the spread is estimated."""
            freedom = len(fit.shifts) - size
            share = (failures - size - freedom / 2 - 1) / failures if self.shape.size else 1.0
            return chdtrc(freedom, share * max(2 * (fit.height - on_line.height), 0.0))

        p_value = p_value_of(self.unbound)
        if self.free.shape[1] > size + 1:
            p_value = 2 * min(p_value, p_value_of(self._with_life(-1)))
        if p_value > SIGNIFICANCE:
            return None
        fits = list(map(self._with_life, range(len(self.failures))))
        # Of three levels, any one can take the blame. The harshest is the likeliest to bring another way of failing.
        level = np.flatnonzero([fit.height > max(fit.height for fit in fits) - 0.01 for fit in fits])[-1]
        return Departure(p_value, level, np.exp(fits[level].shifts[-1]))

    def of_shape(self) -> Departure | None:
        """Against a shape of its own at each level that has enough failures."""
        failed = self.rows.upper < np.inf
        times = [len(set(self.rows.upper[failed & (own > 0)])) for own in self.members.T]
        tested = np.flatnonzero(np.array(times) >= _FEWEST_FOR_A_SHAPE)
        if len(tested) < 2 or not self.shape.size:
            return None
        # The other levels share the shape of the one that has most failures.
        apart = tested[np.argsort(self.failures[tested])][:-1]
        ratio = 2 * (self._with_shapes(apart).height - self.unbound.height)
        bias = np.mean(self.failures[tested] / (self.failures[tested] - _SMALL_SAMPLE_BIAS))
        p_value = chdtrc(len(apart), max(ratio, 0.0) / bias)
        if p_value > SIGNIFICANCE:
            return None
        fits = {level: self._with_shapes([level]) for level in tested[::-1]}
        level = max(fits, key=lambda level: round(fits[level].height, 2))
        return Departure(p_value, level, np.exp(-fits[level].log_powers[-1]))

    def _with_life(self, level: int) -> _Fit:
        return self.alternatives.best(np.column_stack([self.line, self.members[:, level]]), self.shape)

    def _with_shapes(self, levels: np.ndarray | list[int]) -> _Fit:
        return self.alternatives.best(self.free, np.column_stack([self.shape, self.members[:, levels]]))
