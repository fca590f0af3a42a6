"""The narrow waist: weights, which know nothing of a law. Their programs compile once for every law and file."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtr
from scipy import special

from irjax._existence.decay import Verdict
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import at_picks, pytree, static
from irjax._numerics.special import epsilon, masked_log
from irjax._numerics.trapezoid import checked_sum
from irjax._numerics.weights import HEAVIEST_TAIL, effective_number, tail_index
from irjax._posterior.grid_cells import step_probability, table_of_grid
from irjax._posterior.quantile_table import QuantileTable, table_of_draws, table_of_weighted
from irjax._running.loops import only_where

_BATCHES = 20  # of consecutive draws, whose spread gives a Monte Carlo error
_FEWEST_EFFECTIVE_TERMS = 25  # a mean that rests on fewer draws has no useful standard error
_SETTLED_SHARE = 0.1  # of the effective nodes as effective terms; a tail that only just has no mean gives about 0.01
_RESOLVED_STEP = 1.4  # normal scores from one node to the next, up to which a plain sum is within 3e-5
_STRATA, _REACH = 256, 4.0  # strata between these normal scores keep a quantile within 0.016 standard deviations
_FEWEST_THINNED = 48  # nodes that an axis keeps


@pytree
class Nodes:
    """Weights that sum to 1, in a table of rows and columns. A target's values have that shape, or one column.

    Decisions may read the weights and rely on their two axes. What depends on where the nodes lie is a method here.
    """

    log_weight: Array

    def log_weight_for(self, values: Array) -> Array:
        """The weights, in the shape of these values."""
        return self.log_weight

    def log_mean(self, log_values: Array) -> tuple[Array, Array]:
        """log E exp(log_values), and an estimate of the mean's relative error."""
        raise NotImplementedError

    def quadrature_error(self, log_values: Array) -> Array:
        """The relative error of that mean, leaving aside any that is due to chance."""
        return jnp.zeros(())

    def unless_unsettled(self, verdict: Real, log_values: Array) -> Real:
        """The verdict on that mean, made worse if it is UNKNOWN and the outermost nodes carry the mean.

        A grid's error estimate allows for its outermost terms already.
        """
        return verdict

    def quantile_table(self, values: Array) -> QuantileTable:
        raise NotImplementedError

    def probability(self, event: Array) -> Array:
        return jnp.sum(jnp.where(event, jnp.exp(self.log_weight), 0.0))

    def given(self, event: Array) -> "Nodes":
        """The nodes of the posterior conditional on an event."""
        return Weighted.of(jnp.where(event, self.log_weight, -jnp.inf), costly_stride=1)

    def likeliest(self, at_nodes: Any) -> Any:
        """A pytree's values at the node of greatest weight, as constants."""
        shape = self.log_weight.shape
        place = jnp.unravel_index(jnp.argmax(self.log_weight), shape)

        def at_place(leaf: Array) -> Array:
            return jnp.broadcast_to(leaf, jnp.shape(leaf)[:-2] + shape)[..., *place]

        return jax.lax.stop_gradient(jax.tree.map(at_place, at_nodes))

    def thinned(self, at_nodes: Any) -> tuple[Any, "Nodes", Array]:
        """For a costly integrand: a pytree at fewer nodes, those nodes, and the error that they bring."""
        return at_nodes, self, jnp.zeros(())

    def stratified(self, at_nodes: Any, values: Callable[[], Array]) -> tuple[Any, "Nodes"]:
        """For a costly integrand that depends on little but these values: a pytree at far fewer nodes, and those."""
        return at_nodes, self

    def missed_step(self, z_values: Array) -> tuple[Array, Array]:
        """What the plain weighted sum of Φ(score) misses if that steps between nodes, and the error that is left."""
        return jnp.zeros(()), jnp.zeros(())


