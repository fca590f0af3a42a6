"""The tails of a density, by a double-exponential rule that starts at a point and runs downhill from it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._numerics.special import log1mexp, log_ceiling

LogDensity = Callable[[Array], Array]
# The nodes lie exp(τ - exp(-τ)) widths away, from 1e-15 to 1,000 of them: far enough for a tail that falls slowly
# after a narrow peak. This step gives the tails of the usual laws to about nine digits.
_ANGLES, _STEP = np.arange(-3.5, 7.0, 0.125), 0.125
_WIDEST = 50.0  # in logs of time, for a density that is level where the integral starts
_NEGLIGIBLE_LOG = 60.0  # a term this far below the greatest is left out, since its derivatives may have overflowed
_AGREEMENT = 3e-3  # in logs, with the rule on every other node. The error is then about the square of this


def _width_and_slope(log_density: LogDensity, point: Array) -> tuple[Array, Array]:
    """The distance over which the log density changes by about 1, and its slope."""
    ones = jnp.ones_like(point)
    slope, curvature = jax.jvp(lambda x: jax.jvp(log_density, (x,), (ones,))[1], (point,), (ones,))
    rate = jnp.abs(slope) + jnp.sqrt(jnp.abs(jnp.nan_to_num(curvature, posinf=0.0, neginf=0.0)))
    return jax.lax.stop_gradient((1 / jnp.maximum(rate, 1 / _WIDEST), slope))


def _log_integral(log_density: LogDensity, point: Array, signed_width: Array) -> Array:
    """Over one side of the point. It is NaN where the rule cannot follow the density."""
    distances = np.exp(_ANGLES - np.exp(-_ANGLES)).reshape(-1, *[1] * signed_width.ndim)
    log_weights = np.log(_STEP * distances * (1 + np.exp(-_ANGLES)).reshape(distances.shape))
    nodes = point + signed_width * distances
    in_range = jnp.abs(nodes) < log_ceiling()
    seen = jax.lax.stop_gradient(log_density(jnp.where(in_range, nodes, point))) + log_weights
    seen = jnp.where(in_range & (seen < jnp.inf), seen, -jnp.inf)
    counts = seen >= jnp.max(seen, axis=0) - _NEGLIGIBLE_LOG
    total = logsumexp(jnp.where(counts, log_density(jnp.where(counts, nodes, point)) + log_weights, -jnp.inf), axis=0)
    coarse = logsumexp(seen[::2], axis=0) + np.log(2).item()
    is_sound = jnp.abs(coarse - total) < _AGREEMENT * jnp.maximum(1.0, -total)
    return jnp.where(is_sound, total + jnp.log(jnp.abs(signed_width)), jnp.nan)


def log_odds_below(log_density: LogDensity, point: Array) -> Array:
    """The log odds of the mass below a point, for a normalised density on the real line.

    Only the tail that lies downhill is integrated, and the other is its complement.
    """
    at_point = jax.lax.stop_gradient(log_density(point))
    point = jnp.broadcast_to(point, at_point.shape)
    width, slope = _width_and_slope(log_density, point)
    is_lower = slope > 0
    log_tail = _log_integral(log_density, point, jnp.where(is_lower, -width, width))
    # So far out that the nodes round to the point itself, the tail is the density times the width.
    log_tail = jnp.where(point + width * 1e-3 == point, at_point + jnp.log(width), log_tail)
    return jnp.where(is_lower, 1, -1) * (log_tail - log1mexp(-log_tail))


def log_total_mass(log_density: LogDensity, mode: Array) -> Array:
    width, _ = _width_and_slope(log_density, mode)
    return jnp.logaddexp(_log_integral(log_density, mode, -width), _log_integral(log_density, mode, width))
