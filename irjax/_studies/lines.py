"""What a spec asks of each replication: a line for each estimator of each target."""

from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np

from irjax._analysis.averaging import shared_target
from irjax._analysis.classical import checked_resamples
from irjax._analysis.posterior import USUAL_LIVES
from irjax._analysis.question_names import as_loss, as_target
from irjax._analysis.resolving import resolve
from irjax._classical.intervals import CONFIDENCE_KINDS, Confidence
from irjax._decision.future_questions import FutureQuantile
from irjax._decision.futures import Future
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._decision.losses import Balanced, Squared
from irjax._decision.questions import Estimate, Interval
from irjax._errors import InputError, unknown
from irjax._model.model import Model
from irjax._posterior.targets import Parameter
from irjax._running.formulas import Formula
from irjax._studies.metrics import Line, Scoring
from irjax._studies.own_functions import OwnFunctions
from irjax._studies.spec import Spec
from irjax._studies.spec_lines import under


def level_of(spec: Spec) -> float:
    """Of the study's intervals and prediction bounds."""
    return spec.level or 0.95


def _bayes_line(target: str, label: str, estimate: Any) -> Line:
    if isinstance(estimate.loss, Balanced):
        return Line(target, label, replace(estimate, loss=Squared()), float(estimate.loss.w))
    return Line(target, label, estimate)


def scoring_for(spec: Spec, model: Model, own: OwnFunctions) -> Scoring:
    level = level_of(spec)
    kinds = spec.intervals if spec.intervals is not None else list(INTERVAL_KINDS) if spec.level else []
    lines = []
    with under("losses"):
        losses = {name: as_loss(given) for name, given in own.all_named("losses", spec.losses).items()}
    with under("risks"):
        risks = {name: as_loss(given) for name, given in own.all_named("risks", spec.risks).items()}
    with under("intervals"):
        for kind in set(kinds) - {*INTERVAL_KINDS, *CONFIDENCE_KINDS}:
            raise unknown("kind of interval", kind, [*INTERVAL_KINDS, *CONFIDENCE_KINDS])
    with under("resamples"):
        checked_resamples(spec.resamples)
    with under("estimators"):
        estimators = own.all_named("estimators", (["mle"] if spec.mle else []) + spec.estimators)
        if repeated := {*estimators} & {*losses, *kinds} or {*losses} & {*kinds}:
            raise InputError(f"Two estimators, losses or intervals are both named {min(repeated)}. Rename your own.")
        if "mle" not in estimators and any(isinstance(loss, Balanced) for loss in (losses | risks).values()):
            raise InputError("A balanced loss needs the MLE, so the spec must have mle = true.")
    with under("targets"):
        usual = USUAL_LIVES if spec.average else model.free
        named = own.all_named("targets", list(usual) if spec.targets is None else spec.targets)
        for name, given in named.items():
            if not isinstance(given, str | Parameter) and name in model.law.parameters:
                raise InputError(f"Your target has the name of the parameter {name}. Give it another `__name__`.")
        targets = {name: (shared_target if spec.average else as_target)(given, model) for name, given in named.items()}
    for name, target in targets.items():
        lines += [Line(name, method, target) for method in estimators]
        lines += [_bayes_line(name, label, resolve(Estimate(target, loss), model)) for label, loss in losses.items()]
        for kind in dict.fromkeys(kinds):
            lines.append(Line(name, kind, (Interval if kind in INTERVAL_KINDS else Confidence)(target, level, kind)))
    for index, written in enumerate(spec.predictions):
        with under("predictions", index):
            future = Future.checked(written.rank, written.of, written.removals)
        name = f"predict:{future.rank}/{future.of}" + (
            f":{','.join(map(str, future.removals))}" if future.removals else ""
        )
        if all(line.target != name for line in lines):
            lines.append(Line(name, "equal-tailed", FutureQuantile(future, np.array([1 - level, 1 + level]) / 2)))
    # A digest that is new in each study keeps an earlier study's program from serving a function that has changed.
    functions = tuple((name, Formula(given, uuid4().hex)) for name, given in estimators.items() if callable(given))
    return Scoring([*lines, Line("test", "scheme", None)], tuple(risks), list(risks.values()), own_estimators=functions)
