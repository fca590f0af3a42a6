"""The standard normal law in log space. JAX's `log_ndtr` has nine digits in its far tail, and compiles slowly."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from irjax._numerics.special import LOG_SQRT_2PI

_FAR = 8.0  # from here the continued fraction below has every digit, and up to here erfc cannot underflow
_FRACTION_TERMS = 14
_SMALLEST_INVERTED_LOG = -80.0  # of a probability that single precision can hold


def normal_log_density(z: Array) -> Array:
    return -(z / 2) * z - LOG_SQRT_2PI


@jax.custom_jvp
@jax.jit
def normal_score(probability: Array) -> Array:
    """Φ⁻¹. Differentiating its polynomials would multiply the size of a program."""
    return ndtri(probability)


normal_score.defjvps(lambda change, z_value, _: change * jnp.exp(-normal_log_density(z_value)))


def _far_log_hazard(z: Array) -> Array:
    """Laplace's continued fraction, z + 1 / (z + 2 / (z + …))."""
    fraction = z
    for term in range(_FRACTION_TERMS, 0, -1):
        fraction = z + term / fraction
    return jnp.log(fraction)


@jax.custom_jvp
@jax.jit
def normal_log_survival(z: Array) -> Array:
    """log(1 - Φ(z)), to full relative accuracy while the smaller tail is a number."""
    far = jnp.maximum(z, _FAR)
    smaller = erfc(jnp.where(z < 0, -z, jnp.minimum(z, _FAR)) * 0.5**0.5) / 2
    near = jnp.where(z < 0, jnp.log1p(-smaller), jnp.log(jnp.where(z < 0, 1.0, smaller)))
    return jnp.where(z < _FAR, near, normal_log_density(far) - _far_log_hazard(far))


@jax.jit
def normal_log_hazard(z: Array) -> Array:
    near = jnp.minimum(z, _FAR)
    return jnp.where(
        z < _FAR, normal_log_density(near) - normal_log_survival(near), _far_log_hazard(jnp.maximum(z, _FAR))
    )


normal_log_survival.defjvps(lambda change, _, z: -change * jnp.exp(normal_log_hazard(z)))


def normal_quantile(log_odds: Array) -> Array:
    """The z with these log odds of Φ(z), also where the smaller probability underflows."""
    log_tail = -jnp.logaddexp(0.0, jnp.where(log_odds < 0, -log_odds, log_odds))
    near = -normal_score(jnp.exp(jnp.maximum(log_tail, _SMALLEST_INVERTED_LOG)))
    # Far out, solve z² / 2 + log hazard(z) + log √2π = -log tail by Newton's method, whose slope is the hazard.
    depth = -jnp.minimum(log_tail, _SMALLEST_INVERTED_LOG) - LOG_SQRT_2PI
    far = jnp.sqrt(2 * depth - jnp.log(2 * depth))
    for _ in range(2):
        log_hazard = _far_log_hazard(far)
        far -= (far**2 / 2 + log_hazard - depth) * jnp.exp(-log_hazard)
    return jnp.where(log_odds < 0, -1, 1) * jnp.where(log_tail > _SMALLEST_INVERTED_LOG, near, far)
