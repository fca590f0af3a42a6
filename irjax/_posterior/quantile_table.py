"""The quantile function of a target, tabulated against normal scores.

A probability's normal score is Φ⁻¹ of it. A level is a value of the target, on a scale with no bounds such as its log.
Levels against scores are nearly a straight line, so a few points describe them well.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.interpolation import hermite, locate
from irjax._numerics.normal import normal_score
from irjax._numerics.special import epsilon, tiny
from irjax._running.loops import map_members

_POINTS_FROM_DRAWS = 31
MONOTONE_SLOPE = 3.0  # a cubic only rises while its end slopes are within this many times its chord's
_WEIGHTED_REACH = 3.75  # the score at which a table of weighted nodes ends, a tail of 1e-4
_SORTED_SHARE, _FEWEST_SORTED = 4, 1024  # one weighted node in so many places the levels, since sorting is slow
_REMOTEST_Z_VALUE = 8.0  # stands for the outermost of all nodes
_KERNEL_REACH = 0.75  # of the way to the second level on either side, so that no kernel touches an atom


class QuantileTable(NamedTuple):
    z_values: Array
    levels: Array
    slopes: Array
    roughness: Array  # the fourth divided difference near each point
    z_value_error: Array

    def at(self, z_value: Array) -> tuple[Array, Array]:
        return hermite(self.z_values, self.levels, self.slopes, z_value)

    def bracket(self, z_value: Array) -> tuple[Array, Array]:
        """Levels between which the true one is thought to lie. It cannot pass the table's own next point."""
        widths = jnp.diff(self.z_values)
        within = (
            jnp.maximum(self.roughness[:-1], self.roughness[1:]) * widths**4
            + self.z_value_error * jnp.diff(self.levels) / widths
        )
        cells = jnp.stack([within, jnp.abs(jnp.diff(self.slopes)) / widths, self.levels[:-1], self.levels[1:]])
        error, curvature, start, end = cells[:, locate(self.z_values, z_value)]
        before, after = self.z_values[0] - z_value, z_value - self.z_values[-1]
        error += curvature * jnp.maximum(jnp.maximum(before, after), 0.0) ** 2 / 2
        lowest = jnp.where(before > 0, -jnp.inf, jnp.where(after > 0, end, start))
        highest = jnp.where(after > 0, jnp.inf, jnp.where(before > 0, start, end))
        level = self.at(z_value)[0]
        rounding = 2 * epsilon() * jnp.abs(level)
        return jnp.maximum(level - error, lowest) - rounding, jnp.minimum(level + error, highest) + rounding


def normal_cdf(z_values: np.ndarray) -> np.ndarray:
    return np.array([NormalDist().cdf(z_value) for z_value in z_values])


def _tabulate(z_values: Array, levels: Array, aliasing: Real = 0.0) -> QuantileTable:
    """Slopes from the quartic through each point's four neighbours, limited so that the curve only rises."""
    count = len(z_values)
    z_values += jax.lax.stop_gradient(
        jax.lax.cummax(jax.lax.stop_gradient(z_values)) - z_values
    ) + 8 * epsilon() * np.arange(count)
    # A constant matrix takes the differences, since indexing would become loops in a gradient.
    starts = np.clip(np.arange(count) - 2, 0, count - 5)
    neighbours = np.array([[j for j in range(start, start + 5) if j != i] for i, start in enumerate(starts)]).T
    differences = np.eye(count)[neighbours] - np.eye(count)
    gaps, rises = jnp.einsum("nij,cj->cni", differences, jnp.stack([z_values, levels]), precision="highest")
    # Extrapolating the secants to a gap of zero gives the quartic's slope.
    others = [jnp.roll(gaps, shift, axis=0) for shift in (1, 2, 3)]
    terms = rises / gaps / math.prod(other - gaps for other in others)
    slopes = jnp.sum(terms * math.prod(others), axis=0)
    chords = jnp.diff(levels) / jnp.diff(z_values)
    gentler = jnp.minimum(jnp.append(chords, chords[-1]), jnp.append(chords[0], chords))
    return QuantileTable(
        z_values,
        levels,
        jnp.clip(slopes, gentler / 8, (MONOTONE_SLOPE - 0.1) * gentler),
        jnp.abs(jnp.sum(terms, axis=0)),
        jnp.asarray(aliasing, dtype=levels.dtype),
    )


