"""Which moments are finite when log T = location + Z / k: what each target adds in each of the three limits."""

from copy import copy
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import KINDS, Lifetimes
from irjax._existence.limits import DoubleExponential, GumbelTail, Limits, Side, StandardTail, rounding
from irjax._existence.tails import Finite, Moment, PriorTails, TailRule
from irjax._numerics.checks import Real, is_known
from irjax._numerics.special import masked_log
from irjax._running.loops import only_where


class LocationScaleRule(Limits, TailRule):
    def is_proper(self) -> Array:
        return (
            self.converges_in_location(self.later)
            & self.converges_in_location(self.earlier)
            & self.converges_at_small_k()
            & self.converges_at_large_k()
        )

    def _unless_cancelled(self, otherwise: Real, side: Side, position: Real, lack: Real, hazards: Real = 0.0) -> Array:
        """For the factor P^-lack · h^hazards, with P the probability of a Gumbel tail at `position`, and h its hazard.

        It can cancel the units there exactly, as 1 / R(t) does the last survivor of a test that ended at t. Then what
        is left decides: the other units, and a hazard for each failure there.
        """
        is_there = jnp.abs(side.positions - position) <= rounding() * jnp.abs(position)
        cancels = jnp.abs(jnp.sum(side.weights * is_there) - lack) <= rounding() * jnp.abs(lack)
        left_over = jnp.sum(side.exact * is_there) + hazards
        side = side._replace(weights=jnp.where(is_there, 0.0, side.weights))
        rest = self.with_side(side)
        falls = rest.converges_in_location(side, intercept=side.sign * left_over) & rest.converges_at_small_k(
            log_k=hazards
        )
        falls &= rest.converges_at_large_k(
            lambda c: left_over * jnp.maximum(position + side.sign * c, 0.0), log_k=hazards
        )
        return jnp.where(cancels, falls, otherwise)

    # The targets. Where `exp(rate · g)` has a negative rate it is bounded, and the answer here is not used.

    def parameter(self, name: str, moment: Moment) -> Finite:
        law = self.law
        if name == law.spread:
            of_k = moment if law.k_power == 1 else moment.of_reciprocal()
            if of_k.power is not None:
                return self.converges_at_small_k(log_k=of_k.power) & self.converges_at_large_k(log_k=of_k.power)
            if of_k.rate is not None:
                return self.converges_at_large_k(k=of_k.rate / law.k_factor)
            return self.converges_at_small_k(over_k=of_k.inverse_rate * law.k_factor)
        if name != law.location:
            return None
        if not law.parameters[name].is_positive:  # the location itself
            if moment.power is not None:
                return self.converges_at_small_k(log_k=-moment.power * self.spreads_out)
            return None if moment.rate is None else self.life(None, Moment(power=moment.rate))
        if not law.location_is_intercept:
            return self.life(None, moment)
        if (power := moment.power) is not None:
            converges_in_location = self.converges_in_location(
                self.later, intercept=power
            ) & self.converges_in_location(self.earlier, intercept=power)
            return converges_in_location & self.converges_at_large_k(lambda c: power * c)
        side, rate = self._side_of(moment)
        # The units beyond time 1 resist at least this much at every k, which usually spares a search.
        floor = side.prior.rate * (side.prior.power == 1)
        if side.tail.degree == np.inf:
            floor += side.tail.rate * jnp.sum(jnp.where((side.positions >= 0) | (side.weights < 0), side.weights, 0.0))
        factor = DoubleExponential(lambda k: k, lambda k: masked_log(rate))

        def searched() -> Array:
            outweighs_as_location_diverges = self.outweighs_as_location_diverges(side, factor)
            if side.prior.power != 1:
                return outweighs_as_location_diverges
            bare = side.with_prior(rate=0.0)
            if side.tail.degree < np.inf:
                return jnp.where(
                    rate == side.prior.rate, self.with_side(bare).is_proper(), outweighs_as_location_diverges
                )
            # The factor takes away the prior's rate, and then acts as units that are lacking at time 1.
            return self._unless_cancelled(
                outweighs_as_location_diverges, bare, 0.0, (rate - side.prior.rate) / side.tail.rate
            )

        return only_where(rate >= floor, searched, jnp.array(True))

    def _side_of(self, moment: Moment) -> tuple[Side, Real]:
        """For a target that rises with the location: the side on which this exponential moment grows, and its rate."""
        return (self.earlier, moment.inverse_rate) if moment.rate is None else (self.later, moment.rate)

    def _power_of_life(self, power: Real, **widening: Real) -> Array:
        converges_in_location = self.converges_in_location(self.later, location=power) & self.converges_in_location(
            self.earlier, location=power
        )
        return converges_in_location & self.converges_at_small_k(location=power, **widening)

    def life(self, log_odds: Real | None, moment: Moment) -> Real:
        return self.life_at(0.0 if log_odds is None else self.law.standard_quantile(log_odds), moment)

    def life_at(self, z: Real, moment: Moment) -> Real:
        """For the life whose log is μ + z / k."""
        if moment.power is not None:
            return self._power_of_life(moment.power, over_k=moment.power * z)
        side, rate = self._side_of(moment)
        stays_small = (self.small_k.limit < np.inf) | (self.reach(side.sign)[0] + side.sign * z <= 0)
        finite = stays_small & self.outweighs_as_location_diverges(
            side, DoubleExponential(lambda k: 1.0, lambda k: masked_log(rate) + side.sign * z / k)
        )
        if self.law.location_is_intercept or side.prior.power != 1 or is_known(side.prior.rate == 0):
            return finite
        cancels_prior = (rate == side.prior.rate) & (z == 0)
        return jnp.where(cancels_prior, self.with_side(side.with_prior(rate=0.0)).is_proper(), finite)

    def _mean_exists(self, survivors: Real, order: float, power: Real = np.inf) -> Array:
        """Whether E T^order is finite at every k of the prior: rate · survivors · k > order, in a power tail.

        If the prior of k starts at that pole, E T^order grows as 1 / distance, so a `power` below 1 has an integral.
        """
        tail, least_k = self.earlier.tail, jnp.exp(-self.small_k.limit) if self.k_is_free else self.law.k
        from_pole = np.inf if tail.degree > 1 else tail.rate * survivors * least_k / order - 1
        starts_at_pole = self.k_is_free & (from_pole > -rounding())
        return jnp.asarray((from_pole > rounding()) | (power < 0) | (starts_at_pole & (power < 1)))

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        """Its log is μ + log E exp(Z / k), which is infinite, or grows as 1 / 2k² or as log(1 / k) / k, by the tail."""
        if moment.power is not None:
            return self._mean_exists(survivors, 1.0, moment.power) & self._power_of_mean(survivors, 1.0, moment.power)
        if moment.rate is None:
            return self.life(None, moment)
        return self._mean_exists(survivors, 1.0) & (self.small_k.limit < np.inf) & self.life(None, moment)

    def raw_moment(self, order: float, moment: Moment) -> Finite:
        """For a positive order, T^order has the same form, with the location order · μ and with k / order."""
        if moment.power is None or order < 0:
            return None
        return self._mean_exists(1.0, order, moment.power) & self._power_of_mean(1.0, order, moment.power)

    def variation(self, moment: Moment) -> Finite:
        """It depends on k alone, and falls as 1 / k for a large k.

        As k → 0 it has a pole in a power tail, and grows as exp(1 / 2k²) in a normal tail and as 2^(1 / k) / k^(1 / 4)
        in a Gumbel tail.
        """
        if moment.power is None:
            return None if moment.rate is None else self._mean_exists(1.0, 2.0) & (self.small_k.limit < np.inf)
        power, tail = moment.power, self.earlier.tail
        in_normal_tail = {"over_k_squared": power / (2 * tail.rate)}
        in_gumbel_tail = {"over_k": power * np.log(2), "log_k": -power / 4}
        growth = {} if tail.degree == 1 else in_normal_tail if tail.degree == 2 else in_gumbel_tail
        if_positive = self._mean_exists(1.0, 2.0, power / 2) & self.converges_at_small_k(**growth)
        return jnp.where(power > 0, if_positive, self.converges_at_large_k(log_k=-power))

    def _power_of_mean(self, survivors: Real, order: float, power: Real) -> Array:
        """Of E T^order. A negative power is held down where that is large, and vanishes where it is infinite."""
        tail, side, of_life = self.earlier.tail, self.earlier, order * power
        if tail.degree == 1:
            finite_part = copy(self)
            limit = jnp.minimum(self.small_k.limit, jnp.log(tail.rate * survivors / order))
            finite_part.small_k = self.small_k._replace(limit=limit)
            return finite_part._power_of_life(of_life)
        if tail.degree == 2:
            return self._power_of_life(of_life, over_k_squared=order * of_life / (2 * tail.rate * survivors))
        # As k → 0, an earlier location gains just what Γ(1 + order / k) takes. By Stirling's formula, the power -q
        # then leaves (q / units)^(q · order / k), and the density of log k falls as k^((q - 1) / 2).
        q, failures = jnp.abs(power), self.data.units("exact", "interval")
        over_k = jnp.where(power < 0, q * order * jnp.log(q / side.units), np.inf)
        converges_in_location = self.converges_in_location(self.later, location=of_life)
        converges_in_location &= self.converges_in_location(side, location=of_life)
        return converges_in_location & (
            ((power < 0) & ~side.is_open) | self.converges_at_small_k(over_k=over_k, log_k=(q + 1) / 2 - failures)
        )

    def _with_unit_lacking(self, side: Side, position: Array, lack: Real, hazards: Real = 0.0) -> Array:
        """As μ diverges, with the probability of that side's tail at `position` raised to the power -lack."""
        if side.tail.degree == np.inf:
            factor = DoubleExponential(lambda k: k, lambda k: masked_log(lack * side.tail.rate) + k * position, hazards)
            return self.outweighs_as_location_diverges(side, factor)
        converges_in_location = self.converges_in_location(side, units=-lack, position=position)
        if side.tail.degree == 1:
            return converges_in_location
        # Where the units cancel in a normal tail, the location ranges over 1 / k², and no failure brings its k.
        failures = self.data.units("exact", "interval")
        return converges_in_location & (
            (lack != side.units) | ~side.is_open | self.converges_at_small_k(log_k=-failures - 1)
        )

    def _with_reciprocal_tail(self, side: Side, position: Array, rate: Real) -> Real:
        """With the factor exp(rate / P), where P is the probability of that side's tail at `position`."""
        speed = side.tail.rate if side.tail.degree == 1 else np.inf
        factor = DoubleExponential(lambda k: speed * k, lambda k: masked_log(rate) + side.tail.rate * k * position)
        beyond = GumbelTail().cost
        return self.outweighs_as_location_diverges(side, factor) & self.converges_at_large_k(
            lambda c: beyond(position + side.sign * c)
        )

    def reliability(self, time: Real, moment: Moment) -> Finite:
        at, side = self.law.log_age(time), self.earlier
        if (power := moment.power) is not None:
            finite = self._with_unit_lacking(side, at, -power) & self.converges_at_large_k(
                lambda c: -power * side.tail.cost(at - c), at
            )
            if side.tail.degree == np.inf:
                finite = self._unless_cancelled(finite, side, at, -power)
        else:
            finite = jnp.asarray(
                moment.inverse_rate is None or self._with_reciprocal_tail(side, at, moment.inverse_rate)
            )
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

            early = (power > 0) | self._with_unit_lacking(self.later, -at, -power, hazards=power)
            late = self.converges_in_location(self.earlier, intercept=-power * rises_with_z)
            finite = (
                early & late & self.converges_at_small_k(log_k=power) & self.converges_at_large_k(ray, at, log_k=power)
            )
            if lower.degree < np.inf:
                return finite
            return jnp.where(power > 0, finite, self._unless_cancelled(finite, self.later, -at, -power, hazards=power))
        if moment.rate is None:
            return (self.small_k.limit < np.inf) & self._with_reciprocal_tail(self.later, -at, moment.inverse_rate)
        rate, size = moment.rate, moment.rate * jnp.exp(-at)
        if rises_with_z:
            factor = DoubleExponential(lambda k: k, lambda k: masked_log(rate * upper.rate * k) + (k - 1) * at)
            return self.outweighs_as_location_diverges(self.earlier, factor) & self.converges_at_large_k(
                lambda c: upper.cost(at - c)
            )
        if upper.degree == 2:
            return self.converges_at_large_k(lambda c: size * jnp.maximum(at - c, 0.0), at)
        # The hazard of Z levels off at the tail's rate, and can overshoot it on the way.
        mode = jnp.exp(jnp.max(self.law.standard_log_hazard(jnp.linspace(-2.0, 10.0, 200))))
        return self.converges_at_large_k(
            lambda c: size * jnp.where(c == at, jnp.maximum(mode, upper.rate), upper.rate * (c < at)), at
        )


class MirroredRule(TailRule):
    """The rule for lower records. Their reciprocals are upper records of -Z, at the location -μ."""

    def __init__(
        self,
        law: Any,
        data: Lifetimes,
        standard: tuple[StandardTail, StandardTail],
        location: PriorTails,
        spread: PriorTails,
    ) -> None:
        assert data.recorded_until is not None
        reciprocals = Lifetimes(1 / data.upper, 1 / data.lower, data.count, KINDS, 1 / data.recorded_until)
        self.inner = LocationScaleRule(law, reciprocals, standard[::-1], PriorTails(*location[::-1]), spread)

    def is_proper(self) -> Array:
        return self.inner.is_proper()

    def parameter(self, name: str, moment: Moment) -> Finite:
        law = self.inner.law
        if name != law.location:
            return self.inner.parameter(name, moment)
        negated = moment._replace(rate=None if moment.rate is None else -moment.rate)
        return self.inner.parameter(name, moment.of_reciprocal() if law.parameters[name].is_positive else negated)

    def life(self, log_odds: Real | None, moment: Moment) -> Finite:
        z = 0.0 if log_odds is None else self.inner.law.standard_quantile(log_odds)
        return self.inner.life_at(-z, moment.of_reciprocal())
