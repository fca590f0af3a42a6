"""A check for a mode of a mean's integrand that lies far from the posterior's, across a valley where no node goes.

A mean that is infinite under the default prior becomes finite under a wide proper one, since the prior's tail cuts the
integrand off at last. Nearly all of the mean can then lie out there, where the posterior itself has no mass.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._numerics.checks import Real, is_known
from irjax._numerics.special import default_tolerance
from irjax._posterior.guarantees import factors, is_bounded
from irjax._posterior.joint import JointPosterior
from irjax._posterior.moments import Values, values_at
from irjax._posterior.probes import Probes
from irjax._posterior.targets import Target
from irjax._running.stages import stage

_DEEP_VALLEY = 7.0  # a fall in the log of the integrand; a shallower one shows in an engine's own error estimate
_GREAT_FACTOR = 3.0  # in its log. With a lesser one, the mode is the posterior's own, which the engine has weighed


def _is_at_risk(model: Model) -> bool:
    """A prior that is shaped as the likelihood is adds no mode. No path speaks for an irregular law's many peaks."""
    if model.law.search.is_irregular or model.law.has_groups or len(model.law.modes) > 1 or len(model.free) < 2:
        return False
    return model.prior_may_add_mode or (bool(model.priors) and not model.has_tail_rule)


def has_remote_mode(posterior: JointPosterior, target: Target, moments: Sequence[Moment]) -> Real:
    """Whether the integrand of any of these moments has one that would matter."""
    found: Real = False
    for _, own in posterior.members:
        for moment in moments if _is_at_risk(own.model) else ():
            if not all(is_known(is_bounded(factor, target._range(own.model))) for factor in factors(moment)):
                values, is_beyond = values_at(own.probes.law, target), _beyond_nodes(own.probes.law, own.law)
                found |= _rises_again(own.probes, values, moment, is_beyond)
    return found


@stage
def _beyond_nodes(on_paths: Law, at_nodes: Law) -> Array:
    """For each point of the paths, whether some parameter lies outside the range that the nodes cover."""
    is_beyond = jnp.zeros(on_paths.batch_shape, bool)
    for name in on_paths.values:
        points, nodes = on_paths.linked(name), at_nodes.linked(name)
        is_beyond |= (points < jnp.nanmin(nodes)) | (points > jnp.nanmax(nodes))
    return is_beyond


def _log_masses_of_modes(log_terms: Array, distances: Array) -> Array:
    """At each inner point that is a local maximum, from the parabola through it and its two neighbours.

    Each term is a density times its distance, which stands for the length of path around it.
    """
    slopes = jnp.diff(log_terms) / jnp.diff(distances)
    bend = jnp.diff(slopes) / (distances[:, 2:] - distances[:, :-2])
    slope = slopes[:, :-1] + bend * jnp.diff(distances)[:, :-1]
    # Where the integrand ends in a cliff, a parabola would overshoot. It cannot rise faster than it did before.
    rise = jnp.minimum(-(slope**2) / (4 * bend), slopes[:, :-1] * jnp.diff(distances)[:, 1:])
    log_width = jnp.log(jnp.sqrt(np.pi / -bend) / distances[:, 1:-1])
    is_maximum = (slopes[:, :-1] > 0) & ~(slopes[:, 1:] > 0)
    return jnp.where(is_maximum, log_terms[:, 1:-1] + jnp.nan_to_num(rise + log_width), -jnp.inf)


@stage
def _rises_again(probes: Probes, values: Values, moment: Moment, is_beyond: Array) -> Array:
    paths, on_ridges = probes.paths, slice(probes.ridges)
    log_factors = jnp.broadcast_to(jax.lax.stop_gradient(values.log_integrand(moment)), is_beyond.shape)[on_ridges]
    log_terms = (paths.log_density + paths.log_step)[on_ridges] + log_factors
    known = jnp.where(jnp.isnan(log_terms), -jnp.inf, log_terms)
    is_past_valley = jnp.cumsum(jax.lax.cummax(known, axis=1) - known > _DEEP_VALLEY, axis=1) > 0
    near = jnp.max(logsumexp(jnp.where(is_past_valley, -jnp.inf, known), axis=1))

    still_rises = jnp.where(log_terms[:, -1:] > log_terms[:, -2:-1], jnp.inf, -jnp.inf)
    log_masses = jnp.hstack([_log_masses_of_modes(log_terms, jnp.exp(paths.log_step[on_ridges])), still_rises])
    matters = log_masses > near + np.log(default_tolerance()).item()
    is_raised = log_factors > jnp.max(log_factors[:, 0]) + _GREAT_FACTOR
    return jnp.any(matters & (is_past_valley & is_raised & is_beyond[on_ridges])[:, 1:])
