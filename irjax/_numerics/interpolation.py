"""Cubic Hermite interpolation."""

import jax.numpy as jnp
from jax import Array

from irjax._numerics.checks import Real


def cubic(fraction: Array, start: Array, end: Array, rise_0: Array, rise_1: Array) -> tuple[Array, Array]:
    """Value and slope on a unit cell, given the values and slopes at its two ends."""
    square = 3 * (end - start) - 2 * rise_0 - rise_1
    cube = rise_0 + rise_1 - 2 * (end - start)
    value = start + fraction * (rise_0 + fraction * (square + fraction * cube))
    return value, rise_0 + fraction * (2 * square + 3 * fraction * cube)


def locate(knots: Real, x: Array) -> Array:
    """The cell of increasing `knots` that holds x, or the nearest one."""
    return jnp.sum(knots[1:-1] < jnp.asarray(x)[..., None], axis=-1)


def hermite(knots: Array, values: Array, slopes: Array, x: Array) -> tuple[Array, Array]:
    """Value and slope at x, continued along a straight line beyond the ends."""
    # One look-up for all six numbers of a cell, since each becomes a loop in a gradient.
    cells = jnp.stack(
        [column[part] for column in (knots, values, slopes) for part in (slice(-1), slice(1, None))], axis=1
    )
    left, right, start, end, slope_0, slope_1 = jnp.moveaxis(cells[locate(knots, x)], -1, 0)
    width, inside = right - left, jnp.where(x < left, left, jnp.where(x > right, right, x))
    value, rise = cubic((inside - left) / width, start, end, slope_0 * width, slope_1 * width)
    return value + rise / width * (x - inside), rise / width


def hermite_uniform(position: Array, values: Real, rises: Real) -> Array:
    """The value at a fractional index, which needs no search. It is constant beyond the ends."""
    values, rises, position = jnp.asarray(values), jnp.asarray(rises), jnp.clip(position, 0, len(values) - 1)
    cell = jnp.clip(position.astype(int), 0, len(values) - 2)
    return cubic(position - cell, values[cell], values[cell + 1], rises[cell], rises[cell + 1])[0]
