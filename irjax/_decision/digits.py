"""Whether each kind of answer is clear of the tails in which a user's formula has lost its digits."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from irjax._decision.members import Member
from irjax._numerics.checks import Real
from irjax._numerics.rounding import void_where_rounded
from irjax._posterior.joint import Marginal
from irjax._posterior.lost_digits import TOLERATED_SHARE, CheckedValues, picked
from irjax._running.stages import stage


def quantiles_keep_digits(marginal: Marginal, quantiles: Real) -> Real:
    """Several quantiles are judged against the width that they span, and a single one against itself."""
    checks = marginal.checked_values()
    return _quantiles_are_clear(checks, quantiles) if checks else True


@stage
def _quantiles_are_clear(checks: list[CheckedValues], quantiles: Real) -> Array:
    finite = jnp.where(quantiles < jnp.inf, quantiles, jnp.min(quantiles))
    size = jnp.ptp(finite) if jnp.size(finite) > 1 else jnp.max(finite)
    return reduce(jnp.logical_and, [check.spare_quantiles(quantiles, size) for check in checks])


def means_keep_digits(marginal: Marginal, powers: list[Real]) -> Real:
    """For the posterior means of these powers of the target."""
    checks = marginal.checked_values()
    return _means_are_clear(checks, powers) if checks else True


@stage
def _means_are_clear(checks: list[CheckedValues], powers: list[Real]) -> Array:
    return reduce(jnp.logical_and, [check.spare_mean(power) for check in checks for power in powers])


def chances_keep_digits(members: list[Member], times: Real, units: Real, size: Real) -> Real:
    """For a probability of about this `size`, which depends on whether so many units fail by each of these times."""
    own = [member for member in members if member.law.may_overflow]
    return _chances_are_clear(own, times, units, size) if own else True


@stage
def _chances_are_clear(members: list[Member], times: Real, units: Real, size: Real) -> Array:
    times = jax.lax.stop_gradient(jnp.asarray(times, dtype=float))

    def lost_probability(member: Member) -> Array:
        law, weights = picked(member.law, member.nodes)
        at = times[..., None, None]
        is_lost = jnp.isnan(law.guarded(void_where_rounded).log_odds(at)) & (at > 0) & (at < jnp.inf)
        smaller_tail = jnp.nan_to_num(jax.nn.sigmoid(-jnp.abs(law.log_odds(at))))
        return jnp.sum(jnp.where(is_lost, weights * smaller_tail, 0.0), axis=(-2, -1))

    return jnp.all(units * reduce(jnp.maximum, map(lost_probability, members)) <= TOLERATED_SHARE * size)
