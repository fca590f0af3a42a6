"""A target's quantile function, indexed by normal scores."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from irjax._laws.moments import Pole
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_score
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import LOG_2, capped_exp, epsilon, floored_log, log1mexp, tiny
from irjax._posterior.quantile_table import QuantileTable

_LINEAR_LOGITS = 4.0  # up to about here a softened logit is the logit
_STEEPEST = 10.0  # sizes for each normal score. Beyond, the usual tolerance comes to 1e-4 in the score
_WIDEST_ANGLE = 20.0  # far beyond any probability that floating point can hold
_LOG_ROOM = 12.0  # how far above a typical value its log still serves as its level, if no value is infinite
_LOG_ROOM_AT_POLE = 2.0  # the same above the residue, so that levels are straight for several nodes around the pole


def softened(logit: Array) -> Array:
    """In a tail, the logit of a probability is a cumulative hazard, which is nearer to normal in logs."""
    return _LINEAR_LOGITS * jnp.arcsinh(logit / _LINEAR_LOGITS)


def unsoftened(level: Array) -> Array:
    return _LINEAR_LOGITS * jnp.sinh(jnp.clip(level / _LINEAR_LOGITS, -_WIDEST_ANGLE, _WIDEST_ANGLE))


class Quantiles:
    @property
    def may_be_infinite(self) -> Real:
        """Whether the target is truly infinite with some probability."""
        return False

    def at(self, z_value: Array) -> tuple[Array, Array]:
        """The quantile at probability Φ(score), and the log of its derivative in the score."""
        raise NotImplementedError

    def error(self, z_value: Array) -> Array:
        """An estimate of that quantile's absolute error."""
        return jnp.zeros_like(z_value)

    def relative_error(self, z_value: Array, size: Array) -> Array:
        """That error over a `size`. A quantile that moves by powers of ten within one standard deviation, as under a
        vague prior, is judged by the error in its probability instead."""
        slope = jnp.exp(self.at(z_value)[1])
        return self.error(z_value) / (jnp.maximum(size, jnp.where(slope < jnp.inf, slope / _STEEPEST, 0.0)) + tiny())


@pytree
class _FromTable(Quantiles):
    table: QuantileTable

    def _value(self, level: Array) -> tuple[Array, Array]:
        """The target at a level of the table, and the log of its slope."""
        raise NotImplementedError

    def at(self, z_value: Array) -> tuple[Array, Array]:
        level, slope = self.table.at(z_value)
        value, log_slope = self._value(level)
        return value, log_slope + floored_log(slope)

    def error(self, z_value: Array) -> Array:
        least, most = self._value(jnp.stack(self.table.bracket(z_value)))[0]
        return jnp.where(least == jnp.inf, 0.0, (most - least) / 2)


@pytree
class TabulatedQuantiles(_FromTable):
    """The table holds the values, their logs above a lower bound, or their `softened` logits between two bounds.

    An end that is open is infinite here. Since the bounds are numbers, every target shares one program.
    """

    lower: Array
    upper: Array

    def _value(self, level: Array) -> tuple[Array, Array]:
        bounded, positive = self.upper < jnp.inf, (self.lower > -jnp.inf) & (self.upper == jnp.inf)
        lower = jnp.where(bounded | positive, self.lower, 0.0)
        within, log = Bounds(lower, jnp.where(bounded, self.upper, lower + 1)), jnp.where(positive, level, 0.0)
        soft = jnp.where(bounded, level, 0.0)
        angle, logit = soft / _LINEAR_LOGITS, unsoftened(soft)
        value = jnp.where(bounded, within.constrain(logit), jnp.where(positive, lower + jnp.exp(log), level))
        return value, jnp.where(bounded, within.log_slope(logit) + jnp.logaddexp(angle, -angle) - LOG_2, log)


