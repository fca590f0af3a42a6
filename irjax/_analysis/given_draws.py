"""A posterior from draws that were made elsewhere."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.answering import value_or_raise
from irjax._analysis.conditions import Conditions, with_conditions
from irjax._analysis.model_names import as_model, under_own_names
from irjax._analysis.posterior import Posterior
from irjax._analysis.specification import takes_model
from irjax._data.fleet import Fleet
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._decision.questions import Answer, Question
from irjax._engines.given_draws import MODEL_IS_UNKNOWN, GivenDraws, GivenPosterior
from irjax._engines.sampling import FEWEST_DRAWS
from irjax._errors import InputError, warn
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real, finite, is_concrete, library, require
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.nodes import Draws

_UNCHECKED = (
    "Existence is not checked for draws from elsewhere: their posterior may be improper, and a mean may be infinite "
    "although the draws give a number. Medians, intervals and bounded targets need only a proper posterior."
)


@pytree
class FromDraws(Posterior):
    _has_data: bool = static(default=True, kw_only=True)  # if not, one made-up row stands in their place

    def __repr__(self) -> str:
        return f"<Posterior of {', '.join(self.parameters)} in {self._model.name}, from draws; existence not checked>"

    @property
    def propriety(self) -> str:
        return "not checked"

    def _warnings(self) -> list[str]:
        run = self.diagnostics if is_concrete(self) else None
        return [_UNCHECKED, *([] if run is None else jax.device_get(run)._warnings(has_own_engine=False))]

    def _value(self, answer: Answer, subject: str) -> Array:
        return value_or_raise(answer, subject, warns_if_unproved=False)  # that was said once for all

    def _resolve(self, question: Question) -> Question:
        if getattr(question, "fleet", False) is None:
            self._fleet(None)
        return super()._resolve(question)

    def _fleet(self, running: Lifetimes | None, renew: bool = False) -> Fleet | None:
        if running is None and not self._has_data:
            raise InputError("A forecast concerns the units that still run. Give `running`, or data to from_draws.")
        return super()._fleet(running, renew)

    def _refitted(self, model: Model, data: Lifetimes, seed: int | Array) -> Posterior:
        raise InputError(MODEL_IS_UNKNOWN)

    def log_marginal_likelihood(self) -> Array:
        raise InputError(MODEL_IS_UNKNOWN)


def _as_chains(name: str, given: Any) -> Real:
    try:
        values = library(given).asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The draws of {name} must be an array of numbers.") from None
    is_by_group = values.ndim > 2 or (values.ndim == 2 and values.shape[0] > values.shape[1])
    if is_by_group:
        raise InputError(
            f"The draws of {name} have the shape {values.shape}, but must be shaped (chain, draw) or (draw,). If the "
            f'last axis is of groups, choose one, as in draws["{name}"][..., 0].'
        )
    if values.ndim == 0 or values.shape[-1] < FEWEST_DRAWS:
        raise InputError(f"{name} needs at least {FEWEST_DRAWS} draws in a chain. Give a single value by `fix`.")
    if is_concrete(values) and np.ptp(values) == 0:
        raise InputError(f"The draws of {name} are all the same. Give that value by `fix`.")
    return values.reshape(-1, values.shape[-1])


def _law_at_draws(model: Model, draws: Any) -> Law:
    if not hasattr(draws, "keys"):
        raise InputError(f"The draws must be a dict by parameter, such as {{{model.free[0]!r}: array}}.")
    names, ranges = list(draws.keys()), model.law.parameters
    given = under_own_names({name: draws[name] for name in names if model.law.own_name(name) in ranges}, model.law)
    for name in sorted(model.law.constants.keys() & set(names)):  # it may also be some other part of the user's model
        warn(f"The draws of {name} are not used: {model.name} holds it at {model.law.constants[name]:g}.")
    for name in given:
        if name in model.fixed:
            raise InputError(f"{name} is fixed in this model, but has draws. Leave out one or the other.")
    if lacking := [name for name in model.free if name not in given]:
        raise InputError(
            f"The draws lack {' and '.join(lacking)}; they have {', '.join(map(str, names)) or 'nothing'}. Name them "
            "as the law's parameters, and give any known value by `fix`."
        )
    chains = {name: _as_chains(name, given[name]) for name in model.free}
    if len({values.shape for values in chains.values()}) > 1:
        shapes = ", ".join(f"{name} {np.shape(given[name])}" for name in model.free)
        raise InputError(f"Every parameter must have draws of one shape, but the shapes are {shapes}.")
    require(
        (ranges[name].contains(values) & finite(values), f"Every draw of {name} must be {ranges[name]}.")
        for name, values in chains.items()
    )
    return model.law.at({name: jnp.asarray(values) for name, values in chains.items()})


def _made_up_row(law: Law) -> Lifetimes:
    """One failure, which is later than any threshold, so that it limits no parameter's range."""
    time = 1.0 + 2 * library(law).max(law.origin)
    return Lifetimes.from_times(library(time).reshape(time, 1))


@takes_model
def from_draws(
    family: Any,
    draws: Mapping[str, Any],
    data: Any = None,
    *,
    fix: Mapping[str, Any] | None = None,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> Posterior:
    """A `Posterior` in which E g is the average of g over these draws, with every loss, interval and prediction.

    Existence is not checked, and a warning says so. A mean that a few draws carry is withheld.

    Args:
        family: As for `fit`.
        draws: Of each free parameter, shaped (chain, draw) or (draw,). Other entries are ignored.
        data: The units whose survivors a forecast concerns, and which plots show. Covariates need them too.
        fix: The values of the parameters that have no draws.
        covariates: As for `fit`. The draws are then of the effects too, and of the law in use.
        at: As for `fit`.
        steps: As for `fit`.

    >>> draws = {"theta": jax.random.gamma(jax.random.key(0), 50.0, (4, 1000)) / 25}
    >>> round(float(irjax.from_draws("inverse-rayleigh", draws).estimate("theta")), 1)
    2.0
    """
    if data is None and covariates:
        raise InputError("With covariates, give the data too, since they show each covariate's levels.")
    conditions, sample = (Conditions(), None) if data is None else with_conditions(data, covariates, at, steps)
    model = as_model(family, fix, None, conditions)
    law = _law_at_draws(model, draws)
    rows = _made_up_row(law) if sample is None else sample
    reparam = Reparameterisation(model, padded(rows, law))
    if sample is not None and law.threshold in model.free and not law.effects:
        message = f"Some draws of {law.threshold} lie after the first failure, so they cannot come from these data."
        latest = reparam.bounds(law.threshold).upper
        require([(latest is None or law.origin <= latest, message)])
    nodes = Draws(jnp.full(law.batch_shape, -np.log(np.prod(law.batch_shape))))
    joint = GivenPosterior(reparam, law, nodes)
    posterior = FromDraws(rows, reparam, GivenDraws(), joint, joint.status(), _has_data=sample is not None)
    for warning in posterior._warnings():
        warn(warning)
    return posterior
