"""A law's upper tail, continued as a power of time from the last point at which its formula can be trusted."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.law import Law
from irjax._numerics.checks import Real
from irjax._numerics.rounding import void_unless_precise
from irjax._numerics.special import log1mexp, log_ceiling, tiny

# Cumulative hazards at which a user's formula is tried. One that takes 1 - F gives out near 25, and one that raises
# such a difference to a small power does so far sooner. Beyond the last, no mean that floating point holds has mass.
_TRIED_HAZARDS = np.array([1.5, 2.2, 3.3, 5.0, 7.0, 10.0, 14.0, 19.0, 26.0, 40.0, 60.0])
_SHARES_OF_REACH = np.array([0.5, 0.75, 1.0])  # at which any other law's tail is measured
_STEADY = 1e-3  # the relative change in the slope below which the tail counts as a power tail
# The slope of a lognormal or a lighter tail falls by a tenth or more from one knot to the next. So a slope that stays
# above 1 after this many times its last change belongs to a tail with no mean.
_CHANGES_TO_COME = 20.0
_REACHED = 1e-3  # the relative error in the cumulative hazard, within which the search for a knot has succeeded


class PowerTail(NamedTuple):
    """Beyond the cumulative hazard H = `hazard`, log life = `log_time` + `slope` · (H - `hazard`).

    The mean life is finite if the slope is below 1. `earlier_slope` is the slope one knot before, which shows how far
    this line can be trusted. It is NaN if the line cannot be trusted at all.
    """

    hazard: Real
    log_time: Array
    slope: Array
    earlier_slope: Array

    @classmethod
    def of(cls, law: Law) -> Self:
        knots = knots_of(law)
        hazards = knots.reshape(-1, *[1] * len(law.batch_shape))
        log_times = law.log_time_at(hazards + np.log(-np.expm1(-hazards)))
        hazard, is_trusted = knots[-1].item(), True
        if law.may_overflow and not law.may_never_fail:
            trusted = _trusted_knots(law, hazards, log_times)
            last_three = jnp.maximum(trusted, 3) - np.array([3, 2, 1]).reshape(3, *[1] * len(law.batch_shape))
            hazards, log_times = jnp.asarray(knots)[last_three], jnp.take_along_axis(log_times, last_three, axis=0)
            hazard, is_trusted = hazards[-1], trusted >= 3
        earlier, slope = (jnp.diff(log_times, axis=0) / jnp.diff(hazards, axis=0))[-2:]
        change = jnp.abs(slope - earlier)
        is_power = is_trusted & ((change < _STEADY * slope) | (slope - _CHANGES_TO_COME * change > 1))
        is_trusted &= is_power | (slope < 1 - _STEADY)
        slope = jnp.where(is_power, slope, jnp.minimum(slope, 1 - _STEADY))
        return cls(hazard, log_times[-1], slope, jnp.where(is_trusted, earlier, jnp.nan))

    @property
    def alternative(self) -> Self:
        """The line that the knots before would have given."""
        return self._replace(slope=self.earlier_slope)

    def log_time_at(self, law: Law, log_odds: Real) -> Array:
        """The law's own quantile function as far as that can be trusted, and the line beyond."""
        if not law.may_overflow or law.may_never_fail:
            return law.log_time_at(log_odds)
        beyond = jax.nn.softplus(log_odds) - self.hazard
        own = law.log_time_at(jnp.where(beyond > 0, 0.0, log_odds))
        return jnp.where(beyond > 0, self.log_time + self.slope * beyond, own)

    def log_odds(self, law: Law, time: Array) -> Array:
        """The inverse of `log_time_at`."""
        if not law.may_overflow or law.may_never_fail:
            return law.log_odds(time)
        beyond = jnp.log(time) - self.log_time
        hazard = self.hazard + jnp.maximum(beyond, 0.0) / jnp.maximum(self.slope, tiny() ** 0.25)
        return jnp.where(beyond > 0, hazard + log1mexp(hazard), law.log_odds(time))


def knots_of(law: Law) -> np.ndarray:
    """The cumulative hazards at which its tail is measured. The last is as far as its quantiles are ever used."""
    reach = log_ceiling() / 3
    return _TRIED_HAZARDS[reach > _TRIED_HAZARDS] if law.may_overflow else reach * _SHARES_OF_REACH


def _trusted_knots(law: Law, hazards: np.ndarray, log_times: Array) -> Array:
    """How many knots come before the first at which the formula has overflowed or lost its digits."""
    guarded, log_times = jax.lax.stop_gradient((law.guarded(void_unless_precise), log_times))
    is_sound = jnp.abs(guarded.log_survival(jnp.exp(log_times)) + hazards) < _REACHED * hazards
    return jnp.min(jnp.where(is_sound, len(hazards), np.arange(len(hazards)).reshape(hazards.shape)), axis=0)
