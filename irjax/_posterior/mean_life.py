"""Mean life and restricted mean life, as integrals of any law's quantile function."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._existence.tails import Finite, Moment, TailRule
from irjax._laws.law import Law
from irjax._laws.power_tail import PowerTail, farthest_hazard
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree
from irjax._numerics.rounding import trusted_error
from irjax._numerics.special import epsilon, log1mexp, log_ceiling
from irjax._posterior.targets import Pole, Target

T = TypeVar("T")
_FIRST_LOG_ODDS = -36.0  # a smaller share of units is lost to rounding
_LAST_LOG_ODDS = 2e6  # enough for a power tail that is within 1e-5 of having no mean
_FARTHEST_CENTRE = 8.0  # in log odds; from farther out, the nodes would be too sparse for the bulk of the lives
_AGREEMENT = 1e-3  # in logs, between the integrals under two continuations of a tail


def _sinh_rule(last: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in log odds, and the logs of the lengths that they stand for."""
    angles = np.arange(np.arcsinh(_FIRST_LOG_ODDS / 2), np.arcsinh(last / 2) + step, step)
    return 2 * np.sinh(angles), np.log(2 * step * np.cosh(angles))


def logistic_rule(last: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in log odds, and the log weights that integrate over the probability."""
    nodes, log_steps = _sinh_rule(last, step)
    return nodes, log_steps - np.logaddexp(0, nodes) - np.logaddexp(0, -nodes)


def _leading(column: np.ndarray, law: Law) -> Array:
    return jnp.asarray(column).reshape(-1, *[1] * len(law.batch_shape))


def _over_subpopulations(log_mean: Callable[[Law], T], law: Law) -> T:
    """Each is integrated alone, since the whole's quantile function leaps from one to the next."""
    if len(law.subpopulations) == 1:
        return log_mean(law)
    terms = [jax.tree.map(partial(jnp.add, log_share), log_mean(part)) for log_share, part in law.subpopulations]
    return jax.tree.map(jnp.logaddexp, *terms)


class TailIntegral(Target):
    """An integral over all lives. Where a user's formula gives out, its tail is continued as a power of time."""

    _is_costly = _rests_on_tail = True

    def _log_integral(self, law: Law, tail: PowerTail) -> Array:
        raise NotImplementedError

    def _over_populations(self, integral: Callable[[Law], Array], law: Law) -> Array:
        return _over_subpopulations(integral, law)

    def _linked(self, law: Law) -> Array:
        return self._over_populations(lambda part: self._log_integral(part, PowerTail.of(part)), law)

    def _has_lost_digits(self, law: Law) -> Array:
        """It has, if continuing the tail with its earlier slope would give another value."""
        value = self._linked(law)
        other = self._over_populations(lambda part: self._log_integral(part, PowerTail.of(part).alternative), law)
        return ~((value == other) | (jnp.abs(value - other) < _AGREEMENT))


@pytree
class MeanLife(TailIntegral):
    """E T = ∫ R(t) dt, the mean time to failure. It is infinite if R falls no faster than 1 / t.

    >>> round(float(irjax.MeanLife()(irjax.Weibull(scale=1.0, shape=0.5))), 6)
    2.0
    """

    _may_be_infinite = _is_a_life = True

    def _pole(self, law: Law) -> Pole:
        """In a power tail, log life is a straight line in the log odds. The mean exists while its slope is below 1."""
        if len(law.subpopulations) > 1:
            first, second = (self._pole(part) for _, part in law.subpopulations)
            return jax.tree.map(partial(jnp.where, first.distance < second.distance), first, second)
        return self._pole_of_one(law, PowerTail.of(law))

    def _pole_of_one(self, law: Law, tail: PowerTail) -> Pole:
        pole = Pole(tail.log_time - tail.slope * tail.hazard, 1 - tail.slope)
        ends = Pole(jnp.zeros(()), -1 / jnp.asarray(epsilon()))  # where some lives have none
        return jax.tree.map(partial(jnp.where, tail.log_time < jnp.inf), pole, ends) if law.may_never_fail else pole

    def _log_integral(self, law: Law, tail: PowerTail) -> Array:
        nodes, log_weights = logistic_rule(_LAST_LOG_ODDS, 0.25)
        near, pole = nodes <= farthest_hazard(law), self._pole_of_one(law, tail)
        body = tail.log_time_at(law, _leading(nodes[near], law)) + _leading(log_weights[near], law)
        # Farther out the line is continued. The weights' own fall is taken out first, to keep its slope's digits.
        far = pole.log_residue - jnp.maximum(pole.distance, 0.0) * _leading(nodes[~near], law)
        far += _leading((log_weights + nodes)[~near], law)
        log_mean = jnp.logaddexp(logsumexp(body, axis=0), logsumexp(far, axis=0))
        return jnp.where(pole.distance < trusted_error(), jnp.inf, log_mean)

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
        nodes, log_steps = (_leading(column, law) for column in _sinh_rule(-_FIRST_LOG_ODDS, 0.125))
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
        shares = _over_subpopulations(lambda part: self._log_shares(part, PowerTail.of(part)), law)
        return jnp.subtract(*shares), Bounds(0.0, self.time)

    def _requirements(self) -> list[Requirement]:
        return [((self.time > 0) & finite(self.time), "The time of a restricted mean must be positive.")]
