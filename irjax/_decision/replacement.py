"""When to replace a part before it fails.

If a failure costs `ratio` planned replacements, then replacing at age a costs (1 + (ratio - 1) F(a)) / ∫₀ᵃ S in the
long run, for each unit of time. The Bayes age makes the posterior mean of that least.
"""

from dataclasses import field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import units_seen_from_new
from irjax._decision.digits import means_keep_digits
from irjax._decision.members import Member, averaged, members_of
from irjax._decision.outcome import Outcome, existence, quantile_slack
from irjax._decision.questions import Question
from irjax._engines.engine import Resolution
from irjax._existence.decay import Verdict
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._model.status import Status, first_fault, gravest
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree
from irjax._numerics.roots import find_root
from irjax._numerics.special import epsilon, log1mexp, log_ceiling, tiny
from irjax._posterior.joint import JointPosterior, Marginal
from irjax._posterior.mean_life import MeanLife, RestrictedMean
from irjax._posterior.nodes import RandomNodes
from irjax._posterior.targets import age_requirement
from irjax._running.stages import stage

_CELLS, _POINTS_A_CELL = 256, 4  # of a scan in log age, and of Gauss and Legendre's rule within each
_CELLS_BESIDE = 3  # the scan has only some of the nodes, so the least cost is sought this far to each side of its best
# The scan starts where failures make up e⁻⁷ of the cost, and ends where e⁻¹² of the parts are left.
_EARLIEST, _LATEST = -7.0, 12.0
_SPREADS = 3.0  # posterior standard deviations, by which it goes beyond those ages
_SHARES_COMPARED = (0.01, 0.1, 0.5, 0.9)  # a part wears out if its failure rate rises from one of these to the next


class Replacement(NamedTuple):
    """The best policy of replacement by age. Costs are in planned replacements for each unit of time."""

    age: Array  # counted from when a part is put in, and infinite if it is best to run every part to failure
    cost_rate: Array
    failure_cost_rate: Array  # of running to failure
    saving: Array  # as a share of that
    wear_out_probability: Array


def _least_saving() -> float:
    """A smaller one cannot be told from rounding, and is worth nothing."""
    return max(1e-5, 1000 * epsilon())


def _log_age_of_share(law: Law, share: Real) -> Array:
    """By which this share of the units that ever fail have done so."""
    log_failed = np.log(share) + (law.log_cdf(jnp.exp(log_ceiling() / 4)) if law.may_never_fail else jnp.zeros(()))
    return law.log_time_at(log_failed - log1mexp(-log_failed))


def _scan_range(members: list[Member], ratio: Real) -> tuple[Array, Array]:
    def reach(member: Member, log_ages: Array, side: int) -> Array:
        is_known = jnp.abs(log_ages) < log_ceiling()
        weights = jnp.where(is_known, jnp.exp(member.nodes.log_weight), 0.0)
        weights, log_ages = weights / jnp.sum(weights), jnp.where(is_known, log_ages, 0.0)
        mean = jnp.sum(weights * log_ages)
        return mean + side * _SPREADS * jnp.sqrt(jnp.sum(weights * (log_ages - mean) ** 2))

    first = [reach(m, m.law.log_time_at(_EARLIEST - jnp.log(ratio)), -1) for m in members]
    last = [reach(m, _log_age_of_share(m.law, 1 - np.exp(-_LATEST)), 1) for m in members]
    ends = jnp.stack([jnp.nanmin(jnp.stack(first)), jnp.nanmax(jnp.stack(last))])
    return tuple(jnp.clip(jax.lax.stop_gradient(ends), -log_ceiling(), log_ceiling()))


def _service_between(law: Law, first: Array, last: Array, cells: int = 1) -> Array:
    """∫ S between two ages, which are given as logs."""
    points, weights = np.polynomial.legendre.leggauss(cells * _POINTS_A_CELL)
    log_ages = first + (last - first) * (points[:, None, None] + 1) / 2
    terms = jnp.exp(law.log_survival(jnp.exp(log_ages)) + log_ages)
    return (last - first) / 2 * jnp.sum(weights[:, None, None] * terms, axis=0)


