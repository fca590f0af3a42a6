"""Many samples' log likelihoods with their gradients and Hessians, each at a point of its own.

The rows are cut into segments of one length, which lie side by side along the last axis. So one small program serves
every size and scheme, no work goes on a long padding, and a CPU can vectorise it.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.lifetimes import Lifetimes
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real
from irjax._numerics.rounding import void_where_rounded
from irjax._numerics.traces import Elementwise
from irjax._running.devices import members_at_once, suited_to_device
from irjax._running.loops import map_first
from irjax._running.stages import in_columns, stage
from irjax._tabulated.statistics import StackedRows

_ROWS_IN_A_SEGMENT = 10  # most designs have round sizes, which then leave no place idle
_SEGMENTS_IN_A_BLOCK, _BLOCKS_IN_A_CALL = 256, 16  # a block's work stays in a core's nearest cache
_POINTS_IN_A_CALL = 64  # for a prior, which only the few samples that are tested need


def _pairs(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(dimension), 2))


def _with_derivatives(function: Callable[..., Array], points: Real) -> list[Array]:
    """Of an elementwise function: its value, its first derivatives, and the second for each of the `_pairs`.

    `jacfwd` would stack them along a further axis, and its code runs three times as slowly.
    """

    def along(function: Callable[..., Array], axis: int) -> Callable[..., Array]:
        def derivative(*point: Array) -> Array:
            def varied(x: Array) -> Array:
                return function(*point[:axis], x, *point[axis + 1 :])

            return jax.jvp(varied, (point[axis],), (jnp.ones_like(point[axis]),))[1]

        return derivative

    traced = jax.jit(function)
    first: list[Callable[..., Array]] = [jax.jit(along(traced, axis)) for axis in range(len(points))]
    second = [along(first[i], j) for i, j in _pairs(len(points))]
    return [traced(*points), *(derivative(*points) for derivative in [*first, *second])]


def _quick_and_guarded(formula: Elementwise) -> Elementwise:
    return suited_to_device(void_where_rounded(formula))


class _Segments(NamedTuple):
    """Of one kind of row. Each table ends in the axes (row, segment). An idle place repeats a row, with no units."""

    times: Real
    units: Real
    conditions: Columns


def _sums(reparam: Reparameterisation, formula: str, blocks: tuple[Real, _Segments], count: Real) -> Array:
    """For so many of these blocks of points and segments; shaped (block, derivative, segment)."""

    def in_block(block: tuple[Array, _Segments]) -> Array:
        points, segments = block

        def terms(*point: Array) -> Array:
            law = reparam.law(point)[0].guarded(_quick_and_guarded).under(segments.conditions)
            return segments.units * getattr(law, formula)(segments.times)

        # XLA would fuse a plain sum with the formulas, and then vectorise neither.
        ones = jnp.ones((2, _ROWS_IN_A_SEGMENT))
        return jnp.stack(
            [jnp.matmul(ones, table, precision="highest")[0] for table in _with_derivatives(terms, points)]
        )

    return map_first(in_block, blocks, count)


@stage
def _of_failures(reparam: Reparameterisation, blocks: tuple[Real, _Segments], count: Real) -> Array:
    return _sums(reparam, "log_density", blocks, count)


@stage
def _of_survivors(reparam: Reparameterisation, blocks: tuple[Real, _Segments], count: Real) -> Array:
    return _sums(reparam, "log_survival", blocks, count)


@stage
def _of_prior(reparam: Reparameterisation, points: Real) -> Array:
    def log_prior(*point: Array) -> Array:
        law, log_default = reparam.law(point)
        return jnp.zeros_like(point[0]) + reparam.model.log_prior_ratio(law, reparam.data) + log_default

    return jnp.stack(_with_derivatives(log_prior, points))


class _Kind(NamedTuple):
    """The failures or the survivors of every sample."""

    program: Callable[..., Array]
    segments: _Segments
    counts: np.ndarray  # of each sample's segments

    @classmethod
    def of(cls, program: Callable[..., Array], rows: StackedRows, samples: int) -> Self:
        lengths = np.bincount(rows.sample, minlength=samples)
        counts, ends = -(-lengths // _ROWS_IN_A_SEGMENT), np.cumsum(lengths)
        firsts = np.repeat(ends - lengths, counts) + _ROWS_IN_A_SEGMENT * _ranks(counts)
        places, last = firsts + np.arange(_ROWS_IN_A_SEGMENT)[:, None], np.repeat(ends - 1, counts)
        chosen = np.minimum(places, last)
        conditions = {name: column[chosen] for name, column in rows.covariates.items()}
        return cls(
            program, _Segments(rows.time[chosen], np.where(places > last, 0.0, rows.units[chosen]), conditions), counts
        )

    def sums(self, reparam: Reparameterisation, samples: np.ndarray, points: np.ndarray) -> np.ndarray | float:
        """For these samples, each at its point: `_with_derivatives`, shaped (derivative, sample)."""
        counts = self.counts[samples]
        if not counts.any():
            return 0.0
        owners = np.repeat(np.arange(len(samples)), counts)
        chosen = (np.cumsum(self.counts) - self.counts)[samples][owners] + _ranks(counts)

        width = members_at_once(_SEGMENTS_IN_A_BLOCK)

        def in_one_call(first: int) -> np.ndarray:
            places = np.minimum(first + np.arange(_BLOCKS_IN_A_CALL * width), len(owners) - 1).reshape(-1, width)
            own = jax.tree.map(lambda table: table.take(chosen[places], axis=1).swapaxes(0, 1), self.segments)
            blocks = points.take(owners[places], axis=1).swapaxes(0, 1), own
            return np.hstack(list(np.asarray(self.program(reparam, blocks, -(-(len(owners) - first) // width)))))

        calls = map(in_one_call, range(0, len(owners), _BLOCKS_IN_A_CALL * width))
        by_segment = np.hstack(list(calls))[:, : len(owners)]
        return np.array([np.bincount(owners, row, len(samples)) for row in by_segment])


def _ranks(counts: np.ndarray) -> np.ndarray:
    """0, 1, 2, … within each of some groups that have these sizes."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


class Surfaces:
    """The log likelihoods of stacked samples, or their log posterior densities, in coordinates that they share."""

    def __init__(self, reparam: Reparameterisation, data: Lifetimes, with_prior: bool) -> None:
        self.reparam, self._with_prior, rows = reparam, with_prior, StackedRows.of(data)
        self._kinds = [
            _Kind.of(program, rows.where(is_alike), len(data.lower))
            for program, is_alike in ((_of_failures, rows.is_failure), (_of_survivors, ~rows.is_failure))
        ]

    def expanded(self, samples: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, gradients and Hessians of these samples, at points shaped (sample, coordinate)."""
        dimension = points.shape[1]
        sums = np.zeros((1 + dimension + len(_pairs(dimension)), len(samples)))
        for kind in self._kinds:
            sums += kind.sums(self.reparam, samples, points.T)
        if self._with_prior:
            sums += in_columns(lambda own: _of_prior(self.reparam, own), _POINTS_IN_A_CALL, points.T)
        hessians = np.empty((len(samples), dimension, dimension))
        for (i, j), row in zip(_pairs(dimension), sums[1 + dimension :], strict=True):
            hessians[:, i, j] = hessians[:, j, i] = row
        return sums[0], sums[1 : 1 + dimension].T, hessians
