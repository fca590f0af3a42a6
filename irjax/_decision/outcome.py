"""A result before it has been judged."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from irjax._model.status import Status, first_fault, status_of
from irjax._numerics.checks import Real
from irjax._numerics.special import log_ceiling, single_precision
from irjax._running.loops import map_members
from irjax._running.stages import stage


def quantile_slack() -> float:
    """How many times an expectation's error a quantile may have, which comes to 1e-3 in either precision."""
    return 1.0 if single_precision() else 10.0


class Outcome(NamedTuple):
    """A value, whether it exists, its absolute error, and the relative error that a tolerance limits."""

    value: Array
    status: Array
    error: Array
    relative_error: Array
    may_be_infinite: Real = False  # whether an infinite value is the true one, and not an overflow

    @classmethod
    def of_wait(cls, log_time: Array, relative_error: Array, slack: float, may_never_come: bool) -> "Outcome":
        """For a time that a search found below the ceiling, or else ended at that."""
        never = may_never_come & (log_time > log_ceiling() - 1)
        status = first_fault((never | (jnp.abs(log_time) < log_ceiling() - 1), Status.OVERFLOW))
        time, error = jnp.exp(log_time), jnp.where(never, 0.0, relative_error)
        return cls(jnp.where(never, jnp.inf, time), status, error * time, error / slack, never)

    @stage
    def in_units(self, unit: Real, origin: Real = 0.0, range_status: Real = int(Status.OK)) -> "Outcome":
        status = first_fault((range_status == Status.OK, range_status), (False, self.status))
        return self._replace(value=origin + unit * self.value, status=status, error=unit * self.error)


def elementwise(function: Callable[[Array], Outcome], points: Real) -> Outcome:
    """Map over an array of points one at a time, since each already spans every node.

    Each point's status must be OK or a refusal, since the greatest stands.
    """
    points = jnp.asarray(points, dtype=float)
    value, status, error, relative_error, may_be_infinite = map_members(function, points.ravel())
    value, error = value.reshape(points.shape), error.reshape(points.shape)
    return Outcome(value, jnp.max(status), error, jnp.max(relative_error), jnp.any(may_be_infinite))


def existence(*verdicts: Real) -> Array:
    """The status of a result that needs all these integrals to be finite."""
    return status_of(reduce(jnp.maximum, verdicts), Status.DIVERGENT)


@stage
def from_expectations(value: Array, verdicts: list[Real], relative_error: Array) -> Outcome:
    return Outcome(value, existence(*verdicts), relative_error * jnp.abs(value), relative_error)
