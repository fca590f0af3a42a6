"""Whether an integral converges, judged along paths that lead away from its bulk."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def distances(count: int) -> np.ndarray:
    """How far out the points of a path lie. Each step is longer, so that a trend stands out."""
    return 0.4 * 1.45 ** np.arange(count)


def _last_three(log_density: Array, log_value: Array) -> tuple[Array, Array, Array]:
    """Both at the last three points where they are finite, and whether a path has that many."""
    log_value = jnp.broadcast_to(log_value, log_density.shape)
    reached = jnp.sum(jnp.cumprod(jnp.isfinite(log_density) & jnp.isfinite(log_value), axis=1), axis=1)
    last = jnp.maximum(reached[:, None] - np.array([3, 2, 1]), 0)
    return jnp.take_along_axis(log_density, last, axis=1), jnp.take_along_axis(log_value, last, axis=1), reached >= 3


def decays(log_density: Array) -> Array:
    """Whether the density is still falling at the end of every path. Arrays are shaped (path, distance)."""
    densities, _, usable = _last_three(log_density, jnp.zeros(()))
    return jnp.all((densities[:, -2] - densities[:, -1] > 1e-3) | ~usable)


def converges(log_density: Array, log_value: Array) -> Array:
    """Whether E exp(log_value) is finite, judged by the last steps that floating point can take.

    It is not if the value grows as fast as the density falls, or is gaining on it geometrically.
    """
    densities, values, usable = _last_three(log_density, log_value)
    falls, rises = -jnp.diff(densities), jnp.diff(values)
    earlier, last = (rises / falls).T
    # A fall that slackens although the steps lengthen is a bend in the path, not a trend.
    gaining = (earlier > 0) & (last > 1e-3) & (last > 1.3 * earlier) & (falls[:, -1] > falls[:, 0])
    # A loss that has shrunk to rounding noise can jump about, but it has not grown.
    grown = values[:, -1] > jnp.broadcast_to(log_value, log_density.shape)[:, 0]
    return ~jnp.any(usable & grown & (falls[:, -1] > 0) & ((last > 1 - 1e-5) | gaining))
