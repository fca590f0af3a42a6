"""Targets that compare the conditions of use with others, which differ from them in one covariate."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from irjax._existence.tails import Finite, Moment, TailRule
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import UNIT, Bounds
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import capped_exp, floored_log
from irjax._posterior.targets import Target
from irjax._running.loops import sum_rows

# The log odds of a life, for a trapezoid rule that is within about 1e-7. Those below hold under 1e-13 of all units.
_FIRST_LOG_ODDS, _LAST_LOG_ODDS, _STEP = -30.0, 10.0, 0.6


@pytree
class AgainstUse(Target):
    effect: str = static()
    offset: Real  # g(x) - g(x in use)
    _concerns_life, _rises_with_life = False, None

    def _log_stretch(self, law: Law) -> Array:
        return law[self.effect] * self.offset


@pytree
class Acceleration(AgainstUse):
    """A life in use, over the same life under the other conditions."""

    def _linked(self, law: Law) -> Array:
        return -self._log_stretch(law)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return None if moment.power is None else rule.parameter(self.effect, Moment(rate=-moment.power * self.offset))


@pytree
class Outlives(AgainstUse):
    """The chance that a unit in use outlives one under the other conditions: E S(T · stretch), for a life T in use."""

    _is_costly = True

    def _log_odds(self, law: Law) -> Array:
        """The chance of the shorter-lived kind is summed, since the other, its complement, has fewer digits."""
        log_stretch, farthest = self._log_stretch(law), law.farthest_log_odds()
        nodes = np.arange(max(_FIRST_LOG_ODDS, -farthest), min(_LAST_LOG_ODDS, farthest), _STEP)
        longer = jnp.where(log_stretch < 0, -log_stretch, log_stretch)

        def survival(log_odds: Array) -> Array:
            return jnp.exp(law.log_survival(capped_exp(law.log_time_at(log_odds) + longer)))

        weights = _STEP * expit(nodes) * expit(-nodes)
        chance = sum_rows(survival, law.batch_shape, np.ones(len(nodes), bool), weights, nodes)
        return jnp.where(log_stretch < 0, -1, 1) * (floored_log(chance) - jnp.log1p(-chance))

    def _linked(self, law: Law) -> Array:
        return -jnp.logaddexp(0.0, -self._log_odds(law))

    def _range(self, model: Model) -> Bounds:
        return UNIT

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        return self._log_odds(law), UNIT
