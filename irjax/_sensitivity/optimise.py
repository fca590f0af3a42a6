"""L-BFGS from several starts at once."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from irjax._errors import InputError
from irjax._numerics.special import single_precision

_MOST_STEPS = 100


class Minimum(NamedTuple):
    point: Array
    value: Array
    converged: Array

    @property
    def rank(self) -> Array:
        """Least for the best of several. Of those that are level but for rounding, that is one that converged."""
        return self.value - 1e-9 * self.converged


def minimise(objective: Callable[[Array], Array], start: Array, tolerance: float = 1e-6) -> Minimum:
    """A local minimum of an objective of order one. It has converged when the gradient is within tolerance."""
    tolerance = 3e-3 if single_precision() else tolerance

    @jax.jit  # so that it is traced and differentiated once, though optax uses it in two places
    def guarded(point: Array) -> Array:
        value = objective(point)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    optimiser = optax.lbfgs(linesearch=optax.scale_by_zoom_linesearch(10, initial_guess_strategy="one"))
    value_and_grad = optax.value_and_grad_from_state(guarded)

    def step(carry: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        point, state, _ = carry
        value, slope = value_and_grad(point, state=state)
        change, state = optimiser.update(slope, state, point, value=value, grad=slope, value_fn=guarded)
        return point + change, state, (value - optax.tree.get(state, "value")) / jnp.abs(value)

    def steepness(state: Any) -> Array:
        return jnp.max(jnp.abs(optax.tree.get(state, "grad")))

    def descending(carry: tuple[Array, Any, Array]) -> Array:
        _, state, gain = carry
        steps = optax.tree.get(state, "count")
        return (steps == 0) | ((steps < _MOST_STEPS) & (steepness(state) > tolerance / 100) & (gain > tolerance**2))

    point, state, _ = jax.lax.while_loop(descending, step, (start, optimiser.init(start), jnp.ones(())))
    value = optax.tree.get(state, "value")
    return Minimum(point, value, (steepness(state) <= tolerance) & jnp.isfinite(value))


class Box(NamedTuple):
    """Ranges of named inputs. A sine maps angles onto them, which turns an optimum on a face into a smooth one."""

    lower: dict[str, float]
    upper: dict[str, float]

    @classmethod
    def of(cls, ranges: Mapping[str, tuple[float, float]]) -> "Box":
        if not 1 <= len(ranges) <= 8:
            raise InputError("Give a range for one to eight inputs.")
        for name, ends in ranges.items():
            if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
                raise InputError(f"The range of {name} must be two finite numbers, the lower first.")
        return cls(*({name: float(ends[side]) for name, ends in ranges.items()} for side in (0, 1)))

    def at(self, angles: Any) -> dict[str, Any]:
        shares = (1 + jnp.sin(angles)) / 2
        return {
            n: self.lower[n] * (1 - shares[..., i]) + self.upper[n] * shares[..., i]
            for i, n in enumerate(sorted(self.lower))
        }

    def starts(self, count: int) -> np.ndarray:
        """A Latin hypercube of angles."""
        levels = np.tile((np.arange(count) + 0.5) / count, (len(self.lower), 1))
        return np.arcsin(2 * np.random.default_rng(0).permuted(levels, axis=1).T - 1)
