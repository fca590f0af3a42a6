"""Questions about the units that are still running: how many will fail, and how soon."""

from dataclasses import field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.fleet import Fleet, Removed, Renewed, Repaired, survivors
from irjax._data.lifetimes import Lifetimes
from irjax._decision.counts import Count, expected_failures, hazards_within, sampled
from irjax._decision.digits import chances_keep_digits
from irjax._decision.members import Member, averaged, may_never_fail, members_of
from irjax._decision.outcome import Outcome, elementwise, quantile_slack
from irjax._decision.questions import Estimate, Question, probability_requirement
from irjax._decision.renewal import lattice_error
from irjax._laws.law import Law
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real, Requirement, finite, is_concrete
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.roots import find_root
from irjax._numerics.special import epsilon, floored_log, log_ceiling, masked_log, single_precision
from irjax._posterior.joint import JointPosterior
from irjax._posterior.targets import Target
from irjax._running.stages import stage

_MOST_ROUNDING = 0.01  # of a renewal count's mean or standard deviation
_TAIL_SLACK = 100.0  # how many times the tolerance a tail's probability may be off by, which comes to 1% of it


@pytree
class AboutFleet(Question):
    fleet: Fleet | None = field(default=None, kw_only=True)  # None stands for the survivors in the data

    @property
    def _renews(self) -> bool:
        return self.fleet is not None and isinstance(self.fleet.after_failure, Renewed)

    def _about(self, data: Lifetimes, age: Real | None) -> Self:
        return replace(self, fleet=survivors(data)) if self.fleet is None else self

    def _requirements(self) -> list[Requirement]:
        message = (
            "No unit is still running, within any warranty, so there is nothing to forecast. Give the units in service "
            "as `running`, or for new units ask for a prediction."
        )
        if self.fleet is None:
            return []
        has_no_warranty = self.fleet.leaves_at is None or self.fleet.leaves_at == jnp.inf
        is_open = not isinstance(self.fleet.after_failure, Renewed) or has_no_warranty
        unclear = (
            "Under a warranty it is not known how long a new unit's failures count. Leave out renew, or the warranty."
        )
        return [(_units(self.fleet) > 0, message), (is_open, unclear)]


def _oldest_keeps_digits(posterior: JointPosterior, fleet: Fleet | None, horizons: Real, size: Real) -> Real:
    """The oldest unit goes furthest into the tail, so it stands for all."""
    assert fleet is not None
    return chances_keep_digits(members_of(posterior, jnp.max(fleet.ages)), horizons, _units(fleet), size)


def _units(fleet: Fleet) -> Real:
    return jax.device_get(fleet.units).sum() if is_concrete(fleet) else jnp.sum(fleet.units)


@pytree
class WithinHorizon(AboutFleet):
    horizon: Real

    @property
    def _is_polished(self) -> bool:
        return not self._renews

    def _on_lattice(self, outcome: Outcome, members: list[Member]) -> Outcome:
        """The outcome, with the error that a renewal count has from the lattice of its lives."""
        if not self._renews:
            return outcome
        assert self.fleet is not None
        status = first_fault(
            (_rounding_of_lives(members, self.fleet, self.horizon) < _MOST_ROUNDING, Status.TOO_MANY_LIVES),
            (False, outcome.status),
        )
        return outcome._replace(status=status, relative_error=outcome.relative_error / quantile_slack())

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        return _oldest_keeps_digits(posterior, self.fleet, self.horizon, 1.0)

    def _requirements(self) -> list[Requirement]:
        positive = (self.horizon > 0) & finite(self.horizon), "The horizon of a forecast must be a positive time."
        return [positive, *super()._requirements()]


@pytree
class _MeanRepairs(Target):
    """The mean number of failures of a repaired fleet, as a target. Nothing bounds it, so its mean may not exist."""

    fleet: Fleet
    horizon: Real
    _rises_with_life = None

    def _linked(self, law: Law) -> Array:
        logs = hazards_within(law, self.fleet, jnp.asarray(self.horizon))
        log_units = masked_log(self.fleet.units).reshape(-1, *[1] * (logs.ndim - 1))
        return jnp.broadcast_to(
            jax.nn.logsumexp(log_units + logs, axis=0), np.broadcast_shapes(law.batch_shape, (1, 1))
        ).reshape(law.batch_shape)


