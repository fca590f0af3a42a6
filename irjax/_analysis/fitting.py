"""The two ways to fit a model."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from irjax._analysis.names import as_model
from irjax._analysis.posterior import Posterior
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._errors import ImproperPosteriorError, InputError, IrjaxWarning, NoAnswerError
from irjax._inference.engines import NUTS, Engine, Metropolis, Quadrature
from irjax._inference.inference import choose_engine, fine_rule, infer, lean_rule, with_nodes
from irjax._inference.likelihood import joint_requirements
from irjax._inference.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._inference.model import Model
from irjax._inference.status import Status
from irjax._numerics.pytrees import is_concrete, require


def fit_model(model: Model, data: Lifetimes, engine: str | Engine = "auto", seed: int | Array = 0) -> Posterior:
    """The posterior with a status, and no error for a sample that has none."""
    chosen = choose_engine(engine, model, data.kinds)
    adaptive = not isinstance(chosen, Quadrature) or chosen.nodes is None
    chosen = with_nodes(chosen, (fine_rule if is_concrete(data) else lean_rule)(model, data))
    cloud, status = infer(model, data, chosen, seed if isinstance(chosen, NUTS | Metropolis) else None)
    return Posterior(model, data, chosen, cloud, status, adaptive)


def explain_improper(model: Model, data: Lifetimes) -> str:
    counted = np.asarray(data.weights) > 0
    lower, upper = np.asarray(data.lower)[counted], np.asarray(data.upper)[counted]
    if np.all(upper == np.inf):
        cause = "no unit failed"
    elif np.all(lower == 0):
        cause = "every unit is left-censored"
    elif lower.max() <= upper.min() and len(model.free) > 1:
        cause = "all the failures could be at one and the same time, which leaves the spread unknown"
    elif not {"exact", "interval"} & set(data.kinds):
        cause = "left- and right-censored rows alone cannot rule out an ever wider spread"
    else:
        cause = "there are too few failures for this prior"
    form = "root-inverse-gamma" if model.family._name == "rayleigh" else "gamma"
    example = " and ".join(f"{name}={form}:SHAPE,RATE" for name in model.free if model.is_positive(name))
    return f"The posterior is improper: {cause}. Use a proper prior, such as {example}, or fix a parameter."


def checked_fit(model: Model, data: Lifetimes, engine: str | Engine, seed: int | Array) -> Posterior:
    if any(np.ndim(number) for name in model.free for number in jax.tree.leaves(model.kernel(name))):
        raise InputError("A prior takes single numbers. Map over several with jax.vmap.")
    require(joint_requirements(model, data))
    posterior = fit_model(model, data, engine, seed)
    if is_concrete(posterior):
        status = Status(int(posterior.status))
        if status == Status.IMPROPER:
            raise ImproperPosteriorError(explain_improper(model, data))
        if status == Status.BAD_SETTING:
            raise InputError("A prior gives no probability to the range that its parameter can take.")
        if status == Status.BAD_DATA:
            raise InputError("A time is beyond the range of this precision. Use float64, or rescale the times.")
    return posterior


def fit(
    family: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    engine: str | Engine = "auto",
    seed: int | Array = 0,
) -> Posterior:
    """The posterior p(parameters | data) ∝ likelihood · prior, as a pure function of its inputs.

    `family` is a class such as `irjax.PTIR` or a model's name such as "frechet", and `data` is `Lifetimes`
    or an array of failure times. Every parameter not in `fix` is estimated. `prior` maps parameters to
    NumPyro distributions, or is written as on the command line; the default is Jeffreys'. `engine` is a
    name or a settings object, and `seed` is an integer or a PRNG key for the samplers.

    >>> posterior = irjax.fit(irjax.PTIR, irjax.datasets.load("ball-bearings"), fix={"lam": 0.7})
    >>> round(float(posterior.estimate("beta")), 4)
    0.7412
    """
    posterior = checked_fit(as_model(family, fix, prior), as_lifetimes(data), engine, seed)
    if is_concrete(posterior) and (diagnostics := posterior.diagnostics) is not None:
        for doubt in jax.device_get(diagnostics)._doubts():
            warnings.warn(doubt, IrjaxWarning, stacklevel=2)
    return posterior


def mle(family: Any, data: Any, *, fix: Mapping[str, Any] | None = None) -> MaximumLikelihood:
    """The parameters that maximise the likelihood, with standard errors from the observed information.

    >>> round(float(irjax.mle("inverse-rayleigh", [1.0, 0.5]).parameters["theta"]), 6)
    0.4
    """
    model, sample = as_model(family, fix), as_lifetimes(data)
    require(joint_requirements(model, sample))
    found = maximise_likelihood(model, sample)
    if is_concrete(found) and int(found.status) != Status.OK:
        raise NoAnswerError(f"The maximum likelihood estimate {Status(int(found.status)).reason}.")
    return found
