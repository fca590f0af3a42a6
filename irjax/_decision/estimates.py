"""Bayes rules."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._decision.belief import Belief
from irjax._decision.intervals import Marginal
from irjax._decision.losses import Absolute, Loss, MomentLoss, RelativeLinex, Squared, Tilt
from irjax._inference.draws import Draws
from irjax._inference.status import Status, first_fault
from irjax._numerics.compiling import stage
from irjax._numerics.pytrees import Real
from irjax._numerics.roots import find_root
from irjax._numerics.special import LOG_SQRT_2PI, single_precision, tiny
from irjax._numerics.trapezoid import kinked_nodes


def quantile_slack() -> float:
    """How many times an expectation's error a quantile may have, which comes to 1e-3 in either precision."""
    return 1.0 if single_precision() else 10.0


class Outcome(NamedTuple):
    """A value, whether it exists, its absolute error, and the relative error that a tolerance limits."""

    value: Array
    status: Array
    error: Array
    strain: Array


def bayes_estimate(belief: Belief, loss: Loss) -> Outcome:
    belief, unit = belief.standardised() if loss._equivariant else (belief, 1.0)
    if isinstance(loss, Squared) and belief.signed:
        mean, error = belief.signed_mean()
        outcome = _outcome(mean, [belief.finite(tilt) for tilt in loss._tilts()], error)
    elif isinstance(loss, MomentLoss):
        outcome = _from_moments(
            loss, *([method(tilt) for tilt in loss._tilts()] for method in (belief.log_mean, belief.finite))
        )
    elif isinstance(loss, Absolute):
        outcome = _median(belief.marginal(), belief.signed)
    elif isinstance(loss, RelativeLinex):
        outcome = _relative_linex(belief, loss)
    else:
        outcome = _minimise(belief, loss)
    return in_units(outcome, unit, belief.range_status(loss._needs_positive))


@stage
def in_units(outcome: Outcome, unit: Real, range_status: Array | int, origin: Real = 0.0) -> Outcome:
    status = first_fault((range_status == Status.OK, range_status), (False, outcome.status))
    return Outcome(origin + unit * outcome.value, status, unit * outcome.error, outcome.strain)


@stage
def _outcome(value: Array, exists: list[Array | bool], error: Array) -> Outcome:
    return Outcome(value, first_fault(*((holds, Status.DIVERGENT) for holds in exists)), error * jnp.abs(value), error)


@stage
def _from_moments(loss: MomentLoss, means: list[Any], exists: list[Any]) -> Outcome:
    log_means, errors = zip(*means, strict=True)
    return _outcome(loss._rule(*log_means), exists, reduce(jnp.maximum, errors))


@stage
def _median(marginal: Marginal, signed: bool) -> Outcome:
    lower, median, upper = marginal.at(jnp.array([-2.0, 0.0, 2.0]))[0]
    error = marginal.error(jnp.zeros(()))
    size = jnp.where(signed, upper - lower, median)
    return Outcome(median, first_fault(), error, error / (size + tiny()) / quantile_slack())


@stage
def _relative_linex(belief: Belief, loss: RelativeLinex) -> Outcome:
    reciprocal = Tilt(power=-1.0)
    log_reciprocal, error = belief.log_mean(reciprocal)

    def tilt(log_estimate: Array) -> Tilt:
        return Tilt(power=-1.0, inverse_rate=loss.a * jnp.exp(log_estimate))

    def residual(log_estimate: Array) -> Array:
        return (belief.log_mean(tilt(log_estimate))[0] - log_reciprocal) / loss.a - 1

    root = find_root(residual, -log_reciprocal)
    # Without a root the search ends in NaN, and a positive `a` then fails the test at any rate.
    found = tilt(jnp.where(jnp.isnan(root), -log_reciprocal, root))
    exists = [belief.finite(reciprocal), belief.finite(found)]
    return _outcome(jnp.exp(root), exists, jnp.maximum(error, belief.log_mean(found)[1]))


@stage
def _minimise(belief: Belief, loss: Loss) -> Outcome:
    """Set the expected loss's slope to zero, integrating over normal scores with a break at the estimate."""
    marginal = belief.marginal()
    reach = 5.0 if single_precision() else 8.0

    def terms(score: Array, function: str, count: int = 160) -> tuple[Array, Array]:
        offsets, log_weights = kinked_nodes(count, reach + 2)
        scores = jnp.clip(score + offsets, -reach, reach)
        weights = jnp.exp(log_weights - (score + offsets) ** 2 / 2 - LOG_SQRT_2PI)
        estimate, truths = marginal.at(score)[0], marginal.at(scores)[0]
        value, slope = jax.jvp(lambda e: loss(e, truths), (estimate,), (jnp.ones_like(estimate),))
        return weights * (value if function == "value" else slope), scores

    def slope_at(score: Array) -> Array:
        return jnp.sum(terms(score, "slope")[0])

    candidates = np.linspace(-5, 5, 21)
    expected = jax.vmap(lambda score: jnp.sum(terms(score, "value", 40)[0]))(jnp.asarray(candidates))
    start = jnp.asarray(candidates)[jnp.nanargmin(expected)]
    score = find_root(slope_at, start, start - 1, start + 1, tolerance=1e-5 if single_precision() else 1e-10)
    estimate, log_slope = marginal.at(score)

    # Whatever is uncertain in the slope moves its root: a residual, a coarser rule, the far tails.
    residual, curvature = jax.jvp(slope_at, (score,), (jnp.ones_like(score),))
    parts, scores = terms(score, "slope")
    doubt = jnp.abs(residual) + jnp.abs(jnp.sum(terms(score, "slope", 120)[0]) - residual)
    doubt += jnp.sum(jnp.where(jnp.abs(scores) > reach - 1, jnp.abs(parts), 0.0))
    error = jnp.where(curvature > 0, doubt / curvature, jnp.inf) * jnp.exp(log_slope) + marginal.error(score)
    strain = error / (jnp.abs(estimate) + jnp.exp(log_slope)) / quantile_slack()
    if isinstance(belief.evidence.cloud, Draws):
        strain = jnp.where(curvature > 0, 0.0, jnp.inf)

    probes = belief.evidence.probes
    exists = probes.converges(loss._log(estimate, belief.target(probes.law)))
    return Outcome(estimate, first_fault((exists, Status.DIVERGENT)), error, strain)
