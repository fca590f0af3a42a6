"""A law under which only a fraction of the units can ever fail."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import failed_units
from irjax._existence.decay import Verdict
from irjax._existence.tails import Finite, Moment, PriorTails, TailRule
from irjax._families.composed import Modified, ModifiedPriors, ModifiedSearch
from irjax._laws.parts import part
from irjax._laws.wrapping import InheritedTheory
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import log1mexp
from irjax._priors.kernels import Gamma

_DOOMED_SHARES = (0.002, 0.05, 0.3, 0.9)  # of the survivors that will yet fail, at the starts of a search
_HIGHEST_START = 0.95  # of the fraction; nearer to 1 its logit has no slope to follow


class _Priors(ModifiedPriors):
    law: "Defective"

    @property
    def defaults(self) -> dict[str, Any]:
        """1 / fraction. A flat prior would put nearly all its weight on fractions far above a small one."""
        return super().defaults | {self.law.own: Gamma(0.0, 0.0)}


class _Search(ModifiedSearch):
    start_count = len(_DOOMED_SHARES)

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        law = self.law

        def guess(doomed_share: Array) -> dict[str, Array]:
            doomed = _with_survivors_scaled(data, doomed_share)
            fraction = jnp.minimum(jnp.sum(doomed.weights) / jnp.sum(data.weights), _HIGHEST_START)
            return law.inner.search.best_guess(doomed) | {law.own: fraction}

        found = jax.vmap(guess)(jnp.array(_DOOMED_SHARES))
        return {name: found[name] for name in law.free}


class _Theory(InheritedTheory):
    law: "Defective"

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        law = self.law
        failures = replace(_with_survivors_scaled(data, 0.0), entry=None)
        least = bounds[law.own].lower if law.own in law.free else law[law.own]
        prior = priors.get(law.own)
        has_mass = prior is None or prior.lower.outweighs(-1.0 - failed_units(data))
        return _DefectiveRule(law.inner.existence.rule(failures, priors, bounds), least, has_mass)


@pytree
class Defective(Modified):
    """F(t) = fraction · F₀(t). The other units never fail.

    >>> law = irjax.defective("exponential")(scale=1.0, fraction=0.2)
    >>> round(float(law.survival(100.0)), 6), float(law.icdf(0.5))
    (0.8, inf)
    """

    keyword, own, own_range = "defective", "fraction", Range(0.0, 1.0)
    may_never_fail = True
    search = part(_Search)
    priors = part(_Priors)
    existence = part(_Theory)

    @property
    def threshold(self) -> str | None:  # type: ignore[override]
        return self.parts[0].threshold

    def log_density(self, time: Array) -> Array:
        return self.log(self.own) + self.inner.log_density(time)

    def log_cdf(self, time: Array) -> Array:
        return self.log(self.own) + self.inner.log_cdf(time)

    def log_survival(self, time: Array) -> Array:
        return log1mexp(-self.log_cdf(time))

    def log_time_at(self, log_odds: Array) -> Array:
        room = self.log(self.own) - jax.nn.log_sigmoid(log_odds)
        safe = jnp.where(room > 0, room, 1.0)
        return jnp.where(room > 0, self.inner.log_time_at(-safe - log1mexp(safe)), jnp.inf)

    def moment(self, order: Real) -> Array:
        return jnp.where(
            order > 0, jnp.inf, self[self.own] * self.inner.moment(order) + (order == 0) * (1 - self[self.own])
        )


def _with_survivors_scaled(data: Lifetimes, share: Real) -> Lifetimes:
    count = jnp.where(data.upper < jnp.inf, 1.0, share) * data.weights
    return Lifetimes(**{**vars(data), "count": count})


class _DefectiveRule(TailRule):
    """A survivor's term lies between 1 - fraction and 1, so it holds no parameter back. Nor does a late entry free one.

    An integral is therefore finite just when it is for the plain law and the failures alone.
    """

    def __init__(self, of_failures: TailRule, least_fraction: Real, fraction_has_mass: Real) -> None:
        self.of_failures, self.least_fraction, self.fraction_has_mass = of_failures, least_fraction, fraction_has_mass

    def propriety(self) -> Array:
        return jnp.where(self.fraction_has_mass, self.of_failures.propriety(), Verdict.INFINITE)

    def parameter(self, name: str, moment: Moment) -> Finite:
        return None if name == Defective.own else self.of_failures.parameter(name, moment)

    def life(self, log_odds: Real | None, moment: Moment) -> Finite:
        finite = self.of_failures.life(log_odds, moment)
        if finite is None or log_odds is None:
            return finite
        return finite & ~(moment.grows & (self.least_fraction <= jax.nn.sigmoid(log_odds)))

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        return ~moment.grows
