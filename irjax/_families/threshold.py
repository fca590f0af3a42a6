"""A law under which nothing fails before a threshold."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from irjax._data.lifetimes import KINDS, Lifetimes
from irjax._data.summaries import first_failure, last_working
from irjax._data.ties import Ties
from irjax._errors import InputError
from irjax._existence.decay import Verdict
from irjax._existence.tails import PriorTails, TailRule
from irjax._existence.threshold import AtEveryThreshold, thresholds_within
from irjax._families.composed import Modified, ModifiedSearch
from irjax._laws.law import Law
from irjax._laws.parts import Decorrelation, part
from irjax._laws.wrapping import InheritedCoordinates, InheritedTheory
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import epsilon, log_plus

# Of the threshold's share of the first failure. A maximum can lie in a narrow dip just short of the whole.
_STARTING_LOGITS = (-3.0, -1.0, 0.5, 2.0, 3.5, 5.0, 6.5, 8.0)


class _Coordinates(InheritedCoordinates):
    def decorrelation_about(self, name: str, log_time: Real) -> Decorrelation:
        share = jnp.minimum(self.law.origin * jnp.exp(-log_time), 1 - epsilon() ** 0.5)
        return super().decorrelation_about(name, log_time + jnp.log1p(-share))


class _Search(ModifiedSearch):
    start_count = len(_STARTING_LOGITS)

    def has_spike(self, ties: Ties) -> bool:
        law = self.law
        return ties.at_first and law.own in law.free and law.parts[0].search.has_shape

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        law = self.law

        def guess(threshold: Array) -> dict[str, Array]:
            return law.inner.search.best_guess(_from(threshold, data)) | {law.own: threshold}

        latest = jnp.minimum(first_failure(data), jnp.where(last_working(data) > 0, last_working(data), jnp.inf))
        starts = latest * expit(_STARTING_LOGITS) if law.own in law.free else jnp.reshape(law.origin, 1)
        found = jax.vmap(guess)(starts)
        return {name: found[name] for name in law.free}


class _Theory(InheritedTheory):
    law: "Threshold"

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        law = self.law

        def rule_at(threshold: Array) -> TailRule:
            return law.inner.existence.rule(_from(threshold, data), priors, bounds)

        if law.own not in law.free:
            return _ThresholdRule(rule_at, jnp.reshape(law.origin, 1), PriorTails(), law.own)
        rule = _ThresholdRule(rule_at, thresholds_within(bounds[law.own]), priors[law.own], law.own)
        at_bound = data.rows("exact") & (data.upper <= jnp.asarray(bounds[law.own].upper))
        rule.has_spike = law.search.has_spike(Ties(True, True, 1.0)) & (jnp.sum(data.weights * at_bound) > 1)
        return rule


@pytree
class Threshold(Modified):
    """F(t) = F₀(t - threshold).

    >>> float(irjax.threshold("exponential")(scale=2.0, threshold=5.0).log_survival(9.0).round(6))
    -2.0
    """

    keyword, own, own_range = "threshold", "threshold", Range(0.0, closed=True)
    threshold = own
    coordinates = part(_Coordinates)
    search = part(_Search)
    existence = part(_Theory)

    @classmethod
    def of(cls, *parts: Law) -> Self:
        (law,) = parts
        if law.threshold not in (None, *law.fixed_by_default):
            raise InputError(f"{law.name} has a threshold already, {law.threshold}. Leave out threshold:.")
        return super().of(law)

    def _at_age(self, formula: str, time: Array, before: float) -> Array:
        age = time - self.origin
        return jnp.where(age > 0, getattr(self.inner, formula)(jnp.where(age > 0, age, time)), before)

    def log_density(self, time: Array) -> Array:
        return self._at_age("log_density", time, -np.inf)

    def log_hazard(self, time: Array) -> Array:
        return self._at_age("log_hazard", time, -np.inf)

    def log_cdf(self, time: Array) -> Array:
        return self._at_age("log_cdf", time, -np.inf)

    def log_survival(self, time: Array) -> Array:
        return self._at_age("log_survival", time, 0.0)

    def log_cumulative_hazard(self, time: Array) -> Array:
        return self._at_age("log_cumulative_hazard", time, -np.inf)

    def log_time_at(self, log_odds: Array) -> Array:
        log_age = self.inner.log_time_at(log_odds)
        return jnp.where(log_age < jnp.inf, log_plus(jnp.where(log_age < jnp.inf, log_age, 0.0), self.origin), log_age)

    @property
    def from_origin(self) -> Law:
        return self.inner.from_origin

    def mean(self) -> Array:
        return self.origin + self.inner.mean()

    def variance(self) -> Array:
        return self.inner.variance()


def _from(threshold: Array, data: Lifetimes) -> Lifetimes:
    """The data in ages since the threshold. A failure at the threshold itself has its density integrated, over the
    thresholds just below. So it says only that the unit had failed by some small age."""
    lower, entry = (None if t is None else jnp.maximum(t - threshold, 0.0) for t in (data.lower, data.entry))
    upper = jnp.where(data.upper > threshold, data.upper - threshold, epsilon() ** 0.5 * threshold)
    kinds = tuple(kind for kind in KINDS if kind in (*data.kinds, "left"))
    return Lifetimes(lower, upper, data.weights, kinds, entry)


class _ThresholdRule(AtEveryThreshold):
    has_spike: Real = False  # whether tied first failures were not read as rounded, as when they are traced

    def propriety(self) -> Array:
        return jnp.maximum(super().propriety(), jnp.where(self.has_spike, Verdict.UNSETTLED, Verdict.FINITE))

    def reliability(self, time: Real, moment: object) -> None:
        """The law's own rule counts time from the threshold."""

    def hazard(self, time: Real, moment: object) -> None:
        pass
