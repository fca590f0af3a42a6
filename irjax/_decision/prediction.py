"""The predictive law of a future failure."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._decision.belief import Belief, Evidence
from irjax._decision.estimates import Outcome
from irjax._decision.futures import Future, odds_table
from irjax._decision.losses import Tilt
from irjax._decision.targets import Quantile
from irjax._inference.draws import Draws
from irjax._inference.status import Status, first_fault
from irjax._numerics.pytrees import Real
from irjax._numerics.roots import find_root
from irjax._numerics.special import log_ceiling, single_precision
from irjax._numerics.trapezoid import axis_error


def _node_log_odds(evidence: Evidence, future: Future, log_time: Array) -> Array:
    unit = evidence.nodes.law._log_odds(jnp.exp(log_time))
    unit = jnp.clip(jnp.where(jnp.isnan(unit), 0.0, unit), -1e4, 1e4)
    return unit if future.independent else odds_table(future)(unit)


def log_odds_by(evidence: Evidence, future: Future, log_time: Array) -> Array:
    """The predictive log odds that the failure has happened by this time.

    The expectation stands outside the order statistic's law, since future units share the parameters.
    """
    nodes = _node_log_odds(evidence, future, log_time)
    failed = evidence.nodes.log_weight + jax.nn.log_sigmoid(nodes)
    log_odds = logsumexp(failed) - logsumexp(failed - nodes)
    return odds_table(future)(log_odds) if future.independent else log_odds


def tail_error(evidence: Evidence, future: Future, log_time: Array, early: Array) -> Array:
    """The relative error of the probability of failing before this time, or else of failing after it."""
    if isinstance(evidence.cloud, Draws):
        return jnp.zeros(())
    nodes = _node_log_odds(evidence, future, log_time)
    return jax.lax.stop_gradient(evidence.nodes.log_mean(jax.nn.log_sigmoid(jnp.where(early, nodes, -nodes)))[1])


def predictive_quantile(evidence: Evidence, future: Future, probability: Real) -> Outcome:
    wanted = jnp.log(probability) - jnp.log1p(-probability)
    nodes, table = evidence.nodes, odds_table(future)
    likeliest = jnp.unravel_index(jnp.argmax(nodes.log_weight), nodes.log_weight.shape)
    law = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, nodes.log_weight.shape)[likeliest], nodes.law)
    start = jax.lax.stop_gradient(law)._log_time_at(jnp.asarray(table.centre))
    limit = log_ceiling()
    log_time = find_root(lambda at: log_odds_by(evidence, future, at) - wanted, start, -jnp.inf, limit)
    # The log odds change about as fast as the log time or faster, so their error bounds the time's.
    error = tail_error(evidence, future, log_time, wanted < 0)
    status = first_fault((jnp.abs(log_time) < limit - 1, Status.OVERFLOW))
    return Outcome(jnp.exp(log_time), status, error * jnp.exp(log_time), error / 10)


def predictive_mean(evidence: Evidence, future: Future) -> Outcome:
    """E Y, as the mean over the parameters of the mean over the failure's probability scale."""
    nodes, table = evidence.nodes, odds_table(future)
    reach = 70.0 if single_precision() else 500.0
    kept = (np.arange(len(table.knots)) % 12 == 0) & (np.abs(table.knots) < reach) & (table.log_weights > -reach)
    log_weights = table.log_weights[kept] + np.log(12)

    def log_lives(log_odds: np.ndarray) -> Array:
        return nodes.law._log_time_at(jnp.asarray(log_odds)[:, None, None])

    log_terms = log_lives(table.knots[kept]) + log_weights[:, None, None]
    log_mean, error = nodes.log_mean(logsumexp(log_terms, axis=0))
    shares = jax.lax.stop_gradient(log_terms + nodes.log_weight - log_mean)
    error += axis_error(jnp.sum(jnp.where(jnp.isnan(shares), 0.0, jnp.exp(shares)), axis=(1, 2)), smooth=True)

    # A life that grows as a power of the odds outruns the tail, which falls as their power `survivors`.
    near, far = jax.lax.stop_gradient(log_lives(np.array([reach - 10, reach])))
    too_heavy = (far - near > 10 * future.survivors * (1 - 1e-5)) & (nodes.log_weight > -jnp.inf)
    typical_life = Belief(evidence, Quantile(0.5))
    exists = ~jnp.any(too_heavy) & typical_life.finite(Tilt(power=1.0))
    mean = jnp.exp(log_mean)
    return Outcome(mean, first_fault((exists, Status.DIVERGENT)), error * mean, error)
