"""Running an engine and putting questions to its posterior, with more nodes wherever they turn out to be needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from irjax._decision.questions import Answer, Question, respond
from irjax._engines.engine import Engine, Resolution
from irjax._engines.inference import infer, refine
from irjax._errors import NoAnswerError, warn
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, has_number
from irjax._numerics.checks import is_concrete
from irjax._numerics.special import single_precision
from irjax._posterior.joint import JointPosterior
from irjax._running.threads import side_by_side

# From which refinement the fits being traced start, counting from 1. As a JAX context, it makes `jit` trace anew.
refining = jax.make_user_context(default_value=0)
_REFINABLE: ContextVar[list[int] | None] = ContextVar("refinable", default=None)


class Fit(NamedTuple):
    reparam: Reparameterisation
    engine: Engine
    joint: JointPosterior
    status: Array

    def by(self, engine: Engine) -> "Fit":
        if engine is self.engine:
            return self
        return Fit(self.reparam, engine, *refine(self.joint, self.status, self.reparam, engine))


@contextmanager
def noting_fits() -> Iterator[list[int]]:
    """Gives a list that says, of each fit made meanwhile, how many refinements it has."""
    notes: list[int] = []
    token = _REFINABLE.set(notes)
    try:
        yield notes
    finally:
        _REFINABLE.reset(token)


def _more_nodes(engine: Engine, reparam: Reparameterisation) -> list[Engine]:
    """Its refinements, short of a sampler. Draws reach less far into a tail, and are another kind of posterior."""
    return [finer for finer in engine._refinements(reparam) if not finer._stands_in]


def first_fit(reparam: Reparameterisation, engine: Engine, seed: int | Array) -> Fit:
    refinements, notes = _more_nodes(engine, reparam), _REFINABLE.get()
    if notes is not None:
        notes.append(len(refinements))
    if refining.value and refinements:
        engine = refinements[: refining.value][-1]
    engine = engine._at_least(Resolution.FINE if is_concrete(reparam.data) else Resolution.LEAN, reparam)
    fit = Fit(reparam, engine, *infer(reparam, engine, seed if engine._is_random else None))
    for finer in engine._refinements(reparam) if is_concrete(fit) else []:
        if not finer._follows_moments and _is_worth_refitting(fit, finer):
            fit = Fit(reparam, finer, *infer(reparam, finer, seed))
    return fit


def _is_worth_refitting(fit: Fit, engine: Engine) -> bool:
    """A sampler is a remedy for weights that have failed. Weights that are merely rough still beat its draws."""
    status = int(fit.status)
    return status == Status.NOT_CONVERGED or (has_number(status) and not engine._stands_in and fit.joint.is_rough())


def respond_all(fit: Fit, questions: list[Question]) -> list[tuple[Answer, Array]]:
    """Each answer with its relative error, at the resolution that the most demanding question needs."""
    needed = max((question._resolution(fit.reparam.model.law) for question in questions), default=Resolution.LEAN)
    fit = fit.by(fit.engine._at_least(needed, fit.reparam))
    joint = replace(fit.joint)  # type: ignore[type-var]  # a copy, so that the user's own remembers nothing
    return side_by_side(partial(respond, joint, fit.status), questions, fit)


def _falls_short(fit: Fit, question: Question, answer: Answer, relative_error: Array) -> bool:
    goal = 1e-3 if single_precision() else 1e-6
    status = int(answer.status)
    is_polished = question._is_polished and not fit.engine._is_random  # chance leaves a far greater error anyway
    return status == Status.NOT_CONVERGED or (has_number(status) and is_polished and float(relative_error) > goal)


def _is_better(new: tuple[Answer, Array], old: tuple[Answer, Array]) -> bool:
    return not has_number(int(old[0].status)) or (has_number(int(new[0].status)) and float(new[1]) < float(old[1]))


def answer_all(fit: Fit, questions: list[Question]) -> tuple[list[Answer], list[Fit]]:
    """The answers, refined if they are concrete, and the fit that gave each."""
    results, fits = respond_all(fit, questions), [fit] * len(questions)
    if is_concrete(results):
        for engine in _more_nodes(fit.engine, fit.reparam):
            pending = [index for index, result in enumerate(results) if _falls_short(fit, questions[index], *result)]
            if not pending:
                break
            finer = fit.by(engine)
            for index, result in zip(pending, respond_all(finer, [questions[i] for i in pending]), strict=True):
                if _is_better(result, results[index]):
                    results[index], fits[index] = result, finer
    return [answer for answer, _ in results], fits


def value_or_raise(answer: Answer, subject: str, warns_if_unproved: bool = True) -> Array:
    if is_concrete(answer) and np.ndim(answer.status) == 0:
        if not has_number(int(answer.status)):
            raise NoAnswerError(f"{subject}: {answer.reason}.")
        if warns_if_unproved and int(answer.status) == Status.UNPROVED:
            warn(f"{subject} {answer.reason}.")
    return answer.value
