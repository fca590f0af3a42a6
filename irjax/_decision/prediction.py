"""The predictive law of a future failure."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._decision.futures import Future, OddsTable, odds_table
from irjax._decision.members import Member, averaged, averaged_in_logs, may_never_fail, members_of
from irjax._decision.outcome import Outcome, elementwise, from_expectations, quantile_slack
from irjax._existence.decay import Verdict
from irjax._existence.tails import Finite, Moment, TailRule
from irjax._laws.derived import after
from irjax._laws.law import Law
from irjax._laws.power_tail import PowerTail
from irjax._model.status import first_fault, gravest
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.roots import find_root
from irjax._numerics.rounding import trusted_error
from irjax._numerics.special import log_ceiling, masked_log
from irjax._numerics.trapezoid import checked_sum
from irjax._posterior.joint import JointPosterior
from irjax._posterior.mean_life import MeanLife, TailIntegral
from irjax._posterior.nodes import Nodes
from irjax._posterior.targets import Target
from irjax._running.loops import only_where
from irjax._running.stages import stage

_STRIDE = 12  # a smooth integral needs only every twelfth knot of the table
_CERTAIN_LOG_ODDS = 1e4


def _node_log_odds(law: Law, table: OddsTable, log_time: Array) -> Array:
    unit = law.log_odds(jnp.exp(log_time))
    unit = jnp.clip(jnp.where(jnp.isnan(unit), 0.0, unit), -_CERTAIN_LOG_ODDS, _CERTAIN_LOG_ODDS)
    return jnp.where(table.independent, unit, table(unit))


def _log_odds_by(members: list[Member], table: OddsTable, log_time: Array) -> Array:
    """The predictive log odds that the failure has happened by this time.

    The expectation stands outside the order statistic's law, since future units share the parameters.
    """

    def log_tails(member: Member) -> tuple[Array, Array]:
        at_nodes = _node_log_odds(member.law, table, log_time)
        failed = member.nodes.log_weight + jax.nn.log_sigmoid(at_nodes)
        return logsumexp(failed), logsumexp(failed - at_nodes)

    log_odds = jnp.subtract(*averaged_in_logs(members, log_tails))
    return jnp.where(table.independent, table(log_odds), log_odds)


def _tail_error(members: list[Member], table: OddsTable, log_time: Array, early: Array) -> Array:
    """The relative error of the probability of failing before this time, or else of failing after it."""

    def log_tail_and_error(member: Member) -> tuple[Array, Array]:
        at_nodes = _node_log_odds(member.law, table, log_time)
        log_tails = jax.nn.log_sigmoid(jnp.where(early, at_nodes, -at_nodes))
        log_tail = logsumexp(member.nodes.log_weight + log_tails) if len(members) > 1 else jnp.zeros(())
        return log_tail, log_tail + masked_log(member.nodes.quadrature_error(log_tails))

    log_tail, log_error = jax.lax.stop_gradient(averaged_in_logs(members, log_tail_and_error))
    return jnp.exp(log_error - log_tail)


@stage
def _quantiles(members: list[Member], table: OddsTable, probabilities: Real) -> Outcome:
    limit = log_ceiling()

    def quantile(probability: Array) -> Outcome:
        wanted = jnp.log(probability) - jnp.log1p(-probability)
        start = members[0].typical.log_time_at(table.rough_inverse(wanted))  # the answer if that law were known
        start = jnp.where(jnp.abs(start) < limit, start, 0.0)
        log_time = find_root(lambda at: _log_odds_by(members, table, at) - wanted, start, -jnp.inf, limit)
        # The log odds change about as fast as the log time or faster, so their error bounds the time's.
        error = _tail_error(members, table, log_time, wanted < 0)
        return Outcome.of_wait(log_time, error, quantile_slack(), may_never_fail(members))

    return elementwise(quantile, probabilities)


def _in_standard_units(posterior: JointPosterior, age: Real | None) -> tuple[JointPosterior, Real, Real]:
    """An age is in the data's own unit, so it rules out any other."""
    return posterior.in_standard_units() if age is None else (posterior, 1.0, 0.0)


def predictive_quantiles(posterior: JointPosterior, future: Future, age: Real | None, probabilities: Real) -> Outcome:
    standard, unit, origin = _in_standard_units(posterior, age)
    found = _quantiles(members_of(standard, age), odds_table(future), probabilities)
    return found.in_units(unit, origin)


