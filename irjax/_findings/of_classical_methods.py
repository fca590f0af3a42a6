"""The classical estimates and intervals in the result of `irjax fit`."""

from dataclasses import replace

import jax
import numpy as np

from irjax._analysis.cautions import about_second_maximum
from irjax._analysis.classical import check_bootstrap, classical_reason, intervals_for
from irjax._classical.intervals import BOOTSTRAP_KINDS, Confidence
from irjax._classical.maximum_likelihood import MaximumLikelihood, estimate_of, maximise_likelihood
from irjax._classical.objectives import objective_named
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._findings.entries import ClassicalEstimate, TargetInterval
from irjax._findings.figures import Cause, Figure, IntervalEstimate, Numbers, Reason
from irjax._findings.request import Request
from irjax._findings.results import FitResult
from irjax._model.status import Status
from irjax._numerics.checks import Real
from irjax._posterior.targets import Target

_NEGLIGIBLE_REFITS = 0.01  # a smaller share of failed refits cannot move an end by much


def impossible_methods(request: Request, data: Lifetimes) -> dict[str, str]:
    """The estimators and kinds of interval that these data rule out, and why. This needs no fit."""
    reasons = {}
    objectives = {name: objective_named(name) for name in request.estimators}
    for method in [*objectives, *(kind for kind in request.confidence if kind in BOOTSTRAP_KINDS)]:
        try:
            if method in objectives:
                objectives[method].check_data(data)
            else:
                check_bootstrap(data)
        except InputError as error:
            reasons[method] = str(error)
    return reasons


def _reason(status: Real) -> Reason | None:
    return Reason(Status(int(status)), classical_reason(status)) if status else None


def _estimates(request: Request, fits: dict[str, MaximumLikelihood]) -> list[ClassicalEstimate]:
    def figure(target: Target, estimator: str) -> Figure:
        if estimator not in fits:
            return Figure(np.nan, reason=Cause.UNSUITED_METHOD.reason)
        value, status = estimate_of(target, fits[estimator].law, fits[estimator].status)
        return Figure(float(value), reason=_reason(status))

    return [
        ClassicalEstimate(name, estimator, figure(target, estimator))
        for name, target in request.resolved_targets().items()
        for estimator in request.estimators
    ]


def _intervals(
    request: Request, data: Lifetimes, found: MaximumLikelihood, impossible: dict[str, str]
) -> list[TargetInterval]:
    targets = request.resolved_targets()
    labels = [(name, kind) for name in targets for kind in request.confidence]
    asked = {
        (name, kind): Confidence(targets[name], request.level, kind) for name, kind in labels if kind not in impossible
    }
    computed = intervals_for(request.model, data, found, list(asked.values()), request.resamples, request.seed)
    intervals = dict(zip(asked, jax.device_get(computed), strict=True))

    def entry(name: str, kind: str) -> TargetInterval:
        if kind in impossible:
            return TargetInterval(name, kind, Numbers((), reason=Cause.UNSUITED_METHOD.reason).interval(request.level))
        interval = intervals[name, kind]
        lower, upper = (
            Figure(float(end), reason=Cause.UNBOUNDED.reason if np.isinf(end) else None)
            for end in (interval.lower, interval.upper)
        )
        bounds = IntervalEstimate(request.level, lower, upper, reason=_reason(interval.status))
        if kind in BOOTSTRAP_KINDS:
            return TargetInterval(name, kind, bounds, request.resamples, int(interval.failed_refits))
        return TargetInterval(name, kind, bounds)

    return [entry(name, kind) for name, kind in labels]


def with_classical(result: FitResult, request: Request, data: Lifetimes, found: MaximumLikelihood) -> FitResult:
    """The result with its classical estimates, and with confidence intervals after the credible ones."""
    impossible = impossible_methods(request, data)
    intervals = _intervals(request, data, found, impossible) if request.confidence else []
    lost = max((entry.failed_refits or 0 for entry in intervals if not entry.bounds.reason), default=0)
    warning = (
        f"{lost:,} of {request.resamples:,} bootstrap samples could not be refitted. The intervals rest on the others."
    )
    warnings = [
        *dict.fromkeys(impossible.values()),
        *([warning] if lost > _NEGLIGIBLE_REFITS * request.resamples else []),
    ]
    possible = [name for name in request.estimators if name not in impossible]
    fits = {name: maximise_likelihood(request.model, data, objective_named(name)) for name in possible}
    for name, fit in (fits | ({"mle": found} if request.confidence else {})).items():
        if name != "mle" or request.model.law.search.is_irregular:  # the result warns of any other law's MLE already
            warnings += about_second_maximum(fit, name)
    answers = replace(
        result.answers, classical=_estimates(request, fits), intervals=result.answers.intervals + intervals
    )
    return replace(result, answers=answers).with_warnings(warnings)
