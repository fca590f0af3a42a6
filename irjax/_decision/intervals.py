"""Credible intervals from a quantile function."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_score
from irjax._numerics.roots import find_root
from irjax._numerics.special import single_precision
from irjax._posterior.quantiles import Quantiles

INTERVAL_KINDS = ("equal-tailed", "hpd")


def _z_values(level: Real, balance: Array) -> Array:
    """The scores of an interval's ends, when the tails share what it leaves out at these log odds."""
    tails = normal_score((1 - level) * jax.nn.sigmoid(jnp.stack([balance, -balance])))
    return jnp.stack([tails[0], -tails[1]])


def interval_z_values(quantiles: Quantiles, level: Real, kind: str) -> Array:
    if kind == "equal-tailed":
        return _z_values(level, jnp.zeros(()))

    def density_gap(balance: Array) -> Array:
        z_values = _z_values(level, balance)
        log_density = -(z_values**2) / 2 - quantiles.at(z_values)[1]
        return log_density[0] - log_density[1]

    # The shortest interval has equal densities at its ends, unless it starts at the edge of the range.
    # A scan comes first, since two modes give several such intervals.
    candidates = jnp.sinh(np.linspace(-1, 1, 17) * np.arcsinh(12 if single_precision() else 30))
    ends = jax.lax.stop_gradient(quantiles.at(_z_values(level, candidates))[0])
    widths = jnp.where(jnp.isfinite(ends).all(axis=0), ends[1] - ends[0], jnp.inf)
    has_end = jnp.any(widths < jnp.inf)  # if not, none is the shortest, and equal tails serve
    best = jnp.where(has_end, jnp.argmin(widths), len(candidates) // 2)
    inside = has_end & (best > 0) & (best < len(candidates) - 1)
    start, lower, upper = candidates[best], candidates[best - inside], candidates[best + inside]
    root = find_root(density_gap, start, lower, upper, tolerance=1e-4 if single_precision() else 1e-7)
    return _z_values(level, jnp.where(inside, root, start))
