"""Which posteriors and moments exist when a law's lives start at an unknown threshold."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._existence.decay import Verdict
from irjax._existence.tails import Finite, Moment, PriorTails, TailRule
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real

_THRESHOLDS = 65  # at which existence is checked; its conditions are smooth in the threshold and seldom peak inside


def thresholds_within(bounds: Bounds) -> Array:
    shares, ends = np.linspace(0, 1, _THRESHOLDS), jnp.array([bounds.lower, bounds.upper])
    return ends[0] * (1 - shares) + ends[1] * shares


class AtEveryThreshold(TailRule):
    """The threshold's range is bounded, so an expectation is finite if it is finite at each threshold."""

    def __init__(
        self, rule_at: Callable[[Array], TailRule], thresholds: Array, prior: PriorTails | None, name: str
    ) -> None:
        self.rule_at, self.thresholds, self.prior, self.name = rule_at, thresholds, prior, name

    def _everywhere(self, question: Callable[[Any], Finite]) -> Finite:
        answers = jax.vmap(lambda threshold: question(self.rule_at(threshold)))(self.thresholds)
        return None if answers is None else jnp.all(answers)

    @property
    def _order_at_zero(self) -> Real:
        """With which the prior of the threshold's log falls there. A level density has order 1."""
        order = 0.0 if self.prior is None else self.prior.lower.order
        return jnp.where(self.thresholds[0] > 0, jnp.inf, jnp.where(order < np.inf, order, 0.0) + 1)

    def is_proper(self) -> Array:
        at_zero: Real = self.prior is None or self.parameter(self.name, Moment(power=0.0))
        at_each = self._everywhere(lambda rule: rule.propriety() == Verdict.FINITE)
        return jnp.all(jnp.isfinite(self.thresholds)) & at_zero & jnp.asarray(at_each)

    def parameter(self, name: str, moment: Moment) -> Finite:
        if name != self.name:
            return self._everywhere(lambda rule: rule.parameter(name, moment))
        if self.prior is None:
            return None
        in_logs = self.prior.lower._replace(order=self._order_at_zero, limit=np.inf)
        power, _, inverse_rate = (0.0 if number is None else number for number in moment)
        return (self.thresholds[0] > 0) | in_logs.outweighs(-power, inverse_rate)

    def _of_age(self, moment: Moment) -> Moment:
        """The moment of an age since the threshold that is finite just when this one of the whole life is."""
        power, rate, inverse_rate = moment
        if power is not None:
            power = jnp.where(power < 0, jnp.minimum(power + self._order_at_zero, 0.0), power)
        return Moment(power, rate, None if inverse_rate is None else inverse_rate * (self.thresholds[0] <= 0))

    def life(self, log_odds: Real | None, moment: Moment) -> Finite:
        return self._everywhere(lambda rule: rule.life(log_odds, moment if log_odds is None else self._of_age(moment)))

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        return self._everywhere(lambda rule: rule.mean_life(survivors, self._of_age(moment)))

    def reliability(self, time: Real, moment: Moment) -> Finite:
        return self._everywhere(lambda rule: rule.reliability(time, moment))

    def hazard(self, time: Real, moment: Moment) -> Finite:
        return self._everywhere(lambda rule: rule.hazard(time, moment))
