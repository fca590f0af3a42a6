"""Everything that `irjax fit` reports, as the plain data of its JSON document."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from irjax._analysis.classical_findings import with_classical
from irjax._analysis.fitting import checked_fit
from irjax._analysis.goodness import FitCheck, check_fit
from irjax._analysis.names import describe_prior
from irjax._analysis.posterior import Posterior, fit_model
from irjax._analysis.remedies import mle_reason, refusal
from irjax._analysis.request import Asked, Request
from irjax._data.fleet import Fleet, survivors
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._decision.questions import Answer, respond
from irjax._engines.diagnostics import Diagnostics
from irjax._engines.engine import Resolution
from irjax._engines.inference import choose_engine
from irjax._errors import InputError
from irjax._laws.priors import Weibayes
from irjax._model.chart import Chart
from irjax._model.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._model.model import Model
from irjax._model.objectives import objective_named
from irjax._model.status import Status
from irjax._numerics.backend import members_at_once
from irjax._numerics.blocks import in_blocks
from irjax._numerics.compiling import side_by_side

FORMAT = 1
Document = dict[str, Any]
INFINITE = (
    "is infinite, since the data allow a tail so heavy that life has no mean. Ask for restricted-mean:T or a quantile"
)
_ONLY_LOWER_BOUNDS = (
    "No unit failed, so the data support only lower bounds on life. Every other figure comes from the prior."
)
_ONLY_PRIOR = (
    "No unit failed, so every figure leans on the prior. The weibayes prior gives lower bounds from the data alone."
)
_TOO_FEW_RUNNING = "does not apply, because too few of this group's units are still running"
_MOST_PADDED_ROWS = 20_000_000
_MOST_TESTED_GROUPS = 50  # a bootstrap for each of more would take longer than all their fits


def _describe_mle(model: Model, found: MaximumLikelihood) -> Document:
    summary: Document = {
        "parameters": {name: float(found.parameters[name]) for name in model.free},
        "standard_errors": {name: float(found.standard_errors[name]) for name in model.free},
        "log_likelihood": float(found.log_likelihood),
    }
    if found.status != Status.OK:
        return summary | {"reason": mle_reason(found.status)}
    if not np.isfinite(list(summary["parameters"].values())).all():
        return summary | {"reason": f"a parameter {Status.OVERFLOW.reason}"}
    if np.isnan(list(summary["standard_errors"].values())).any():
        return summary | {"reason": "the maximum is at the edge of a parameter's range, so it has no standard errors"}
    return summary


def figures(keys: tuple[str, ...], answer: Answer, by_chance: bool) -> Document:
    """An answer's numbers under their keys, with Monte Carlo errors if it is `by_chance`, and why any is missing."""
    entry: Document = dict(zip(keys, np.atleast_1d(answer.value).tolist(), strict=True))
    infinite = [key for key, value in entry.items() if value == np.inf]
    if by_chance:
        names = ["mcse"] if keys == ("value",) else [f"{key}_mcse" for key in keys]
        entry |= dict(zip(names, np.atleast_1d(answer.error).tolist(), strict=True))
    if answer.status > Status.UNRELIABLE:
        return entry | {"mean_reason" if keys == ("mean",) else "reason": answer.reason}
    return entry | {"reason" if key == "value" else f"{key}_reason": INFINITE for key in infinite}


def sections(asked: list[Asked], answers: list[Answer], by_chance: bool) -> Document:
    found: Document = {name: [] for name in ("estimates", "intervals", "predictions", "forecasts", "next")}
    for (section, label, _, keys), answer in zip(asked, answers, strict=True):
        entries, numbers = found.setdefault(section, []), figures(keys, answer, by_chance)
        if section == "forecasts" and "median" in keys and "reason" not in numbers:
            numbers |= {key: round(numbers[key]) for key in keys}
        if keys == ("mean",):
            entries[-1] |= numbers
        else:
            entries.append(label | numbers)
    return found


def heading(request: Request, data: Lifetimes, engine: str, fleet: Fleet | None) -> Document:
    """What was fitted to what."""
    model = request.model
    document = {
        "format": FORMAT,
        "model": model.name,
        "fixed": dict(model.fixed),
        "prior": describe_prior(model),
        "engine": engine,
        "data": data.summary(),
    }
    document |= {} if request.age is None else {"age": request.age}
    return document | ({} if fleet is None else {"running": round(float(np.sum(fleet.units)))})


