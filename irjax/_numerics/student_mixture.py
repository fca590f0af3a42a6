"""Mixtures of multivariate Student laws, in equal shares. Points are shaped (coordinate, point)."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from irjax._numerics.checks import Real
from irjax._numerics.interpolation import hermite_uniform
from irjax._numerics.matrices import covariance_factor, matrix_product, upper_inverse
from irjax._numerics.normal import normal_score
from irjax._numerics.special import floored_log, tiny

_FREEDOM = 4  # degrees; tails that fall as a power outlast those of nearly any posterior in unconstrained coordinates
_MEMORY = 3.0  # a part's present shape counts as this many points when it is refitted, so that none can collapse
_FARTHEST_RADIUS, _RADII = 10.0, 201  # of a normal point; between these knots a cubic is within 1e-8


def _student_points(uniforms: Array) -> Array:
    """Normal points, each moved along its ray to the Student radius of the same probability.

    To draw a chi-square instead would take further coordinates, in which the points are less even.
    """
    dimension, normal = len(uniforms), normal_score(uniforms)

    def log_stretch(radii: np.ndarray) -> np.ndarray:
        square = np.maximum(radii**2, 1e-12)
        below, above = (tail(dimension / 2, square / 2) for tail in (special.gammainc, special.gammaincc))
        near = special.betaincinv(dimension / 2, _FREEDOM / 2, below)
        return np.log(_FREEDOM * near / special.betaincinv(_FREEDOM / 2, dimension / 2, above) / square) / 2

    radii, step = np.linspace(0, _FARTHEST_RADIUS, _RADII, retstep=True)
    rises = (log_stretch(radii + step / 100) - log_stretch(radii - step / 100)) * 50
    position = jnp.sqrt(sum(normal**2)) / step
    return normal * jnp.exp(hermite_uniform(position, log_stretch(radii), rises))


class StudentMixture(NamedTuple):
    """A part's point is centre + colour @ z, for a standard Student z. `whiten` is the inverse of `colour`."""

    centres: Array
    colour: Array
    whiten: Array
    log_volumes: Array  # the log determinant of `colour`

    @classmethod
    def of(cls, centres: Array, scatters: Array) -> Self:
        """Rounding may spoil a scatter. Its part is then a poor one, but its points still have their density."""
        whiten = jax.vmap(covariance_factor)(scatters).mT
        return cls(
            centres, upper_inverse(whiten), whiten, -jnp.sum(jnp.log(jnp.diagonal(whiten, axis1=1, axis2=2)), axis=1)
        )

    @classmethod
    def standard(cls, dimension: int) -> Self:
        return cls(jnp.zeros((1, dimension)), jnp.eye(dimension)[None], jnp.eye(dimension)[None], jnp.zeros(1))

    @property
    def scatters(self) -> Array:
        return matrix_product(self.colour, self.colour.mT)

    def with_covers(self, widths: tuple[float, ...]) -> Self:
        """With further parts, each of which is so many times as wide as the whole."""
        centre = jnp.mean(self.centres, axis=0)
        scatter = jnp.mean(self.scatters + _outer(self.centres - centre), axis=0)
        covers = self.of(jnp.tile(centre, (len(widths), 1)), jnp.array(widths)[:, None, None] ** 2 * scatter)
        return jax.tree.map(lambda *tables: jnp.concatenate(tables), self, covers)

    def points_at(self, uniforms: Array) -> Array:
        """The parts take the points in turn."""
        parts, dimension = self.centres.shape
        standard = _student_points(uniforms).reshape(dimension, -1, parts)
        offsets = sum(column[:, None] * row for column, row in zip(self.colour.T, standard, strict=True))
        return (self.centres.T[:, None] + offsets).reshape(dimension, -1)

    def _by_part(self, points: Array) -> tuple[Real, Array]:
        """For each part and point: a nearness that is 1 at the centre, and the density up to a common factor."""
        dimension = len(points)
        offsets = [row - centre[:, None] for row, centre in zip(points, self.centres.T, strict=True)]
        z_values = [sum(self.whiten[:, i, j, None] * offsets[j] for j in range(i, dimension)) for i in range(dimension)]
        nearness = _FREEDOM / (_FREEDOM + sum(z_value**2 for z_value in z_values))
        values = jnp.exp(self.log_volumes[0] - self.log_volumes)
        return nearness, values[:, None] * jnp.sqrt(nearness) ** (_FREEDOM + dimension)

    def log_density(self, points: Array) -> Array:
        parts, dimension = self.centres.shape
        log_factor = math.lgamma((_FREEDOM + dimension) / 2) - math.lgamma(_FREEDOM / 2)
        log_factor -= dimension / 2 * math.log(_FREEDOM * math.pi) + math.log(parts)
        return floored_log(jnp.sum(self._by_part(points)[1], axis=0)) + log_factor - self.log_volumes[0]

    def refitted(self, points: Array, weights: Array) -> Self:
        """One step of the EM algorithm towards these weighted points."""
        nearness, densities = self._by_part(points)
        claims = densities * (weights / (jnp.sum(densities, axis=0) + tiny()))
        pulls = claims * nearness * (1 + len(points) / _FREEDOM)
        memory = _MEMORY * jnp.sum(claims**2, axis=1) / (jnp.sum(claims, axis=1) + tiny()) + tiny() ** 0.5

        # With a 1 after the coordinates, one product gives the sums of squares, the sums and the total.
        terms, centres = (jnp.pad(rows, ((0, 0), (0, 1)), constant_values=1.0) for rows in (points.T, self.centres))
        sums = jnp.tensordot(pulls, _outer(terms), axes=1, precision="highest")
        sums += memory[:, None, None] * (_outer(centres) + jnp.pad(self.scatters, ((0, 0), (0, 1), (0, 1))))
        moments = sums / sums[:, -1:, -1:]
        means = moments[:, :-1, -1]
        return self.of(means, moments[:, :-1, :-1] - _outer(means))


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None]
