"""What `irjax fit` is asked, as questions that know their place in its result."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from irjax._analysis.averaging import shared_target
from irjax._analysis.question_names import as_loss, as_target
from irjax._analysis.resolving import resolve
from irjax._analysis.sharing import Sharing
from irjax._classical.bootstrap import RESAMPLES
from irjax._data.fleet import Fleet
from irjax._data.sampling import Sampling
from irjax._decision.evidence import EVIDENCE, Evidence
from irjax._decision.forecasts import CountLaw, ExpectedFailures, WaitBound
from irjax._decision.future_questions import FutureMean, FutureQuantile
from irjax._decision.futures import Future
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._decision.posterior_risk import PosteriorRisk
from irjax._decision.questions import Estimate, Exceeds, Interval, Percentiles, Question
from irjax._decision.records import RecordBound
from irjax._decision.replacement import BestReplacement
from irjax._decision.running_units import CountMoments
from irjax._engines.engine import Engine
from irjax._errors import InputError
from irjax._findings.entries import (
    BayesEstimate,
    CountForecast,
    FuturePrediction,
    ReplacementPolicy,
    TargetInterval,
    Trend,
    WaitForecast,
)
from irjax._findings.figures import Cause, Numbers, ParameterName
from irjax._laws.log_scale import PowerOfTime
from irjax._model.model import Model
from irjax._posterior.targets import HazardRatio, Target


class Asked(NamedTuple):
    """One entry of a result, before its numbers are known."""

    section: str  # a field of `Sections`
    questions: tuple[Question, ...]
    entry: Callable[..., Any]  # it takes the `Numbers` of each question
    subject: str = ""  # a short name for it, where the entry itself is not shown


def _of_target(target: str, found: Numbers) -> Numbers:
    """The usual reason for an infinite value speaks of the mean life."""
    is_other_integral = target.partition(":")[0].strip() in ("moment", "cv", "renyi")
    return found._replace(if_infinite=Cause.DIVERGENT_INTEGRAL) if is_other_integral else found


def _estimate(target: str, loss: str, found: Numbers, risk: Numbers | None = None) -> BayesEstimate:
    return BayesEstimate(target, loss, _of_target(target, found).figure(), risk and risk.figure())


def _interval(target: str, kind: str | None, level: float, ends: Numbers) -> TargetInterval:
    return TargetInterval(target, kind, _of_target(target, ends).interval(level))


def _prediction(future: Future, level: float, quantiles: Numbers, mean: Numbers) -> FuturePrediction:
    removals = None if future.removals is None else list(future.removals)
    bounds = quantiles.interval(level, has_median=True)
    one_sided_lower, one_sided_upper = map(quantiles.part, (3, 4))
    return FuturePrediction(future.rank, future.of, removals, bounds, one_sided_lower, one_sided_upper, mean.figure())


def _forecast(
    horizon: float, level: float, cost: float | None, counts: Numbers, mean: Numbers, moments: Numbers | None = None
) -> CountForecast:
    whole = counts if counts.reason else counts._replace(values=list(map(round, counts.values)))
    spares = whole.part(3) if len(whole.values) > 3 else None
    at_draws: Any = None if moments is None or moments.reason else moments.values
    entry = CountForecast(horizon, whole.interval(level, has_median=True), mean.figure(), spares, moments=at_draws)
    return entry.at_cost(cost)


def _wait(rank: int, level: float, quantiles: Numbers) -> WaitForecast:
    return WaitForecast(rank, quantiles._replace(if_infinite=Cause.NEVER_FAILS).interval(level, has_median=True))


def _policy(ratio: float, found: Numbers) -> ReplacementPolicy:
    age = found._replace(if_infinite=Cause.NEVER_PAYS).part(0)
    cost_rate, failure_cost_rate, saving, wear_out = map(found.part, (1, 2, 3, 4))
    return ReplacementPolicy(ratio, age, cost_rate, failure_cost_rate, saving, wear_out, found.reason, found.unproved)


def _trend(ages: tuple[float, float], probability: Numbers) -> Trend:
    return Trend(*ages, probability.figure())


def _is_under_power_of_time(law: Any) -> bool:
    return law is not None and (isinstance(law, PowerOfTime) or _is_under_power_of_time(getattr(law, "inner", None)))


def _marked(target: str, model: Model) -> str:
    law = model.law
    is_a_time = target == "threshold" or (target == "scale" and not _is_under_power_of_time(law))
    means_the_usual = is_a_time or target in law.effects or (target == "spread" and law.has_groups)
    return ParameterName(target) if target in model.free and not means_the_usual else str(target)


def has_populations(model: Model) -> bool:
    """Then it has no one scale, and few of its means exist."""
    return len(model.law.in_use.wrapped) > 1


def usual_targets(model: Model) -> list[str]:
    """Every model gets a figure in the data's own unit, which theta is not in the inverse families."""
    return list(dict.fromkeys([*model.free, *([] if "scale" in model.fixed or has_populations(model) else ["scale"])]))


def questions_of(asked: list[Asked]) -> list[Question]:
    return [question for entry in asked for question in entry.questions]


