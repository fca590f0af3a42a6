"""The failures within a horizon of a place in which each failed unit is replaced by a new one. See docs/methods.md.

Lives are rounded to a lattice of times. The renewal equations are then convolutions, which a Fourier transform solves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.fleet import Fleet
from irjax._laws.derived import Remaining
from irjax._laws.law import Law
from irjax._numerics.pytrees import flat_nodes
from irjax._numerics.special import capped_exp, epsilon

# Rounding adds a twelfth of a cell's square to each life's variance. With this many cells, that is under 1% of the
# variance for a Weibull shape of 3, over thirty lives.
CELLS = 256
_NODES_AT_ONCE = 16
_SURE = 1e-6  # a remote node's lives may all round to nothing; this share of them is kept, so that counts stay finite


def _cdf_at_edges(law: Law, horizon: Array, cells: int) -> Array:
    """F at each cell's upper edge, along a last axis. The first cell is centred on 0; the last ends at `horizon`."""
    edges = horizon * (np.arange(cells) + 0.5) / (cells - 0.5)
    # At a remote node, the hazard met by a unit's age can overflow, and its remaining life is then no number but zero.
    cdf = -jnp.expm1(-capped_exp(jnp.nan_to_num(law.log_cumulative_hazard(edges), nan=np.inf)))
    return jnp.minimum(cdf, jnp.where(np.arange(cells) == 0, 1 - _SURE, 1.0))


def _damping(cells: int) -> np.ndarray:
    """Terms are shrunk before the transform, so that what wraps around is as small as the rounding that this costs."""
    return epsilon() ** (np.arange(cells) / (3 * cells))


def _transform(sequence: Array) -> Array:
    cells = sequence.shape[-1]
    return jnp.fft.fft(sequence * _damping(cells), 2 * cells)


def _inverse(transform: Array) -> Array:
    cells = transform.shape[-1] // 2
    return jnp.fft.ifft(transform)[..., :cells] / _damping(cells)


class _Places(NamedTuple):
    """At one node: the law of each place's first failure, and the transforms of a new unit's life."""

    first: Array  # (row, cell), with the cells reversed, so that each meets the time that is left after it
    masses: Array
    cdf: Array
    survival: Array

    @classmethod
    def of(cls, law: Law, fleet: Fleet, horizon: Array, cells: int) -> Self:
        own = law.under({name: column[:, None] for name, column in (fleet.covariates or {}).items()})
        first = jnp.diff(_cdf_at_edges(Remaining.of(own, fleet.ages[:, None]), horizon, cells), prepend=0.0)
        cdf = _cdf_at_edges(own, horizon, cells)
        return cls(first[:, ::-1], *map(_transform, (jnp.diff(cdf, prepend=0.0), cdf, 1 - cdf)))

    def _after_first(self, of_new_unit: Array) -> Array:
        return jnp.sum(self.first * of_new_unit, axis=-1)

    def moments(self) -> tuple[Array, Array]:
        """Each place's mean count and its variance, from m = F + f * m and E N(N - 1) = v = 2 f * m + f * v."""
        renewals = self.cdf / (1 - self.masses)
        later, pairs = _inverse(renewals).real, _inverse(2 * self.masses * renewals / (1 - self.masses)).real
        mean = self._after_first(1 + later)
        return mean, jnp.maximum(self._after_first(1 + 3 * later + pairs) - mean**2, 0.0)

    def log_characteristic(self, frequency: Array, means: Array) -> Array:
        """log E exp(i ω (count - mean)) for each place. With z = exp(i ω), a new unit's solves ψ = S + z f * ψ."""
        z = jnp.exp(1j * frequency)
        whole = 1 + self._after_first(z * _inverse(self.survival / (1 - z * self.masses)) - 1)
        return jnp.log(whole * jnp.exp(-1j * frequency * means))


def _at_each_node(function: Callable[[Law], Any], law: Law) -> Any:
    """A few nodes at a time, since each needs a table. The results have the nodes' two axes last."""
    shape = np.broadcast_shapes(law.batch_shape, (1, 1))
    found = jax.lax.map(function, flat_nodes(law, shape), batch_size=_NODES_AT_ONCE)
    return jax.tree.map(lambda table: jnp.moveaxis(table, 0, -1).reshape(*table.shape[1:], *shape), found)


def mean_renewals(law: Law, fleet: Fleet, horizon: Array, cells: int = CELLS) -> Array:
    """For one place of each row, shaped (row, *nodes)."""
    return _at_each_node(lambda own: _Places.of(own, fleet, horizon, cells).moments()[0], law)


def renewal_counts(
    law: Law, fleet: Fleet, horizon: Array, frequencies_for: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """The whole fleet's mean count, its variance, and its centred log characteristic function, at each node."""

    def at_node(own: Law) -> tuple[Array, Array, Array]:
        places = _Places.of(own, fleet, horizon, CELLS)
        means, variances = places.moments()
        variance = jnp.sum(fleet.units * variances)
        logs = jax.vmap(places.log_characteristic, (0, None))(frequencies_for(variance), means)
        return (
            jnp.sum(fleet.units * means),
            variance,
            jnp.sum(jnp.where(fleet.units > 0, fleet.units * logs, 0.0), axis=-1),
        )

    return _at_each_node(at_node, law)


def lattice_error(law: Law, fleet: Fleet, horizon: Array) -> Array:
    """The relative error in the count's mean or standard deviation for one law, judged by halving the cells.

    The whole change is counted, since for a falling hazard the error shrinks hardly faster than the cells do.
    """

    def mean_and_deviation(cells: int) -> Array:
        means, variances = _Places.of(law, fleet, horizon, cells).moments()
        return jnp.stack([jnp.sum(fleet.units * means), jnp.sqrt(jnp.sum(fleet.units * variances))])

    fine, coarse = mean_and_deviation(CELLS), mean_and_deviation(CELLS // 2)
    return jax.lax.stop_gradient(jnp.max(jnp.abs(coarse - fine) / (fine + epsilon())))
