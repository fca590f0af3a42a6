"""The classical estimates and intervals in the document of `irjax fit`."""

from typing import Any

import jax
import numpy as np
from jax import Array

from irjax._analysis.classical import classical_reason, intervals_for
from irjax._analysis.request import Request
from irjax._classical.intervals import BOOTSTRAP_KINDS, Confidence
from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law
from irjax._model.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._model.objectives import objective_named
from irjax._model.status import Status
from irjax._numerics.compiling import stage
from irjax._posterior.targets import Target

_NEGLIGIBLE_REFITS = 0.01  # a smaller share of failed refits cannot move an end by much


@stage
def _value(target: Target, law: Law) -> Array:
    return target(law)


def _estimates(request: Request, data: Lifetimes) -> list[dict[str, Any]]:
    fits = {name: maximise_likelihood(request.model, data, objective_named(name)) for name in request.estimators}
    entries = []
    for name, target in request.resolved_targets().items():
        for estimator, found in fits.items():
            value = float(_value(target, found.law))
            status = int(found.status) or (Status.OK if np.isfinite(value) else Status.OVERFLOW)
            reason = {"reason": classical_reason(status)} if status else {}
            entries.append({"target": name, "estimator": estimator, "value": value} | reason)
    return entries


def _intervals(request: Request, data: Lifetimes, found: MaximumLikelihood) -> list[dict[str, Any]]:
    labels = [
        (name, target, kind) for name, target in request.resolved_targets().items() for kind in request.confidence
    ]
    asked = [Confidence(target, request.level, kind) for _, target, kind in labels]
    intervals = jax.device_get(intervals_for(request.model, data, found, asked, request.resamples, request.seed))
    entries = []
    for (name, _, kind), interval in zip(labels, intervals, strict=True):
        ends = {"lower": float(interval.lower), "upper": float(interval.upper)}
        entry = {"target": name, "kind": kind, "level": request.level} | ends
        entry |= {f"{end}_reason": "is unbounded" for end, value in ends.items() if np.isinf(value)}
        entry |= {"reason": classical_reason(interval.status)} if interval.status else {}
        if kind in BOOTSTRAP_KINDS:
            entry |= {"resamples": request.resamples, "failed_refits": int(interval.failed_refits)}
        entries.append(entry)
    return entries


def with_classical(
    document: dict[str, Any], request: Request, data: Lifetimes, found: MaximumLikelihood
) -> dict[str, Any]:
    """The document with its section `classical`, and with confidence intervals after the credible ones."""
    intervals = _intervals(request, data, found) if request.confidence else []
    lost = max((entry.get("failed_refits", 0) for entry in intervals if "reason" not in entry), default=0)
    warning = (
        f"{lost:,} of {request.resamples:,} bootstrap samples could not be refitted. The intervals rest on the others."
    )
    return document | {
        "classical": _estimates(request, data),
        "intervals": document["intervals"] + intervals,
        "warnings": document["warnings"] + [warning] * (lost > _NEGLIGIBLE_REFITS * request.resamples),
    }
