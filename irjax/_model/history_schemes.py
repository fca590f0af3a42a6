"""Plans whose samples are record values, ranked sets, counts at inspections, doubly censored lives or repairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.histories import RECORD_KINDS, as_ranked_sets, as_records
from irjax._data.lifetimes import LOWER_RECORD_TRAITS, Lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError, unknown, whole_number
from irjax._laws.law import as_law
from irjax._model.schemes import CENSORED, NEVER_COMPLETE, Scheme
from irjax._model.sequential import positive_time
from irjax._numerics.special import log1mexp, log_ceiling, tiny

_FAILURES_OF_A_UNIT = 10  # for which a sample of repairs has room, unless the plan says otherwise
_FEWEST_PLACES = 100


def _times_at(law: Any, log_odds: Array) -> Array:
    if as_law(law).may_never_fail:
        raise InputError(NEVER_COMPLETE)
    return jnp.exp(as_law(law).log_time_at(jnp.clip(log_odds, -log_ceiling(), log_ceiling())))


def _log_odds_of_arrivals(key: Array, count: int, rate: float = 1.0) -> Array:
    """Where the cumulative hazard reaches the first arrivals of a Poisson process."""
    hazards = jnp.cumsum(jnp.maximum(jax.random.exponential(key, (count,)), tiny())) / rate
    return hazards + log1mexp(hazards)


@dataclass(frozen=True)
class Records(Scheme):
    """The first `units` record values of a series, of the `kind` "lower" or "upper".

    >>> irjax.schemes.Records(4, "lower").sample(jax.random.key(0), irjax.InverseRayleigh(1.0)).summary()["sampling"]
    'lower records'
    """

    units: int
    kind: str
    _awaits_every_life = _is_smooth = True

    def __post_init__(self) -> None:
        whole_number(self.units, "The number of records", 1)
        if self.kind not in RECORD_KINDS:
            raise unknown("kind of record", self.kind, RECORD_KINDS)

    @property
    def _sampling(self) -> Sampling:
        return RECORD_KINDS[self.kind]

    @property
    def _has_late_entry(self) -> bool:
        return self.kind == "upper"

    @property
    def _kinds(self) -> tuple[str, ...]:
        return CENSORED if self.kind == "upper" else LOWER_RECORD_TRAITS

    @property
    def _rows(self) -> int:
        return self.units + 1

    def _marked(self, model: Any) -> Any:
        return model if self.kind == "upper" else model.under_truncation(self._sampling)

    def _numbers(self) -> dict[str, list[float]]:
        return {f"{self.kind}-records": [float(self.units)]}

    def sample(self, key: Array, law: Any) -> Lifetimes:
        log_odds = _log_odds_of_arrivals(key, self.units)
        return as_records(_times_at(law, log_odds if self.kind == "upper" else -log_odds), self.kind)


@dataclass(frozen=True)
class RankedSet(Scheme):
    """In each of so many `cycles`, the i-th least of the i-th of `set_size` sets is measured, with perfect ranking.

    >>> irjax.schemes.RankedSet(set_size=3, cycles=4).units
    12
    """

    set_size: int
    cycles: int
    _kinds, _sampling = ("exact", "right", "left"), Sampling.RANKED_SETS
    _awaits_every_life = _is_smooth = True

    def __post_init__(self) -> None:
        whole_number(self.set_size, "The size of a ranked set", 1)
        whole_number(self.cycles, "The number of cycles", 1)

    @property
    def units(self) -> int:  # type: ignore[override]
        """The number that are measured."""
        return self.set_size * self.cycles

    @property
    def _rows(self) -> int:
        return 3 * self.units

    def sample(self, key: Array, law: Any) -> Lifetimes:
        ranks = np.tile(np.arange(self.set_size), self.cycles)
        sets = jnp.sort(jax.random.logistic(key, (self.units, self.set_size)), axis=1)
        return as_ranked_sets(_times_at(law, sets[np.arange(self.units), ranks]), ranks + 1.0, self.set_size)


@dataclass(frozen=True)
class DoublyCensored(Scheme):
    """Of `units` lives, the `left` shortest and the `right` longest are counted but not measured.

    >>> plan = irjax.schemes.DoublyCensored(10, left=2, right=3)
    >>> plan.sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()
    {'units': 10, 'failures': 5, 'right': 3, 'left': 2, 'interval': 0}
    """

    units: int
    left: int
    right: int = 0
    _awaits_every_life = _is_smooth = True

    def __post_init__(self) -> None:
        unseen = whole_number(self.left, "The number left-censored", 0)
        unseen += whole_number(self.right, "The number right-censored", 0)
        if unseen >= whole_number(self.units, "The number of units", 1):
            raise InputError(f"With {unseen} of {self.units} units censored, none would be measured.")

    @property
    def _kinds(self) -> tuple[str, ...]:
        return ("exact", "right", "left") if self.right else ("exact", "left")

    @property
    def _rows(self) -> int:
        return self.units - self.left - self.right + 2

    def sample(self, key: Array, law: Any) -> Lifetimes:
        times = _times_at(law, jnp.sort(jax.random.logistic(key, (self.units,)))[self.left : self.units - self.right])
        lower = jnp.concatenate([times, jnp.zeros(1), times[-1:]])
        upper = jnp.concatenate([times, times[:1], jnp.full(1, jnp.inf)])
        return Lifetimes(lower, upper, jnp.append(jnp.ones_like(times), np.array([self.left, self.right])), self._kinds)


@dataclass(frozen=True, init=False)
class Inspections(Scheme):
    """The units are inspected at these rising `times`, and the test stops at the last.

    >>> plan = irjax.schemes.Inspections(10, times=[1e-3, 1e3])
    >>> plan.sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()["interval"]
    10
    """

    units: int
    times: tuple[float, ...]
    _kinds = ("right", "left", "interval")

    def __init__(self, units: int, times: Sequence[float]) -> None:
        given = np.asarray(times, dtype=float).ravel()
        if not len(given) or not np.all(np.diff(given, prepend=0.0) > 0) or given[-1] == np.inf:
            raise InputError("The times of the inspections must be positive, finite and rising.")
        vars(self).update(units=whole_number(units, "The number of units", 1), times=tuple(given.tolist()))

    @property
    def _rows(self) -> int:
        return len(self.times) + 1

    def sample(self, key: Array, law: Any) -> Lifetimes:
        times = jnp.array(self.times)
        found_at = jnp.searchsorted(as_law(law).log_odds(times), jax.random.logistic(key, (self.units,)))
        count = jnp.bincount(found_at, length=self._rows).astype(float)
        return Lifetimes(jnp.append(0.0, times), jnp.append(times, jnp.inf), count, self._kinds)


@dataclass(frozen=True)
class Repairable(Scheme):
    """The units are watched from new until `end`, and each is repaired to its state just before it failed.

    A sample needs a fixed number of rows, so the test also stops at failure number `failures` among all the units.
    By default that is ten for each unit, and at least 100.

    >>> plan = irjax.schemes.Repairable(3, end=1e6, failures=7)
    >>> plan.sample(jax.random.key(0), irjax.Rayleigh(1.0)).summary()["failures"]
    7
    """

    units: int
    end: float
    failures: int | None = None
    _sampling, _has_late_entry = Sampling.REPAIRS, True

    def __post_init__(self) -> None:
        whole_number(self.units, "The number of units", 1)
        positive_time(self.end, "The end of a test")
        whole_number(self._rows - 1, "The number of failures", 1)

    @property
    def _rows(self) -> int:
        return 1 + (max(_FAILURES_OF_A_UNIT * self.units, _FEWEST_PLACES) if self.failures is None else self.failures)

    def _numbers(self) -> dict[str, list[float]]:
        return {"repairable": [float(self.units), float(self.end), float(self._rows)]}

    def sample(self, key: Array, law: Any) -> Lifetimes:
        """All the units together fail as one Poisson process, at so many times the rate of one."""
        log_odds = _log_odds_of_arrivals(key, self._rows - 1, self.units)
        last = as_law(law).log_odds(jnp.asarray(self.end))
        is_seen = log_odds <= last
        ages = jnp.where(is_seen, jnp.exp(as_law(law).log_time_at(jnp.minimum(log_odds, last))), self.end)
        ages = jnp.minimum(ages, self.end)
        # A last row stands for every unit's watch, which ends at `end` or at the last failure that there is room for.
        lower, upper = jnp.append(ages, ages[-1]), jnp.append(ages, jnp.inf)
        count, entry = jnp.append(is_seen.astype(float), self.units), jnp.append(ages, 0.0)
        return Lifetimes(lower, upper, count, CENSORED, entry, _sampling=Sampling.REPAIRS)
