"""The numbers in a result, each with its Monte Carlo error, and with a reason if it is missing or infinite.

Commands that need no JAX serialise their results too, so this file imports none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, NamedTuple, TypeVar


class ParameterName(str):
    """A target that is a parameter of the law. A user's law may call one `mean`, which is then not the mean life."""


class Reason(NamedTuple):
    """Programs go by the `code`, which is a `Status` or a `Cause`. The `text` completes a sentence for people."""

    code: Enum
    text: str


class Cause(Enum):
    """Why a number is missing or infinite, where no computation failed. Each value completes a sentence."""

    HEAVY_TAIL = (
        "is infinite, since the data allow a tail so heavy that life has no mean. Ask for restricted-mean:T or a "
        "quantile"
    )
    NEVER_FAILS = "is infinite, since some units may never fail, or not while they count"
    NEVER_PAYS = "is infinite, since it is cheapest to run every part to failure"
    DIVERGENT_INTEGRAL = "is infinite, since the data allow a law for which its integral diverges"
    INFINITE_PROPERTY = "is infinite"
    NO_DENSITY = "is not defined, since some units never fail"
    UNBOUNDED = "is unbounded"
    NO_POSTERIOR = "is not given, because there is no posterior"
    UNSUITED_METHOD = "is not given, because the method does not suit these data"
    TOO_FEW_RUNNING = "does not apply, because too few of this group's units are still running"
    GROUP_LACKS_FORECAST = "is not given, because some group has no forecast"
    AT_EDGE = "the maximum is at the edge of a parameter's range, so it has no standard errors"

    @property
    def reason(self) -> Reason:
        return Reason(self, self.value)


@dataclass(frozen=True)
class Figure:
    value: float
    mcse: float | None = None  # its Monte Carlo standard error, if chance has a part in it
    reason: Reason | None = None
    unproved: bool = False  # whether it is given although it is not known to exist


@dataclass(frozen=True)
class IntervalEstimate:
    """Bounds that were computed together. The `reason` says why all are missing; one that is infinite has its own."""

    level: float
    lower: Figure
    upper: Figure
    median: Figure | None = None
    reason: Reason | None = None
    unproved: bool = False


class Numbers(NamedTuple):
    """What one question gave, from which an entry of a result takes its figures."""

    values: Sequence[float]
    errors: Sequence[float] | None = None
    reason: Reason | None = None
    unproved: bool = False
    if_infinite: Cause = Cause.HEAVY_TAIL

    def part(self, index: int) -> Figure:
        """One of several figures, which share the `reason` if they are missing."""
        value = self.values[index] if self.values else math.nan
        reason = self.if_infinite.reason if math.isinf(value) and not self.reason else None
        return Figure(value, None if self.errors is None else self.errors[index], reason)

    def figure(self) -> Figure:
        only = self.part(0)
        return Figure(only.value, only.mcse, self.reason or only.reason, self.unproved)

    def interval(self, level: float, has_median: bool = False) -> IntervalEstimate:
        """From the lower bound, the upper bound and any median, in that order."""
        median = self.part(2) if has_median else None
        return IntervalEstimate(level, self.part(0), self.part(1), median, self.reason, self.unproved)


T = TypeVar("T")
# How a field of a result stands in JSON. Unless it is `Nullable`, one that is None is left out.
Inline = Annotated[T, "inline"]  # its own fields stand beside its neighbours
Nullable = Annotated[T, "nullable"]
Unserialised = Annotated[T, "unserialised"]
