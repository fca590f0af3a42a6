"""What `irjax fit --by` reports: a document for each group, from one batched fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from irjax._analysis.cautions import about_engine, about_examples, about_propriety, prior_influence
from irjax._analysis.conditions import conditions_of
from irjax._analysis.posterior import fit_model
from irjax._analysis.remedies import examples_in
from irjax._classical.goodness import check_fit
from irjax._classical.maximum_likelihood import maximise_likelihood
from irjax._data.fleet import Fleet
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Question
from irjax._engines.engine import Engine, Resolution
from irjax._engines.inference import choose_engine
from irjax._errors import InputError, IrjaxError
from irjax._findings.of_average import analyse_average
from irjax._findings.of_classical_methods import with_classical
from irjax._findings.of_fit import Document, analyse, assemble, fleet_of, heading, sections
from irjax._findings.request import Request
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, has_number
from irjax._numerics.pytrees import member_of, pytree, stacked
from irjax._priors.priors import Prior
from irjax._regression.relations import Covariate
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once

_TOO_FEW_RUNNING = "does not apply, because too few of this group's units are still running"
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


def _fit_group(work: _Work, group: tuple[Lifetimes, Fleet | None]) -> Any:
    data, fleet = group
    posterior = fit_model(work.model, data, work.engine, work.seed).at_age(work.age)
    questions: list[Any] = work.questions
    answers = posterior.answers([replace(q, fleet=fleet) if hasattr(q, "fleet") else q for q in questions])
    influence = prior_influence(work.examples, posterior._joint.law, posterior._joint.nodes) if work.examples else 0.0
    return posterior.status, answers, maximise_likelihood(work.model, data), posterior.diagnostics, influence


def for_levels_in(data: Lifetimes, request: Request) -> Request:
    """Without the levels of a factor at which this group has no unit."""
    model, conditions = request.model, conditions_of(request.model.law)
    factors = [covariate for covariate in conditions.covariates if covariate.levels]
    absent = {key for factor in factors for key in factor.keys if not np.any((data.covariates or {})[key])}
    if not absent:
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
        values, priors = ({n: x for n, x in given.items() if is_present(n)} for given in (law.values, whole.priors))
        return Model.of(replace(law, values=values), priors)

    targets = list(filter(is_present, request.targets)) or ["quantile:0.5"]
    return replace(request, model=restricted(model), averaged=list(map(restricted, request.averaged)), targets=targets)


def _alone(request: Request, data: Lifetimes, running: Lifetimes) -> Document:
    """A single fit refines its answers, and may fall back on the bounded prior or on classical answers."""
    try:
        return (analyse_average if request.averaged else analyse)(for_levels_in(data, request), data, running)[0]
    except IrjaxError as error:
        return {"data": data.summary(), "error": str(error)}


def analyse_groups(request: Request, groups: dict[str, Lifetimes], running: dict[str, Lifetimes]) -> list[Document]:
    """A group with no answers gets an `error`."""
    if (
        request.model.law.effects or request.model.law.search.is_irregular or request.averaged
    ):  # their checks depend on each group's own data
        return [{"group": label} | _alone(request, data, running[label]) for label, data in groups.items()]
    if len(groups) * max(len(group.lower) for group in groups.values()) > _MOST_PADDED_ROWS:
        raise InputError("The groups are too many and too unequal to fit in one batch. Split the file.")
    batch, model = Lifetimes.stack(list(groups.values())), request.model
    engine = choose_engine(request.engine, model, batch._traits, batch.entry is not None)
    engine = engine._at_least(Resolution.FINE, Reparameterisation(model, batch))._frozen()
    asked, fleets = request.asked(engine=engine), [fleet_of(request, sample) for sample in running.values()]
    questions = [entry.question for entry in asked]
    work = _Work(model, engine, request.seed, request.age or None, questions, examples_in(model))
    run_on = Batch(members_at_once(8 if engine._is_sampler else 1))
    results = run_on(_fit_group, work, (batch, stacked(fleets)))
    documents = []
    document: Document
    for index, (label, data) in enumerate(groups.items()):
        status, answers, found, run, influence = member_of(results, index)
        # A group with too few units still running has no forecast, and the batch has said so in a status.
        answerable = all(answer.status != Status.BAD_SETTING for answer in answers)
        is_lost = any(answer.status == Status.NOT_CONVERGED for answer in answers)
        falls_short = not engine._is_sampler and (is_lost or (run is not None and run._is_rough))
        if status == Status.BAD_SETTING:
            document = {"data": data.summary(), "error": Status.BAD_SETTING.reason}
        elif not has_number(status) or (answerable and falls_short):
            document = _alone(request, data, running[label])
        else:
            check = check_fit(model, data, found, request.seed, thorough=len(groups) <= _MOST_TESTED_GROUPS)
            opening = heading(request, data, engine.name, fleets[index])
            doubts = (
                about_propriety(model, status) + about_engine(engine, status) + about_examples(model, data, influence)
            )
            doubts += run._doubts() if run else []
            document = assemble(
                opening,
                model,
                sections(asked, answers, run is not None, model.law.may_never_fail),
                found,
                check,
                run,
                doubts,
            )
            document = with_classical(document, request, data, found)
            for entry in (*document["forecasts"], *document["next"]):
                entry |= {key: _TOO_FEW_RUNNING for key, value in entry.items() if value == Status.BAD_SETTING.reason}
        documents.append({"group": label} | document)
    return documents
