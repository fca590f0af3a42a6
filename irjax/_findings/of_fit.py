"""Everything that `irjax fit` reports, for one law and one sample."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice, repeat
from typing import Any, NamedTuple

import jax
import numpy as np

from irjax._analysis.cautions import about_second_maximum
from irjax._analysis.conditions import conditions_of, fleet_under
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.disagreement import about_disagreement, agreement_p_value, shared_parameters
from irjax._analysis.fitting import checked_borrowing
from irjax._analysis.model_names import describe_prior
from irjax._analysis.posterior import Posterior
from irjax._analysis.remedies import mle_reason
from irjax._classical.goodness import FitCheck, check_fit
from irjax._classical.histories import dispersion_p_value
from irjax._classical.maximum_likelihood import MaximumLikelihood, best_fit, maximise_likelihood, second_maximum
from irjax._classical.nesting import need_of
from irjax._data.fleet import Fleet
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._data.sampling import Sampling
from irjax._decision.evidence import EVIDENCE
from irjax._decision.questions import Answer
from irjax._engines.diagnostics import Diagnostics, WeightDiagnostics
from irjax._engines.inference import choose_engine
from irjax._errors import ImproperPosteriorError, IrjaxError, NoAnswerError
from irjax._families.builtin import title_of
from irjax._findings.entries import Sections
from irjax._findings.figures import Cause, Numbers, Reason
from irjax._findings.of_classical_methods import with_classical
from irjax._findings.of_covariates import covariates_section, stated
from irjax._findings.of_extras import extra_section
from irjax._findings.request import Asked, Request, questions_of
from irjax._findings.results import EarlierData, FitResult, MleSummary, Result, SecondMaximum, Setting, has_posterior
from irjax._findings.serialising import reasons_in
from irjax._model.model import Model
from irjax._model.status import Status, has_number
from irjax._priors.priors import Weibayes
from irjax._running.threads import at_once

_ONLY_LOWER_BOUNDS = (
    "No unit failed, so the data support only lower bounds on life. Every other figure comes from the prior."
)
_ONLY_PRIOR = (
    "No unit failed, so every figure leans on the prior. The weibayes prior gives lower bounds from the data alone."
)
_UNLIKE = 0.01  # the p-value below which repairable units are said to differ
_SINGLE_ENTRIES = ("replacement", "trend", EVIDENCE)  # the other sections are lists


def describe_mle(model: Model, found: MaximumLikelihood) -> MleSummary:
    values, errors = ({name: float(x[name]) for name in model.free} for x in (found.parameters, found.standard_errors))
    summary = MleSummary(values, errors, float(found.log_likelihood))
    if (second := second_maximum(found)) is not None:
        place = {name: float(value) for name, value in second.parameters.items()}
        summary = replace(summary, second_maximum=SecondMaximum(place, summary.log_likelihood - float(second.drop)))
    if found.status != Status.OK:
        return replace(summary, reason=Reason(Status(int(found.status)), mle_reason(found.status)))
    if not np.isfinite(list(values.values())).all():
        return replace(summary, reason=Reason(Status.OVERFLOW, f"a parameter {Status.OVERFLOW.reason}"))
    return replace(summary, reason=Cause.AT_EDGE.reason) if np.isnan(list(errors.values())).any() else summary


def numbers_of(answer: Answer, by_chance: bool, never_fail: bool = False) -> Numbers:
    """An answer's numbers, with Monte Carlo errors if it is `by_chance`."""
    status = Status(int(answer.status))
    return Numbers(
        values=np.atleast_1d(answer.value).tolist(),
        errors=np.atleast_1d(answer.error).tolist() if by_chance else None,
        reason=None if has_number(status) else Reason(status, status.reason),
        unproved=status == Status.UNPROVED,
        if_infinite=Cause.NEVER_FAILS if never_fail else Cause.HEAVY_TAIL,
    )


def sections(asked: list[Asked], numbers: Iterable[Numbers]) -> Sections:
    """The entries, from the numbers of their questions in order."""
    found: dict[str, Any] = {}
    remaining = iter(numbers)
    for section, questions, make_entry, _ in asked:
        entry = make_entry(*islice(remaining, len(questions)))
        found[section] = entry if section in _SINGLE_ENTRIES else [*found.get(section, []), entry]
    return Sections(**found)


