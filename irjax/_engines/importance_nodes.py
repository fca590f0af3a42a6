"""Placing importance nodes: from one Student law at the mode, or from a mixture that is fitted to the posterior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._engines.peaks import find_peaks, peak_masses
from irjax._engines.proposal import MOST_ROUNDS, Points, adapted, at_peaks, weighted_points
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.newton import Optimum
from irjax._numerics.polynomials import by_polynomial
from irjax._numerics.sobol import new_scrambles, sobol_points
from irjax._numerics.student_mixture import StudentMixture
from irjax._running.loops import map_members, only_where

_LONG_DATA = 2048  # rows, beyond which the nodes take seconds, and a polynomial is worth a try
_CLOSE_FIT = 0.005  # in the log density, which moves a tail of 2.5% by under 0.0002
_ATTEMPTS, _WANTED_SHARE = 3, 0.4  # nodes with a lower effective share have found something that the fitting missed


class ImportanceSettings(NamedTuple):
    starts: int  # of the search for peaks
    parts: int  # of the proposal, a power of 2 so that each has an even share of the points
    covers: tuple[float, ...]  # the widths of the parts that span the whole, and reach what the others may miss
    fitting_points: int  # in a round, for up to four parameters
    scrambles: int
    nodes: int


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
    points = weighted_points(
        lambda _: jnp.zeros(()), StudentMixture.standard(dimension), uniforms.reshape(dimension, -1)
    )
    return Points(points.z_values.reshape(uniforms.shape), points.log_ratios.reshape(uniforms.shape[1:]))


def plain_nodes(
    reparam: Reparameterisation, mode: Optimum, plan: ImportanceSettings, key: Array, usable: Array
) -> tuple[Points, Array]:
    """All scrambles are weighed in one pass over the data."""
    z_values, log_ratios = plain_proposal(len(reparam.names), plan, key)

    def exact(z_values: Array) -> Array:
        return reparam.log_density(coordinates_at(mode, z_values))

    def log_density(z_values: Array) -> Array:
        if len(reparam.data.lower) <= _LONG_DATA:
            return exact(z_values)
        fitted, misfit = by_polynomial(exact, z_values)
        return only_where(usable & ~(misfit < _CLOSE_FIT), lambda: exact(z_values), fitted)

    log_ratios += log_density(z_values.reshape(len(z_values), -1)).reshape(log_ratios.shape)
    return Points(z_values, jnp.where(log_ratios < jnp.inf, log_ratios, -jnp.inf)), jnp.array(1)


def adapted_nodes(
    reparam: Reparameterisation, mode: Optimum, plan: ImportanceSettings, key: Array, usable: Array
) -> tuple[Points, Array]:
    """The nodes, shaped (coordinate, scramble, point), and the number of peaks that they started from."""
    dimension, length = len(reparam.names), plan.nodes // plan.scrambles

    def log_density(z_values: Array) -> Array:
        # A batch waits for its longest fitting, so a sample that has no posterior gets an easy one.
        return jnp.where(usable, reparam.log_density(coordinates_at(mode, z_values)), -sum(z_values**2) / 2)

    words = new_scrambles(key, 2 + _ATTEMPTS * (MOST_ROUNDS + plan.scrambles), dimension)
    for_peaks, for_parts, scrambles = words[0], words[1], words[2:].reshape(_ATTEMPTS, -1, *words.shape[1:])
    peaks = find_peaks(reparam, mode, plan.starts, for_peaks)

    def attempt(state: tuple[StudentMixture, Points, Array]) -> tuple[StudentMixture, Points, Array]:
        proposal, nodes, attempts = state
        for_rounds, for_nodes = jnp.split(scrambles[attempts], [MOST_ROUNDS])

        def draw(proposal: StudentMixture, scramble: Array, count: int) -> Points:
            return weighted_points(log_density, proposal.with_covers(plan.covers), sobol_points(scramble, count))

        proposal = adapted(
            proposal,
            nodes.resampled(plan.fitting_points),
            lambda proposal, turn: draw(proposal, for_rounds[turn], plan.fitting_points),
        )
        rows = map_members(lambda scramble: draw(proposal, scramble, length), for_nodes)
        return proposal, Points(rows.z_values.swapaxes(0, 1), rows.log_ratios), attempts + 1

    def is_wanting(state: tuple[StudentMixture, Points, Array]) -> Array:
        _, nodes, attempts = state
        return (attempts < _ATTEMPTS) & ~(nodes.effective_share > _WANTED_SHARE)

    proposal = at_peaks(peaks, plan.parts - len(plan.covers), for_parts)
    none = Points(jnp.zeros((dimension, plan.scrambles, length)), jnp.full((plan.scrambles, length), -jnp.inf))
    nodes = jax.lax.while_loop(is_wanting, attempt, (proposal, none, jnp.array(0)))[1]
    return nodes, jnp.count_nonzero(peak_masses(peaks))
