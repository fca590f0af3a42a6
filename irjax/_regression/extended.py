"""A law, with or without covariates, to which a further way for units to differ is added."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law, Naming
from irjax._laws.parts import Order
from irjax._laws.wrapping import InheritedOrder, inherits, passes_on
from irjax._numerics.bounds import Range
from irjax._numerics.pytrees import pytree
from irjax._regression.accelerated import Accelerated
from irjax._regression.relations import Covariate


@inherits(lambda own: own.inner, Naming)
@passes_on(lambda own: own.inner, "in_use", "effects", "aliases", "breaks", "location", "threshold")
@pytree
class Extended(Law):
    """A subclass gives the `added` parameters, its formulas, and the law of a row `under` its columns."""

    base: Law = None  # type: ignore[assignment]  # with no parameter set; the base class's fields have defaults

    @property
    def added(self) -> Mapping[str, Range]:
        raise NotImplementedError

    @property
    def parameters(self) -> Mapping[str, Range]:
        return {**self.base.parameters, **self.added}

    @property
    def inner(self) -> Law:
        """The base, at its own parameters."""
        own = self.base.parameters
        values, logs = ({name: x for name, x in known.items() if name in own} for known in (self.values, self.logs))
        return replace(self.base, values=values, logs=logs)

    @property
    def order(self) -> Order | None:
        return self.inner.order and InheritedOrder(self)

    def held_within(self, limits: dict[str, tuple[Array, Array]]) -> Self:
        return super().held_within({name: ends for name, ends in limits.items() if name not in self.added})

    def seen_with(self, data: Lifetimes) -> Self:
        return replace(self, base=replace(self.inner.seen_with(data), values={}, logs={}))


def regression_in(law: Law) -> Accelerated | None:
    """The part of a law that has the user's covariates, if it has any."""
    while isinstance(law, Extended):
        law = law.inner
    return law if isinstance(law, Accelerated) else None


def with_covariate(law: Law, covariate: Covariate) -> Law:
    """The same law with one more covariate, whose effect is free."""
    if isinstance(law, Extended):
        return replace(law, base=with_covariate(law.base, covariate))
    own = regression_in(law)
    return Accelerated.of(law, (*(own.covariates if own else ()), covariate), own.step_starts if own else (0.0,))
