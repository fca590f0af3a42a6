"""How answers move with their inputs: locally by gradients, and across a range by sweeps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.answering import Fit, value_or_raise
from irjax._analysis.modes import System
from irjax._analysis.posterior import Posterior
from irjax._classical.balanced import with_mle
from irjax._decision.questions import Answer, Question
from irjax._engines.given_draws import MODEL_IS_UNKNOWN, GivenDraws
from irjax._errors import InputError
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real
from irjax._posterior.joint import JointPosterior
from irjax._running.loops import map_members
from irjax._running.stages import is_direct, stage
from irjax._sensitivity.inputs import (
    add,
    all_inputs,
    change_data,
    change_model,
    change_question,
    check_names,
    overwrite,
)


@dataclass(frozen=True)
class Gradient:
    """An answer and its derivatives by input. An elasticity is d log answer / d log input.

    The inputs are the hyperparameters ("theta.shape", "d"), the loss's parameter ("loss.a"), any "age" or "horizon",
    the fixed parameters, "prior_power" and "likelihood_power". "times" and "counts" have a last axis over the data's
    rows; an interval's bounds move in proportion, and its time is the upper one. `errors` holds Monte Carlo
    standard errors, where there are any.
    """

    value: np.ndarray
    inputs: dict[str, Any]
    derivatives: dict[str, np.ndarray]
    errors: dict[str, np.ndarray] | None = None

    @property
    def elasticities(self) -> dict[str, np.ndarray]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                name: slope * self.inputs[name] / (self.value[..., None] if np.ndim(self.inputs[name]) else self.value)
                for name, slope in self.derivatives.items()
            }


def _values(changes: dict[str, Array], fit: Fit, questions: list[Question]) -> list[Array]:
    model, data = change_model(fit.reparam.model, changes, add), change_data(fit.reparam.data, changes, add)
    changed = fit.joint.on(Reparameterisation(model, data))
    return [with_mle(change_question(asked, changes, add), model, data)._outcome(changed).value for asked in questions]


@stage
def _jacobian(zeros: Mapping[str, Real], fit: Fit, questions: list[Question]) -> Array:
    """A row for each number in the answers, and a column for each number in the inputs."""

    def flat(changes: dict[str, Array]) -> Array:
        return jnp.concatenate([value.ravel() for value in _values(changes, fit, questions)])

    values, pull_back = jax.vjp(flat, zeros)
    slopes = map_members(lambda row: pull_back(row)[0], jnp.eye(len(values)))
    return jnp.column_stack([slopes[name] for name in sorted(zeros)])


def _jacobian_on(zeros: Mapping[str, Real], fit: Fit, questions: list[Question], part: JointPosterior) -> Array:
    return _jacobian(zeros, fit._replace(joint=part), questions)


def require_single(posterior: Posterior) -> None:
    if not is_direct(posterior) or posterior.status.ndim:
        raise InputError("This takes one concrete posterior. Under a transformation, apply jax.grad to irjax.fit.")
    if isinstance(posterior._engine, GivenDraws):
        raise InputError(MODEL_IS_UNKNOWN)
    if isinstance(posterior, System) and posterior._models_differ:
        raise InputError("These modes have inputs of their own. Give one of the system's `modes`, or use jax.grad.")


def gradients(posterior: Posterior, questions: Sequence[Question]) -> list[Gradient | Answer]:
    """Each question's gradient or, where it has no value, its answer. They share one backward program."""
    require_single(posterior)
    questions = list(map(posterior._resolve, questions))
    answers, fits = posterior._answered(questions)
    data, real_rows = posterior._reparam.data, len(posterior._data.lower)  # the rest is padding
    by_row: dict[str, Any] = {
        "times": np.where(data.upper < np.inf, data.upper, data.lower),
        "counts": np.asarray(data.weights),
    }
    zeros = {
        name: np.zeros(np.shape(value)) for name, value in (all_inputs(posterior._model, questions) | by_row).items()
    }
    columns = np.cumsum([zeros[name].size for name in sorted(zeros)])[:-1]
    results: list[Gradient | Answer] = list(answers)

    def named(rows: np.ndarray, shape: tuple[int, ...], inputs: dict[str, Any]) -> dict[str, np.ndarray]:
        parts = dict(zip(sorted(zeros), np.split(rows, columns, axis=1), strict=True))
        parts["times"] = parts["times"] / np.where(by_row["times"] > 0, by_row["times"], 1.0)
        parts |= {name: parts[name][:, :real_rows] for name in by_row}
        return {name: parts[name].reshape(shape + np.shape(inputs[name])) for name in inputs}

    for fit in {id(fit): fit for fit in fits}.values():
        chosen = [i for i, answer in enumerate(answers) if fits[i] is fit and np.isfinite(answer.value).all()]
        if not chosen:
            continue
        asked = [questions[index] for index in chosen]
        slopes = np.asarray(_jacobian(zeros, fit, asked))
        errors = fit.joint.monte_carlo_error(partial(_jacobian_on, zeros, fit, asked))
        first = 0
        for index in chosen:
            value = np.asarray(answers[index].value)
            rows, first = slice(first, first + value.size), first + value.size
            # At a rate of zero the derivative is a higher moment, which need not exist.
            inputs = {
                name: float(x)
                for name, x in all_inputs(posterior._model, [questions[index]]).items()
                if x or not name.endswith(".rate")
            } | {name: column[:real_rows] for name, column in by_row.items()}
            spreads = None if errors is None else named(np.asarray(errors[rows]), value.shape, inputs)
            results[index] = Gradient(value, inputs, named(slopes[rows], value.shape, inputs), spreads)
    return results