@pytree
class Grid(Nodes):
    """The nodes of a quadrature rule, shaped (outer, inner). One free parameter makes a single row."""

    log_mass: Array  # of the integrand before normalising
    error: Array
    smooth: bool = static()  # whether the integrand is known to be analytic, which sharpens the error estimate

    @classmethod
    def of(cls, log_terms: Array, smooth: bool) -> "Grid":
        shift = _largest(log_terms)
        log_total, error = _log_sum(log_terms - shift, smooth)
        # Each term is rounded in proportion to its log, and the sum averages that noise.
        rounding = epsilon() * jnp.abs(shift) / 8
        return cls(log_terms - shift - log_total, shift + log_total, error + rounding, smooth)

    def log_weight_for(self, values: Array) -> Array:
        if jnp.ndim(values) and jnp.shape(values)[-1] == 1:
            shift = _largest(self.log_weight, axis=1)
            return shift + masked_log(jnp.sum(jnp.exp(self.log_weight - shift), axis=1, keepdims=True))
        return self.log_weight

    def log_mean(self, log_values: Array) -> tuple[Array, Array]:
        return _log_sum(self.log_weight_for(log_values) + log_values, self.smooth)

    def quadrature_error(self, log_values: Array) -> Array:
        return jax.lax.stop_gradient(self.log_mean(log_values)[1])

    def quantile_table(self, values: Array) -> QuantileTable:
        return table_of_grid(self.log_weight_for(values), values)

    def given(self, event: Array) -> Nodes:
        return Grid.of(jnp.where(event, self.log_weight, -jnp.inf), smooth=False)

    def thinned(self, at_nodes: Any) -> tuple[Any, Nodes, Array]:
        """Every other node makes a trapezoid rule as well. Its error is about the square of its error estimate."""
        if len(self.log_weight) == 1:
            return super().thinned(at_nodes)
        kept = tuple(slice(None, None, 1 + (count >= 2 * _FEWEST_THINNED)) for count in self.log_weight.shape)
        fewer = Grid.of(self.log_weight[kept], self.smooth)
        return jax.tree.map(lambda leaf: leaf[kept] if jnp.ndim(leaf) == 2 else leaf, at_nodes), fewer, fewer.error**2

    def missed_step(self, z_values: Array) -> tuple[Array, Array]:
        weights, constant = jnp.exp(self.log_weight), jax.lax.stop_gradient(z_values)
        rises: list[Any] = [jnp.gradient(constant, axis=axis) for axis in range(2) if z_values.shape[axis] > 1]
        steepness = jnp.sum(jax.lax.stop_gradient(weights) * jnp.sqrt(sum(rise**2 for rise in rises)))

        def between_nodes() -> tuple[Array, Array]:
            probability, error = step_probability(self.log_weight, z_values)
            return probability - jnp.sum(weights * ndtr(z_values)), error

        return only_where(steepness > _RESOLVED_STEP, between_nodes, super().missed_step(z_values))


