"""A law under which only a fraction of the units can ever fail."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import failed_units
from irjax._data.ties import Ties
from irjax._laws.composed import Modified
from irjax._laws.priors import Gamma
from irjax._laws.tails import Finite, Moment, PriorTails, TailRule
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.checks import Real
from irjax._numerics.decay import Verdict
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import log1mexp

_DOOMED_SHARES = (0.002, 0.05, 0.3, 0.9)  # of the survivors that will yet fail, at the starts of a search
_HIGHEST_START = 0.95  # of the fraction; nearer to 1 its logit has no slope to follow


@pytree
class Defective(Modified):
    """F(t) = fraction · F₀(t). The other units never fail.

    >>> law = irjax.defective("exponential")(scale=1.0, fraction=0.2)
    >>> round(float(law.survival(100.0)), 6), float(law.icdf(0.5))
    (0.8, inf)
    """

    keyword, own, own_range = "defective", "fraction", Range(0.0, 1.0)
    may_never_fail = True
    climbs = len(_DOOMED_SHARES)

    @property
    def threshold(self) -> str | None:  # type: ignore[override]
        return self.parts[0].threshold

    @property
    def default_priors(self) -> dict[str, Any]:
        """1 / fraction. A flat prior would put nearly all its weight on fractions far above a small one."""
        return super().default_priors | {self.own: Gamma(0.0, 0.0)}

    def log_density(self, time: Array) -> Array:
        return self.log(self.own) + self.part().log_density(time)

    def log_cdf(self, time: Array) -> Array:
        return self.log(self.own) + self.part().log_cdf(time)

    def log_survival(self, time: Array) -> Array:
        return log1mexp(-self.log_cdf(time))

    def log_time_at(self, log_odds: Array) -> Array:
        room = self.log(self.own) - jax.nn.log_sigmoid(log_odds)
        safe = jnp.where(room > 0, room, 1.0)
        return jnp.where(room > 0, self.part().log_time_at(-safe - log1mexp(safe)), jnp.inf)

    def moment(self, order: Real) -> Array:
        return jnp.where(
            order > 0, jnp.inf, self[self.own] * self.part().moment(order) + (order == 0) * (1 - self[self.own])
        )

    def has_spike(self, ties: Ties) -> bool:
        return self.part().has_spike(ties)

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        def guess(doomed_share: Array) -> dict[str, Array]:
            doomed = _with_survivors_scaled(data, doomed_share)
            fraction = jnp.minimum(jnp.sum(doomed.weights) / jnp.sum(data.weights), _HIGHEST_START)
            return self.part().best_guess(doomed) | {self.own: fraction}

        found = jax.vmap(guess)(jnp.array(_DOOMED_SHARES))
        return {name: found[name] for name in self.free}

    def tail_rule(
        self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]
    ) -> TailRule:
        failures = replace(_with_survivors_scaled(data, 0.0), entry=None)
        least = bounds[self.own].lower if self.own in self.free else self[self.own]
        prior = priors.get(self.own)
        has_mass = prior is None or prior.lower.outweighs(-1.0 - failed_units(data))
        return _DefectiveRule(self.part().tail_rule(failures, priors, bounds), least, has_mass)


def _with_survivors_scaled(data: Lifetimes, share: Real) -> Lifetimes:
    count = jnp.where(data.upper < jnp.inf, 1.0, share) * data.weights
    return Lifetimes(**vars(data) | {"count": count})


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
