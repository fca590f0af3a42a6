"""Why a result is, or is not, a number."""

import operator
from enum import IntEnum
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array

from irjax._existence.decay import Verdict
from irjax._numerics.checks import Real
from irjax._numerics.special import single_precision


class Status(IntEnum):
    """The outcome of a computation. Under a transformation each batch member carries its own.

    >>> irjax.Status(0).name
    'OK'
    """

    OK = 0
    UNRELIABLE = 1  # keeps its number
    BAD_DATA = 2
    BAD_SETTING = 3
    IMPROPER = 4
    DIVERGENT = 5
    NOT_POSITIVE = 6
    NOT_CONVERGED = 7
    OVERFLOW = 8
    NO_MAXIMUM = 9
    NOT_ESTABLISHED = 10
    IRREGULAR = 11
    REFITS_FAILED = 12
    UNPROVED = 13  # keeps its number
    BOUNDS_MATTER = 14
    HANDED_OVER = 15  # keeps its number
    CUT_SHORT = 16  # keeps its number
    LOST_DIGITS = 17
    REMOTE_MODE = 18
    NOT_IDENTIFIED = 19
    TOO_MANY_LIVES = 20

    @property
    def reason(self) -> str:
        """The outcome in plain words."""
        return _REASONS[self].format(use_float64=use_float64())


_WITH_NUMBER = (Status.OK, Status.UNRELIABLE, Status.UNPROVED, Status.HANDED_OVER, Status.CUT_SHORT)


def use_float64() -> str:
    """The first of several remedies, for those who do not use it yet."""
    return "use float64, or " if single_precision() else ""


_REASONS = {
    Status.OK: "computed",
    Status.UNRELIABLE: "the chains did not mix, or diverged: run them for longer",
    Status.BAD_DATA: "the data hold a time that is not a positive number, or a negative count",
    Status.BAD_SETTING: "a fixed parameter, prior, target, loss or level is out of its range",
    Status.IMPROPER: "the posterior is improper: use a proper prior",
    Status.DIVERGENT: "does not exist, because a posterior expectation that it needs is infinite",
    Status.NOT_POSITIVE: "does not exist, because this loss needs a target that is always positive",
    Status.NOT_CONVERGED: (
        "could not be computed to the required accuracy: try the engine nuts with more draws, a narrower prior, "
        "or fixing a parameter"
    ),
    Status.OVERFLOW: "is beyond the range of floating point: {use_float64}rescale the times",
    Status.NO_MAXIMUM: "does not exist, because the likelihood has no maximum inside the parameters' range",
    Status.NOT_ESTABLISHED: (
        "may not exist: an expectation that it needs is not known to be finite, and its value depends on how far out "
        "the integral is taken. A median or an interval needs no such expectation"
    ),
    Status.IRREGULAR: (
        "does not hold, because a threshold is estimated or the maximum is at the edge of a parameter's range. "
        "Use bootstrap-p or a credible interval"
    ),
    Status.REFITS_FAILED: "is not given, because most bootstrap samples have no maximum likelihood estimate",
    Status.UNPROVED: (
        "is given, since it does not depend on how far the nodes reach, but neither a proof nor a numerical test "
        "has shown that it exists"
    ),
    Status.BOUNDS_MATTER: (
        "is not given, because it depends on where the bounded prior is cut: use a prior that says what you know"
    ),
    Status.HANDED_OVER: "is given by NUTS, because the weights of the engine importance were too uneven",
    Status.CUT_SHORT: (
        "may be off, because the posterior still has mass where the formula overflows or loses its digits: "
        "write the formula in logs, or {use_float64}narrow the prior"
    ),
    Status.LOST_DIGITS: (
        "is not given, because it rests on a far tail in which the law's formula loses its digits: {use_float64}write "
        "the formula in logs, with expm1, log1p and logaddexp"
    ),
    Status.NOT_IDENTIFIED: (
        "does not exist, because the model is not identified: some parameters can move together and leave the law as "
        "it is. Fix one of them"
    ),
    Status.TOO_MANY_LIVES: (
        "is not given, because the horizon spans too many lives for the renewals to be followed: shorten it"
    ),
    Status.REMOTE_MODE: (
        "is not given, because an expectation that it needs is ruled by parameter values far from the data, which "
        "only the prior's tail limits: use a narrower prior, or the median or an interval"
    ),
}


def has_number(status: Real) -> Real:
    """Whether a result with this status is given, if only with a warning."""
    return reduce(operator.or_, [status == kept for kept in _WITH_NUMBER])


def first_fault(*checks: tuple[Any, Any]) -> Array:
    """The status of the first (holds, status) pair that does not hold."""
    outcome = jnp.asarray(int(Status.OK), dtype=jnp.int32)
    for holds, status in reversed(checks):
        outcome = jnp.where(holds, outcome, jnp.asarray(status, dtype=jnp.int32))
    return outcome


def gravest(*statuses: Real) -> Array:
    """The first status that forbids a number or, if none does, the first warning."""
    refusals = [(has_number(status), status) for status in statuses]
    return first_fault(*refusals, *((status == Status.OK, status) for status in statuses))


def status_of(verdict: Real, if_infinite: Status) -> Array:
    """Of a result that needs an integral with this `Verdict`."""
    return first_fault(
        (verdict != Verdict.INFINITE, if_infinite),
        (verdict != Verdict.UNSETTLED, Status.NOT_ESTABLISHED),
        (verdict != Verdict.UNKNOWN, Status.UNPROVED),
    )


def void_unless_usable(status: Array, value: Array) -> Array:
    """NaN where the status forbids a number. A product, so that the gradient is NaN too."""
    return value * jnp.where(has_number(status), 1.0, jnp.nan)
