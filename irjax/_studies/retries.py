"""Further chances for the answers that a study's first pass could not give accurately."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from irjax._decision.questions import Answer, Question, respond_together
from irjax._engines.engine import Engine
from irjax._engines.inference import infer
from irjax._engines.refinement import Refinement, Shortfall, refine
from irjax._model.status import Status
from irjax._numerics.pytrees import member_of
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._running.effort import expecting
from irjax._studies.analyses import Answers, Bayesian, answer_again
from irjax._studies.metrics import Line
from irjax._studies.replication import Sample, Statistic

_MOST_RETRIED_ALONE = 2000  # of one line; more would take longer than compiling a batch for them
_RETRIES_EXPECTED = 4  # calls of each stage that they take
_RETRIED_AT_ONCE = 16


def retried(
    asked: Bayesian, refinements: list[Refinement[Engine]], samples: Any, answers: Answers, count: int, fits: int
) -> Answers:
    """The answers under one model, after each refinement has tried for what the first `count` samples lack."""

    def shortfalls_of(answers: Answers) -> np.ndarray:
        lost = answers.statuses[:count] == Status.NOT_CONVERGED
        of_posterior = np.where(lost.all(axis=1, keepdims=True), Shortfall.FAILED_POSTERIOR, 0)
        return np.where(lost, Shortfall.INACCURATE_ANSWER | Shortfall.BIASED_AVERAGE, 0) | of_posterior

    def compute_again(answers: Answers, engine: Engine, lost: np.ndarray) -> Answers:
        answers = Answers(answers.values.copy(), answers.statuses.copy())
        _retry(replace(asked, engine=engine), samples, answers, lost, fits)
        return answers

    return refine(answers, refinements, shortfalls_of, compute_again)


def _retry(asked: Bayesian, samples: Any, answers: Answers, lost: np.ndarray, fits: int) -> None:
    """Compute what is `lost`, by replication and line, and enter it in `answers`.

    A line that is often lost, in so many `fits` like these, gets a batch of its own. The rest take the stages of a
    single fit, which every line and study shares.
    """
    columns = asked.scoring.columns
    for line in np.flatnonzero(lost.mean(axis=0) * fits > _MOST_RETRIED_ALONE):
        members = np.flatnonzero(lost[:, line])
        values, statuses = _in_a_batch(asked, asked.scoring.lines[line], samples, members)
        answers.values[members, columns[line]], answers.statuses[members, line] = values, statuses[:, 0]
        lost[:, line] = False
    for member in np.flatnonzero(lost.any(axis=1)):
        lines = np.flatnonzero(lost[member])
        found = _alone(asked, [asked.scoring.lines[line].asks for line in lines], member_of(samples, member))
        for line, (value, status, _) in zip(lines, found, strict=True):
            answers.values[member, columns[line]], answers.statuses[member, line] = value, status


def _alone(asked: Bayesian, questions: list[Question], sample: Sample | Statistic) -> list[Answer]:
    with expecting(_RETRIES_EXPECTED):
        posterior = infer(sample.reparam(asked.experiment, asked.model), asked.engine, sample.sampler_key)
        return respond_together(*posterior, questions)


def _in_a_batch(asked: Bayesian, line: Line, samples: Any, members: np.ndarray) -> Answers:
    nameless = replace(line, target="", estimator="")  # so that lines that are alike share a program
    asked, batch = replace(asked, scoring=replace(asked.scoring, lines=[nameless])), Batch(members_at_once(1))
    groups = np.pad(members, (0, -len(members) % _RETRIED_AT_ONCE), mode="edge").reshape(-1, _RETRIED_AT_ONCE)
    with expecting(_MOST_RETRIED_ALONE / _RETRIED_AT_ONCE):
        parts = [batch(answer_again, asked, member_of(samples, group)) for group in groups]
    return jax.tree.map(lambda *tables: np.concatenate(tables)[: len(members)], *parts)
