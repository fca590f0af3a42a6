"""Shared nodes for one or two parameters: the trapezoid rule under sinh maps, with rows that follow the ridge."""

from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from irjax._numerics.checks import Real
from irjax._running.stages import stage
from irjax._tabulated.axis import Axis, evenly
from irjax._tabulated.nodes import Checks, Purpose, SharedNodes, smooth_step

_SIDES = {1: (128, 512), 2: (32, 48, 64, 128)}  # the nodes on an axis, by the number of parameters
_FREQUENCY = 0.9 * np.pi  # at which aliasing is read, for the reason given in `trapezoid`
# A sum's error is about the square of that Fourier coefficient if the posterior is skewed, and less if it is normal.
_MOST_ALIASING = 2e-3
# That does not hold on axes of a longer span than this, since the posteriors then have a plateau or a long tail. A part
# of one may lie between the nodes altogether, and its whole mass is then the coefficient.
_LONGEST_PLAIN_SPAN, _MOST_ALIASING_ON_LONG_AXES = 4.8, 2e-4
_ALIASING_IN_CDF = 0.2  # the error of a probability, as a share of the coefficient
_MOST_AT_EDGE = 1e-5  # of a sum, on the outermost nodes
_SEEN_FROM_EDGE = 0.03  # of an axis; mass so near its end reaches the outermost nodes
_LEFT_OUT = 1e-8  # of a posterior beyond each end of an axis. It is less, since the fit sees only some posteriors
_FIRST_UNIT, _FIRST_REACH = 0.7, 6.0  # wide, so that a second mode is seen before the nodes close in
_EVEN_SPREADS = 3.0  # standard deviations from the centre, within which the nodes are about evenly spaced
_EXTENSION = 2.5  # the factor by which an axis that ends too soon is lengthened
_FARTHEST = 1e8  # where that stops
_DECAY = 0.75  # the log of a coefficient falls as the density of nodes to a power from 1 to 2; this is one over it
_MOST_SPARE, _SPARE_FOR_REACH = 2.5, 0.5  # a factor of spare nodes on an axis, and its power that lengthens the axis
_GREATEST_LOG_SPREAD = 40.0  # which only a curve's far extrapolation reaches
_DEGREE, _STIFFNESS = 8, 1e-7  # of the curve through the rows' centres or spreads, and the penalty on its bending
_FINER = 4  # points between two nodes, on which a step is summed
_STEP_WIDTH = 3.0  # of those points, over which the step is smoothed
_STENCIL = 6  # nodes through which a target is interpolated
_NEXT_TERM = 5 / 1024  # times the difference of that order, halfway between two nodes


def _fitted_axis(axis: Axis, masses: np.ndarray, share: float) -> Axis:
    """For posteriors with these masses at its nodes. It is centred where their log densities bend most, which is not
    where most of their mass is if they have a plateau."""
    positions = evenly(masses.shape[1])
    x, spacing = axis.at(positions), axis.slope(positions) * positions[1]
    log_densities = np.log(masses + _LEFT_OUT**2) - np.log(spacing)
    bending = np.abs(np.diff(np.diff(log_densities) / np.diff(x))) / spacing[1:-1]
    demand = masses[:, 1:-1] * bending + _LEFT_OUT**2
    demand = np.mean(demand / demand.sum(axis=1, keepdims=True), axis=0)
    centre = demand @ x[1:-1]
    spread = np.sqrt(demand @ ((x[1:-1] - centre) ** 2 + spacing[1:-1] ** 2 / 12))

    def end(x: np.ndarray, masses: np.ndarray) -> float:
        """On the side at which these begin."""
        log_tails = np.log(np.quantile(np.cumsum(masses, axis=1), share, axis=0) + _LEFT_OUT**2)
        if log_tails[0] < np.log(_LEFT_OUT):
            return np.interp(np.log(_LEFT_OUT), log_tails, x)
        steps = (log_tails[0] - np.log(_LEFT_OUT)) / max(log_tails[1] - log_tails[0] - 0.5, 1e-3)
        return x[0] + np.sign(x[0] - x[1]) * min(steps * abs(x[0] - x[1]), (_EXTENSION - 1) * np.ptp(x) / 2, _FARTHEST)

    low, high = min(end(x, masses), centre - spread), max(end(x[::-1], masses[:, ::-1]), centre + spread)
    return Axis.between(low, high, centre, _EVEN_SPREADS * spread)


