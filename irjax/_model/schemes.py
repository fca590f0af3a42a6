"""What every test plan provides, and the plans in which each unit runs on its own."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._data.withdrawals import Withdrawals
from irjax._errors import InputError, whole_number
from irjax._laws.law import Law, as_law
from irjax._numerics.checks import Real

CENSORED = ("exact", "right")
NEVER_COMPLETE = (
    "Under this law some units never fail, so no sample is complete. Use a scheme that ends, such as type-i."
)
MAY_NOT_END = (
    "A test may await a failure that never comes. It is then stopped at a million times its last failure, so the "
    "figure duration means nothing. Give the scheme an end."
)
_PATIENCE = 1e6  # times the last failure


def given_up_at(times: Array) -> Array:
    """When a test stops that awaits a failure that will never come."""
    last = jnp.max(jnp.where(times < jnp.inf, times, 0.0))
    return _PATIENCE * jnp.where(last > 0, last, 1.0)


class Scheme:
    """A plan for a life test of `units` units.

    A subclass of your own defines `sample`, and can then stand among a study's schemes.
    """

    units: int

    @property
    def _sampling(self) -> Sampling:
        return Sampling.UNITS

    @property
    def _awaits_every_life(self) -> bool:
        """Whether a unit that never fails would leave it with no sample."""
        return self._kinds == ("exact",)

    @property
    def _has_late_entry(self) -> bool:
        return False

    def _marked(self, model: Any) -> Any:
        """The model, marked with whatever every sample shows before any tracing."""
        return model

    @property
    def _kinds(self) -> tuple[str, ...]:
        """Of the rows in a sample."""
        return CENSORED

    @property
    def _rows(self) -> int:
        return self.units

    @property
    def _fewest_failures(self) -> int:
        return 0

    @property
    def _pairs_rows(self) -> bool:
        """Whether a sample has the layout of `Withdrawals`."""
        return False

    @property
    def _is_smooth(self) -> bool:
        """Whether a sample moves smoothly with the law. It jumps where a failure crosses a time that is set."""
        return False

    @property
    def _fixed_removals(self) -> tuple[int, ...] | None:
        """The survivors withdrawn at each failure, if the plan settles them and every failure is awaited."""
        return None

    def _numbers(self) -> dict[str, list[float]]:
        """What the plan's samples are seeded with in a study, so it must never change."""
        given = {key: value for key, value in vars(self).items() if value is not None}
        return {key: np.ravel(value).astype(float).tolist() for key, value in given.items()}

    def sample(self, key: Array, law: Any) -> Lifetimes:
        """One run of the test on units of this `Family`, differentiable in its parameters.

        Every run has the same number of rows, of which some may have a count of 0.
        """
        raise NotImplementedError

    def _draw(self, key: Array, law: Law) -> Lifetimes:
        """The same sample, in the form that is quickest to fit. Units follow any steps that the law has."""
        data = self.sample(key, law.under({}))
        return Withdrawals(data.lower, data.upper, data.count, data.kinds) if self._pairs_rows else data


@dataclass(frozen=True)
class Complete(Scheme):
    """Every unit runs until it fails.

    >>> irjax.schemes.Complete(5).sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()["failures"]
    5
    """

    units: int
    _kinds, _is_smooth = ("exact",), True

    def __post_init__(self) -> None:
        whole_number(self.units, "The number of units", 1)

    @property
    def _fewest_failures(self) -> int:
        return self.units

    @property
    def _fixed_removals(self) -> tuple[int, ...]:
        return (0,) * self.units

    def sample(self, key: Array, law: Any) -> Lifetimes:
        if as_law(law).may_never_fail:
            raise InputError(NEVER_COMPLETE)
        times = law.sample(key, (self.units,))
        return Lifetimes(times, times, None, ("exact",))


def _watched_until(lives: Array, ends: Real) -> Lifetimes:
    return Lifetimes(jnp.minimum(lives, ends), jnp.where(lives > ends, jnp.inf, lives), None, CENSORED)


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

    def sample(self, key: Array, law: Any) -> Lifetimes:
        return _watched_until(law.sample(key, (self.units,)), self.end)


@dataclass(frozen=True, eq=False)
class Random(Scheme):
    """Each unit leaves the test at its own time, drawn from `censoring`: a `Family` or a NumPyro distribution.

    >>> plan = irjax.schemes.Random(5, censoring=irjax.Exponential(scale=1e-6))
    >>> plan.sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()["right"]
    5
    """

    units: int
    censoring: Any

    def __post_init__(self) -> None:
        whole_number(self.units, "The number of units", 1)
        lowest = getattr(getattr(self.censoring, "support", None), "lower_bound", -1.0)
        if isinstance(self.censoring, type) or np.any(lowest < 0) or self.censoring.batch_shape:
            raise InputError("The censoring must be one law of positive times, such as irjax.Exponential(scale=2.0).")

    def _numbers(self) -> dict[str, list[float]]:
        values = [float(np.float32(leaf)) for leaf in jax.tree.leaves(self.censoring)]  # the same in either precision
        return {"units": [float(self.units)], "censoring": values}

    def sample(self, key: Array, law: Any) -> Lifetimes:
        lives, ends = (
            each.sample(part, (self.units,))
            for each, part in zip((law, self.censoring), jax.random.split(key), strict=True)
        )
        return _watched_until(lives, ends)
