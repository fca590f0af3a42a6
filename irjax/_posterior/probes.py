"""A numerical test of whether an integral converges, for laws, priors and functions with no rule."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._existence.decay import Paths, Verdict, distances
from irjax._laws.law import Law
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.search import posterior_mode, starting_points
from irjax._numerics.newton import Optimum, maximise
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.rounding import void_where_rounded
from irjax._numerics.special import epsilon, log_ceiling
from irjax._running.stages import stage

_POINTS = 18
_FARTHEST = 2000.0  # in unconstrained coordinates; the log of a location can pass the range of floating point
# Side paths lie this many conditional standard deviations from the ridge, and at least this far in a coordinate.
# The farther pair must change a parameter tenfold, however many units there are.
_OFFSETS = ((4.0, 0.0), (16.0, 2.5))
_MOST_STEPS = 14  # of a search that starts beside the ridge; a batch waits for its longest
_WIDEST_PEAK = 30.0  # a wider spread in a log means that the search for the mode ran away


@pytree
class Probes:
    """Paths that leave the mode along each coordinate, on the posterior's ridge and then parallel to it."""

    law: Law
    paths: Paths
    is_anchored: Array  # whether they start from a mode
    ridges: int = static()

    def verdict_on_posterior(self) -> Array:
        verdict = Paths(*(table[: self.ridges] for table in self.paths)).of_density()
        return jnp.where((verdict == Verdict.UNKNOWN) & ~self.is_anchored, Verdict.UNSETTLED, verdict)

    def verdict_on_mean(self, log_values: Array) -> Array:
        on_ridge = np.arange(len(self.paths.log_density)) < self.ridges
        return self.paths.of_mean(jax.lax.stop_gradient(log_values), decisive=on_ridge)


def _follow_ridge(
    reparam: Reparameterisation, origin: Array, floor: Array, order: Array, positions: Array
) -> tuple[Array, Array, Array]:
    """Set coordinate order[0] to each position in turn, and maximise over the others.

    Gives the points, the directions of one conditional standard deviation, and the log of the ridge's width.
    """
    size = len(origin)
    if size == 1:
        return positions[:, None], jnp.zeros((len(positions), 1, 0)), jnp.zeros(len(positions))

    def assemble(position: Array, others: Array) -> Array:
        return jnp.append(position, others)[jnp.argsort(order)]

    def step(behind: tuple[Array, Array, Array], position: Array) -> tuple[Any, Any]:
        last, others, slope = behind
        start = others + slope * (position - last)
        found = maximise(lambda x: reparam.log_density(assemble(position, x)), start, 1e-4, _MOST_STEPS)
        # From a failed search on, every start is NaN, and a search from there stops at once.
        best = jnp.where(found.converged & (found.value > floor), found.point, jnp.nan)
        directions = jnp.pad(found.factor, ((1, 0), (0, 0)))[jnp.argsort(order)]
        log_width = jnp.sum(jnp.log(jnp.diag(found.factor)))
        return (position, best, (best - others) / (position - last)), (assemble(position, best), directions, log_width)

    return jax.lax.scan(step, (origin[order[0]], origin[order[1:]], jnp.zeros(size - 1)), positions)[1]


@stage
def probe(reparam: Reparameterisation, mode: Optimum | None = None) -> Probes:
    searched, size = reparam.for_search(), len(reparam.names)
    mode = mode or posterior_mode(reparam, tolerance=0.05)
    # A mode that ran away, as in an improper posterior, is no place to start from.
    anchored = mode.converged & jnp.all(mode.spread < _WIDEST_PEAK + jnp.abs(mode.point))
    origin = jnp.where(anchored, mode.point, starting_points(searched)[0])
    spread = jnp.where(anchored, mode.spread, 1.0)

    axes, signs = np.array(list(itertools.product(range(size), (1, -1)))).T
    orders = (axes[:, None] + np.arange(size)) % size
    nearest = jnp.where(spread < _WIDEST_PEAK, jnp.minimum(spread, 0.3), spread)[axes, None]
    reach = distances(nearest, jnp.maximum(nearest, 1.0) * _FARTHEST, _POINTS)
    floor = -(1 + jnp.abs(mode.value)) / epsilon() ** 0.4  # rounding swamps the differences between lower densities
    positions = origin[axes, None] + signs[:, None] * reach
    ridges, directions, log_width = jax.vmap(lambda *path: _follow_ridge(searched, origin, floor, *path))(
        orders, positions
    )

    lengths = jnp.linalg.norm(directions, axis=-2, keepdims=True)
    shifts = [directions * jnp.maximum(deviations, least / lengths) for deviations, least in _OFFSETS]
    beside = [ridges + sign * shift[..., j] for shift in shifts for j in range(size - 1) for sign in (1, -1)]
    points, copies = jnp.concatenate([ridges, *beside]), (1 + len(beside), 1)
    law, log_density = reparam.for_search(void_where_rounded).evaluate(list(jnp.moveaxis(points, -1, 0)))
    usable = log_density > floor
    for name in set(law.logs) - set(law.coordinates.locations):
        usable &= jnp.abs(law.logs[name]) < log_ceiling()  # past it, a number no longer follows its log
    log_density = jnp.where(usable, log_density + jnp.tile(log_width, copies), jnp.nan)
    return Probes(law, Paths(log_density, jnp.tile(jnp.log(reach), copies)), anchored, len(ridges))
