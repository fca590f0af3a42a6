"""Quantiles of a density whose log is linear between the whole numbers 0, 1, 2 and so on.

On an even grid this keeps a normal law's variance, and it follows an exponential tail exactly.
"""

import jax
import jax.numpy as jnp
from jax import Array

_DEEPEST = 40.0  # below the top, in the log. Any lower height is raised to this, so that every cell has a slope
_LEAST_RISE = 1e-3  # a level cell would divide by zero


def log_linear_quantile(log_heights: Array, probability: Array) -> tuple[Array, Array]:
    """The position that has this probability below it, and the log of the normalised density there.

    The heights lie along the first axis, and their other axes broadcast against the probability.
    """
    top = jax.lax.stop_gradient(jnp.max(log_heights, axis=0))
    logs = jnp.maximum(log_heights - jnp.where(top > -jnp.inf, top, 0.0), -_DEEPEST)
    rises = jnp.diff(logs, axis=0)
    rises = jnp.where(jnp.abs(rises) < _LEAST_RISE, _LEAST_RISE, rises)
    masses = jnp.exp(logs[:-1]) * jnp.expm1(rises) / rises
    total = jnp.sum(masses, axis=0)

    def locate(found: tuple[Array, ...], cell: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        """Goes through the cells, and keeps the last one that begins below the wanted mass."""
        left, *kept = found
        chosen = (jnp.where(left > 0, new, old) for new, old in zip((left, *cell), kept, strict=True))
        return (left - cell[0], *chosen), None

    cells, wanted = (masses, rises, logs[:-1], jnp.arange(len(masses), dtype=masses.dtype)), probability * total
    first = (wanted, wanted, *(jnp.broadcast_to(column[0], wanted.shape) for column in cells))
    _, within, mass, rise, log_start, start = jax.lax.scan(locate, first, cells)[0]
    risen = jnp.log1p(jnp.clip(within / mass, 0.0, 1 - 1e-6) * jnp.expm1(rise))
    return start + risen / rise, log_start + risen - jnp.log(total)
