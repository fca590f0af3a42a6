"""The names of models, priors, losses and targets, as users type them."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np

from irjax._analysis.conditions import Conditions, conditions_of
from irjax._analysis.sharing import Sharing
from irjax._data.lifetimes import Lifetimes
from irjax._decision import losses
from irjax._errors import InputError, unknown
from irjax._families.builtin import MODELS, law_named, names_a_file
from irjax._families.naming import law_of
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._numerics.checks import is_concrete, is_known, require
from irjax._posterior import targets
from irjax._posterior.condition_targets import Acceleration, AgainstUse, Outlives
from irjax._posterior.function_target import Function
from irjax._posterior.mean_life import MeanLife, RestrictedMean
from irjax._posterior.property_targets import OfDensity, RawMoment, RenyiEntropy, ShannonEntropy, Variation
from irjax._priors import kernels, priors
from irjax._priors.distributions import NumPyroPrior
from irjax._running.formulas import as_formula


def _numpyro(kind: str, *numbers: float) -> Any:
    from numpyro import distributions  # slow to import, and most fits need none

    return getattr(distributions, kind)(*numbers, validate_args=True)


# What builds each name, and the numbers that follow its colon.
Vocabulary = Mapping[str, tuple[Callable[..., Any], str]]
LOSSES: Vocabulary = {
    "squared": (losses.Squared, ""),
    "absolute": (losses.Absolute, ""),
    "linex": (losses.Linex, "a"),
    "relative-linex": (losses.RelativeLinex, "a"),
    "entropy": (losses.Entropy, ""),
    "general-entropy": (losses.GeneralEntropy, "c"),
    "precautionary": (losses.Precautionary, ""),
    "degroot": (losses.DeGroot, ""),
    "minimum-expected": (losses.MinimumExpected, ""),
    "balanced": (losses.Balanced, "w"),
}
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

_AGAINST_USE: dict[str, type[AgainstUse]] = {"acceleration": Acceleration, "outlives": Outlives}


def _whole_priors() -> Vocabulary:
    """Those that name their own parameters."""
    kinds = [kind for name in MODELS for kind in law_named(name).priors.own]
    return {"jeffreys": (priors.Jeffreys, ""), "bounded": (priors.Bounded, "")} | {
        k._keyword: (k, ",".join(field.name for field in fields(k))) for k in kinds
    }


def number(text: str, place: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"In {place!r}, {text!r} is not a finite number.")
    return value


def _usage(vocabulary: Vocabulary) -> list[str]:
    return [f"{name}:{numbers.upper()}" if numbers else name for name, (_, numbers) in vocabulary.items()]


def _parse(text: str, what: str, vocabulary: Vocabulary, also: tuple[str, ...] = ()) -> Any:
    name, colon, rest = (part.strip() for part in text.partition(":"))
    if name not in vocabulary:
        raise unknown(what, text, [*_usage(vocabulary), *also])
    build, expected = vocabulary[name]
    numbers = [number(part, text) for part in rest.split(",")] if colon else []
    if len(numbers) != (len(expected.split(",")) if expected else 0):
        raise InputError(f"The {what} {text!r} must be written {_usage({name: vocabulary[name]})[0]}.")
    try:
        built = build(*numbers)
        require(built._requirements() if hasattr(built, "_requirements") else [])
    except ValueError as error:
        raise InputError(f"In the {what} {text!r}: {error}") from None
    return built


def is_built_in(given: Any) -> bool:
    """Whether an object is of one of irjax's own classes, and not of a user's subclass."""
    return type(given).__module__.startswith("irjax.")


def name_of(given: Any) -> str:
    """Of a target, a loss, an estimator or a scheme in a table: its `__name__`, or else its class and its fields."""
    if isinstance(given, str) or hasattr(given, "__name__"):
        return getattr(given, "__name__", given)
    if isinstance(given, losses.Custom):
        return name_of(given.function)
    if isinstance(given, partial):
        numbers = [*map(repr, given.args), *(f"{name}={value!r}" for name, value in given.keywords.items())]
        return f"{name_of(given.func)}({', '.join(numbers)})"
    return repr(given) if is_dataclass(given) and " at 0x" not in repr(given) else type(given).__name__


def as_loss(loss: Any) -> losses.Loss:
    if isinstance(loss, str):
        return _parse(loss, "loss", LOSSES)
    if isinstance(loss, type):
        raise InputError(f"Pass an instance of the loss, as in {loss.__name__}(...), not the class.")
    if type(loss) is losses.Custom:
        return as_loss(loss.function)
    if isinstance(loss, losses.Loss) and is_built_in(loss):
        return loss
    if callable(loss):
        return losses.Custom(as_formula(loss, lambda x: (x, x)))
    raise unknown("loss", loss, _usage(LOSSES))


def _against_use(text: str, model: Model) -> AgainstUse:
    kind, column, value, *_ = (part.strip() for part in [*text.split(":", 2), "", ""])
    covariates = {covariate.column: covariate for covariate in conditions_of(model.law).covariates}
    if not covariates or not value:
        raise InputError(f"The target {text!r} must be written {kind}:COLUMN:VALUE, for a covariate of the model.")
    if column not in covariates:
        raise unknown("covariate", column, covariates)
    covariate = covariates[column]
    columns = covariate.set_to(value)
    require(covariate.requirements(columns.get(column)))
    offsets = {effect: x for effect, x in covariate.offsets(columns).items() if not is_known(x == 0)}
    if not offsets:
        raise InputError(f"{column} = {value} is the condition of use itself. Compare that with another.")
    ((effect, offset),) = offsets.items()
    if kind == "acceleration" and effect in model.fixed:
        raise InputError(f"{effect} is fixed, so there is nothing to estimate in {text}.")
    return _AGAINST_USE[kind](effect, offset)


def as_target(target: Any, model: Model) -> targets.Target:
    if isinstance(target, targets.Target) and is_built_in(target):
        return target
    if isinstance(target, type):
        raise InputError(f"Pass an instance of the target, as in {target.__name__}(...), not the class.")
    if isinstance(target, list | tuple):
        raise InputError("Give one target at a time. `Posterior.answers` takes several questions.")
    if callable(target):
        return Function.of(target, model.law)
    ranges = model.law.parameters
    vocabulary: dict[str, tuple[Callable[..., Any], str]] = {
        **{
            f"inverse_{name}": (partial(targets.Reciprocal, name), "")
            for name in model.free
            if ranges[name].is_positive
        },
        **({} if "scale" in ranges else {"scale": (targets.Scale, "")}),
        "reliability": (targets.Reliability, "t"),
        "hazard": (targets.Hazard, "t"),
        "quantile": (targets.Quantile, "p"),
        "mean": (MeanLife, ""),
        "restricted-mean": (RestrictedMean, "t"),
        "failures": (targets.MeanFailures, "t"),
        "hazard-ratio": (targets.HazardRatio, "t1,t2"),
        "moment": (RawMoment, "order"),
        "cv": (Variation, ""),
        "entropy": (ShannonEntropy, ""),
        "renyi": (RenyiEntropy, "order"),
    }
    parameter = model.law.own_name(target)
    if parameter in model.free:
        return targets.Parameter(parameter)
    if parameter in model.fixed or target in model.law.constants:
        raise InputError(f"{target} is fixed, so there is nothing to estimate. Free: {', '.join(model.free)}.")
    if str(target).partition(":")[0].strip() in _AGAINST_USE:
        return _against_use(target, model)
    against_use = [f"{kind}:COLUMN:VALUE" for kind in _AGAINST_USE if model.law.effects]
    named = _parse(str(target), "target", vocabulary, (*model.free, *against_use))
    if isinstance(named, OfDensity) and model.law.may_never_fail:
        raise InputError(f"Under {model.name} some units never fail, so it has no entropy. Ask for a quantile.")
    return named


def assignments(texts: list[str], option: str) -> dict[str, float]:
    """{"lam": 0.7} from ["lam=0.7"]."""
    values = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not equals or name in values:
            raise InputError(f"{option} takes NAME=VALUE, such as lam=0.7, once for each name; got {text!r}.")
        values[name] = number(value, text)
    return values


def prior_terms(prior: Any) -> list[tuple[str | None, Any]]:
    """Pairs of a parameter and its prior; None stands for a prior that names its own parameters."""
    if prior is None:
        return []
    if isinstance(prior, Mapping):
        return [
            (name, _parse(term, "prior", PARAMETER_PRIORS) if isinstance(term, str) else term)
            for name, term in prior.items()
        ]
    if isinstance(prior, list | tuple):
        return [term for part in prior for term in prior_terms(part)]
    if isinstance(prior, str) and "=" in prior:
        name, _, term = prior.rpartition("=")
        return prior_terms({name.strip(): term})
    forms = tuple(f"NAME={usage}" for usage in _usage(PARAMETER_PRIORS)[1:])
    return [(None, _parse(prior, "prior", _whole_priors(), forms) if isinstance(prior, str) else prior)]


def typed_priors(prior: Any) -> list[str]:
    """Any form of `prior`, as it would be typed with all its digits."""

    def typed(name: str | None, term: Any) -> str:
        keyword = getattr(term, "_keyword", type(term).__name__.lower())
        vocabulary = _whole_priors() if name is None or bool(getattr(term, "_covers", None)) else PARAMETER_PRIORS
        if keyword not in vocabulary:
            raise InputError(f"A study's prior must be one that can be typed: {', '.join(_usage(PARAMETER_PRIORS))}.")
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
