"""The probability below a level of a target on a grid, from cubic cells between its nodes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.interpolation import cubic
from irjax._numerics.normal import normal_score
from irjax._numerics.special import epsilon, single_precision, tiny
from irjax._numerics.trapezoid import LEAN_NODES
from irjax._posterior.quantile_table import MONOTONE_SLOPE, QuantileTable, normal_cdf, table_of_probabilities
from irjax._running.loops import map_members

_STENCIL = 6  # nodes, which give the slopes at both ends of a cell to fourth order
_LEAST_LOG_WEIGHT = -200.0  # stands for no weight at all, so that differences stay finite
_NEGLIGIBLE_ALIASING = 1e-7
_FEWEST_SCATTERED = 48  # nodes on each axis, from which half a cell is too little to displace the table
_MOST_EVENLY_TABULATED = 256  # nodes on an axis; only the last resort has more
_LEAST_COUNTED_Z_VALUE = 1e-7  # a node that adds less to the score is too light to need points of the table
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples fill a cell evenly
_NORMAL_NODES = 7  # enough while a step is narrower than the posterior


class _Cells(NamedTuple):
    """The stretches between neighbouring nodes along one axis. Slopes are per cell."""

    density: Array
    next_density: Array
    density_slope: Array
    next_density_slope: Array
    value: Array
    rise: Array
    value_slope: Array
    next_value_slope: Array


def _stencil(padded: Array, axis: int) -> list[Array]:
    """For each node, the six around the cell that it begins on this axis."""
    rows, columns = (size - _STENCIL + 1 for size in padded.shape)
    corners = [(step, 2) if axis == 0 else (2, step) for step in range(_STENCIL)]
    return [padded[row : row + rows, column : column + columns] for row, column in corners]


def _slope(five: list[Array]) -> Array:
    """At the middle one of five neighbouring nodes."""
    return (8 * (five[3] - five[1]) - (five[4] - five[0])) / 12


def _cells(weights: list[Array], log_weights: list[Array], values: list[Array]) -> _Cells:
    """From stencils. The log density is nearly quadratic, so its differences are far better than the density's."""
    start, end = weights[2:4]
    start_slope, end_slope = (jnp.clip(_slope(five), -3.0, 3.0) for five in (log_weights[:-1], log_weights[1:]))
    return _Cells(
        *(start, end, start * start_slope, end * end_slope),
        *(values[2], values[3] - values[2], _slope(values[:-1]), _slope(values[1:])),
    )


def _aliasing(weights: Array, along: Array, across: Array, axis: int) -> Array:
    """The error of summing, across lines, the probabilities found along each: about a shift in the normal score.

    From line to line that probability steps from 0 to 1 over some number of lines, and the trapezoid rule's
    error falls as a normal density in that number.
    """
    index = np.expand_dims(np.arange(weights.shape[axis]), 1 - axis)
    variance = jnp.sum(weights * (index - jnp.sum(weights * index)) ** 2)
    step = jnp.where(across == 0, jnp.inf, variance * (along / across) ** 2)
    return jnp.sum(weights * jnp.exp(-2 * np.pi**2 * step)) / 4


def _steepest_cells(log_weight: Array, values: Array) -> tuple[_Cells, Array]:
    """Cells along the axis on which the value changes faster, and the aliasing that is left."""
    tables = jnp.exp(log_weight), jnp.maximum(log_weight, _LEAST_LOG_WEIGHT), values
    padded = [jnp.pad(table, (2, 3), mode="edge") for table in tables]
    inner = [_stencil(table, axis=1) for table in padded]
    if len(values) == 1:
        return _cells(*inner), jnp.zeros(())
    outer = [_stencil(table, axis=0) for table in padded]
    weights, in_rows, in_columns = jax.lax.stop_gradient((tables[0], _slope(inner[-1]), _slope(outer[-1])))
    by_rows, by_columns = _aliasing(weights, in_rows, in_columns, 1), _aliasing(weights, in_columns, in_rows, 0)
    # A row follows the location alone, in which a target seldom turns, so rows win unless they are clearly worse.
    use_columns = by_columns + _NEGLIGIBLE_ALIASING < by_rows
    stencils, aliasing = jax.tree.map(partial(jnp.where, use_columns), (outer, by_columns), (inner, by_rows))
    return _cells(*stencils), aliasing


