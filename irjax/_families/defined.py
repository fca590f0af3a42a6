"""A whole law from one function."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.ties import Ties
from irjax._families.law_checks import check_derivatives, check_law, stops_short, threshold_in, trial
from irjax._families.time_powers import Power, time_powers
from irjax._laws.law import Law, as_law
from irjax._laws.parts import SearchHints, part
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import member_of, pytree, static
from irjax._numerics.roots import find_root
from irjax._numerics.rounding import trusted_error, unguarded, void_where_rounded, with_finite_gradients
from irjax._numerics.special import LOG_2, log1mexp, log_ceiling, log_softplus, masked_log
from irjax._numerics.traces import Elementwise
from irjax._running.closures import hoisted
from irjax._running.formulas import fingerprint, shallow_fingerprints

LogTail = Callable[[Array], Array]
_TRAITS: dict[tuple["Definition", str], tuple[str | None, bool]] = {}  # kept, so that a warning comes once
_STARTS_WITH_THRESHOLD = 12
_SHAPE_STEPS = (0.0, -1.0, 1.0, 2.0, 3.0, -2.5)  # from a typical value, in logs, among which a guess is chosen
_ROUGH = 1e-3  # the accuracy of a guess
_FOR_EVER = 1e30  # the last time at which the formula was tried
_LEAST_POWER = 0.1  # of time, in a parameter that sets the scale of life
_RECORDED_TIMES = slice(50, 200, 6)  # of the trial's, from about 1e-4 to 1e5


@dataclass(frozen=True, eq=False)
class Definition:
    """What the user gave. Two are the same only if they are one object: a name never stands for a function."""

    name: str
    parameters: dict[str, Range]
    function: Callable[..., Array]
    is_cumulative_hazard: bool
    module: str  # in which it was made
    log_density: Callable[..., Array] | None = None  # if it was given, and the `function` is its integral

    def __reduce__(self) -> tuple[Any, ...]:
        """A lambda cannot be pickled, but a family can be found again under its name in its module."""
        for variable, value in vars(sys.modules.get(self.module, object)).items():
            if isinstance(value, type) and getattr(as_law(value), "definition", None) is self:
                return _definition_in, (self.module, variable)
        return Definition, tuple(vars(self).values())


def _definition_in(module: str, variable: str) -> Definition:
    return as_law(getattr(import_module(module), variable)).definition  # type: ignore[attr-defined]


def _log_complement(log_tail: Array) -> Array:
    """The other tail. It has every digit where it is the smaller, at half the cost of `log1mexp`."""
    return masked_log(-jnp.expm1(log_tail))


class _Search(SearchHints):
    law: "Defined"

    @property
    def is_irregular(self) -> bool:
        return self.law.threshold is not None

    @property
    def start_count(self) -> int:
        return _STARTS_WITH_THRESHOLD if self.is_irregular else super().start_count

    def has_spike(self, ties: Ties) -> bool:
        return ties.at_first and self.law.threshold in self.law.free

    @property
    def _powers(self) -> dict[str, Power]:
        return time_powers(self.law.definition, self.law.digest)

    @property
    def life_parameter(self) -> tuple[str, bool]:
        timed = [name for name, power in self._powers.items() if abs(power.typical) > _LEAST_POWER]
        name = next(iter(timed or self.law.parameters))
        return name, self._powers[name].is_constant

    def typical_value(self, name: str, log_time: Real, log_spread: Real) -> Real:
        power = self._powers[name]
        return power.typical * log_time if power.is_constant else 0.0

    def near(self, log_time: Array, log_spread: Array) -> dict[str, Array]:
        """Each of a few shapes is given this median, and the one that best explains two typical lives is taken."""
        life, steps = self.life_parameter[0], jnp.array(_SHAPE_STEPS)
        guesses = {
            name: self.typical_value(name, log_time, log_spread) + steps for name in self.law.free if name != life
        }
        for name, limits in self.law.parameters.items():
            if name in guesses and not limits.is_positive:
                guesses[name] = limits.bounds.constrain(guesses[name])
        law, power = self.law.guarded(unguarded).at_linked(guesses), self._powers[life].typical
        if life in self.law.free:
            start, sign = jnp.full_like(steps, power * log_time), -np.sign(power).item()

            def excess(linked: Array) -> Array:
                odds = law.at_linked({life: linked}).log_odds(jnp.exp(log_time))
                return sign * jnp.arcsinh(odds)

            guesses[life] = find_root(excess, start, tolerance=_ROUGH)
        lives = jnp.exp(log_time + log_spread * np.array([[-1.0], [1.0]]))
        log_densities = jnp.sum(law.at_linked(guesses).log_density(lives), axis=0)
        return member_of(guesses, jnp.argmax(jnp.where(log_densities < jnp.inf, log_densities, -jnp.inf)))


@pytree
class Defined(Law):
    """A law known through the log of one tail, from which the rest follows by autodiff and root finding."""

    definition: Definition = static(kw_only=True)
    guard: Callable[[Elementwise], Elementwise] = static(default_factory=lambda: with_finite_gradients)
    digest: str = static(default="")
    limits: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    threshold: str | None = static(default=None)  # type: ignore[misc]  # these two are found by trying the formula
    may_never_fail: bool = static(default=False)
    # Traced numbers that the formula reads from outside, and the formula with them after its time and parameters.
    closed_over: tuple[Array, ...] = ()
    hoisted_formula: Callable[..., Array] | None = static(default=None)
    may_overflow = True
    search = part(_Search)

    @property
    def name(self) -> str:
        return self.definition.name

    @property
    def parameters(self) -> Mapping[str, Range]:
        given = self.definition.parameters
        if self.threshold is None:
            return given
        lower, upper = given[self.threshold].lower, given[self.threshold].upper
        return given | {self.threshold: Range(max(lower or 0.0, 0.0), upper, closed=True)}

    @property
    def general(self) -> Law:
        return type(self)(definition=self.definition)

    def _of_one_number(self, x: Array) -> Array:
        return self.definition.function(x, **dict.fromkeys(self.parameters, x))

    def _by_position(self, time: Array, *values: Array) -> Array:
        return self.definition.function(time, **dict(zip(self.parameters, values, strict=True)))

    def digest_now(self) -> str:
        return fingerprint(self._of_one_number)

    def as_it_stands(self) -> Self:
        digest = self.digest_now()
        try:
            found = trial(self.definition, digest)
        except Exception:  # it reads a tracer, or has a fault that is met again where it is used
            found_in_formula = hoisted(self._by_position, 1 + len(self.parameters)) if digest else None
            formula, closed_over = found_in_formula or (None, ())
            return replace(self, digest=digest, hoisted_formula=formula, closed_over=closed_over)
        if (self.definition, digest) not in _TRAITS:
            check_law(self.definition, found)
            _TRAITS[self.definition, digest] = (
                (threshold_in(found), stops_short(found)) if found.masses is None else (None, False)
            )
        threshold, may_never_fail = _TRAITS[self.definition, digest]
        return replace(self, digest=digest, threshold=threshold, may_never_fail=may_never_fail)

    def formula_record(self) -> dict[str, Any]:
        cdf = trial(self.definition, self.digest).cdf[:, _RECORDED_TIMES]
        cdf = cdf[[0, len(cdf) // 2, -1]]  # three sets of parameters keep the record short
        values = [None if np.isnan(value) else float(f"{value:.9g}") for value in cdf.ravel().tolist()]
        ranges = {name: str(limits) for name, limits in self.parameters.items()}
        traces = {"trace": self.digest, "shallow_traces": shallow_fingerprints(self._of_one_number)}
        return {"parameters": ranges, "jax": jax.__version__, "cdf": values} | traces

    def check_formulas(self) -> None:
        if not self.closed_over:
            check_derivatives(self.definition, self.digest, self.free)

    def guarded(self, guard: Callable[[Elementwise], Elementwise]) -> Self:
        return replace(self, guard=guard)

    def held_within(self, limits: dict[str, tuple[Array, Array]]) -> Self:
        return replace(self, limits=limits)

    def _evaluate(self, derive: Callable[[LogTail, Array], Array], time: Array) -> Array:
        """derive(log tail, time), guarded against overflow in the user's formula."""
        formula, sign = self.hoisted_formula or self._by_position, -1 if self.definition.is_cumulative_hazard else 1

        def function(time: Array, *values: Array) -> Array:
            return derive(lambda t: sign * formula(t, *values), time)

        held = {name: jnp.clip(self[name], *limits) for name, limits in self.limits.items()}
        arguments = [time, *(held.get(name, self[name]) for name in self.parameters), *self.closed_over]
        return self.guard(function)(*(jnp.asarray(argument, dtype=float) for argument in arguments))

    def _log_survival(self, tail: LogTail, time: Array) -> Array:
        return tail(time) if self.definition.is_cumulative_hazard else _log_complement(tail(time))

    def _log_cdf(self, tail: LogTail, time: Array) -> Array:
        return _log_complement(tail(time)) if self.definition.is_cumulative_hazard else tail(time)

    def _log_slope(self, tail: LogTail, time: Array) -> tuple[Array, Array]:
        """The log tail, and the log of the size of its derivative."""
        value, slope = jax.jvp(tail, (time,), (time,))
        return value, masked_log(-slope if self.definition.is_cumulative_hazard else slope) - jnp.log(time)

    def _log_density(self, tail: LogTail, time: Array) -> Array:
        value, log_slope = self._log_slope(tail, time)
        return jnp.where(value == -jnp.inf, -jnp.inf, value + log_slope)

    def _log_hazard(self, tail: LogTail, time: Array) -> Array:
        if self.definition.is_cumulative_hazard:
            return self._log_slope(tail, time)[1]
        return self._log_density(tail, time) - self._log_survival(tail, time)

    def _once_begun(self, derive: Callable[[LogTail, Array], Array], time: Array, before: float) -> Array:
        if self.threshold is None:
            return self._evaluate(derive, time)
        has_begun = time > self.origin
        return jnp.where(has_begun, self._evaluate(derive, jnp.where(has_begun, time, 2 * self.origin)), before)

    def log_cdf(self, time: Array) -> Array:
        return self._once_begun(self._log_cdf, time, -np.inf)

    def log_survival(self, time: Array) -> Array:
        return self._once_begun(self._log_survival, time, 0.0)

    def log_density(self, time: Array) -> Array:
        return self._once_begun(self._log_density, time, -np.inf)

    def log_hazard(self, time: Array) -> Array:
        return self._once_begun(self._log_hazard, time, -np.inf)

    def log_time_at(self, log_odds: Array) -> Array:
        # The double log makes both sides close to linear in log time for most laws.
        sign = 1 if self.definition.is_cumulative_hazard else -1
        wanted = log_softplus(sign * log_odds)

        def residual(law: Defined, log_time: Array) -> Array:
            return sign * (law._evaluate(lambda tail, t: masked_log(-tail(t)), jnp.exp(log_time)) - wanted)

        start, limit = jnp.zeros(np.broadcast_shapes(self.batch_shape, jnp.shape(log_odds))), log_ceiling()
        searched = self.guarded(unguarded) if self.guard is void_where_rounded else self
        earliest = -limit if self.threshold is None else jnp.maximum(masked_log(self.origin), -limit)
        start = start if self.threshold is None else jnp.maximum(start, earliest + 1)
        root = find_root(lambda log_time: residual(searched, log_time), start, earliest, limit)
        beyond = jnp.where(root > 0, jnp.inf, 2 * root) if self.may_never_fail else 2 * root
        if self.guard is void_where_rounded:
            return jnp.where(jnp.abs(residual(self, root)) < trusted_error(), root, jnp.nan)
        # A time beyond the search must overflow, rather than pass for the search's end.
        return jnp.where(jnp.abs(root) < limit - 1, root, beyond)

    def log_scale(self) -> Array:
        """The median of the lives that end."""
        if not self.may_never_fail:
            return super().log_scale()
        log_half = self.log_cdf(jnp.asarray(_FOR_EVER)) - LOG_2
        return self.log_time_at(log_half - log1mexp(-log_half))


@pytree
class DefinedByDensity(Defined):
    """A law known through its density alone. Its tails are integrals, which check their own accuracy."""

    def _evaluate(self, derive: Callable[[LogTail, Array], Array], time: Array) -> Array:
        """A bound on rounding errors would not follow the sums in an integral."""
        return Defined._evaluate(self if self.guard is with_finite_gradients else self.guarded(unguarded), derive, time)

    def log_density(self, time: Array) -> Array:
        formula, names = self.definition.log_density, list(self.parameters)
        assert formula is not None
        if self.closed_over:  # only the integral has been rewritten to take those numbers as arguments
            return super().log_density(time)
        held = {name: jnp.clip(self[name], *limits) for name, limits in self.limits.items()}
        arguments = (jnp.asarray(x, dtype=float) for x in (time, *(held.get(name, self[name]) for name in names)))
        return self.guard(lambda t, *values: formula(t, **dict(zip(names, values, strict=True))))(*arguments)

    def log_hazard(self, time: Array) -> Array:
        return self.log_density(time) - self.log_survival(time)
