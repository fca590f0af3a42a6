"""From a question as a user writes it to one that a posterior can answer."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from irjax._analysis.question_names import as_loss, as_target
from irjax._decision.future_questions import FutureQuantile
from irjax._decision.futures import Future
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._decision.questions import AboutTarget, Estimate, Exceeds, Interval, Question
from irjax._errors import InputError, unknown
from irjax._model.model import Model
from irjax._numerics.checks import Real, require


def resolve(question: Question, model: Model) -> Question:
    """The question with its names looked up and its numbers checked."""
    if not isinstance(question, Question):
        raise InputError(f"Expected a question such as irjax.Estimate or irjax.Interval, not {question!r}.")
    if isinstance(question, AboutTarget):
        question = replace(question, target=as_target(question.target, model))
    if isinstance(question, Estimate):
        question = replace(question, loss=as_loss(question.loss))
    if isinstance(question, Interval) and question.kind not in INTERVAL_KINDS:
        raise unknown("kind of interval", question.kind, INTERVAL_KINDS)
    several = isinstance(question, Estimate | Interval | Exceeds) and any(map(np.ndim, jax.tree.leaves(question)))
    if several or np.ndim(getattr(question, "horizon", 0)) or np.ndim(getattr(question, "rank", 0)):
        raise InputError("A target, loss, level, horizon or rank takes single numbers. Map over several with jax.vmap.")
    require(question._requirements())
    return question._with_proof(model) if isinstance(question, Estimate) else question


def PredictionBound(
    probability: Real, rank: int = 1, of: int | None = None, removals: Sequence[int] | None = None
) -> Question:
    """The question: by what time does future failure number `rank` happen with this probability?

    >>> round(float(irjax.fit("inverse-rayleigh", [1.0]).answer(irjax.PredictionBound(0.5)).value), 6)
    1.0
    """
    return FutureQuantile(Future.checked(rank, of, removals), probability)
