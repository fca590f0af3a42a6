"""Time that is stretched by a factor, which may change at set times, and a law that runs on such time."""

from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.law import Law
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import capped_exp, masked_log


class Clock(NamedTuple):
    """From each start to the next, a unit ages at the rate exp(-log_stretch). The first start is 0."""

    starts: tuple[Real, ...]
    log_stretches: tuple[Real, ...]

    def age(self, time: Real) -> Array:
        """The time in use that would have worn a unit as much."""
        ends = [jnp.minimum(time, start) for start in self.starts[1:]] + [time]
        spans = [ends[0], *(end - start for start, end in pairwise(ends))]
        return reduce(jnp.add, [span * capped_exp(-log) for span, log in zip(spans, self.log_stretches, strict=True)])

    def log_rate(self, time: Array) -> Real:
        """A failure at the very start of a step belongs to the step before."""
        log_stretch = self.log_stretches[0]
        for start, later in zip(self.starts[1:], self.log_stretches[1:], strict=True):
            log_stretch = jnp.where(time > start, later, log_stretch)
        return -log_stretch

    def log_time_at(self, log_age: Array) -> Array:
        log_time, age = log_age + self.log_stretches[0], capped_exp(log_age)
        for start, log_stretch in zip(self.starts[1:], self.log_stretches[1:], strict=True):
            left = age - self.age(start)
            log_time = jnp.where(left > 0, jnp.logaddexp(jnp.log(start), masked_log(left) + log_stretch), log_time)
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

    def farthest_log_odds(self) -> float:
        return self.whole.farthest_log_odds()

    def log_density(self, time: Array) -> Array:
        return self.whole.log_density(self.clock.age(time)) + self.clock.log_rate(time)

    def log_hazard(self, time: Array) -> Array:
        return self.whole.log_hazard(self.clock.age(time)) + self.clock.log_rate(time)

    def log_cdf(self, time: Array) -> Array:
        return self.whole.log_cdf(self.clock.age(time))

    def log_survival(self, time: Array) -> Array:
        return self.whole.log_survival(self.clock.age(time))

    def log_cumulative_hazard(self, time: Array) -> Array:
        return self.whole.log_cumulative_hazard(self.clock.age(time))

    def log_time_at(self, log_odds: Array) -> Array:
        return self.clock.log_time_at(self.whole.log_time_at(log_odds))


def on_clock(law: Law, clock: Clock) -> Law:
    """Where it can, this moves the law's location instead: that is quicker, and cannot overflow."""
    if len(clock.starts) == 1 and law.location is not None and law.threshold is None:
        return law.moved(clock.log_stretches[0])
    return _Clocked(whole=law, clock=clock)
