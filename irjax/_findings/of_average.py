"""What `irjax fit --average` reports."""

from dataclasses import replace

import jax
import numpy as np

from irjax._analysis.averaging import Average, checked_average
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.model_names import describe_prior
from irjax._analysis.posterior import Posterior
from irjax._classical.goodness import check_fit
from irjax._classical.maximum_likelihood import best_fit, maximise_likelihood
from irjax._data.lifetimes import Lifetimes
from irjax._findings.of_covariates import covariates_section
from irjax._findings.of_fit import (
    about_unproved,
    answered,
    describe_mle,
    fleet_of,
    setting_of,
)
from irjax._findings.request import Request
from irjax._findings.results import AveragedLaw, FitResult
from irjax._running.threads import side_by_side

_BEST_FIRST = ("adequate", "doubtful", "untested", "poor")


def analyse_average(request: Request, data: Lifetimes, running: Lifetimes) -> tuple[FitResult, Average]:
    fleet = fleet_of(request, running)
    asked = request.asked(fleet)
    average = checked_average(request.averaged, data, request.engine, request.seed).at_age(request.age)

    def described(member: Posterior) -> AveragedLaw:
        model = member._model
        found = jax.device_get(maximise_likelihood(model, data))
        mle, check = describe_mle(model, found), check_fit(model, data, best_fit(model, data, found), request.seed)
        return AveragedLaw(model.name, dict(model.fixed), describe_prior(model), member.engine, mle, check)

    models, weights = side_by_side(described, list(average.members)), np.asarray(average.weights).tolist()
    never_fail = any(model.law.may_never_fail for model in request.averaged)
    answers = answered(asked, average, request.wants_errors(average._engine), never_fail)
    check = min((entry.fit_check for entry in models), key=lambda check: _BEST_FIRST.index(check.verdict))
    likeliest = average.members[np.argmax(weights)]._model
    warnings = average._warnings() + about_covariates(likeliest, data) + about_unproved(answers)
    if check.verdict == "poor":
        warnings.append("Every one of these laws fits the data badly, so their average may mislead. Run irjax compare.")
    setting = replace(
        setting_of(request, data, average.engine, fleet),
        model=",".join(entry.model for entry in models),
        fixed={name: value for entry in models for name, value in entry.fixed.items()},
        prior="; ".join(dict.fromkeys(entry.prior for entry in models)),
        propriety=average.propriety,
        covariates=covariates_section(request, data, average),
    )
    result = FitResult(
        setting=setting, weights=weights, models=models, answers=answers, fit_check=check, warnings=warnings
    )
    return result, average
