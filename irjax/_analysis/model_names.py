"""Models and priors, from their names or from users' own objects, and back into names."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from irjax._analysis.conditions import Conditions
from irjax._analysis.names import Vocabulary, is_built_in, parse, usages
from irjax._analysis.sharing import Sharing
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError, unknown
from irjax._families.builtin import MODELS, law_named, names_a_file
from irjax._families.naming import law_of
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._numerics.checks import is_concrete, require
from irjax._priors import kernels, priors
from irjax._priors.distributions import NumPyroPrior


def _numpyro(kind: str, *numbers: float) -> Any:
    from numpyro import distributions  # slow to import, and most fits need none

    return getattr(distributions, kind)(*numbers, validate_args=True)


PARAMETER_PRIORS: Vocabulary = {
    "jeffreys": (priors.Jeffreys, ""),
    **{kind._keyword: (kind, "shape,rate") for kind in (kernels.Gamma, kernels.InverseGamma, kernels.RootInverseGamma)},
    "weibayes": (priors.Weibayes, ""),
    "lognormal": (partial(_numpyro, "LogNormal"), "loc,scale"),
    "normal": (partial(_numpyro, "Normal"), "loc,scale"),
    "uniform": (partial(_numpyro, "Uniform"), "low,high"),
    "beta": (partial(_numpyro, "Beta"), "a,b"),
}
_NUMPYRO_ATTRIBUTES = {"gamma": "concentration,rate", "beta": "concentration1,concentration0"}  # where they differ


def _whole_priors() -> Vocabulary:
    """Those that name their own parameters."""
    kinds = [kind for name in MODELS for kind in law_named(name).priors.own]
    return {"jeffreys": (priors.Jeffreys, ""), "bounded": (priors.Bounded, "")} | {
        k._keyword: (k, ",".join(field.name for field in fields(k))) for k in kinds
    }


def prior_terms(prior: Any) -> list[tuple[str | None, Any]]:
    """Pairs of a parameter and its prior; None stands for a prior that names its own parameters."""
    if prior is None:
        return []
    if isinstance(prior, Mapping):
        return [
            (name, parse(term, "prior", PARAMETER_PRIORS) if isinstance(term, str) else term)
            for name, term in prior.items()
        ]
    if isinstance(prior, list | tuple):
        return [term for part in prior for term in prior_terms(part)]
    if isinstance(prior, str) and "=" in prior:
        name, _, term = prior.rpartition("=")
        return prior_terms({name.strip(): term})
    forms = tuple(f"NAME={usage}" for usage in usages(PARAMETER_PRIORS)[1:])
    return [(None, parse(prior, "prior", _whole_priors(), forms) if isinstance(prior, str) else prior)]


def typed_priors(prior: Any) -> list[str]:
    """Any form of `prior`, as it would be typed with all its digits."""

    def typed(name: str | None, term: Any) -> str:
        keyword = getattr(term, "_keyword", type(term).__name__.lower())
        vocabulary = _whole_priors() if name is None or bool(getattr(term, "_covers", None)) else PARAMETER_PRIORS
        if keyword not in vocabulary:
            raise InputError(f"A study's prior must be one that can be typed: {', '.join(usages(PARAMETER_PRIORS))}.")
        attributes = (
            _NUMPYRO_ATTRIBUTES.get(keyword, vocabulary[keyword][1])
            if not is_built_in(term)
            else vocabulary[keyword][1]
        )
        numbers = ",".join(repr(float(getattr(term, attribute))) for attribute in attributes.split(",") if attribute)
        text = f"{keyword}:{numbers}" if numbers else keyword
        return f"{name}={text}" if vocabulary is PARAMETER_PRIORS else text

    return [typed(*pair) for pair in prior_terms(prior)]


def _own_prior(name: str | None, prior: priors.Prior, law: Law) -> dict[str, priors.Prior]:
    covered = prior._covers
    if type(prior) not in law.priors.own or not set(covered) <= set(law.free) or name not in (None, covered[0]):
        owners = [model for model in MODELS if type(prior) in law_named(model).priors.own]
        raise InputError(
            f"The {prior._keyword} prior is for a free {' and '.join(covered)} in these models: {', '.join(owners)}."
        )
    return {covered[0]: prior}


def _as_prior(name: str, given: Any, law: Law) -> priors.Prior:
    limits = law.parameters[name]
    if isinstance(given, priors.Prior):
        if isinstance(given, kernels.Kernel) and (limits.lower is None or limits.lower < 0):
            raise InputError(f"{name} can be negative, so this prior does not suit it. Use normal or uniform.")
        return given
    from numpyro import distributions

    if not isinstance(given, distributions.Distribution):
        raise InputError(
            f"The prior of {name} must be a NumPyro distribution or come from irjax.priors, not {given!r}."
        )
    if isinstance(given, distributions.Delta):
        raise InputError(f"A Delta prior leaves nothing to learn about {name}. Hold it at that value with fix instead.")
    if given.event_shape or given.batch_shape or given.support.is_discrete:
        raise InputError(f"The prior of {name} must be one continuous distribution of one variable.")
    # As a kernel it can be conjugate, and its tails are known exactly.
    if limits.is_positive and type(given) is distributions.Gamma:
        return kernels.Gamma(given.concentration, given.rate)
    if limits.is_positive and type(given) is distributions.Exponential:
        return kernels.Gamma(1.0, given.rate)
    return NumPyroPrior(given)


def as_priors(prior: Any, law: Law) -> dict[str, priors.Prior]:
    chosen: dict[str, priors.Prior] = {}
    claimed: list[str] = []
    cuts: dict[str, priors.Prior] = {}
    for typed, term in prior_terms(prior):
        name = law.own_name(typed)
        if name is None and isinstance(term, priors.Bounded):
            cuts = {name: priors.LogUniform(*ends) for name, ends in law.priors.wide_ranges().items()}
        elif isinstance(term, priors.Prior) and term._covers:
            chosen, claimed = chosen | _own_prior(name, term, law), [*claimed, *term._covers]
        elif name is None:
            if not isinstance(term, priors.Jeffreys):
                raise InputError(f"Say which parameter the prior is for, as in prior={{{law.free[0]!r}: ...}}.")
        elif name not in law.free:
            raise unknown("free parameter for a prior", name, law.free)
        else:
            chosen |= {} if isinstance(term, priors.Jeffreys) else {name: _as_prior(name, term, law)}
            claimed.append(name)
    if len(set(claimed)) < len(claimed):
        raise InputError(f"{max(claimed, key=claimed.count)} has two priors. Give each parameter one.")
    return chosen | {name: cut for name, cut in cuts.items() if name not in claimed}


def _scalar(name: str, value: Any) -> Any:
    if np.ndim(value) or isinstance(value, str):
        raise InputError(f"The fixed {name} must be one number. Map over several with jax.vmap.")
    return float(value) if is_concrete(value) else value


def under_own_names(values: Mapping[str, Any], law: Law) -> dict[str, Any]:
    for alias, name in law.aliases.items():
        if alias in values and name in values:
            raise InputError(f"{alias} and {name} are one parameter. Give it one value.")
    return {law.own_name(name): value for name, value in values.items()}


def as_model(
    family: Any,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    conditions: Conditions | None = None,
    sharing: Sharing | None = None,
) -> Model:
    """A model from a family or a model's name. Every parameter that is not fixed is estimated."""
    fixed = dict(fix or {})
    law = law_of(family)
    law = law.named_for(fixed) if not isinstance(family, str) or names_a_file(family) else law
    law = law if conditions is None else conditions.on(law)
    law = law if sharing is None else sharing.on(law, fixed)
    fixed = under_own_names(fixed, law)
    for parameter in sorted(set(fixed) - set(law.parameters)):
        raise unknown(f"parameter of {law.name} to fix", parameter, law.parameters)
    fixed = {name: law.default_values[name] for name in law.fixed_by_default} | fixed
    law = law.at({name: _scalar(name, value) for name, value in fixed.items()})
    if not law.free:
        raise InputError("Every parameter is fixed, so there is nothing to estimate. Leave one free.")
    law.in_use.check_formulas()
    named = {name for name, _ in prior_terms(prior)}
    usual = {} if sharing is None else sharing.default_priors
    model = Model.of(law, as_priors(prior, law) | {n: usual[n] for n in usual if n in law.free and n not in named})
    require(model.requirements())
    return model


def written_priors(model: Model) -> list[str]:
    """Each prior as it would be typed."""
    return list(dict.fromkeys(prior._as_typed(name) for name, prior in model.priors.items()))


def describe_prior(model: Model, data: Lifetimes | None = None) -> str:
    """Given the data, it states any default priors that rest on them. Those hold at a typical failure's conditions."""
    law = model.law.at(dict.fromkeys(model.law.effects, 0.0))
    defaults = [(name, prior) for name, prior in model.defaults.items() if prior._is_from_data and data is not None]
    return " ".join([*written_priors(model), *(p._stated(law, name, data) for name, p in defaults)]) or "jeffreys"  # type: ignore[arg-type]
