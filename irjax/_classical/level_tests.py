"""Does one covariate's relation hold at each of its levels, and do the levels share a shape?

Both are likelihood ratio tests. The alternatives move and spread each level's log times about their fitted median,
which for a law with a location and a scale in log time is the same as refitting it. So they need no further program.
Both are corrected for small samples as they would be for normal log lives. docs/choosing-a-model.md has their sizes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc

from irjax._classical.resampling import Curve
from irjax._data.nonparametric import Rows
from irjax._laws.formulas import narrow_share
from irjax._numerics.special import epsilon

_FEWEST_FOR_A_SHAPE = 3  # different failure times
_LEAST_FREEDOM = 1.9  # residual degrees of freedom of a level with a shape of its own; three failures alone have 2
_LEVEL_SLOPE = 0.01  # per standard error, which leaves a log-likelihood within about 0.001 of its top
_FAR = 1e-300  # stands for a probability that has rounded to zero


class LifeDeparture(NamedTuple):
    p_value: float
    level: int  # that departs most
    ratio: float  # of its life to what the other levels imply


class ShapeDeparture(NamedTuple):
    p_value: float
    spreads: dict[int, float]  # of the log lives at each level that was tested, in a common unit


class _Fit(NamedTuple):
    value: float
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
        self.failed = rows.count * (rows.upper < np.inf)
        self.error = (1 + self.failed.sum()) ** -0.5  # about that of a coefficient

    def design_of_failures(self, columns: np.ndarray) -> np.ndarray:
        """Orthonormal columns that span these, with each row weighted by the root of its failures."""
        return _basis(np.sqrt(self.failed)[:, None] * columns) / np.sqrt(len(columns))

    def _terms(self, shift: np.ndarray, log_power: np.ndarray) -> np.ndarray:
        """A shift is in `spread`s."""
        times = self.median * (self.ratios / np.exp(self.spread * shift)) ** np.exp(log_power)
        lower, upper, *entry = self.curve.hazard_by(times)
        found = sum(entry) - lower + np.log(np.maximum(-np.expm1(lower - upper), _FAR))
        return self.count * np.where(np.isfinite(found), found, np.log(_FAR))

    def best(self, shifts: np.ndarray, powers: np.ndarray, restricted: bool = False) -> _Fit:
        """Over the combinations of these columns. Each row depends on two numbers, so a gradient takes five sums.

        The `restricted` likelihood, as in REML, loses half the log determinant of the information on the shifts.
        Without that, a level whose few failures the shifts can pass through would seem to have no spread at all.
        """
        from scipy.optimize import minimize  # slow to import, and most fits need none

        step, count = epsilon() ** 0.25, shifts.shape[1]
        nudges = step * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
        design = self.design_of_failures(shifts)
        shifts, powers = self.error * shifts, self.error * powers

        def depth(point: np.ndarray) -> tuple[float, np.ndarray]:
            here, *beside = self._terms(shifts @ point[:count] + nudges[0], powers @ point[count:] + nudges[1])
            slopes = np.append((beside[0] - beside[1]) @ shifts, (beside[2] - beside[3]) @ powers) / (2 * step)
            if not restricted:
                return -here.sum(), -slopes
            orthogonal, triangle = np.linalg.qr(design * np.exp(powers @ point[count:])[:, None])
            leverages = np.sum(orthogonal**2, axis=1)
            slopes[count:] -= leverages @ powers
            return np.log(np.abs(np.diag(triangle))).sum() - here.sum(), -slopes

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
        self.failures = self.alternatives.failed @ self.members

    def of_relation(self, significance: float) -> LifeDeparture | None:
        """Against a life of its own at each level, and at the harshest alone, which is the usual suspect.

        None if neither fits better, or if the data cannot tell.
        """
        size, failures = self.line.shape[1], self.failures.sum()
        if self.free.shape[1] == size or failures <= self.free.shape[1]:
            return None
        on_line = self.alternatives.best(self.line, self.shape)

        def p_value_of(fit: _Fit) -> float:
            """If the spread is estimated, the ratio is referred to the F test of a linear model, in its beta form."""
            freedom, ratio = len(fit.shifts) - size, max(2 * (fit.value - on_line.value), 0.0)
            if not self.shape.size:
                return chdtrc(freedom, ratio)
            return betainc((failures - len(fit.shifts)) / 2, freedom / 2, np.exp(-ratio / failures))

        p_value = p_value_of(self.alternatives.best(self.free, self.shape))
        if self.free.shape[1] > size + 1:
            p_value = 2 * min(p_value, p_value_of(self._with_life(-1)))
        if not p_value < significance:
            return None
        fits = list(map(self._with_life, range(len(self.failures))))
        # Of three levels, any one can take the blame. The harshest is the likeliest to bring another way of failing.
        level = np.flatnonzero([fit.value > max(fit.value for fit in fits) - 0.01 for fit in fits])[-1]
        return LifeDeparture(p_value, level, np.exp(fits[level].shifts[-1]))

    def of_shape(self, significance: float) -> ShapeDeparture | None:
        """Against a shape of its own at each level that has enough failures. This is Bartlett's test, for any law."""
        failed = self.rows.upper < np.inf
        times = np.array([len(set(self.rows.upper[failed & (own > 0)])) for own in self.members.T])
        leverages = np.sum(self.alternatives.design_of_failures(self.free) ** 2, axis=1)
        freedom = self.failures - leverages @ self.members
        tested = np.flatnonzero((times >= _FEWEST_FOR_A_SHAPE) & (freedom >= _LEAST_FREEDOM))
        if len(tested) < 2 or not self.shape.size:
            return None
        # The other levels share the shape of the one that has most degrees of freedom.
        *apart, fullest = tested[np.argsort(freedom[tested])]
        common, separate = (
            self.alternatives.best(self.free, powers, restricted=True)
            for powers in (self.shape, np.column_stack([self.shape, self.members[:, apart]]))
        )
        bias = 1 + (np.sum(1 / freedom[tested]) - 1 / freedom[tested].sum()) / (3 * len(apart))
        p_value = chdtrc(len(apart), max(2 * (separate.value - common.value), 0.0) / bias)
        if not p_value < significance:
            return None
        spreads = dict(zip(apart, np.exp(-separate.log_powers[1:]), strict=True)) | {fullest: 1.0}
        return ShapeDeparture(p_value, dict(sorted(spreads.items())))

    def _with_life(self, level: int) -> _Fit:
        return self.alternatives.best(np.column_stack([self.line, self.members[:, level]]), self.shape)
