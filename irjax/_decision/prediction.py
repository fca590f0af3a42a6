"""The predictive law of a future failure."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._decision.belief import Belief
from irjax._decision.estimates import Outcome, in_units, quantile_slack
from irjax._decision.evidence import Evidence
from irjax._decision.futures import Future, OddsTable, odds_table
from irjax._decision.losses import Tilt
from irjax._decision.targets import Quantile, Scale
from irjax._inference.conjugate import GammaPosterior
from irjax._inference.draws import Draws
from irjax._inference.status import Status, first_fault
from irjax._numerics.compiling import stage
from irjax._numerics.pytrees import Real
from irjax._numerics.roots import find_root
from irjax._numerics.special import log_ceiling, single_precision
from irjax._numerics.trapezoid import checked_sum

_STRIDE = 12  # a smooth integral needs only every twelfth knot of the table


def _node_log_odds(evidence: Evidence, table: OddsTable, log_time: Array) -> Array:
    unit = evidence.nodes.law._log_odds(jnp.exp(log_time))
    unit = jnp.clip(jnp.where(jnp.isnan(unit), 0.0, unit), -1e4, 1e4)
    return jnp.where(table.independent, unit, table(unit))


def _log_odds_by(evidence: Evidence, table: OddsTable, log_time: Array) -> Array:
    """The predictive log odds that the failure has happened by this time.

    The expectation stands outside the order statistic's law, since future units share the parameters.
    """
    nodes = _node_log_odds(evidence, table, log_time)
    failed = evidence.nodes.log_weight + jax.nn.log_sigmoid(nodes)
    log_odds = logsumexp(failed) - logsumexp(failed - nodes)
    return jnp.where(table.independent, table(log_odds), log_odds)


def _tail_error(evidence: Evidence, table: OddsTable, log_time: Array, early: Array) -> Array:
    """The relative error of the probability of failing before this time, or else of failing after it."""
    if isinstance(evidence.cloud, Draws):
        return jnp.zeros(())
    nodes = _node_log_odds(evidence, table, log_time)
    return jax.lax.stop_gradient(evidence.nodes.log_mean(jax.nn.log_sigmoid(jnp.where(early, nodes, -nodes)))[1])


def _quantile(evidence: Evidence, table: OddsTable, probability: Real) -> Outcome:
    wanted = jnp.log(probability) - jnp.log1p(-probability)
    nodes = evidence.nodes
    likeliest = jnp.unravel_index(jnp.argmax(nodes.log_weight), nodes.log_weight.shape)
    law = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, nodes.log_weight.shape)[likeliest], nodes.law)
    start = jax.lax.stop_gradient(law)._log_time_at(jnp.asarray(table.centre))
    limit = log_ceiling()
    log_time = find_root(lambda at: _log_odds_by(evidence, table, at) - wanted, start, -jnp.inf, limit)
    # The log odds change about as fast as the log time or faster, so their error bounds the time's.
    error = _tail_error(evidence, table, log_time, wanted < 0)
    status = first_fault((jnp.abs(log_time) < limit - 1, Status.OVERFLOW))
    return Outcome(jnp.exp(log_time), status, error * jnp.exp(log_time), error / quantile_slack())


def _elementwise(function: Callable[[Array], Outcome], points: Real) -> Outcome:
    """Map over an array of points one at a time, since each already spans every node."""
    points = jnp.asarray(points, dtype=float)
    value, status, error, strain = jax.lax.map(function, points.ravel())
    return Outcome(value.reshape(points.shape), jnp.max(status), error.reshape(points.shape), jnp.max(strain))


@stage
def _quantiles(evidence: Evidence, table: OddsTable, probabilities: Real) -> Outcome:
    return _elementwise(lambda probability: _quantile(evidence, table, probability), probabilities)


@stage
def predictive_law(evidence: Evidence, table: OddsTable, times: Real, density: bool) -> Outcome:
    """The CDF at each time, or else the density."""

    def at(time: Array) -> Outcome:
        inside = (time > 0) & (time < jnp.inf)
        log_time = jnp.log(jnp.where(inside, time, 1.0))
        log_odds, slope = jax.jvp(lambda t: _log_odds_by(evidence, table, t), (log_time,), (jnp.ones(()),))
        cdf, survival = jax.nn.sigmoid(log_odds), jax.nn.sigmoid(-log_odds)
        value = jnp.where(density, cdf * survival * slope / jnp.exp(log_time), cdf)
        value = jnp.where(inside, value, jnp.where(density | (time <= 0), 0.0, 1.0))
        error = jnp.where(inside, _tail_error(evidence, table, log_time, log_odds < 0), 0.0)
        # The tolerance applies to the probability itself, not to its ratio to a vanishing tail.
        strain = error * jnp.minimum(cdf, survival)
        return Outcome(value, first_fault(), jnp.where(density, error * value, strain), strain)

    return _elementwise(at, times)


def _standardised(evidence: Evidence, compute: Callable[[Evidence], Outcome]) -> Outcome:
    """Under a gamma posterior a future life is the location plus a unit times a standard life.

    Under `vmap`, the standard one is then computed once.
    """
    if not isinstance(evidence.cloud, GammaPosterior):
        return compute(evidence)
    unit = Belief(evidence, Scale()).standardised()[1]
    model = replace(evidence.model, fixed=dict.fromkeys(evidence.model.fixed, 0.0))
    outcome = compute(replace(evidence, model=model, cloud=replace(evidence.cloud, model=model, log_rate=0.0)))
    return in_units(outcome, unit, int(Status.OK), evidence.model.fixed.get("sigma", 0.0))


def predictive_quantiles(evidence: Evidence, future: Future, probabilities: Real) -> Outcome:
    return _standardised(evidence, lambda standard: _quantiles(standard, odds_table(future), probabilities))


def predictive_mean(evidence: Evidence, future: Future) -> Outcome:
    """E Y, as the mean over the parameters of the mean over the failure's probability scale."""

    def mean(standard: Evidence) -> Outcome:
        return _mean(
            standard, odds_table(future), future.survivors, Belief(standard, Quantile(0.5)).finite(Tilt(power=1.0))
        )

    return _standardised(evidence, mean)


