"""The trapezoid rule under a sinh map, and its error estimate."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.pytrees import Real

# Just below the Nyquist frequency a Fourier coefficient is complex, so its size cannot vanish by an
# accident of phase, as the difference between the odd and the even nodes can.
_FREQUENCY = 0.9 * np.pi
LEAN = 40  # nodes on an axis, below which a rule has none to spare


def sinh_nodes(count: int, skew: Real = 0.0) -> tuple[Array, Array]:
    """Nodes in standard deviations from the mode, and the logs of their weights.

    More nodes are both denser and wider. A positive `skew` lengthens the left tail at the expense of
    the right, as the log of a gamma variable needs.
    """
    reach = 2.2 + 0.26 * count
    stretch = np.log(max(count, 12) / 6)
    angle = stretch * np.linspace(-1, 1, count) - skew
    unit = reach / np.sinh(stretch)
    return unit * (jnp.sinh(angle) + jnp.sinh(skew)), jnp.log(unit * jnp.cosh(angle) * 2 * stretch / (count - 1))


@cache
def _waves(count: int) -> np.ndarray:
    phase = _FREQUENCY * np.arange(count)
    return np.stack([np.cos(phase), np.sin(phase)])


def axis_error(terms: Array, smooth: bool) -> Array:
    """The relative error of summing `terms`, which lie along one axis of a rule.

    The trapezoid rule's error is the integrand's Fourier coefficient at twice the Nyquist frequency,
    plus the mass beyond the last nodes. The coefficient near the Nyquist frequency bounds the first
    even across a kink. For a `smooth` integrand the spectrum falls like a normal density, nearly as the
    fifth power of that coefficient, so its cube still serves, and a lean rule needs that.
    """
    shares = terms / jnp.sum(terms)
    spectrum = jnp.sum(jnp.sum(_waves(len(terms)) * shares, axis=1) ** 2)
    aliasing = spectrum**1.5 if smooth and len(terms) < LEAN else jnp.sqrt(spectrum)
    ends, neighbours = shares[np.array([0, -1])], shares[np.array([1, -2])]
    decay = jnp.minimum(ends / jnp.maximum(neighbours, 1e-30), 0.999)
    return aliasing + jnp.sum(ends * decay / (1 - decay))


def kinked_nodes(count: int, reach: Real) -> tuple[Array, Array]:
    """Nodes within ±`reach` that crowd at zero, and their log weights, for an integrand with a kink there.

    The map is flat to fifth order at zero, which makes a kink or a jump harmless.
    """
    limit = jnp.arcsinh(reach)
    step = 2 * limit / count
    angle = (np.arange(count) - (count - 1) / 2) * step
    flat = jnp.tanh(2 * angle)
    slope = flat**3 * (jnp.cosh(angle) * flat + 8 * jnp.sinh(angle) * (1 - flat**2))
    return jnp.sinh(angle) * flat**4, jnp.log(slope * step)
