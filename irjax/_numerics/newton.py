"""Maxima of smooth functions of a few variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.matrices import covariance_factor
from irjax._numerics.special import epsilon

MOST_STEPS = 200
# A difference of two close probabilities loses digits, so a value can be off by this much while its slope is good.
_CANCELLATION = 1e-6
_SHORT_STEP = 1e-2  # one that polishes a peak; on a plateau, where slopes are noise as well, steps stay long


class Optimum(NamedTuple):
    """A maximum, with the normal approximation `point + factor @ z` around it."""

    point: Array
    value: Array
    factor: Array
    converged: Array
    blocked: Array  # whether the search met a point at which the function or its derivatives overflowed
    rivals: Any = None  # a stacked `Optimum` of the next highest maxima, if a search looked for others
    profile: Any = None  # any values of the first coordinate, with a stacked `Optimum` of the others at each

    @property
    def spread(self) -> Array:
        """The standard deviation of each coordinate."""
        return jnp.sqrt(jnp.sum(self.factor**2, axis=-1))

    @property
    def log_mass(self) -> Array:
        """The log of the integral around it by the normal approximation, up to a constant."""
        return self.value + jnp.sum(jnp.log(jnp.diagonal(self.factor, axis1=-2, axis2=-1)), axis=-1)

    @classmethod
    def frame(cls, point: Real, factor: Real) -> "Optimum":
        """One that holds only what `unwhiten` needs, so that a program's arguments do not depend on the rest."""
        nothing: Any = None
        return cls(point, nothing, factor, nothing, nothing)

    def unwhiten(self, z_values: Array) -> Array:
        """The points at these standard scores, which lie along the last axis."""
        return self.point + jnp.sum(self.factor * z_values[..., None, :], axis=-1)


class Search(NamedTuple):
    """The state of Newton's method in a trust region."""

    point: Real  # the best so far
    value: Real
    factor: Real
    direction: Real  # Newton's step from there
    gain: Real  # the square of that step, in standard deviations
    radius: Real
    steps: Real
    blocked: Real


def begun(start: Real, first_step: float = 1.0) -> Search:
    """Its first trial is the start itself."""
    size, real = len(start), start.dtype
    infinity, radius = np.array(np.inf, real), np.array(first_step, real)
    return Search(
        start, -infinity, np.eye(size, dtype=real), np.zeros(size, real), infinity, radius, np.int32(0), np.False_
    )


def trial_of(search: Search) -> Array:
    length = jnp.max(jnp.abs(search.direction))
    return search.point + search.direction * jnp.where(length > 0, jnp.minimum(length, search.radius) / length, 0.0)


def after_trial(search: Search, value: Array, slope: Array, hessian: Array) -> Search:
    """Given the function and its derivatives at the trial: a move there, or else a smaller region."""
    length = jnp.max(jnp.abs(search.direction))
    taken, factor = jnp.minimum(length, search.radius), covariance_factor(-hessian)
    whitened = jnp.sum(slope[:, None] * factor, axis=0)
    gain = jnp.sum(whitened**2)
    rounding = 100 * epsilon() * (1 + jnp.abs(value))
    sound = jnp.isfinite(value + gain + jnp.sum(hessian))
    noise = jnp.where((length < _SHORT_STEP) & (gain < search.gain / 4), _CANCELLATION, 0.0)
    better = (value >= search.value - rounding - noise) & sound
    direction, radius = jnp.sum(factor * whitened, 1), jnp.maximum(search.radius, 2 * taken)
    moved = Search(trial_of(search), value, factor, direction, gain, radius, search.steps + 1, search.blocked)
    stayed = search._replace(radius=taken / 4, steps=search.steps + 1, blocked=search.blocked | ~sound)
    return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)


def _has_converged(search: Search, tolerance: Real) -> Real:
    return (search.gain <= tolerance) | (search.gain <= 50 * epsilon())


def goes_on(search: Search, tolerance: Real, most_steps: Real) -> Array:
    return ~_has_converged(search, tolerance) & (search.radius > epsilon()) & (search.steps < most_steps)


def mode_of(search: Search, tolerance: Real) -> Optimum:
    """A search that has converged takes its last step. Stacked NumPy arrays serve too."""
    converged = _has_converged(search, tolerance)
    point = search.point + search.direction * converged[..., None]
    return Optimum(point, search.value, search.factor, converged, search.blocked)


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
) -> Optimum:
    """Newton's method in a trust region, until a step is within sqrt(tolerance) standard deviations.

    The search is not differentiable: pass it a function of constants.
    """
    search = jax.lax.while_loop(
        lambda search: goes_on(search, tolerance, most_steps),
        lambda search: after_trial(search, *_expand(function, trial_of(search))),
        begun(start, first_step),
    )
    return mode_of(search, tolerance)
