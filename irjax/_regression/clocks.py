"""Time that is stretched by a factor, which may change at set times, and a law that runs on such time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.law import Law
from irjax._laws.location_scale import LocationScale
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import log1mexp, masked_log, overflowing_exp


class Clock(NamedTuple):
    """From each start to the next, a unit ages at the rate exp(-log_stretch). The first start is 0."""

    starts: tuple[Real, ...]
    log_stretches: tuple[Real, ...]

    def log_pace(self, time: Real) -> Real:
        """The log of the mean rate of ageing up to a positive, finite time."""
        if len(self.starts) == 1:
            return -self.log_stretches[0]
        ends = [jnp.minimum(time, start) for start in self.starts[1:]] + [time]
        spans = [ends[0], *(end - start for start, end in pairwise(ends))]
        logs = [masked_log(span / time) - log for span, log in zip(spans, self.log_stretches, strict=True)]
        return reduce(jnp.logaddexp, logs)

    def age(self, time: Real) -> Array:
        """The time in use that would have worn a unit as much."""
        inside = (time > 0) & (time < jnp.inf)
        safe = jnp.where(inside, time, 1.0)
        return jnp.where(inside, safe * overflowing_exp(self.log_pace(safe)), time)

    def log_rate(self, time: Array) -> Real:
        """A failure at the very start of a step belongs to the step before."""
        log_stretch = self.log_stretches[0]
        for start, later in zip(self.starts[1:], self.log_stretches[1:], strict=True):
            log_stretch = jnp.where(time > start, later, log_stretch)
        return -log_stretch

    def log_time_at(self, log_age: Array) -> Array:
        log_time = log_age + self.log_stretches[0]
        for start, log_stretch in zip(self.starts[1:], self.log_stretches[1:], strict=True):
            gap = log_age - jnp.log(start) - self.log_pace(start)
            log_left = log_age + log1mexp(jnp.where(gap > 0, gap, 1.0))
            log_time = jnp.where(gap > 0, jnp.logaddexp(jnp.log(start), log_left + log_stretch), log_time)
        return log_time


@pytree
class _Clocked(Law):
    """S(t) = S₀(age(t))."""

    whole: Law = None  # type: ignore[assignment]  # the base class's fields have defaults
    clock: Clock = None  # type: ignore[assignment]

    @property
    def parameters(self) -> Mapping[str, Range]:
        return {}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.whole.batch_shape, *map(np.shape, self.clock.log_stretches))

    def _at_age(self, formula: str, time: Array, is_rate: bool = False) -> Array:
        """Where it can, this moves the law's location instead of the time, since that cannot overflow."""
        log_pace = self.clock.log_pace(time)
        if _can_move(self.whole):
            value = getattr(self.whole.moved(-log_pace), formula)(time)
            return value - log_pace + self.clock.log_rate(time) if is_rate else value
        value = getattr(self.whole, formula)(time * overflowing_exp(log_pace))
        return value + self.clock.log_rate(time) if is_rate else value

    def log_density(self, time: Array) -> Array:
        return self._at_age("log_density", time, is_rate=True)

    def log_hazard(self, time: Array) -> Array:
        return self._at_age("log_hazard", time, is_rate=True)

    def log_cdf(self, time: Array) -> Array:
        return self._at_age("log_cdf", time)

    def log_survival(self, time: Array) -> Array:
        return self._at_age("log_survival", time)

    def log_cumulative_hazard(self, time: Array) -> Array:
        return self._at_age("log_cumulative_hazard", time)

    def log_time_at(self, log_odds: Array) -> Array:
        return self.clock.log_time_at(self.whole.log_time_at(log_odds))


def _can_move(law: Law) -> TypeGuard[LocationScale]:
    return isinstance(law, LocationScale) and law.threshold is None


def on_clock(law: Law, clock: Clock) -> Law:
    if len(clock.starts) == 1 and _can_move(law):
        return law.moved(clock.log_stretches[0])
    return _Clocked(whole=law, clock=clock)


def stretched(law: Law, log_stretch: Real) -> Law:
    """The law of a unit that ages more slowly by this factor, whatever steps of stress it goes through."""
    if not isinstance(law, _Clocked):
        return on_clock(law, Clock((0.0,), (log_stretch,)))
    log_stretches = tuple(own + log_stretch for own in law.clock.log_stretches)
    return replace(law, clock=law.clock._replace(log_stretches=log_stretches))
