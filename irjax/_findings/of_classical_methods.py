"""The classical estimates and intervals in the document of `irjax fit`."""

from typing import Any

import jax
import numpy as np

from irjax._analysis.cautions import about_second_maximum
from irjax._analysis.classical import check_bootstrap, classical_reason, intervals_for
from irjax._classical.intervals import BOOTSTRAP_KINDS, Confidence
from irjax._classical.maximum_likelihood import MaximumLikelihood, estimate_of, maximise_likelihood
from irjax._classical.objectives import objective_named
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._findings.request import Request
from irjax._posterior.targets import Target

_NEGLIGIBLE_REFITS = 0.01  # a smaller share of failed refits cannot move an end by much
_RULED_OUT = "is not given, because the method does not suit these data"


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


def _estimates(
    request: Request, fits: dict[str, MaximumLikelihood], impossible: dict[str, str]
) -> list[dict[str, Any]]:
    def figure(target: Target, estimator: str) -> dict[str, Any]:
        if estimator in impossible:
            return {"value": np.nan, "reason": _RULED_OUT}
        value, status = estimate_of(target, fits[estimator].law, fits[estimator].status)
        return {"value": float(value)} | ({"reason": classical_reason(status)} if status else {})

    return [
        {"target": name, "estimator": estimator} | figure(target, estimator)
        for name, target in request.resolved_targets().items()
        for estimator in request.estimators
    ]


def _intervals(
    request: Request, data: Lifetimes, found: MaximumLikelihood, impossible: dict[str, str]
) -> list[dict[str, Any]]:
    targets = request.resolved_targets()
    labels = [(name, kind) for name in targets for kind in request.confidence]
    asked = {
        (name, kind): Confidence(targets[name], request.level, kind) for name, kind in labels if kind not in impossible
    }
    computed = intervals_for(request.model, data, found, list(asked.values()), request.resamples, request.seed)
    intervals = dict(zip(asked, jax.device_get(computed), strict=True))

    def figures(name: str, kind: str) -> dict[str, Any]:
        if kind in impossible:
            return {"lower": np.nan, "upper": np.nan, "reason": _RULED_OUT}
        interval = intervals[name, kind]
        ends = {"lower": float(interval.lower), "upper": float(interval.upper)}
        entry = ends | {f"{end}_reason": "is unbounded" for end, value in ends.items() if np.isinf(value)}
        entry |= {"reason": classical_reason(interval.status)} if interval.status else {}
        if kind in BOOTSTRAP_KINDS:
            entry |= {"resamples": request.resamples, "failed_refits": int(interval.failed_refits)}
        return entry

    return [{"target": name, "kind": kind, "level": request.level} | figures(name, kind) for name, kind in labels]


def with_classical(
    document: dict[str, Any], request: Request, data: Lifetimes, found: MaximumLikelihood
) -> dict[str, Any]:
    """The document with its section `classical`, and with confidence intervals after the credible ones."""
    impossible = impossible_methods(request, data)
    intervals = _intervals(request, data, found, impossible) if request.confidence else []
    lost = max((entry.get("failed_refits", 0) for entry in intervals if "reason" not in entry), default=0)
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
        if name != "mle" or request.model.law.search.is_irregular:  # the document warns of any other law's MLE already
            warnings += about_second_maximum(fit, name)
    return document | {
        "classical": _estimates(request, fits, impossible),
        "intervals": document["intervals"] + intervals,
        "warnings": document["warnings"] + warnings,
    }