@stage
def _mean(evidence: Evidence, table: OddsTable, survivors: int, typical_life_has_mean: Array | bool) -> Outcome:
    nodes, reach = evidence.nodes, 70.0 if single_precision() else 500.0

    def log_lives(log_odds: Real) -> Array:
        return nodes.law._log_time_at(jnp.clip(log_odds, -reach, reach)[:, None, None])

    def integrate() -> tuple[Array, Array]:
        knots, log_weights = table.knots[::_STRIDE], table.log_weights[::_STRIDE] + np.log(_STRIDE)
        log_terms = log_lives(knots) + jnp.where(jnp.abs(knots) < reach, log_weights, -jnp.inf)[:, None, None]
        log_mean, error = nodes.log_mean(logsumexp(log_terms, axis=0))
        shares = jnp.exp(jax.lax.stop_gradient(log_terms + nodes.log_weight - log_mean))
        return jnp.exp(log_mean), error + checked_sum(jnp.nansum(shares, axis=(1, 2)), smooth=True)[1]

    # A life that grows as a power of the odds outruns the tail, which falls as their power `survivors`.
    near, far = jax.lax.stop_gradient(log_lives(jnp.array([reach - 10, reach])))
    too_heavy = (far - near > 10 * survivors * (1 - 1e-5)) & (nodes.log_weight > -jnp.inf)
    exists = ~jnp.any(too_heavy) & typical_life_has_mean
    mean, error = jax.lax.cond(exists, integrate, lambda: (jnp.zeros(()), jnp.zeros(())))
    return Outcome(mean, first_fault((exists, Status.DIVERGENT)), error * mean, error)