@pytree
class QuantilesBelowInfinity(_FromTable):
    """Of a life that is finite with the probability `share`. The table holds its log, given that."""

    share: Array

    @property
    def may_be_infinite(self) -> Real:
        return True

    def _value(self, level: Array) -> tuple[Array, Array]:
        return jnp.exp(level), level

    def _given_finite(self, z_value: Array) -> tuple[Array, Array]:
        """Whether the quantile is finite, and if so its score in the table."""
        left = ndtr(-z_value) - jnp.where(self.share < 1 - 10 * epsilon(), 1 - self.share, 0.0)
        is_early, share = ndtr(z_value) < self.share / 2, jnp.maximum(self.share, tiny())
        tail = normal_score(jnp.where(left > 0, jnp.where(is_early, ndtr(z_value), left) / share, 0.5))
        return left > 0, jnp.where(is_early, tail, -tail)

    def at(self, z_value: Array) -> tuple[Array, Array]:
        is_finite, inner = self._given_finite(z_value)
        value, log_slope = super().at(inner)
        log_slope += (inner**2 - z_value**2) / 2 - floored_log(self.share)
        return jnp.where(is_finite, value, jnp.inf), jnp.where(is_finite, log_slope, jnp.inf)

    def error(self, z_value: Array) -> Array:
        is_finite, inner = self._given_finite(z_value)
        return jnp.where(is_finite, super().error(inner), 0.0)


def levels_across_pole(log_weight: Array, logs: Array, pole: Pole) -> tuple[Array, Array, Array]:
    """-arcsinh(reference / value), which is about the log of a small value, and passes smoothly through 0 at the pole.

    Also the log of the reference, and whether any node that matters lies beyond the pole.
    """
    weights, infinite = jnp.exp(log_weight), logs == jnp.inf
    beyond = jnp.sum(jnp.where(infinite, weights, 0.0))
    has_atom = beyond > tiny() ** 0.25
    residue = jnp.sum(jnp.where(infinite, weights * pole.log_residue, 0.0)) / jnp.where(has_atom, beyond, 1.0)
    typical = jnp.sum(jnp.where(jnp.isfinite(logs), weights * logs, 0.0))
    log_reference = jax.lax.stop_gradient(jnp.where(beyond > 1e-6, residue + _LOG_ROOM_AT_POLE, typical + _LOG_ROOM))
    ratios = capped_exp(log_reference - jnp.where(infinite, pole.log_residue, jnp.where(jnp.isnan(logs), 0.0, logs)))
    levels = -jnp.arcsinh(ratios * jnp.where(infinite, jnp.minimum(pole.distance, 0.0), 1.0))
    return levels, log_reference, has_atom


@pytree
class QuantilesAcrossPole(_FromTable):
    """Of a target whose posterior may have an atom at infinity. The table holds `levels_across_pole`."""

    log_reference: Array
    has_atom: Array

    @property
    def may_be_infinite(self) -> Real:
        return self.has_atom

    def _value(self, level: Array) -> tuple[Array, Array]:
        depth = jnp.where(level < 0, -level, 1.0)
        log_value = self.log_reference - depth - log1mexp(2 * depth) + LOG_2
        log_slope = log_value - jnp.log(jnp.tanh(depth))
        return jnp.where(level < 0, jnp.exp(log_value), jnp.inf), jnp.where(level < 0, log_slope, jnp.inf)


@pytree
class QuantilesOfLog(Quantiles):
    """The quantiles of factor · log g, from those of a positive g."""

    inner: Quantiles
    factor: Real

    @property
    def may_be_infinite(self) -> Real:
        return self.inner.may_be_infinite

    def at(self, z_value: Array) -> tuple[Array, Array]:
        value, log_slope = self.inner.at(jnp.sign(self.factor) * z_value)
        log_value = jnp.log(value)
        return self.factor * log_value, jnp.where(
            value < jnp.inf, jnp.log(jnp.abs(self.factor)) + log_slope - log_value, jnp.inf
        )

    def error(self, z_value: Array) -> Array:
        inner = jnp.sign(self.factor) * z_value
        value = self.inner.at(inner)[0]
        return jnp.where(value < jnp.inf, jnp.abs(self.factor) * self.inner.error(inner) / value, 0.0)
