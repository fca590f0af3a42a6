"""The terms in which a law says which posterior expectations are finite.

A grid or a chain returns a finite number for a divergent integral, so existence is settled apart from them.
"""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._existence.decay import Verdict
from irjax._numerics.checks import Real


class Unproved(NamedTuple):
    """The answer of a rule that can show a moment to be infinite, but not to be finite."""

    may_be_finite: Real


Finite: TypeAlias = Any  # a boolean, an `Unproved`, or None where a rule does not cover the case


class Moment(NamedTuple):
    """The expectation E[g^power · exp(rate · g + inverse_rate / g)] of a target g. None drops a factor."""

    power: Real | None = None
    rate: Real | None = None
    inverse_rate: Real | None = None

    @property
    def grows(self) -> Array:
        """Whether the integrand rises without bound as the target does."""
        return jnp.any(jnp.array([0.0 if number is None else number for number in (self.power, self.rate)]) > 0)

    def of_reciprocal(self) -> "Moment":
        """The same expectation, written for 1 / g."""
        return Moment(None if self.power is None else -self.power, self.inverse_rate, self.rate)


class PriorTail(NamedTuple):
    """One end of a prior. Going outwards to x on the parameter's link scale, which is its log if it is
    positive, the log density is -order · x - rate · exp(power · x), and there is none beyond x = `limit`."""

    order: Real = 0.0
    rate: Real = 0.0
    power: float = 1.0
    limit: Real = np.inf

    @property
    def is_open(self) -> Real:
        """Whether it never falls."""
        return (self.limit == np.inf) & (self.rate == 0) & (self.order <= 0)

    def outweighs(self, power: Real = 0.0, rate: Real = 0.0) -> Real:
        """Whether this end of the prior still has an integral under the factor exp(power · x + rate · exp(x))."""
        # A faster exponential leaves the other no say. Of two that are alike, the difference counts.
        spare_rate = self.rate - rate if self.power == 1 else self.rate - rate * (self.rate == 0)
        return (self.limit < np.inf) | (spare_rate > 0) | ((spare_rate == 0) & (self.order > power))


class PriorTails(NamedTuple):
    """Both ends. The defaults are those of the default prior."""

    lower: PriorTail = PriorTail()
    upper: PriorTail = PriorTail()

    @classmethod
    def between(cls, lower: Real, upper: Real) -> "PriorTails":
        return cls(PriorTail(limit=-lower), PriorTail(limit=upper))

    def allow(self, factor: Moment) -> Real:
        """Whether the prior of a positive parameter has this moment of it."""
        power, rate, inverse_rate = (0.0 if number is None else number for number in factor)
        return self.upper.outweighs(power, rate) & self.lower.outweighs(-power, inverse_rate)


class TailRule:
    """For one law, prior and sample: whether the posterior is proper and, given that, whether a moment is finite.

    The moments passed here have a single factor. A rule gives None for whatever it does not cover.
    """

    def is_proper(self) -> Array:
        raise NotImplementedError

    def propriety(self) -> Array:
        """A `Verdict`. A rule gives this if it cannot always tell, and otherwise `is_proper`."""
        return jnp.where(self.is_proper(), Verdict.FINITE, Verdict.INFINITE)

    def parameter(self, name: str, moment: Moment) -> Finite:
        return None

    def life(self, log_odds: Real | None, moment: Moment) -> Finite:
        """Of the time by which a unit has failed with these log odds, or else of the law's scale."""
        return None

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        """Of the mean time of a failure that is the first among this many survivors."""
        return None

    def raw_moment(self, order: float, moment: Moment) -> Finite:
        """Of E T^order."""
        return None

    def variation(self, moment: Moment) -> Finite:
        """Of the coefficient of variation."""
        return None

    def reliability(self, time: Real, moment: Moment) -> Finite:
        return None

    def hazard(self, time: Real, moment: Moment) -> Finite:
        return None
