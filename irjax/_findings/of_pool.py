"""What `irjax fit --pool` reports: the shared parameters, a new group, the total, and each group."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.group_standings import samples_by_group, standings, without_group_effects
from irjax._analysis.pooling import PooledPosterior, checked_pool
from irjax._classical.goodness import FitCheck, check_fit
from irjax._classical.maximum_likelihood import best_fit
from irjax._data.fleet import Fleet
from irjax._data.joining import GROUP, without_column
from irjax._data.lifetimes import Lifetimes
from irjax._findings.figures import Numbers
from irjax._findings.of_covariates import covariates_section
from irjax._findings.of_fit import (
    about_earlier_data,
    about_poor_fit,
    about_unproved,
    answered,
    earlier_section,
    fleet_of,
    setting_of,
)
from irjax._findings.of_groups import sections_of_group
from irjax._findings.request import Asked, Request, questions_of
from irjax._findings.results import EarlierData, FitResult, GroupResult, Pooling, Setting, counts_of
from irjax._posterior.condition_targets import GroupScale
from irjax._posterior.targets import Target
from irjax._running.threads import at_once

_NO_UNITS = {"units": 0, "failures": 0, "right": 0, "left": 0, "interval": 0}


class _OfGroup(Request):
    def target_named(self, name: str) -> Target:
        return GroupScale() if name == "scale" else super().target_named(name)


def _for_each_group(request: Request, in_full: bool) -> Request:
    """What differs between the groups. Unless it is wanted `in_full`, only what their table shows."""
    lives = [name for name in request.targets if name == "scale" or request.target_named(name)._concerns_life]
    own = _OfGroup(**vars(replace(request, targets=lives, with_risks=False, trend_ages=None)))
    if in_full:
        return own
    asked = [name for name in lives if name not in request.unasked]
    return replace(own, targets=asked, futures=[], waits=[], cost_ratio=None, one_sided=False)


def _groups(
    request: Request, posterior: PooledPosterior, running: Lifetimes, in_full: bool
) -> Callable[[Setting, FitCheck], list[GroupResult]]:
    """It computes every group's answers, and gives a function that joins them to the whole fit's setting and check."""
    labels, own = posterior._labels, _for_each_group(request, in_full)
    samples, fleets = (samples_by_group(data, len(labels)) for data in (posterior._numbered_data, running))
    nobody = replace(running._at_rows([np.argmax(running.weights)]), leaves_at=np.zeros(1))
    running_by_group = [units or nobody for units in fleets]
    if own.renews:  # rows that name no group share one lattice of lives, which is far quicker
        running_by_group = [without_column(units, GROUP) for units in running_by_group]
    fleet_by_group: list[Fleet | None] = [fleet_of(own, units) for units in running_by_group]
    template: list[Asked] = own.asked()
    answers = posterior._answers_by_group(questions_of(template), fleet_by_group)
    ranks = standings(posterior._joint, request.level)

    def described(setting: Setting, check: FitCheck) -> list[GroupResult]:
        results = []
        for label, sample, fleet, found, rank in zip(labels, samples, fleet_by_group, answers, ranks, strict=False):
            running_units = None if fleet is None else round(float(np.sum(fleet.units)))
            counts = _NO_UNITS if sample is None else sample.summary()
            fit = FitResult(
                setting=replace(setting, data=counts, running=running_units, covariates=None),
                answers=sections_of_group(template, found, False, request.model.law.may_never_fail),
                fit_check=check,
                warnings=[],
            )
            relative_life = Numbers(rank[:3]).interval(request.level, has_median=True)
            results.append(GroupResult(label, fit, relative_life, rank.probability_worse))
        return results

    return described


def _about_new_groups(groups: list[GroupResult]) -> list[str]:
    new = [group.group for group in groups if not counts_of(group.fit)["units"]]
    warning = f"These groups have no unit in the data, so each is forecast as a new group: {', '.join(new)}."
    return [warning] if new else []


def analyse_pool(
    request: Request, column: str, data: Lifetimes, running: Lifetimes, in_full: bool
) -> tuple[FitResult, PooledPosterior]:
    """The `running` units have their groups' numbers. `in_full` asks every question of every group."""
    fleet = fleet_of(request, running)
    request.asked(fleet)  # a question that cannot be put is refused before any fit
    posterior = checked_pool(request.model, data, request.sharing, request.engine, request.seed).at_age(request.age)
    as_fitted, never_fail = replace(request, model=posterior._model), request.model.law.may_never_fail

    def of_all() -> Any:
        asked = as_fitted.asked(fleet, posterior._engine)
        answers = answered(asked, posterior, request.wants_errors(posterior._engine), never_fail)
        return answers, _groups(as_fitted, posterior, running, in_full)

    def checks() -> tuple[FitCheck, EarlierData | None, bool]:
        model, adjusted = without_group_effects(posterior._joint)
        check = check_fit(model, adjusted, best_fit(model, adjusted), request.seed)
        return check, earlier_section(request, model, adjusted, len(data.lower)), posterior.groups_differ

    (answers, described), (check, earlier, differ) = at_once(of_all, checks)
    setting = setting_of(as_fitted, data, posterior.engine, fleet)
    warnings = posterior._warnings() + about_covariates(posterior._model, data) + about_unproved(answers)
    groups = described(setting, check)
    result = FitResult(
        setting=replace(setting, covariates=covariates_section(request, data, posterior)),
        answers=answers,
        fit_check=check,
        diagnostics=jax.device_get(posterior.diagnostics),
        earlier=earlier,
        pooling=Pooling(column, differ, groups),
        warnings=warnings
        + _about_new_groups(groups)
        + about_earlier_data(request, earlier)
        + about_poor_fit(check, request.model),
    )
    return result, posterior
