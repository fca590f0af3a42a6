"""The integral over one group's effect z, at many values of the shared parameters at once. See docs/methods.md.

The integrand is narrow for a group with many failures, and one-sided for a group with none. So coarse passes first
close in on the range in which it matters, and the trapezoid rule then covers that range. The passes need no derivative,
and so serve a user's law, a mixture and a threshold alike. Nodes lie along the first axis.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.log_linear import log_linear_quantile
from irjax._numerics.special import masked_log

LogIntegrand: TypeAlias = Callable[[Array], Array]

_FIRST_REACH = 7.0  # at which the normal density has fallen by more than the next constant
# In the log of the integrand. The second derivative of a narrow group's integral is a small difference of large terms,
# so its tails must be followed further than the integral itself would need.
_NEGLIGIBLE = 20.0
_CUT_OFF = 14.0  # a range that ends within this much of the top has cut off some mass, and is widened
_SETTLED = 0.3  # a pass that keeps more than this share of the range has four nodes where it matters, and is the last
_MOST_PASSES = 12  # each can narrow the range sevenfold, or double it
_HOPELESS = -1e20  # a log likelihood this low is an overflow, which no further pass would mend
_CROWDING = 0.05  # the map towards an edge is cubic within about the square root of this share of the range


def _below_highest(position: Real, count: int, has_edge: bool) -> tuple[Real, Real]:
    """For a position among the nodes, from 0: its distance from the upper end and its weight, as shares of the range.

    If the integrand may end abruptly at the upper end, the nodes crowd there.
    """
    even = 1 - (position + 0.5) / count
    if not has_edge:
        return even, 1 / count + 0 * even
    distance = (1 + _CROWDING) * even**3 / (even**2 + _CROWDING)
    return distance, distance * (3 / even - 2 * even / (even**2 + _CROWDING)) / count


class Integral(NamedTuple):
    lowest: Array
    highest: Array
    has_edge: bool
    log_terms: Array  # the integrand times each node's weight

    @property
    def _terms(self) -> tuple[Array, Array]:
        top = jax.lax.stop_gradient(jnp.max(self.log_terms, axis=0))
        top = jnp.where(top > -jnp.inf, top, 0.0)
        return jnp.exp(self.log_terms - top), top

    @property
    def log_value(self) -> Array:
        terms, top = self._terms
        return top + masked_log(jnp.sum(terms, axis=0))

    @property
    def error(self) -> Array:
        """The relative error of the rule on every other node, and of its ends. The whole rule's is smaller."""
        terms = jax.lax.stop_gradient(self._terms[0])
        alternating = jnp.abs(jnp.sum(terms * _along_first_axis((-1.0) ** np.arange(len(terms)), terms[0]), axis=0))
        return (alternating + terms[0] + terms[-1]) / jnp.maximum(jnp.sum(terms, axis=0), 1.0)

    def quantile(self, probability: Array) -> Array:
        """Of z, given the parameters."""
        position = log_linear_quantile(self.log_terms, probability)[0]
        distance = _below_highest(position, len(self.log_terms), self.has_edge)[0]
        return self.highest - (self.highest - self.lowest) * distance


def _along_first_axis(points: np.ndarray, like: Array) -> np.ndarray:
    return points.reshape(-1, *[1] * jnp.ndim(like))


def _usable(logs: Array) -> Array:
    return jnp.where(logs < jnp.inf, logs, -jnp.inf)


def range_with_mass(log_integrand: LogIntegrand, edge: Array, count: int) -> tuple[Array, Array]:
    """The ends of the range of z in which a constant integrand matters, by passes of `count` nodes.

    It is zero above the `edge`, which has the shape of the parameters and may be infinite.
    """
    places = _along_first_axis(np.linspace(0, 1, count), edge)

    def closer(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        lowest, highest, _, passes = state
        width = highest - lowest
        z_values, step = lowest + width * places, width / (count - 1)
        logs = _usable(log_integrand(z_values))
        top = jnp.max(logs, axis=0)
        matters = logs >= top - _NEGLIGIBLE
        # An end that is as high as the top moves out by the whole width.
        below, above = (jnp.maximum(1 - (top - end) / _CUT_OFF, 0.0) for end in (logs[0], logs[-1]))
        above = jnp.where(highest < edge, above, 0.0)
        first = jnp.min(jnp.where(matters, z_values, jnp.inf), axis=0) - step - width * below
        last = jnp.minimum(jnp.max(jnp.where(matters, z_values, -jnp.inf), axis=0) + step + width * above, edge)
        has_hope = top > _HOPELESS
        goes_on = has_hope & ((below + above > 0) | (last - first < _SETTLED * width))
        return jnp.where(has_hope, first, lowest), jnp.where(has_hope, last, highest), jnp.any(goes_on), passes + 1

    highest = jnp.minimum(edge, _FIRST_REACH)
    start = (jnp.minimum(highest, 0.0) - _FIRST_REACH, highest, jnp.array(True), jnp.array(0))
    return jax.lax.while_loop(lambda state: state[2] & (state[3] < _MOST_PASSES), closer, start)[:2]


def over_range(log_integrand: LogIntegrand, lowest: Array, highest: Array, count: int, has_edge: bool) -> Integral:
    """The midpoint rule."""
    width = highest - lowest
    distances, weights = _below_highest(_along_first_axis(np.arange(count), width), count, has_edge)
    log_terms = log_integrand(highest - width * distances) + jnp.log(width) + np.log(weights)
    return Integral(lowest, highest, has_edge, _usable(log_terms))