def table_of_draws(log_weight: Array, values: Array) -> QuantileTable:
    total = values.size
    count = min(_POINTS_FROM_DRAWS, total)
    nominal = np.linspace(-1, 1, count) * -NormalDist().inv_cdf(0.5 / total)
    # In the tails, where several scores fall on one draw, the next draws take their places.
    ranks = np.clip(np.floor(normal_cdf(nominal) * total).astype(int) - np.arange(count), 0, total - count)
    ranks = np.maximum.accumulate(ranks) + np.arange(count)
    order = jnp.argsort(values.ravel())
    weights = jnp.exp(log_weight.ravel()[order])
    below = jnp.cumsum(weights) - weights / 2
    return _tabulate(normal_score(below[ranks] / jnp.sum(weights)), values.ravel()[order[ranks]])


def table_of_probabilities(below: Array, levels: Array, nominal: Real, aliasing: Real = 0.0) -> QuantileTable:
    """From the probability below each of some levels, which were placed at about these `nominal` scores."""
    z_values = normal_score(jnp.clip(below, epsilon(), 1 - epsilon()))
    # Equal levels lie on an atom, such as the reliability of 1 before a Rayleigh's location.
    tied = jnp.diff(levels) <= 0
    return _tabulate(jnp.where(jnp.append(tied, False) | jnp.append(False, tied), nominal, z_values), levels, aliasing)


def _rough_levels(weights: Array, values: Array, z_values: np.ndarray) -> Array:
    """From the first nodes of each row, which are as evenly spread as the whole row."""
    kept = max(values.shape[1] // _SORTED_SHARE, _FEWEST_SORTED // len(values))
    ordered, weights = jax.lax.sort((values[:, :kept].ravel(), weights[:, :kept].ravel()), num_keys=1)
    below = (jnp.cumsum(weights) - weights / 2) / jnp.sum(weights)
    reached = jnp.pad(
        normal_score(jnp.clip(below, 10 * epsilon(), 1 - 10 * epsilon())),
        1,
        constant_values=(-_REMOTEST_Z_VALUE, _REMOTEST_Z_VALUE),
    )
    return jnp.interp(z_values, reached, jnp.concatenate([jnp.min(values)[None], ordered, jnp.max(values)[None]]))


@jax.custom_jvp
def _carried_along(levels: Array, reaches: Array, weights: Array, values: Array) -> Array:
    """The levels, with the derivative of the values near each. Otherwise a quantile's would be a ratio of two noisy
    estimates of the density."""
    return levels


@_carried_along.defjvp
def _carried_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    levels, reaches, weights, values = primals
    gaps = (levels[:, None, None] - jax.lax.stop_gradient(values)) / reaches[:, None, None]
    near = weights * jnp.maximum(1 - gaps**2, 0.0)
    shares = near / (jnp.sum(near, axis=(1, 2), keepdims=True) + tiny())

    def mean_of(changes: Array) -> Array:
        return jnp.sum(shares * changes, axis=(1, 2))

    return levels + mean_of(values - jax.lax.stop_gradient(values)), mean_of(tangents[3])


def table_of_weighted(log_weight: Array, values: Array) -> QuantileTable:
    """The step at each level is smoothed. Evenly spread nodes then sum it better, and it has a derivative in the
    values. The kernel is of fourth order, so it shifts the probabilities of a normal law by under 3e-5."""
    weights, nominal = jnp.exp(log_weight), np.linspace(-_WEIGHTED_REACH, _WEIGHTED_REACH, _POINTS_FROM_DRAWS)
    levels = _rough_levels(*jax.lax.stop_gradient((weights, values)), nominal)
    spans = jnp.pad(levels[2:] - levels[:-2], 2, mode="edge")
    reaches = jnp.maximum(_KERNEL_REACH * jnp.minimum(spans[:-2], spans[2:]), tiny() ** 0.25)
    levels = _carried_along(levels, reaches, jax.lax.stop_gradient(weights), values)

    def below(level_and_reach: tuple[Array, Array]) -> Array:
        level, reach = level_and_reach
        x = jnp.clip((level - values) * (1 / reach), -1.0, 1.0)
        return jnp.sum(weights * (0.5 + x * (45 - x**2 * (50 - 21 * x**2)) / 32))

    return table_of_probabilities(map_members(below, (levels, reaches)), levels, nominal)
