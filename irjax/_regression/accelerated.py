"""Any law, with covariates that stretch its time: S(t | x) = S(t · exp(-Σ effect · (g(x) - g(x in use))))."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.design import DesignMatrix
from irjax._data.lifetimes import KINDS, Lifetimes
from irjax._data.padding import padded
from irjax._existence.regression import RegressionRule, is_held_by_failures
from irjax._existence.tails import PriorTails, TailRule
from irjax._laws.formulas import Formulas
from irjax._laws.law import Law, Naming
from irjax._laws.parts import Order, SearchHints, part
from irjax._laws.wrapping import (
    InheritedCoordinates,
    InheritedOrder,
    InheritedPriors,
    InheritedSearch,
    InheritedTheory,
    inherits,
)
from irjax._numerics.bounds import REAL_NUMBERS, Bounds, Range
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.pytrees import pytree, static
from irjax._priors.priors import Prior
from irjax._regression.clocks import Clock, on_clock
from irjax._regression.relations import Covariate
from irjax._running.stages import is_direct, stage

# Times the effects of least squares, under which some failure may come before a fixed threshold.
_STRENGTHS = (1.0, 1.2, 1.5, 2.0, 3.0, 5.0)


@pytree
class _UpToFirstFailure(Prior):
    """Uniform, at any effects. A flat prior would favour those that lengthen lives, and so the threshold's range."""

    def _log_density_given(self, law: Law, name: str, data: Lifetimes) -> Array:
        return -jnp.log(law.coordinates.bounds(name, data).upper)  # type: ignore[arg-type]

    def _tails(self, law: Law, name: str) -> PriorTails:
        return PriorTails()


class _Coordinates(InheritedCoordinates):
    law: "Accelerated"

    def bounds(self, name: str, data: Lifetimes) -> Bounds:
        """A threshold is an age, so the effects decide which failure came first."""
        law = self.law
        own = law.parameters[name].bounds
        if name != law.threshold or set(law.effects) & set(law.free):
            return own
        shape = np.broadcast_shapes(*(np.shape(law[effect]) for effect in law.effects))
        times = jnp.where(data.weights > 0, data.upper, jnp.inf)
        times, columns = jax.tree.map(lambda x: x.reshape(-1, *[1] * len(shape)), (times, data.covariates or {}))
        return own.within(Bounds(None, jnp.min(law.clock(columns).age(times), axis=0)))

    def requirements(self, data: Lifetimes) -> list[Requirement]:
        """A fixed threshold is an age, which the effects decide, so the base law's own are not among them."""
        columns = data.covariates or {}
        return [
            requirement
            for covariate in self.law.covariates
            for values in (covariate.in_use, *covariate.history, columns.get(covariate.column))
            if values is not None
            for requirement in covariate.requirements(values)
        ]

    def unit_of(self, effect: str, data: Lifetimes) -> Array:
        return 1 / self.law.design(self.law.by_step(data)).spread(effect)

    def log_age_moments(self, data: Lifetimes) -> tuple[Array, Array]:
        """The location in use is far from the data, and moves with each effect. The spread is about least squares."""
        law = self.law
        design = DesignMatrix.of(data, law.offsets(data.covariates or {}))
        log_age = design.typical(design.log_times)
        if law.has_steps:
            log_age += law.clock({}).log_pace(jnp.exp(log_age))
        explained = sum(x * design.offsets[n] for n, x in design.least_squares().items()) if design.offsets else 0.0
        log_age -= sum(law[name] * design.typical(x) for name, x in design.offsets.items())
        return log_age, design.spread_of_failures(design.log_times - explained)


class _Search(InheritedSearch):
    law: "Accelerated"

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        free = [effect for effect in self.law.effects if effect in self.law.free]
        fitted = self.law.design(data).less(self.law.values).least_squares() if free and not self.law.has_steps else {}

        def guesses_at(strength: Real) -> dict[str, Array]:
            law = self.law.at({effect: strength * fitted.get(effect, 0.0) for effect in free})
            own = law.in_use.search.guesses(law.moved_to_use(data))
            count = max(map(len, own.values()), default=1)
            return own | {effect: jnp.full(count, law[effect]) for effect in free}

        if self.law.threshold not in self.law.values:
            return guesses_at(1.0)
        return jax.tree.map(jnp.ravel, jax.vmap(guesses_at)(np.array(_STRENGTHS)))

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """Effects keep a likelihood log-concave, but steps and late entry may not."""
        law = self.law
        own = law.in_use.search.multimodal_parameters(data)
        if self.is_irregular or not (law.has_steps or data.entry is not None):
            return own
        return own or SearchHints(law).multimodal_parameters(data)

    @property
    def simpler(self) -> tuple[Law, ...]:
        effects = {name: self.law[name] for name in self.law.effects if name in self.law.values}
        return tuple(
            self.law.of(law, self.law.covariates, self.law.step_starts).at(effects)
            for law in self.law.in_use.search.simpler
        )


class _Priors(InheritedPriors):
    law: "Accelerated"

    @property
    def defaults(self) -> dict[str, Any]:
        law = self.law
        return law.base.priors.defaults | ({} if law.threshold is None else {law.threshold: _UpToFirstFailure()})


