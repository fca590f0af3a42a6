"""A user's own estimator, as a study runs it."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from irjax._analysis.posterior import Posterior
from irjax._classical.maximum_likelihood import estimate_of
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Estimate
from irjax._errors import InputError
from irjax._laws.law import Law, as_law
from irjax._model.model import Model
from irjax._model.status import Status, first_fault
from irjax._posterior.targets import Parameter, Target

GAVE_NO_NUMBER = "is missing, because the estimator gave NaN or a parameter outside its range"


def _plugged_in(target: Target, law: Law) -> tuple[Array, Array]:
    in_range = [law.parameters[name].contains(law[name]) | (name in law.logs) for name in law.values]
    is_number = [~jnp.isnan(law[name]) for name in law.values]
    return estimate_of(target, law, first_fault((jnp.all(jnp.array(in_range + is_number)), Status.NOT_CONVERGED)))


def _as_given(value: Any) -> tuple[Array, Array]:
    number = jnp.asarray(value, dtype=float)
    if number.ndim:
        raise InputError(f"An estimate is one number, but this has the shape {number.shape}. Return a dict by name")
    return number, first_fault((~jnp.isnan(number), Status.NOT_CONVERGED), (jnp.isfinite(number), Status.OVERFLOW))


def own_estimates(
    estimator: Callable[[Lifetimes], Any], model: Model, data: Lifetimes, targets: dict[str, Target]
) -> dict[str, tuple[Array, Array]]:
    """Each target's estimate and its status.

    The estimator may give a `Family`, a fit that holds one as its `law`, a `Posterior` whose means are taken, a dict
    of targets or of all the free parameters, or a number if there is one target.
    """
    result = estimator(Lifetimes(**vars(data)))

    def estimate(name: str, target: Target) -> tuple[Array, Array]:
        if isinstance(result, Posterior):
            return result.answer(Estimate(target))[:2]
        if isinstance(result, Mapping):
            if name in result:
                return _as_given(result[name])
            if not set(model.free) <= set(result):
                raise InputError(f"Its dict has neither the target {name}, nor all of {', '.join(model.free)}")
            return _plugged_in(target, model.law.at({free: _as_given(result[free])[0] for free in model.free}))
        if isinstance(law := as_law(getattr(result, "law", result)), Law):
            if isinstance(target, Parameter) and target.name not in {*law.parameters, *law.constants}:
                raise InputError(f"It gives a {law.name} law, which has no parameter {name}. Ask for a quantile")
            return _plugged_in(target, law)
        if len(targets) > 1:
            raise InputError(f"One number cannot estimate all of {', '.join(targets)}. Return a dict by name, or a law")
        return _as_given(result)

    return {name: estimate(name, target) for name, target in targets.items()}
