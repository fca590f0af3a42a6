"""Importance nodes for pooled groups, from a normal approximation at each value of `spread`.

The posterior of log spread is skewed, and the typical life is the less certain the more the groups differ. One Student
law would follow neither. So the first coordinate is drawn from Laplace's approximation to its marginal, and the others
from a Student law about their mode at that value.
"""

from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._engines.importance_nodes import ImportanceSettings, coordinates_at, plain_proposal, scrambled_uniforms
from irjax._engines.proposal import Points
from irjax._existence.pooled import SPREAD
from irjax._laws.law import Law
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.log_linear import log_linear_quantile
from irjax._numerics.newton import Optimum, maximise
from irjax._numerics.student_mixture import StudentMixture
from irjax._regression.pooled import Pooled

_KNOTS, _FARTHEST, _EVEN_WITHIN = 20, 20.0, 1.5  # the last two are standard deviations of log spread
_MOST_STEPS, _TOLERANCE = 8, 0.01  # of the search at each knot; the remotest have no weight, and may never settle
_TEMPERING = 0.7  # this power of the marginal has longer tails, on which the ends of intervals rest


def pooled_proposal(reparam: Reparameterisation, mode: Optimum, plan: ImportanceSettings, key: Array) -> Points:
    """Points in standard scores from the mode, with the log ratios that a density of 1 would have."""
    others = len(reparam.names) - 1
    if reparam.names[0] != SPREAD or not others:
        return plain_proposal(others + 1, plan, key)
    knots = _EVEN_WITHIN * np.sinh(np.arcsinh(_FARTHEST / _EVEN_WITHIN) * np.linspace(-1, 1, _KNOTS))

    def conditional_mode(knot: Array) -> Optimum:
        def log_density(z_values: Array) -> Array:
            return reparam.log_density(mode.unwhiten(jnp.append(knot, z_values)))

        return maximise(log_density, jnp.zeros(others), _TOLERANCE, _MOST_STEPS, first_step=3.0)

    found = jax.vmap(conditional_mode)(knots)
    log_marginal = _TEMPERING * jnp.where(found.converged & jnp.isfinite(found.log_mass), found.log_mass, found.value)
    uniforms = scrambled_uniforms(others + 1, plan, key)
    flat = uniforms.reshape(others + 1, -1)
    position, log_density = log_linear_quantile((log_marginal + np.log(np.gradient(knots)))[:, None], flat[0])

    cell = jnp.minimum(position.astype(int), _KNOTS - 2)

    def between_knots(table: Array) -> Array:
        """Its last axis is of the points."""
        below, above = (jnp.moveaxis(jnp.asarray(table)[index], 0, -1) for index in (cell, cell + 1))
        return below + (position - cell) * (above - below)

    student = StudentMixture.standard(others)
    standard, factor = student.points_at(flat[1:]), between_knots(found.factor)
    rest = between_knots(found.point) + jnp.sum(factor * standard, axis=1)
    log_volume = jnp.log(jnp.diff(knots)[cell]) + sum(jnp.log(factor[axis, axis]) for axis in range(others))
    z_values = jnp.concatenate([between_knots(knots)[None], rest])
    log_ratios = log_volume - log_density - student.log_density(standard)
    return Points(z_values.reshape(uniforms.shape), log_ratios.reshape(uniforms.shape[1:]))


def weighed_with_effects(reparam: Reparameterisation, mode: Optimum, proposed: Points) -> tuple[Points, Pooled]:
    """The points with their weights, and the law at them. One pass over the groups gives both."""
    law, log_default = reparam.law(coordinates_at(mode, proposed.z_values))
    law = cast(Pooled, law).completed(reparam.data)
    assert law.drawn is not None
    log_density = law.drawn.log_likelihood + reparam.model.log_prior_ratio(law, reparam.data) + log_default
    log_ratios = proposed.log_ratios + log_density
    return Points(proposed.z_values, jnp.where(log_ratios < jnp.inf, log_ratios, -jnp.inf)), law


def with_effects_of(drawn_at: Pooled, has_weight: Array, law: Law) -> Pooled:
    """The law, with the effects that were drawn at the nodes that have weight."""
    own, drawn = jax.tree.map(lambda table: jnp.where(has_weight, table, 0.0), (drawn_at.log_stretch, drawn_at.drawn))
    drawn = drawn._replace(log_likelihood=jnp.where(has_weight, drawn.log_likelihood, -jnp.inf))
    return replace(cast(Pooled, law), log_stretch=own, drawn=drawn)
