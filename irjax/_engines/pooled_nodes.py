"""Importance nodes for pooled groups, from a normal approximation at each value of `spread`.

The posterior of log spread is skewed, and the typical life is the less certain the more the groups differ. One Student
law would follow neither. So the first coordinate is drawn from Laplace's approximation to its marginal, and the others
from a Student law about their mode at that value.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._engines.importance_nodes import ImportanceSettings, coordinates_at, plain_proposal, scrambled_uniforms
from irjax._engines.proposal import Points
from irjax._existence.pooled import SPREAD
from irjax._laws.law import Law
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.search import starting_points
from irjax._numerics.log_linear import log_linear_quantile
from irjax._numerics.newton import Optimum, maximise
from irjax._numerics.pytrees import member_of
from irjax._numerics.rounding import void_where_rounded
from irjax._numerics.student_mixture import StudentMixture
from irjax._regression.pooled import Pooled
from irjax._running.stages import stage

_KNOTS, _FARTHEST, _EVEN_WITHIN = 20, 20.0, 1.5  # the last two are standard deviations of log spread
_FIRST_WIDTH = 0.5  # about that standard deviation for ten groups
_MOST_ROUNDS, _MOST_CHANGE = 5, 2.0  # the knots are placed anew until that deviation changes by less than this factor
_MOST_STEPS, _TOLERANCE = 15, 0.01  # of the search at each knot; the remotest have no weight, and may never settle
_TEMPERING = 0.7  # this power of the marginal has longer tails, on which the ends of intervals rest


def has_profile(reparam: Reparameterisation) -> bool:
    """Whether `spread` and some other parameter are free."""
    return len(reparam.names) > 1 and reparam.names[0] == SPREAD


def _standard_knots() -> np.ndarray:
    return _EVEN_WITHIN * np.sinh(np.arcsinh(_FARTHEST / _EVEN_WITHIN) * np.linspace(-1, 1, _KNOTS))


def _log_marginal(found: Optimum) -> Array:
    """Where a search has not settled, its curvature means little, and that at the highest knot stands in."""
    log_volumes = found.log_mass - found.value
    is_sound = found.converged & jnp.isfinite(log_volumes)
    return found.value + jnp.where(is_sound, log_volumes, jnp.nan_to_num(log_volumes[jnp.argmax(found.value)]))


class _Round(NamedTuple):
    """The marginal's mode and standard deviation, as they appear from the conditional modes at some knots."""

    centre: Array
    width: Array
    best: Optimum
    knots: Array
    found: Optimum
    number: Array
    is_settled: Array


@stage
def mode_with_profile(reparam: Reparameterisation) -> Optimum:
    """The mode of Laplace's approximation, with the other coordinates' modes at knots that span its marginal."""
    constant = reparam.for_search(void_where_rounded)

    def conditional_mode(knot: Array, start: Array) -> Optimum:
        return maximise(lambda others: constant.log_density(jnp.append(knot, others)), start, _TOLERANCE, _MOST_STEPS)

    def refined(last: _Round) -> _Round:
        knots = last.centre + last.width * _standard_knots()
        found = jax.vmap(conditional_mode, (0, None))(knots, last.best.point)
        heights = _log_marginal(found)
        top = jnp.argmax(heights)
        places, logs = (jax.lax.dynamic_slice_in_dim(column, top - 1, 3) for column in (knots, heights))
        slopes = jnp.diff(logs) / jnp.diff(places)
        bend = (slopes[0] - slopes[1]) / (places[2] - places[0])  # of the parabola through those three
        is_peak = (slopes[0] >= 0) & (slopes[1] <= 0) & (bend > 0) & (bend < jnp.inf)
        centre = jnp.where(is_peak, (places[0] + places[1] + slopes[0] / bend) / 2, knots[top])
        width = jnp.where(is_peak, jnp.minimum((2 * bend) ** -0.5, _MOST_CHANGE**2 * last.width), last.width)
        is_settled = is_peak & (jnp.abs(centre - last.centre) < last.width)
        is_settled &= jnp.abs(jnp.log(width / last.width)) < np.log(_MOST_CHANGE)
        return _Round(centre, width, member_of(found, top), knots, found, last.number + 1, is_settled)

    start = starting_points(constant)[0]
    none = Optimum(start[1:], jnp.zeros(()), jnp.eye(len(start) - 1), jnp.array(False), jnp.array(False))
    at_no_knots = jax.tree.map(lambda leaf: jnp.stack([leaf] * _KNOTS), none)
    first = _Round(
        start[0], jnp.array(_FIRST_WIDTH), none, jnp.zeros(_KNOTS), at_no_knots, jnp.array(0), none.converged
    )
    last = jax.lax.while_loop(lambda own: ~own.is_settled & (own.number < _MOST_ROUNDS), refined, first)
    return last.best._replace(
        point=jnp.append(last.centre, last.best.point),
        factor=jnp.pad(last.best.factor, ((1, 0), (1, 0))).at[0, 0].set(last.width),
        profile=(last.knots, last.found),
    )


