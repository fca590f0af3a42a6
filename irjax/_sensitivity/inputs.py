"""The numbers that an answer depends on, by name."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp

from irjax._data.lifetimes import Lifetimes
from irjax._decision.losses import Custom, Loss
from irjax._decision.questions import AboutTarget, Estimate, Question
from irjax._errors import unknown
from irjax._model.model import Model
from irjax._priors.priors import Prior

Combine = Callable[[Any, Any], Any]  # the new value, from the old and the given
add: Combine = operator.add


def overwrite(_: Any, given: Any) -> Any:
    return given


def _loss_numbers(loss: Loss) -> dict[str, Any]:
    return {} if isinstance(loss, Custom) else {name: x for name, x in vars(loss).items() if not name.startswith("_")}


def _prefix(parameter: str, prior: Prior) -> str:
    return "" if prior._covers else f"{parameter}."


def _changed(numbers: dict[str, Any], prefix: str, changes: Mapping[str, Any], combine: Combine) -> dict[str, Any]:
    return {name: combine(old, changes[prefix + name]) for name, old in numbers.items() if prefix + name in changes}


def prior_inputs(model: Model) -> dict[str, Any]:
    return {
        _prefix(parameter, prior) + name: value
        for parameter, prior in model.priors.items()
        for name, value in prior._hyperparameters().items()
    }


def model_inputs(model: Model) -> dict[str, Any]:
    return prior_inputs(model) | model.fixed


def _times(holder: Any) -> dict[str, Any]:
    """The age or the horizon of a question or a target, if it has one."""
    return {name: value for name in ("age", "horizon") if (value := getattr(holder, name, None)) is not None}


def question_inputs(question: Question | None) -> dict[str, Any]:
    of_loss = _loss_numbers(question.loss) if isinstance(question, Estimate) else {}
    return {f"loss.{name}": value for name, value in of_loss.items()} | _times(getattr(question, "target", question))


def all_inputs(model: Model, questions: Iterable[Question]) -> dict[str, Any]:
    asked = {name: value for question in questions for name, value in question_inputs(question).items()}
    powers = ({"prior_power": 1.0} if model.priors else {}) | {"likelihood_power": 1.0}
    return model_inputs(model) | asked | powers


def check_names(names: Iterable[str], known: Mapping[str, Any]) -> None:
    for name in names:
        if name not in known:
            raise unknown("input", name, known)


def change_model(model: Model, changes: Mapping[str, Any], combine: Combine) -> Model:
    def changed_prior(name: str, prior: Prior) -> Prior:
        new = _changed(prior._hyperparameters(), _prefix(name, prior), changes, combine)
        return prior._with(new) if new else prior

    return Model(
        model.law.at(_changed(model.fixed, "", changes, combine)),
        {name: changed_prior(name, prior) for name, prior in model.priors.items()},
        combine(1.0, changes["prior_power"]) if "prior_power" in changes else model.prior_power,
        model.rests_on_prior,
        is_truncated=model.is_truncated,
        rounding=model.rounding,
    )


def change_question(question: Any, changes: Mapping[str, Any], combine: Combine) -> Any:
    def changed(holder: Any, numbers: dict[str, Any], prefix: str = "") -> Any:
        new = _changed(numbers, prefix, changes, combine)
        return replace(holder, **new) if new else holder

    if isinstance(question, Estimate):
        question = replace(question, loss=changed(question.loss, _loss_numbers(question.loss), "loss."))
    if isinstance(question, AboutTarget):
        return replace(question, target=changed(question.target, _times(question.target)))
    return changed(question, _times(question))


def change_data(data: Lifetimes, changes: Mapping[str, Any], combine: Combine) -> Lifetimes:
    """Besides the likelihood's power, this takes each row's change in count and relative change in time."""
    if "counts" in changes:
        data = replace(data, count=data.weights + changes["counts"])
    if "likelihood_power" in changes:
        data = replace(data, count=data.weights * combine(1.0, changes["likelihood_power"]))
    if "times" in changes:
        bounded = data.upper < jnp.inf
        upper = jnp.where(bounded, jnp.where(bounded, data.upper, 1.0) * (1 + changes["times"]), jnp.inf)
        if data._sampling.is_history:  # a row that enters at its own time, or is truncated there, stays so
            limits = {name: own for name in ("entry", "recorded_until") if (own := getattr(data, name)) is not None}
            moved: dict[str, Any] = {name: jnp.where(own == data.upper, upper, own) for name, own in limits.items()}
            data = replace(data, **moved)
        data = replace(data, lower=data.lower * (1 + changes["times"]), upper=upper)
    return data
