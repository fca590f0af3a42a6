"""Classical estimates and confidence intervals as users ask for them."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from irjax._analysis.by_parameter import by_parameter
from irjax._analysis.cautions import about_second_maximum
from irjax._analysis.conditions import with_conditions
from irjax._analysis.model_names import as_model
from irjax._analysis.question_names import as_target
from irjax._analysis.remedies import is_unresolved_in_float32, mle_reason
from irjax._analysis.specification import takes_model
from irjax._classical import resampling
from irjax._classical.bootstrap import FEWEST_RESAMPLES, MOST_RESAMPLES, RESAMPLES, Statistics, resampled, statistics
from irjax._classical.confidence import confidence_intervals
from irjax._classical.histories import histories_like
from irjax._classical.intervals import CONFIDENCE_KINDS, Confidence, ConfidenceInterval
from irjax._classical.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._classical.objectives import objective_named
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._data.padding import padded
from irjax._engines.chance import as_key
from irjax._errors import InputError, NoAnswerError, unknown, warn, whole_number
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.schemes import Complete, Scheme
from irjax._model.status import Status
from irjax._numerics.checks import Real, is_concrete, require
from irjax._running.stages import is_direct, stage

_MOST_RESAMPLED_ROWS = 8192
_resampled = jax.jit(resampled, static_argnums=(2, 5))


class PointEstimate(NamedTuple):
    """A classical estimator's free `parameters`, the `Family` that they make, and a `Status`."""

    parameters: dict[str, Array]
    law: Any
    status: Array


def classical_reason(status: Real) -> str:
    """The usual reasons speak of the likelihood and of a posterior's engines."""
    if is_unresolved_in_float32(status):
        return mle_reason(status)
    return {
        Status.NO_MAXIMUM: "does not exist, because no parameters inside their range fit best",
        Status.OVERFLOW: "is infinite, or beyond the range of floating point",
    }.get(Status(int(status)), mle_reason(status))


