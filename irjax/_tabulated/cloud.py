"""Shared nodes for three or more parameters: scrambled Sobol points from a mixture of Student laws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import jax
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.sobol import sobol_points
from irjax._numerics.student_mixture import StudentMixture
from irjax._running.stages import stage
from irjax._tabulated.nodes import Checks, Purpose, SharedNodes, smooth_step

_SIZES = (2**12, 2**13, 2**14, 2**15, 2**16)
_PARTS, _COVERS = 8, (1.8,)  # of the mixture, and the width of the one among them that spans the whole
_FIRST_SPREAD = 0.7
_EM_STEPS = 3  # on each set of points; more would fit their noise
_LEAST_FITTED_SHARE = 0.04  # of the points, as effective ones for the posteriors together
_FINAL_SHARE = 0.55  # the same, from which the mixture is left as it is
_SLOW_GAIN = 1.05  # a round that raises that share by a lower factor is the last as well
_FEWEST_FOR_POSTERIOR = 1024  # effective nodes, as for one fit in a batch; a tail of 2.5% is then within about 0.003
_MOST_ON_A_SCRAMBLE = 1500  # posteriors. Their common error is then under half the standard error of their mean
_FEWEST_FOR_MEAN = 200
_MOST_DOUBTFUL = 1e-3  # of a sum, at nodes where its integrand is no number or has lost its digits
_COVERED_Z_VALUES = 7.0  # standard deviations, within which enough nodes fall for a mode to show in their weights
_NEIGHBOURS = 4  # of a node, counting itself
# Smoothing a step lessens the noise. Over this share of a standard deviation, it moves a normal CDF by under 1e-4.
_STEP_IN_DEVIATIONS = 0.6
_STEP_IN_LEVELS = (1.5, 2.5)  # with a wider one, a posterior that is too narrow for it would not show as too steep


@stage
def _points(centres: Real, scatters: Real, scramble: Real, first: Real) -> tuple[Array, Array]:
    """The fewest that are ever used, from this one on. Every size then shares one program."""
    mixture = StudentMixture.of(centres, scatters).with_covers(_COVERS)
    points = mixture.points_at(sobol_points(scramble, _SIZES[0], first, _SIZES[-1]))
    return points, -mixture.log_density(points)


@stage
def _refitted(centres: Array, scatters: Array, points: Array, weights: Array) -> tuple[Array, Array]:
    first = StudentMixture.of(centres, scatters)
    mixture = jax.lax.fori_loop(0, _EM_STEPS, lambda _, old: old.refitted(points, weights), first)
    return mixture.centres, mixture.scatters


def _effective(weights: np.ndarray) -> np.ndarray:
    return 1 / np.einsum("...n,...n->...", weights, weights)


@dataclass(frozen=True)
class Cloud(SharedNodes):
    """The mixture is held in standard scores, which keeps its matrices well conditioned in any units."""

    size: int
    origin: np.ndarray
    factor: np.ndarray  # a point is origin + factor @ scores
    centres: np.ndarray
    scatters: np.ndarray
    seed: tuple[int, ...]  # of the scramble, which is new in every round so that no two passes share their errors
    effective_share: float = 0.0  # in the round before
    sizes = _SIZES
    is_random: ClassVar[bool] = True
    panels: ClassVar[int] = 16  # a third parameter often brings a tail in which the formula is steep
    series_tolerance: ClassVar[float] = 4e-4  # about twice that mass may be cut off in such a tail
    quantile_tolerance: ClassVar[float] = 1e-2
    most_remote_mass: ClassVar[float] = 4e-3

    @classmethod
    def around(cls, points: np.ndarray, seed: tuple[int, ...]) -> Self:
        """Wide nodes about some points, which are shaped (coordinate, point)."""
        dimension, parts = len(points), _PARTS - len(_COVERS)
        centres = 0.5 * np.random.default_rng(0).normal(size=(parts, dimension))  # parts that are alike would stay so
        factor, scatters = np.diag(_FIRST_SPREAD + points.std(axis=1)), np.tile(0.5 * np.eye(dimension), (parts, 1, 1))
        return cls(_SIZES[0], np.median(points, axis=1), factor, centres, scatters, seed)

    def resized(self, size: int, needed: float = np.inf) -> Self:
        return replace(self, size=size, effective_share=0.0)

    def independent_copies(self, posteriors: int) -> list[Self]:
        return [replace(self, seed=(*self.seed, 1 + index)) for index in range(-(-posteriors // _MOST_ON_A_SCRAMBLE))]

    @cached_property
    def _z_values(self) -> tuple[np.ndarray, np.ndarray]:
        scramble = np.random.default_rng(self.seed).integers(2**32, size=(3, 2, len(self.origin), 1), dtype=np.uint32)
        parts = [_points(self.centres, self.scatters, scramble, first) for first in range(0, self.size, _SIZES[0])]
        return jax.tree.map(lambda *tables: np.concatenate(tables, axis=-1), *parts)

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        z_values, log_weights = self._z_values
        log_cell = np.linalg.slogdet(self.factor)[1] - np.log(self.size)
        return self.origin[:, None] + np.einsum("ij,jn->in", self.factor, z_values), log_weights + log_cell

    def _as_z_values(self, points: np.ndarray) -> np.ndarray:
        return np.einsum("ij,jn->in", np.linalg.inv(self.factor), points - self.origin[:, None])

    def covers(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._as_z_values(points), axis=0) < _COVERED_Z_VALUES

    def nearest_to(self, points: np.ndarray) -> np.ndarray:
        nodes = self.points()[0]
        distances = np.linalg.norm(self._as_z_values(points)[..., None] - self._as_z_values(nodes)[:, None], axis=0)
        return nodes[:, np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]]

    def can_fit_to(self, weights: np.ndarray) -> bool:
        return bool(_effective(weights.mean(axis=0)) > _LEAST_FITTED_SHARE * self.size)

    def fitted(self, points: np.ndarray, weights: np.ndarray, share: float) -> tuple[Self, bool]:
        """To the root mean square of the posteriors, which is the density that makes their errors least on average."""
        pooled = np.sqrt(np.einsum("pn,pn->n", weights, weights), dtype=np.float64)
        pooled /= pooled.sum()
        origin = np.einsum("in,n->i", points, pooled)
        offsets = points - origin[:, None]
        factor = np.linalg.cholesky(
            np.einsum("in,jn,n->ij", offsets, offsets, pooled) + 1e-6 * self.factor @ self.factor.T
        )
        whiten = np.linalg.inv(factor)
        change = whiten @ self.factor
        centres = self.centres @ change.T + whiten @ (self.origin - origin)
        z_values = np.einsum("ij,jn->in", whiten, offsets)
        centres, scatters = jax.device_get(_refitted(centres, change @ self.scatters @ change.T, z_values, pooled))
        effective = float(_effective(pooled)) / self.size
        is_final = effective > _FINAL_SHARE or self.effective_share > effective / _SLOW_GAIN > _FINAL_SHARE / 3
        return type(self)(self.size, origin, factor, centres, scatters, (*self.seed, 0), effective), is_final

    def sizes_needed(self, weights: np.ndarray) -> np.ndarray:
        return self.size * _FEWEST_FOR_POSTERIOR / _effective(weights)

    def checks(self) -> Checks:
        """A Student law's tails reach everywhere, so there is no edge."""
        return Checks(np.zeros((1, self.size), np.float32), np.zeros((0, self.size), np.float32))

    def beside(self, is_void: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree  # slow to import, and few studies need it

        is_beside, void = np.zeros_like(is_void), np.flatnonzero(is_void.any(axis=0))
        if len(void):
            z_values = self._z_values[0].T
            neighbours = KDTree(z_values, balanced_tree=False).query(z_values[void], _NEIGHBOURS)[1]
            for marks, own in zip(is_beside, is_void, strict=True):
                marks[neighbours[own[void]]] = True
        return is_beside

    def is_accurate(self, checks: np.ndarray, effective: np.ndarray | None, need: Purpose) -> np.ndarray:
        assert effective is not None
        return (checks[..., 0] < _MOST_DOUBTFUL) & (
            effective > (_FEWEST_FOR_MEAN if need == Purpose.MEAN else _FEWEST_FOR_POSTERIOR)
        )

    def shares_below(self, positions: np.ndarray, levels: int, deviation: float) -> np.ndarray:
        width = np.float32(np.clip(_STEP_IN_DEVIATIONS * deviation, *_STEP_IN_LEVELS))
        return smooth_step((np.arange(levels, dtype=np.float32)[:, None] - positions.astype(np.float32)) / width)
