"""What the laws that are fitted as a whole, but built from other laws, have in common."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._laws.law import Law, Shear
from irjax._laws.tails import PriorTails
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.traces import Elementwise

T = TypeVar("T")


@pytree
class Composed(Law):
    """It has the parameters of its `parts`, numbered if there are several, and then one of its own."""

    parts: tuple[Law, ...] = ()  # with no parameter set

    keyword: ClassVar[str]  # as it is typed
    own: ClassVar[str]
    own_range: ClassVar[Range]
    is_irregular = True

    @classmethod
    def of(cls, *parts: Law) -> Self:
        law = cls(parts=parts)
        if len(law.parameters) <= sum(len(part.parameters) for part in parts):
            raise InputError(f"{law.name} would have two parameters called {cls.own}. Leave out {cls.keyword}:.")
        return law

    def numbered(self, name: str, index: int) -> str:
        return f"{name}{index + 1}" if len(self.parts) > 1 else name

    def for_part(self, index: int, by_name: Mapping[str, T]) -> dict[str, T]:
        """Its entries, under the names that it knows."""
        names = {name: self.numbered(name, index) for name in self.parts[index].parameters}
        return {name: by_name[numbered] for name, numbered in names.items() if numbered in by_name}

    def part(self, index: int = 0) -> Law:
        return replace(
            self.parts[index], values=self.for_part(index, self.values), logs=self.for_part(index, self.logs)
        )

    def gathered(self, entries: Callable[[Law], Mapping[str, T]]) -> dict[str, T]:
        """Those of all the parts, under the names that the whole knows."""
        of_parts = (entries(self.part(index)) for index in range(len(self.parts)))
        return {self.numbered(name, index): x for index, own in enumerate(of_parts) for name, x in own.items()}

    def _with_each(self, change: Callable[[Law], Law]) -> Self:
        return replace(self, parts=tuple(map(change, self.parts)))

    @property
    def name(self) -> str:
        return f"{self.keyword}:{','.join(part.name for part in self.parts)}"

    @property
    def parameters(self) -> Mapping[str, Range]:
        return self.gathered(lambda part: part.parameters) | {self.own: self.own_range}

    @property
    def general(self) -> Law:
        """A part that is a special case of another law stays one."""
        bare = replace(self, values={}, logs={})
        return bare._with_each(lambda part: part.general if part.general.name == part.name else part)

    @property
    def constants(self) -> dict[str, float]:  # type: ignore[override]
        return self.gathered(lambda part: part.constants)

    @property
    def default_values(self) -> dict[str, float]:  # type: ignore[override]
        return self.gathered(lambda part: {name: part.default_values[name] for name in part.fixed_by_default})

    @property
    def fixed_by_default(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.gathered(lambda part: dict.fromkeys(part.fixed_by_default)))

    @property
    def locations(self) -> tuple[str, ...]:
        return tuple(self.gathered(lambda part: dict.fromkeys(part.locations)))

    @property
    def may_overflow(self) -> bool:  # type: ignore[override]
        return any(part.may_overflow for part in self.parts)

    @property
    def may_never_fail(self) -> bool:
        return any(part.may_never_fail for part in self.parts)

    @property
    def simpler(self) -> tuple[Law, ...]:
        return tuple(replace(part, values=self.for_part(index, self.values)) for index, part in enumerate(self.parts))

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        return self.gathered(lambda part: part.wide_ranges())

    def as_it_stands(self) -> Self:
        return self._with_each(lambda part: part.as_it_stands())

    def guarded(self, guard: Callable[[Elementwise], Elementwise]) -> Self:
        return self._with_each(lambda part: part.guarded(guard))

    def held_within(self, limits: dict[str, tuple[Array, Array]]) -> Self:
        held = (part.held_within(self.for_part(index, limits)) for index, part in enumerate(self.parts))
        return replace(self, parts=tuple(held))

    def formula_record(self) -> dict[str, Any] | None:
        """Those of two formulas are joined end to end."""
        records = [record for part in self.parts if (record := part.formula_record())]
        if len(records) < 2:
            return records[0] if records else None
        first, second = records
        ranges = {name: str(limits) for name, limits in self.parameters.items()}
        joined = {key: first[key] + second[key] for key in ("cdf", "trace")}
        return first | joined | {"parameters": ranges, "shallow_traces": []}


@pytree
class Modified(Composed):
    """One law, with one more parameter."""

    @property
    def own_priors(self) -> tuple[Any, ...]:  # type: ignore[override]
        return self.parts[0].own_priors

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """Its guesses already cover the range of its own parameter."""
        return self.part().multimodal_parameters(data)

    @property
    def default_priors(self) -> dict[str, Any]:
        return self.parts[0].default_priors

    def log_scale(self) -> Array:
        return self.part().log_scale()

    def shear_about(self, name: str, log_time: Real) -> Shear:
        return self.part().shear_about(name, log_time)

    def has_tail_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        return self.part().has_tail_rule(priors)
