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
from irjax._engines.inference import infer, infer_again
from irjax._engines.refinement import Shortfall, answer_shortfall, posterior_shortfall, refine
from irjax._errors import NoAnswerError, warn
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, has_number
from irjax._numerics.checks import is_concrete
from irjax._numerics.special import single_precision
from irjax._posterior.joint import JointPosterior
from irjax._running.threads import side_by_side

_GOAL, _GOAL_IN_FLOAT32 = 1e-6, 1e-3  # the relative error at which an answer is worth no more nodes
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
        return Fit(self.reparam, engine, *infer_again(self.joint, self.status, self.reparam, engine))


@contextmanager
def noting_fits() -> Iterator[list[int]]:
    """Gives a list that says, of each fit made meanwhile, how many refinements it has."""
    notes: list[int] = []
    token = _REFINABLE.set(notes)
    try:
        yield notes
    finally:
        _REFINABLE.reset(token)


def first_fit(reparam: Reparameterisation, engine: Engine, seed: int | Array) -> Fit:
    """The posterior. On concrete input, one that failed or is rough is computed again."""
    for_answers = [finer for finer, remedies in engine._refinements(reparam) if Shortfall.INACCURATE_ANSWER in remedies]
    if (notes := _REFINABLE.get()) is not None:
        notes.append(len(for_answers))
    if refining.value and for_answers:
        engine = for_answers[: refining.value][-1]
    engine = engine._at_least(Resolution.FINE if is_concrete(reparam.data) else Resolution.LEAN, reparam)

    def fitted_by(engine: Engine) -> Fit:
        return Fit(reparam, engine, *infer(reparam, engine, seed if engine._is_random else None))

    def refitted(last: Fit, finer: Engine, _: np.ndarray) -> Fit:
        return fitted_by(finer._after(last.joint))._replace(engine=finer)

    fit = fitted_by(engine)
    refinements = engine._refinements(reparam) if is_concrete(fit) else []
    return refine(fit, refinements, _shortfall_of, refitted) if refinements else fit


def _shortfall_of(fit: Fit) -> np.ndarray:
    return posterior_shortfall(fit.status, has_number(int(fit.status)) and fit.joint.is_rough())


def respond_all(fit: Fit, questions: list[Question], with_errors: bool = True) -> list[tuple[Answer, Array]]:
    """Each answer with its relative error, at the resolution that the most demanding question needs."""
    needed = max((question._resolution(fit.reparam.model.law) for question in questions), default=Resolution.LEAN)
    fit = fit.by(fit.engine._at_least(needed, fit.reparam))
    joint = replace(fit.joint)  # type: ignore[type-var]  # a copy, so that the user's own remembers nothing
    return side_by_side(partial(respond, joint, fit.status, with_errors=with_errors), questions, fit)


class _Answered(NamedTuple):
    question: Question
    fit: Fit
    answer: Answer
    relative_error: Array

    @property
    def shortfall(self) -> np.ndarray:
        goal = _GOAL_IN_FLOAT32 if single_precision() else _GOAL
        if not self.question._is_refined:
            return np.array(0)
        # Chance leaves a far greater error than the goal, however many nodes there are.
        is_polished = self.question._is_polished and not self.fit.engine._is_random
        return answer_shortfall(self.answer.status, is_polished and float(self.relative_error) > goal)

    def improves_on(self, old: "_Answered") -> bool:
        is_more_precise = has_number(int(self.answer.status)) and float(self.relative_error) < float(old.relative_error)
        return is_more_precise or not has_number(int(old.answer.status))


def _answered(fit: Fit, questions: list[Question], with_errors: bool) -> list[_Answered]:
    pairs = zip(questions, respond_all(fit, questions, with_errors), strict=True)
    return [_Answered(asked, fit, *found) for asked, found in pairs]


def answer_all(fit: Fit, questions: list[Question], with_errors: bool = True) -> tuple[list[Answer], list[Fit]]:
    """The answers, refined if they are concrete, and the fit that gave each."""

    def answer_again(results: list[_Answered], engine: Engine, pending: np.ndarray) -> list[_Answered]:
        positions, improved = np.flatnonzero(pending), list(results)
        again = _answered(fit.by(engine), [questions[index] for index in positions], with_errors)
        for index, new in zip(positions, again, strict=True):
            improved[index] = new if new.improves_on(results[index]) else results[index]
        return improved

    results = _answered(fit, questions, with_errors)
    if is_concrete([(result.answer, result.relative_error) for result in results]):
        refinements = fit.engine._refinements(fit.reparam)
        results = refine(results, refinements, lambda found: [result.shortfall for result in found], answer_again)
    return [result.answer for result in results], [result.fit for result in results]


def value_or_raise(answer: Answer, subject: str, warns_if_unproved: bool = True) -> Array:
    if is_concrete(answer) and np.ndim(answer.status) == 0:
        if not has_number(int(answer.status)):
            raise NoAnswerError(f"{subject}: {answer.reason}.")
        if warns_if_unproved and int(answer.status) == Status.UNPROVED:
            warn(f"{subject} {answer.reason}.")
    return answer.value
