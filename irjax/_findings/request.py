"""What `irjax fit` is asked, as questions that know their place in its document."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from irjax._analysis.averaging import shared_target
from irjax._analysis.names import as_loss, as_target
from irjax._analysis.resolving import resolve
from irjax._classical.bootstrap import RESAMPLES
from irjax._data.fleet import Fleet
from irjax._decision.evidence import EVIDENCE, Evidence
from irjax._decision.forecasts import CountLaw, ExpectedFailures, WaitBound
from irjax._decision.future_questions import FutureMean, FutureQuantile
from irjax._decision.futures import Future
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._decision.questions import Estimate, Interval, Percentiles, Question
from irjax._decision.replacement import BestReplacement, Replacement
from irjax._engines.engine import Engine
from irjax._model.model import Model
from irjax._posterior.targets import Target


class Asked(NamedTuple):
    """Questions with equal labels share one entry of their section."""

    section: str | None  # None is the document itself
    label: dict[str, Any]
    question: Question
    keys: tuple[str, ...]  # one for each number in the answer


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
    unasked: frozenset[str] = frozenset()  # the targets and losses that are there by default
    averaged: list[Model] = field(default_factory=list)  # of which `model` is then the first
    cost_ratio: float | None = None  # of a failure to a planned replacement

    @property
    def looks_ahead(self) -> bool:
        """Whether it asks about failures to come, and not just about targets."""
        return bool(self.futures or self.horizons or self.waits) or self.cost_ratio is not None

    @property
    def two_sided(self) -> tuple[float, float]:
        """The probabilities at the ends of an interval with equal tails."""
        return (1 - self.level) / 2, (1 + self.level) / 2

    def resolved_targets(self) -> dict[str, Target]:
        targets = {name: (shared_target if self.averaged else as_target)(name, self.model) for name in self.targets}
        return {name: target._at_age(self.age) if self.age else target for name, target in targets.items()}

    def _about_targets(self) -> Iterator[Asked]:
        level = self.level
        for name, target in self.resolved_targets().items():
            for loss in self.losses:
                yield Asked("estimates", {"target": name, "loss": loss}, Estimate(target, as_loss(loss)), ("value",))
            for kind in INTERVAL_KINDS:
                label = {"target": name, "kind": kind, "level": level}
                yield Asked("intervals", label, Interval(target, level, kind), ("lower", "upper"))
            if self.one_sided:
                ends = Percentiles(target, np.array([1 - level, level]))
                yield Asked("one_sided", {"target": name, "level": level}, ends, ("lower", "upper"))

    def _about_new_units(self) -> Iterator[Asked]:
        keys = ("lower", "upper", "median", "one_sided_lower", "one_sided_upper")
        for future in self.futures:
            label: dict[str, Any] = {"rank": future.rank, "of": future.of, "level": self.level}
            label |= {} if future.removals is None else {"removals": list(future.removals)}
            probabilities = np.array([*self.two_sided, 0.5, 1 - self.level, self.level])
            yield Asked("predictions", label, FutureQuantile(future, probabilities), keys)
            yield Asked("predictions", label, FutureMean(future), ("mean",))

    def _about_fleet(self, fleet: Fleet | None) -> Iterator[Asked]:
        probabilities, keys = np.array([*self.two_sided, 0.5]), ("lower", "upper", "median")
        for horizon in self.horizons:
            label = {"horizon": horizon, "level": self.level}
            yield Asked("forecasts", label, CountLaw(horizon, probabilities, inverse=True, fleet=fleet), keys)
            yield Asked("forecasts", label, ExpectedFailures(horizon, fleet=fleet), ("mean",))
        for rank in self.waits:
            yield Asked("next", {"rank": rank, "level": self.level}, WaitBound(probabilities, rank, fleet=fleet), keys)

    def asked(self, fleet: Fleet | None = None, engine: Engine | None = None) -> list[Asked]:
        """Every question, checked. Without a `fleet`, the survivors in the data are the units that still run.

        The marginal likelihood is among them if there is one, and this `engine` can give it.
        """
        everything = [*self._about_targets(), *self._about_new_units(), *self._about_fleet(fleet)]
        if self.cost_ratio is not None:
            question = BestReplacement(self.cost_ratio)
            everything.append(Asked("replacement", {"ratio": self.cost_ratio}, question, Replacement._fields))
        if engine is not None and engine._gives_evidence and all(self.model.priors_for_evidence().values()):
            everything.append(Asked(None, {}, Evidence(self.model), (EVIDENCE,)))
        return [entry._replace(question=resolve(entry.question, self.model)) for entry in everything]