def _service_at_first(member: Member, log_age: Array) -> Array:
    """Hardly any part fails before the scan starts."""
    service = jnp.exp(log_age) * (1 + jnp.exp(member.law.log_survival(jnp.exp(log_age)))) / 2
    return jnp.broadcast_to(service, member.nodes.log_weight.shape)


def _rates(law: Law, log_age: Array, service: Array, ratio: Real) -> Array:
    return (1 - (ratio - 1) * jnp.expm1(law.log_survival(jnp.exp(log_age)))) / service


def _mean(member: Member, values: Array) -> Array:
    """A node with no weight may have overflowed."""
    weights = jnp.exp(member.nodes.log_weight)
    return jnp.sum(weights * jnp.where(jnp.isfinite(values) | (weights > epsilon() ** 2), values, 0.0))


def _scanned(whole: list[Member], ratio: Real) -> tuple[Array, Array]:
    """The logs of many ages, and the mean cost rate at each, from some of the nodes."""
    members = [member.thinned()[0] for member in whole]
    log_ages = jnp.linspace(*_scan_range(members, ratio), _CELLS + 1)

    def costs(member: Member) -> Array:
        def through(service: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
            cost = _mean(member, _rates(member.law, cell[0], service, ratio))
            return service + _service_between(member.law, *cell), cost

        return jax.lax.scan(through, _service_at_first(member, log_ages[0]), (log_ages[:-1], log_ages[1:]))[1]

    return log_ages[:-1], averaged(members, list(map(costs, members)))


def _wear_out_probability(member: Member) -> tuple[Array, Array]:
    """With its error. A rise that is within rounding counts as none, so that a constant rate never wears out."""
    log_ages = _log_age_of_share(member.law, np.array(_SHARES_COMPARED)[:, None, None])
    slopes = jnp.diff(member.law.log_hazard(jnp.exp(log_ages)), axis=0) / jnp.diff(log_ages, axis=0)
    rise = jnp.max(jnp.nan_to_num(slopes), axis=0)  # for a Weibull law, the shape less 1
    z_values = 100 * (jnp.clip(rise, -100, 100) / _least_saving() - 1)
    z_values = jnp.broadcast_to(z_values, member.nodes.log_weight.shape)
    missed, error = member.nodes.missed_step(z_values)
    return jnp.clip(_mean(member, ndtr(z_values)) + missed, 0.0, 1.0), error


@pytree
class _AboutReplacing(Question):
    ratio: Real
    age: Real | None = field(default=None, kw_only=True)  # which every part has reached when it is put in
    _is_polished = False

    def _about(self, data: Lifetimes, age: Real | None) -> Self:
        return replace(self, age=age) if self.age is None else self

    def _requirements(self) -> list[Requirement]:
        message = "The cost of a failure over that of a planned replacement must be a positive number, such as 5."
        return [((self.ratio > 0) & finite(self.ratio), message), *age_requirement(self.age)]

    def _resolution(self, law: Law) -> Resolution:
        return Resolution.FINE


@pytree
class BestReplacement(_AboutReplacing):
    """Its value holds the fields of a `Replacement`."""

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return _best(members_of(posterior, self.age), self.ratio, self._verdict(posterior))

    def _verdict(self, posterior: JointPosterior) -> Real:
        """Very short lives make every cost rate about ratio / mean life, so all exist just when its mean does.

        Units that were watched from new rule out such lives under their own conditions. An effect with a flat prior
        can still give them in use. The integrand then rises for long before it may fall, so the test cannot show that
        it is infinite.
        """
        model, data, reciprocal = posterior.model, posterior.reparam.data, Moment(power=-1.0)
        if model.law.has_groups:  # a new group's effect can give them too
            when_new = posterior.of(MeanLife()).has_moment(reciprocal)
            # Whether such a group's survivors fail at once as well depends on the law's tail.
            return when_new if self.age is None else jnp.minimum(when_new, Verdict.UNSETTLED)
        if data._sampling.is_records:  # they hold no unit that was watched from new
            return self._mean_life(posterior).has_moment(reciprocal)
        if any(effect in model.free and effect not in model.priors for effect in model.law.effects):
            return jnp.minimum(self._mean_life(posterior).has_moment(reciprocal), Verdict.UNSETTLED)
        if data.entry is None and data.kinds != ("left",):
            return int(Verdict.FINITE)
        are_ruled_out = units_seen_from_new(data) > 1  # one unit alone is like a series of records
        return jnp.where(are_ruled_out, Verdict.FINITE, self._mean_life(posterior).has_moment(reciprocal))

    def _mean_life(self, posterior: JointPosterior) -> Marginal:
        return posterior.of(MeanLife() if self.age is None else MeanLife()._at_age(self.age))

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        return means_keep_digits(self._mean_life(posterior), [-1.0])


@pytree
class CostCurve(_AboutReplacing):
    """Its value is a row of ages, and a row of their mean cost rates."""

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return _curve(members_of(posterior, self.age), self.ratio)


@stage
def _curve(members: list[Member], ratio: Real) -> Outcome:
    log_ages, costs = _scanned(members, ratio)
    return Outcome(jnp.stack([jnp.exp(log_ages), costs]), first_fault(), jnp.zeros(()), jnp.zeros(()))


@stage
def _best(whole: list[Member], ratio: Real, verdict: Real) -> Outcome:
    log_ages, costs = _scanned(*jax.lax.stop_gradient((whole, ratio)))
    # A thinned grid is still accurate, but a cost rate's long tail needs all the random nodes that there are.
    members = [member if isinstance(member.nodes, RandomNodes) else member.thinned()[0] for member in whole]
    cell = jnp.clip(jnp.nanargmin(costs), _CELLS_BESIDE, _CELLS - 1 - _CELLS_BESIDE)
    first, last = log_ages[cell - _CELLS_BESIDE], log_ages[cell + _CELLS_BESIDE]
    services = [RestrictedMean(jnp.exp(first))(member.law) for member in members]

    def rates_at(log_age: Array) -> list[Array]:
        return [
            _rates(member.law, log_age, service + _service_between(member.law, first, log_age, _CELLS_BESIDE), ratio)
            for member, service in zip(members, services, strict=True)
        ]

    def cost_at(log_age: Array) -> Array:
        return averaged(members, list(map(_mean, members, rates_at(log_age))))

    def slope(log_age: Array) -> Array:
        return jax.jvp(lambda at: jnp.log(cost_at(at)), (log_age,), (jnp.ones_like(log_age),))[1]

    log_age = find_root(slope, (first + last) / 2, first, last, tolerance=epsilon() ** 0.5)
    failure_rates = [ratio * jnp.exp(-MeanLife()._linked(member.law)) for member in members]
    to_failure = averaged(members, list(map(_mean, members, failure_rates)))
    wear_out, wear_out_error = averaged(whole, list(map(_wear_out_probability, whole)))
    pays = cost_at(log_age) < (1 - _least_saving()) * to_failure
    cost = jnp.where(pays, cost_at(log_age), to_failure)
    found = Replacement(
        jnp.where(pays, jnp.exp(log_age), jnp.inf),
        cost,
        to_failure,
        jnp.where(pays, 1 - cost / jnp.where(pays, to_failure, 1.0), 0.0),
        wear_out,
    )

    # Both rates are means of a reciprocal life, which a few nodes with very short lives can carry.
    def error_of(member: Member, rates: Array) -> Array:
        return jax.lax.stop_gradient(member.nodes.log_mean(jnp.log(jnp.nan_to_num(rates) + cost + tiny()))[1])

    chosen = [jnp.where(pays, *pair) for pair in zip(rates_at(log_age), failure_rates, strict=True)]
    error = jnp.maximum(*(averaged(members, list(map(error_of, members, rates))) for rates in (chosen, failure_rates)))
    absolute = Replacement(
        jnp.where(pays, error * jnp.exp(log_age), 0.0), error * cost, error * to_failure, error, wear_out_error
    )
    status = gravest(existence(verdict), first_fault((~jnp.isinf(to_failure), Status.OVERFLOW)))
    return Outcome(jnp.stack(found), status, jnp.stack(absolute), error / quantile_slack(), True)
