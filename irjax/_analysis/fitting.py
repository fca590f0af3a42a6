"""The two ways to fit a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from irjax._analysis.bounding import with_bounds, with_narrower_bounds
from irjax._analysis.by_parameter import by_parameter
from irjax._analysis.cautions import about_second_maximum
from irjax._analysis.conditions import Conditions, with_conditions
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.disagreement import about_disagreement, agreement_p_value
from irjax._analysis.model_names import as_model
from irjax._analysis.posterior import Posterior, fit_model
from irjax._analysis.remedies import WRITE_IN_LOGS, mle_reason, refusal
from irjax._analysis.sharing import Earlier, Groups, Sharing, borrowed_names, with_labels
from irjax._analysis.specification import takes_model
from irjax._classical.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._data.joining import concatenated
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._data.padding import padded
from irjax._engines.engine import Engine
from irjax._engines.inference import posterior_status
from irjax._errors import InputError, NoAnswerError, warn
from irjax._families.identification import not_identified
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, has_number
from irjax._numerics.checks import is_concrete, require
from irjax._numerics.special import single_precision
from irjax._running.stages import is_direct


def _bounded_fit(model: Model, data: Lifetimes, engine: str | Engine, seed: int | Array) -> Posterior | None:
    """Under the bounded prior, if only a remote plateau makes the model's own posterior improper."""
    bounded = with_bounds(model)
    if (
        bounded is None
        or model.law.search.confounded
        or not has_number(int(posterior_status(Reparameterisation(bounded, padded(data)))))
    ):
        return None
    posterior = fit_model(bounded, data, engine, seed)
    narrower = with_narrower_bounds(posterior._joint, bounded) if has_number(int(posterior.status)) else None
    if narrower is None:
        return None
    return replace(posterior, _narrower=fit_model(narrower, data, engine, seed)._fit)


def checked_fit(model: Model, data: Lifetimes, engine: str | Engine, seed: int | Array) -> Posterior:
    if any(np.ndim(x) for prior in model.priors.values() for x in jax.tree.leaves(prior._kernel())):
        raise InputError("A prior takes single numbers. Map over several with jax.vmap.")
    require(model.requirements(data))
    status = Status.IMPROPER
    if not (model.why_improper and is_direct(model, data)):  # or a fit would be compiled in vain
        posterior = fit_model(model, data, engine, seed)
        if not is_concrete(posterior) or has_number(status := Status(int(posterior.status))):
            return posterior
    if status in (Status.IMPROPER, Status.NOT_ESTABLISHED) and (bounded := _bounded_fit(model, data, engine, seed)):
        return bounded
    raise refusal(status, model.seen_with(data), data)


def with_earlier(
    data: Any, covariates: Any, at: Any, steps: Any, earlier: Any, borrow: Any
) -> tuple[Conditions, Lifetimes, Earlier | None]:
    """From the arguments of `fit`. A factor's levels are those of both designs."""
    if earlier is None:
        if borrow is not None:
            raise InputError("`borrow` names what to take from earlier data. Give those as `earlier`.")
        return *with_conditions(data, covariates, at, steps), None
    if steps:
        raise InputError("Steps are the history of one test, so they cannot serve earlier data too. Leave one out.")
    older, labels = with_labels(earlier) if isinstance(earlier, Mapping) else (as_lifetimes(earlier), None)
    both = [as_lifetimes(data), older]
    conditions, _ = with_conditions(concatenated(both) if covariates else both[0], covariates, at, steps)
    sample, older = map(conditions.applied_to, both)
    return conditions, sample, Earlier(older, borrowed_names(borrow), None if labels is None else Groups.of(labels))


def checked_borrowing(
    model: Model, data: Lifetimes, sharing: Sharing, engine: str | Engine, seed: int | Array
) -> Posterior:
    """`checked_fit` with any earlier data, which pictures leave out."""
    posterior = checked_fit(model, sharing.joined(data), engine, seed)
    return posterior if sharing.earlier is None else replace(posterior, _shown=data)