class _Theory(InheritedTheory):
    law: "Accelerated"

    def has_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        law = self.law
        is_regression = law.location in law.free and law.threshold not in law.free
        return is_regression and law.in_use.existence.has_rule(priors) and all(priors.get(e, True) for e in law.effects)

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        law = self.law

        def rule(rows: Lifetimes) -> RegressionRule:
            return RegressionRule(law.in_use, rows, law.design(rows).less(law.values), priors, law.is_held)

        if not law.has_steps or set(data.kinds) <= {"exact", "right"}:
            return rule(law.by_step(data))
        # A failure whose window spans a change of step is put in the later one. Propriety should not rest on that.
        spans = reduce(jnp.logical_or, [(data.lower < start) & (start < data.upper) for start in law.step_starts[1:]])
        without = replace(data, upper=jnp.where(spans, jnp.inf, data.upper))
        return rule(law.by_step(data)).unless_doubted_by(rule(law.by_step(without)))


@inherits(lambda own: own.inner, Naming, Formulas)
@pytree
class Accelerated(Law):
    """Its own formulas, and so all its targets and predictions, are those of the conditions of use."""

    base: Law = None  # type: ignore[assignment]  # with no parameter set; the base class's fields have defaults
    covariates: tuple[Covariate, ...] = ()
    step_starts: tuple[Real, ...] = (0.0,)  # of the steps in the covariates' histories
    is_held: bool = static(default=False)  # whether its data are known to need no search by the rule of existence

    coordinates = part(_Coordinates)
    search = part(_Search)
    priors = part(_Priors)
    existence = part(_Theory)

    @property
    def order(self) -> Order | None:
        return self.inner.order and InheritedOrder(self)

    @classmethod
    def of(cls, law: Law, covariates: tuple[Covariate, ...], step_starts: tuple[Real, ...]) -> Self:
        """They replace any that the law has."""
        base = law.base if isinstance(law, Accelerated) else replace(law, values={}, logs={})
        return cls(law.values, law.logs, base, covariates, step_starts)

    @property
    def in_use(self) -> Law:
        return self.inner

    @property
    def inner(self) -> Law:
        own = {name: value for name, value in self.values.items() if name in self.base.parameters}
        return replace(self.base, values=own, logs=self.logs)

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(effect for covariate in self.covariates for effect in covariate.effects)

    @property
    def aliases(self) -> dict[str, str]:
        return {alias: effect for covariate in self.covariates for alias, effect in covariate.aliases.items()}

    @property
    def parameters(self) -> Mapping[str, Range]:
        return dict(self.base.parameters) | dict.fromkeys(self.effects, REAL_NUMBERS)

    @property
    def has_steps(self) -> bool:
        return len(self.step_starts) > 1

    @property
    def breaks(self) -> tuple[Real, ...]:
        return self.step_starts[1:]

    # Other conditions. A covariate that they leave out follows its history, or else is as in use.

    def offsets(self, columns: Columns) -> dict[str, Real]:
        return {name: offset for covariate in self.covariates for name, offset in covariate.offsets(columns).items()}

    def log_stretch(self, columns: Columns) -> Real:
        """The log of a life under these constant conditions, over that in use."""
        return sum(self[effect] * offset for effect, offset in self.offsets(columns).items())

    def in_step(self, step: int) -> dict[str, Real]:
        return {covariate.column: covariate.history[step] for covariate in self.covariates if covariate.history}

    def clock(self, columns: Columns) -> Clock:
        steps = [self.in_step(step) | dict(columns) for step in range(len(self.step_starts))]
        return Clock(self.step_starts, tuple(map(self.log_stretch, steps)))

    def under(self, columns: Columns) -> Law:
        return on_clock(self.in_use, self.clock(columns))

    def moved_to_use(self, data: Lifetimes) -> Lifetimes:
        """The same units with their ages for their times, as if they had all run in use."""
        age = self.clock(data.covariates or {}).age
        entry, until = (None if column is None else age(column) for column in (data.entry, data.recorded_until))
        return Lifetimes(age(data.lower), age(data.upper), data.count, data.kinds, entry, None, until)

    def by_step(self, data: Lifetimes) -> Lifetimes:
        """A row for each step that a row began, with times from its start. A unit survived all but its last."""
        if not self.has_steps:
            return data
        starts = jnp.array(self.step_starts)[:, None]
        lengths = jnp.diff(starts, axis=0, append=jnp.inf)
        last_seen = jnp.where(data.upper < jnp.inf, data.upper, data.lower) - starts
        lower, entry = (None if t is None else jnp.clip(t - starts, 0.0, lengths) for t in (data.lower, data.entry))
        upper = jnp.where((last_seen > 0) & (last_seen <= lengths), data.upper - starts, jnp.inf)
        columns = dict(data.covariates or {})
        columns |= {c.column: jnp.array(c.history)[:, None] for c in self.covariates if c.history}
        rows = Lifetimes(lower, upper, jnp.where(last_seen > 0, data.weights, 0.0), KINDS, entry, columns)
        return jax.tree.map(lambda table: jnp.broadcast_to(table, upper.shape).ravel(), rows)

    def design(self, data: Lifetimes) -> DesignMatrix:
        """Of the covariates that have a column."""
        return jax.lax.stop_gradient(DesignMatrix.of(data, self.offsets(data.covariates or {})))

    def seen_with(self, data: Lifetimes) -> Self:
        """A sweep changes no row that counts, so a mark that was made before tracing stands."""
        if not is_direct(self, data):
            return self
        return replace(self, is_held=bool(replace(self, is_held=False)._is_held_by(padded(data))))

    @stage
    def _is_held_by(self, data: Lifetimes) -> Array:
        rows = self.by_step(data)
        return is_held_by_failures(rows, self.design(rows).less(self.values))
