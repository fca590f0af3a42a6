"""The gamma law in log space.

JAX has no gamma quantile. Its `gammainc` has no second derivative in the shape, underflows in the tails
and takes a second to compile at each use, so the tails here come from one fixed quadrature rule.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_log_survival, normal_quantile
from irjax._numerics.roots import find_root
from irjax._numerics.special import LOG_SQRT_2PI, capped_exp, floored_log, log1mexp, log_ceiling, overflowing_exp

# One sum of 28 terms serves as a Gauss-Legendre rule or, for a small x, as a series: 2^28 / 28! is negligible.
_TERMS, _SERIES_REACH = 28, 2.0
_DEPTH = 33.0  # the rule stops where the integrand has fallen by this, in logs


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
    above = jnp.where(offset < 1, shape * jnp.expm1(jnp.minimum(offset, 1.0)), overflowing_exp(log_x) - shape)
    return jnp.log(shape) / 2 - LOG_SQRT_2PI - _stirling_remainder(shape) - (above - shape * offset)


class GammaTails(NamedTuple):
    """Of log X, for X ~ Gamma(shape, 1)."""

    log_cdf: Array
    log_survival: Array
    log_hazard: Array


def _log_gamma_of_one_plus(x: Real) -> Array:
    small = jnp.minimum(x, 1e-4)  # below this, 1 + x loses more digits than the Taylor series does
    taylor = small * (-np.euler_gamma + small * (np.pi**2 / 12 - small * 0.40068563438653143))  # ζ(3) / 3
    return jnp.where(x < 1e-4, taylor, gammaln(1 + x))


def _reach(shape: Array, x: Array) -> Array:
    """About where, in log(t / x), the density of log X has fallen by the depth, going away from its mode."""
    gap = jnp.abs(x - shape)
    above = 2 * _DEPTH / (gap + jnp.hypot(gap, jnp.sqrt(2 * _DEPTH * x)))
    below = 4 * _DEPTH / (2 * gap - _DEPTH + jnp.hypot(2 * gap - _DEPTH, jnp.sqrt(8 * _DEPTH * shape)))
    return jnp.where(x < shape, -below, jnp.minimum(above, jnp.log1p((_DEPTH + shape * above) / x)))


def gamma_tails(shape: Real, log_x: Array) -> GammaTails:
    """The smaller tail is the density at x times an integral over u = log(t / x). Below the series' reach,
    P = x^shape / Γ(1 + shape) · (1 + shape Σ (-x)^n / (n! (shape + n))), in which 1 - P keeps its digits."""
    shape, by_series = jnp.asarray(shape), log_x < np.log(_SERIES_REACH).item()
    x = capped_exp(jnp.where(by_series, 1.0, log_x))
    reach = jax.lax.stop_gradient(_reach(shape, x))
    (nodes, rule_weights), orders = np.polynomial.legendre.leggauss(_TERMS), np.arange(1.0, _TERMS + 1)
    u, k, series = reach[..., None] * ((nodes + 1) / 2), shape[..., None], by_series[..., None]
    exponents = jnp.where(series, orders * log_x[..., None], k * u - x[..., None] * jnp.expm1(u))
    weights = jnp.where(series, np.cumprod(-1 / orders) * k / (k + orders), rule_weights / 2)
    total = jnp.sum(weights * jnp.exp(exponents), axis=-1)

    lower, log_density = by_series | (x < shape), log_gamma_density(shape, log_x)
    log_ratio = jnp.log(jnp.where(by_series, 1.0, total)) + jnp.log(jnp.abs(reach))
    from_series = shape * log_x - _log_gamma_of_one_plus(shape) + jnp.log1p(jnp.where(by_series, total, 0.0))
    log_tail = jnp.where(by_series, from_series, log_density + log_ratio)
    log_rest = log1mexp(-log_tail)
    return GammaTails(
        jnp.where(lower, log_tail, log_rest),
        jnp.where(lower, log_rest, log_tail),
        jnp.where(lower, log_density - log_rest, jnp.maximum(log_x - log_ceiling(), 0.0) - log_ratio),
    )


@jax.jit
def log_gamma_at_odds(shape: Real, log_odds: Array) -> Array:
    """The log of the Gamma(shape, 1) quantile with these log odds."""
    cube_root = 1 - 1 / (9 * shape) + normal_quantile(log_odds) / (3 * jnp.sqrt(shape))  # Wilson and Hilferty
    from_power = (jax.nn.log_sigmoid(log_odds) + gammaln(shape + 1)) / shape

    def residual(log_x: Array) -> Array:
        tails = gamma_tails(shape, log_x)
        return tails.log_cdf - tails.log_survival - log_odds

    return find_root(residual, jnp.maximum(jnp.log(shape) + 3 * floored_log(cube_root), from_power))


def log_gamma_quantile(shape: Real, z_value: Array) -> Array:
    """The log of the Gamma(shape, 1) quantile at probability Φ(score)."""
    return log_gamma_at_odds(shape, normal_log_survival(-z_value) - normal_log_survival(z_value))
