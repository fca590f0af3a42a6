"""Laws of the form log T = location + Z / k, for a standard variable Z."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._data.summaries import log_time_moments
from irjax._existence.limits import StandardTail
from irjax._existence.location_scale import LocationScaleRule, MirroredRule
from irjax._existence.tails import PriorTails, TailRule
from irjax._laws.law import Law
from irjax._laws.parts import (
    WEIBULL_SHAPES,
    CoordinateSystem,
    Decorrelation,
    DefaultPriors,
    SearchHints,
    Sufficiency,
    TailTheory,
    part,
)
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real


class _Coordinates(CoordinateSystem):
    law: "LocationScale"

    def decorrelation_about(self, name: str, log_time: Real) -> Decorrelation:
        """The coordinate is k · location, less its value if this is a typical life."""
        law = self.law
        unit = 1.0 if law.location_is_intercept else 1 / law.k
        return Decorrelation(unit * (law.k * log_time - law.standard_centre()), unit)

    def decorrelation(self, name: str, data: Lifetimes, prior_rate: Real | None) -> Decorrelation:
        """The coordinate is k · location, less its likely value. Its spread is about 1 / √failures at every k."""
        plain, unit = self.decorrelation_about(name, jax.lax.stop_gradient(log_time_moments(data)[0]))
        intercept = self.law.sufficiency.likely_intercept(data, prior_rate)
        return Decorrelation(
            jnp.where(jnp.isfinite(intercept), unit * intercept, plain), unit
        )  # void if no unit failed


class LocationScaleSearch(SearchHints):
    law: "LocationScale"

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """If Z has a log-concave density, the likelihood is log-concave in k and k · location under any censoring.

        Truncation can undo that, except for a separable law, whose profile in k stays concave.
        """
        law = self.law
        is_truncated = data.entry is not None or data.recorded_until is not None
        is_concave = not is_truncated or law.sufficiency.is_separable(data._traits, data.entry is not None)
        if is_concave and set(law.free) <= {law.location, law.spread, law.threshold}:
            return ()
        return super().multimodal_parameters(data)

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        law = self.law
        others = {name: self.guess(name, data) for name in law.free if name != law.location}
        if law.location in law.free:
            others[law.location] = law.at_linked(others).coordinates.decorrelation(law.location, data, None).centre
        return {name: jnp.reshape(value, 1) for name, value in others.items()}

    def guess(self, name: str, data: Lifetimes) -> Real:
        """A `linked` value for a parameter other than the location."""
        return self.typical_value(name, *log_time_moments(data)) if name == self.law.spread else 0.0

    @property
    def life_parameter(self) -> tuple[str, bool]:
        law = self.law
        return law.location, not (law.location_is_intercept and law.spread in law.parameters)

    def log_typical_life(self) -> Array:
        law = self.law
        return law.log_scale() + law.standard_centre() / law.k

    def typical_value(self, name: str, log_time: Real, log_spread: Real) -> Real:
        law = self.law
        if name != law.spread:
            return 0.0
        return jnp.log(law.standard_deviation / log_spread / law.k_factor) / law.k_power

    def near(self, log_time: Array, log_spread: Array) -> dict[str, Array]:
        law = self.law
        others = {n: jnp.asarray(self.typical_value(n, log_time, log_spread)) for n in law.free if n != law.location}
        return others | {
            law.location: law.at_linked(others).coordinates.decorrelation_about(law.location, log_time).centre
        }


class _Priors(DefaultPriors):
    law: "LocationScale"

    @property
    def conjugate(self) -> dict[str, Any]:
        return self.law.conjugate_priors

    @property
    def own(self) -> tuple[Any, ...]:
        return self.law.own_priors

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        law = self.law
        if law.spread not in law.free:
            return dict.fromkeys(super().wide_ranges(), law.wide_range)
        low, high = sorted((k / law.k_factor) ** law.k_power for k in law.wide_range)
        return {law.spread: (low, high)}


class LocationScaleTheory(TailTheory):
    law: "LocationScale"

    @property
    def covers_lower_records(self) -> bool:
        return self.law.threshold is None

    def has_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        law = self.law
        needed = [priors[name] for name in (law.location, law.spread) if name in law.free]
        return law.standard_tails() is not None and all(tails is not None for tails in needed)

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        law = self.law

        def tails_of(name: str | None) -> PriorTails | None:
            if name in law.free:
                return priors[name]
            if name is None:
                return PriorTails.between(0.0, 0.0)
            known = law.linked(name) if name in law.values else law.log(name)  # else it is one of the `constants`
            return PriorTails.between(known, known)

        standard, location, spread = law.standard_tails(), tails_of(law.location), tails_of(law.spread)
        assert standard is not None and location is not None and spread is not None
        rule = MirroredRule if data._sampling is Sampling.LOWER_RECORDS else LocationScaleRule
        return rule(law, data, standard, location, spread)


class LocationScaleSufficiency(Sufficiency):
    law: "LocationScale"

    @property
    def is_conjugate(self) -> bool:  # type: ignore[override]
        return self.law.conjugate

    @property
    def scale_exponent(self) -> Real:
        return 1 / self.law.k if self.law.location_is_intercept else 1.0

    def likely_intercept(self, data: Lifetimes, prior_rate: Real | None) -> Array:
        """About the value of k · location that fits best, at the other parameters' values."""
        return self.law.k * jax.lax.stop_gradient(log_time_moments(data)[0]) - self.law.standard_centre()


