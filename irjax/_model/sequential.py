"""Test plans that act as failures occur: rules over one sampler."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real as Number
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.withdrawals import Withdrawals
from irjax._errors import InputError, unknown, whole_number
from irjax._laws.law import as_law
from irjax._model.schemes import CENSORED, NEVER_COMPLETE, Scheme, given_up_at
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import log1mexp, tiny


def on_test(removals: Real) -> Real:
    """γᵢ = Σ_{j ≥ i} (removalsⱼ + 1), the units on test just before failure i."""
    plan = removals if isinstance(removals, jax.Array) else np.asarray(removals)
    return (plan[::-1] + 1).cumsum()[::-1]


def positive_time(value: Any, name: str) -> None:
    if not isinstance(value, Number) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive time, not {value!r}.")


def _failures_among(units: int, failures: int) -> None:
    if whole_number(failures, "The number of failures", 1) > whole_number(units, "The number of units", 1):
        raise InputError(f"A test of {units} units cannot see {failures} failures.")


class _Sequential(Scheme):
    """A rule says how many survivors each failure withdraws, and when the test stops.

    The cumulative hazard of failure i is Σ_{j ≤ i} Eⱼ / γⱼ, with standard exponential Eⱼ and γⱼ units on test.
    """

    _pairs_rows: ClassVar[Any] = True

    @property
    def _most_failures(self) -> int:
        raise NotImplementedError

    @property
    def _rows(self) -> int:
        return 2 * self._most_failures

    def _withdrawn(self, key: Array, times_under: Callable[[Real], Array]) -> Real:
        """The removals at each failure. `times_under` gives the failures' times under any such plan."""
        raise NotImplementedError

    def _stop(self, times: Array) -> Real:
        """The time after which no failure is seen."""
        return np.inf

    def sample(self, key: Array, law: Any) -> Lifetimes:
        spacings = jnp.maximum(jax.random.exponential(key, (self._most_failures,)), tiny())

        def times_under(removals: Real) -> Array:
            hazard = jnp.cumsum(spacings / jnp.maximum(on_test(removals), 1))
            return jnp.exp(as_law(law).log_time_at(hazard + log1mexp(hazard)))

        removals = self._withdrawn(jax.random.fold_in(key, 1), times_under)
        times = times_under(removals)
        if as_law(law).may_never_fail and self._kinds != CENSORED:
            raise InputError(NEVER_COMPLETE)
        stop = jnp.minimum(self._stop(times), given_up_at(times)) if as_law(law).may_never_fail else self._stop(times)
        return self._as_rows(times, removals, stop)

    def _as_rows(self, times: Array, removals: Real, stop: Real) -> Lifetimes:
        seen = ~(times > stop)
        first_unseen = jnp.arange(len(times)) == jnp.sum(seen)  # its place takes all who are left when the test stops
        withdrawn = jnp.where(seen, removals, first_unseen * on_test(removals))
        rows = Withdrawals.at(jnp.where(seen, times, stop), seen, withdrawn)
        return Lifetimes(rows.lower, rows.upper, rows.count, rows.kinds)


class _Planned(_Sequential):
    """A test with removals planned for each failure, which stops at the last of them or at any `end` before it."""

    removals: tuple[int, ...]
    end: float | None

    def __init__(self, removals: Sequence[int], end: float | None, group: int = 1) -> None:
        if end is not None:
            positive_time(end, "The end of a test")
        if len(removals) == 0:
            raise InputError("A progressive test needs at least one failure: give the removals at each.")
        plan = tuple(whole_number(removal, "A removal", 0) for removal in removals)
        vars(self).update(removals=plan, end=end, units=group * (len(plan) + sum(plan)))

    @property
    def _most_failures(self) -> int:
        return len(self.removals)

    @property
    def _fewest_failures(self) -> int:
        return 0 if self.end else len(self.removals)

    def _stop(self, times: Array) -> Real:
        return self.end or np.inf


@dataclass(frozen=True, init=False)
class Progressive(_Planned):
    """At failure i, `removals[i]` survivors are withdrawn at random. With an `end`, the test stops then at the latest.

    In a first-failure test each unit of the plan is a `group` of units, which leaves the test at its first failure.
    So a removal R withdraws group · (R + 1) - 1 units.

    >>> irjax.schemes.Progressive([2, 0, 4]).units, irjax.schemes.Progressive([2, 0, 4], group=3).units
    (9, 27)
    """

    removals: tuple[int, ...]
    end: float | None
    group: int

    def __init__(self, removals: Sequence[int], end: float | None = None, group: int = 1) -> None:
        vars(self).update(group=whole_number(group, "The size of a group", 1))
        super().__init__(removals, end, self.group)

    @property
    def _plan(self) -> tuple[int, ...]:
        return tuple(self.group * (removal + 1) - 1 for removal in self.removals)

    @property
    def _fixed_removals(self) -> tuple[int, ...] | None:
        return self._plan if self.end is None else None

    @property
    def _is_smooth(self) -> bool:
        return self.end is None

    @property
    def _kinds(self) -> tuple[str, ...]:
        return CENSORED if any(self._plan) or self.end else ("exact",)

    @property
    def _pairs_rows(self) -> bool:
        return bool(self.end) or all(self._plan)

    @property
    def _rows(self) -> int:
        return super()._rows if self.end else len(self.removals) + int(np.count_nonzero(self._plan))

    def _numbers(self) -> dict[str, list[float]]:
        return {key: value for key, value in super()._numbers().items() if (key, value) != ("group", [1.0])}

    def _withdrawn(self, key: Array, times_under: Callable[[Real], Array]) -> Real:
        return np.array(self._plan, dtype=float)

    def _as_rows(self, times: Array, removals: Real, stop: Real) -> Lifetimes:
        """Without an end, the plan shows which failures withdraw nobody, and those need no second row."""
        if self.end is not None:
            return super()._as_rows(times, removals, stop)
        withdrawing = np.flatnonzero(removals)
        if not len(withdrawing):
            return Lifetimes(times, times, None, ("exact",))
        return Lifetimes(
            jnp.minimum(jnp.concatenate([times, times[withdrawing]]), stop),
            jnp.concatenate([times, jnp.full(len(withdrawing), jnp.inf)]),
            jnp.concatenate([jnp.ones_like(times), removals[withdrawing]]),
            CENSORED,
        )


