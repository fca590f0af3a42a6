"""How a posterior falls at the edges of the parameter space when log T = location + Z / k. See docs/existence.md.

Write μ for the location. An integral can diverge in three limits: μ → ±∞, k → 0, and k → ∞ with the lives concentrated
at some log time c. An expectation is finite when its integrand, the posterior density times a factor, decays in all
three. Each test below expands the log of the integrand in that limit. It passes when the first coefficient that is not
zero is negative, or when the prior ends before the limit is reached.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import log_time_moments
from irjax._existence.tails import PriorTail, PriorTails
from irjax._numerics.checks import Real
from irjax._numerics.roots import least_value
from irjax._numerics.special import epsilon, masked_log

_FARTHEST_LOG_K = 27.0  # stands for k = 0 and k = ∞ in a sum of powers of k, whose leading term then decides
_SEARCHED_LOG_K = (-7.0, 12.0)  # of k times the spread of the log times; beyond, a sum of t^k is at its limit
_SEARCHED_ANGLE = (
    8.0  # log times within sinh of this many spreads of the data; beyond, the limit in the location decides
)
Ray = Callable[[Array], Real]  # what a factor adds to the log integrand's growth, as k → ∞ about c


@dataclass(frozen=True)
class StandardTail:
    """At a distance z into one tail of Z, the log probability is about -rate · z^degree / degree."""

    rate: Real = 1.0
    degree: ClassVar[float]

    def cost(self, distance: Array) -> Array:
        """What a unit that lies this far out, in log time, costs as k → ∞: the coefficient of k^degree."""
        return self.rate * jnp.maximum(distance, 0.0) ** self.degree / self.degree


class ExponentialTail(StandardTail):
    degree = 1


class NormalTail(StandardTail):
    degree = 2


class GumbelTail(StandardTail):
    """The log probability is -rate · exp(z), which falls faster than any power."""

    degree = np.inf

    def cost(self, distance: Array) -> Array:
        return jnp.where(distance > 0, jnp.inf, 0.0)


class Side(NamedTuple):
    """What resists the location as it diverges one way: `sign` is +1 for later.

    A location of sign · u puts each bound k (position + u) into the tail. An entry has a negative weight.
    """

    sign: int
    tail: StandardTail
    prior: PriorTail
    positions: Array
    weights: Array
    exact: Array  # the units at each position that are known by their density

    @property
    def units(self) -> Array:
        return jnp.sum(self.weights)

    @property
    def outermost(self) -> Array:
        return jnp.max(jnp.where(self.weights > 0, self.positions, -jnp.inf))

    @property
    def is_open(self) -> Array:
        """Whether the prior is flat all the way."""
        return jnp.asarray(self.prior.is_open)

    def with_prior(self, **changes: Any) -> "Side":
        return self._replace(prior=self.prior._replace(**changes))


class DoubleExponential(NamedTuple):
    """A factor whose log is exp(log_size(k) + exponent(k) · u), as the location tends to u = ∞."""

    exponent: Callable[[Array], Real]
    log_size: Callable[[Array], Real]
    hazards: Real = 0.0  # how many factors of that side's hazard it brings besides


def rounding() -> float:
    """Numbers that differ by less than this share are taken to be equal, since users ask at round numbers."""
    return 16 * epsilon()


def _by_leading_term(*terms: Real) -> Array:
    """Whether the first of these coefficients of growth that is not zero is negative."""
    falls = jnp.asarray(False)
    for term in reversed(terms):
        falls = (term < 0) | ((term == 0) & falls)
    return falls


class Limits:
    """The three limits for one law, prior and sample. A method says whether the density times a factor converges."""

    def __init__(
        self,
        law: Any,
        data: Lifetimes,
        standard: tuple[StandardTail, StandardTail],
        location: PriorTails,
        spread: PriorTails,
    ) -> None:
        # Any other free parameter is bounded. At its upper end, the hazard of Z peaks highest.
        others = [name for name in law.free if name not in (law.location, law.spread)]
        self.law, self.data = law.at({name: law.parameters[name].upper for name in others}), data
        self.k_is_free = law.spread in law.free
        small, large = spread if law.k_power == 1 else spread[::-1]
        self.small_k, self.large_k = self._in_k(small, -1), self._in_k(large, 1)

        def rows(times: Array, live: Array) -> tuple[Array, Array]:
            log_ages = law.log_age(jnp.where(live, times, 1.0))
            live &= jnp.isfinite(log_ages)
            return jnp.where(live, log_ages, 0.0), jnp.where(live, data.weights, 0.0)

        # A failure counts even at a threshold's upper end, where its age is zero.
        log_uppers, failed = rows(data.upper, data.upper < jnp.inf)[0], data.weights * (data.upper < jnp.inf)
        watched = data.lower > (0 if data.entry is None else data.entry)
        log_lowers, survived = rows(data.lower, watched)
        exact = exact_and_entries = jnp.where(data.rows("exact"), data.weights, 0.0)
        if data.entry is not None:
            exact_and_entries = jnp.append(exact, jnp.zeros_like(exact))
            log_entries, entered = rows(data.entry, watched & (data.entry > 0))
            log_lowers, survived = jnp.append(log_lowers, log_entries), jnp.append(survived, -entered)
        self.later = Side(1, standard[0], location.upper, -log_uppers, failed, exact)
        self.earlier = Side(-1, standard[1], location.lower, log_lowers, survived, exact_and_entries)

    def _in_k(self, tail: PriorTail, sign: int) -> PriorTail:
        """An end of the spread parameter's prior, as an end of the prior of k."""
        shift = sign * np.log(self.law.k_factor).item()
        return tail._replace(rate=tail.rate * np.exp(-tail.power * shift).item(), limit=tail.limit + shift)

    def with_side(self, side: Side) -> Self:
        changed = copy(self)
        changed.later, changed.earlier = (side, self.earlier) if side.sign > 0 else (self.later, side)
        return changed

    def converges_in_location(
        self, side: Side, location: Real = 0.0, intercept: Real = 0.0, units: Real = 0.0, position: Real = 0.0
    ) -> Array:
        """As μ → ±∞, with the factor exp(location · μ + intercept · k μ), and further `units` at a `position`.

        Let u = ±μ, let m be the units on that side, and let the prior be exp(-order · u), or exp(-order · k u) if it is
        on the intercept. An exponential tail of rate r converges if, at every k that the prior allows,

            ±(location + intercept · k) < r m k + (order, or order · k).

        A normal or a Gumbel tail converges if m > 0, and any tail does if the prior has a doubly exponential term.
        """
        on_intercept = self.law.location_is_intercept
        ends = jnp.array([-self.small_k.limit, self.large_k.limit])
        k = jnp.exp(jnp.clip(ends, -_FARTHEST_LOG_K, _FARTHEST_LOG_K)) if self.k_is_free else self.law.k
        # Each power of k is summed first, so that terms that cancel do so exactly.
        constant = side.sign * location - (0.0 if on_intercept else side.prior.order)
        linear = side.sign * intercept - (side.prior.order if on_intercept else 0.0)
        held = side.units + units
        quadratic: Real = 0.0
        if side.tail.degree == 1:
            linear -= side.tail.rate * held
            held = jnp.zeros(())
        elif side.tail.degree == 2:
            quadratic = -jnp.sum(side.weights * side.positions) - units * position  # what is left if the units cancel
        else:
            held = jnp.sum(side.weights > 0)
        growth = constant * (1 + rounding() * jnp.sign(constant)) + k * (linear + k * quadratic)
        falls = _by_leading_term(-side.prior.rate, -held, jnp.max(growth))
        return (side.prior.limit < np.inf) | falls

    def outweighs_as_location_diverges(self, side: Side, factor: DoubleExponential) -> Array:
        """As u = ±μ → ∞, whether the data or the prior decay faster than a doubly exponential factor grows.

        The log likelihood of a Gumbel tail is -r exp(k u) Σ weight · exp(k · position), and the log prior is
        -rate · exp(power · u). At every k, one of them must have a larger exponent of u than the factor, or else
        those with an equal exponent must have

            Σ coefficient > exp(log_size(k)).
        """

        def prior_speed(k: Real) -> Real:
            return side.prior.power * (k if self.law.location_is_intercept else 1)

        def margin(k: Array) -> Array:
            exponent, log_decay = factor.exponent(k), jnp.full_like(k, -jnp.inf)
            decays = [(prior_speed(k), masked_log(side.prior.rate))]
            if side.tail.degree == np.inf:
                powers = jnp.where(side.weights != 0, k[..., None] * side.positions, -jnp.inf)
                log_sum, sign = logsumexp(powers, axis=-1, b=side.weights, return_sign=True)
                decays.append((k, jnp.where(sign > 0, jnp.log(side.tail.rate) + log_sum, -jnp.inf)))
            for speed, log_rate in decays:
                faster = (speed > exponent) & (log_rate > -jnp.inf)
                log_decay = jnp.logaddexp(log_decay, jnp.where(speed == exponent, log_rate, -jnp.inf))
                log_decay = jnp.where(faster, jnp.inf, log_decay)
            return log_decay - factor.log_size(k)

        if not self.k_is_free:
            k = jnp.asarray(self.law.k, dtype=float)
            # At a tie, what is left of each failure's density is its hazard, and of the prior its slower terms.
            rest = side.with_prior(rate=side.prior.rate * (prior_speed(k) != factor.exponent(k)))
            hazards = jnp.sum(side.exact) + factor.hazards
            at_tie = self.converges_in_location(rest._replace(weights=0 * side.weights), intercept=side.sign * hazards)
            least = margin(k)
            return (side.prior.limit < np.inf) | jnp.where(jnp.abs(least) < rounding(), at_tie, least > 0)

        searched = np.array(_SEARCHED_LOG_K) - jnp.log(log_time_moments(self.data)[1])
        ends = jnp.clip(searched, -self.small_k.limit, self.large_k.limit)
        least = least_value(lambda log_k: margin(jnp.exp(log_k)), ends[0], ends[1])
        # As k → 0 every unit resists alike. If that ties, the margin is of order k, and each failure gains 1 / k.
        at_zero, tie = margin(jnp.exp(-_FARTHEST_LOG_K)), epsilon() ** 0.5
        failures = self.data.units("exact", "interval")
        if self.law.location_is_intercept:
            at_tie = self.converges_at_small_k(log_k=side.prior.order - failures)
        else:
            at_tie = ~side.is_open | self.converges_at_small_k(log_k=-failures)
        widest = (self.small_k.limit < np.inf) | jnp.where(jnp.abs(at_zero) < tie, at_tie, at_zero > 0)
        return (side.prior.limit < np.inf) | ((least > rounding()) & widest)

    def reach(self, location: Real) -> tuple[Array, Array]:
        """As k → 0, the most that location · μ can be, times k. A normal tail stops it at a distance of order
        1 / k², and the second number is then what it gains on the likelihood, times k²."""
        reaches = []
        for side in (self.later, self.earlier):
            slope = jnp.maximum(side.sign * location, 0.0)
            pinned = (side.prior.limit < np.inf) | (side.prior.rate > 0) | (side.prior.order >= slope)
            limit = side.prior.limit if self.law.location_is_intercept else jnp.where(pinned, 0.0, jnp.inf)
            if side.tail.degree == 2:
                terms = jnp.array([0.0, jnp.where(limit == np.inf, slope**2 / (2 * side.units), 0.0)])
            else:
                terms = jnp.array([slope * limit, 0.0])
            reaches.append(jnp.where(slope > 0, terms, 0.0))
        return tuple(reaches[0] + reaches[1])

    def converges_at_small_k(
        self, location: Real = 0.0, log_k: Real = 0.0, over_k: Real = 0.0, over_k_squared: Real = 0.0
    ) -> Real:
        """As k → 0, with the factor exp(location · μ + log_k · log k + over_k / k + over_k_squared / k²).

        The log integrand over log k is A / k² + B / k + (d + order + log_k) · log k. Here d counts the failures seen
        exactly or within an interval, less 1 for a flat prior on μ, and `order` is the prior's. A and B are the
        factor's coefficients, plus what `reach` gives, less the prior's rate. It converges if

            A < 0,  or  A = 0 and B < 0,  or  A = B = 0 and d + order + log_k > 0.
        """
        if not self.k_is_free:
            return True
        prior, (reach, gain) = self.small_k, self.reach(location)
        # Each failure seen within a window has a probability of order k, and a flat location has a range of 1 / k.
        order = self.data.units("exact", "interval")
        if not self.law.location_is_intercept:
            # The factor can make a prior flat, as when a loss's power equals a gamma prior's shape.
            later, earlier = (s.with_prior(order=s.prior.order - s.sign * location) for s in (self.later, self.earlier))
            # Far out in a normal tail, a censored unit brings a factor k as well.
            order = jnp.where(gain > 0, jnp.where(location > 0, later.units, earlier.units), order)
            # If every unit entered late, a location that slides earlier undoes those factors of k.
            all_late = (earlier.units == 0) & earlier.is_open
            order = jnp.where(all_late, -1.0 * (earlier.tail.degree == 2), order) - (later.is_open | earlier.is_open)
        squared = gain + over_k_squared - (prior.rate if prior.power == 2 else 0.0)
        linear = reach + over_k - (prior.rate if prior.power == 1 else 0.0)
        return (prior.limit < np.inf) | _by_leading_term(squared, linear, -(order + prior.order + log_k))

    @property
    def spreads_out(self) -> Array:
        return (self.later.is_open | self.earlier.is_open).astype(float)

    def converges_at_large_k(
        self, ray: Ray = lambda c: 0.0, corner: Real = 0.0, k: Real = 0.0, log_k: Real = 0.0
    ) -> Real:
        """As k → ∞ about a log time c, with a factor whose log has a term in k^degree, one in k and one in log k.

        Their coefficients are `ray(c)`, which bends only at `corner`, `k` and `log_k`. The log integrand over log k is
        A k² + B k + C log k. The supremum over c of ray(c) - Σ weight · cost(distance of a row from c) enters A for
        normal tails and B for others, and the prior's rate is taken from them. C counts the exact failures, less 1
        where they confine μ, plus `log_k`, less the prior's order. It converges if

            A < 0,  or  A = 0 and B < 0,  or  A = B = 0 and C < 0.
        """
        if not self.k_is_free:
            return True
        sides, on_intercept = (self.later, self.earlier), self.law.location_is_intercept

        def limit(side: Side) -> Array:
            """How far c can go to this side before the density falls faster than any exponential."""
            wall = side.prior.limit
            if on_intercept:  # the prior then sees k c
                wall = jnp.where((wall < np.inf) | (side.prior.rate > 0) | (side.prior.order == np.inf), 0.0, jnp.inf)
            return jnp.minimum(wall, -side.outermost) if side.tail.degree == np.inf else wall

        highest, lowest = limit(self.later), -limit(self.earlier)

        def growth(c: Array) -> Array:
            c = jnp.clip(c, lowest, highest)
            total = ray(c) + jnp.zeros_like(c)
            for side in sides:
                if side.tail.degree < np.inf:
                    total -= jnp.sum(side.weights * side.tail.cost(side.positions + side.sign * c[:, None]), axis=1)
                if on_intercept:
                    total -= jnp.where(side.sign * c > 0, side.prior.order * side.sign * c, 0.0)
            return total

        corners = jnp.array([-self.later.outermost, self.earlier.outermost, corner, 0.0])
        steepest = jnp.max(growth(jnp.where(jnp.isfinite(corners), corners, 0.0)))
        if not self.law.sufficiency.is_separable(
            self.data.kinds, self.data.entry is not None
        ):  # else no data lie in that range
            centre, spread = log_time_moments(self.data)
            searched = least_value(lambda x: -growth(centre + spread * jnp.sinh(x)), -_SEARCHED_ANGLE, _SEARCHED_ANGLE)
            steepest = jnp.maximum(steepest, -searched)

        prior, normal = self.large_k, self.later.tail.degree == 2
        squared = (steepest if normal else jnp.where(steepest == np.inf, np.inf, 0.0)) - prior.rate * (prior.power == 2)
        linear = (0.0 if normal else steepest) + k - prior.rate * (prior.power == 1)
        # Failures at one and the same time each bring a factor k, and confine the location to a range of 1 / k.
        # So do windows that only touch.
        exact = self.data.units("exact")
        is_confined = (exact > 0) | (self.earlier.outermost >= -self.later.outermost)
        order = exact - (0.0 if on_intercept else is_confined) + log_k - prior.order
        return (prior.limit < np.inf) | (lowest > highest) | _by_leading_term(squared, linear, order)