def answered(asked: list[Asked], posterior: Posterior, by_chance: bool, never_fail: bool) -> Sections:
    answers = posterior._plain_answers(questions_of(asked), with_errors=by_chance)
    return sections(asked, (numbers_of(answer, by_chance, never_fail) for answer in answers))


def about_unproved(answers: Sections) -> list[str]:
    """A warning that names the means that are given although they are not known to exist."""
    names = [f"{entry.target} under {entry.loss} loss" for entry in answers.estimates if entry.value.unproved]
    names += [f"the mean of failure {entry.rank} of {entry.of}" for entry in answers.predictions if entry.mean.unproved]
    warning = (
        f"Neither a proof nor a numerical test has shown that these exist: {'; '.join(names)}. They are given since "
        "they do not depend on how far the nodes reach. A median needs no such proof."
    )
    return [warning] if names else []


def about_lost_digits(result: Result) -> list[str]:
    """A warning for a user's formula, if any answer in a finished result was withheld because of it."""
    if not any(reason.code is Status.LOST_DIGITS for reason in reasons_in(result)):
        return []
    return [f"An answer {Status.LOST_DIGITS.reason}. The answers that are given do not rest on that tail."]


def setting_of(request: Request, data: Lifetimes, engine: str, fleet: Fleet | None) -> Setting:
    model, running = request.model, None if fleet is None else round(float(np.sum(fleet.units)))
    prior, fixed = describe_prior(model, data), dict(model.fixed)
    return Setting(
        model.name,
        fixed,
        prior,
        model.propriety,
        engine,
        data.summary(),
        model.rounding,
        request.age,
        running,
        request.renews or None,
        request.warranty,
    )


def about_poor_fit(check: FitCheck, model: Model) -> list[str]:
    warning = f"The {title_of(model.name)} model fits these data badly, so its answers may mislead."
    return [warning] if check.verdict == "poor" else []


def with_cautions(result: FitResult, model: Model, found: MaximumLikelihood) -> FitResult:
    """The result, with the warnings that its own answers and checks call for."""
    # If every answer is unproved, the posterior is, and its own warning says so.
    is_all_unproved = any(entry.bounds.unproved for entry in result.answers.intervals)
    warnings = [] if is_all_unproved else about_unproved(result.answers)
    if not model.law.search.is_irregular:  # or it has many minor maxima, which matter only if its MLE is asked for
        warnings += about_second_maximum(found)
    warnings += about_poor_fit(result.fit_check, model)
    is_informed = result.earlier is not None and set(model.free) <= set(result.earlier.borrowed)
    if result.setting.has_no_failure and has_posterior(result) and not is_informed:
        supported = any(isinstance(prior, Weibayes) for prior in model.priors.values())
        warnings.append(_ONLY_LOWER_BOUNDS if supported else _ONLY_PRIOR)
    return result.with_warnings(warnings)


def fleet_of(request: Request, running: Lifetimes) -> Fleet | None:
    if not (request.horizons or request.waits) or request.sampling.is_records:
        return None
    conditions = conditions_of(request.model.law)
    return jax.device_get(
        fleet_under(conditions, running if running.covariates else padded(running), request.sampling, request.renews)
    )


def about_unlike_units(data: Lifetimes, found: MaximumLikelihood) -> list[str]:
    if data._sampling is not Sampling.REPAIRS or data._unit is None or found.status != Status.OK:
        return []
    p_value = dispersion_p_value(found.law, data)
    warning = (
        f"The units differ in their numbers of failures more than chance explains (p = {p_value:.1g}), or failures "
        "come in clusters. The bounds are then too narrow. A covariate may explain the difference."
    )
    return [warning] if p_value < _UNLIKE else []


class _Bayesian(NamedTuple):
    """The part of a result that rests on the posterior, or the `refusal` of one."""

    posterior: Posterior | None
    setting: Setting
    answers: Sections
    warnings: list[str]
    diagnostics: Diagnostics | WeightDiagnostics | None = None
    refusal: IrjaxError | None = None


