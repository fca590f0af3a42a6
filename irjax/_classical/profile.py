"""The profile likelihood interval of any target.

The likelihood is maximised with a spring that pulls the target towards an aim. Wherever that settles, the two
gradients are parallel, so the point lies exactly on the profile. The aim then moves until the deviance is χ²₁'s point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._classical.intervals import Confidence, ConfidenceInterval, LocalMaximum
from irjax._model.search import logit_axes, multimodal_axes
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.multistart import spread_around
from irjax._numerics.newton import Optimum, maximise
from irjax._numerics.rounding import trusted_error
from irjax._numerics.special import log_ceiling
from irjax._posterior.lost_digits import keeps_digits
from irjax._running.stages import stage

# Distances are in standard errors of the target, outwards from its estimate.
_STIFFNESS = 10.0  # against the likelihood's 1: enough to hold a flat profile, and gentle enough for Newton's method
_MOST_GROWTH = 3.0  # of the aim in one step, so that each search starts near its end
_MOST_AIMS, _MOST_STEPS = 60, 60
_FAR = 10.0  # a profile that levels off nearer than this may only be passing between two peaks
_LEVELLED = 1e-3  # the rise still to come, as a share of the rise still needed
_STUCK = 30.0  # a target that lags this many times behind its aim has met a bound of its own
_CLEARLY = 1e-3  # within the interval, in the root of the deviance; the end itself is found far more closely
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


class _Side(NamedTuple):
    """The way to one end. `unit` is the standard error on the target's unbounded scale, negated for the lower end."""

    maximum: LocalMaximum
    asked: Confidence
    centre: Array
    unit: Array

    def distance(self, point: Array) -> Array:
        return (self.asked.target._unbounded(self.maximum.law(point), None)[0] - self.centre) / self.unit

    def deviance(self, point: Array) -> Array:
        return jnp.maximum(
            2 * (self.maximum.log_likelihood(self.maximum.point) - self.maximum.log_likelihood(point)), 0.0
        )

    def settle(self, start: Array, aim: Real, stiffness: Real = _STIFFNESS) -> Optimum:
        def sprung(point: Array) -> Array:
            return self.maximum.log_likelihood(point) - stiffness * (self.distance(point) - aim) ** 2 / 2

        return maximise(sprung, start, 1e-10, _MOST_STEPS)


def _walk(side: _Side, first: _Walk) -> _Walk:
    """Along one ridge of the likelihood, to where it leaves the interval."""
    maximum, unit, z_value, target = side.maximum, side.unit, side.asked.z_value, side.asked.target

    def step(walk: _Walk) -> _Walk:
        found = side.settle(walk.point, walk.aim)
        reached, deviance = side.distance(found.point), side.deviance(found.point)
        pull, root = _STIFFNESS * (walk.aim - reached), jnp.sqrt(deviance)
        within = found.converged & (root < z_value)
        inside, outside = jnp.where(within, walk.aim, walk.inside), jnp.where(within, walk.outside, walk.aim)
        rise = root - walk.last_root  # the root of the deviance is nearly a straight line in the aim
        secant = walk.aim + (z_value - root) * (walk.aim - walk.last_aim) / rise
        farthest = jnp.minimum(outside, _MOST_GROWTH * walk.aim)
        fallback = jnp.where(outside < jnp.inf, (inside + outside) / 2, farthest)
        trusted = found.converged & (secant > inside) & (secant < farthest)
        levelled = (reached > _FAR) & (jnp.abs(pull) * reached < _LEVELLED * (z_value**2 - deviance))
        # A target with a range is on a log or logit scale, on which floating point ends.
        endless = levelled | (
            not target._signed(maximum.reparam.model.law) and jnp.abs(reached * unit) > 2 * log_ceiling()
        )
        if target._may_be_infinite:
            endless |= target._pole(maximum.law(found.point)).distance < _AT_POLE
        return _Walk(
            aim=jnp.where(trusted, secant, fallback),
            inside=inside,
            outside=outside,
            point=jnp.where(found.converged, found.point, walk.point),
            last_aim=jnp.where(found.converged, walk.aim, walk.last_aim),
            last_root=jnp.where(found.converged, root, walk.last_root),
            pull=pull,
            crossed=found.converged & (jnp.abs(root - z_value) < trusted_error()),
            endless=within & endless,
            stuck=within & (walk.aim > _STUCK * (1 + reached)) & (jnp.abs(rise) < _LEVELLED),
            aims=walk.aims + 1,
        )

    def goes_on(walk: _Walk) -> Array:
        return ~(walk.crossed | walk.endless | walk.stuck) & (walk.aims < _MOST_AIMS) & (maximum.status == Status.OK)

    return jax.lax.while_loop(goes_on, step, first)


