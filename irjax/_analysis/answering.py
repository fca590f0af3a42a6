"""Putting questions to a posterior, and refining its quadrature when the input is concrete."""

from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array

from irjax._decision.questions import Answer, Question, respond
from irjax._errors import NoAnswerError
from irjax._inference.engines import Conjugate, Engine, Quadrature
from irjax._inference.inference import fine_rule, infer, node_counts, refinements
from irjax._inference.status import Status
from irjax._numerics.pytrees import is_concrete
from irjax._numerics.special import single_precision

if TYPE_CHECKING:
    from irjax._analysis.posterior import Posterior


def refit(posterior: "Posterior", engine: Engine) -> "Posterior":
    assert posterior._data is not None
    cloud, status = infer(posterior._model, posterior._data, engine, None)
    return replace(posterior, _engine=engine, _cloud=cloud, status=status)


def respond_all(posterior: "Posterior", questions: list[Question]) -> list[tuple[Answer, Array]]:
    if posterior.status.ndim:
        return _respond_to_batch(posterior, questions)
    engine, data = posterior._engine, posterior._data
    if posterior._adaptive and isinstance(engine, Quadrature) and data is not None:
        fine = fine_rule(posterior._model, data)
        if any(question._needs_fine_rule for question in questions) and node_counts(engine, posterior._model) < fine:
            posterior = refit(posterior, replace(engine, nodes=fine))
    evidence = posterior._evidence
    return [respond(evidence, posterior.status, question) for question in questions]


_respond_to_batch = jax.jit(jax.vmap(respond_all, in_axes=(0, None)))


def _falls_short(answer: Answer, strain: Array) -> bool:
    goal = 1e-3 if single_precision() else 1e-6
    status = int(answer.status)
    return status == Status.NOT_CONVERGED or (status == Status.OK and float(strain) > goal)


def answer_all(posterior: "Posterior", questions: list[Question]) -> tuple[list[Answer], list[Engine]]:
    """The answers, and the engine that gave each."""
    results = list(respond_all(posterior, questions))
    engines = [posterior._engine] * len(questions)
    refinable = posterior._adaptive and isinstance(posterior._engine, Conjugate | Quadrature)
    if refinable and posterior._data is not None and is_concrete(results) and not posterior.status.ndim:
        tolerance = getattr(posterior._engine, "tolerance", None)
        for rule in refinements(posterior._model, posterior._data):
            pending = [index for index, result in enumerate(results) if _falls_short(*result)]
            if not pending:
                break
            finer = refit(posterior, replace(rule, tolerance=tolerance))
            for index, result in zip(pending, respond_all(finer, [questions[i] for i in pending]), strict=True):
                usable_before = int(results[index][0].status) == Status.OK
                if not usable_before or (
                    int(result[0].status) == Status.OK and float(result[1]) < float(results[index][1])
                ):
                    results[index], engines[index] = result, finer._engine
    return [answer for answer, _ in results], engines


def value_or_raise(answer: Answer, subject: str) -> Array:
    if is_concrete(answer) and np.ndim(answer.status) == 0 and int(answer.status) > Status.UNRELIABLE:
        raise NoAnswerError(f"{subject}: {answer.reason}.")
    return answer.value