@dataclass(frozen=True)
class Request:
    model: Model
    targets: list[str]
    losses: list[str]
    futures: list[Future]
    level: float
    engine: str | Engine
    seed: int
    age: float | None = None
    horizons: list[float] = field(default_factory=list)
    waits: list[int] = field(default_factory=list)
    estimators: list[str] = field(default_factory=list)
    confidence: list[str] = field(default_factory=list)
    resamples: int = RESAMPLES
    one_sided: bool = False  # whether each target also gets one-sided bounds
    with_risks: bool = False  # whether each estimate also gets its posterior risk
    with_errors: bool = True  # whether answers on random nodes also get their Monte Carlo errors
    with_sampler_errors: bool = True  # whether those from a sampler do, whose errors are ten times as large
    unasked: frozenset[str] = frozenset()  # the targets and losses that are there by default
    averaged: list[Model] = field(default_factory=list)  # of which `model` is then the first
    sampling: Sampling = Sampling.UNITS  # of the data
    trend_ages: tuple[float, float] | None = None  # between which to ask whether the rate of failures rises
    renews: bool = False  # whether forecasts replace failed units with new ones
    cost_ratio: float | None = None  # of a failure to a planned replacement
    failure_cost: float | None = None  # in money
    warranty: float | None = None  # the age up to which failures are claims
    is_part_of_total: bool = False  # whether its forecasts will be added to those of other fits
    sharing: Sharing = field(default_factory=Sharing)
    of_modes: dict[str, Model] = field(default_factory=dict)  # if the failure modes do not all have `model`

    def __post_init__(self) -> None:
        object.__setattr__(self, "targets", [_marked(target, self.model) for target in self.targets])

    @property
    def parameters(self) -> list[str]:
        """The model's free parameters, as targets."""
        return [_marked(name, self.model) for name in self.model.free]

    @property
    def looks_ahead(self) -> bool:
        """Whether it asks about failures to come, and not just about targets."""
        return bool(self.futures or self.horizons or self.waits) or self.cost_ratio is not None

    @property
    def two_sided(self) -> tuple[float, float]:
        """The probabilities at the ends of an interval with equal tails."""
        return (1 - self.level) / 2, (1 + self.level) / 2

    def target_named(self, name: str) -> Target:
        """Among failure modes with different laws, a name needs to mean something in only one."""
        if self.averaged:
            return shared_target(name, self.model)
        for model in self.of_modes.values():
            with suppress(InputError):
                return as_target(name, model)
        return as_target(name, self.model)

    def resolved_targets(self) -> dict[str, Target]:
        targets = {name: self.target_named(name) for name in self.targets}
        return {name: target._at_age(self.age) if self.age else target for name, target in targets.items()}

    def _about_targets(self) -> Iterator[Asked]:
        level = self.level
        for name, target in self.resolved_targets().items():
            for loss in self.losses:
                estimate = Estimate(target, as_loss(loss))
                # More nodes can take as long again to compile, which a loss that nobody named is not worth.
                risk = PosteriorRisk(estimate.target, estimate.loss, _is_refined=loss not in self.unasked)
                questions = (estimate, risk) if self.with_risks else (estimate,)
                yield Asked("estimates", questions, partial(_estimate, name, loss), f"{name}, {loss}")
            for kind in INTERVAL_KINDS:
                interval = Interval(target, level, kind)
                yield Asked("intervals", (interval,), partial(_interval, name, kind, level), f"{name}, {kind}")
            if self.one_sided:
                ends = Percentiles(target, np.array([1 - level, level]))
                yield Asked("one_sided", (ends,), partial(_interval, name, None, level))

    def _about_new_units(self) -> Iterator[Asked]:
        probabilities = np.array([*self.two_sided, 0.5, 1 - self.level, self.level])
        for future in self.futures:
            questions = FutureQuantile(future, probabilities), FutureMean(future)
            subject = f"failure {future.rank}/{future.of}"
            yield Asked("predictions", questions, partial(_prediction, future, self.level), subject)

    def _about_fleet(self, fleet: Fleet | None) -> Iterator[Asked]:
        probabilities = np.array([*self.two_sided, 0.5])
        for horizon in self.horizons:
            needs_spares = self.renews or self.sampling is Sampling.REPAIRS
            counts = CountLaw(
                horizon, np.append(probabilities, [self.level] if needs_spares else []), inverse=True, fleet=fleet
            )
            kinds = (ExpectedFailures, CountMoments) if self.is_part_of_total else (ExpectedFailures,)
            questions = (counts, *(kind(horizon, fleet=fleet) for kind in kinds))
            entry = partial(_forecast, horizon, self.level, self.failure_cost)
            yield Asked("forecasts", questions, entry, f"failures within {horizon:g}")
        for rank in self.waits:
            is_record = self.sampling.is_records
            wait = RecordBound(probabilities, rank) if is_record else WaitBound(probabilities, rank, fleet=fleet)
            yield Asked("next", (wait,), partial(_wait, rank, self.level), f"wait for {rank} more")

    def wants_errors(self, engine: Engine) -> bool:
        return self.with_sampler_errors if engine._is_sampler else self.with_errors and engine._is_random

    def asked(self, fleet: Fleet | None = None, engine: Engine | None = None) -> list[Asked]:
        """Every question, checked. Without a `fleet`, the survivors in the data are the units that still run.

        The marginal likelihood is among them if there is one, and this `engine` can give it.
        """
        everything = [*self._about_targets(), *self._about_new_units(), *self._about_fleet(fleet)]
        if self.cost_ratio is not None:
            everything.append(
                Asked("replacement", (BestReplacement(self.cost_ratio),), partial(_policy, self.cost_ratio))
            )
        if self.trend_ages is not None:
            is_rising = Exceeds(HazardRatio(*self.trend_ages), 1.0)
            everything.append(Asked("trend", (is_rising,), partial(_trend, self.trend_ages)))
        if engine is not None and engine._gives_evidence and all(self.model.priors_for_evidence().values()):
            everything.append(Asked(EVIDENCE, (Evidence(self.model),), Numbers.figure))
        return [
            entry._replace(questions=tuple(resolve(question, self.model) for question in entry.questions))
            for entry in everything
        ]
