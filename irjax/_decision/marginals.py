"""The two forms of a target's quantile function: exact, and tabulated."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._decision.quantile_table import QuantileTable
from irjax._decision.targets import Target
from irjax._inference.conjugate import GammaPosterior
from irjax._numerics.bounds import Bounds
from irjax._numerics.gamma import log_gamma_density, log_gamma_quantile
from irjax._numerics.special import (
    LOG_SQRT_2PI,
    epsilon,
    floored_log,
)


class Tabulated(NamedTuple):
    table: QuantileTable
    bounds: Bounds
    in_logs: Array | None = None  # for a user's function, whose sign is known only once it has run

    def _value(self, level: Array) -> tuple[Array, Array]:
        if self.in_logs is None:
            return self.bounds.constrain(level), self.bounds.log_slope(level)
        log = jnp.where(self.in_logs, level, 0.0)
        return jnp.where(self.in_logs, jnp.exp(log), level), log

    def at(self, score: Array) -> tuple[Array, Array]:
        level, slope = self.table.at(score)
        value, log_slope = self._value(level)
        return value, log_slope + floored_log(slope)

    def error(self, score: Array) -> Array:
        level = self.table.at(score)[0]
        error = self.table.error(score) + 2 * epsilon() * jnp.abs(level)
        return jnp.abs(self._value(level + error)[0] - self._value(level - error)[0]) / 2


class Exact(NamedTuple):
    """A built-in target is monotone in a conjugate model's parameter, so its quantiles are the gamma's."""

    posterior: GammaPosterior
    target: Target

    def at(self, score: Array) -> tuple[Array, Array]:
        rate = self.posterior.model.family._rate
        assert rate is not None
        rising = self.target._direction * rate.power > 0
        log_x = log_gamma_quantile(self.posterior.shape, score if rising else -score)
        value, slope = jax.jvp(lambda x: self.target(self.posterior.law(x)), (log_x,), (jnp.ones_like(log_x),))
        log_normal = -(score**2) / 2 - LOG_SQRT_2PI
        return value, floored_log(jnp.abs(slope)) + log_normal - log_gamma_density(self.posterior.shape, log_x)

    def error(self, score: Array) -> Array:
        return jnp.zeros_like(score)
