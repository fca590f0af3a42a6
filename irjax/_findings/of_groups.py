"""What `irjax fit --by` reports: a result for each group, from one batched fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from irjax._analysis.cautions import about_confounding, about_engine, about_examples, about_propriety, prior_influence
from irjax._analysis.conditions import conditions_of
from irjax._analysis.posterior import fit_model
from irjax._analysis.remedies import examples_in
from irjax._classical.goodness import check_fit
from irjax._classical.maximum_likelihood import MaximumLikelihood, best_fit, maximise_likelihood
from irjax._data.fleet import Fleet
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Answer, Question
from irjax._engines.diagnostics import Diagnostics, WeightDiagnostics
from irjax._engines.engine import Engine, Resolution
from irjax._engines.inference import choose_engine
from irjax._engines.refinement import Refinement, Shortfall, answer_shortfall, posterior_shortfall, refine
from irjax._errors import InputError, IrjaxError
from irjax._findings.entries import Sections
from irjax._findings.figures import Cause, Numbers
from irjax._findings.of_average import analyse_average
from irjax._findings.of_classical_methods import with_classical
from irjax._findings.of_fit import analyse, describe_mle, fleet_of, numbers_of, sections, setting_of, with_cautions
from irjax._findings.request import Asked, Request, questions_of
from irjax._findings.results import FitResult, GroupResult, NoFit
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, has_number
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import member_of, pytree, stacked
from irjax._priors.priors import Prior
from irjax._regression.relations import Covariate
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once

_MOST_PADDED_ROWS = 20_000_000
_MOST_TESTED_GROUPS = 50  # a bootstrap for each of more would take longer than all their fits


@pytree
class _Work:
    """What is done with each group. It holds no function, so its program is kept between runs."""

    model: Model
    engine: Engine
    seed: int
    age: float | None
    questions: list[Question]
    examples: dict[str, Prior]


class _InBatch(NamedTuple):
    """What the batch gives for one group."""

    status: Array
    answers: list[Answer]
    found: MaximumLikelihood
    diagnostics: Diagnostics | WeightDiagnostics | None
    influence: Real  # of priors like those that a refusal prints

    def shortfall(self, questions: list[Question]) -> np.ndarray:
        """The batch's nodes are fixed, and it has no bounded prior to fall back on."""
        if self.status == Status.BAD_SETTING:
            return np.array(0)
        if not has_number(self.status):
            return np.array(Shortfall.FAILED_POSTERIOR)
        statuses = [answer.status for answer, asked in zip(self.answers, questions, strict=True) if asked._is_refined]
        # A single fit would refuse a group with too few units still running, and a sampler would do no better.
        if Status.BAD_SETTING in statuses or isinstance(self.diagnostics, Diagnostics):
            return np.array(0)
        is_rough = self.diagnostics is not None and self.diagnostics._is_rough
        return posterior_shortfall(self.status, is_rough) | answer_shortfall(statuses).max(initial=0)


def _fit_group(work: _Work, group: tuple[Lifetimes, Fleet | None]) -> _InBatch:
    data, fleet = group
    posterior = fit_model(work.model, data, work.engine, work.seed).at_age(work.age)
    questions: list[Any] = work.questions
    answers = posterior.answers([replace(q, fleet=fleet) if hasattr(q, "fleet") else q for q in questions])
    influence = prior_influence(work.examples, posterior._joint.law, posterior._joint.nodes) if work.examples else 0.0
    return _InBatch(posterior.status, answers, maximise_likelihood(work.model, data), posterior.diagnostics, influence)


def for_levels_in(data: Lifetimes, request: Request) -> Request:
    """Without the levels of a factor at which this group has no unit."""
    model, conditions = request.model, conditions_of(request.model.law)
    factors = [covariate for covariate in conditions.covariates if covariate.levels]
    absent = {key for factor in factors for key in factor.keys if not np.any((data.covariates or {})[key])}
    if not absent or request.sharing.earlier:  # whose units may have those levels
        return request

    def with_own_levels(covariate: Covariate) -> Covariate:
        levels = tuple(level for level in covariate.levels if f"{covariate.column}:{level}" not in absent)
        if len(levels) == 1:
            raise InputError(f"Every unit has {covariate.column} = {levels[0]}, so there is nothing to compare.")
        return replace(covariate, levels=levels)

    def is_present(name: str) -> bool:
        return model.law.own_name(name).partition(":")[2] not in absent

    def restricted(whole: Model) -> Model:
        law = conditions._replace(covariates=tuple(map(with_own_levels, conditions.covariates))).on(whole.law)
        values = {name: value for name, value in law.values.items() if is_present(name)}
        priors = {name: prior for name, prior in whole.priors.items() if is_present(name)}
        return Model.of(replace(law, values=values), priors)

    targets = list(filter(is_present, request.targets)) or ["quantile:0.5"]
    return replace(request, model=restricted(model), averaged=list(map(restricted, request.averaged)), targets=targets)


