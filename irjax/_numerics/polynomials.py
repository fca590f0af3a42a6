"""A polynomial that stands in for a costly, nearly normal log density. Points are shaped (coordinate, point)."""

import itertools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real

_POINTS_A_TERM = 3  # so that two thirds of any misfit show in the residuals
_WIDTH = 1.3  # of the points, in standard deviations, so that they reach the tails
_MOST_FOR_A_QUARTIC = 6  # coordinates; with more it has too many terms, and a cubic must do
_NEGLIGIBLE_RADIUS = 9.0  # beyond which a normal law of 12 coordinates has a mass of 3e-12


def _terms(points: Real) -> Real:
    """Every product of a few coordinates, among which is a 1."""
    degree, xp = 4 if len(points) <= _MOST_FOR_A_QUARTIC else 3, np if isinstance(points, np.ndarray) else jnp
    factors = np.array(list(itertools.combinations_with_replacement(range(len(points) + 1), degree)))
    return xp.prod(xp.concatenate([xp.ones_like(points[:1]), points])[factors], axis=1)


def by_polynomial(log_density: Callable[[Array], Array], z_values: Array) -> tuple[Array, Array]:
    """The log density at many standard scores, from a least-squares fit at a few, and the fit's typical error."""
    count = _POINTS_A_TERM * len(_terms(np.zeros((len(z_values), 1))))
    points = _WIDTH * np.random.default_rng(0).standard_normal((len(z_values), count))
    terms, values = _terms(points), log_density(jnp.asarray(points, z_values.dtype))
    level = values[0]  # taken out, since the sum over a long sample would swamp the differences
    coefficients = jnp.sum(np.linalg.pinv(terms) * (values - level)[:, None], axis=0)[:, None]
    misfit = jnp.sqrt(jnp.mean((values - level - jnp.sum(coefficients * terms, axis=0)) ** 2))
    fitted = level + jnp.sum(coefficients * _terms(z_values), axis=0)
    return jnp.where(jnp.sum(z_values**2, axis=0) < _NEGLIGIBLE_RADIUS**2, fitted, -jnp.inf), misfit
