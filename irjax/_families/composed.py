"""What the laws that are fitted as a whole, but built from other laws, have in common."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from jax import Array

from irjax._errors import InputError
from irjax._laws.law import Law
from irjax._laws.parts import part
from irjax._laws.wrapping import InheritedCoordinates, InheritedPriors, InheritedSearch
from irjax._numerics.bounds import Range
from irjax._numerics.pytrees import pytree

T = TypeVar("T")


@pytree
class FromParts(Law):
    """It has the parameters of its `parts`, numbered if there are several, and then any of its own."""

    parts: tuple[Law, ...] = ()  # with no parameter set

    keyword: ClassVar[str]  # as it is typed
    takes: ClassVar[int] = 1  # laws

    @classmethod
    def of(cls, *parts: Law) -> Self:
        return cls(parts=parts)

    @property
    def own_parameters(self) -> dict[str, Range]:
        raise NotImplementedError

    def numbered(self, name: str, index: int) -> str:
        return f"{name}{index + 1}" if len(self.parts) > 1 else name

    def for_part(self, index: int, by_name: Mapping[str, T]) -> dict[str, T]:
        """Its entries, under the names that it knows."""
        names = {name: self.numbered(name, index) for name in self.parts[index].parameters}
        return {name: by_name[numbered] for name, numbered in names.items() if numbered in by_name}

    def component(self, index: int = 0) -> Law:
        return replace(
            self.parts[index], values=self.for_part(index, self.values), logs=self.for_part(index, self.logs)
        )

    def gathered(self, entries: Callable[[Law], Mapping[str, T]]) -> dict[str, T]:
        """Those of all the parts, under the names that the whole knows."""
        of_parts = (entries(self.component(index)) for index in range(len(self.parts)))
        return {self.numbered(name, index): x for index, own in enumerate(of_parts) for name, x in own.items()}

    @property
    def name(self) -> str:
        return f"{self.keyword}:{','.join(component.name for component in self.parts)}"

    @property
    def parameters(self) -> Mapping[str, Range]:
        return self.gathered(lambda component: component.parameters) | self.own_parameters

    @property
    def general(self) -> Law:
        """A part that is a special case of another law stays one."""
        bare = replace(self, values={}, logs={})
        return bare._with_each(
            lambda component: component.general if component.general.name == component.name else component
        )

    @property
    def constants(self) -> dict[str, float]:  # type: ignore[override]
        return self.gathered(lambda component: component.constants)

    @property
    def default_values(self) -> dict[str, float]:  # type: ignore[override]
        return self.gathered(
            lambda component: {name: component.default_values[name] for name in component.fixed_by_default}
        )

    @property
    def fixed_by_default(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.gathered(lambda component: dict.fromkeys(component.fixed_by_default)))

    def simpler_parts(self) -> tuple[Law, ...]:
        """Each component alone, with its fixed values."""
        return tuple(replace(law, values=self.for_part(index, self.values)) for index, law in enumerate(self.parts))

    def held_within(self, limits: dict[str, tuple[Array, Array]]) -> Self:
        held = (component.held_within(self.for_part(index, limits)) for index, component in enumerate(self.parts))
        return replace(self, parts=tuple(held))

    def check_formulas(self) -> None:
        for index in range(len(self.parts)):
            self.component(index).check_formulas()

    def formula_record(self) -> dict[str, Any] | None:
        """Those of two formulas are joined end to end."""
        records = [record for component in self.parts if (record := component.formula_record())]
        if len(records) < 2:
            return records[0] if records else None
        first, second = records
        ranges = {name: str(limits) for name, limits in self.parameters.items()}
        joined = {key: first[key] + second[key] for key in ("cdf", "trace")}
        return first | joined | {"parameters": ranges, "shallow_traces": []}


@pytree
class Composed(FromParts):
    """A law whose `own` parameter can make it a simpler law, so that a fit says whether the data need it."""

    own: ClassVar[str]
    own_range: ClassVar[Range]

    @classmethod
    def of(cls, *parts: Law) -> Self:
        law = super().of(*parts)
        if len(law.parameters) <= sum(len(component.parameters) for component in parts):
            raise InputError(f"{law.name} would have two parameters called {cls.own}. Leave out {cls.keyword}:.")
        return law

    @property
    def own_parameters(self) -> dict[str, Range]:
        return {self.own: self.own_range}


class ModifiedSearch(InheritedSearch):
    """Its guesses must cover the range of its own parameter, so that no further starts are needed for that."""

    law: "Modified"
    is_irregular = True

    @property
    def simpler(self) -> tuple[Law, ...]:
        return self.law.simpler_parts()


class ModifiedPriors(InheritedPriors):
    @property
    def conjugate(self) -> dict[str, Any]:
        """A prior that was conjugate for the inner law is not so any more."""
        return {}


@pytree
class Modified(Composed):
    """One law, with one more parameter."""

    coordinates = part(InheritedCoordinates)
    search = part(ModifiedSearch)
    priors = part(ModifiedPriors)

    @classmethod
    def of(cls, *parts: Law) -> Self:
        if parts[0].order is not None:
            raise InputError(f"{cls.keyword}: cannot take {parts[0].name}. It takes a law with one population.")
        return super().of(*parts)

    @property
    def inner(self) -> Law:
        return self.component()

    def log_scale(self) -> Array:
        return self.inner.log_scale()