def _is_near(axis: Axis, other: Axis) -> bool:
    positions = evenly(5)
    return bool(np.max(np.abs(axis.position(other.at(positions)) - positions)) < 0.06)


@cache
def _bending() -> np.ndarray:
    """The second derivative of each of a `_Curve`'s terms, at points across its range."""
    second = chebyshev.chebval(np.linspace(-1, 1, 2 * _DEGREE), chebyshev.chebder(np.eye(_DEGREE + 1), 2)).T
    return np.pad(second, ((0, 0), (0, 1)))


def _terms(axis: Axis, x: np.ndarray) -> np.ndarray:
    """Of a `_Curve`. Beyond the axis, each polynomial goes on along its tangent."""
    position, degrees = 2 * axis.position(x)[:, None] - 1, np.arange(_DEGREE + 1)
    inside = position.clip(-1, 1)
    series = np.cos(degrees * np.arccos(inside)) + (position - inside) * degrees**2 * np.sign(inside) ** (degrees + 1)
    return np.column_stack([series, (x - axis.centre) / (axis.at(1.0) - axis.at(0.0))])


class _Curve(NamedTuple):
    """A smooth function of the outer coordinate: a Chebyshev series in its position, plus a multiple of itself."""

    axis: Axis
    coefficients: np.ndarray

    @classmethod
    def level(cls, axis: Axis, value: float) -> Self:
        return cls(axis, np.append(value, np.zeros(_DEGREE + 1)))

    @classmethod
    def through(cls, axis: Axis, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Self:
        weights = weights / weights.max()
        penalties = np.vstack([_STIFFNESS**0.5 * _bending(), _STIFFNESS * np.eye(_DEGREE + 2)[1:]])
        system = np.vstack([weights[:, None] * _terms(axis, x), penalties])
        return cls(axis, np.linalg.lstsq(system, np.append(weights * y, np.zeros(len(penalties))))[0])

    def at(self, x: np.ndarray) -> np.ndarray:
        return _terms(self.axis, x) @ self.coefficients


class _Rows(NamedTuple):
    """The inner coordinate is a row's centre plus its spread times a score on the `axis`."""

    axis: Axis
    centres: _Curve
    log_spreads: _Curve


@cache
def _waves(shape: tuple[int, ...]) -> np.ndarray:
    """The cosine and sine along each axis, and then along each diagonal, where a tilted ridge shows its aliasing."""
    directions = [[1]] if len(shape) == 1 else [[1, 0], [0, 1], [1, 1], [1, -1]]
    phases = _FREQUENCY * np.array(directions) @ np.indices(shape).reshape(len(shape), -1)
    return np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(2 * len(directions), -1).astype(np.float32)


def _aliasing(sums: np.ndarray) -> np.ndarray:
    return np.sqrt(np.max(sums[..., ::2] ** 2 + sums[..., 1::2] ** 2, axis=-1))


@cache
def _to_finer(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices shaped (finer point, node): of Lagrange's interpolation, and of each node's sinc function."""
    finer = (np.arange(count * _FINER) + 0.5) / _FINER - 0.5
    first = np.clip(np.floor(finer).astype(int) - _STENCIL // 2 + 1, 0, count - _STENCIL)
    lagrange = np.zeros((len(finer), count))
    for node in range(_STENCIL):
        factors = [(finer - first - other) / (node - other) for other in range(_STENCIL) if other != node]
        lagrange[np.arange(len(finer)), first + node] = np.prod(factors, axis=0)
    sincs = np.sinc(finer[:, None] - np.arange(count))
    return lagrange.astype(np.float32), (sincs / sincs.sum(axis=0)).astype(np.float32)


@stage
def _shares_below(positions: Real, lagrange: Real, sincs: Real, levels: Real) -> Array:
    """A well resolved density is the sum of its nodes' sinc functions, so each node counts with its own integral."""

    def along_each_axis(matrix: Real, table: Real) -> Array:
        table = jnp.matmul(matrix, table, precision="highest")
        return table if table.ndim == 1 else jnp.matmul(table, matrix.T, precision="highest")

    finer = along_each_axis(lagrange, positions)
    rises: list[Real] = [jnp.gradient(finer, axis=axis) for axis in range(finer.ndim)]
    steepness = jax.lax.rsqrt(sum(rise**2 for rise in rises) + 1e-12) / _STEP_WIDTH
    return jax.lax.map(lambda level: along_each_axis(sincs.T, smooth_step((level - finer) * steepness)).ravel(), levels)


@dataclass(frozen=True)
class SharedGrid(SharedNodes):
    size: int
    outer: Axis
    rows: _Rows | None = None  # for a second parameter
    has_long_axis: bool = False
    is_random: ClassVar[bool] = False
    panels: ClassVar[int] = 8
    series_tolerance: ClassVar[float] = 1e-5
    quantile_tolerance: ClassVar[float] = 1e-3
    most_remote_mass: ClassVar[float] = 1e-4

    @classmethod
    def around(cls, points: np.ndarray) -> Self:
        """Wide nodes about some points, which are shaped (coordinate, point)."""
        units, centres = _FIRST_UNIT + points.std(axis=1), np.median(points, axis=1)
        outer = Axis.between(
            centres[0] - _FIRST_REACH * units[0], centres[0] + _FIRST_REACH * units[0], centres[0], units[0]
        )
        if len(points) == 1:
            return cls(_SIDES[1][0], outer)
        inner = Axis.between(-_FIRST_REACH, _FIRST_REACH, 0.0, 1.0)
        rows = _Rows(inner, _Curve.level(outer, centres[1]), _Curve.level(outer, np.log(units[1])))
        return cls(_SIDES[2][0] ** 2, outer, rows)

    @property
    def _dimension(self) -> int:
        return 1 if self.rows is None else 2

    @property
    def _shape(self) -> tuple[int, ...]:
        return (round(self.size ** (1 / self._dimension)),) * self._dimension

    @property
    def sizes(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(side**self._dimension for side in _SIDES[self._dimension])

    def resized(self, size: int, needed: float = np.inf) -> Self:
        spare = np.clip((size / needed) ** (1 / self._dimension), 1.0, _MOST_SPARE) ** _SPARE_FOR_REACH

        def longer(axis: Axis) -> Axis:
            return axis._replace(start=axis.start - (spare - 1) * axis.span / 2, span=spare * axis.span)

        return replace(
            self,
            size=size,
            outer=longer(self.outer),
            rows=self.rows and self.rows._replace(axis=longer(self.rows.axis)),
        )

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        positions = evenly(self._shape[0])
        outer, log_weights = self.outer.at(positions), np.log(self.outer.slope(positions) * positions[1])
        if self.rows is None:
            return outer[None], log_weights
        centres, log_spreads = (curve.at(outer)[:, None] for curve in self.rows[1:])
        log_spreads = log_spreads.clip(-_GREATEST_LOG_SPREAD, _GREATEST_LOG_SPREAD)
        inner = centres + np.exp(log_spreads) * self.rows.axis.at(positions)
        log_weights = log_weights[:, None] + log_spreads + np.log(self.rows.axis.slope(positions) * positions[1])
        return np.stack([np.repeat(outer, len(outer)), inner.ravel()]), log_weights.ravel()

    def _positions(self, points: np.ndarray) -> np.ndarray:
        positions = [self.outer.position(points[0])]
        if self.rows is not None:
            centres, log_spreads = (curve.at(points[0]) for curve in self.rows[1:])
            positions.append(self.rows.axis.position((points[1] - centres) / np.exp(log_spreads)))
        return np.nan_to_num(positions)

    def covers(self, points: np.ndarray) -> np.ndarray:
        return np.all(np.abs(self._positions(points) - 0.5) < 0.5 + _SEEN_FROM_EDGE, axis=0)

    def nearest_to(self, points: np.ndarray) -> np.ndarray:
        """The corners of each point's cell."""
        cells = (self._positions(points).clip(0, 1) * (self._shape[0] - 1)).astype(int)
        corners = cells[..., None] + np.indices((2,) * self._dimension).reshape(self._dimension, 1, -1)
        return self.points()[0][:, np.ravel_multi_index(tuple(corners), self._shape, mode="clip")]

    def fitted(self, points: np.ndarray, weights: np.ndarray, share: float) -> tuple[Self, bool]:
        if self.rows is None:
            outer = _fitted_axis(self.outer, weights, share)
            return replace(self, outer=outer, has_long_axis=bool(outer.span > _LONGEST_PLAIN_SPAN)), _is_near(
                self.outer, outer
            )
        weights, (x, y) = weights.reshape(-1, *self._shape), points.reshape(2, *self._shape)
        outer, x = _fitted_axis(self.outer, weights.sum(axis=2), share), x[:, 0]

        pooled = weights.mean(axis=0, dtype=np.float64) + 1e-300
        masses = pooled.sum(axis=1)
        centres = (pooled * y).sum(axis=1) / masses
        squares = (y - centres[:, None]) ** 2 + np.gradient(y, axis=1) ** 2 / 12
        spreads = np.sqrt((pooled * squares).sum(axis=1) / masses)
        beyond = np.maximum(np.abs(outer.position(x) - 0.5) - 0.5, 0.0)
        trust = masses**0.2 / (1 + (100 * beyond) ** 2)
        if not np.isfinite(trust / spreads + centres).all():  # the posteriors have run beyond the digits of a float
            return self, True
        new_centres = _Curve.through(outer, x, centres, trust / spreads)
        new_spreads = _Curve.through(outer, x, np.log(spreads), trust)

        # How the rows' centres and spreads have changed, in the old scores.
        old_spreads = np.exp(self.rows.log_spreads.at(x))
        shifts = (new_centres.at(x) - self.rows.centres.at(x)) / old_spreads
        log_ratios = new_spreads.at(x) - np.log(old_spreads)
        shift, ratio = masses @ shifts, np.exp(masses @ log_ratios)
        unevenness = np.sqrt(masses @ ((shifts - shift) / ratio) ** 2 + masses @ (log_ratios - np.log(ratio)) ** 2)
        inner = _fitted_axis(self.rows.axis, weights.sum(axis=1), share)
        is_final = _is_near(self.outer, outer) and _is_near(self.rows.axis, inner) and unevenness < 0.15
        inner = inner._replace(centre=(inner.centre - shift) / ratio, unit=inner.unit / ratio)
        has_long_axis = max(outer.span, inner.span) > _LONGEST_PLAIN_SPAN
        return type(self)(self.size, outer, _Rows(inner, new_centres, new_spreads), bool(has_long_axis)), is_final

    @property
    def _most_aliasing(self) -> float:
        return _MOST_ALIASING_ON_LONG_AXES if self.has_long_axis else _MOST_ALIASING

    def sizes_needed(self, weights: np.ndarray) -> np.ndarray:
        aliasing = _aliasing(np.einsum("pn,wn->pw", weights.astype(np.float32), _waves(self._shape)))
        allowed = self._most_aliasing
        return self.size * (np.log(allowed) / np.log(aliasing.clip(1e-9, 0.999))) ** (_DECAY * self._dimension)

    def checks(self) -> Checks:
        indices, waves = np.indices(self._shape).reshape(self._dimension, -1), _waves(self._shape)
        is_edge = np.isin(indices, (0, self._shape[0] - 1)).any(axis=0)
        return Checks(np.vstack([is_edge, waves[:4]]), waves[4:])

    def is_accurate(self, checks: np.ndarray, effective: np.ndarray | None, need: Purpose) -> np.ndarray:
        return (checks[..., 0] < _MOST_AT_EDGE) & (_aliasing(checks[..., 1:]) < self._most_aliasing)

    def error_of_probabilities(self, checks: np.ndarray) -> np.ndarray:
        return checks[:, 0] + _ALIASING_IN_CDF * _aliasing(checks[:, 1:])

    def shares_below(self, positions: np.ndarray, levels: int, deviation: float) -> np.ndarray:
        table = positions.reshape(self._shape).astype(np.float32)
        return np.asarray(_shares_below(table, *_to_finer(len(table)), np.arange(levels, dtype=np.float32)))

    def roughness(self, positions: np.ndarray) -> np.ndarray:
        """The next term of the interpolation along each axis."""
        table, total = positions.reshape(self._shape), np.zeros(self._shape)
        for axis in range(self._dimension):
            ends = [(_STENCIL // 2,) * 2 if other == axis else (0, 0) for other in range(self._dimension)]
            total += np.pad(np.abs(np.diff(table, _STENCIL, axis=axis)), ends, mode="edge")
        return _NEXT_TERM * total.ravel()

    def blur(self, chances: np.ndarray) -> np.ndarray:
        """The trapezoid rule misses Φ(score) by exp(-2π² / s²), if the score changes by s from node to node."""
        z_values = ndtri(chances[::4].clip(1e-6, 1 - 1e-6)).reshape(-1, *self._shape)
        squares = sum(np.gradient(z_values, axis=1 + axis) ** 2 for axis in range(self._dimension))
        return np.exp(-2 * np.pi**2 / (np.max(squares, axis=0) + 1e-9)).ravel()
