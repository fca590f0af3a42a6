"""Maxima of smooth functions of a few variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.matrices import covariance_factor
from irjax._numerics.special import epsilon

MOST_STEPS = 200
# A difference of two close probabilities loses digits, so a height can be off by this much while its slope is good.
_CANCELLATION = 1e-6
_SHORT_STEP = 1e-2  # one that polishes a peak; on a plateau, where slopes are noise as well, steps stay long


class Peak(NamedTuple):
    """A maximum, with the normal approximation `point + factor @ z` around it."""

    point: Array
    height: Array
    factor: Array
    converged: Array
    blocked: Array  # whether the search met a point at which the function or its derivatives overflowed
    rivals: Any = None  # a stacked `Peak` of the next highest maxima, if a search looked for others

    @property
    def spread(self) -> Array:
        """The standard deviation of each coordinate."""
        return jnp.sqrt(jnp.sum(self.factor**2, axis=-1))

    @property
    def log_mass(self) -> Array:
        """The log of the integral around it by the normal approximation, up to a constant."""
        return self.height + jnp.sum(jnp.log(jnp.diagonal(self.factor, axis1=-2, axis2=-1)), axis=-1)

    def unwhiten(self, scores: Array) -> Array:
        """The points at these standard scores, which lie along the last axis."""
        return self.point + jnp.sum(self.factor * scores[..., None, :], axis=-1)


class _Climb(NamedTuple):
    point: Array
    height: Array
    factor: Array
    direction: Array
    gain: Array
    radius: Array
    steps: Array
    blocked: Array


def _expand(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        slope, value = jax.jacfwd(lambda y: (function(y),) * 2, has_aux=True)(x)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return value, slope, hessian


def maximise(
    function: Callable[[Array], Array],
    start: Array,
    tolerance: Real,
    most_steps: Real = MOST_STEPS,
    first_step: float = 1.0,
) -> Peak:
    """Newton's method in a trust region, until a step is within sqrt(tolerance) standard deviations.

    The search is not differentiable: pass it a function of constants.
    """
    tolerance = jnp.maximum(tolerance, 50 * epsilon())

    def step(climb: _Climb) -> _Climb:
        length = jnp.max(jnp.abs(climb.direction))
        taken = jnp.minimum(length, climb.radius)
        trial = climb.point + climb.direction * jnp.where(length > 0, taken / length, 0.0)
        height, slope, hessian = _expand(function, trial)
        factor = covariance_factor(-hessian)
        whitened = jnp.sum(slope[:, None] * factor, axis=0)
        gain = jnp.sum(whitened**2)
        rounding = 100 * epsilon() * (1 + jnp.abs(height))
        sound = jnp.isfinite(height + gain + jnp.sum(hessian))
        noise = jnp.where((length < _SHORT_STEP) & (gain < climb.gain / 4), _CANCELLATION, 0.0)
        better = (height >= climb.height - rounding - noise) & sound
        radius = jnp.maximum(climb.radius, 2 * taken)
        moved = _Climb(
            trial, height, factor, jnp.sum(factor * whitened, 1), gain, radius, climb.steps + 1, climb.blocked
        )
        stayed = climb._replace(radius=taken / 4, steps=climb.steps + 1, blocked=climb.blocked | ~sound)
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)

    def climbing(climb: _Climb) -> Array:
        return (climb.gain > tolerance) & (climb.radius > epsilon()) & (climb.steps < most_steps)

    infinity, radius = jnp.array(jnp.inf, start.dtype), jnp.array(first_step, start.dtype)
    first = _Climb(
        start, -infinity, jnp.eye(len(start)), jnp.zeros_like(start), infinity, radius, jnp.array(0), jnp.array(False)
    )
    climb = jax.lax.while_loop(climbing, step, first)
    converged = climb.gain <= tolerance
    return Peak(
        climb.point + jnp.where(converged, climb.direction, 0.0), climb.height, climb.factor, converged, climb.blocked
    )
