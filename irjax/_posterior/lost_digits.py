"""Whether an answer rests on a part of a tail in which a user's formula has lost its digits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._laws.law import Law
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import at_picks
from irjax._numerics.weights import evenly_picked
from irjax._posterior.nodes import Nodes
from irjax._posterior.targets import Target
from irjax._running.stages import stage

_CHECKED_NODES = 128  # watching a formula's rounding costs several evaluations, so only so many nodes are checked
_TEMPERING = 0.5  # they are picked by this power of their weights, so that they reach into the posterior's tails
TOLERATED_SHARE = 1e-3  # of an answer, or of an interval's width, which may rest on values without digits


class CheckedValues(NamedTuple):
    """A positive target at some nodes, with weights that sum to 1, and where its value has lost its digits."""

    values: Array
    weights: Array
    is_lost: Array

    def spare_quantiles(self, quantiles: Array, size: Real) -> Array:
        """Whether each of these quantiles lies clear of the lost values, or those span a negligible part of `size`."""
        lowest = jnp.min(jnp.where(self.is_lost, self.values, jnp.inf))
        highest = jnp.max(jnp.where(self.is_lost, self.values, -jnp.inf))
        inside = jnp.clip(quantiles, jnp.nanmin(self.values), jnp.nanmax(self.values))
        is_among_them = jnp.any((inside >= lowest) & (inside <= highest))
        is_void = jnp.all(self.is_lost) | jnp.any(self.is_lost & jnp.isnan(self.values))
        return ~is_void & (~is_among_them | (highest - lowest < TOLERATED_SHARE * size))

    def spare_mean(self, power: Real) -> Array:
        """Whether the lost values make up a negligible part of the mean of this power of the target."""
        terms = self.weights * self.values**power
        lost = jnp.sum(jnp.where(self.is_lost, terms, 0.0))
        return ~jnp.all(self.is_lost) & ((lost == 0) | (lost < TOLERATED_SHARE * jnp.sum(terms)))


def keeps_digits(target: Target, law: Law) -> Real:
    """Whether a target's value at one law can be trusted."""
    if not (law.may_overflow and target._rests_on_tail):
        return True
    target, law = jax.lax.stop_gradient((target, law))
    return ~target._has_lost_digits(law)


def picked(law: Law, nodes: Nodes) -> tuple[Law, Array]:
    """The law at a few of the nodes, as a constant shaped (1, node), and their weights."""
    law, log_weight = jax.lax.stop_gradient((law, nodes.log_weight))
    picks = evenly_picked(jnp.exp(_TEMPERING * log_weight).ravel(), _CHECKED_NODES)
    law, log_weight = at_picks((law, log_weight), log_weight.shape, picks)
    return law, jax.nn.softmax((1 - _TEMPERING) * log_weight, axis=None)


@stage
def checked_values(law: Law, nodes: Nodes, target: Target) -> CheckedValues:
    (law, weights), target = picked(law, nodes), jax.lax.stop_gradient(target)
    return CheckedValues(*jnp.broadcast_arrays(target(law), weights, target._has_lost_digits(law)))