def _document(
    opening: Document,
    model: Model,
    answers: Document,
    found: MaximumLikelihood,
    check: FitCheck,
    run: Diagnostics | None,
) -> Document:
    document: Document = (
        opening | {"mle": _describe_mle(model, found)} | answers | {"fit_check": check._asdict(), "warnings": []}
    )
    if run is not None:
        document["diagnostics"] = jax.tree.map(lambda number: number.item(), vars(run))
        document["warnings"] += run._doubts()
    if check.verdict == "poor":
        document["warnings"].append(
            f"The {model.name} model fits these data badly, so its answers may mislead. Run irjax compare."
        )
    if opening["data"]["right"] == opening["data"]["units"]:
        supported = any(isinstance(prior, Weibayes) for prior in model.priors.values())
        document["warnings"].append(_ONLY_LOWER_BOUNDS if supported else _ONLY_PRIOR)
    return document


def fleet_of(request: Request, running: Lifetimes) -> Fleet | None:
    return jax.device_get(survivors(padded(running))) if request.horizons or request.waits else None


def analyse(
    request: Request, data: Lifetimes, running: Lifetimes | None = None, fitted: Posterior | None = None
) -> tuple[Document, Posterior]:
    """`running` holds the units to forecast for, if not all the data's survivors, and `fitted` a known posterior."""
    model, fleet = request.model, fleet_of(request, running or data)
    asked = request.asked(fleet)
    for estimator in request.estimators:
        objective_named(estimator).check(data.kinds, data.entry is not None)
    questions = [entry.question for entry in asked]

    def by_bayes() -> Any:
        posterior = (fitted or checked_fit(model, data, request.engine, request.seed)).at_age(request.age)
        return posterior, jax.device_get((posterior.answers(questions), posterior.diagnostics))

    def by_likelihood() -> Any:
        found = jax.device_get(maximise_likelihood(model, data))
        return found, check_fit(model, data, found, request.seed)

    def rehearse() -> None:
        """Compile the programs for intervals while a sampler is still compiling and running."""
        engine = choose_engine(request.engine, model, data.kinds, data.entry is not None)
        if stand_in := engine._stand_in(Chart(model, padded(data))):
            for question in (question for question in questions if question._needs_only_quantiles):
                respond(stand_in, np.int32(Status.OK), question._about(data, request.age))

    tasks: list[Callable[[], Any]] = [by_bayes, by_likelihood, rehearse]
    (posterior, (answers, run)), (found, check), _ = side_by_side(lambda task: task(), tasks)
    opening = heading(request, data, posterior.engine, fleet)
    document = _document(opening, model, sections(asked, answers, run is not None), found, check, run)
    return with_classical(document, request, data, found), posterior


def analyse_groups(request: Request, groups: dict[str, Lifetimes], running: dict[str, Lifetimes]) -> list[Document]:
    """A document for each group, from one batched call. A group with no posterior gets an `error`."""
    if len(groups) * max(len(group.lower) for group in groups.values()) > _MOST_PADDED_ROWS:
        raise InputError("The groups are too many and too unequal to fit in one batch. Split the file.")
    batch, model = Lifetimes.stack(list(groups.values())), request.model
    engine = choose_engine(request.engine, model, batch.kinds, batch.entry is not None)
    engine = engine._at_least(Resolution.FINE, Chart(model, batch))._frozen()
    fleets = [fleet_of(request, sample) for sample in running.values()]

    def member(data: Lifetimes, fleet: Fleet | None) -> Any:
        posterior = fit_model(model, data, engine, request.seed).at_age(request.age)
        answers = posterior.answers([entry.question for entry in request.asked(fleet)])
        return posterior.status, answers, maximise_likelihood(model, data), posterior.diagnostics

    run_all = in_blocks(member, members_at_once(8 if engine._is_sampler else 1))
    results = jax.device_get(run_all(batch, jax.tree.map(lambda *rows: np.stack(rows), *fleets)))
    documents, asked = [], request.asked()
    document: Document
    for index, (label, data) in enumerate(groups.items()):
        status, answers, found, run = jax.tree.map(lambda rows, index=index: rows[index], results)
        # A group with too few units still running has no forecast, and the batch has said so in a status.
        answerable = all(answer.status != Status.BAD_SETTING for answer in answers)
        if status > Status.UNRELIABLE:
            reason = Status.BAD_SETTING.reason if status == Status.BAD_SETTING else refusal(Status(status), model, data)
            document = {"data": data.summary(), "error": str(reason)}
        elif answerable and not engine._is_sampler and any(a.status == Status.NOT_CONVERGED for a in answers):
            document = analyse(request, data, running[label])[0]
        else:
            check = check_fit(model, data, found, request.seed, thorough=len(groups) <= _MOST_TESTED_GROUPS)
            opening = heading(request, data, engine.name, fleets[index])
            document = _document(opening, model, sections(asked, answers, run is not None), found, check, run)
            document = with_classical(document, request, data, found)
            for entry in (*document["forecasts"], *document["next"]):
                entry |= {key: _TOO_FEW_RUNNING for key, value in entry.items() if value == Status.BAD_SETTING.reason}
        documents.append({"group": label} | document)
    return documents
