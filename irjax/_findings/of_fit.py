"""Everything that `irjax fit` reports, as the plain data of its JSON document."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from irjax._analysis.cautions import about_second_maximum
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.fitting import checked_fit
from irjax._analysis.names import describe_prior
from irjax._analysis.posterior import Posterior
from irjax._analysis.remedies import mle_reason
from irjax._classical.goodness import FitCheck, check_fit
from irjax._classical.maximum_likelihood import MaximumLikelihood, maximise_likelihood, second_maximum
from irjax._data.fleet import Fleet, survivors
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._decision.evidence import EVIDENCE
from irjax._decision.questions import Answer
from irjax._engines.diagnostics import Diagnostics, WeightDiagnostics
from irjax._engines.inference import choose_engine
from irjax._errors import ImproperPosteriorError, IrjaxError, NoAnswerError
from irjax._families.builtin import title_of
from irjax._findings.of_classical_methods import with_classical
from irjax._findings.of_covariates import covariates_section
from irjax._findings.of_extras import extra_section
from irjax._findings.request import Asked, Request
from irjax._model.model import Model
from irjax._model.status import Status, has_number
from irjax._priors.priors import Weibayes
from irjax._running.threads import side_by_side

FORMAT = 1
Document = dict[str, Any]
INFINITE = (
    "is infinite, since the data allow a tail so heavy that life has no mean. Ask for restricted-mean:T or a quantile"
)
_NEVER = "is infinite, since some units may never fail, or not while they count"
_NEVER_PAYS = "is infinite, since it is cheapest to run every part to failure"
_ONLY_LOWER_BOUNDS = (
    "No unit failed, so the data support only lower bounds on life. Every other figure comes from the prior."
)
_ONLY_PRIOR = (
    "No unit failed, so every figure leans on the prior. The weibayes prior gives lower bounds from the data alone."
)
_NO_POSTERIOR = "is not given, because there is no posterior"


def describe_mle(model: Model, found: MaximumLikelihood) -> Document:
    summary: Document = {
        "parameters": {name: float(found.parameters[name]) for name in model.free},
        "standard_errors": {name: float(found.standard_errors[name]) for name in model.free},
        "log_likelihood": float(found.log_likelihood),
    }
    if (second := second_maximum(found)) is not None:
        value = summary["log_likelihood"] - second.drop
        summary["second_maximum"] = {"parameters": second.parameters, "log_likelihood": value}
    if found.status != Status.OK:
        return summary | {"reason": mle_reason(found.status)}
    if not np.isfinite(list(summary["parameters"].values())).all():
        return summary | {"reason": f"a parameter {Status.OVERFLOW.reason}"}
    if np.isnan(list(summary["standard_errors"].values())).any():
        return summary | {"reason": "the maximum is at the edge of a parameter's range, so it has no standard errors"}
    return summary


def figures(keys: tuple[str, ...], answer: Answer, by_chance: bool, never_fail: bool = False) -> Document:
    """An answer's numbers under their keys, with Monte Carlo errors if it is `by_chance`, and why any is missing."""
    entry: Document = dict(zip(keys, np.atleast_1d(answer.value).tolist(), strict=True))
    infinite = [key for key, value in entry.items() if value == np.inf]
    if by_chance:
        names = ["mcse"] if keys == ("value",) else [f"{key}_mcse" for key in keys]
        entry |= dict(zip(names, np.atleast_1d(answer.error).tolist(), strict=True))
    prefix = f"{keys[0]}_" if keys in (("mean",), (EVIDENCE,)) else ""
    if not has_number(answer.status):
        return entry | {f"{prefix}reason": answer.reason}
    entry |= {f"{prefix}unproved": True} if answer.status == Status.UNPROVED else {}
    return entry | {
        "reason" if key == "value" else f"{key}_reason": _NEVER if never_fail else INFINITE for key in infinite
    }


def sections(asked: list[Asked], answers: list[Answer], by_chance: bool, never_fail: bool = False) -> Document:
    found: Document = {name: [] for name in ("estimates", "intervals", "predictions", "forecasts", "next")}
    for (section, label, _, keys), answer in zip(asked, answers, strict=True):
        numbers = figures(keys, answer, by_chance, never_fail or section == "next")
        if section is None:
            found |= numbers
            continue
        if section == "replacement":
            found[section] = label | numbers | ({"age_reason": _NEVER_PAYS} if "age_reason" in numbers else {})
            continue
        entries = found.setdefault(section, [])
        if section == "forecasts" and "median" in keys and "reason" not in numbers:
            numbers |= {key: round(numbers[key]) for key in keys}
        if keys == ("mean",):
            entries[-1] |= numbers
        else:
            entries.append(label | numbers)
    return found


def about_unproved(answers: Document) -> list[str]:
    """A warning that names the means that are given although they are not known to exist."""
    names = [f"{e['target']} under {e['loss']} loss" for e in answers["estimates"] if e.get("unproved")]
    names += [f"the mean of failure {e['rank']} of {e['of']}" for e in answers["predictions"] if e.get("mean_unproved")]
    warning = (
        f"Neither a proof nor a numerical test has shown that these exist: {'; '.join(names)}. They are given since "
        "they do not depend on how far the nodes reach. A median needs no such proof."
    )
    return [warning] if names else []