@stage
def _rounding_of_lives(members: list[Member], fleet: Fleet, horizon: Real) -> Array:
    """The relative error in a renewal count's mean and spread at a typical node, for the worst of these laws."""
    return jnp.max(jnp.stack([lattice_error(own.typical, fleet, jnp.asarray(horizon)) for own in members]))


@pytree
class ExpectedFailures(WithinHorizon):
    """The question: how many of the data's survivors fail within `horizon`, on average? E Σ (1 - R(a + h) / R(a)).

    >>> data = irjax.Lifetimes.from_times([1.0, 1.0], failed=[1, 0], count=[1, 9])
    >>> round(float(irjax.fit("exponential", data).answer(irjax.ExpectedFailures(5.0)).value), 6)
    3.0
    """

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        assert self.fleet is not None
        members = members_of(posterior)
        if isinstance(self.fleet.after_failure, Repaired):
            fleet = sampled(self.fleet, members[0].typical, jnp.asarray(self.horizon))
            return Estimate(_MeanRepairs(fleet, self.horizon))._outcome(posterior)
        return self._on_lattice(self._mean(members), members)

    @stage
    def _mean(self, members: list[Member]) -> Outcome:
        horizon = jnp.asarray(self.horizon)

        def mean_and_error(member: Member) -> tuple[Array, Array]:
            assert self.fleet is not None
            member = member.thinned()[0] if self._renews else member
            expected = expected_failures(member.law, sampled(self.fleet, member.typical, horizon), horizon)
            log_mean, error = member.nodes.log_mean(floored_log(expected))
            return jnp.exp(log_mean), error * jnp.exp(log_mean)

        mean, error = averaged(members, list(map(mean_and_error, members)))
        return Outcome(mean, first_fault(), error, error / mean)


class _Counts(NamedTuple):
    """The count's law at the nodes of each member."""

    members: list[Member]
    counts: list[Count]

    @classmethod
    def within(cls, members: list[Member], typical: list[Law], fleet: Fleet, horizon: Array) -> Self:
        return cls(members, [Count.within(m.law, law, fleet, horizon) for m, law in zip(members, typical, strict=True)])

    def cdf(self, failures: Array) -> tuple[Array, Array]:
        pairs = zip(self.members, self.counts, strict=True)
        return averaged(self.members, [count.cdf(member.nodes, failures) for member, count in pairs])


def _thinned(members: list[Member]) -> tuple[list[Member], list[Law], Real]:
    """The members on fewer nodes, a typical law of each, and the error that this brings."""
    fewer, errors = zip(*(member.thinned() for member in members), strict=True)
    return list(fewer), [member.typical for member in fewer], averaged(members, list(errors))


def _between(below: Array, above: Array) -> Array:
    """A whole number inside a bracket. One that is open grows until floating point can no longer count."""
    return jnp.where(above < jnp.inf, jnp.floor((below + above) / 2), jnp.minimum(4 * below + 8, 1 / epsilon()))


def _of_tail(error: Array, probability: Array) -> Array:
    """The error in a quantile's probability, as a share of the smaller tail."""
    return error / jnp.minimum(probability, 1 - probability)


