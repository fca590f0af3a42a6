"""A lifetime law: its formulas at some parameters, and the parts that a fit may ask for."""

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.lifetimes import Lifetimes
from irjax._laws.formulas import Formulas
from irjax._laws.parts import CoordinateSystem, DefaultPriors, Order, SearchHints, Sufficiency, TailTheory, part
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import epsilon, log_ceiling, masked_log, overflowing_exp
from irjax._numerics.traces import Elementwise


class Naming:
    """How users and their files know a law."""

    constants: ClassVar[dict[str, float]] = {}  # values that make this law a special case of another
    default_values: ClassVar[dict[str, float]] = {}  # for arguments left out of the public class
    fixed_by_default: ClassVar[tuple[str, ...]] = ()  # held at their default values when the model is named

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def general(self) -> "Law":
        """The law that has a public class, of which this one may be a special case."""
        return replace(self, values={}, logs={})  # type: ignore[return-value, type-var]

    @property
    def class_name(self) -> str:
        return "".join(filter(str.isalnum, self.general.family_name.title()))


@pytree
class Law(Naming, Formulas):
    """A lifetime law at given values of its parameters, which may be arrays that broadcast.

    A parameter left out of `values` is free. One that is in `logs` too may be too large to hold as a number.
    """

    values: dict[str, Real] = field(default_factory=dict)
    logs: dict[str, Array] = field(default_factory=dict)

    coordinates = part(CoordinateSystem)
    search = part(SearchHints)
    priors = part(DefaultPriors)
    existence = part(TailTheory)
    sufficiency = part(Sufficiency)

    @property
    def order(self) -> Order | None:
        """Any constraint that a fit must keep among the parameters."""
        return None

    @property
    def parameters(self) -> Mapping[str, Range]:
        """Each parameter's range. One in the unit of time comes first."""
        raise NotImplementedError

    @property
    def family_name(self) -> str:
        """It seeds the samples of a study, so it must never change."""
        return self.general.name

    def named_for(self, fixed: Mapping[str, Real]) -> "Law":
        """The model that the public class stands for when these parameters are fixed."""
        return self

    def as_family(self) -> Any:
        """The law as users hold it."""
        from irjax._laws.family import family_class  # it needs NumPyro, which is slow to import

        return family_class(self).tree_unflatten(None, (self,))

    # The parameters

    def at(self, values: Mapping[str, Real], logs: Mapping[str, Array] | None = None) -> Self:
        """This law with further parameters set, of which some may come as logs."""
        exponentials = {name: overflowing_exp(log) for name, log in (logs or {}).items()}
        kept = {name: log for name, log in self.logs.items() if name not in values}
        return replace(self, values=self.values | dict(values) | exponentials, logs=kept | dict(logs or {}))

    def at_linked(self, points: Mapping[str, Real]) -> Self:
        """The same, from the logs of positive parameters and the values of others."""
        logs = {name: point for name, point in points.items() if self.parameters[name].is_positive}
        return self.at({name: point for name, point in points.items() if name not in logs}, logs)

    def __getitem__(self, name: str) -> Real:
        return self.values[name] if name in self.values else self.constants[name]

    @property
    def aliases(self) -> dict[str, str]:
        """Further names that a user may type, each with the parameter that it means."""
        return {}

    def own_name(self, typed: Any) -> Any:
        """The parameter that a user means by this name. Anything that is no alias comes back as it is."""
        return self.aliases.get(typed, typed) if isinstance(typed, str) else typed

    def log(self, name: str) -> Array:
        return self.logs[name] if name in self.logs else masked_log(self[name])

    def linked(self, name: str) -> Array:
        """The log of a positive parameter, and the value of any other. The default prior is flat in it."""
        return self.log(name) if self.parameters[name].is_positive else self[name]

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name not in self.values)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.values.values()))

    def farthest_log_odds(self) -> float:
        """How far `log_time_at` is trusted in the upper tail. A textbook CDF rounds to 1 soon after."""
        return -0.8 * np.log(epsilon()).item() if self.may_overflow else log_ceiling() / 3

    @property
    def tail_equivalent(self) -> "Law":
        """A law with the same tail indices, if these parameters may put the limiting tails out of reach."""
        return self

    @property
    def modes(self) -> tuple["Law", ...]:
        """The independent causes of failure, of which the first to strike ends a life."""
        return (self,)

    def sample(self, key: Array, sample_shape: tuple[int, ...]) -> Array:
        log_odds = jax.random.logistic(key, sample_shape + self.batch_shape)
        return jnp.exp(self.log_time_at(jnp.clip(log_odds, -log_ceiling(), log_ceiling())))

    @property
    def origin(self) -> Real:
        """The time before which nothing fails."""
        return 0.0 if self.threshold is None else self[self.threshold]

    # A derived law holds other laws in its fields. What follows reaches them without its help.

    @property
    def wrapped(self) -> tuple["Law", ...]:
        return tuple(
            law for held in self._wrapping_fields().values() for law in (held if type(held) is tuple else [held])
        )

    def _wrapping_fields(self) -> dict[str, Any]:
        def holds_laws(value: Any) -> bool:
            return isinstance(value[0] if type(value) is tuple and value else value, Law)

        return {name: value for name, value in vars(self).items() if holds_laws(value)}

    def _with_each(self, change: Callable[["Law"], "Law"]) -> Self:
        changed: dict[str, Any] = {
            name: tuple(map(change, held)) if type(held) is tuple else change(held)
            for name, held in self._wrapping_fields().items()
        }
        return replace(self, **changed) if changed else self

    @property
    def may_never_fail(self) -> bool:
        """Whether the CDF can stop short of 1. A life beyond its end is infinite."""
        return any(law.may_never_fail for law in self.wrapped)

    @property
    def may_overflow(self) -> bool:
        """Whether its formulas were written with no thought for floating point."""
        return any(law.may_overflow for law in self.wrapped)

    def guarded(self, guard: Callable[[Elementwise], Elementwise]) -> Self:
        """The same law, with this guard around any formula that `may_overflow`."""
        return self._with_each(lambda law: law.guarded(guard))

    def held_within(self, limits: dict[str, tuple[Array, Array]]) -> Self:
        """The same law, where such a formula sees each of these parameters clipped to its limits."""
        return self._with_each(lambda law: law.held_within(limits))

    def as_it_stands(self) -> Self:
        """The law, marked so that no program compiled for an earlier state of its formula is used."""
        return self._with_each(lambda law: law.as_it_stands())

    def check_formulas(self) -> None:
        """Raise if a user's formula lacks the derivatives in its free parameters that a fit needs."""

    def formula_record(self) -> dict[str, Any] | None:
        """For a law whose name does not settle its formula: plain data by which a change to that can be told."""
        return next(filter(None, (law.formula_record() for law in self.wrapped)), None)

    # Covariates

    @property
    def effects(self) -> tuple[str, ...]:
        """The parameters by which covariates stretch time."""
        return ()

    @property
    def in_use(self) -> "Law":
        """The same law with no covariates."""
        return self

    @property
    def breaks(self) -> tuple[Real, ...]:
        """The times at which a stress steps, so that the density of a unit under test jumps."""
        return ()

    def under(self, columns: Columns) -> "Law":
        """The law of units with these values of the covariates, which broadcast against the parameters."""
        return self

    def seen_with(self, data: Lifetimes) -> Self:
        """The law, marked with whatever these data show at once that spares its programs some work."""
        return self

    # Pooled groups

    has_groups: ClassVar[bool] = False  # whether each group of rows has an effect that the likelihood integrates out

    def completed(self, data: Lifetimes) -> Self:
        """The law at a posterior's nodes, with any such effects drawn from their conditional posteriors."""
        return self


def as_law(family: Any) -> Law:
    """The law inside a public `Family`, class or instance, or the law itself."""
    return getattr(family, "_law", family)
