"""A constant-stress test: a plan of its own at each level of the covariates."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law
from irjax._model.schemes import CENSORED, Scheme
from irjax._model.sequential import Tunable
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import member_of, pytree, static


@dataclass(frozen=True)
class ConstantStress(Scheme):
    levels: tuple[tuple[tuple[str, float], ...], ...]  # for each, its columns and their values
    plans: tuple[Scheme, ...]

    @property
    def units(self) -> int:  # type: ignore[override]
        return sum(plan.units for plan in self.plans)

    @property
    def _kinds(self) -> tuple[str, ...]:
        return ("exact",) if all(plan._kinds == ("exact",) for plan in self.plans) else CENSORED

    @property
    def _rows(self) -> int:
        return sum(plan._rows for plan in self.plans)

    @property
    def _fewest_failures(self) -> int:
        return sum(plan._fewest_failures for plan in self.plans)

    def _numbers(self) -> dict[str, list[float]]:
        return {
            f"{index}.{key}": numbers
            for index, (level, plan) in enumerate(zip(self.levels, self.plans, strict=True))
            for key, numbers in (plan._numbers() | {f"at.{column}": [x] for column, x in level}).items()
        }

    def _draw(self, key: Array, law: Law) -> Lifetimes:
        def at_level(index: int, columns: dict[str, float], plan: Scheme) -> Lifetimes:
            rows = plan.sample(jax.random.fold_in(key, index), law.under(columns))
            covariates = {column: jnp.full(len(rows.lower), value) for column, value in columns.items()}
            return replace(rows, count=rows.weights, kinds=self._kinds, covariates=covariates)

        parts = map(at_level, range(len(self.plans)), map(dict, self.levels), self.plans)
        return jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)


@pytree
class TunableLevels(Scheme):
    """The same for one stress, as numbers. The rows that count come first, and only so many `rows` are kept."""

    column: str = static()
    stresses: Real
    plans: tuple[Tunable, ...]
    rows: int = static()

    def _draw(self, key: Array, law: Law) -> Lifetimes:
        levels: Any = tuple(((self.column, self.stresses[index]),) for index in range(len(self.plans)))
        data = ConstantStress(levels, self.plans)._draw(key, law)
        return member_of(data, jnp.argsort(data.weights == 0, stable=True)[: self.rows])