@takes_model
def fit(
    family: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    engine: str | Engine = "auto",
    seed: int | Array = 0,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
    earlier: Any = None,
    borrow: str | Sequence[str] | None = None,
) -> Posterior:
    """The posterior p(parameters | data) ∝ likelihood · prior, as a pure function of its inputs.

    Args:
        family: A class such as `irjax.PTIR`, a model's name such as "frechet", or a `Model`.
        data: `Lifetimes`, or a vector of failure times. For many samples, map `fit` over them with `vmap` or `batched`.
        fix: Values of parameters that are not to be estimated.
        prior: A mapping from parameters to NumPyro distributions, or text as on the command line. The default,
            "jeffreys", is 1 / x for each positive parameter and flat for any other.
        engine: A name, or a settings object such as `NUTS()`.
        seed: An integer or a PRNG key, for importance nodes and the samplers.
        covariates: A mapping from columns of the data to relations g, such as "arrhenius", "power", "linear" or
            "factor". Then S(t | x) = S(t · exp(-Σ effect · (g(x) - g(x₀)))).
        at: The covariates' values x₀ in use. Every answer is for these.
        steps: For a covariate that all units shared, its history as {start: value}.
        earlier: The data of an earlier design, which share the parameters. None of its units is forecast.
        borrow: The only parameters that it shares, such as "shape". Its others are named as in "earlier.scale".

    Returns:
        A `Posterior`, which is a pytree. Its methods give estimates, intervals and predictions.

    >>> posterior = irjax.fit(irjax.PTIR, irjax.datasets.load("ball-bearings"), fix={"lam": 0.7})
    >>> round(float(posterior.estimate("beta")), 4)
    0.7412
    >>> test = irjax.datasets.load("device-a")
    >>> posterior = irjax.fit("lognormal", test, covariates={"celsius": "arrhenius"}, at={"celsius": 10})
    >>> round(float(posterior.estimate("effect:celsius", "absolute")), 2)  # the activation energy in eV
    0.65
    """
    conditions, sample, older = with_earlier(data, covariates, at, steps, earlier, borrow)
    sharing = Sharing(earlier=older)
    posterior = checked_borrowing(as_model(family, fix, prior, conditions, sharing), sample, sharing, engine, seed)
    model = posterior._model
    warnings = posterior._warnings() + about_covariates(model, posterior._data)
    if older is not None and is_direct(posterior):
        p_value = agreement_p_value(model, posterior._data, len(sample.lower))
        warnings += about_disagreement(model, p_value, older.borrowed)
    for warning in warnings:
        warn(warning)
    return posterior


@takes_model
def mle(
    family: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> MaximumLikelihood:
    """The parameters that maximise the likelihood, with standard errors from the observed information.

    Args:
        family: As for `fit`.
        data: `Lifetimes`, or a vector of failure times.
        fix: Values of parameters that are not to be estimated.
        covariates: As for `fit`.
        at: As for `fit`.
        steps: As for `fit`.

    Returns:
        The `parameters` and their `standard_errors` by name, the `log_likelihood`, the fitted `law` and a `status`.

    >>> round(float(irjax.mle("inverse-rayleigh", [1.0, 0.5]).parameters["theta"]), 6)
    0.4
    """
    conditions, sample = with_conditions(data, covariates, at, steps)
    model = as_model(family, fix, None, conditions)
    require(model.requirements(sample))
    found = maximise_likelihood(model, sample)
    if is_concrete(found) and int(found.status) != Status.OK:
        if names := model.law.search.confounded:
            raise NoAnswerError(f"There is no maximum likelihood estimate, because {not_identified(names)}. Fix one.")
        if int(found.status) == Status.OVERFLOW and not single_precision():
            raise NoAnswerError(
                "No maximum of the likelihood was found: it was still rising where the formula overflowed or lost "
                f"its digits, so there may be none. {WRITE_IN_LOGS}, or fix a parameter."
            )
        raise NoAnswerError(f"The maximum likelihood estimate {mle_reason(found.status)}.")
    for warning in about_second_maximum(found) + about_covariates(model, sample, found):
        warn(warning)
    parameters, errors = (by_parameter(values, model.law) for values in (found.parameters, found.standard_errors))
    return replace(found, parameters=parameters, standard_errors=errors, law=found.law.as_family())
