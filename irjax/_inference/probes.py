"""A numerical test of whether an integral converges, for laws, priors and functions with no rule."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._families.family import Family
from irjax._inference.chart import Chart
from irjax._numerics.decay import converges, decays, distances
from irjax._numerics.newton import maximise
from irjax._numerics.special import log_ceiling

_DISTANCES = distances(13)  # in the chart's coordinates, up to 35
_OFFSETS = (4.0, -4.0, 32.0, -32.0, 256.0, -256.0)  # from the ridge, in conditional standard deviations


class Probes(NamedTuple):
    """Paths that leave the mode along each coordinate, on the posterior's ridge and parallel to it.

    Arrays are shaped (path, distance), with the ridges first.
    """

    law: Family
    log_density: Array
    proper: Array

    def converges(self, log_value: Array) -> Array:
        return converges(self.log_density, jax.lax.stop_gradient(log_value))


def probe(chart: Chart) -> Probes:
    chart = jax.lax.stop_gradient(chart)
    peak = chart.mode(tolerance=0.05)
    size = len(chart.names)
    # A mode that ran away, as in an improper posterior, is no place to start from.
    spread = jnp.sqrt(jnp.sum(peak.factor**2, axis=1))
    anchored = peak.converged & jnp.all((spread < 30) | (spread < jnp.abs(peak.point)))
    origin = jnp.where(anchored, peak.point, chart.starts()[0])
    units = jnp.where(anchored, jnp.maximum(spread, 1.0), 1.0)

    def path(order: Array, sign: Array) -> tuple[Array, Array, Array]:
        """Step along coordinate order[0], each time maximising over the others from where they were."""

        def assemble(position: Array, others: Array) -> Array:
            return jnp.zeros(size).at[order].set(jnp.append(position, others))

        def step(others: Array, position: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            if size == 1:
                return others, (position[None], jnp.zeros((1, 0)), jnp.zeros(()))
            found = maximise(lambda x: chart.log_density(assemble(position, x)), others, tolerance=1e-4)
            directions = jnp.zeros((size, size - 1)).at[order[1:]].set(found.factor)
            log_volume = jnp.where(found.converged, jnp.sum(jnp.log(jnp.diag(found.factor))), jnp.nan)
            return found.point, (assemble(position, found.point), directions, log_volume)

        positions = origin[order[0]] + sign * units[order[0]] * _DISTANCES
        return jax.lax.scan(step, origin[order[1:]], positions)[1]

    axes, signs = np.array(list(itertools.product(range(size), (1, -1)))).T
    orders = (axes[:, None] + np.arange(size)) % size
    ridges, directions, log_volume = jax.vmap(path)(orders, signs)
    beside = [ridges + offset * directions[..., j] for j in range(size - 1) for offset in _OFFSETS]
    points = jnp.concatenate([ridges, *beside])
    law, log_density = chart.evaluate(list(jnp.moveaxis(points, -1, 0)))
    log_density += jnp.tile(log_volume, (1 + len(beside), 1))
    if not chart.sheared:
        # Past the ceiling a parameter no longer follows its log.
        for log in law._logs.values():
            log_density = jnp.where(jnp.abs(log) < log_ceiling(), log_density, jnp.nan)
    # Rounding swamps the differences between such enormous numbers.
    log_density = jnp.where(log_density > -1e6 * (1 + jnp.abs(peak.height)), log_density, jnp.nan)
    return Probes(law, log_density, decays(log_density[: len(ridges)]))
