"""Making sure that a grid sees every mode that the search found."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._model.reparameterisation import Coordinates
from irjax._numerics.checks import Real
from irjax._numerics.matrices import matrix_product, upper_inverse
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import member_of
from irjax._numerics.roots import find_root

# Standard deviations from a mode. A node this near carries enough of its mass for the grid's own error estimate to
# show whether the nodes there are dense enough.
_SEEN = 2.5
_NEGLIGIBLE_LOG_MASS = -16.0  # beside the first mode's
_EVEN_SPREADS = 3.0  # standard deviations from each mode, within which the nodes are about evenly spaced
_REACH = 12.0  # standard deviations beyond the second mode, to which the nodes go at least


def unseen_share(mode: Optimum, coordinates: Coordinates) -> Array:
    """The mass of the modes that no node comes near, as a share of the first mode's, by the normal approximation."""
    nodes = jnp.stack(jnp.broadcast_arrays(*coordinates), axis=-1).reshape(-1, len(mode.point))

    def share(rival: Optimum) -> Array:
        z_values = matrix_product(nodes - rival.point, upper_inverse(rival.factor.T))
        is_seen = jnp.any(jnp.sum(z_values**2, axis=-1) < _SEEN**2)
        return jnp.where(is_seen | (rival.value == -jnp.inf), 0.0, jnp.exp(rival.log_mass - mode.log_mass))

    return jax.lax.stop_gradient(jnp.sum(jax.vmap(share)(mode.rivals)))


def second_mode(mode: Optimum) -> tuple[Optimum, Array]:
    """The rival with the most mass, and whether that mass matters."""
    rival = member_of(mode.rivals, jnp.argmax(mode.rivals.log_mass))
    return rival, rival.log_mass > mode.log_mass + _NEGLIGIBLE_LOG_MASS


def nodes_around_both(offsets: Array, spread: Real, other_offset: Real, other_spread: Real) -> tuple[Array, Array]:
    """Nodes that crowd around 0 and around `other_offset`, and the logs of their weights.

    They are as many as the `offsets` on their last axis, and reach as far. They are evenly spaced in the sum of two
    arcsinh maps. That sum is analytic, so the trapezoid rule still converges geometrically.
    """
    count, unit, other_unit = offsets.shape[-1], _EVEN_SPREADS * spread, _EVEN_SPREADS * other_spread
    first = jnp.minimum(offsets[..., :1], other_offset - _REACH * other_spread)
    last = jnp.maximum(offsets[..., -1:], other_offset + _REACH * other_spread)

    def angle(offset: Array) -> Array:
        return jnp.arcsinh(offset / unit) + jnp.arcsinh((offset - other_offset) / other_unit)

    step = (angle(last) - angle(first)) / (count - 1)
    wanted = angle(first) + step * np.arange(count)
    nodes = find_root(lambda offset: angle(offset) - wanted, jnp.zeros_like(wanted), first - unit, last + unit)
    slope = 1 / jnp.hypot(unit, nodes) + 1 / jnp.hypot(other_unit, nodes - other_offset)
    return nodes, jnp.log(step / slope)