def gradient(posterior: Posterior, question: Question) -> Gradient:
    """The derivatives of a question's answer, such as an `Estimate` or an `Interval`, in everything it depends on.

    Roots are differentiated implicitly. On a sampler's draws, d E g = E dg + Cov(g, d log posterior).

    Args:
        posterior: One posterior, from `irjax.fit`.
        question: An `Estimate`, an `Interval` or another `Question`.

    Returns:
        The answer, with its derivative in each named input.

    >>> posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0], prior="theta=gamma:4,2")
    >>> slopes = irjax.sensitivity.gradient(posterior, irjax.Estimate("theta")).derivatives
    >>> round(float(slopes["theta.shape"]), 6)
    0.25
    """
    (result,) = gradients(posterior, [question])
    if isinstance(result, Answer):
        value_or_raise(result, "There is no gradient, since there is no answer")
    assert isinstance(result, Gradient)
    return result


def answers_at(posterior: Posterior, questions: list[Question], changes: dict[str, Any], seed: int = 0) -> list[Answer]:
    """The answers with some inputs set to other values, as a pure function of those."""
    model, data = change_model(posterior._model, changes, overwrite), change_data(posterior._data, changes, overwrite)
    return posterior._refitted(model, data, seed).answers([change_question(q, changes, overwrite) for q in questions])


@stage
def sweep_columns(posterior: Posterior, questions: list[Question], columns: dict[str, Any], seed: int) -> list[Answer]:
    def at(changes: dict[str, Array]) -> list[Answer]:
        return answers_at(posterior, questions, changes, seed)

    return map_members(at, columns)


def sweep(posterior: Posterior, question: Question, name: str, values: Any, *, seed: int = 0) -> Answer:
    """The answer at each of several values of one input, from one compiled call, with a status for each.

    Args:
        posterior: One posterior, from `irjax.fit`.
        question: An `Estimate`, an `Interval` or another `Question`.
        name: The input, as `gradient` names it.
        values: A vector of its values.

    Returns:
        An `Answer` whose first axis runs over those values.

    >>> posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0], prior="theta=gamma:4,2")
    >>> irjax.sensitivity.sweep(posterior, irjax.Estimate("theta"), "theta.shape", [2, 6]).value.round(6).tolist()
    [1.0, 2.0]
    """
    require_single(posterior)
    questions = [posterior._resolve(question)]
    check_names([name], all_inputs(posterior._model, questions))
    return sweep_columns(posterior, questions, {name: np.atleast_1d(np.asarray(values, dtype=float))}, seed)[0]