@pytree
class CountLaw(WithinHorizon):
    """The CDF at some counts or, if `inverse`, the least counts at which it reaches some probabilities."""

    points: Real
    inverse: bool = static()
    _is_polished = False

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        members = members_of(posterior)
        return self._on_lattice(self._law(*self._on_few_nodes(members)), members)

    @stage
    def _on_few_nodes(self, members: list[Member]) -> tuple[list[Member], list[Law], Real]:
        """A node's count depends on little but its mean. Strata would spoil a derivative, but a quantile has none."""
        members, typical, coarseness = _thinned(members)

        def stratified(member: Member, likeliest: Law) -> Member:
            assert self.fleet is not None
            law, horizon = jax.lax.stop_gradient((member.law, jnp.asarray(self.horizon)))
            means = partial(expected_failures, law, sampled(self.fleet, likeliest, horizon), horizon)
            return Member(member.log_probability, *member.nodes.stratified(member.law, means))

        return list(map(stratified, members, typical)) if self.inverse else members, typical, coarseness

    @stage
    def _law(self, members: list[Member], typical: list[Law], coarseness: Real) -> Outcome:
        assert self.fleet is not None
        counts = _Counts.within(members, typical, self.fleet, jnp.asarray(self.horizon))

        def cdf(failures: Array) -> Outcome:
            value, error = counts.cdf(jnp.floor(failures))
            return Outcome(value, first_fault(), error + coarseness, error + coarseness)

        def quantile(probability: Array) -> Outcome:
            constant = jax.lax.stop_gradient(counts)

            def halve(bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                below, above, _ = bracket
                middle = _between(below, above)
                reached, error = constant.cdf(middle)
                enough = reached >= jax.lax.stop_gradient(probability)
                return jnp.where(enough, below, middle), jnp.where(enough, middle, above), error

            def is_wide(bracket: tuple[Array, Array, Array]) -> Array:
                middle = _between(*bracket[:2])
                return (bracket[0] < middle) & (middle < bracket[1])

            _, least, error = jax.lax.while_loop(
                is_wide, halve, (-jnp.ones(()), jnp.round(constant.counts[0].units), jnp.zeros(()))
            )
            error = _of_tail(error + coarseness, probability)
            return Outcome(least, first_fault(), error * least, error / _TAIL_SLACK)

        return elementwise(quantile if self.inverse else cdf, self.points)

    def _requirements(self) -> list[Requirement]:
        number = [(self.points == self.points, "A count must be a number.")]
        own = probability_requirement(self.points, "probability or level of a forecast") if self.inverse else number
        return super()._requirements() + own


@pytree
class WaitBound(AboutFleet):
    """The question: within what time do `rank` more of the data's survivors fail, with this probability?

    P(wait ≤ h) = P(failures within h ≥ rank).

    >>> data = irjax.Lifetimes.from_times([1.0, 1.0], failed=[1, 0], count=[1, 4])
    >>> round(float(irjax.fit("exponential", data).answer(irjax.WaitBound(0.5)).value), 4)
    1.25
    """

    probability: Real
    rank: Real = 1
    _is_polished = False

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return self._quantiles(members_of(posterior))

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        return _oldest_keeps_digits(posterior, self.fleet, value, jnp.minimum(self.probability, 1 - self.probability))

    @stage
    def _quantiles(self, members: list[Member]) -> Outcome:
        fleet, limit = self.fleet, log_ceiling()
        assert fleet is not None
        members, typical, coarseness = _thinned(members)
        fewer = jnp.asarray(self.rank - 1, dtype=float)
        constant = jax.lax.stop_gradient(fleet)

        def shortfall(log_wait: Array) -> Array:
            return floored_log(jnp.sum(expected_failures(typical[0], constant, jnp.exp(log_wait))) / (fewer + 0.5))

        start = find_root(shortfall, floored_log(jnp.max(constant.ages)), -limit, limit, 1e-3)
        start = jnp.where(start < limit - 1, start, floored_log(jnp.max(constant.ages)))

        def quantile(probability: Array) -> Outcome:
            def excess(log_wait: Array) -> tuple[Array, Array]:
                pending, error = _Counts.within(members, typical, fleet, jnp.exp(log_wait)).cdf(fewer)
                return _log_odds(1 - pending) - _log_odds(probability), jax.lax.stop_gradient(error)

            tolerance = 1e-4 if single_precision() else 1e-7
            log_wait = find_root(lambda at: excess(at)[0], start, -jnp.inf, limit, tolerance)
            error = _of_tail(excess(log_wait)[1] + coarseness, probability)
            return Outcome.of_wait(log_wait, error, _TAIL_SLACK, may_never_fail(members) or fleet.leaves_at is not None)

        return elementwise(quantile, self.probability)

    def _requirements(self) -> list[Requirement]:
        own = probability_requirement(self.probability, "probability or level of a wait")
        own.append(
            ((self.rank >= 1) & (self.rank % 1 == 0), "The number of further failures must be 1, 2, 3 and so on.")
        )
        if self.fleet is not None and isinstance(self.fleet.after_failure, Removed):
            units = _units(self.fleet)
            running = f"Only {float(units):,.0f}" if is_concrete(units) else "Fewer"
            own.append((self.rank < units + 0.5, f"{running} units are still running, so no more than that can fail."))
        return super()._requirements() + own


def _log_odds(probability: Array) -> Array:
    """Level where the inversion's error could matter, so that a search there bisects."""
    inside = jnp.clip(probability, 1e-6, 1 - 1e-6)
    return jnp.log(inside) - jnp.log1p(-inside)
