"""Further questions about the running units: each row's own chance, and what a total over separate fits needs."""

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.fleet import Fleet
from irjax._decision.counts import Count, failures_of_each
from irjax._decision.forecasts import WithinHorizon
from irjax._decision.members import Member, averaged, members_of
from irjax._decision.outcome import Outcome
from irjax._model.status import first_fault
from irjax._numerics.pytrees import at_picks, pytree
from irjax._numerics.special import floored_log
from irjax._numerics.weights import evenly_picked
from irjax._posterior.joint import JointPosterior
from irjax._running.loops import map_members
from irjax._running.stages import stage

_MOST_ROWS_ON_ALL_NODES = 512  # which take about a second
_DRAWS = 512  # evenly spread ones, which put a bound on a total within about 1% of its interval's width


@pytree
class FailureChances(WithinHorizon):
    """For each row of a fleet, the probability that one of its units fails within the horizon.

    If the fleet's units are repaired, it is their mean number of failures instead.
    """

    _is_polished = False

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return self._chances(members_of(posterior))

    @stage
    def _chances(self, members: list[Member]) -> Outcome:
        fleet, horizon = self.fleet, jnp.asarray(self.horizon)
        assert fleet is not None
        is_long = len(fleet.ages) > _MOST_ROWS_ON_ALL_NODES
        fewer = [member.thinned()[0] if is_long else member for member in members]

        def under_one_law(member: Member, row: Fleet) -> tuple[Array, Array]:
            log_mean, error = member.nodes.log_mean(floored_log(failures_of_each(member.law, row, horizon)[0]))
            return jnp.exp(log_mean), jnp.exp(log_mean) * (error**2 if is_long else error)  # as for any thinned nodes

        def of_row(row: tuple[Array, Array, dict[str, Array]]) -> tuple[Array, Array]:
            units, age, covariates = row
            own = fleet._replace(ages=age, covariates=covariates)
            nothing = jnp.zeros(()), jnp.zeros(())
            return jax.lax.cond(
                units > 0, lambda: averaged(fewer, [under_one_law(member, own) for member in fewer]), lambda: nothing
            )

        values, errors = map_members(of_row, (fleet.units, fleet.ages, fleet.covariates or {}))
        return Outcome(values, first_fault(), errors, jnp.max(errors) / jnp.max(values))


@pytree
class CountMoments(WithinHorizon):
    """Its value is a row of the count's means and a row of its variances, at equally likely draws of the parameters."""

    _is_polished = _is_refined = False

    def _outcome(self, posterior: JointPosterior) -> Outcome:
        return self._at_draws(members_of(posterior))

    @stage
    def _at_draws(self, members: list[Member]) -> Outcome:
        def under_one_law(member: Member) -> Array:
            assert self.fleet is not None
            weights = jnp.exp(member.nodes.log_weight)
            law = at_picks(member.law, weights.shape, evenly_picked(weights.ravel(), _DRAWS))
            count = Count.within(law, member.typical, self.fleet, jnp.asarray(self.horizon))
            return jnp.concatenate([count.mean, count.variance])

        moments = jnp.concatenate(list(map(under_one_law, members)), axis=1)
        if len(members) > 1:
            shares = jnp.exp(jnp.array([member.log_probability for member in members]))
            moments = moments[:, evenly_picked(jnp.repeat(shares, _DRAWS), _DRAWS)]
        return Outcome(moments, first_fault(), jnp.zeros_like(moments), jnp.zeros(()))
