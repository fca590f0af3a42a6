"""Laws of the form log T = location + Z / k, for a standard variable Z."""

from collections.abc import Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import log_time_moments
from irjax._laws.law import Law, Shear
from irjax._laws.location_scale_rule import LocationScaleRule
from irjax._laws.location_scale_tails import StandardTail
from irjax._laws.tails import PriorTails, TailRule
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real


class LocationScale(Law):
    """A subclass gives the law of Z, at z = k (log t - location), and says which parameters set the two numbers.

    It gains the formulas in time, a sheared coordinate, starting points and an analytic rule of existence.
    """

    location: ClassVar[str]
    location_is_intercept: ClassVar[bool] = False  # whether that parameter sets k · location, not the location
    spread: ClassVar[str | None] = None  # k = k_factor · spread^k_power
    k_factor: ClassVar[float] = 1.0
    k_power: ClassVar[int] = 1
    standard_deviation: ClassVar[float] = 1.3  # of Z, roughly: it serves only to guess k

    def standard_log_density(self, z: Array) -> Array:
        raise NotImplementedError

    def standard_log_cdf(self, z: Array) -> Array:
        raise NotImplementedError

    def standard_log_survival(self, z: Array) -> Array:
        raise NotImplementedError

    def standard_log_hazard(self, z: Array) -> Array:
        """Written out by each law, since the difference of two logs loses its digits in the upper tail."""
        raise NotImplementedError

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
        given = self.natural(self.location)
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

    def log_time_at(self, log_odds: Array) -> Array:
        return self.log_scale() + self.standard_quantile(log_odds) / self.k

    def log_scale(self) -> Array:
        return self.natural(self.location) / self.k if self.location_is_intercept else self.natural(self.location)

    @property
    def scale_exponent(self) -> float:
        return 1 / self.k if self.location_is_intercept else 1.0

    def likely_intercept(self, data: Lifetimes, prior_rate: Real | None) -> Array:
        """About the value of k · location that fits best, at the other parameters' values."""
        return self.k * jax.lax.stop_gradient(log_time_moments(data)[0]) - self.standard_centre()

    def moved(self, log_stretch: Real) -> Self:
        shift = self.k * log_stretch if self.location_is_intercept else log_stretch
        return self.at_natural({self.location: self.natural(self.location) + shift})

    def shear_about(self, name: str, log_time: Real) -> Shear:
        """The coordinate is k · location, less its value if this is a typical life."""
        unit = 1.0 if self.location_is_intercept else 1 / self.k
        return Shear(unit * (self.k * log_time - self.standard_centre()), unit)

    def shear(self, name: str, data: Lifetimes, prior_rate: Real | None) -> Shear:
        """The coordinate is k · location, less its likely value. Its spread is about 1 / √failures at every k."""
        plain, unit = self.shear_about(name, jax.lax.stop_gradient(log_time_moments(data)[0]))
        intercept = self.likely_intercept(data, prior_rate)
        return Shear(jnp.where(jnp.isfinite(intercept), unit * intercept, plain), unit)  # void if no unit failed

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """If Z has a log-concave density, the likelihood is log-concave in k and k · location under any censoring.

        Truncation can undo that, except for a separable law, whose profile in k stays concave.
        """
        is_truncated = data.entry is not None or data.recorded_until is not None
        is_concave = not is_truncated or self.is_separable(data._traits, data.entry is not None)
        if is_concave and set(self.free) <= {self.location, self.spread, self.threshold}:
            return ()
        return super().multimodal_parameters(data)

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        others = {name: self.guess(name, data) for name in self.free if name != self.location}
        if self.location in self.free:
            others[self.location] = self.at_natural(others).shear(self.location, data, None).centre
        return {name: jnp.reshape(value, 1) for name, value in others.items()}

    def guess(self, name: str, data: Lifetimes) -> Real:
        """A `natural` value for a parameter other than the location."""
        return self.typical_value(name, *log_time_moments(data)) if name == self.spread else 0.0

    @property
    def life_parameter(self) -> tuple[str, bool]:
        return self.location, not (self.location_is_intercept and self.spread in self.parameters)

    def log_typical_life(self) -> Array:
        return self.log_scale() + self.standard_centre() / self.k

    def typical_value(self, name: str, log_time: Real, log_spread: Real) -> Real:
        if name != self.spread:
            return 0.0
        return jnp.log(self.standard_deviation / log_spread / self.k_factor) / self.k_power

    def near(self, log_time: Array, log_spread: Array) -> dict[str, Array]:
        others = {n: jnp.asarray(self.typical_value(n, log_time, log_spread)) for n in self.free if n != self.location}
        return others | {self.location: self.at_natural(others).shear_about(self.location, log_time).centre}

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        """The `wide_range` is that of k."""
        if self.spread not in self.free:
            return super().wide_ranges()
        low, high = sorted((k / self.k_factor) ** self.k_power for k in self.wide_range)
        return {self.spread: (low, high)}

    def has_tail_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        needed = [priors[name] for name in (self.location, self.spread) if name in self.free]
        return self.standard_tails() is not None and all(tails is not None for tails in needed)

    def tail_rule(
        self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]
    ) -> TailRule:
        def tails_of(name: str | None) -> PriorTails | None:
            if name in self.free:
                return priors[name]
            if name is None:
                return PriorTails.between(0.0, 0.0)
            known = self.natural(name) if name in self.values else self.log(name)  # else it is one of the `constants`
            return PriorTails.between(known, known)

        standard, location, spread = self.standard_tails(), tails_of(self.location), tails_of(self.spread)
        assert standard is not None and location is not None and spread is not None
        return LocationScaleRule(self, data, standard, location, spread)
