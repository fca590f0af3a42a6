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
from irjax._numerics.special import masked_log

LogIntegrand: TypeAlias = Callable[[Array], Array]

_FIRST_REACH = 7.0  # at which the normal density has fallen by more than the next constant
# In the log of the integrand. The second derivative of a narrow group's integral is a small difference of large terms,
# so its tails must be followed further than the integral itself would need.
_NEGLIGIBLE = 20.0
_CUT_OFF = 14.0  # a range that ends within this much of the top has cut off some mass, and is widened
_SETTLED = 0.5  # a pass that keeps more than this share of the range is the last
_MOST_PASSES = 12  # each can narrow the range sevenfold, or double it
_HOPELESS = -1e20  # a log likelihood this low is an overflow, which no further pass would mend
_CROWDING = 0.05  # the map towards an edge is cubic within about the square root of this share of the range


class Integral(NamedTuple):
    z_values: Array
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
        """Of z given the parameters. Between nodes the density is log-linear, which keeps a normal law's variance."""
        logs = jnp.maximum(self.log_terms - self._terms[1], -2 * _NEGLIGIBLE)
        rises = jnp.diff(logs, axis=0)
        rises = jnp.where(jnp.abs(rises) < 1e-3, 1e-3, rises)  # a level cell would divide by zero
        masses = jnp.exp(logs[:-1]) * jnp.expm1(rises) / rises

        def locate(found: tuple[Array, ...], cell: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
            """Goes through the cells, and keeps the last one that begins below the wanted mass."""
            left, *kept = found
            chosen = (jnp.where(left > 0, new, old) for new, old in zip((left, *cell), kept, strict=True))
            return (left - cell[0], *chosen), None

        cells = masses, rises, self.z_values[:-1], self.z_values[1:]
        wanted = probability * jnp.sum(masses, axis=0)
        first = (wanted, wanted, *(column[0] for column in cells))
        _, within, mass, rise, start, end = jax.lax.scan(locate, first, cells)[0]
        share = jnp.log1p(jnp.clip(within / mass, 0.0, 1 - 1e-6) * jnp.expm1(rise)) / rise
        return start + share * (end - start)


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
    """The midpoint rule. If the integrand may end abruptly at the upper end, the nodes crowd there."""
    even = (np.arange(count, 0, -1) - 0.5) / count
    distances, slopes = even, np.ones(count)
    if has_edge:
        distances = (1 + _CROWDING) * even**3 / (even**2 + _CROWDING)
        slopes = distances * (3 / even - 2 * even / (even**2 + _CROWDING))
    width: Real = highest - lowest
    z_values = highest - width * _along_first_axis(distances, width)
    log_weights = jnp.log(width) + _along_first_axis(np.log(slopes / count), width)
    return Integral(z_values, _usable(log_integrand(z_values) + log_weights))
