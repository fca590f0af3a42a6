"""Draws of the parameters from any engine's posterior."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.ndimage import map_coordinates

from irjax._decision.evidence import Evidence
from irjax._families.family import Family
from irjax._inference.conjugate import GammaPosterior
from irjax._inference.draws import Draws


def draw_laws(evidence: Evidence, key: Array, count: int) -> Family:
    cloud = evidence.cloud
    if isinstance(cloud, Draws):
        return cloud.law
    if isinstance(cloud, GammaPosterior):
        return cloud.law(jax.random.loggamma(key, cloud.shape, (1, count)))
    # Pick a node, then a point of its cell. That adds a twelfth of the squared spacing to the variance,
    # which on the rule for one data set is a fifth of a percent.
    pick_key, jitter_key = jax.random.split(key)
    shape = cloud.log_weight.shape
    picks = jax.random.choice(pick_key, cloud.log_weight.size, (1, count), p=jnp.exp(cloud.log_weight).ravel())
    positions = jnp.stack(jnp.unravel_index(picks, shape)) + jax.random.uniform(jitter_key, (2, 1, count)) - 0.5
    coordinates = [
        map_coordinates(jnp.broadcast_to(axis, shape), list(positions), order=1, mode="nearest")
        for axis in evidence.chart.coordinates(cloud.law)
    ]
    return evidence.chart.law(coordinates)[0]