def pooled_proposal(mode: Optimum, plan: ImportanceSettings, key: Array) -> tuple[Points, Optimum]:
    """Points with the log ratios that a density of 1 would have, and the mode from which they are standard scores."""
    others = len(mode.point) - 1
    if mode.profile is None:
        return plain_proposal(others + 1, plan, key), mode
    knots, found = mode.profile
    uniforms = scrambled_uniforms(others + 1, plan, key)
    flat = uniforms.reshape(others + 1, -1)
    log_heights = _TEMPERING * _log_marginal(found) + np.log(np.gradient(_standard_knots()))
    position, log_density = log_linear_quantile(log_heights[:, None], flat[0])
    cell = jnp.minimum(position.astype(int), _KNOTS - 2)

    def between_knots(table: Array) -> Array:
        """Its last axis is of the points."""
        below, above = (jnp.moveaxis(table[index], 0, -1) for index in (cell, cell + 1))
        return below + (position - cell) * (above - below)

    student = StudentMixture.standard(others)
    standard, factor = student.points_at(flat[1:]), between_knots(found.factor)
    rest = between_knots(found.point) + jnp.sum(factor * standard, axis=1)
    log_volume = jnp.log(jnp.diff(knots)[cell]) + sum(jnp.log(factor[axis, axis]) for axis in range(others))
    offsets = jnp.concatenate([between_knots(knots)[None], rest]) - mode.point[:, None]
    log_ratios = log_volume - log_density - student.log_density(standard)
    points = Points(offsets.reshape(uniforms.shape), log_ratios.reshape(uniforms.shape[1:]))
    return points, mode._replace(factor=jnp.eye(others + 1))


def weighed_with_effects(reparam: Reparameterisation, mode: Optimum, proposed: Points) -> tuple[Points, Pooled]:
    """The points with their weights, and the law at them. One pass over the groups gives both."""
    law, log_default = reparam.law(coordinates_at(mode, proposed.z_values))
    law = cast(Pooled, law).completed(reparam.data)
    assert law.drawn is not None
    log_density = law.drawn.log_likelihood + reparam.model.log_prior_ratio(law, reparam.data) + log_default
    return proposed.times(log_density), law


def with_effects_of(drawn_at: Pooled, has_weight: Array, law: Law) -> Pooled:
    """The law, with the effects that were drawn at the nodes that have weight."""
    own, drawn = jax.tree.map(lambda table: jnp.where(has_weight, table, 0.0), (drawn_at.log_stretch, drawn_at.drawn))
    drawn = drawn._replace(log_likelihood=jnp.where(has_weight, drawn.log_likelihood, -jnp.inf))
    return replace(cast(Pooled, law), log_stretch=own, drawn=drawn)
