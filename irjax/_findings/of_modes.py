"""What `irjax fit --modes` reports: a document for each mode, and one for the system."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from irjax._analysis.modes import System, doubts_about, fit_system, rows_by_mode
from irjax._analysis.names import as_target
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._decision.questions import Percentiles
from irjax._engines.system import one_mode
from irjax._findings.of_covariates import covariates_section
from irjax._findings.of_fit import Document, about_unproved, analyse, figures, fleet_of, heading, sections
from irjax._findings.request import Request
from irjax._posterior.mode_targets import Gain, Share

INDEPENDENT = "This assumes independent modes: that how soon one would strike says nothing about the others."


def system_request(request: Request, data: Lifetimes) -> Request:
    """The questions that concern life. Without any, the B10 life, the median life and a reliability stand in."""
    targets = [name for name in request.targets if as_target(name, request.model)._concerns_life]
    typical = float(f"{np.median(np.asarray(data.upper)[np.asarray(data.upper) < np.inf]):.2g}")
    usual = [f"reliability:{typical:g}", "quantile:0.1", "quantile:0.5"]
    losses = ["absolute"] if request.losses[0] in request.unasked else request.losses
    return replace(request, targets=targets or usual, losses=losses, unasked=frozenset(), one_sided=False)


def _effects(request: Request, system: System, mode: str) -> Document:
    """The mode's share of the failures, and what each of the system's targets would gain without it."""
    if len(system.modes) == 1:
        return {"share": {"level": request.level, "lower": 1.0, "median": 1.0, "upper": 1.0}, "gains": []}
    lower, upper = request.two_sided
    targets = [Share(mode), *(Gain(mode, name) for name in request.targets)]
    answers = jax.device_get(system.answers([Percentiles(target, np.array([lower, 0.5, upper])) for target in targets]))
    share, *gains = ({"level": request.level} | figures(("lower", "median", "upper"), one, True) for one in answers)
    return {
        "share": share,
        "gains": [{"target": name} | gain for name, gain in zip(request.targets, gains, strict=True)],
    }


def analyse_modes(
    request: Request, data: Lifetimes, labels: Sequence[str], running: Lifetimes
) -> tuple[Document, System]:
    rows, whole = rows_by_mode(data, labels), system_request(request, data)
    fleet = fleet_of(request, running)
    asked = whole.asked(fleet)
    system, refused = fit_system(request.model, data, rows, request.engine, request.seed)
    system = system.at_age(request.age)
    # Which unit fails next is a matter for the system, since the modes compete for it.
    of_one_mode, modes = replace(request, futures=[], horizons=[], waits=[], cost_ratio=None), []
    for name, chosen in rows.items():
        own = as_lifetimes(one_mode(data, chosen))
        if name in refused and (request.estimators or request.confidence):
            entry = analyse(of_one_mode, own)[0]
        elif name in refused:
            entry = {"data": own.summary(), "error": str(refused[name])}
            entry |= {"working_priors": getattr(refused[name], "_working_priors", [])}
        else:
            entry = analyse(of_one_mode, own, fitted=system.modes[name])[0] | _effects(whole, system, name)
        modes.append({"mode": name} | entry)
    answers = jax.device_get(system.answers([entry.question for entry in asked]))
    summary = sections(asked, answers, True, request.model.law.may_never_fail) | {
        "assumption": INDEPENDENT,
        "omitted": list(refused),
    }
    warnings = doubts_about(data, rows, list(refused)) + about_unproved(summary)
    warnings += [f"{mode['mode']}: {warning}" for mode in modes for warning in mode.get("warnings", [])]
    opening = heading(request, data, next(iter(system.modes.values())).engine, fleet)
    opening |= covariates_section(request, data, None)
    return opening | {"modes": modes, "system": summary, "warnings": warnings}, system