def about_lost_digits(document: Document) -> list[str]:
    """A warning for a user's formula, if any answer in a finished document was withheld because of it."""
    if Status.LOST_DIGITS.reason not in [leaf for leaf in jax.tree.leaves(document) if isinstance(leaf, str)]:
        return []
    return [f"An answer {Status.LOST_DIGITS.reason}. The answers that are given do not rest on that tail."]


def heading(request: Request, data: Lifetimes, engine: str, fleet: Fleet | None) -> Document:
    """What was fitted to what."""
    model = request.model
    document = {
        "format": FORMAT,
        "model": model.name,
        "fixed": dict(model.fixed),
        "prior": describe_prior(model, data),
        "propriety": model.propriety,
        "engine": engine,
        "data": data.summary(),
    }
    document |= {} if model.rounding is None else {"rounding": model.rounding}
    document |= {} if request.age is None else {"age": request.age}
    return document | ({} if fleet is None else {"running": round(float(np.sum(fleet.units)))})


def assemble(
    opening: Document,
    model: Model,
    answers: Document,
    found: MaximumLikelihood,
    check: FitCheck,
    run: Diagnostics | WeightDiagnostics | None,
    doubts: list[str],
) -> Document:
    document: Document = (
        opening | {"mle": describe_mle(model, found)} | answers | {"fit_check": check._asdict(), "warnings": doubts}
    )
    # If every answer is unproved, the posterior is, and its own warning says so.
    if not any(entry.get("unproved") for entry in answers["intervals"]):
        document["warnings"] += about_unproved(answers)
    if not model.law.search.is_irregular:  # or it has many minor maxima, which matter only if its MLE is asked for
        document["warnings"] += about_second_maximum(found)
    if run is not None:
        document["diagnostics"] = jax.tree.map(lambda number: number.item(), vars(run))
    if check.verdict == "poor":
        document["warnings"].append(
            f"The {title_of(model.name)} model fits these data badly, so its answers may mislead. Run irjax compare."
        )
    if opening["data"]["right"] == opening["data"]["units"] and "no_posterior" not in opening:
        supported = any(isinstance(prior, Weibayes) for prior in model.priors.values())
        document["warnings"].append(_ONLY_LOWER_BOUNDS if supported else _ONLY_PRIOR)
    return document


def fleet_of(request: Request, running: Lifetimes) -> Fleet | None:
    return jax.device_get(survivors(padded(running))) if request.horizons or request.waits else None


def _without_posterior(
    request: Request, data: Lifetimes, fleet: Fleet | None, why: IrjaxError
) -> tuple[Document, Document]:
    """The opening and the sections of a document that has classical answers only."""
    engine = choose_engine(request.engine, request.model, data._traits, data.entry is not None)
    opening = heading(request, data, engine.name, fleet) | {"no_posterior": str(why)}
    found, asked = sections([], [], False), request.asked(fleet)
    for section, label, _, keys in asked:
        assert section is not None
        if keys == ("mean",):
            found[section][-1] |= {"mean": np.nan, "mean_reason": _NO_POSTERIOR}
        else:
            entry = label | dict.fromkeys(keys, np.nan) | {"reason": _NO_POSTERIOR}
            found[section] = entry if section == "replacement" else [*found.get(section, []), entry]
    return opening | {"working_priors": list(getattr(why, "_working_priors", []))}, found


def analyse(
    request: Request, data: Lifetimes, running: Lifetimes | None = None, fitted: Posterior | None = None
) -> tuple[Document, Posterior | None]:
    """`running` holds the units to forecast for, if not all the data's survivors, and `fitted` a known posterior.

    Data with no posterior are refused, unless classical answers were asked for.
    """
    model = request.model.seen_with(data)  # as the fit will see it, so that the MLE shares its search
    fleet = fleet_of(request, running or data)
    request.asked(fleet)  # a question that cannot be put is refused before any fit

    def by_bayes() -> Any:
        try:
            posterior = (fitted or checked_fit(model, data, request.engine, request.seed)).at_age(request.age)
        except (ImproperPosteriorError, NoAnswerError) as error:
            if not request.estimators and not request.confidence:
                raise
            return None, error
        asked = replace(request, model=posterior._model).asked(fleet, posterior._engine)
        answers, run = jax.device_get((posterior.answers([entry.question for entry in asked]), posterior.diagnostics))
        return posterior, (sections(asked, answers, run is not None, model.law.may_never_fail), run)

    def by_likelihood() -> Any:
        found = jax.device_get(maximise_likelihood(model, data))
        return found, check_fit(model, data, found, request.seed), about_covariates(model, data, found)

    (posterior, outcome), (found, check, doubts) = side_by_side(lambda task: task(), [by_bayes, by_likelihood])
    if posterior is None:
        opening, answers = _without_posterior(request, data, fleet, outcome)
        document = assemble(opening, model, answers, found, check, None, [str(outcome), *doubts])
    else:
        answers, run = outcome
        opening = heading(replace(request, model=posterior._model), data, posterior.engine, fleet)
        document = assemble(opening, model, answers, found, check, run, posterior._doubts() + doubts)
    document |= covariates_section(request, data, posterior) | extra_section(request, data, posterior)
    return with_classical(document, request, data, found), posterior