def earlier_section(request: Request, model: Model, joined: Lifetimes, new_rows: int) -> EarlierData | None:
    """`model` has no groups, and `joined` holds the new rows and then the earlier ones."""
    if (earlier := request.sharing.earlier) is None:
        return None
    return EarlierData(earlier.data.summary(), shared_parameters(model), agreement_p_value(model, joined, new_rows))


def about_earlier_data(request: Request, section: EarlierData | None) -> list[str]:
    if section is None or request.sharing.earlier is None:
        return []
    return about_disagreement(request.model, section.agreement_p_value, request.sharing.earlier.borrowed)


def _by_bayes(request: Request, data: Lifetimes, fleet: Fleet | None, fitted: Posterior | None) -> _Bayesian:
    try:
        posterior = fitted or checked_borrowing(request.model, data, request.sharing, request.engine, request.seed)
        posterior = posterior.at_age(request.age)
    except (ImproperPosteriorError, NoAnswerError) as error:
        if not request.estimators and not request.confidence:
            raise
        engine = choose_engine(request.engine, request.model, data._traits, data.entry is not None)
        answers = sections(request.asked(fleet), repeat(Numbers((), reason=Cause.NO_POSTERIOR.reason)))
        return _Bayesian(None, setting_of(request, data, engine.name, fleet), answers, [str(error)], refusal=error)
    as_fitted, run = replace(request, model=posterior._model), jax.device_get(posterior.diagnostics)
    asked = as_fitted.asked(fleet, posterior._engine)
    answers = answered(asked, posterior, request.wants_errors(posterior._engine), request.model.law.may_never_fail)
    return _Bayesian(
        posterior, setting_of(as_fitted, data, posterior.engine, fleet), answers, posterior._warnings(), run
    )


def analyse(
    request: Request,
    data: Lifetimes,
    running: Lifetimes | None = None,
    fitted: Posterior | None = None,
    on_answers: Callable[[FitResult], None] | None = None,
) -> tuple[FitResult, Posterior | None]:
    """`running` holds the units to forecast for, if not all the data's survivors, and `fitted` a known posterior.

    Data with no posterior are refused, unless classical answers were asked for. `on_answers` gets a result that has
    only the Bayesian answers, as soon as they exist, since the check of the fit can take longer.
    """
    joined = request.sharing.joined(data)
    model = request.model.seen_with(joined)  # as the fit will see it, so that the MLE shares its search
    fleet = fleet_of(request, running or data)
    request.asked(fleet)  # a question that cannot be put is refused before any fit

    def by_likelihood() -> Any:
        found = jax.device_get(maximise_likelihood(model, joined))
        best, earlier = best_fit(model, joined, found), earlier_section(request, model, joined, len(data.lower))
        warnings = about_covariates(model, joined, found) + about_unlike_units(joined, found)
        warnings += about_earlier_data(request, earlier)
        return found, check_fit(model, joined, best, request.seed), need_of(model, joined, best), earlier, warnings

    def by_bayes() -> _Bayesian:
        found = _by_bayes(replace(request, model=model), data, fleet, fitted)
        if on_answers and found.posterior is not None:
            setting = replace(found.setting, covariates=stated(conditions_of(model.law)))
            on_answers(FitResult(setting=setting, answers=found.answers, fit_check=FitCheck("untested"), warnings=[]))
        return found

    bayes, (found, check, need, earlier, warnings) = at_once(by_bayes, by_likelihood)
    result = FitResult(
        setting=replace(bayes.setting, covariates=covariates_section(request, data, bayes.posterior)),
        no_posterior=bayes.refusal and str(bayes.refusal),
        working_priors=getattr(bayes.refusal, "_working_priors", ()),
        mle=describe_mle(model, found),
        answers=bayes.answers,
        fit_check=check,
        diagnostics=bayes.diagnostics,
        extra=extra_section(request, need, bayes.posterior),
        earlier=earlier,
        warnings=bayes.warnings + warnings,
    )
    return with_classical(with_cautions(result, model, found), request, joined, found), bayes.posterior
