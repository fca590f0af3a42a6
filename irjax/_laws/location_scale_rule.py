"""Which moments are finite when log T = location + Z / k: what each target adds along each way out."""

from copy import copy

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.location_scale_tails import Burst, Escapes, GumbelTail, Side
from irjax._laws.tails import Finite, Moment, TailRule
from irjax._numerics.blocks import only_where
from irjax._numerics.checks import Real
from irjax._numerics.special import masked_log


class LocationScaleRule(Escapes, TailRule):
    def is_proper(self) -> Array:
        return self.slides(self.later) & self.slides(self.earlier) & self.widens() & self.narrows()

    # The targets. Where `exp(rate · g)` has a negative rate it is bounded, and the answer here is not used.

    def parameter(self, name: str, moment: Moment) -> Finite:
        law = self.law
        if name == law.spread:
            of_k = moment if law.k_power == 1 else moment.of_reciprocal()
            if of_k.power is not None:
                return self.widens(log_k=of_k.power) & self.narrows(log_k=of_k.power)
            if of_k.rate is not None:
                return self.narrows(k=of_k.rate / law.k_factor)
            return self.widens(over_k=of_k.inverse_rate * law.k_factor)
        if name != law.location:
            return None
        if not law.parameters[name].is_positive:  # the location itself
            if moment.power is not None:
                return self.widens(log_k=-moment.power * self.spreads_out)
            return None if moment.rate is None else self.life(None, Moment(power=moment.rate))
        if not law.location_is_intercept:
            return self.life(None, moment)
        if (power := moment.power) is not None:
            slides = self.slides(self.later, intercept=power) & self.slides(self.earlier, intercept=power)
            return slides & self.narrows(lambda c: power * c)
        side, rate = self._side_of(moment)
        # The units beyond time 1 resist at least this much at every k, which usually spares a search.
        floor = side.prior.rate * (side.prior.power == 1)
        if side.tail.degree == np.inf:
            floor += side.tail.rate * jnp.sum(jnp.where((side.positions >= 0) | (side.weights < 0), side.weights, 0.0))
        burst = Burst(lambda k: k, lambda k: masked_log(rate))
        return only_where(rate >= floor, lambda: self.outruns(side, burst), jnp.array(True))

    def _side_of(self, moment: Moment) -> tuple[Side, Real]:
        """For a target that rises with the location: the side on which this exponential moment grows, and its rate."""
        return (self.earlier, moment.inverse_rate) if moment.rate is None else (self.later, moment.rate)

    def _power_of_life(self, power: Real, **widening: Real) -> Array:
        slides = self.slides(self.later, location=power) & self.slides(self.earlier, location=power)
        return slides & self.widens(location=power, **widening)

    def life(self, log_odds: Real | None, moment: Moment) -> Real:
        z = 0.0 if log_odds is None else self.law.standard_quantile(log_odds)  # its log is μ + z / k
        if moment.power is not None:
            return self._power_of_life(moment.power, over_k=moment.power * z)
        side, rate = self._side_of(moment)
        stays_small = (self.small_k.limit < np.inf) | (self.reach(side.sign)[0] + side.sign * z <= 0)
        return stays_small & self.outruns(side, Burst(lambda k: 1.0, lambda k: masked_log(rate) + side.sign * z / k))

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        """Its log is μ + log E exp(Z / k), which is infinite, or grows as 1 / 2k² or as log(1 / k) / k, by the tail."""
        tail, least_k = self.earlier.tail, jnp.exp(-self.small_k.limit) if self.k_is_free else self.law.k
        exists = tail.degree > 1 or tail.rate * survivors * least_k > 1
        if moment.power is not None:
            return (exists | (moment.power < 0)) & self._power_of_mean(survivors, moment.power)
        if moment.rate is None:
            return self.life(None, moment)
        return exists & (self.small_k.limit < np.inf) & self.life(None, moment)

    def _power_of_mean(self, survivors: Real, power: Real) -> Array:
        """A negative power is held down where the mean is large, and vanishes where it is infinite."""
        tail, side = self.earlier.tail, self.earlier
        if tail.degree == 1:
            finite_part = copy(self)
            limit = jnp.minimum(self.small_k.limit, jnp.log(tail.rate * survivors))
            finite_part.small_k = self.small_k._replace(limit=limit)
            return finite_part._power_of_life(power)
        if tail.degree == 2:
            return self._power_of_life(power, over_k_squared=power / (2 * survivors))
        # As k → 0, an earlier location gains just what Γ(1 + 1 / k) takes, and the number of units decides.
        held = (power < 0) & (~side.is_open | (-power < side.units))
        slides = self.slides(self.later, location=power) & self.slides(side, location=power)
        return slides & (held | self.widens(over_k=np.inf))

    def _with_unit_lacking(self, side: Side, position: Array, lack: Real) -> Array:
        """The slide, with the probability of that side's tail at `position` raised to the power -lack."""
        if side.tail.degree < np.inf:
            return self.slides(side, units=-lack)
        return self.outruns(side, Burst(lambda k: k, lambda k: masked_log(lack * side.tail.rate) + k * position))

    def _with_reciprocal_tail(self, side: Side, position: Array, rate: Real) -> Real:
        """With the factor exp(rate / P), where P is the probability of that side's tail at `position`."""
        speed = side.tail.rate if side.tail.degree == 1 else np.inf
        burst = Burst(lambda k: speed * k, lambda k: masked_log(rate) + side.tail.rate * k * position)
        beyond = GumbelTail().cost
        return self.outruns(side, burst) & self.narrows(lambda c: beyond(position + side.sign * c))

    def reliability(self, time: Real, moment: Moment) -> Finite:
        at, side = self.law.log_age(time), self.earlier
        if (power := moment.power) is not None:
            finite = self._with_unit_lacking(side, at, -power) & self.narrows(
                lambda c: -power * side.tail.cost(at - c), at
            )
        else:
            finite = moment.inverse_rate is None or self._with_reciprocal_tail(side, at, moment.inverse_rate)
        return (at == -jnp.inf) | finite  # before a threshold it is 1

    def hazard(self, time: Real, moment: Moment) -> Finite:
        at = self.law.log_age(time)
        zero_is_harmless = moment.inverse_rate is None and (moment.power is None or moment.power > 0)
        return jnp.where(at == -jnp.inf, zero_is_harmless, self._hazard(at, moment))

    def _hazard(self, at: Array, moment: Moment) -> Real:
        """It is k / time times the hazard of Z, which in the lower tail is about that tail's probability."""
        lower, upper = self.later.tail, self.earlier.tail
        rises_with_z = upper.degree == np.inf  # as exp(z)
        if (power := moment.power) is not None:

            def ray(c: Array) -> Array:
                return power * (rises_with_z * jnp.maximum(at - c, 0.0) - lower.cost(c - at))

            early = (power > 0) | self._with_unit_lacking(self.later, -at, -power)
            late = self.slides(self.earlier, intercept=-power * rises_with_z)
            return early & late & self.widens(log_k=power) & self.narrows(ray, at, log_k=power)
        if moment.rate is None:
            return (self.small_k.limit < np.inf) & self._with_reciprocal_tail(self.later, -at, moment.inverse_rate)
        size = moment.rate * jnp.exp(-at)
        if rises_with_z:
            burst = Burst(lambda k: k, lambda k: masked_log(moment.rate * upper.rate * k) + (k - 1) * at)
            return self.outruns(self.earlier, burst) & self.narrows(lambda c: upper.cost(at - c))
        if upper.degree == 2:
            return self.narrows(lambda c: size * jnp.maximum(at - c, 0.0), at)
        # The hazard of Z levels off at the tail's rate, and can overshoot it on the way.
        peak = jnp.exp(jnp.max(self.law.standard_log_hazard(jnp.linspace(-2.0, 10.0, 200))))
        return self.narrows(
            lambda c: size * jnp.where(c == at, jnp.maximum(peak, upper.rate), upper.rate * (c < at)), at
        )
