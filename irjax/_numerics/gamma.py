"""The gamma law in log space.

JAX has no gamma quantile. Its `gammainc` has no second derivative in the shape, underflows in the tails
and takes a second to compile at each use, so the tails here come from one fixed quadrature rule.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, log_ndtr

from irjax._numerics.pytrees import Real
from irjax._numerics.roots import find_root
from irjax._numerics.special import LOG_SQRT_2PI, capped_exp, floored_log, log1mexp

# A double-exponential rule on the half-line, for integrands that fall exponentially or faster.
_STEPS = np.arange(-24, 60) * 0.15
_NODES = np.exp(_STEPS - np.exp(-_STEPS))
_WEIGHTS = 0.15 * _NODES * (1 + np.exp(-_STEPS))


def _stirling_remainder(x: Real) -> Array:
    """log Γ(x) - (x - 1/2) log x + x - log sqrt(2π)."""
    large = jnp.maximum(x, 20.0)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * large**2)) / large**2) / large**2) / large
    return jnp.where(x > 20, series, gammaln(x) - (x - 0.5) * jnp.log(x) + x - LOG_SQRT_2PI)


def log_gamma_ratio(shape: Real, shift: Real) -> Array:
    """log Γ(shape + shift) - log Γ(shape), without cancellation at a large shape."""
    leading = (shape - 0.5) * jnp.log1p(shift / shape) + shift * (jnp.log(shape + shift) - 1)
    return leading + _stirling_remainder(shape + shift) - _stirling_remainder(shape)


def log_gamma_density(shape: Real, log_x: Array) -> Array:
    """The density of log X at `log_x`, for X ~ Gamma(shape, 1)."""
    offset = log_x - jnp.log(shape)
    excess = jnp.where(offset < 1, jnp.expm1(jnp.minimum(offset, 1.0)), capped_exp(offset) - 1) - offset
    return jnp.log(shape) / 2 - LOG_SQRT_2PI - _stirling_remainder(shape) - shape * excess


def gamma_log_odds(shape: Real, log_x: Array) -> Array:
    """log(P / Q), where P is the regularised incomplete gamma function at x and Q = 1 - P."""
    x, k = capped_exp(log_x)[..., None], jnp.asarray(shape)[..., None]
    lower = x < k + 1
    high = jnp.where(lower, k + 1, x)
    # Each tail is the density at x times an integral, in u = log(x / t) below x and w = t - x above it.
    length = jax.lax.stop_gradient(jnp.where(lower, 1.0, high) / (jnp.abs(k - x) + jnp.sqrt(x) + 1))
    nodes = length * _NODES
    below = -k * nodes - jnp.where(lower, x, 0.0) * jnp.expm1(-nodes)
    above = (k - 1) * jnp.log1p(nodes / high) - nodes - jnp.log(high)
    integral = jnp.sum(length * _WEIGHTS * jnp.exp(jnp.where(lower, below, above)), axis=-1)
    log_tail = log_gamma_density(shape, log_x) + jnp.log(integral)
    return jnp.where(lower[..., 0], 1, -1) * (log_tail - log1mexp(-log_tail))


@jax.jit
def log_gamma_quantile(shape: Real, score: Array) -> Array:
    """The log of the Gamma(shape, 1) quantile at probability Φ(score)."""
    log_small = log_ndtr(jnp.where(score > 0, -score, score))
    log_odds = jnp.where(score > 0, -1, 1) * (log_small - log1mexp(-log_small))
    cube_root = 1 - 1 / (9 * shape) + score / (3 * jnp.sqrt(shape))  # Wilson and Hilferty
    from_power = (jax.nn.log_sigmoid(log_odds) + gammaln(shape + 1)) / shape
    start = jnp.maximum(jnp.log(shape) + 3 * floored_log(cube_root), from_power)
    return find_root(lambda log_x: gamma_log_odds(shape, log_x) - log_odds, start)