class TypeII(Progressive):
    """The test stops at failure number `failures`.

    >>> irjax.schemes.TypeII(10, failures=3).removals
    (0, 0, 7)
    """

    def __init__(self, units: int, failures: int) -> None:
        _failures_among(units, failures)
        super().__init__([0] * (failures - 1) + [units - failures])


@dataclass(frozen=True)
class Hybrid(_Sequential):
    """The test stops at the "first", or the "last", of failure number `failures` and the time `end`.

    Papers disagree on which of the two is Type-I hybrid censoring, so `stop` has no default.

    >>> plan = irjax.schemes.Hybrid(10, failures=3, end=1e-3, stop="last")
    >>> plan.sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()["failures"]
    3
    """

    units: int
    failures: int
    end: float
    stop: str

    def __post_init__(self) -> None:
        _failures_among(self.units, self.failures)
        positive_time(self.end, "The end of a test")
        if self.stop not in ("first", "last"):
            raise unknown("stop of a hybrid test", self.stop, ["first", "last"])

    @property
    def _most_failures(self) -> int:
        return self.failures if self.stop == "first" else self.units

    @property
    def _fewest_failures(self) -> int:
        return 0 if self.stop == "first" else self.failures

    def _numbers(self) -> dict[str, list[float]]:
        return {f"hybrid-{self.stop}": [float(self.units), float(self.failures), float(self.end)]}

    def _withdrawn(self, key: Array, times_under: Callable[[Real], Array]) -> Real:
        return np.append(np.zeros(self._most_failures - 1), self.units - self._most_failures)

    def _stop(self, times: Array) -> Real:
        return self.end if self.stop == "first" else jnp.maximum(self.end, times[self.failures - 1])


@dataclass(frozen=True, init=False)
class Adaptive(_Planned):
    """A progressive test in which failures after `threshold` withdraw nobody, until the last withdraws all.

    With an `end`, the test stops then at the latest.

    >>> plan = irjax.schemes.Adaptive([2, 2, 0], threshold=1e-3)
    >>> plan.sample(jax.random.key(0), irjax.Rayleigh(1.0)).count[3:].tolist()
    [0.0, 0.0, 4.0]
    """

    removals: tuple[int, ...]
    threshold: float
    end: float | None

    def __init__(self, removals: Sequence[int], threshold: float, end: float | None = None) -> None:
        positive_time(threshold, "The threshold of an adaptive test")
        vars(self).update(threshold=threshold)
        super().__init__(removals, end)

    def _withdrawn(self, key: Array, times_under: Callable[[Real], Array]) -> Real:
        """Up to the first failure after the threshold, the times are those of the plan as written."""
        planned = np.array(self.removals, dtype=float)
        kept = jnp.where(times_under(planned) <= self.threshold, planned, 0.0)[:-1]
        return jnp.append(kept, planned.sum() - kept.sum())


@dataclass(frozen=True)
class Binomial(_Sequential):
    """Each failure withdraws each unit that can still be spared with this `probability`, and the last withdraws all.

    >>> plan = irjax.schemes.Binomial(9, failures=3, probability=1.0)
    >>> plan.sample(jax.random.key(0), irjax.Rayleigh(1.0)).count[3:].tolist()
    [6.0, 0.0, 0.0]
    """

    units: int
    failures: int
    probability: float
    _is_smooth = True

    def __post_init__(self) -> None:
        _failures_among(self.units, self.failures)
        if not isinstance(self.probability, Number) or not 0 <= float(self.probability) <= 1:
            raise InputError(f"The probability of a removal must lie between 0 and 1, not {self.probability!r}.")

    @property
    def _most_failures(self) -> int:
        return self.failures

    @property
    def _fewest_failures(self) -> int:
        return self.failures

    def _withdrawn(self, key: Array, times_under: Callable[[Real], Array]) -> Real:
        """Each spare unit leaves at a geometric failure number, which makes each removal binomial in those left."""
        gone_by = 1 - (1 - self.probability) ** np.arange(1, self.failures)
        leaves_at = jnp.searchsorted(gone_by, jax.random.uniform(key, (self.units - self.failures,)), side="right")
        return jnp.bincount(leaves_at, length=self.failures).astype(float)


@pytree
class Tunable(_Sequential):
    """A plan that is all numbers, so that a search among plans compiles once.

    It stops at failure number `failures` or at `end`, whichever comes first. There may be more places for failures
    than units, and the last removal is then negative, but never reached.
    """

    removals: Real
    failures: int
    end: float

    @classmethod
    def of(cls, units: int, failures: int, end: float, places: int) -> Self:
        """With no removal before it stops. It sees no more failures than it has `places` for."""
        return cls(np.append(np.zeros(places - 1), units - places), min(failures, places), float(end))

    @property
    def _most_failures(self) -> int:
        return len(self.removals)

    def _withdrawn(self, key: Array, times_under: Callable[[Real], Array]) -> Real:
        return self.removals

    def _stop(self, times: Array) -> Real:
        return jnp.minimum(self.end, jnp.where(self.failures > 0, times[self.failures - 1], times[0] / 2))
