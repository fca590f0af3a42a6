"""The extremes of an answer over a box of inputs, and the estimator with the least risk."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._analysis.posterior import Posterior
from irjax._analysis.risk import conjugate_model, evaluate, pose
from irjax._analysis.specification import takes_model
from irjax._decision.questions import Question
from irjax._decision.risk import DecisionProblem, frequentist_risk
from irjax._errors import InputError, NoAnswerError, unknown
from irjax._model.status import Status
from irjax._numerics.checks import Real
from irjax._running.loops import map_members
from irjax._running.stages import stage
from irjax._sensitivity.derivatives import answers_at, require_single, sweep_columns
from irjax._sensitivity.inputs import (
    all_inputs,
    change_model,
    change_question,
    check_names,
    overwrite,
    prior_inputs,
    question_inputs,
)
from irjax._sensitivity.optimise import Box, Minimum, minimise

# The worst risk is softened by this much, on the log scale, so that it has a gradient where two truths tie.
_SOFTNESS = 1e-3


@dataclass(frozen=True)
class RobustRange:
    """The least and greatest answer, the inputs that give them, and whether both searches converged.

    For an interval, each has an entry for either end.
    """

    least: np.ndarray
    greatest: np.ndarray
    least_at: dict[str, np.ndarray]
    greatest_at: dict[str, np.ndarray]
    converged: bool


@stage
def _extremes(posterior: Posterior, question: Question, box: Box, starts: Real, weights: Real) -> Minimum:
    """For each row of weights, the minima of the answer's weighted sum."""

    def search(weight: Array, start: Array) -> Minimum:
        return minimise(
            lambda angles: jnp.sum(weight * answers_at(posterior, [question], box.at(angles))[0].value), start, 1e-5
        )

    return map_members(lambda weight: map_members(partial(search, weight), starts), weights)


def robust_range(
    posterior: Posterior, question: Question, box: Mapping[str, tuple[float, float]], *, starts: int = 4
) -> RobustRange:
    """The least and greatest answer while the named inputs range over a box.

    Args:
        posterior: One posterior, from `irjax.fit`.
        question: An `Estimate`, an `Interval` or another `Question`.
        box: A mapping from inputs, as `gradient` names them, to their lower and upper limits.
        starts: The number of searches, from different points of the box.

    Returns:
        The two extremes, with the inputs at which they are reached.

    >>> posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0], prior="theta=gamma:4,2")
    >>> found = irjax.sensitivity.robust_range(posterior, irjax.Estimate("theta"), {"theta.shape": (2, 6)})
    >>> round(float(found.least), 4), round(float(found.greatest), 4), found.converged
    (1.0, 2.0, True)
    """
    require_single(posterior)
    question, ranges = posterior._resolve(question), Box.of(box)
    check_names(box, all_inputs(posterior._model, [question]))
    if posterior.engine not in ("conjugate", "quadrature"):
        raise InputError("A robust range needs the conjugate or quadrature engine. Fix a parameter, or use a sweep.")
    corners = np.array(list(itertools.product((-np.pi / 2, np.pi / 2), repeat=len(box))))
    seen = np.concatenate([corners, ranges.starts(4 * starts)])
    (scanned,) = jax.device_get(sweep_columns(posterior, [question], ranges.at(seen), 0))
    for index in np.flatnonzero((scanned.status != Status.OK) & (scanned.status != Status.UNPROVED)):
        place = ", ".join(f"{name} = {value:.4g}" for name, value in ranges.at(seen[index]).items())
        raise NoAnswerError(f"At {place}, the answer {Status(scanned.status[index]).reason}. Narrow the box.")

    shape, values = scanned.value.shape[1:], scanned.value.reshape(len(seen), -1)
    units = np.maximum(np.ptp(values, axis=0), 1e-6 * np.abs(values).max(axis=0) + 1e-300)
    weights = np.concatenate([np.diag(1 / units), -np.diag(1 / units)])
    # A corner is a stationary point of the sine map, so the searches start just inside the best points seen.
    best_seen = 0.95 * seen[np.argmin(values @ weights.T, axis=0)]
    found = jax.device_get(
        _extremes(posterior, question, ranges, np.concatenate([best_seen, ranges.starts(starts)]), weights)
    )
    rows = np.arange(len(weights))
    best = np.argmin(found.rank, axis=1)
    least, greatest = (found.value[rows, best] / weights.sum(axis=1)).reshape(2, *shape)
    places = [jax.device_get(ranges.at(angles)) for angles in found.point[rows, best].reshape(2, *shape, len(box))]
    return RobustRange(least, greatest, places[0], places[1], bool(found.converged[rows, best].all()))


@dataclass(frozen=True)
class Tuned:
    """The best inputs found, the worst or average risk there, and whether that search converged."""

    inputs: dict[str, float]
    risk: float
    converged: bool


def _varied(problem: DecisionProblem, changes: dict[str, Any]) -> DecisionProblem:
    return replace(
        problem,
        model=change_model(problem.model, changes, overwrite),
        rule=change_question(problem.rule, changes, overwrite),
    )


@stage
def _tune(problem: DecisionProblem, thetas: Real, softness: float, box: Box, starts: Real) -> Minimum:
    def objective(angles: Array) -> Array:
        risks = jax.vmap(lambda theta: frequentist_risk(_varied(problem, box.at(angles)), theta)[0])(thetas)
        return softness * logsumexp(jnp.log(risks) / softness)

    return map_members(lambda start: minimise(objective, start, 1e-5), starts)


@takes_model
def tune_estimator(
    family: Any,
    n: int,
    thetas: Any,
    box: Mapping[str, tuple[float, float]],
    *,
    prior: Any = None,
    estimator: Any = "squared",
    loss: Any = "squared",
    target: Any = "theta",
    criterion: str = "worst",
    fix: Mapping[str, Any] | None = None,
    starts: int = 4,
) -> Tuned:
    """The hyperparameters or loss parameter in `box` that minimise the "worst" or "average" risk over `thetas`.

    The estimator is the Bayes rule for the loss `estimator` under `prior`; `loss` scores it. The model must
    be conjugate.

    >>> tuned = irjax.sensitivity.tune_estimator(
    ...     "inverse-rayleigh", 10, [0.5, 2.0], {"d": (0, 6)}, prior="quasi:1", target="inverse_theta"
    ... )
    >>> round(tuned.inputs["d"], 3), tuned.converged
    (3.0, True)
    """
    if criterion not in ("worst", "average"):
        raise unknown("criterion", criterion, ["worst", "average"])
    problem, ranges = pose(conjugate_model(family, fix, prior), n, target, estimator, loss), Box.of(box)
    if problem.rule is None:
        raise InputError("Only a Bayes rule has inputs to tune. Name its loss as the estimator.")
    check_names(box, prior_inputs(problem.model) | question_inputs(problem.rule))
    thetas = np.ravel(np.asarray(thetas, dtype=float))
    found = jax.device_get(
        _tune(problem, thetas, _SOFTNESS if criterion == "worst" else 1.0, ranges, ranges.starts(starts))
    )
    if not np.isfinite(found.value).any():
        raise NoAnswerError("The risk is infinite or does not exist at every start. Try another box, loss or n.")
    best = np.argmin(found.rank)
    inputs = {name: float(value) for name, value in ranges.at(found.point[best]).items()}
    risks = np.asarray(evaluate(_varied(problem, inputs), thetas)[0])
    return Tuned(inputs, float(risks.max() if criterion == "worst" else risks.mean()), bool(found.converged[best]))
