"""Risks and their gradients through a simulation, for models with no exact risk."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from irjax._analysis.batches import batched
from irjax._analysis.model_names import as_model
from irjax._analysis.posterior import fit_model
from irjax._analysis.question_names import as_loss
from irjax._analysis.resolving import resolve
from irjax._analysis.specification import takes_model
from irjax._decision.questions import Estimate
from irjax._engines.engine import Engine
from irjax._engines.inference import choose_engine
from irjax._errors import InputError, NoAnswerError, whole_number
from irjax._model.schemes import Complete, Scheme
from irjax._model.status import Status, has_number
from irjax._sensitivity.derivatives import Gradient
from irjax._sensitivity.inputs import change_model, change_question, model_inputs, overwrite, question_inputs


@takes_model
def simulated_risk(
    family: Any,
    scheme: int | Scheme,
    truth: Mapping[str, float],
    estimate: Estimate,
    *,
    loss: Any = "squared",
    prior: Any = None,
    fix: Mapping[str, Any] | None = None,
    engine: str | Engine = "auto",
    replications: int = 10_000,
    seed: int = 0,
) -> Gradient:
    """The mean loss of an `Estimate` over simulated tests, and its derivatives in the truth and the other inputs.

    Samples are drawn by inversion, so each replication is differentiated along its own path. `scheme` is a
    test plan or a sample size. The truth's inputs are named "truth.theta" and so on, and `errors["value"]`
    is the risk's own standard error.

    >>> found = irjax.sensitivity.simulated_risk("inverse-rayleigh", 10, {"theta": 2.0}, irjax.Estimate("theta"))
    >>> round(float(found.elasticities["truth.theta"]), 6)
    2.0
    """
    model = as_model(family, fix, prior)
    plan = scheme if isinstance(scheme, Scheme) else Complete(scheme)
    scoring_loss = as_loss(loss)
    if not plan._is_smooth:
        raise InputError(
            "As in a Type-I test, a sample jumps when a failure crosses a set time, so it has no gradient."
        )
    if set(truth) != set(model.free):
        raise InputError(f"The truth needs a value for each of {', '.join(model.free)}, and no others.")
    for name, value in truth.items():
        if not model.law.parameters[name].contains(value):
            raise InputError(f"The true {name} is outside its range.")
    if choose_engine(engine, model, ("exact",))._is_sampler:
        raise InputError(
            "Gradients of a simulated risk cannot use a sampler. Use the engine importance, or fix a parameter."
        )
    question = resolve(estimate, model)
    inputs = {f"truth.{name}": value for name, value in truth.items()} | model_inputs(model) | question_inputs(question)
    inputs = {name: float(value) for name, value in inputs.items()}

    def one_loss(inputs: dict[str, Array], key: Array) -> tuple[Array, Array]:
        varied, asked = change_model(model, inputs, overwrite), change_question(question, inputs, overwrite)
        law = varied.law.at({name: inputs[f"truth.{name}"] for name in model.free})
        answer = fit_model(varied, plan.sample(key, law), engine, jax.random.fold_in(key, 1)).answer(asked)
        return scoring_loss(answer.value, asked.target(law)), answer.status

    keys = jax.random.split(jax.random.key(seed), whole_number(replications, "The number of replications", 2))
    (losses, statuses), slopes = jax.device_get(
        batched(lambda key: jax.value_and_grad(one_loss, has_aux=True)(inputs, key))(keys)
    )
    statuses = np.where(has_number(statuses), Status.OK, statuses)
    if statuses.any():
        reason = Status(statuses.max()).reason
        raise NoAnswerError(
            f"There is no risk: in {np.count_nonzero(statuses)} of {replications} samples the estimate {reason}."
        )
    errors = {
        name: np.std(terms, ddof=1) / np.sqrt(replications) for name, terms in (slopes | {"value": losses}).items()
    }
    return Gradient(np.mean(losses), inputs, {name: np.mean(slopes[name]) for name in inputs}, errors)
