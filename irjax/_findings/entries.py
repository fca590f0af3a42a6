"""The entries of a fit's result: one class for each kind of answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from irjax._findings.figures import Figure, Inline, IntervalEstimate, Reason, Unserialised


@dataclass(frozen=True)
class BayesEstimate:
    target: str
    loss: str
    value: Figure
    posterior_risk: Figure | None = None


@dataclass(frozen=True)
class ClassicalEstimate:
    target: str
    estimator: str
    value: Figure


@dataclass(frozen=True)
class TargetInterval:
    """A credible or a confidence interval. With no `kind`, each of its bounds holds at the level on its own."""

    target: str
    kind: str | None
    bounds: Inline[IntervalEstimate]
    resamples: int | None = None
    failed_refits: int | None = None


@dataclass(frozen=True)
class FuturePrediction:
    """The time of failure number `rank` among so many new units."""

    rank: int
    of: int
    removals: list[int] | None
    bounds: Inline[IntervalEstimate]
    one_sided_lower: Figure
    one_sided_upper: Figure
    mean: Figure


@dataclass(frozen=True)
class Cost:
    """Of the failures in a forecast."""

    of_one_failure: float
    mean: float
    lower: float
    upper: float


@dataclass(frozen=True)
class CountForecast:
    """The failures among the running units within a further `horizon`."""

    horizon: float
    bounds: Inline[IntervalEstimate]
    mean: Figure
    spares: Figure | None = None  # that suffice at the level, if failed units are repaired or renewed
    observed: int | None = None  # after a cut-off, the failures that the records went on to show
    observed_for: float | None = None
    cost: Cost | None = None
    moments: Unserialised[Sequence[Sequence[float]] | None] = None  # from `CountMoments`, if a total needs them

    def at_cost(self, each: float | None) -> Self:
        counts = self.mean, self.bounds.lower, self.bounds.upper
        return self if each is None else replace(self, cost=Cost(each, *(each * count.value for count in counts)))


@dataclass(frozen=True)
class WaitForecast:
    """The time until `rank` more of the running units have failed."""

    rank: int
    bounds: Inline[IntervalEstimate]


@dataclass(frozen=True)
class ReplacementPolicy:
    ratio: float
    age: Figure
    cost_rate: Figure
    failure_cost_rate: Figure
    saving: Figure
    wear_out_probability: Figure
    reason: Reason | None = None
    unproved: bool = False


@dataclass(frozen=True)
class Trend:
    """For repaired units: the probability that the rate of failures is higher at the later age."""

    earlier: float
    later: float
    probability_worse: Figure


@dataclass(frozen=True)
class Sections:
    """The answers about one law, an average of laws, or a system."""

    estimates: list[BayesEstimate] = field(default_factory=list)
    intervals: list[TargetInterval] = field(default_factory=list)  # the credible ones come first
    predictions: list[FuturePrediction] = field(default_factory=list)
    forecasts: list[CountForecast] = field(default_factory=list)
    next: list[WaitForecast] = field(default_factory=list)
    one_sided: list[TargetInterval] | None = None
    replacement: ReplacementPolicy | None = None
    trend: Trend | None = None
    log_marginal_likelihood: Figure | None = None
    classical: list[ClassicalEstimate] | None = None

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(entry.target for entry in self.estimates))
