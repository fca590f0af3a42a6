"""Laws made from other laws: the rest of a life, and the first of several failure modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._laws.formulas import narrow_share
from irjax._laws.law import Law
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.roots import find_root
from irjax._numerics.special import (
    capped_exp,
    epsilon,
    log1mexp,
    log1mexp_exp,
    log_ceiling,
    log_odds_of_hazard,
    log_softplus,
    tiny,
)


class _FromHazard(Law):
    """A law that gives the logs of its hazard and of its cumulative hazard."""

    def log_cdf(self, time: Array) -> Array:
        return log1mexp_exp(self.log_cumulative_hazard(time))

    def log_survival(self, time: Array) -> Array:
        return -capped_exp(self.log_cumulative_hazard(time))

    def log_density(self, time: Array) -> Array:
        return self.log_hazard(time) + self.log_survival(time)


def _extreme_log() -> float:
    """Stands for an infinite log, so that the difference of two stays a number."""
    return 10 * log_ceiling()


def _tamed(log: Array) -> Array:
    return jnp.clip(log, -_extreme_log(), _extreme_log())


@pytree
class Remaining(_FromHazard):
    """The further life of a unit that has survived to `age`: S(age + t) / S(age). It keeps the law's parameters."""

    whole: Law = None  # type: ignore[assignment]  # the base class's fields have defaults
    age: Real = 0.0

    @classmethod
    def of(cls, law: Law, age: Real) -> Self:
        return cls(law.values, law.logs, law, jnp.maximum(age, tiny() ** 0.5))

    @property
    def name(self) -> str:
        return self.whole.name

    @property
    def parameters(self) -> Mapping[str, Range]:
        return self.whole.parameters

    @property
    def general(self) -> Law:
        return self.whole.general

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.whole.batch_shape, np.shape(self.age))

    @property
    def modes(self) -> tuple[Law, ...]:
        return tuple(Remaining.of(mode, self.age) for mode in self.whole.modes)

    @property
    def subpopulations(self) -> tuple[tuple[Real, Law], ...]:
        if len(self.whole.subpopulations) == 1:
            return super().subpopulations
        shares, laws = zip(*self.whole.subpopulations, strict=True)
        surviving = [share + _tamed(law.log_survival(self.age)) for share, law in zip(shares, laws, strict=True)]
        total = reduce(jnp.logaddexp, surviving)
        return tuple((share - total, Remaining.of(law, self.age)) for share, law in zip(surviving, laws, strict=True))

    def __getitem__(self, name: str) -> Real:
        return self.whole[name]

    @property
    def _log_spent(self) -> Array:
        return _tamed(self.whole.log_cumulative_hazard(self.age))

    def log_hazard(self, time: Array) -> Array:
        return self.whole.log_hazard(self.age + time)

    def log_cumulative_hazard(self, time: Array) -> Array:
        brief, later = time < narrow_share() * self.age, _tamed(self.whole.log_cumulative_hazard(self.age + time))
        gap = jnp.where(brief | (later == _extreme_log()), 1.0, jnp.maximum(later - self._log_spent, 0.0))
        return jnp.where(brief, jnp.log(time) + self.log_hazard(time / 2), later + log1mexp(gap))

    def log_time_at(self, log_odds: Array) -> Array:
        log_wanted, log_age = log_softplus(log_odds), jnp.log(self.age)
        at_first_rate, log_brief = log_wanted - self.whole.log_hazard(self.age), log_age + np.log(narrow_share()).item()
        at_midpoint = log_wanted - self.log_hazard(jnp.exp(jnp.minimum(at_first_rate, log_brief)) / 2)
        brief = at_first_rate < log_brief
        log_end = self.whole.log_time_at(log_odds_of_hazard(jnp.logaddexp(self._log_spent, log_wanted)))
        gap = jnp.where(brief, 1.0, jnp.maximum(log_end - log_age, epsilon()))
        return jnp.where(brief, at_midpoint, log_end + log1mexp(gap))


def after(law: Law, age: Real | None) -> Law:
    return law if age is None else Remaining.of(law, age)


@pytree
class Series(_FromHazard):
    """The first of several independent failure modes, so that hazards add. A mode that is not `present` is left out."""

    parts: tuple[Law, ...] = ()
    present: tuple[Real, ...] = ()
    name = "system"

    @classmethod
    def of(cls, modes: Sequence[Law], without: Real = -1) -> Self:
        return cls(parts=tuple(modes), present=tuple(index != without for index in range(len(modes))))

    @property
    def parameters(self) -> Mapping[str, Range]:
        return {}

    @property
    def general(self) -> Law:
        return Series()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(part.batch_shape for part in self.parts))

    @property
    def modes(self) -> tuple[Law, ...]:
        return self.parts

    @property
    def may_never_fail(self) -> bool:
        return all(part.may_never_fail for part in self.parts)

    def under(self, columns: Columns) -> Law:
        return replace(self, parts=tuple(part.under(columns) for part in self.parts))

    def _log_total(self, logs: list[Array]) -> Array:
        terms = [jnp.where(live, _tamed(log), -_extreme_log()) for live, log in zip(self.present, logs, strict=True)]
        return reduce(jnp.logaddexp, terms)

    def log_hazard(self, time: Array) -> Array:
        return self._log_total([part.log_hazard(time) for part in self.parts])

    def log_cumulative_hazard(self, time: Array) -> Array:
        return self._log_total([part.log_cumulative_hazard(time) for part in self.parts])

    def log_time_of_first_mode(self, log_odds: Array) -> Array:
        """When the first mode reaches these odds on its own. The system reaches them no later."""
        times = (part.log_time_at(log_odds) for part in self.parts)
        firsts = [jnp.where(live, time, jnp.inf) for live, time in zip(self.present, times, strict=True)]
        return jnp.clip(reduce(jnp.minimum, firsts), -log_ceiling(), log_ceiling())

    def log_time_at(self, log_odds: Array) -> Array:
        wanted, latest = log_softplus(log_odds), jax.lax.stop_gradient(self.log_time_of_first_mode(log_odds))
        root = find_root(
            lambda log_time: self.log_cumulative_hazard(jnp.exp(log_time)) - wanted, latest, -log_ceiling(), latest + 1
        )
        return jnp.where(root < log_ceiling(), root, jnp.inf) if self.may_never_fail else root
