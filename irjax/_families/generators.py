"""The generators. In the formulas, F is the inner law's CDF and S = 1 - F, and x is log(F / S)."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from irjax._errors import InputError
from irjax._families.generated import Generated, OfProbability, OfTime
from irjax._laws.law import Law
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import log_exprel, log_mixture, log_odds_of_hazard, log_plus, log_softplus


def _with_hazard_times(log_factor: Real, log_odds: Array) -> Array:
    """The log odds once the cumulative hazard -log S has been multiplied by a factor."""
    return log_odds_of_hazard(log_factor + log_softplus(log_odds))


def _log_tails(log_odds: Array) -> tuple[Array, Array]:
    return jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds)


@pytree
class Exponentiated(OfProbability):
    """G = F^power.

    >>> round(float(irjax.exponentiated("exponential")(scale=1.0, power=2.0).mean), 9)
    1.5
    """

    keyword, parameter, magnified_tails = "exponentiated", "power", (1,)
    proportional_side = -1

    def forward(self, log_odds: Array) -> Array:
        return -_with_hazard_times(self.log_value, -log_odds)

    def backward(self, log_odds: Array) -> Array:
        return -_with_hazard_times(-self.log_value, -log_odds)

    def log_slope(self, log_cdf: Array, log_survival: Array) -> Array:
        return self.log_value + (self.value - 1) * log_cdf

    def tail_powers(self) -> tuple[Real, Real]:
        return self.value, 1.0


@pytree
class Lehmann(OfProbability):
    """G = 1 - (1 - F)^alpha, whose hazard is alpha times the inner law's.

    >>> round(float(irjax.lehmann("exponential")(scale=1.0, alpha=2.0).mean), 9)
    0.5
    """

    keyword, parameter, magnified_tails = "lehmann", "alpha", (0,)
    proportional_side = 1

    def forward(self, log_odds: Array) -> Array:
        return _with_hazard_times(self.log_value, log_odds)

    def backward(self, log_odds: Array) -> Array:
        return _with_hazard_times(-self.log_value, log_odds)

    def log_slope(self, log_cdf: Array, log_survival: Array) -> Array:
        return self.log_value + (self.value - 1) * log_survival

    def tail_powers(self) -> tuple[Real, Real]:
        return 1.0, self.value


@pytree
class Transmuted(OfProbability):
    """G = F (1 + lam - lam F), for lam between -1 and 1.

    >>> round(float(irjax.transmuted("exponential")(scale=1.0, lam=1.0).mean), 9)
    0.5
    """

    keyword, parameter, parameter_range = "transmuted", "lam", Range(-1.0, 1.0, closed=True)

    # Each factor is a sum of F and S with weights that are never negative, so nothing cancels at lam = ±1.

    def forward(self, log_odds: Array) -> Array:
        log_f, log_s = _log_tails(log_odds)
        return (
            log_odds + log_mixture(1.0, log_f, 1 + self.value, log_s) - log_mixture(1 - self.value, log_f, 1.0, log_s)
        )

    def backward(self, log_odds: Array) -> Array:
        """F = 2 G / (1 + lam + root) and S = 2 (1 - G) / (1 - lam + root), which are stable at lam = 0."""
        lam, (log_g, log_rest) = self.value, _log_tails(log_odds)
        log_root = log_mixture((1 - lam) ** 2, log_g, (1 + lam) ** 2, log_rest) / 2
        return log_odds - log_plus(log_root, 1 + lam) + log_plus(log_root, 1 - lam)

    def log_slope(self, log_cdf: Array, log_survival: Array) -> Array:
        return log_mixture(1 - self.value, log_cdf, 1 + self.value, log_survival)

    def tail_powers(self) -> tuple[Real, Real]:
        """At lam = -1 it is the law of the larger of two lives, and at lam = 1 of the smaller."""
        return (1.0, 1.0) if self.own in self.free else (1.0 + (self.value == -1), 1.0 + (self.value == 1))


@pytree
class MarshallOlkin(OfProbability):
    """G = F / (F + tilt (1 - F)), whose odds of surviving are tilt times the inner law's.

    >>> round(float(irjax.marshall_olkin("exponential")(scale=1.0, tilt=2.0).median), 6)  # log 3
    1.098612
    """

    keyword, parameter, magnified_tails = "marshall-olkin", "tilt", (0, 1)
    shifts_log_odds = True

    def forward(self, log_odds: Array) -> Array:
        return log_odds - self.log_value

    def backward(self, log_odds: Array) -> Array:
        return log_odds + self.log_value

    def log_slope(self, log_cdf: Array, log_survival: Array) -> Array:
        return self.log_value - 2 * jnp.logaddexp(log_cdf, self.log_value + log_survival)


@pytree
class AlphaPower(OfProbability):
    """G = (base^F - 1) / (base - 1), which is F at base = 1.

    >>> round(float(irjax.alpha_power("exponential")(scale=1.0, base=1.0).mean), 9)
    1.0
    """

    keyword, parameter, magnified_tails = "alpha-power", "base", (0, 1)

    # With c = log(base) and e(z) = (exp(z) - 1) / z, G = F e(c F) / e(c) and 1 - G = S e(-c S) / e(-c).

    def forward(self, log_odds: Array) -> Array:
        c = self.log_value
        return log_odds + log_exprel(-c * jax.nn.sigmoid(log_odds)) - log_exprel(c * jax.nn.sigmoid(-log_odds))

    def backward(self, log_odds: Array) -> Array:
        c, (log_g, log_rest) = self.log_value, _log_tails(log_odds)
        c_times_f = jnp.logaddexp(log_rest, log_g + c)
        return log_odds - log_exprel(-c_times_f) + log_exprel(c - c_times_f)

    def log_slope(self, log_cdf: Array, log_survival: Array) -> Array:
        return self.log_value * jnp.exp(log_cdf) - log_exprel(self.log_value)


@pytree
class Powered(OfTime):
    """G(t) = F(t^beta).

    >>> round(float(irjax.powered("exponential")(scale=1.0, beta=0.5).mean), 9)
    2.0
    """

    keyword, parameter, stretches_log_time = "powered", "beta", True
    direction = 1.0

    @property
    def exponent(self) -> Real:
        return self.value


@pytree
class Inverse(OfTime):
    """G(t) = 1 - F(1 / t), the law of the reciprocal of a life.

    >>> round(float(irjax.inverse("exponential")(scale=1.0).log_cdf(0.5)), 9)
    -2.0
    """

    keyword = "inverse"
    exponent = direction = -1.0

    @classmethod
    def of(cls, *parts: Law) -> Self:
        if parts[0].may_never_fail:
            raise InputError(f"inverse: cannot take {parts[0].name}, since a life with no end has no reciprocal.")
        return super().of(*parts)


GENERATORS: tuple[type[Generated], ...] = (
    Exponentiated,
    Lehmann,
    Transmuted,
    MarshallOlkin,
    AlphaPower,
    Powered,
    Inverse,
)
