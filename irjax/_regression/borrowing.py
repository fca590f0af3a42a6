"""Any law, for data that include an earlier design's. That design shares some parameters, and not the rest."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.joining import EARLIER
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._existence.tails import PriorTails, TailRule
from irjax._laws.formulas import Formulas
from irjax._laws.law import Law
from irjax._laws.parts import CoordinateSystem, Decorrelation, part
from irjax._laws.wrapping import InheritedPriors, InheritedSearch, InheritedTheory, inherits
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.checks import Real, is_concrete
from irjax._numerics.pytrees import pytree, static
from irjax._regression.extended import Extended, with_covariate
from irjax._regression.relations import Covariate

_PREFIX = "earlier."


def _rows_of(data: Lifetimes, is_earlier: bool) -> Lifetimes:
    """With a count of 0 in the other design's rows."""
    return replace(data, count=data.weights * ((data.covariates or {}).get(EARLIER, 0.0) == is_earlier))


@inherits(lambda own: own.law.inner.coordinates, CoordinateSystem)
class _Coordinates(CoordinateSystem):
    law: "Borrowing"

    @property
    def locations(self) -> tuple[str, ...]:
        own = self.law.inner.coordinates.locations
        return (*own, *(_PREFIX + name for name in own if _PREFIX + name in self.law.added))

    def bounds(self, name: str, data: Lifetimes) -> Bounds:
        added = self.law.added
        return added[name].bounds if name in added else self.law.inner.coordinates.bounds(name, data)

    def decorrelation(self, name: str, data: Lifetimes, prior_rate: Real | None) -> Decorrelation:
        """A location that is not shared follows its own design's rows."""
        law = self.law
        if name in law.added:
            return law.of_earlier.coordinates.decorrelation(name.removeprefix(_PREFIX), _rows_of(data, True), None)
        return law.inner.coordinates.decorrelation(name, _rows_of(data, False) if name in law.own else data, prior_rate)


class _Search(InheritedSearch):
    law: "Borrowing"
    simpler = ()

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        """Both designs start from the guesses for all the rows together."""
        law = self.law
        wanted = {name.removeprefix(_PREFIX) for name in law.free}
        fixed = {name: x for name, x in law.inner.values.items() if name not in wanted}
        alike = law.base.at(fixed).search.guesses(data)
        return {name: alike[name.removeprefix(_PREFIX)] for name in law.free}

    @property
    def has_shape(self) -> bool:
        return self.law.inner.search.has_shape


class _Priors(InheritedPriors):
    law: "Borrowing"

    def _for_both(self, by_name: dict[str, Any]) -> dict[str, Any]:
        return by_name | {_PREFIX + name: by_name[name] for name in self.law.own if name in by_name}

    @property
    def defaults(self) -> dict[str, Any]:
        return self._for_both(self.law.inner.priors.defaults)

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        return self._for_both(self.law.inner.priors.wide_ranges())


class _Theory(InheritedTheory):
    """If the designs differ only in their scale of life, that difference is the effect of one more covariate."""

    law: "Borrowing"

    def _as_regression(self, priors: Mapping[str, PriorTails | None]) -> tuple[Law, dict[str, PriorTails | None]]:
        design = Covariate(EARLIER, "linear", 0.0)
        return with_covariate(self.law.inner, design), {**priors, design.effects[0]: priors[_PREFIX + self.law.own[0]]}

    def has_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        law = self.law
        if law.own != (law.location,) or getattr(law.in_use, "location_is_intercept", True):
            return False
        tails = priors.get(_PREFIX + law.own[0])
        if not (is_concrete(tails) and tails == PriorTails()):  # the default prior, which is flat
            return False
        regression, its_priors = self._as_regression(priors)
        return regression.existence.has_rule(its_priors)

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        regression, its_priors = self._as_regression(priors)
        return regression.existence.rule(data, its_priors, bounds)


@inherits(lambda own: own.inner, Formulas)
@pytree
class Borrowing(Extended):
    """Its formulas are the new design's. The earlier design's own parameters are named as in "earlier.scale"."""

    own: tuple[str, ...] = static(default=())  # the parameters that are not shared

    coordinates = part(_Coordinates)
    search = part(_Search)
    priors = part(_Priors)
    existence = part(_Theory)

    @classmethod
    def of(cls, law: Law, shared: Collection[str]) -> Self:
        own = tuple(name for name in law.parameters if name not in shared)
        from_data = {name for name, prior in law.priors.defaults.items() if prior._is_from_data}
        if lacking := [name for name in own if name == law.threshold or name in from_data]:
            raise InputError(
                f"Under {law.name} the earlier data cannot have their own {' or '.join(lacking)}, whose default prior "
                f"is taken from the data. Borrow {'it' if len(lacking) == 1 else 'those'} too."
            )
        return cls(law.values, law.logs, replace(law, values={}, logs={}), own)

    @property
    def added(self) -> Mapping[str, Range]:
        return {_PREFIX + name: self.base.parameters[name] for name in self.own}

    @property
    def parameters(self) -> Mapping[str, Range]:
        """Each of the earlier design's follows its counterpart, so that those in the unit of time still come first."""
        every = super().parameters
        return {name: every[name] for own in self.base.parameters for name in (own, _PREFIX + own) if name in every}

    @property
    def of_earlier(self) -> Law:
        known = {name: self.linked(_PREFIX + name) for name in self.own if _PREFIX + name in self.values}
        return self.inner.at_linked(known)

    def under(self, columns: Columns) -> Law:
        if EARLIER not in columns:
            return self.inner.under(columns)
        is_earlier = columns[EARLIER] > 0
        own = {name: jnp.where(is_earlier, self.linked(_PREFIX + name), self.linked(name)) for name in self.own}
        return self.inner.at_linked(own).under(columns)
