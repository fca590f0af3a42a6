"""The profile likelihood interval of any target.

The likelihood is maximised with a spring that pulls the target towards an aim. Wherever that settles, the two
gradients are parallel, so the point lies exactly on the profile. The aim then moves until the deviance is χ²₁'s point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._classical.intervals import Confidence, ConfidenceInterval, Summit
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.compiling import heavy_stage
from irjax._numerics.newton import maximise
from irjax._numerics.rounding import trusted_error
from irjax._numerics.special import log_ceiling

# Distances are in standard errors of the target, outwards from its estimate.
_STIFFNESS = 10.0  # against the likelihood's 1: enough to hold a flat profile, and gentle enough for Newton's method
_MOST_GROWTH = 3.0  # of the aim in one step, so that each search starts near its end
_MOST_AIMS, _MOST_STEPS = 60, 60
_FAR = 10.0  # a profile that levels off nearer than this may only be passing between two peaks
_LEVELLED = 1e-3  # the rise still to come, as a share of the rise still needed
_STUCK = 30.0  # a target that lags this many times behind its aim has met a bound of its own
_AT_POLE = 1e-3  # a mean life this near its pole is a thousand typical lives, and the next aim would pass it


class _Walk(NamedTuple):
    aim: Array
    point: Array  # where the last search that converged settled
    last_aim: Real = 0.0  # that search's aim
    last_root: Real = 0.0  # and the root of its deviance
    pull: Real = 0.0  # the slope of the profile there
    inside: Real = 0.0  # the farthest aim known to settle within the interval
    outside: Real = np.inf  # the nearest known not to
    crossed: Real = False  # the three ways to end: at the χ² point, with no end, or at a bound of the target
    endless: Real = False
    stuck: Real = False
    aims: Real = 0


def _walk(summit: Summit, asked: Confidence, centre: Array, unit: Array) -> _Walk:
    """To one end. `unit` is the standard error on the target's unbounded scale, negated for the lower end."""
    top, score, target = summit.log_likelihood(summit.point), asked.score, asked.target

    def distance(point: Array) -> Array:
        return (target._unbounded(summit.law(point), None)[0] - centre) / unit

    def step(walk: _Walk) -> _Walk:
        def sprung(point: Array) -> Array:
            return summit.log_likelihood(point) - _STIFFNESS * (distance(point) - walk.aim) ** 2 / 2

        found = maximise(sprung, walk.point, 1e-10, _MOST_STEPS)
        reached, deviance = distance(found.point), jnp.maximum(2 * (top - summit.log_likelihood(found.point)), 0.0)
        pull, root = _STIFFNESS * (walk.aim - reached), jnp.sqrt(deviance)
        within = found.converged & (root < score)
        inside, outside = jnp.where(within, walk.aim, walk.inside), jnp.where(within, walk.outside, walk.aim)
        rise = root - walk.last_root  # the root of the deviance is nearly a straight line in the aim
        secant = walk.aim + (score - root) * (walk.aim - walk.last_aim) / rise
        farthest = jnp.minimum(outside, _MOST_GROWTH * walk.aim)
        fallback = jnp.where(outside < jnp.inf, (inside + outside) / 2, farthest)
        trusted = found.converged & (secant > inside) & (secant < farthest)
        levelled = (reached > _FAR) & (jnp.abs(pull) * reached < _LEVELLED * (score**2 - deviance))
        # A target with a range is on a log or logit scale, on which floating point ends.
        endless = levelled | (
            not target._signed(summit.chart.model.law) and jnp.abs(reached * unit) > 2 * log_ceiling()
        )
        if target._may_be_infinite:
            endless |= target._pole(summit.law(found.point)).distance < _AT_POLE
        return _Walk(
            aim=jnp.where(trusted, secant, fallback),
            inside=inside,
            outside=outside,
            point=jnp.where(found.converged, found.point, walk.point),
            last_aim=jnp.where(found.converged, walk.aim, walk.last_aim),
            last_root=jnp.where(found.converged, root, walk.last_root),
            pull=pull,
            crossed=found.converged & (jnp.abs(root - score) < trusted_error()),
            endless=within & endless,
            stuck=within & (walk.aim > _STUCK * (1 + reached)) & (jnp.abs(rise) < _LEVELLED),
            aims=walk.aims + 1,
        )

    def goes_on(walk: _Walk) -> Array:
        return ~(walk.crossed | walk.endless | walk.stuck) & (walk.aims < _MOST_AIMS) & (summit.status == Status.OK)

    first = _Walk(aim=score * (1 + 1 / _STIFFNESS), point=summit.point)  # the end, if the likelihood were normal
    return jax.lax.while_loop(goes_on, step, first)


@heavy_stage
def profile(summit: Summit, asked: Confidence) -> ConfidenceInterval:
    """The values of the target at which twice the drop of the profile log-likelihood is within χ²₁."""
    target, searched = asked.target, jax.lax.stop_gradient(summit)._replace(chart=summit.chart.for_search())
    constant = jax.lax.stop_gradient(asked)
    centre, error = searched.with_error(lambda law: constant.target._unbounded(law, None)[0])

    def end(sign: Array) -> tuple[Array, Array]:
        walk = _walk(searched, constant, centre, sign * error)
        level, scale = target._unbounded(summit.law(walk.point), None)
        # One more Newton step. By the envelope theorem it also carries the end's derivative.
        spare = summit.log_likelihood(walk.point) - summit.log_likelihood(summit.point) + asked.score**2 / 2
        level += jnp.where(walk.crossed, sign * error * spare / jnp.where(walk.crossed, walk.pull, 1.0), 0.0)
        return scale.constrain(jnp.where(walk.endless, sign * jnp.inf, level)), walk.crossed | walk.endless | walk.stuck

    ends, settled = jax.vmap(end)(jnp.array([-1.0, 1.0]))
    status = first_fault(
        (summit.status == Status.OK, summit.status),
        (jnp.isfinite(centre), Status.OVERFLOW),
        (jnp.all(settled), Status.NOT_CONVERGED),
    )
    return asked.judged(ends, status)