@stage
def predictive_law(members: list[Member], table: OddsTable, times: Real, density: bool) -> Outcome:
    """The CDF at each time, or else the density."""

    def at(time: Array) -> Outcome:
        time = jnp.minimum(time, np.exp(log_ceiling()).item()) if may_never_fail(members) else time
        inside = (time > 0) & (time < jnp.inf)
        log_time = jnp.log(jnp.where(inside, time, 1.0))
        log_odds, slope = jax.jvp(lambda t: _log_odds_by(members, table, t), (log_time,), (jnp.ones(()),))
        cdf, survival = jax.nn.sigmoid(log_odds), jax.nn.sigmoid(-log_odds)
        value = jnp.where(density, cdf * survival * slope / jnp.exp(log_time), cdf)
        value = jnp.where(inside, value, jnp.where(density | (time <= 0), 0.0, 1.0))
        error = jnp.where(inside, _tail_error(members, table, log_time, log_odds < 0), 0.0)
        # The tolerance applies to the probability itself, not to its ratio to a vanishing tail.
        of_cdf = error * jnp.minimum(cdf, survival)
        return Outcome(value, first_fault(), jnp.where(density, error * value, of_cdf), of_cdf)

    return elementwise(at, times)


def _last_knot() -> float:
    """In log odds: some way inside the range of floating point, since a law may square a probability.

    This integral has no formula for its tail, so it must reach further than the mean life's.
    """
    return 0.75 * log_ceiling()


@pytree
class _MeanFailureTime(TailIntegral):
    """E[Y | parameters], as an integral over the failure's probability scale."""

    table: OddsTable
    survivors: Real
    _is_a_life = True

    def _log_terms(self, law: Law, tail: PowerTail) -> Array:
        knots, log_weights = self.table.knots[::_STRIDE], self.table.log_weights[::_STRIDE] + np.log(_STRIDE)
        reach = _last_knot()
        log_lives = tail.log_time_at(law, jnp.clip(knots, -reach, reach)[:, None, None])
        # A formula that gives out only where the terms have long vanished, has lost nothing.
        beyond, faint = (jnp.abs(knots) >= reach)[:, None, None], (log_weights < -10)[:, None, None]
        negligible = beyond | (faint & jnp.isnan(log_lives))
        return jnp.where(negligible, -jnp.inf, log_lives + log_weights[:, None, None])

    def _log_integral(self, law: Law, tail: PowerTail) -> Array:
        return logsumexp(self._log_terms(law, tail), axis=0)

    def _over_populations(self, integral: Callable[[Law], Array], law: Law) -> Array:
        """An order statistic's mean is no sum over the populations, so the whole law is integrated."""
        return integral(law)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.mean_life(self.survivors, moment)


def mean_failure_time(future: Future, age: Real | None) -> Target:
    target = _MeanFailureTime(odds_table(future), future.survivors)
    return target if age is None else target._at_age(age)


def predictive_mean(posterior: JointPosterior, future: Future, age: Real | None) -> Outcome:
    each = [_mean_under_one_law(own, future, age) for _, own in posterior.members]
    if len(each) == 1:
        return each[0]
    mean, error = averaged(members_of(posterior), [(found.value, found.error) for found in each])
    return Outcome(mean, gravest(*(found.status for found in each)), error, error / mean)


def _mean_under_one_law(posterior: JointPosterior, future: Future, age: Real | None) -> Outcome:
    standard, unit, origin = _in_standard_units(posterior, age)
    target = _MeanFailureTime(odds_table(future), future.survivors)
    verdict = standard.of(mean_failure_time(future, age)).has_moment(Moment(power=1.0))
    law, nodes, nothing = after(standard.law, age), standard.nodes, jnp.zeros(())
    verdict = _unless_too_heavy(verdict, law, nodes, future.survivors)
    mean, error = only_where(verdict <= Verdict.UNKNOWN, lambda: _mean(law, nodes, target), (nothing, nothing))
    return from_expectations(mean, [verdict], error).in_units(unit, origin)


@stage
def _unless_too_heavy(verdict: Real, law: Law, nodes: Nodes, survivors: Real) -> Array:
    """A life that grows as a power of the odds can outrun the tail, which falls as their power `survivors`."""
    power = 1 - MeanLife()._pole(jax.lax.stop_gradient(law)).distance
    too_heavy = (power > survivors * (1 - trusted_error())) & (nodes.log_weight > -jnp.inf)
    return jnp.where(jnp.any(too_heavy), Verdict.INFINITE, verdict)


@stage
def _mean(law: Law, nodes: Nodes, target: _MeanFailureTime) -> tuple[Array, Array]:
    log_terms = target._log_terms(law, PowerTail.of(law))
    log_mean, error = nodes.log_mean(logsumexp(log_terms, axis=0))
    shares = jnp.exp(jax.lax.stop_gradient(log_terms + nodes.log_weight - log_mean))
    return jnp.exp(log_mean), error + checked_sum(jnp.nansum(shares, axis=(1, 2)), smooth=True)[1]