class LocationScale(Law):
    """A subclass gives the law of Z, at z = k (log t - location), and says which parameters set the two numbers.

    It gains the formulas in time, a decorrelated coordinate, starting points and an analytic rule of existence.
    """

    location: ClassVar[str]
    location_is_intercept: ClassVar[bool] = False  # whether that parameter sets k · location, not the location
    spread: ClassVar[str | None] = None  # k = k_factor · spread^k_power
    k_factor: ClassVar[float] = 1.0
    k_power: ClassVar[int] = 1
    standard_deviation: ClassVar[float] = 1.3  # of Z, roughly: it serves only to guess k
    conjugate_priors: ClassVar[dict[str, Any]] = {}  # the kind of gamma kernel that suits a parameter
    own_priors: ClassVar[tuple[Any, ...]] = ()  # kinds of prior that make sense for this law alone
    wide_range: ClassVar[tuple[float, float]] = WEIBULL_SHAPES  # of k or else of any shape, for the bounded prior
    conjugate: ClassVar[bool] = False  # whether the location alone has a gamma posterior

    coordinates = part(_Coordinates)
    search = part(LocationScaleSearch)
    priors = part(_Priors)
    existence = part(LocationScaleTheory)
    sufficiency = part(LocationScaleSufficiency)

    def standard_log_density(self, z: Array) -> Array:
        raise NotImplementedError

    def standard_log_cdf(self, z: Array) -> Array:
        raise NotImplementedError

    def standard_log_survival(self, z: Array) -> Array:
        raise NotImplementedError

    def standard_log_hazard(self, z: Array) -> Array:
        """Written out by each law, since the difference of two logs loses its digits in the upper tail."""
        raise NotImplementedError

    def standard_log_reversed_hazard(self, z: Array) -> Array:
        """A law whose lower tail is very light writes this out too."""
        return self.standard_log_density(z) - self.standard_log_cdf(z)

    def standard_quantile(self, log_odds: Array) -> Array:
        raise NotImplementedError

    def standard_tails(self) -> tuple[StandardTail, StandardTail] | None:
        """How the lower and upper tails of Z fall, or None if a free parameter changes that."""
        raise NotImplementedError

    def standard_centre(self) -> Real:
        """Roughly where Z lies, if another parameter can move it far from zero."""
        return 0.0

    @property
    def k(self) -> Real:
        return self.k_factor if self.spread is None else self.k_factor * self[self.spread] ** self.k_power

    @property
    def log_k(self) -> Real:
        return np.log(self.k_factor).item() + (0.0 if self.spread is None else self.k_power * self.log(self.spread))

    @property
    def other_parameters_shape(self) -> tuple[int, ...]:
        """The shape of whatever does not involve the location: on a grid, a single column."""
        return np.broadcast_shapes(*(np.shape(value) for name, value in self.values.items() if name != self.location))

    def log_age(self, time: Array) -> Array:
        return jnp.log(time)

    def standardise(self, log_age: Array) -> Array:
        given = self.linked(self.location)
        return self.k * log_age - given if self.location_is_intercept else self.k * (log_age - given)

    def log_density(self, time: Array) -> Array:
        log_age = self.log_age(time)
        return self.log_k - log_age + self.standard_log_density(self.standardise(log_age))

    def log_cdf(self, time: Array) -> Array:
        return self.standard_log_cdf(self.standardise(self.log_age(time)))

    def log_survival(self, time: Array) -> Array:
        return self.standard_log_survival(self.standardise(self.log_age(time)))

    def log_hazard(self, time: Array) -> Array:
        log_age = self.log_age(time)
        return self.log_k - log_age + self.standard_log_hazard(self.standardise(log_age))

    def log_odds_at(self, log_time: Array) -> Array:
        if self.threshold is not None:
            return super().log_odds_at(log_time)
        z = self.standardise(log_time)
        return self.standard_log_cdf(z) - self.standard_log_survival(z)

    def log_density_of_log(self, log_time: Array) -> Array:
        if self.threshold is not None:
            return super().log_density_of_log(log_time)
        return self.log_k + self.standard_log_density(self.standardise(log_time))

    def log_hazard_of_log(self, log_time: Array) -> Array:
        if self.threshold is not None:
            return super().log_hazard_of_log(log_time)
        return self.log_k + self.standard_log_hazard(self.standardise(log_time))

    def log_reversed_hazard_of_log(self, log_time: Array) -> Array:
        if self.threshold is not None:
            return super().log_reversed_hazard_of_log(log_time)
        return self.log_k + self.standard_log_reversed_hazard(self.standardise(log_time))

    @property
    def from_origin(self) -> Law:
        return self if self.threshold is None else self.at({self.threshold: 0 * self.origin})

    def log_time_at(self, log_odds: Array) -> Array:
        return self.log_scale() + self.standard_quantile(log_odds) / self.k

    def log_scale(self) -> Array:
        return self.linked(self.location) / self.k if self.location_is_intercept else self.linked(self.location)

    def moved(self, log_stretch: Real) -> Self:
        """The same law, with every life longer by this factor."""
        shift = self.k * log_stretch if self.location_is_intercept else log_stretch
        return self.at_linked({self.location: self.linked(self.location) + shift})
