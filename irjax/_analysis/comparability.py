"""Whether several models' marginal likelihoods can be compared, and which priors would make them so.

An improper prior has an arbitrary constant. It cancels only if every model has the same one. Laws with log T = location
+ Z / k can share the prior that is flat in the location, or in that and log k (Berger, Pericchi and Varshavsky, 1998).
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from irjax._analysis.model_names import written_priors
from irjax._analysis.remedies import example_priors
from irjax._data.lifetimes import Lifetimes
from irjax._errors import ImproperPosteriorError
from irjax._existence.tails import PriorTails
from irjax._families.composed import Modified
from irjax._laws.law import Law
from irjax._laws.location_scale import LocationScale
from irjax._model.model import Model
from irjax._numerics.checks import is_concrete
from irjax._numerics.pytrees import pytree
from irjax._priors.priors import Prior

_LOCATION, _SPREAD = "the location", "the spread"


def _location_scale(law: Law) -> LocationScale | None:
    law = law.in_use
    while isinstance(law, Modified):
        law = law.component()
    return law if isinstance(law, LocationScale) else None


@pytree
class _FlatInLocation(Prior):
    """For a parameter that sets k · location. Its own default would be k times the shared prior."""

    _keyword = "flat-in-log-scale"
    _follows_likelihood = True

    def _log_density(self, law: Law, name: str) -> Array:
        plain: Any = _location_scale(law)
        return -jnp.asarray(plain.log_k)

    def _log_mass(self, law: Law, name: str) -> float:
        return 0.0

    def _tails(self, law: Law, name: str) -> PriorTails | None:
        """It changes those of a free spread, which the rule of existence cannot be told."""
        plain: Any = _location_scale(law)
        return None if plain.spread in law.free else PriorTails()


def _improper(model: Model) -> dict[str, str]:
    """For each parameter whose prior has no mass: what it is, in terms that laws can share."""
    law = _location_scale(model.law)
    shared = {} if law is None else {law.location: _LOCATION, law.spread: _SPREAD}
    shared |= {effect: effect for effect in model.law.effects}
    priors = jax.tree.map(lambda x: x if is_concrete(x) else 1.0, model).priors_for_evidence()
    return {
        name: shared[name] if name in shared and name not in model.priors else f"{model.name}.{name}"
        for name, has_mass in priors.items()
        if not has_mass
    }


def comparable(models: list[Model], data: Lifetimes | None = None) -> list[Model]:
    """The models under priors whose constants cancel, or else an error. Given data, that has examples."""
    improper = list(map(_improper, models))
    shared = set.intersection(*(set(own.values()) for own in improper))
    shared -= set() if _LOCATION in shared else {_SPREAD}
    lacking = [[name for name, role in own.items() if role not in shared] for own in improper]
    if any(lacking):
        raise _refusal(models, lacking, data)
    return list(map(_with_shared_prior, models)) if _LOCATION in shared else models


def _with_shared_prior(model: Model) -> Model:
    law = _location_scale(model.law)
    if law is None or not law.location_is_intercept:
        return model
    return replace(model, priors=model.priors | {law.location: _FlatInLocation()})


def _refusal(models: list[Model], lacking: list[list[str]], data: Lifetimes | None) -> Exception:
    names = [f"{model.name}.{name}" for model, own in zip(models, lacking, strict=True) for name in own]
    advice = (
        "These laws cannot be weighed against each other under these priors. An improper prior, or one that is taken "
        f"from the data, cancels only if all the laws share it. Give a proper prior to {', '.join(names)}."
    )
    if data is None or not is_concrete(data):
        return ImproperPosteriorError(advice)
    return refusal_with_examples(ImproperPosteriorError, advice, models, lacking, data)


def refusal_with_examples(
    kind: type[ImproperPosteriorError], advice: str, models: list[Model], lacking: list[list[str]], data: Lifetimes
) -> Exception:
    """An error that ends on proper priors for the parameters that each model is `lacking` them for."""
    if not any(lacking):
        return kind(advice)
    examples, kept = [], []
    for model, own in zip(models, lacking, strict=True):
        examples += [f"{model.name}.{name}={prior}" for name, prior in example_priors(model, data, own).items()]
        others = replace(model, priors={name: prior for name, prior in model.priors.items() if name not in own})
        kept += [f"{model.name}.{prior}" if "=" in prior else prior for prior in written_priors(others)]
    error = kind(
        f"{advice} These would do: {' and '.join(examples)}. The numbers are only an example: put in what you know, "
        "since a vaguer prior counts against its law."
    )
    error._working_priors = list(dict.fromkeys(kept + examples))
    return error