@pytree
class RandomNodes(Nodes):
    """Nodes in whose places chance had a part. The error of a summary comes from its spread over `part`s of them."""

    costly_stride: int = static(default=1, kw_only=True)  # a costly integrand takes only one node in so many

    @property
    def parts(self) -> int:
        """Into how many nearly independent parts they fall."""
        return len(self.log_weight)

    def part(self, at_nodes: Any, index: Real) -> tuple[Any, Self]:
        rows, length = self.log_weight.shape
        size = length // (self.parts // rows)

        def cut(table: Array) -> Array:
            return table[..., : size * self.parts // rows].reshape(*table.shape[:-2], -1, 1, size)[..., index, :, :]

        return self._cut(at_nodes, cut)

    def stratified(self, at_nodes: Any, values: Callable[[], Array]) -> tuple[Any, Nodes]:
        """One node from the middle of each stratum of the values. The strata are narrow in the tails."""
        edges = np.concatenate([[0.0], special.ndtr(np.linspace(-_REACH, _REACH, _STRATA - 1)), [1.0]])
        order = jnp.argsort(jnp.broadcast_to(values(), self.log_weight.shape).ravel())
        below = jnp.cumsum(jnp.exp(self.log_weight).ravel()[order])
        places = jnp.searchsorted(below, below[-1] * (edges[1:] + edges[:-1]) / 2)
        picks = order[jnp.minimum(places, len(order) - 1)]
        return at_picks(at_nodes, self.log_weight.shape, picks), Nodes(jnp.asarray(np.log(np.diff(edges)))[None])

    def _cut(self, at_nodes: Any, cut: Callable[[Array], Array]) -> tuple[Any, Self]:
        kept = jax.tree.map(lambda leaf: cut(leaf) if jnp.ndim(leaf) >= 2 else leaf, at_nodes)
        return kept, self._with_weights(cut(self.log_weight))

    def _with_weights(self, some_log_weights: Array) -> Self:
        return replace(self, log_weight=jax.nn.log_softmax(some_log_weights, axis=None))

    def log_mean(self, log_values: Array) -> tuple[Array, Array]:
        """The error is infinite when a handful of nodes carry the mean, and otherwise left to the parts."""
        terms = self.log_weight + log_values
        return logsumexp(terms), jnp.where(self._is_steady(jax.lax.stop_gradient(terms)), 0.0, jnp.inf)

    def _is_steady(self, log_terms: Array) -> Array:
        return effective_number(log_terms) > min(_FEWEST_EFFECTIVE_TERMS, log_terms.size / 10)

    def unless_unsettled(self, verdict: Real, log_values: Array) -> Real:
        weights, terms = jax.lax.stop_gradient((self.log_weight, self.log_weight + log_values))
        is_settled = effective_number(terms) > _SETTLED_SHARE * effective_number(weights)
        return jnp.where((verdict == Verdict.UNKNOWN) & ~is_settled, Verdict.UNSETTLED, verdict)


@pytree
class Draws(RandomNodes):
    """A sampler's draws, shaped (chain, draw).

    The weights are equal, but their derivative is that of the log posterior. So differentiating any
    summary applies the identity d E g = E dg + Cov(g, d log p).
    """

    @property
    def parts(self) -> int:
        """Batches of consecutive draws."""
        chains, length = self.log_weight.shape
        return chains * max(1, min(-(-_BATCHES // chains), length // 10))

    def thinned(self, at_nodes: Any) -> tuple[Any, Nodes, Array]:
        return *self._cut(at_nodes, lambda table: table[..., :: self.costly_stride]), jnp.zeros(())

    def quantile_table(self, values: Array) -> QuantileTable:
        return table_of_draws(self.log_weight, values)


@pytree
class Weighted(RandomNodes):
    """Quasi-random nodes with importance weights, shaped (scramble, point). The scrambles are independent."""

    log_mass: Array  # of the mean weight before normalising

    @classmethod
    def of(cls, log_ratios: Array, costly_stride: int) -> Self:
        """From the logs of the posterior's ratios to the density that the nodes follow."""
        log_total = logsumexp(log_ratios)
        return cls(log_ratios - log_total, log_total - np.log(log_ratios.size), costly_stride=costly_stride)

    def as_ratios(self, log_weights: Array) -> Array:
        """Some or all of its weights, as they were before normalising."""
        return log_weights + self.log_mass + np.log(self.log_weight.size)

    def _with_weights(self, some_log_weights: Array) -> Self:
        return self.of(self.as_ratios(some_log_weights), self.costly_stride)

    def thinned(self, at_nodes: Any) -> tuple[Any, Nodes, Array]:
        """The first points of a scramble are evenly spread too."""
        return *self._cut(at_nodes, lambda table: table[..., : table.shape[-1] // self.costly_stride]), jnp.zeros(())

    def _is_steady(self, log_terms: Array) -> Array:
        """Under a tail of index k, n terms are worth about n^(2 - 2k). So their worth is a second witness to it."""
        are_many = effective_number(log_terms) > log_terms.size ** (2 - 2 * HEAVIEST_TAIL)
        return super()._is_steady(log_terms) & (are_many | (tail_index(log_terms) < HEAVIEST_TAIL))

    def quantile_table(self, values: Array) -> QuantileTable:
        return table_of_weighted(self.log_weight, values)


def _largest(log_terms: Array, axis: int | None = None) -> Array:
    """By rows first. XLA then keeps no copy of the terms, over which it would take their exponentials one by one."""
    by_row = jnp.max(jax.lax.stop_gradient(log_terms), axis=-1, keepdims=True)
    largest = by_row if axis else jnp.max(jnp.where(by_row < jnp.inf, by_row, -jnp.inf))
    return jnp.where(largest == -jnp.inf, 0.0, largest)


def _log_sum(log_terms: Array, smooth: bool) -> tuple[Array, Array]:
    # A term that overflowed is left out. If it had neighbours that matter, the cliff shows in the error.
    log_terms = jnp.where(log_terms < jnp.inf, log_terms, -jnp.inf)
    shift = _largest(log_terms)
    total, error = checked_sum(jnp.exp(log_terms - shift), smooth)
    return shift + masked_log(total), error
