"""The names of models, priors, losses and targets, as users type them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpyro import distributions

from irjax._decision import losses, targets
from irjax._errors import InputError, unknown
from irjax._families.baselines import Lognormal, Weibull
from irjax._families.family import Family
from irjax._families.ptir import PTIR, InverseRayleigh, Transmuted
from irjax._families.rayleigh import Rayleigh
from irjax._inference import priors
from irjax._inference.model import Model
from irjax._numerics.pytrees import is_concrete, require

# Each model's family, and the constants that define it.
MODELS: dict[str, tuple[type[Family], dict[str, float]]] = {
    "inverse-rayleigh": (InverseRayleigh, {}),
    "tir": (PTIR, {"beta": 1.0}),
    "ptir": (PTIR, {}),
    "frechet": (PTIR, {"lam": 0.0}),
    "rayleigh": (Rayleigh, {}),
    "shifted-rayleigh": (Rayleigh, {}),
    "weibull": (Weibull, {}),
    "lognormal": (Lognormal, {}),
}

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
}
_WHOLE_PRIORS: Vocabulary = {
    "jeffreys": (priors.Jeffreys, ""),
    "quasi": (priors.Quasi, "d"),
    "hierarchical": (priors.Hierarchical, "c"),
}
PARAMETER_PRIORS: Vocabulary = {
    "jeffreys": (priors.Jeffreys, ""),
    "gamma": (priors.Gamma, "shape,rate"),
    "root-inverse-gamma": (priors.RootInverseGamma, "shape,rate"),
    "lognormal": (distributions.LogNormal, "loc,scale"),
    "normal": (distributions.Normal, "loc,scale"),
    "uniform": (distributions.Uniform, "low,high"),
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


def as_loss(loss: Any) -> losses.Loss:
    if isinstance(loss, str):
        return _parse(loss, "loss", LOSSES)
    if isinstance(loss, type):
        raise InputError(f"Pass an instance of the loss, as in {loss.__name__}(...), not the class.")
    if isinstance(loss, losses.Loss):
        return loss
    if callable(loss):
        return losses.Custom(loss)
    raise unknown("loss", loss, _usage(LOSSES))


def as_target(target: Any, model: Model) -> targets.Target:
    if isinstance(target, targets.Target):
        return target
    if callable(target):
        return targets.Function(target)
    vocabulary: dict[str, tuple[Callable[..., Any], str]] = {
        **({"inverse_theta": (targets.InverseTheta, "")} if "theta" in model.free else {}),
        **({} if "scale" in model.family.arg_constraints else {"scale": (targets.Scale, "")}),
        "reliability": (targets.Reliability, "t"),
        "hazard": (targets.Hazard, "t"),
        "quantile": (targets.Quantile, "p"),
    }
    if target in model.free:
        return targets.Parameter(target)
    if target in model.known:
        raise InputError(f"{target} is fixed, so there is nothing to estimate. Free: {', '.join(model.free)}.")
    return _parse(str(target), "target", vocabulary, model.free)


def assignments(texts: list[str], option: str) -> dict[str, float]:
    """{"lam": 0.7} from ["lam=0.7"]."""
    values = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in values:
            raise InputError(f"{option} takes NAME=VALUE, such as lam=0.7, once for each name; got {text!r}.")
        values[name] = number(value, text)
    return values


def _prior_terms(prior: Any) -> list[tuple[str | None, Any]]:
    """Pairs of a parameter and its prior; None stands for a prior that names its own parameters."""
    if prior is None:
        return []
    if isinstance(prior, Mapping):
        return [
            (name, _parse(term, "prior", PARAMETER_PRIORS) if isinstance(term, str) else term)
            for name, term in prior.items()
        ]
    if isinstance(prior, list | tuple):
        return [term for part in prior for term in _prior_terms(part)]
    if isinstance(prior, str) and "=" in prior:
        name, _, term = prior.partition("=")
        return _prior_terms({name.strip(): term})
    forms = tuple(f"NAME={usage}" for usage in _usage(PARAMETER_PRIORS)[1:])
    return [(None, _parse(prior, "prior", _WHOLE_PRIORS, forms) if isinstance(prior, str) else prior)]


def _checked_term(name: str | None, term: Any, model: Model) -> tuple[str, Any]:
    if isinstance(term, priors.Quasi):
        if not issubclass(model.family, Transmuted) or "theta" not in model.free or name not in (None, "theta"):
            raise InputError("The quasi prior is for theta in the inverse Rayleigh, TIR, Fréchet and PTIR models.")
        return "theta", term
    if isinstance(term, priors.Hierarchical):
        if model.family is not Rayleigh or len(model.free) != 2:
            raise InputError("The hierarchical prior is for the model shifted-rayleigh, with both parameters free.")
        return "theta", term
    if name is None:
        raise InputError(f"Say which parameter the prior is for, as in prior={{{model.free[0]!r}: ...}}.")
    if name not in model.free:
        raise unknown("free parameter for a prior", name, model.free)
    if isinstance(term, distributions.Distribution):
        # As a kernel it is conjugate, and its tails are known exactly.
        if model.is_positive(name) and type(term) is distributions.Gamma:
            return name, priors.Gamma(term.concentration, term.rate)
        if model.is_positive(name) and type(term) is distributions.Exponential:
            return name, priors.Gamma(1.0, term.rate)
        if term.event_shape or term.batch_shape or term.support.is_discrete:
            raise InputError(f"The prior of {name} must be one continuous distribution of one variable.")
    elif not isinstance(term, priors.Kernel | priors.Jeffreys):
        raise InputError(f"The prior of {name} must be a NumPyro distribution or come from irjax.priors, not {term!r}.")
    elif isinstance(term, priors.Kernel) and targets.Parameter(name)._signed(model):
        raise InputError(f"{name} can be negative, so this prior does not suit it. Use normal or uniform.")
    return name, term


def _scalar(name: str, value: Any) -> Any:
    if np.ndim(value) or isinstance(value, str):
        raise InputError(f"The fixed {name} must be one number. Map over several with jax.vmap.")
    return float(value) if is_concrete(value) else value


def as_model(family: Any, fix: Mapping[str, Any] | None = None, prior: Any = None) -> Model:
    """A model from a family or a model's name. Every parameter that is not fixed is estimated."""
    fixed = dict(fix or {})
    pinned: dict[str, float] = {}
    if isinstance(family, str):
        if family not in MODELS:
            raise unknown("model", family, MODELS)
        name, (family, pinned) = family, MODELS[family]
        fixed = {"sigma": 0.0} | fixed if name == "rayleigh" else fixed
    elif isinstance(family, type) and issubclass(family, Family):
        name = "shifted-rayleigh" if family is Rayleigh and "sigma" not in fixed else family._name
    else:
        raise unknown("model", family, [*MODELS, "a family class such as irjax.PTIR"])
    adjustable = [parameter for parameter in family.arg_constraints if parameter not in pinned]
    for parameter in sorted(set(fixed) - set(adjustable)):
        raise unknown(f"parameter of {name} to fix", parameter, adjustable)
    model = Model(family, name, tuple(pinned.items()), {key: _scalar(key, v) for key, v in fixed.items()}, {})
    if not model.free:
        raise InputError("Every parameter is fixed, so there is nothing to estimate. Leave one free.")

    terms = [term for term in _prior_terms(prior) if term[0] or not isinstance(term[1], priors.Jeffreys)]
    chosen = [_checked_term(*term, model) for term in terms]
    claimed = [name for name, _ in chosen] + ["sigma" for _, term in chosen if isinstance(term, priors.Hierarchical)]
    if len(set(claimed)) < len(claimed):
        raise InputError(f"{max(claimed, key=claimed.count)} has two priors. Give each parameter one.")
    model = dataclasses.replace(model, priors={n: t for n, t in chosen if not isinstance(t, priors.Jeffreys)})
    require(model.requirements())
    return model


def hyperparameters(prior: Any) -> list[str]:
    """The names of a prior's numbers."""
    if dataclasses.is_dataclass(prior):
        return [field.name for field in dataclasses.fields(prior)]
    return list(prior.arg_constraints)


def describe_prior(model: Model) -> str:
    """The prior as it would be typed."""
    spellings = {build: name for name, (build, _) in {**_WHOLE_PRIORS, **PARAMETER_PRIORS}.items()}
    parts = []
    for name, prior in model.priors.items():
        numbers = ",".join(f"{float(getattr(prior, field)):.6g}" for field in hyperparameters(prior))
        owner = "" if isinstance(prior, priors.Quasi | priors.Hierarchical) else f"{name}="
        parts.append(f"{owner}{spellings.get(type(prior), type(prior).__name__)}:{numbers}")
    return " ".join(parts) or "jeffreys"
