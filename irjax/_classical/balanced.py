"""The MLE that a balanced loss weighs against the posterior."""

from dataclasses import replace

from irjax._classical.maximum_likelihood import estimate_of, maximise_likelihood
from irjax._data.lifetimes import Lifetimes
from irjax._decision.losses import Balanced
from irjax._decision.questions import Estimate, Question
from irjax._model.model import Model


def needs_mle(question: Question) -> bool:
    return isinstance(question, Estimate) and isinstance(question.loss, Balanced)


def with_mle(question: Question, model: Model, data: Lifetimes) -> Question:
    """The question, whose loss has the MLE of its target from these data if it needs that."""
    if not isinstance(question, Estimate) or not needs_mle(question):
        return question
    found = maximise_likelihood(model, data)
    return replace(question, loss=replace(question.loss, _mle=estimate_of(question.target, found.law, found.status)))
