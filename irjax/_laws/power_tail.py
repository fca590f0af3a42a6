"""A law's upper tail, continued as a power of time from the last point at which its formula can be trusted."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.law import Law
from irjax._numerics.checks import Real
from irjax._numerics.rounding import void_unless_precise
from irjax._numerics.special import capped_exp, log1mexp, log_ceiling, tiny

# The cumulative hazards between which the end of a user's formula is sought. One that takes 1 - F gives out near 20,
# and one that raises such a difference to a small power does so far sooner. No usual mean has mass beyond the last.
_FIRST_HAZARD, _LAST_HAZARD = 1.0, 60.0
_NEAREST, _HALVINGS = 1e-5, 12  # of a bisection in the log of the distance in log time, which ends within 0.5% of it
_EARLIER = 0.15  # the share of the cumulative hazard by which the second measure of the slope lies before the first
_STEADY = 1e-3  # the relative change between the two slopes below which the tail counts as a power tail
# The slope of a lognormal or a lighter tail falls by 8% or more from one to the other. So a slope that stays above 1
# after this many times that change belongs to a tail with no mean.
_CHANGES_TO_COME = 20.0
_ROUNDED = 1e-5  # a slope this near to 1 may be 1, but for rounding


class PowerTail(NamedTuple):
    """Beyond the cumulative hazard H = `hazard`, log life = `log_time` + `slope` · (H - `hazard`).

    The mean life is finite if the slope is below 1. `earlier_slope` is the slope a little before, which shows how far
    this line can be trusted. It is NaN if the line cannot be trusted at all.
    """

    hazard: Real
    log_time: Array
    slope: Array
    earlier_slope: Array

    @classmethod
    def of(cls, law: Law) -> Self:
        tail, equivalent = cls._measured(law), law.tail_equivalent
        if equivalent is law:
            return tail
        # A stretch that only looks like a tail with no mean must not make the mean infinite.
        has_mean = cls._measured(equivalent).slope < 1
        return tail._replace(slope=jnp.where(has_mean & (tail.slope >= 1 - _ROUNDED), 1 - _STEADY, tail.slope))

    @classmethod
    def _measured(cls, law: Law) -> Self:
        measure = _where_formula_ends if _may_give_out(law) else _at_farthest_hazard
        hazard, log_time, slope, earlier = measure(law)
        is_trusted = jnp.isfinite(earlier)
        change = jnp.abs(slope - earlier)
        is_power = is_trusted & ((change < _STEADY * slope) | (slope - _CHANGES_TO_COME * change > 1))
        is_trusted &= is_power | (slope < 1 - _STEADY)
        slope = jnp.where(is_power, slope, jnp.minimum(slope, 1 - _STEADY))
        return cls(hazard, log_time, slope, jnp.where(is_trusted, earlier, jnp.nan))

    @property
    def alternative(self) -> Self:
        """The line with the earlier slope."""
        return self._replace(slope=self.earlier_slope)

    def log_time_at(self, law: Law, log_odds: Real) -> Array:
        """The law's own quantile function as far as that can be trusted, and the line beyond."""
        if not _may_give_out(law):
            return law.log_time_at(log_odds)
        beyond = jax.nn.softplus(log_odds) - self.hazard
        own = law.log_time_at(jnp.where(beyond > 0, 0.0, log_odds))
        return jnp.where(beyond > 0, self.log_time + self.slope * beyond, own)

    def log_odds(self, law: Law, time: Array) -> Array:
        """The inverse of `log_time_at`."""
        if not _may_give_out(law):
            return law.log_odds(time)
        beyond = jnp.log(time) - self.log_time
        hazard = self.hazard + jnp.maximum(beyond, 0.0) / jnp.maximum(self.slope, tiny() ** 0.25)
        return jnp.where(beyond > 0, hazard + log1mexp(hazard), law.log_odds(time))


def _may_give_out(law: Law) -> bool:
    """A law under which some units never fail has no far tail to lose."""
    return law.may_overflow and not law.may_never_fail


def farthest_hazard(law: Law) -> float:
    """The cumulative hazard beyond which a mean life always follows the line."""
    reach = log_ceiling() / 3
    return min(_LAST_HAZARD, reach) if law.may_overflow else reach


def _at_farthest_hazard(law: Law) -> PowerTail:
    last = farthest_hazard(law)
    hazards = last * (1 - _EARLIER * np.array([2.0, 1.0, 0.0])).reshape(3, *[1] * len(law.batch_shape))
    log_times = law.log_time_at(jnp.asarray(hazards))  # so far out, log odds are cumulative hazards
    earlier, slope = jnp.diff(log_times, axis=0) / (_EARLIER * last)
    return PowerTail(last, log_times[-1], slope, earlier)


def _where_formula_ends(law: Law) -> PowerTail:
    """At the last time at which the formula has its digits. The slope there is 1 / (time · hazard rate)."""
    constant = jax.lax.stop_gradient(law)
    guarded, ceiling = constant.guarded(void_unless_precise), log_ceiling()
    first = jnp.clip(constant.log_time_at(jnp.log(jnp.expm1(_FIRST_HAZARD))), -ceiling, ceiling)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        sound, spoilt = bracket
        middle = jnp.sqrt(sound * spoilt)
        holds = (guarded.log_survival(jnp.exp(first + middle)) > -farthest_hazard(law)) & (first + middle < ceiling)
        return jnp.where(holds, middle, sound), jnp.where(holds, spoilt, middle)

    bracket = jnp.full_like(first, _NEAREST), jnp.full_like(first, 2 * ceiling)
    distance = jax.lax.fori_loop(0, _HALVINGS, halve, bracket)[0]

    def slope_at(log_time: Array) -> Array:
        return capped_exp(-log_time - law.log_hazard(jnp.exp(log_time)))

    log_time = first + distance
    hazard, slope = -law.log_survival(jnp.exp(log_time)), slope_at(log_time)
    earlier = slope_at(jax.lax.stop_gradient(log_time - jnp.minimum(_EARLIER * hazard * slope, distance)))
    return PowerTail(hazard, log_time, slope, jnp.where(distance > _NEAREST, earlier, jnp.nan))