def _probability_below(cells: _Cells, levels: Array) -> Array:
    """Integrate each cell's cubic density over the part where its cubic value is below each level."""
    rise = jnp.where(jnp.abs(cells.rise) < tiny() ** 0.25, tiny() ** 0.25, cells.rise)  # a level cell still has a side

    # The density's integral over the first fraction x of a cell is x (start + x (linear + x (square + x cube))).
    start, change = cells.density, cells.next_density - cells.density
    linear = cells.density_slope / 2
    square = (3 * change - 2 * cells.density_slope - cells.next_density_slope) / 3
    cube = (cells.density_slope + cells.next_density_slope - 2 * change) / 4

    # The fraction at which the value meets a level comes from a cubic for the inverse function.
    inverse_slopes = [
        1 / jnp.clip(slope / rise, 1 / MONOTONE_SLOPE, 1e3) for slope in (cells.value_slope, cells.next_value_slope)
    ]
    per_rise, mass = 1 / rise, start + linear + square + cube

    def below(level: Array) -> Array:
        share = jnp.clip((level - cells.value) * per_rise, 0.0, 1.0)
        x = cubic(share, jnp.zeros(()), jnp.ones(()), *inverse_slopes)[0]
        before = x * (start + x * (linear + x * (square + x * cube)))
        return jnp.sum(jnp.where(per_rise > 0, before, mass - before))

    return map_members(below, levels) / jnp.sum(mass)


def step_probability(log_weight: Array, z_values: Array) -> tuple[Array, Array]:
    """E Φ(score) where that steps between neighbouring nodes, and its error.

    It is the mean, over a standard normal z, of the probability that the score exceeds z. That is smooth in z.
    """
    z, weights = np.polynomial.hermite_e.hermegauss(_NORMAL_NODES)
    cells, aliasing = _steepest_cells(log_weight, -z_values)
    return jnp.sum(weights / weights.sum() * _probability_below(cells, jnp.asarray(-z))), aliasing


def _levels_from_moments(weights: Array, values: Array, z_values: np.ndarray) -> Array:
    """A skewed normal's quantiles, which spare a lean rule the cost of sorting."""
    mean = jnp.sum(weights * values)
    spread = jnp.sqrt(jnp.sum(weights * (values - mean) ** 2))
    bend = jnp.clip(jnp.sum(weights * (values - mean) ** 3) / (3 * spread**3 + tiny()), -0.4, 0.4)
    return mean + spread * (z_values + bend / 2 * (z_values**2 - 1) + bend**2 / 6 * (z_values**3 - 3 * z_values))


def _levels_by_mass_and_nodes(ordered: Array, below: Array, reach: float, count: int) -> tuple[Array, Array]:
    """Rough scores and their levels. Half follow the scores and half the nodes, which crowd where a long plateau
    meets the peak. Within a few hundredths of a score, the level there can change by dozens."""
    z_values = jnp.clip(normal_score(jnp.clip(below, epsilon(), 1 - epsilon())), -reach, reach)
    counted = jnp.cumsum(jnp.diff(z_values, prepend=-reach) > _LEAST_COUNTED_Z_VALUE)
    progress = (z_values + reach) / (2 * reach) + counted / jnp.maximum(counted[-1], 1)
    marks = np.linspace(0, 2, count + 2)[1:-1]
    return jnp.interp(marks, progress, z_values), jnp.interp(marks, progress, ordered)


def table_of_grid(log_weight: Array, values: Array) -> QuantileTable:
    """From the weights and a target's values on a grid, which may have a single row or column."""
    if values.shape[1] == 1:
        log_weight, values = log_weight.T, values.T
    size, (cells, aliasing) = max(values.shape), _steepest_cells(log_weight, values)
    weights, constants = jax.lax.stop_gradient((jnp.exp(log_weight).ravel(), values.ravel()))
    nominal: Real
    if size < LEAN_NODES:
        nominal = np.linspace(-3.3, 3.3, 13)  # out to a tail of 0.05%, which is as far as so few nodes see
        levels = _levels_from_moments(weights, constants, nominal)
    else:
        # A finer grid supports a table that is both longer and denser, up to what the precision can hold.
        reach = 4.0 if single_precision() else min(6.5, 2 + size / 24)
        nominal = np.linspace(-reach, reach, 33 if single_precision() else min(size * 3 // 8, 96) * 2 + 1)
        if min(values.shape) >= _FEWEST_SCATTERED:
            # On a plateau all the rows have the same values, which would pass for atoms. So each moves within its cell.
            constants += jax.lax.stop_gradient(cells.rise).ravel() * (np.arange(values.size) * _GOLDEN_RATIO % 1)
        ordered, weights = jax.lax.sort((constants, weights), num_keys=1)
        below = jnp.cumsum(weights) - weights / 2
        if size > _MOST_EVENLY_TABULATED and not single_precision():
            nominal, levels = _levels_by_mass_and_nodes(ordered, below, reach, 2 * len(nominal))
        else:
            levels = jnp.interp(normal_cdf(nominal), below, ordered)
    return table_of_probabilities(_probability_below(cells, levels), levels, nominal, aliasing)
