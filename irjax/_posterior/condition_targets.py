"""Targets of one pooled group, and those that compare use with conditions that differ in one covariate."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from irjax._existence.tails import Finite, Moment, TailRule
from irjax._laws.derived import Series
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import UNIT, Bounds
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import capped_exp, floored_log
from irjax._posterior.targets import Target
from irjax._regression.clocks import stretched
from irjax._running.loops import sum_rows

# The log odds of a life, for a trapezoid rule that is within about 1e-7. Those below hold under 1e-13 of all units.
_FIRST_LOG_ODDS, _LAST_LOG_ODDS, _STEP = -30.0, 10.0, 0.6


@pytree
class GroupScale(Target):
    """The scale of life of one of several pooled groups. The law's own is the typical group's."""

    _concerns_life = False

    def _linked(self, law: Any) -> Array:
        return (law.log("scale") if "scale" in law.parameters else law.log_scale()) + law.log_stretch

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.life(0.0, moment)


@pytree
class AgainstUse(Target):
    effect: str = static()
    offset: Real  # g(x) - g(x in use)
    _concerns_life, _rises_with_life = False, None

    def _log_stretch(self, law: Law) -> Array:
        return law[self.effect] * self.offset

    def _elsewhere(self, system: Law) -> Law:
        """A system under the other conditions. Each mode has its own effect, so no one stretch gives that."""
        parts = tuple(stretched(mode.in_use, self._log_stretch(mode)) for mode in system.modes)
        return replace(system, parts=parts)  # type: ignore[call-arg]


@pytree
class Acceleration(AgainstUse):
    """A life in use, over the same life under the other conditions. For a system it is the median life."""

    def _linked(self, law: Law) -> Array:
        if isinstance(law, Series):
            return law.log_time_at(jnp.zeros(())) - self._elsewhere(law).log_time_at(jnp.zeros(()))
        return -self._log_stretch(law)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return None if moment.power is None else rule.parameter(self.effect, Moment(rate=-moment.power * self.offset))


def _log_odds_nodes(law: Law) -> np.ndarray:
    farthest = law.farthest_log_odds()
    return np.arange(max(_FIRST_LOG_ODDS, -farthest), min(_LAST_LOG_ODDS, farthest), _STEP)


def _chance_of_outliving(law: Law, log_survival_at: Callable[[Array], Array]) -> Array:
    """The mean of another unit's survival, which is given by the log of the time, at the end of a life of this law."""
    nodes = _log_odds_nodes(law)

    def survival(log_odds: Array) -> Array:
        return jnp.exp(log_survival_at(law.log_time_at(log_odds)))

    return sum_rows(survival, law.batch_shape, np.ones(len(nodes), bool), _STEP * expit(nodes) * expit(-nodes), nodes)


@pytree
class Outlives(AgainstUse):
    """The chance that a unit in use outlives one under the other conditions: E S(T · stretch), for a life T in use."""

    _is_costly = True

    def _log_odds(self, law: Law) -> Array:
        """The chance of the shorter-lived kind is summed, since the other, its complement, has fewer digits."""
        if isinstance(law, Series):
            chance = _chance_of_outliving(self._elsewhere(law), lambda log_time: law.log_survival(capped_exp(log_time)))
            return floored_log(chance) - jnp.log1p(-chance)
        log_stretch = self._log_stretch(law)
        longer = jnp.where(log_stretch < 0, -log_stretch, log_stretch)
        chance = _chance_of_outliving(law, lambda log_time: law.log_survival(capped_exp(log_time + longer)))
        return jnp.where(log_stretch < 0, -1, 1) * (floored_log(chance) - jnp.log1p(-chance))

    def _linked(self, law: Law) -> Array:
        return -jnp.logaddexp(0.0, -self._log_odds(law))

    def _range(self, model: Model) -> Bounds:
        return UNIT

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        return self._log_odds(law), UNIT