def _on_another_ridge(side: _Side, ended: _Walk) -> _Walk:
    """A walk from a point that lies within the interval and beyond this end. If there is none, the same walk.

    Another ridge may pass the end, or have a peak of its own farther out. So searches with the spring start across the
    ranges of the parameters that can have two peaks, and at the other maxima. Those maxima are candidates themselves.
    """
    maximum, reparam, z_value = side.maximum, side.maximum.reparam, side.asked.z_value
    assert maximum.rivals is not None
    starts = jnp.concatenate(
        [spread_around(ended.point, multimodal_axes(reparam), logit_axes(reparam)), maximum.rivals, maximum.rivals]
    )
    stiffness = jnp.full(len(starts), _STIFFNESS).at[-len(maximum.rivals) :].set(0.0)

    def search(start: Array, stiffness: Array) -> tuple[Array, Array, Array]:
        point = side.settle(start, ended.last_aim, stiffness).point
        is_spike = maximum.log_likelihood(point) > maximum.log_likelihood(maximum.point) + _CLEARLY
        return point, side.distance(point), jnp.where(is_spike, jnp.inf, jnp.sqrt(side.deviance(point)))

    points, distances, roots = jax.vmap(search)(starts, stiffness)
    distances = jnp.where(roots < z_value - _CLEARLY, distances, -jnp.inf)
    best = jnp.argmax(distances)
    aim = jnp.where(stiffness[best] > 0, ended.last_aim, distances[best])
    onward = _Walk(aim + z_value - roots[best], points[best], last_aim=aim, last_root=roots[best], inside=aim)
    is_beyond = ended.crossed & (distances[best] > side.distance(ended.point))
    return jax.tree.map(lambda new, old: jnp.where(is_beyond, new, old), onward, ended)


def _to_end(side: _Side) -> _Walk:
    first = _Walk(
        side.asked.z_value * (1 + 1 / _STIFFNESS), side.maximum.point
    )  # the end, if the likelihood were normal
    walk = _walk(side, first)
    return walk if side.maximum.rivals is None else _walk(side, _on_another_ridge(side, walk))


@stage
def profile(maximum: LocalMaximum, asked: Confidence) -> ConfidenceInterval:
    """The values of the target at which twice the drop of the profile log-likelihood is within χ²₁."""
    target, searched = asked.target, jax.lax.stop_gradient(maximum)._replace(reparam=maximum.reparam.for_search())
    constant = jax.lax.stop_gradient(asked)
    centre, error = searched.with_error(lambda law: constant.target._unbounded(law, None)[0])

    def end(sign: Array) -> tuple[Array, Array, Array]:
        walk = _to_end(_Side(searched, constant, centre, sign * error))
        level, scale = target._unbounded(maximum.law(walk.point), None)
        # One more Newton step. By the envelope theorem it also carries the end's derivative.
        spare = maximum.log_likelihood(walk.point) - maximum.log_likelihood(maximum.point) + asked.z_value**2 / 2
        level += jnp.where(walk.crossed, sign * error * spare / jnp.where(walk.crossed, walk.pull, 1.0), 0.0)
        # A life beyond where a user's formula gives out seems to be stuck there.
        is_sound = walk.endless | (keeps_digits(target, maximum.law(walk.point)) if target._is_a_life else True)
        has_ended = walk.crossed | walk.endless | walk.stuck
        return scale.constrain(jnp.where(walk.endless, sign * jnp.inf, level)), has_ended, is_sound

    ends, settled, is_sound = jax.vmap(end)(jnp.array([-1.0, 1.0]))
    status = first_fault(
        (maximum.status == Status.OK, maximum.status),
        (jnp.isfinite(centre), Status.OVERFLOW),
        (jnp.all(is_sound), Status.LOST_DIGITS),
        (jnp.all(settled), Status.NOT_CONVERGED),
    )
    return asked.judged(ends, status)
