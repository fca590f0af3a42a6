"""Placing importance nodes: how many there are, and the plainest way, from one Student law at the mode."""

import jax
from jax import Array

from irjax._engines.proposal import Points, proposed_points
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.newton import Optimum
from irjax._numerics.polynomials import by_polynomial
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.sobol import new_scrambles, sobol_points
from irjax._numerics.student_mixture import StudentMixture
from irjax._running.loops import only_where

_LONG_DATA = 2048  # rows, beyond which the nodes take seconds, and a polynomial is worth a try
_CLOSE_FIT = 0.005  # in the log density, which moves a tail of 2.5% by under 0.0002


@pytree
class ImportanceSettings:
    starts: int = static()  # of the search for peaks
    parts: int = static()  # of the proposal, a power of 2 so that each has an even share of the points
    covers: tuple[float, ...] = static()  # the widths of the parts that span the whole, and reach what others may miss
    fitting_points: int = static()  # in a round, for up to four parameters
    scrambles: int = static()
    nodes: int = static()


def coordinates_at(mode: Optimum, z_values: Array) -> list[Array]:
    """As `Peak.unwhiten`, for scores that lie along the first axis."""
    return [
        start + sum(row[j] * z_values[j] for j in range(i + 1))
        for i, (start, row) in enumerate(zip(mode.point, mode.factor, strict=True))
    ]


def scrambled_uniforms(dimension: int, plan: ImportanceSettings, key: Array) -> Array:
    """Shaped (coordinate, scramble, point)."""
    scrambles = new_scrambles(key, plan.scrambles, dimension)
    return jax.vmap(lambda scramble: sobol_points(scramble, plan.nodes // plan.scrambles), out_axes=1)(scrambles)


def plain_proposal(dimension: int, plan: ImportanceSettings, key: Array) -> Points:
    """Points from one standard Student law, with the log ratios that a density of 1 would have."""
    uniforms = scrambled_uniforms(dimension, plan, key)
    points = proposed_points(StudentMixture.standard(dimension), uniforms.reshape(dimension, -1))
    return Points(points.z_values.reshape(uniforms.shape), points.log_ratios.reshape(uniforms.shape[1:]))


def plain_nodes(
    reparam: Reparameterisation, mode: Optimum, plan: ImportanceSettings, key: Array, usable: Array
) -> Points:
    """All scrambles are weighed in one pass over the data."""
    proposed = plain_proposal(len(reparam.names), plan, key)

    def exact(z_values: Array) -> Array:
        return reparam.log_density(coordinates_at(mode, z_values))

    def log_density(z_values: Array) -> Array:
        if len(reparam.data.lower) <= _LONG_DATA:
            return exact(z_values)
        fitted, misfit = by_polynomial(exact, z_values)
        return only_where(usable & ~(misfit < _CLOSE_FIT), lambda: exact(z_values), fitted)

    z_values, log_ratios = proposed
    return proposed.times(log_density(z_values.reshape(len(z_values), -1)).reshape(log_ratios.shape))
