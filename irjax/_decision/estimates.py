"""Bayes rules."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._decision.losses import Absolute, Loss, MomentLoss, RelativeLinex, Squared
from irjax._decision.outcome import Outcome, existence, from_expectations, quantile_slack
from irjax._laws.tails import Moment
from irjax._model.status import first_fault
from irjax._numerics.checks import Real
from irjax._numerics.compiling import stage
from irjax._numerics.normal import normal_log_density
from irjax._numerics.roots import find_root
from irjax._numerics.special import single_precision, tiny
from irjax._numerics.trapezoid import kinked_nodes
from irjax._posterior.joint import Marginal
from irjax._posterior.quantiles import Quantiles


def bayes_estimate(marginal: Marginal, loss: Loss) -> Outcome:
    marginal, unit = marginal.in_standard_units() if loss._equivariant else (marginal, 1.0)
    if isinstance(loss, MomentLoss):
        verdicts = [marginal.has_moment(moment) for moment in loss._moments()]
        if isinstance(loss, Squared) and marginal.signed:
            mean, error = marginal.signed_mean()
            outcome = from_expectations(mean, verdicts, error)
        else:
            outcome = _from_moments(loss, list(map(marginal.log_moment, loss._moments(), verdicts)), verdicts)
    elif isinstance(loss, Absolute):
        outcome = _median(marginal.quantiles(), marginal.signed)
    elif isinstance(loss, RelativeLinex):
        outcome = _relative_linex(marginal, loss)
    else:
        outcome = _minimise(marginal, loss)
    return outcome.in_units(unit, range_status=marginal.range_status(loss._needs_positive))


@stage
def _from_moments(loss: MomentLoss, log_moments: list[tuple[Array, Array]], verdicts: list[Real]) -> Outcome:
    logs, errors = zip(*log_moments, strict=True)
    return from_expectations(loss._rule(*logs), verdicts, reduce(jnp.maximum, errors))


@stage
def _median(quantiles: Quantiles, signed: bool) -> Outcome:
    lower, median, upper = quantiles.at(jnp.array([-2.0, 0.0, 2.0]))[0]
    error = quantiles.error(jnp.zeros(()))
    size = jnp.where(signed, upper - lower, median)
    relative_error = error / (size + tiny()) / quantile_slack()
    return Outcome(median, first_fault(), error, relative_error, quantiles.may_be_infinite)


@stage
def _relative_linex(marginal: Marginal, loss: RelativeLinex) -> Outcome:
    reciprocal = Moment(power=-1.0)
    log_reciprocal, error = marginal.log_moment(reciprocal)

    def moment(log_estimate: Array) -> Moment:
        return Moment(power=-1.0, inverse_rate=loss.a * jnp.exp(log_estimate))

    def residual(log_estimate: Array) -> Array:
        return (marginal.log_moment(moment(log_estimate))[0] - log_reciprocal) / loss.a - 1

    root = find_root(residual, -log_reciprocal)
    # Without a root the search ends in NaN, and a positive `a` then fails the test at any rate.
    found = moment(jnp.where(jnp.isnan(root), -log_reciprocal, root))
    verdicts = [marginal.has_moment(reciprocal), marginal.has_moment(found)]
    return from_expectations(jnp.exp(root), verdicts, jnp.maximum(error, marginal.log_moment(found)[1]))


@stage
def _minimise(marginal: Marginal, loss: Loss) -> Outcome:
    """Set the expected loss's slope to zero, integrating over normal scores with a break at the estimate."""
    quantiles = marginal.quantiles()
    reach = 5.0 if single_precision() else 8.0  # the normal score beyond which a probability is lost to rounding

    def terms(score: Array, function: str, count: int = 160) -> tuple[Array, Array]:
        offsets, log_weights = kinked_nodes(count, reach + 2)
        scores = jnp.clip(score + offsets, -reach, reach)
        weights = jnp.exp(log_weights + normal_log_density(score + offsets))
        estimate, truths = quantiles.at(score)[0], quantiles.at(scores)[0]
        value, slope = jax.jvp(lambda e: loss(e, truths), (estimate,), (jnp.ones_like(estimate),))
        return weights * (value if function == "value" else slope), scores

    def slope_at(score: Array) -> Array:
        return jnp.sum(terms(score, "slope")[0])

    candidates = jnp.asarray(np.linspace(-5, 5, 21))
    expected = jax.vmap(lambda score: jnp.sum(terms(score, "value", 40)[0]))(candidates)
    start = candidates[jnp.nanargmin(expected)]
    score = find_root(slope_at, start, start - 1, start + 1, tolerance=1e-5 if single_precision() else 1e-10)
    estimate, log_slope = quantiles.at(score)

    # Whatever is uncertain in the slope moves its root: a residual, a coarser rule, the far tails.
    residual, curvature = jax.jvp(slope_at, (score,), (jnp.ones_like(score),))
    parts, scores = terms(score, "slope")
    doubt = jnp.abs(residual) + jnp.abs(jnp.sum(terms(score, "slope", 120)[0]) - residual)
    doubt += jnp.sum(jnp.where(jnp.abs(scores) > reach - 1, jnp.abs(parts), 0.0))
    error = jnp.where(curvature > 0, doubt / curvature, jnp.inf) * jnp.exp(log_slope) + quantiles.error(score)
    relative_error = error / (jnp.abs(estimate) + jnp.exp(log_slope)) / quantile_slack()

    verdict = marginal.has_mean_of(lambda truth: loss._log(estimate, truth))
    return Outcome(estimate, existence(verdict), error, relative_error)