def _alone(request: Request, data: Lifetimes, running: Lifetimes) -> FitResult | NoFit:
    """A single fit refines its answers, and may fall back on the bounded prior or on classical answers."""
    try:
        return (analyse_average if request.averaged else analyse)(for_levels_in(data, request), data, running)[0]
    except IrjaxError as error:
        return NoFit(data.summary(), str(error))


def sections_of_group(asked: list[Asked], answers: list[Answer], by_chance: bool, never_fail: bool) -> Sections:
    def numbers(question: Question, answer: Answer) -> Numbers:
        found = numbers_of(answer, by_chance, never_fail)
        lacks_units = hasattr(question, "fleet") and answer.status == Status.BAD_SETTING
        return found._replace(reason=Cause.TOO_FEW_RUNNING.reason) if lacks_units else found

    return sections(asked, map(numbers, questions_of(asked), answers))


def _stacked_fleets(fleets: list[Fleet | None]) -> Fleet | None:
    """A group from which no unit has left has no age of leaving, so it is given an infinite one if others have one."""
    if any(fleet and fleet.leaves_at is not None for fleet in fleets):
        never: Any = np.array(np.inf)
        fleets = [fleet._replace(leaves_at=never) if fleet and fleet.leaves_at is None else fleet for fleet in fleets]
    return stacked(fleets)


def analyse_groups(request: Request, groups: dict[str, Lifetimes], running: dict[str, Lifetimes]) -> list[GroupResult]:
    model, labels = request.model, list(groups)
    is_plain = not (model.law.effects or model.law.search.is_irregular or request.averaged or request.sharing.earlier)
    if not is_plain or request.sampling.is_history:  # their checks depend on the data
        return [GroupResult(label, _alone(request, data, running[label])) for label, data in groups.items()]
    if len(groups) * max(len(group.lower) for group in groups.values()) > _MOST_PADDED_ROWS:
        raise InputError("The groups are too many and too unequal to fit in one batch. Split the file.")
    batch = Lifetimes.stack(list(groups.values()))
    engine = choose_engine(request.engine, model, batch._traits, batch.entry is not None)
    engine = engine._at_least(Resolution.FINE, Reparameterisation(model, batch))._frozen()
    asked, fleets = request.asked(engine=engine), {label: fleet_of(request, running[label]) for label in labels}
    work = _Work(model, engine, request.seed, request.age or None, questions_of(asked), examples_in(model))
    run_on = Batch(members_at_once(8 if engine._is_sampler else 1))
    together = run_on(_fit_group, work, (batch, _stacked_fleets(list(fleets.values()))))

    def described(label: str, batched: _InBatch) -> FitResult | NoFit:
        data, (status, _, found, run, influence) = groups[label], batched
        if status == Status.BAD_SETTING:
            return NoFit(data.summary(), Status.BAD_SETTING.reason)
        warnings = (
            about_propriety(model, status) + about_engine(engine, status) + about_examples(model, data, influence)
        )
        warnings += about_confounding(model)
        result = FitResult(
            setting=setting_of(request, data, engine.name, fleets[label]),
            mle=describe_mle(model, found),
            answers=sections_of_group(asked, batched.answers, run is not None, model.law.may_never_fail),
            fit_check=check_fit(
                model, data, best_fit(model, data, found), request.seed, thorough=len(groups) <= _MOST_TESTED_GROUPS
            ),
            diagnostics=run,
            warnings=warnings + (run._warnings() if run else []),
        )
        return with_classical(with_cautions(result, model, found), request, data, found)

    def shortfalls_of(fits: list[Any]) -> list[Any]:
        return [fit.shortfall(work.questions) if isinstance(fit, _InBatch) else 0 for fit in fits]

    def fit_again(fits: list[Any], analyse_one: Callable[..., Any], pending: np.ndarray) -> list[Any]:
        cases = zip(labels, fits, pending, strict=True)
        return [analyse_one(request, groups[label], running[label]) if again else fit for label, fit, again in cases]

    fits = refine([member_of(together, i) for i in range(len(labels))], [Refinement(_alone)], shortfalls_of, fit_again)
    return [
        GroupResult(label, described(label, fit) if isinstance(fit, _InBatch) else fit)
        for label, fit in zip(labels, fits, strict=True)
    ]
