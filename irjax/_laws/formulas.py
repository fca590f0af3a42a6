"""What a lifetime law computes. A law gives four of these formulas, and the rest follow."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.special import LOG_2, epsilon, log1mexp, log_ceiling, log_softplus


class Formulas:
    """For positive and finite times. Each tail need only be accurate where it is the smaller."""

    location: ClassVar[str | None] = None  # the parameter that only slides the law along log time
    threshold: ClassVar[str | None] = None  # the parameter before which nothing fails, a kink in every integrand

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

    # The same for U = log T. A law whose time is a power of another's needs these, since that power can overflow.

    def log_odds_at(self, log_time: Array) -> Array:
        time, is_in_range = _time_at(log_time)
        return jnp.where(is_in_range, self.log_odds(time), jnp.where(log_time > 0, jnp.inf, -jnp.inf))

    def log_density_of_log(self, log_time: Array) -> Array:
        time, is_in_range = _time_at(log_time)
        return jnp.where(is_in_range, self.log_density(time) + log_time, -jnp.inf)

    def log_hazard_of_log(self, log_time: Array) -> Array:
        time, _ = _time_at(log_time)
        return self.log_hazard(time) + jnp.log(time)

    def log_reversed_hazard_of_log(self, log_time: Array) -> Array:
        """The log of the density over the CDF, which is the hazard of 1 / T."""
        return self.log_density_of_log(log_time) - jax.nn.log_sigmoid(self.log_odds_at(log_time))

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

    def log_scale(self) -> Array:
        """The log of a characteristic life in the data's unit: the median, unless a law has its own."""
        return self.log_time_at(jnp.zeros(()))

    def moment(self, order: Real) -> Array:
        """E T^order, which may be infinite. A law that has no closed form for it integrates its quantile function."""
        from irjax._laws.moments import raw_moment  # it needs `Law`, which needs this class

        return raw_moment(self, order)  # type: ignore[arg-type]

    def mean(self) -> Array:
        return self.moment(1.0)

    def variance(self) -> Array:
        second = self.moment(2.0)
        return second - jnp.where(second < jnp.inf, self.moment(1.0), 0.0) ** 2

    @property
    def subpopulations(self) -> tuple[tuple[Real, Any], ...]:
        """The log of each one's share of the units, and its law."""
        return ((0.0, self),)

    @property
    def from_origin(self) -> Any:
        """A law of the same shape whose lives start at zero. Just after a threshold, a time has too few digits."""
        return self


def _time_at(log_time: Array) -> tuple[Array, Array]:
    """The nearest time that floating point can hold, and whether it is the time itself."""
    return jnp.exp(jnp.clip(log_time, -log_ceiling(), log_ceiling())), ~(jnp.abs(log_time) > log_ceiling())


def width_of(lower: Array, upper: Array) -> Array:
    """Of an interval, which keeps some even if its ends have been rounded to one number."""
    return jnp.where(upper > lower, upper - lower, epsilon() * lower)


def narrow_share() -> float:
    """Over a smaller share of an age, the midpoint rule is more accurate than a difference between the ends."""
    return epsilon() ** (1 / 3)
