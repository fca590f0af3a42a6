"""All that a lifetime law provides, with a general default for each thing that it may know better."""

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import first_failure
from irjax._data.ties import Ties
from irjax._laws.design import Design
from irjax._laws.guessing import blind_guesses
from irjax._laws.tails import PriorTails, TailRule
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.pytrees import member_of, pytree
from irjax._numerics.special import LOG_2, epsilon, log1mexp, log_ceiling, log_softplus, masked_log, overflowing_exp
from irjax._numerics.traces import Elementwise
from irjax._running.loops import sum_rows


class Shear(NamedTuple):
    """The coordinate u in which the location parameter, or its log if it is positive, is centre + unit · u."""

    centre: Array
    unit: Real


@pytree
class Law:
    """A lifetime law at given values of its parameters, which may be arrays that broadcast.

    A parameter left out of `values` is free. One that is in `logs` too may be too large to hold as a number.
    """

    values: dict[str, Real] = field(default_factory=dict)
    logs: dict[str, Array] = field(default_factory=dict)

    constants: ClassVar[dict[str, float]] = {}  # values that make this law a special case of another
    default_values: ClassVar[dict[str, float]] = {}  # for arguments left out of the public class
    fixed_by_default: ClassVar[tuple[str, ...]] = ()  # held at their default values when the model is named
    natural_priors: ClassVar[dict[str, Any]] = {}  # the kind of gamma kernel that suits a parameter
    own_priors: ClassVar[tuple[Any, ...]] = ()  # kinds of prior that make sense for this law alone
    location: ClassVar[str | None] = None  # the parameter that only slides the law along log time
    threshold: ClassVar[str | None] = None  # the parameter before which nothing fails, a kink in every integrand
    rate_lengthens_life: ClassVar[bool] = False  # of a separable law, whose rate is otherwise that of failing
    may_overflow: ClassVar[bool] = False  # whether its formulas were written with no thought for floating point
    # Of a Weibull shape: from lives that span 100 powers of ten, to lives that differ by 1%.
    wide_range: ClassVar[tuple[float, float]] = (0.02, 100.0)
    conjugate: ClassVar[bool] = False  # whether the location alone has a gamma posterior, given `is_separable` data
    is_irregular: ClassVar[bool] = False  # whether the MLE is the best interior maximum, rather than the highest point
    has_order: ClassVar[bool] = False  # whether a fit keeps its `subpopulations` in the order of their medians
    climbs: ClassVar[int] = 3  # from the best of its guesses, since the very best may lie on a plateau

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def parameters(self) -> Mapping[str, Range]:
        """Each parameter's range. One in the unit of time comes first."""
        raise NotImplementedError

    @property
    def general(self) -> "Law":
        """The law that has a public class, of which this one may be a special case."""
        return replace(self, values={}, logs={})

    @property
    def family_name(self) -> str:
        """It seeds the samples of a study, so it must never change."""
        return self.general.name

    @property
    def class_name(self) -> str:
        return "".join(filter(str.isalnum, self.family_name.title()))

    def named_for(self, fixed: Mapping[str, Real]) -> "Law":
        """The model that the public class stands for when these parameters are fixed."""
        return self

    def as_it_stands(self) -> Self:
        """The law, marked so that no program compiled for an earlier state of its formula is used."""
        return self

    def formula_record(self) -> dict[str, Any] | None:
        """For a law whose name does not settle its formula: plain data by which a change to that can be told."""
        return None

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

    def at_natural(self, points: Mapping[str, Real]) -> Self:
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

    def natural(self, name: str) -> Array:
        """The log of a positive parameter, and the value of any other. The default prior is flat in it."""
        return self.log(name) if self.parameters[name].is_positive else self[name]

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name not in self.values)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.values.values()))

    # The formulas, for positive and finite times. Each tail need only be accurate where it is the smaller.

    def log_density(self, time: Array) -> Array:
        raise NotImplementedError

    def log_cdf(self, time: Array) -> Array:
        raise NotImplementedError

    def log_survival(self, time: Array) -> Array:
        raise NotImplementedError

    def log_time_at(self, log_odds: Array) -> Array:
        """The log of the time by which a unit has failed with these log odds."""
        raise NotImplementedError

    def log_hazard(self, time: Array) -> Array:
        return self.log_density(time) - self.log_survival(time)

    def log_odds(self, time: Array) -> Array:
        return self.log_cdf(time) - self.log_survival(time)

    def log_cumulative_hazard(self, time: Array) -> Array:
        return log_softplus(self.log_odds(time))

    def farthest_log_odds(self) -> float:
        """How far `log_time_at` is trusted in the upper tail. A textbook CDF rounds to 1 soon after."""
        return -0.8 * np.log(epsilon()).item() if self.may_overflow else log_ceiling() / 3

    @property
    def modes(self) -> tuple["Law", ...]:
        """The independent causes of failure, of which the first to strike ends a life."""
        return (self,)

    @property
    def subpopulations(self) -> tuple[tuple[Real, "Law"], ...]:
        """The log of each one's share of the units, and its law."""
        return ((0.0, self),)

    @property
    def may_never_fail(self) -> bool:
        """Whether the CDF can stop short of 1. A life beyond its end is infinite."""
        return False

    def log_scale(self) -> Array:
        """The log of a characteristic life in the data's unit: the median, unless a law has its own."""
        return self.log_time_at(jnp.zeros(()))

    def sample(self, key: Array, sample_shape: tuple[int, ...]) -> Array:
        log_odds = jax.random.logistic(key, sample_shape + self.batch_shape)
        return jnp.exp(self.log_time_at(jnp.clip(log_odds, -log_ceiling(), log_ceiling())))

    def moment(self, order: Real) -> Array:
        raise NotImplementedError(f"The {self.name} law has no formula for its moments.")

    def mean(self) -> Array:
        return self.moment(1.0)

    def variance(self) -> Array:
        second = self.moment(2.0)
        return second - jnp.where(second < jnp.inf, self.moment(1.0), 0.0) ** 2

    @property
    def origin(self) -> Real:
        """The time before which nothing fails."""
        return 0.0 if self.threshold is None else self[self.threshold]

    def guarded(self, guard: Callable[[Elementwise], Elementwise]) -> Self:
        """The same law, with this guard around any formula that `may_overflow`."""
        return self

    def held_within(self, limits: dict[str, tuple[Array, Array]]) -> Self:
        """The same law, where such a formula sees each of these parameters clipped to its limits."""
        return self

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

    def moved(self, log_stretch: Real) -> Self:
        """For a law with a `location`: the same, with every life longer by this factor."""
        raise NotImplementedError

    # The likelihood

    def log_likelihood(self, data: Lifetimes) -> Array:
        """Σ count · log P(lower < T ≤ upper | T > entry), with the density for an exact time.

        Under right truncation, the condition is also that T ≤ recorded_until.
        """
        total, until = self.log_likelihood_if_all_recorded(data), data.recorded_until
        if until is None:
            return total
        is_limited = (until < jnp.inf) & (data.weights > 0)
        total -= self.sum_of("log_cdf", data, is_limited & (data._entry_ages == 0), until)
        if data.entry is None:
            return total
        is_late = is_limited & (data.entry > 0)
        total += self.sum_of("log_survival", data, is_late, data.entry)
        return total - self.sum_of("log_mass_between", data, is_late, data.entry, until)

    def log_likelihood_if_all_recorded(self, data: Lifetimes) -> Array:
        total = jnp.zeros(self.batch_shape)
        if {"exact", "right"} <= set(data.kinds) and type(self).sum_log_density is Law.sum_log_density:
            total += self._sum_over_both(data)
        else:
            survived = data.rows("right") & (data.lower > 0)
            total += self.sum_log_density(data) if "exact" in data.kinds else 0.0
            total += self.sum_of("log_survival", data, survived, data.lower) if "right" in data.kinds else 0.0
        if "left" in data.kinds:
            total += self.sum_of("log_cdf", data, data.rows("left"), data.upper)
        if "interval" in data.kinds:
            total += self.sum_of("log_mass_between", data, data.rows("interval"), data.lower, data.upper)
        if data.entry is not None:
            total -= self.sum_of("log_survival", data, (data.entry > 0) & (data.weights > 0), data.entry)
        return total

    def sum_of(self, formula: str, data: Lifetimes, live: Array, *times: Array) -> Array:
        return self.sum_by_law(data, live, lambda law, *at: getattr(law, formula)(*at), *times)

    def _sum_over_both(self, data: Lifetimes) -> Array:
        """Failures and survivors in one pass, since a density and a survival share most of their arithmetic."""

        def term(columns: Columns, time: Array, failed: Array, survived: Array) -> Array:
            law = self.under(columns)
            log_density = jnp.where(failed > 0, law.log_density(time), 0.0)
            return failed * log_density + survived * jnp.where(survived > 0, law.log_survival(time), 0.0)

        times, failed, survived = data._tallied()
        live = failed + survived > 0
        safe = jnp.where(live, times, _harmless(data))
        return sum_rows(term, self.batch_shape, live, None, data.covariates or {}, safe, failed, survived)

    def sum_log_density(self, data: Lifetimes) -> Array:
        return self.sum_of("log_density", data, data.rows("exact"), data.upper)

    def log_mass_between(self, lower: Array, upper: Array) -> Array:
        """log(F(upper) - F(lower)), from whichever tail is the smaller or, if it is narrow, from the density."""
        log_cdf, width = self.log_cdf(upper), width_of(lower, upper)
        early = log_cdf < -LOG_2
        larger = jnp.where(early, log_cdf, self.log_survival(lower))
        smaller = jnp.where(early, self.log_cdf(lower), self.log_survival(upper))
        gap = jnp.where(smaller == -jnp.inf, jnp.inf, larger - smaller)
        is_narrow = (gap < narrow_share()) & (width < narrow_share() * lower)
        at_midpoint = self.log_density(lower + width / 2) + jnp.log(width)
        return jnp.where(is_narrow, at_midpoint, larger + log1mexp(jnp.where(is_narrow, 1.0, gap)))

    def sum_over(
        self, data: Lifetimes, live: Array, term: Callable[..., Array], *times: Array, shape: Any = None
    ) -> Array:
        """Σ count · term(*times) over the live rows. `shape` is the term's, if it ignores some parameters."""
        return self.sum_by_law(data, live, lambda _, *at: term(*at), *times, shape=shape)

    def sum_by_law(
        self, data: Lifetimes, live: Array, term: Callable[..., Array], *times: Array, shape: Any = None
    ) -> Array:
        """The same of term(law, *times), where each row has the law of its own covariates."""
        # The other rows are evaluated too, so they get harmless times, in rising order.
        safe = [jnp.where(live, column, _harmless(data) * (1 + index)) for index, column in enumerate(times)]
        return sum_rows(
            lambda columns, *at: term(self.under(columns), *at),
            self.batch_shape if shape is None else shape,
            live,
            None if data._is_unit_rows else data.count,
            data.covariates or {},
            *safe,
        )

    # What a fit may ask. The law then holds the fixed parameters only.

    @property
    def locations(self) -> tuple[str, ...]:
        """The parameters that have a `shear`."""
        return () if self.location is None else (self.location,)

    @property
    def default_priors(self) -> dict[str, Any]:
        """For the parameters whose default is not flat in their `natural` values."""
        return {}

    @property
    def simpler(self) -> tuple["Law", ...]:
        """The laws that this one becomes at the edge of a parameter's range."""
        return ()

    def bounds(self, name: str, data: Lifetimes) -> Bounds:
        """The range of a parameter that these data allow, at any effects that are set."""
        own = self.parameters[name].bounds
        return own.within(Bounds(None, first_failure(data))) if name == self.threshold else own

    def unit_of(self, effect: str, data: Lifetimes) -> Array:
        """The change in one of the `effects` that would change the lives in these data about e-fold."""
        raise NotImplementedError

    def seen_with(self, data: Lifetimes) -> Self:
        """The law, marked with whatever these data show at once that spares its programs some work."""
        return self

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """The free parameters over whose ranges a search must look for further maxima of the likelihood.

        There are none if it is known to have one maximum, or if the law's own `guesses` lead to them all.
        """
        shapes = tuple(name for name in self.free if name not in (*self.locations, *self.effects))
        return shapes or self.free

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        """For the bounded prior: the range of each free parameter that sets the spread of lives."""
        shapes = [name for name, limits in list(self.parameters.items())[1:] if limits.is_positive]
        return {name: self.wide_range for name in shapes if name in self.free}

    def requirements(self, data: Lifetimes) -> list[Requirement]:
        """What the fixed parameters must satisfy against these data."""
        if self.threshold is None or self.threshold in self.free:
            return []
        below = (data.upper > self.origin) | (data.weights == 0)
        return [(below, f"The fixed {self.threshold} must lie below the first failure: no unit can fail before it.")]

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        """Points from which to choose the start of a search: for each free parameter, a vector of `natural` values."""
        return blind_guesses({name: self.parameters[name] for name in self.free}, self.threshold, data)

    def best_guess(self, data: Lifetimes) -> dict[str, Array]:
        guesses = self.guesses(data) if self.free else {}
        if all(len(column) == 1 for column in guesses.values()):
            return member_of(guesses, 0)
        heights = self.at_natural(guesses).log_likelihood(data)
        return member_of(guesses, jnp.argmax(jnp.where(heights < jnp.inf, heights, -jnp.inf)))

    def log_age_moments(self, data: Lifetimes) -> tuple[Array, Array]:
        """The mean and standard deviation of the logs of the failures' ages, at any effects that are set."""
        design = Design.of(data, {})
        return design.typical(design.log_times), design.spread_of_failures(design.log_times)

    def shear(self, name: str, data: Lifetimes, prior_rate: Real | None) -> Shear:
        """A coordinate for one of the `locations` that is nearly independent of the other parameters.

        Those are set, and `prior_rate` is the rate of the location's natural prior.
        """
        return self.shear_about(name, self.log_age_moments(jax.lax.stop_gradient(data))[0])

    def shear_about(self, name: str, log_time: Real) -> Shear:
        """The same, whose origin makes this a typical life."""
        raise NotImplementedError

    # An irregular law's likelihood may have no bound, and peaks that mean nothing.

    @property
    def has_shape(self) -> bool:
        """Whether it has a parameter besides its scale, by which it might narrow onto one time."""
        return len(self.parameters) - len(self.fixed_by_default) > 1

    def has_spike(self, ties: Ties) -> bool:
        """Whether the density at these ties could rise without bound, and draw the posterior with it."""
        return False

    def is_degenerate(self, log_spread: Real) -> Real:
        """Whether these parameters are no estimate, for failures whose log times have this standard deviation."""
        return False

    def is_in_order(self) -> Real:
        """For a law that `has_order`: whether its parameters keep to that."""
        return self.log_median_ratio() >= 0

    def log_median_ratio(self) -> Real:
        """For a law that `has_order`: the log of its second population's median over the first's."""
        return 0.0

    def exchanged(self, free: tuple[str, ...]) -> Self:
        """For a law that `has_order`: about the same law, with its populations in each other's places."""
        return self

    # As a component of a mixture

    @property
    def life_parameter(self) -> tuple[str, bool]:
        """The one that sets the scale of life, and whether it is a constant power of that scale."""
        raise NotImplementedError

    def log_typical_life(self) -> Array:
        return self.log_scale()

    def typical_value(self, name: str, log_time: Real, log_spread: Real) -> Real:
        """Of any other parameter, on an unbounded scale, for log lives with about this mean and standard deviation."""
        raise NotImplementedError

    def near(self, log_time: Array, log_spread: Array) -> dict[str, Array]:
        """A guess at the free parameters' `natural` values, for such lives."""
        raise NotImplementedError

    # A separable law has a rate ρ, set by its location, whose likelihood is about ρ^failures · exp(-ρ · exposure).

    def is_separable(self, kinds: tuple[str, ...], late_entry: bool) -> bool:
        """Whether, for such data, the sheared location has about the same posterior at any other parameters."""
        return False

    def log_exposure(self, data: Lifetimes) -> Array:
        raise NotImplementedError

    def log_unit_exposure_age(self) -> Array:
        """The log of the age at which one failure brings an exposure of 1 / ρ."""
        raise NotImplementedError

    @property
    def scale_exponent(self) -> float:
        """With no other parameter free, the scale is proportional to the location to this power."""
        raise NotImplementedError

    def has_tail_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        """Under priors with these tails, of which None is unknown. If not, only a numerical test can tell."""
        return False

    def tail_rule(
        self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]
    ) -> TailRule:
        """Which expectations are finite, if the law `has_tail_rule`."""
        raise NotImplementedError


def width_of(lower: Array, upper: Array) -> Array:
    """Of an interval, which keeps some even if its ends have been rounded to one number."""
    return jnp.where(upper > lower, upper - lower, epsilon() * lower)


def narrow_share() -> float:
    """Over a smaller share of an age, the midpoint rule is more accurate than a difference between the ends."""
    return epsilon() ** (1 / 3)


def _harmless(data: Lifetimes) -> Array:
    """A time at which a row that does not count can be evaluated."""
    latest = jnp.max(jnp.where(data.upper < jnp.inf, data.upper, data.lower))
    return jax.lax.stop_gradient(jnp.where(latest > 0, latest, 1.0))


def as_law(family: Any) -> Law:
    """The law inside a public `Family`, class or instance, or the law itself."""
    return getattr(family, "_law", family)
