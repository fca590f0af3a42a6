"""Bayes rules."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._decision.losses import Absolute, Balanced, Loss, MomentLoss, RelativeLinex, Squared
from irjax._decision.outcome import Outcome, existence, from_expectations, quantile_slack
from irjax._existence.tails import Moment
from irjax._model.status import first_fault
from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_log_density
from irjax._numerics.roots import find_root
from irjax._numerics.special import single_precision
from irjax._numerics.trapezoid import kinked_nodes
from irjax._posterior.joint import Marginal
from irjax._posterior.quantiles import Quantiles
from irjax._running.stages import stage, together

# For a user's loss: the rule that finds the estimate, a coarser one to check it, and a rough one to choose a start.
_NODES, _CHECKING_NODES, _SCANNING_NODES = 160, 120, 40


def bayes_estimates(marginal: Marginal, losses: Sequence[Loss], spare_tests: Sequence[bool]) -> list[Outcome]:
    """Of one target, under losses that are all `_equivariant` or all not. Their moments are summed together."""
    marginal, unit = marginal.in_standard_units() if losses[0]._equivariant else (marginal, 1.0)

    def is_signed_mean(loss: Loss) -> bool:
        return isinstance(loss, Squared | Balanced) and marginal.signed

    moments_in_logs: list[Moment] = []
    verdicts, their_verdicts = [], []
    for loss, spares_test in zip(losses, spare_tests, strict=True):
        moments = loss._moments() if isinstance(loss, MomentLoss) else ()
        verdicts.append([marginal.has_moment(moment, spares_test) for moment in moments])
        if not is_signed_mean(loss):
            moments_in_logs += moments
            their_verdicts += verdicts[-1]
    log_moments = iter(together(marginal.log_moment, moments_in_logs, their_verdicts))

    def estimate(loss: Loss, verdicts: list[Real], spares_test: bool) -> Outcome:
        if is_signed_mean(loss):
            mean, error = marginal.signed_mean()
            return from_expectations(loss._shrunk(mean) if isinstance(loss, Balanced) else mean, verdicts, error)
        if isinstance(loss, MomentLoss):
            return _from_moments(loss, [next(log_moments) for _ in verdicts], verdicts)
        if isinstance(loss, Absolute):
            return _median(marginal.quantiles(), marginal.signed)
        if isinstance(loss, RelativeLinex):
            return _relative_linex(marginal, loss, spares_test)
        return _minimise(marginal, loss)

    return [
        outcome.in_units(unit, range_status=loss._status(marginal.range_status(loss._needs_positive)))
        for loss, outcome in zip(losses, map(estimate, losses, verdicts, spare_tests), strict=True)
    ]


@stage
def _from_moments(loss: MomentLoss, log_moments: list[tuple[Array, Array]], verdicts: list[Real]) -> Outcome:
    logs, errors = zip(*log_moments, strict=True)
    return from_expectations(loss._rule(*logs), verdicts, reduce(jnp.maximum, errors))


@stage
def _median(quantiles: Quantiles, signed: bool) -> Outcome:
    lower, median, upper = quantiles.at(jnp.array([-2.0, 0.0, 2.0]))[0]
    error = quantiles.error(jnp.zeros(()))
    size = jnp.where(signed, jnp.nan_to_num(upper - lower, nan=1.0, posinf=1.0), median)
    relative_error = quantiles.relative_error(jnp.zeros(()), size) / quantile_slack()
    return Outcome(median, first_fault(), error, relative_error, quantiles.may_be_infinite)


def _relative_linex(marginal: Marginal, loss: RelativeLinex, spares_test: bool) -> Outcome:
    estimate, error, needed = _relative_linex_root(marginal, loss)
    verdicts = [marginal.has_moment(moment, spares_test) for moment in (Moment(power=-1.0), needed)]
    return from_expectations(estimate, verdicts, error)


@stage
def _relative_linex_root(marginal: Marginal, loss: RelativeLinex) -> tuple[Array, Array, Moment]:
    """The estimate, its relative error, and the moment that must be finite for it to exist."""
    reciprocal = Moment(power=-1.0)
    log_reciprocal, error = marginal.log_moment(reciprocal)

    def moment(log_estimate: Array) -> Moment:
        return Moment(power=-1.0, inverse_rate=loss.a * jnp.exp(log_estimate))

    def residual(log_estimate: Array) -> Array:
        return (marginal.log_moment(moment(log_estimate))[0] - log_reciprocal) / loss.a - 1

    root = find_root(residual, -log_reciprocal)
    # Without a root the search ends in NaN, and a positive `a` then fails the test at any rate.
    found = moment(jnp.where(jnp.isnan(root), -log_reciprocal, root))
    return jnp.exp(root), jnp.maximum(error, marginal.log_moment(found)[1]), found


class _Terms(NamedTuple):
    """An estimate with its quantile function's log slope, and each node's part in the expected loss and its slope."""

    estimate: Array
    log_slope: Array
    z_values: Array
    losses: Array
    slopes: Array


@stage
def _minimise(marginal: Marginal, loss: Loss) -> Outcome:
    """Set the expected loss's slope to zero, integrating over normal scores with a break at the estimate."""
    quantiles = marginal.quantiles()
    reach = 5.0 if single_precision() else 8.0  # the normal score beyond which a probability is lost to rounding

    def terms(z_value: Array, count: int) -> _Terms:
        offsets, log_weights = kinked_nodes(count, reach + 2)
        z_values = jnp.clip(z_value + offsets, -reach, reach)
        weights = jnp.exp(log_weights + normal_log_density(z_value + offsets))
        values, log_slopes = quantiles.at(jnp.append(z_value, z_values))  # in one call, since each is slow to compile
        losses, slopes = jax.jvp(lambda e: loss(e, values[1:]), (values[0],), (jnp.ones_like(values[0]),))
        return _Terms(values[0], log_slopes[0], z_values, weights * losses, weights * slopes)

    def slope_at(z_value: Array) -> tuple[Array, _Terms]:
        found = terms(z_value, _NODES)
        return jnp.sum(found.slopes), found

    candidates = jnp.asarray(np.linspace(-5, 5, 21))
    expected = jax.vmap(lambda z_value: jnp.sum(terms(z_value, _SCANNING_NODES).losses))(candidates)
    start = candidates[jnp.nanargmin(expected)]
    precision = 1e-5 if single_precision() else 1e-10
    z_value = find_root(lambda at: slope_at(at)[0], start, start - 1, start + 1, precision)

    # Whatever is uncertain in the slope moves its root: a residual, a coarser rule, the far tails.
    residual, curvature, found = jax.jvp(slope_at, (z_value,), (jnp.ones_like(z_value),), has_aux=True)
    uncertainty = jnp.abs(residual) + jnp.abs(jnp.sum(terms(z_value, _CHECKING_NODES).slopes) - residual)
    uncertainty += jnp.sum(jnp.where(jnp.abs(found.z_values) > reach - 1, jnp.abs(found.slopes), 0.0))
    estimate, spread = found.estimate, jnp.exp(found.log_slope)
    error = jnp.where(curvature > 0, uncertainty / curvature, jnp.inf) * spread + quantiles.error(z_value)
    relative_error = error / (jnp.abs(estimate) + spread) / quantile_slack()

    verdict = marginal.has_mean_of(lambda truth: loss._log(estimate, truth))
    return Outcome(estimate, existence(verdict), error, relative_error)
