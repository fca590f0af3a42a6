"""Which posteriors and moments exist when each group's lives are stretched by exp(spread · z). See docs/existence.md.

As the law widens, or its location runs off, the groups' effects count for little, and the rule for the same rows
without groups holds. Two limits differ. The law can narrow unless some single group resists that. And `spread` has
two ends of its own: the likelihood is positive at 0, and falls only as a power of `spread` at the other.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.joining import GROUP
from irjax._data.lifetimes import KINDS, Lifetimes
from irjax._existence.decay import Verdict
from irjax._existence.tails import Finite, Moment, PriorTail, PriorTails, TailRule, Unproved
from irjax._numerics.checks import Real

SPREAD = "spread"


def _unproved(finite: Finite, unless: Real = False) -> Finite:
    return None if finite is None else Unproved(jnp.asarray(finite) & ~jnp.asarray(unless))


def with_first_failures_censored(data: Lifetimes, slots: int, has_threshold: Real) -> Lifetimes:
    """The rows that count under a threshold. Each group's effect moves that up to the group's first failure, whose
    density is then integrated. So that failure says only that the unit had failed by then."""
    numbers, is_live = jnp.asarray((data.covariates or {})[GROUP], dtype=int), data.weights > 0
    firsts = jax.ops.segment_min(jnp.where(is_live, data.upper, jnp.inf), numbers, slots)
    is_first = has_threshold & (data.upper < jnp.inf) & (data.upper <= firsts[numbers])
    kinds = tuple(kind for kind in KINDS if kind in (*data.kinds, "left"))
    return replace(data, lower=jnp.where(is_first, 0.0, data.lower), kinds=kinds)


class PooledRule(TailRule):
    def __init__(
        self, law: Any, plain: Any, data: Lifetimes, priors: Mapping[str, Any], without_groups: TailRule
    ) -> None:
        """`law` is a `Pooled` one, and `plain` is the `LocationScale` that it is built on."""
        self.law, self.data, self.priors, self.without_groups = law, data, priors, without_groups
        self.plain = plain
        self.of_spread: PriorTails = priors.get(SPREAD) or PriorTails.between(0.0, 0.0)
        ends = priors.get(self.plain.spread) or PriorTails.between(0.0, 0.0)
        self.large_k: PriorTail = ends[:: self.plain.k_power][1]
        self.numbers = jnp.asarray((data.covariates or {})[GROUP], dtype=int)

    @property
    def _conflicts(self) -> Array:
        """The rows that were seen to work after the first failure of their own group. Each resists a narrow law."""
        data, is_live = self.data, self.data.weights > 0
        firsts = jax.ops.segment_min(jnp.where(is_live, data.upper, jnp.inf), self.numbers, self.law.slots)
        is_watched = (data.lower > data._entry_ages) | (data.lower == data.upper)
        is_watched &= (data.upper < jnp.inf) | (
            not self.law.may_never_fail
        )  # or a survivor may be one that never fails
        return jnp.sum(is_live & is_watched & (data.lower > firsts[self.numbers]))

    @property
    def _resists_narrowing(self) -> Array:
        """Each free effect could explain one conflict away."""
        return self._conflicts > len(set(self.law.effects) & set(self.law.free))

    def _spread_has(self, moment: Moment) -> Real:
        """Each group with a failure in a window brings a factor 1 / spread, and a flat location takes one back."""
        data = self.data
        in_window = (data.weights > 0) & (data.lower > 0) & (data.upper < jnp.inf)
        pinned = jnp.sum(jax.ops.segment_sum(1.0 * in_window, self.numbers, self.law.slots) > 0)
        location = self.priors.get(self.plain.location)
        is_flat = location is not None and (location.lower.is_open | location.upper.is_open)
        power, rate, inverse_rate = (0.0 if number is None else number for number in moment)
        lower, upper = self.of_spread
        return lower.outweighs(-power, inverse_rate) & upper.outweighs(power - jnp.maximum(pinned - is_flat, 0), rate)

    def propriety(self) -> Array:
        is_held = self.large_k.outweighs() | self._resists_narrowing
        at_large_k = jnp.where(is_held, Verdict.FINITE, jnp.where(self._conflicts, Verdict.UNSETTLED, Verdict.INFINITE))
        at_large_spread = jnp.where(self._spread_has(Moment()), Verdict.FINITE, Verdict.UNSETTLED)
        at_no_spread = jnp.where(self.of_spread.lower.outweighs(), Verdict.FINITE, Verdict.INFINITE)
        return jnp.max(jnp.stack([self.without_groups.propriety(), at_large_k, at_large_spread, at_no_spread]))

    def _has_long_tail(self, moment: Moment) -> Real:
        """Whether `spread` can be so large that exp(spread · z) lacks this moment. Only a normal tail prevents that."""
        upper = self.of_spread.upper
        is_unbounded = (moment.power is not None) and moment.power != 0
        return is_unbounded & (upper.limit == np.inf) & (upper.power < 2)

    def _of_typical_life(self, finite: Finite, moment: Moment) -> Finite:
        """Under a flat prior, the location has as long a tail as the effects that can make up for it."""
        location = self.priors.get(self.plain.location)
        is_flat = location is not None and (location.lower.is_open & location.upper.is_open)
        return _unproved(finite, unless=is_flat & self._has_long_tail(moment))

    def _of_group_life(self, finite: Finite, moment: Moment) -> Finite:
        """A group's own failures may hold its effect. Nothing holds that of a new group."""
        return _unproved(finite, unless=(self.law.group < 0) & self._has_long_tail(moment))

    def parameter(self, name: str, moment: Moment) -> Finite:
        if name == SPREAD:
            return self._spread_has(moment)
        if name == self.law.threshold:  # its range has an upper end, so only its reciprocal is in doubt
            return _unproved(True)
        finite = self.without_groups.parameter(name, moment)
        if finite is None or moment.power is None:
            return _unproved(finite)
        if name == self.plain.spread:
            return finite & (self._resists_narrowing | self.large_k.outweighs(moment.power * self.plain.k_power))
        if name == self.plain.location and self.plain.parameters[name].is_positive:
            return self._of_typical_life(finite, moment)
        return finite & self._spread_has(moment)

    def life(self, log_odds: Real | None, moment: Moment) -> Finite:
        finite = self.without_groups.life(log_odds, moment)
        return self._of_typical_life(finite, moment) if log_odds is None else self._of_group_life(finite, moment)

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        return self._of_group_life(self.without_groups.mean_life(survivors, moment), moment)

    def raw_moment(self, order: float, moment: Moment) -> Finite:
        return self._of_group_life(self.without_groups.raw_moment(order, moment), moment)

    def variation(self, moment: Moment) -> Finite:
        return _unproved(self.without_groups.variation(moment))

    def reliability(self, time: Real, moment: Moment) -> Finite:
        return _unproved(self.without_groups.reliability(time, moment))

    def hazard(self, time: Real, moment: Moment) -> Finite:
        return _unproved(self.without_groups.hazard(time, moment))
