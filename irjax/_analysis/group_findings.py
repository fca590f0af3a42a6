"""What `irjax fit --by` reports: a document for each group, from one batched fit."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from irjax._analysis.cautions import about_examples, about_propriety, pull_of
from irjax._analysis.classical_findings import with_classical
from irjax._analysis.findings import Document, analyse, assemble, fleet_of, heading, sections
from irjax._analysis.goodness import check_fit
from irjax._analysis.posterior import fit_model
from irjax._analysis.remedies import examples_in
from irjax._analysis.request import Request
from irjax._data.fleet import Fleet
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Question
from irjax._engines.engine import Engine, Resolution
from irjax._engines.inference import choose_engine
from irjax._errors import InputError, IrjaxError
from irjax._laws.priors import Prior
from irjax._model.chart import Chart
from irjax._model.maximum_likelihood import maximise_likelihood
from irjax._model.model import Model
from irjax._model.status import Status, has_number
from irjax._numerics.backend import members_at_once
from irjax._numerics.blocks import in_blocks
from irjax._numerics.compiling import optimised_stage
from irjax._numerics.pytrees import pytree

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

    def __call__(self, data: Lifetimes, fleet: Fleet | None) -> Any:
        posterior = fit_model(self.model, data, self.engine, self.seed).at_age(self.age)
        questions: list[Any] = self.questions
        answers = posterior.answers([replace(q, fleet=fleet) if hasattr(q, "fleet") else q for q in questions])
        pull = pull_of(self.examples, posterior._joint.law, posterior._joint.nodes) if self.examples else 0.0
        return posterior.status, answers, maximise_likelihood(self.model, data), posterior.diagnostics, pull


@optimised_stage
def _on_every_group(work: _Work, batch: Lifetimes, fleets: Fleet | None) -> Any:
    return in_blocks(work.__call__, members_at_once(8 if work.engine._is_sampler else 1))(batch, fleets)


def _alone(request: Request, data: Lifetimes, running: Lifetimes) -> Document:
    """A single fit refines its answers, and may fall back on the bounded prior or on classical answers."""
    try:
        return analyse(request, data, running)[0]
    except IrjaxError as error:
        return {"data": data.summary(), "error": str(error)}


def analyse_groups(request: Request, groups: dict[str, Lifetimes], running: dict[str, Lifetimes]) -> list[Document]:
    """A group with no answers gets an `error`."""
    if len(groups) * max(len(group.lower) for group in groups.values()) > _MOST_PADDED_ROWS:
        raise InputError("The groups are too many and too unequal to fit in one batch. Split the file.")
    batch, model, asked = Lifetimes.stack(list(groups.values())), request.model, request.asked()
    engine = choose_engine(request.engine, model, batch.kinds, batch.entry is not None)
    engine = engine._at_least(Resolution.FINE, Chart(model, batch))._frozen()
    fleets = [fleet_of(request, sample) for sample in running.values()]
    questions = [entry.question for entry in asked]
    work = _Work(model, engine, request.seed, request.age or None, questions, examples_in(model))
    results = jax.device_get(_on_every_group(work, batch, jax.tree.map(lambda *rows: np.stack(rows), *fleets)))
    documents = []
    document: Document
    for index, (label, data) in enumerate(groups.items()):
        status, answers, found, run, pull = jax.tree.map(lambda rows, index=index: rows[index], results)
        # A group with too few units still running has no forecast, and the batch has said so in a status.
        answerable = all(answer.status != Status.BAD_SETTING for answer in answers)
        falls_short = not engine._is_sampler and any(answer.status == Status.NOT_CONVERGED for answer in answers)
        if status == Status.BAD_SETTING:
            document = {"data": data.summary(), "error": Status.BAD_SETTING.reason}
        elif not has_number(status) or (answerable and falls_short):
            document = _alone(request, data, running[label])
        else:
            check = check_fit(model, data, found, request.seed, thorough=len(groups) <= _MOST_TESTED_GROUPS)
            opening = heading(request, data, engine.name, fleets[index])
            doubts = about_propriety(model, status) + about_examples(model, data, pull) + (run._doubts() if run else [])
            document = assemble(opening, model, sections(asked, answers, run is not None), found, check, run, doubts)
            document = with_classical(document, request, data, found)
            for entry in (*document["forecasts"], *document["next"]):
                entry |= {key: _TOO_FEW_RUNNING for key, value in entry.items() if value == Status.BAD_SETTING.reason}
        documents.append({"group": label} | document)
    return documents
