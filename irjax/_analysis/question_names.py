"""Losses and targets, from their names or from users' own functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

from irjax._analysis.conditions import conditions_of
from irjax._analysis.names import Vocabulary, is_built_in, parse, usages
from irjax._decision import losses
from irjax._errors import InputError, unknown
from irjax._model.model import Model
from irjax._numerics.checks import is_known, require
from irjax._posterior import targets
from irjax._posterior.condition_targets import Acceleration, AgainstUse, Outlives
from irjax._posterior.function_target import Function
from irjax._posterior.mean_life import MeanLife, RestrictedMean
from irjax._posterior.property_targets import OfDensity, RawMoment, RenyiEntropy, ShannonEntropy, Variation
from irjax._running.formulas import as_formula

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
_AGAINST_USE: dict[str, type[AgainstUse]] = {"acceleration": Acceleration, "outlives": Outlives}


def as_loss(loss: Any) -> losses.Loss:
    if isinstance(loss, str):
        return parse(loss, "loss", LOSSES)
    if isinstance(loss, type):
        raise InputError(f"Pass an instance of the loss, as in {loss.__name__}(...), not the class.")
    if type(loss) is losses.Custom:
        return as_loss(loss.function)
    if isinstance(loss, losses.Loss) and is_built_in(loss):
        return loss
    if callable(loss):
        return losses.Custom(as_formula(loss, lambda x: (x, x)))
    raise unknown("loss", loss, usages(LOSSES))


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
        return targets.Parameter(str(parameter))  # a subclass of str would keep its programs from being stored
    if parameter in model.fixed or target in model.law.constants:
        raise InputError(f"{target} is fixed, so there is nothing to estimate. Free: {', '.join(model.free)}.")
    if str(target).partition(":")[0].strip() in _AGAINST_USE:
        return _against_use(target, model)
    against_use = [f"{kind}:COLUMN:VALUE" for kind in _AGAINST_USE if model.law.effects]
    named = parse(str(target), "target", vocabulary, (*model.free, *against_use))
    if isinstance(named, OfDensity) and model.law.may_never_fail:
        raise InputError(f"Under {model.name} some units never fail, so it has no entropy. Ask for a quantile.")
    return named