@takes_model
def point_estimate(
    family: Any,
    data: Any,
    estimator: str,
    *,
    fix: Mapping[str, Any] | None = None,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> PointEstimate:
    """The parameters by a classical method. With Fᵢ the CDF at the i-th of n sorted failures:

    - "mle" maximises the likelihood, and "mps" Σ log(Fᵢ - Fᵢ₋₁) + log(1 - Fₙ), plus count · log S for survivors.
    - "ls" and "wls" minimise Σ w (Fᵢ - i / (n + 1))², with w = 1 or 1 / (i (n - i + 1)).
    - "cvm" minimises Σ (Fᵢ - (2i - 1) / 2n)², and "ad" -Σ (2i - 1) (log Fᵢ + log(1 - Fₙ₊₁₋ᵢ)).

    The last four need a complete sample. With covariates, which are given as to `fit`, failures are ranked within each
    level. For any other target, call it on the `law`.

    Args:
        family: As for `fit`.
        data: `Lifetimes`, or a vector of failure times.
        estimator: One of the names above.
        fix: Values of parameters that are not to be estimated.
        covariates: As for `fit`.
        at: As for `fit`.
        steps: As for `fit`.

    Returns:
        The `parameters` by name, and the fitted `law`.

    >>> round(float(irjax.point_estimate("exponential", [1.0], "mps").parameters["scale"]), 6)  # 1 / log 2
    1.442695
    """
    conditions, sample = with_conditions(data, covariates, at, steps)
    model = as_model(family, fix, None, conditions)
    require(model.requirements(sample))
    found = maximise_likelihood(model, sample, objective_named(estimator))
    if is_concrete(found) and int(found.status) != Status.OK:
        raise NoAnswerError(f"The {estimator} estimate {classical_reason(found.status)}.")
    for warning in about_second_maximum(found, estimator):
        warn(warning)
    return PointEstimate(by_parameter(found.parameters, model.law), found.law.as_family(), found.status)


def checked_confidence(target: Any, level: Real, kind: str, model: Model) -> Confidence:
    if kind not in CONFIDENCE_KINDS:
        raise unknown("kind of confidence interval", kind, CONFIDENCE_KINDS)
    asked = Confidence(as_target(target, model), level, kind)
    require(asked.requirements())
    return asked


def checked_resamples(count: int) -> int:
    if whole_number(count, "The number of bootstrap samples", FEWEST_RESAMPLES) > MOST_RESAMPLES:
        raise InputError(f"At most {MOST_RESAMPLES:,} bootstrap samples are allowed.")
    return count


def check_bootstrap(data: Lifetimes) -> None:
    """Raise unless samples can be drawn under the plan that the data show."""
    rows = Rows.of(data)
    try:
        if data._is_exposure:
            raise resampling.UnknownPlan("totals of exposure do not show the plan of the test")
        if resampling.simulated_rows(rows) > _MOST_RESAMPLED_ROWS:
            raise resampling.UnknownPlan(f"a sample would have over {_MOST_RESAMPLED_ROWS:,} rows")
        if not data._sampling.is_history:
            resampling.check_plan(rows)
    except resampling.UnknownPlan as reason:
        raise InputError(f"There is no bootstrap, because {reason}. Use the profile interval.") from None


@stage
def _statistics_of_block(model: Model, targets: list[Any], samples: Lifetimes) -> Statistics:
    return jax.vmap(lambda sample: statistics(model, sample, targets))(samples)


def _resampled_like(
    model: Model, data: Lifetimes, found: MaximumLikelihood, count: int, seed: int, targets: list[Any]
) -> Statistics:
    """Under the plan that the data themselves show."""
    rows = Rows.of(data)
    if int(found.status) != Status.OK:
        return Statistics(*[np.full((count, len(targets)), np.nan)] * 2, *[np.zeros(count, dtype=np.int32)] * 2)  # type: ignore[arg-type]
    check_bootstrap(data)
    random = np.random.default_rng(seed)
    if data._sampling.is_history:
        _, *samples = histories_like(data, found.law, count, random)
    else:
        _, *samples = resampling.like(rows, found.law, count, seed, random)
    return resampling.over_samples(partial(_statistics_of_block, model, targets), samples, data)


def intervals_for(
    model: Model,
    data: Lifetimes,
    found: MaximumLikelihood,
    asked: list[Confidence],
    resamples: int,
    seed: Any,
    scheme: Scheme | None = None,
) -> list[ConfidenceInterval]:
    model, direct = Model(model.law, {}), is_direct(model, data, found, asked, seed)
    if scheme is None and data._is_complete:
        scheme = Complete(len(data.lower)) if not direct or not isinstance(seed, int) else None

    def resample(targets: list[Any]) -> Statistics:
        if scheme is not None:
            return _resampled(model, found.law, scheme, targets, as_key(seed), resamples)
        if not direct or not isinstance(seed, int):
            raise InputError("Under a transformation, or with a key as the seed, name the censored test's `scheme`.")
        return _resampled_like(model, data, found, resamples, seed, targets)

    return confidence_intervals(Reparameterisation(model, padded(data) if direct else data), found, asked, resample)


@takes_model
def confidence_interval(
    family: Any,
    data: Any,
    target: Any,
    kind: str = "profile",
    level: Real = 0.95,
    *,
    fix: Mapping[str, Any] | None = None,
    scheme: Scheme | None = None,
    resamples: int = RESAMPLES,
    seed: int | Array = 0,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> ConfidenceInterval:
    """A confidence interval for any target g, around its maximum likelihood estimate.

    - "wald" is g ± z se, and "log-wald" the same in log g, or in the logit of a reliability.
    - "profile" holds the g at which twice the drop of the profile log-likelihood is within χ²₁. An end can be infinite.
    - "bootstrap-p" takes percentiles of the refits, and "bootstrap-t" is [g - t*(1 - α/2) se, g - t*(α/2) se].

    Args:
        family: As for `fit`.
        data: `Lifetimes`, or a vector of failure times.
        target: As for `Posterior.estimate`.
        kind: One of those above.
        level: The confidence level, between 0 and 1.
        fix: Values of parameters that are not to be estimated.
        scheme: The plan under which the bootstrap draws from the fitted law. By default, the plan that the data show.
        resamples: The number of bootstrap samples.
        seed: An integer or a PRNG key, for the bootstrap.
        covariates: As for `fit`.
        at: As for `fit`.
        steps: As for `fit`.

    Returns:
        A `ConfidenceInterval`, whose `lower` and `upper` are scalars.

    >>> found = irjax.confidence_interval("exponential", [1.0, 2.0, 3.0, 2.0], "scale", "wald")
    >>> round(float(found.lower), 4), round(float(found.upper), 4)
    (0.04, 3.96)
    """
    conditions, sample = with_conditions(data, covariates, at, steps)
    model = as_model(family, fix, None, conditions)
    require(model.requirements(sample))
    if scheme is not None and sample.covariates:
        raise InputError("A scheme has no levels. With covariates, leave it out: each level keeps the plan it shows.")
    if scheme is not None and is_concrete(sample):
        counts = sample.summary()
        if sample._sampling is not scheme._sampling or counts["units"] != scheme.units or counts.get("truncated"):
            raise InputError(
                f"The scheme must be that of the data: a test of {scheme.units:,} units, all watched from new, whose "
                f"rows are {scheme._sampling.value}."
            )
    asked, found = checked_confidence(target, level, kind, model), maximise_likelihood(model, sample)
    (interval,) = intervals_for(model, sample, found, [asked], checked_resamples(resamples), seed, scheme)
    if is_concrete(interval) and int(interval.status) != Status.OK:
        raise NoAnswerError(f"The {kind} interval of {target!r} {classical_reason(interval.status)}.")
    if kind != "profile":
        for warning in about_second_maximum(found):
            warn(warning)
    return interval
