"""Mean life and restricted mean life, as integrals of any law's quantile function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from irjax._existence.tails import Finite, Moment, TailRule
from irjax._laws.law import Law
from irjax._laws.moments import (
    FIRST_LOG_ODDS,
    Pole,
    differ,
    leading,
    log_mean,
    over_subpopulations,
    pole_of_mean,
    sinh_rule,
)
from irjax._laws.power_tail import PowerTail
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import epsilon, log1mexp, log_ceiling
from irjax._posterior.targets import Target

_FARTHEST_CENTRE = 8.0  # in log odds; from farther out, the nodes would be too sparse for the bulk of the lives


class TailIntegral(Target):
    """An integral over all lives. Where a user's formula gives out, its tail is continued as a power of time."""

    _is_costly = _rests_on_tail = True

    def _log_integral(self, law: Law, tail: PowerTail) -> Array:
        raise NotImplementedError

    def _over_populations(self, integral: Callable[[Law], Array], law: Law) -> Array:
        return over_subpopulations(integral, law)

    def _linked(self, law: Law) -> Array:
        return self._over_populations(lambda part: self._log_integral(part, PowerTail.of(part)), law)

    def _has_lost_digits(self, law: Law) -> Array:
        """It has, if continuing the tail with its earlier slope would give another value."""
        value = self._linked(law)
        other = self._over_populations(lambda part: self._log_integral(part, PowerTail.of(part).alternative), law)
        return differ(value, other)


@pytree
class MeanLife(TailIntegral):
    """E T = ∫ R(t) dt, the mean time to failure. It is infinite if R falls no faster than 1 / t.

    >>> round(float(irjax.MeanLife()(irjax.Weibull(scale=1.0, shape=0.5))), 6)
    2.0
    """

    _may_be_infinite = _is_a_life = True

    def _pole(self, law: Law) -> Pole:
        return pole_of_mean(law)

    def _log_integral(self, law: Law, tail: PowerTail) -> Array:
        return log_mean(law, tail)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return None if moment.power is None else rule.mean_life(1.0, moment)

    def _power_of_location(self, law: Law) -> Real | None:
        return law.sufficiency.scale_exponent if law.threshold is None else None


@pytree
class RestrictedMean(TailIntegral):
    """E min(T, time) = ∫ R(t) dt from 0 to `time`: the mean service in that period. It always exists.

    >>> round(float(irjax.RestrictedMean(1.0)(irjax.Exponential(scale=1.0))), 6)  # 1 - 1 / e
    0.632121
    """

    time: Real

    def _log_shares(self, law: Law, tail: PowerTail) -> tuple[Array, Array]:
        """The shares of the period that a unit spends working and failed, summed over those that fail within it."""
        time, reach = jnp.asarray(self.time, dtype=float), log_ceiling() / 4
        by_then = jnp.clip(tail.log_odds(law, time), -reach, reach)
        # In a heavy tail, every log odds up to the period's end adds to the service, so the nodes spread over those.
        heaviness = jnp.clip(jnp.nan_to_num(tail.slope), 0.0, 1.0) ** 2
        centre = jax.lax.stop_gradient(heaviness * jnp.clip(by_then / 2, 0.0, _FARTHEST_CENTRE))
        nodes, log_steps = (leading(column, law) for column in sinh_rule(-FIRST_LOG_ODDS, 0.125))
        nodes = centre + (1 + centre / 4) * nodes
        log_weights = log_steps + jnp.log1p(centre / 4) + jax.nn.log_sigmoid(nodes) + jax.nn.log_sigmoid(-nodes)
        log_failed, log_working = jax.nn.log_sigmoid(by_then), jax.nn.log_sigmoid(-by_then)
        log_before, log_after = (log_failed + jax.nn.log_sigmoid(sign * nodes) for sign in (1, -1))
        log_odds = log_before - jnp.logaddexp(log_working, log_after)
        lived = jnp.minimum(tail.log_time_at(law, log_odds) - jnp.log(time), -epsilon())
        log_up, log_down = (log_failed + logsumexp(log_weights + part, axis=0) for part in (lived, log1mexp(-lived)))
        return jnp.logaddexp(log_working, log_up), log_down

    def _log_integral(self, law: Law, tail: PowerTail) -> Array:
        return jnp.log(self.time) + self._log_shares(law, tail)[0]

    def _range(self, model: Model) -> Bounds:
        return Bounds(0.0, self.time)

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        shares = over_subpopulations(lambda part: self._log_shares(part, PowerTail.of(part)), law)
        return jnp.subtract(*shares), Bounds(0.0, self.time)

    def _requirements(self) -> list[Requirement]:
        return [((self.time > 0) & finite(self.time), "The time of a restricted mean must be positive.")]
