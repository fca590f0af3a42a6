"""A model as users state it, once for every function that takes a family."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from irjax._analysis.conditions import with_conditions
from irjax._analysis.log_density import LogDensity
from irjax._analysis.model_names import as_model
from irjax._errors import InputError
from irjax._families.naming import law_of
from irjax._numerics.checks import require

P = ParamSpec("P")
R = TypeVar("R")

_CONDITIONS = ("covariates", "at", "steps")


@dataclass(frozen=True, eq=False)
class Model:
    """A family with its fixed values, priors and covariates. It goes wherever a family is fitted.

    A function that uses no prior, such as `mle`, leaves the prior aside. The same setting may not also be given as
    an argument.

    Args:
        family: A class such as `irjax.PTIR`, or a model's name such as "frechet".
        fix: The values of the parameters that are not estimated.
        prior: As for `fit`.
        covariates: The relation of each column of the data, as for `fit`.
        at: The covariates' values in use.
        steps: The history of any covariate that all units shared.

    >>> model = irjax.Model("inverse-rayleigh", prior="theta=gamma:4,2")
    >>> round(float(irjax.fit(model, [1.0, 1.0]).estimate("theta")), 6)
    1.5
    """

    family: Any
    _: KW_ONLY
    fix: Mapping[str, Any] | None = None
    prior: Any = None
    covariates: Mapping[str, str] | None = None
    at: Mapping[str, Any] | None = None
    steps: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.covariates:  # the effects are known only once the data show the levels of any factor
            law_of(self.family)
        else:
            as_model(self.family, self.fix, self.prior)

    def given(self, data: Any) -> LogDensity:
        """The posterior's log density on unconstrained coordinates, for a sampler or an optimiser of your own.

        Args:
            data: `Lifetimes`, or an array of failure times.

        >>> density = irjax.Model("inverse-rayleigh").given([1.0, 1.0])
        >>> round(float(density.parameters(density.start)["theta"]), 4)
        1.0
        """
        conditions, sample = with_conditions(data, self.covariates, self.at, self.steps)
        model = as_model(self.family, self.fix, self.prior, conditions)
        require(model.requirements(sample))
        return LogDensity._of(model, sample)

    def _settings(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("fix", "prior", *_CONDITIONS)}
        return {name: setting for name, setting in given.items() if setting is not None}


def with_settings(arguments: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Some arguments, and a model's settings beside them."""
    for name in settings:
        if arguments.get(name) is not None:
            raise InputError(f"The Model has its own `{name}`, and another was given beside it. Give it in one place.")
    return {**arguments, **settings}


def takes_model(function: Callable[P, R]) -> Callable[P, R]:
    """Let the argument `family` of a public function be a `Model`, which then supplies its other arguments."""
    accepted = inspect.signature(function).parameters
    plain: Callable[..., R] = function

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> R:
        model = arguments[0] if arguments else named.get("family")
        if not isinstance(model, Model):
            return plain(*arguments, **named)
        for name in _CONDITIONS:
            if getattr(model, name) and name not in accepted:
                raise InputError(f"{function.__name__} takes no `{name}`. Give it a Model that has none.")
        named = with_settings(named, {name: x for name, x in model._settings().items() if name in accepted})
        if arguments:
            return plain(model.family, *arguments[1:], **named)
        return plain(**named | {"family": model.family})

    return call


def shared_conditions(families: Any, covariates: Any, at: Any, steps: Any) -> tuple[Any, Any, Any]:
    """Of several laws for the same data: those that were given for all, or else those that their models have."""
    listed = families if isinstance(families, list | tuple) else [families]
    stated = [(own.covariates, own.at, own.steps) for own in listed if isinstance(own, Model) and own.covariates]
    stated += [(covariates, at, steps)] if covariates is not None or not stated else []
    has_plain_model = any(isinstance(own, Model) and not own.covariates for own in listed)
    if any(own != stated[0] for own in stated) or (has_plain_model and stated[0][0] and covariates is None):
        raise InputError("Laws that are weighed against each other must have the same covariates, at and steps.")
    return stated[0]
