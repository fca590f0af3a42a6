"""Test plans, and samples from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError, whole_number
from irjax._laws.law import as_law
from irjax._numerics.special import log1mexp, tiny


def on_test(removals: Sequence[int]) -> np.ndarray:
    """γᵢ = Σ_{j ≥ i} (removalsⱼ + 1), the units on test just before failure i."""
    return np.cumsum(np.asarray(removals)[::-1] + 1)[::-1]


class Scheme:
    """A plan for a life test of `units` units."""

    units: int

    @property
    def _kinds(self) -> tuple[str, ...]:
        """Of the rows in a sample."""
        return ("exact",)

    @property
    def _rows(self) -> int:
        return self.units

    @property
    def _fewest_failures(self) -> int:
        return self.units

    @property
    def _pairs_rows(self) -> bool:
        """Whether a sample has the layout of `Withdrawals`."""
        return False

    def sample(self, key: Array, law: Any) -> Lifetimes:
        """One run of the test on units of this `Family`, differentiable in its parameters."""
        raise NotImplementedError


@dataclass(frozen=True)
class Complete(Scheme):
    """Every unit runs until it fails.

    >>> irjax.schemes.Complete(5).sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()["failures"]
    5
    """

    units: int

    def __post_init__(self) -> None:
        whole_number(self.units, "The number of units", 1)

    def sample(self, key: Array, law: Any) -> Lifetimes:
        times = law.sample(key, (self.units,))
        return Lifetimes(times, times, None, ("exact",))


@dataclass(frozen=True)
class TypeI(Scheme):
    """The test stops at time `end`.

    >>> irjax.schemes.TypeI(5, end=1e-3).sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()["right"]
    5
    """

    units: int
    end: float

    def __post_init__(self) -> None:
        whole_number(self.units, "The number of units", 1)
        if not 0 < self.end < np.inf:
            raise InputError(f"The end of a Type-I test must be a positive time, not {self.end!r}.")

    _kinds, _fewest_failures = ("exact", "right"), 0

    def sample(self, key: Array, law: Any) -> Lifetimes:
        times = law.sample(key, (self.units,))
        upper = jnp.where(times > self.end, jnp.inf, times)
        return Lifetimes(jnp.minimum(times, self.end), upper, None, ("exact", "right"))


@dataclass(frozen=True, init=False)
class Progressive(Scheme):
    """At failure i, `removals[i]` survivors are withdrawn at random.

    The cumulative hazard of failure i is Σ_{j ≤ i} Eⱼ / γⱼ, with standard exponential Eⱼ and γⱼ on test.

    >>> irjax.schemes.Progressive([2, 0, 4]).units
    9
    """

    removals: tuple[int, ...]

    def __init__(self, removals: Sequence[int]) -> None:
        if len(removals) == 0:
            raise InputError("A progressive test needs at least one failure: give the removals at each.")
        object.__setattr__(self, "removals", tuple(whole_number(r, "A removal", 0) for r in removals))
        object.__setattr__(self, "units", len(self.removals) + sum(self.removals))

    @property
    def _kinds(self) -> tuple[str, ...]:
        return ("exact", "right") if any(self.removals) else ("exact",)

    @property
    def _rows(self) -> int:
        return len(self.removals) + int(np.count_nonzero(self.removals))

    @property
    def _fewest_failures(self) -> int:
        return len(self.removals)

    @property
    def _pairs_rows(self) -> bool:
        return all(self.removals)

    def sample(self, key: Array, law: Any) -> Lifetimes:
        removals = np.array(self.removals, dtype=float)
        spacings = jnp.maximum(jax.random.exponential(key, removals.shape), tiny())
        hazard = jnp.cumsum(spacings / on_test(self.removals))
        times = jnp.exp(as_law(law).log_time_at(hazard + log1mexp(hazard)))
        withdrawn = np.flatnonzero(removals)
        if not len(withdrawn):
            return Lifetimes(times, times, None, ("exact",))
        return Lifetimes(
            jnp.concatenate([times, times[withdrawn]]),
            jnp.concatenate([times, jnp.full(len(withdrawn), jnp.inf)]),
            jnp.concatenate([jnp.ones_like(times), removals[withdrawn]]),
            ("exact", "right"),
        )


class TypeII(Progressive):
    """The test stops at failure number `failures`.

    >>> irjax.schemes.TypeII(10, failures=3).removals
    (0, 0, 7)
    """

    def __init__(self, units: int, failures: int) -> None:
        if whole_number(failures, "The number of failures", 1) > whole_number(units, "The number of units", 1):
            raise InputError(f"A test of {units} units cannot see {failures} failures.")
        super().__init__([0] * (failures - 1) + [units - failures])
