"""Fitting the law that importance nodes follow: to a posterior's peaks, and then to its own weighted points.

Points are in standard scores from the first peak, so their scale is about 1 in any unit of time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._engines.peaks import peak_masses
from irjax._numerics.checks import Real, is_concrete
from irjax._numerics.matrices import matrix_product
from irjax._numerics.newton import Optimum
from irjax._numerics.normal import normal_score
from irjax._numerics.sobol import sobol_points
from irjax._numerics.special import tiny
from irjax._numerics.student_mixture import StudentMixture
from irjax._numerics.weights import effective_number, evenly_picked
from irjax._running.stages import on_host, repeat_while, stage

_LEVELLING = 0.25  # parts are shared out by this power of each peak's mass, so that a small peak gets one
_APART = 0.7  # standard deviations between the parts of one peak at first; parts that are alike would stay alike
_EM_STEPS = 3  # on each set of points; more would fit their noise
_POWERS = (1.0, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01)  # of weights that are too uneven to fit to as they are
_LEAST_FITTED_SHARE = 0.1  # of the points, as effective ones
_GOOD_SHARE, _GOOD_ROUNDS = 0.5, 2  # one good round may only have missed a long tail
MOST_ROUNDS = 12
# Standard deviations in any coordinate. At the first, a point counts double in a fit, and from the second, 17 times.
_FAR, _FARTHEST = 2.0, 4.0


class Points(NamedTuple):
    z_values: Any
    log_ratios: Any  # of the posterior's density to the proposal's

    @property
    def effective_share(self) -> Array:
        return effective_number(self.log_ratios) / self.log_ratios.size

    def times(self, log_density: Array) -> "Points":
        """With their ratios multiplied by a density. One that has overflowed gives no weight."""
        log_ratios = self.log_ratios + log_density
        return Points(self.z_values, jnp.where(log_ratios < jnp.inf, log_ratios, -jnp.inf))

    def resampled(self, count: int) -> "Points":
        """So many of equal weight, or of none if these have none."""
        highest = jnp.max(self.log_ratios)
        picks = evenly_picked(jnp.exp(self.log_ratios - highest).ravel(), count)
        return Points(self.z_values.reshape(len(self.z_values), -1)[:, picks], jnp.full(count, highest))


def at_peaks(peaks: Optimum, parts: int, scramble: Array) -> StudentMixture:
    """If no search converged, every part goes where the first one stopped."""
    picks = evenly_picked(peak_masses(peaks) ** _LEVELLING, parts)
    factors, offsets = peaks.factor[picks], _APART * normal_score(sobol_points(scramble, parts).T)
    centres = peaks.point[picks] + matrix_product(factors, offsets[..., None])[..., 0]
    return StudentMixture.of(centres, matrix_product(factors, factors.mT))


def proposed_points(proposal: StudentMixture, uniforms: Array) -> Points:
    """With the log ratios that a density of 1 would have."""
    z_values = proposal.points_at(uniforms)
    return Points(z_values, -proposal.log_density(z_values))


def _tempered(log_ratios: Array) -> Array:
    """The highest power of the weights that leaves enough effective points. It leads part of the way to the
    posterior, where the weights themselves would lead to a few points."""
    weights = jnp.exp(np.array(_POWERS)[:, None] * (log_ratios - jnp.max(log_ratios)))
    is_even = jnp.sum(weights, axis=1) ** 2 > _LEAST_FITTED_SHARE * len(log_ratios) * jnp.sum(weights**2, axis=1)
    return weights[jnp.argmax(is_even.at[-1].set(True))]


def _fitting_weights(points: Points) -> Array:
    """Far points count for more than their weight, since the ends of intervals and long-tailed means rest on them."""
    weights = _tempered(points.log_ratios)
    weights /= jnp.sum(weights)
    squares = (points.z_values - jnp.sum(weights * points.z_values, axis=1, keepdims=True)) ** 2
    farthest = jnp.max(squares / (jnp.sum(weights * squares, axis=1, keepdims=True) + tiny()), axis=0)
    return weights * (1 + (jnp.minimum(farthest, _FARTHEST**2) / _FAR**2) ** 2)


class _Round(NamedTuple):
    proposal: StudentMixture
    points: Points
    number: Real
    good_rounds: Real  # in a row, up to this one
    goes_on: Real


@stage
def _refitted(last: _Round) -> _Round:
    """With the proposal fitted to the round's points. The points of the first round come from another proposal."""
    proposal, points, number = last[:3]
    good_rounds = jnp.where((number > 0) & (points.effective_share > _GOOD_SHARE), last.good_rounds + 1, 0)
    weights, steps = _fitting_weights(points), jnp.where(jnp.max(points.log_ratios) > -jnp.inf, _EM_STEPS, 0)
    proposal = jax.lax.fori_loop(0, steps, lambda _, old: old.refitted(points.z_values, weights), proposal)
    return _Round(proposal, points, number + 1, good_rounds, (number < MOST_ROUNDS) & (good_rounds < _GOOD_ROUNDS))


def adapted(proposal: StudentMixture, points: Points, draw: Callable[[StudentMixture, Real], Points]) -> StudentMixture:
    """Refit to these points, and then to new ones from draw(proposal, round), until their weights are even."""

    def next_round(last: _Round) -> _Round:
        new = on_host(_refitted(last))
        if is_concrete(new):
            return new._replace(points=draw(new.proposal, last.number)) if new.goes_on else new
        points = jax.lax.cond(new.goes_on, lambda: draw(new.proposal, last.number), lambda: last.points)
        return new._replace(points=points)

    first = _Round(proposal, points, np.int32(0), np.int32(0), np.True_)
    return repeat_while(lambda last: last.goes_on, next_round, first).proposal
