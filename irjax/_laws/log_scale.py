"""Laws that are written in terms of log time and log odds, and the law of a power of a life."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.law import Law
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real, is_concrete, library
from irjax._numerics.pytrees import pytree


class OnLogScale(Law):
    """A subclass gives `log_odds_at`, `log_density_of_log`, `log_hazard_of_log` and `log_time_at`.

    Log odds hold both tails to full relative accuracy, so each tail follows from them with nothing to cancel.
    """

    def log_odds(self, time: Array) -> Array:
        return self.log_odds_at(jnp.log(time))

    def log_cdf(self, time: Array) -> Array:
        return jax.nn.log_sigmoid(self.log_odds(time))

    def log_survival(self, time: Array) -> Array:
        return jax.nn.log_sigmoid(-self.log_odds(time))

    def log_density(self, time: Array) -> Array:
        return self.log_density_of_log(jnp.log(time)) - jnp.log(time)

    def log_hazard(self, time: Array) -> Array:
        return self.log_hazard_of_log(jnp.log(time)) - jnp.log(time)


class PowerOfTime(OnLogScale):
    """T^exponent has the `inner` law. So F(t) = F₀(t^exponent), or 1 - F₀(t^exponent) if the exponent is negative."""

    @property
    def inner(self) -> Law:
        raise NotImplementedError

    @property
    def exponent(self) -> Real:
        raise NotImplementedError

    @property
    def direction(self) -> Real:
        """The sign of the exponent."""
        return library(self.exponent).sign(self.exponent)

    def log_odds_at(self, log_time: Array) -> Array:
        return self.direction * self.inner.log_odds_at(self.exponent * log_time)

    def log_density_of_log(self, log_time: Array) -> Array:
        return jnp.log(jnp.abs(self.exponent)) + self.inner.log_density_of_log(self.exponent * log_time)

    def log_hazard_of_log(self, log_time: Array) -> Array:
        return self._log_hazard_towards(self.direction, log_time)

    def log_reversed_hazard_of_log(self, log_time: Array) -> Array:
        return self._log_hazard_towards(-self.direction, log_time)

    def _log_hazard_towards(self, side: Real, log_time: Array) -> Array:
        """The inner law's hazard if the side is positive, and otherwise its reversed hazard."""
        inner, moved, log_size = self.inner, self.exponent * log_time, jnp.log(jnp.abs(self.exponent))
        if is_concrete(side) and np.ndim(side) == 0:
            return log_size + (inner.log_hazard_of_log if side > 0 else inner.log_reversed_hazard_of_log)(moved)
        return log_size + jnp.where(side > 0, inner.log_hazard_of_log(moved), inner.log_reversed_hazard_of_log(moved))

    def log_time_at(self, log_odds: Array) -> Array:
        return self.inner.log_time_at(self.direction * log_odds) / self.exponent


@pytree
class Raised(PowerOfTime):
    """The law of T^power, whose mean is a moment of T. The power must not be zero."""

    whole: Law = None  # type: ignore[assignment]  # the base class's fields have defaults
    power: Real = 1.0

    @classmethod
    def of(cls, law: Law, power: Real) -> Self:
        return cls(whole=law, power=power)

    @property
    def inner(self) -> Law:
        return self.whole

    @property
    def exponent(self) -> Real:
        return 1 / self.power

    @property
    def parameters(self) -> Mapping[str, Range]:
        return {}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.whole.batch_shape, np.shape(self.power))

    @property
    def tail_equivalent(self) -> Law:
        equivalent = self.whole.tail_equivalent
        return self if equivalent is self.whole else Raised.of(equivalent, self.power)

    @property
    def subpopulations(self) -> tuple[tuple[Real, Law], ...]:
        return tuple((log_share, Raised.of(law, self.power)) for log_share, law in self.whole.subpopulations)
