"""Importance nodes from a mixture that is fitted to the posterior.

Only the search for peaks and `_weighed` depend on the law. In a single fit each stage is a program of its own, so the
likelihood is compiled once for all rounds and for any number of nodes, and the other stages serve every law.
"""

from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._engines.chance import as_key
from irjax._engines.importance_nodes import ImportanceSettings, coordinates_at
from irjax._engines.peaks import find_peaks, peak_masses, prepare_search
from irjax._engines.proposal import MOST_ROUNDS, Points, adapted, at_peaks, proposed_points
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import pytree, stacked, static
from irjax._numerics.sobol import new_scrambles, sobol_points
from irjax._numerics.student_mixture import StudentMixture
from irjax._running.effort import expected_calls, expecting
from irjax._running.loops import map_members
from irjax._running.stages import in_columns, is_direct, on_host, prepare, repeat_while, stage
from irjax._running.threads import side_by_side

_ATTEMPTS, _WANTED_SHARE = 3, 0.4  # nodes with a lower effective share have found something that the fitting missed
_POINTS_AT_ONCE = 2048  # whose terms for one row fit in a CPU's cache
_USUAL_BLOCKS = 64  # of so many points in one fit, which makes the likelihood worth optimising


class _Scrambles(NamedTuple):
    starts: Array  # uniform points, for the search for peaks
    for_parts: Array
    for_attempts: Array  # each has one for every round, and then one for every row of nodes


@stage
def _scrambles(seed: Array | int, plan: ImportanceSettings, point: Array) -> _Scrambles:
    words = new_scrambles(as_key(seed), 2 + _ATTEMPTS * (MOST_ROUNDS + plan.scrambles), len(point))
    return _Scrambles(sobol_points(words[0], plan.starts), words[1], words[2:].reshape(_ATTEMPTS, -1, *words.shape[1:]))


class _Attempt(NamedTuple):
    proposal: StudentMixture
    nodes: Points
    number: Real


@stage
def _before_any_attempt(peaks: Optimum, plan: ImportanceSettings, scramble: Array) -> tuple[_Attempt, Array]:
    """With the number of different peaks."""
    peaks = jax.tree.map(lambda table: jnp.moveaxis(table, -1, 0), peaks)
    shape = (plan.scrambles, plan.nodes // plan.scrambles)
    no_nodes = Points(jnp.zeros((peaks.point.shape[1], *shape)), jnp.full(shape, -np.inf, peaks.point.dtype))
    proposal = at_peaks(peaks, plan.parts - len(plan.covers), scramble)
    return _Attempt(proposal, no_nodes, np.int32(0)), jnp.count_nonzero(peak_masses(peaks))


@stage
def _is_wanting(last: _Attempt) -> Array:
    return (last.number < _ATTEMPTS) & ~(last.nodes.effective_share > _WANTED_SHARE)


@stage
def _resampled(nodes: Points, plan: ImportanceSettings) -> Points:
    return nodes.resampled(plan.fitting_points)


@pytree
class _Draw:
    """Points from a proposal and from the wider parts that cover it."""

    count: int = static()
    covers: tuple[float, ...] = static()

    @stage
    def __call__(self, proposal: StudentMixture, scramble: Array) -> Points:
        return proposed_points(proposal.with_covers(self.covers), sobol_points(scramble, self.count))


@stage
def _weighed(reparam: Reparameterisation, frame: Optimum, usable: Real, points: Points) -> Points:
    """A batch waits for its longest fitting, so a sample that has no posterior gets an easy one."""
    log_density = reparam.log_density(coordinates_at(frame, points.z_values))
    return points.times(jnp.where(usable, log_density, -sum(points.z_values**2) / 2))


def _weighing_often() -> AbstractContextManager[None]:
    return expecting(max(expected_calls(), _USUAL_BLOCKS))


def prepare_stages(reparam: Reparameterisation, plan: ImportanceSettings) -> None:
    """Load or compile the costliest programs of `adapted_nodes`, for which the mode need not be known yet."""
    size = len(reparam.names)
    frame = Optimum.frame(np.zeros(size), np.eye(size))
    prepare_search(reparam, frame)
    with _weighing_often():
        prepare(
            _weighed, reparam, frame, np.True_, Points(np.zeros((size, _POINTS_AT_ONCE)), np.zeros(_POINTS_AT_ONCE))
        )
    prepare(_scrambles, 0, plan, frame.point)


class _Sampler(NamedTuple):
    """It draws points from any proposal, and weighs them by one posterior."""

    reparam: Reparameterisation
    frame: Optimum
    plan: ImportanceSettings
    usable: Real

    def points(self, proposal: StudentMixture, scramble: Array, count: int) -> Points:
        proposed = _Draw(count, self.plan.covers)(proposal, scramble)
        with _weighing_often():
            return in_columns(partial(_weighed, self.reparam, self.frame, self.usable), _POINTS_AT_ONCE, proposed)

    def nodes(self, proposal: StudentMixture, scrambles: Array) -> Points:
        """Shaped (coordinate, scramble, point)."""
        row = partial(self.points, proposal, count=self.plan.nodes // self.plan.scrambles)
        rows = stacked(side_by_side(row, list(scrambles))) if is_direct(proposal) else map_members(row, scrambles)
        return Points(rows.z_values.swapaxes(0, 1), rows.log_ratios)


def adapted_nodes(
    reparam: Reparameterisation, mode: Optimum, plan: ImportanceSettings, seed: Array | int, usable: Real
) -> tuple[Points, StudentMixture, Array]:
    """The nodes, the proposal that they come from, and the number of peaks from which that started."""
    scrambles = on_host(_scrambles(seed, plan, mode.point))
    sampler = _Sampler(reparam, Optimum.frame(mode.point, mode.factor), plan, usable)

    def attempt(last: _Attempt) -> _Attempt:
        words = scrambles.for_attempts[last.number]
        proposal = adapted(
            last.proposal,
            _resampled(last.nodes, plan),
            lambda proposal, turn: sampler.points(proposal, words[turn], plan.fitting_points),
        )
        return _Attempt(proposal, sampler.nodes(proposal, words[MOST_ROUNDS:]), last.number + 1)

    first, peaks = _before_any_attempt(find_peaks(reparam, mode, scrambles.starts), plan, scrambles.for_parts)
    proposal, nodes, _ = repeat_while(_is_wanting, attempt, first)
    return nodes, proposal, peaks


def more_nodes(
    reparam: Reparameterisation, mode: Optimum, plan: ImportanceSettings, seed: Array | int, proposal: StudentMixture
) -> Points:
    """From a proposal that has been fitted already."""
    scrambles = on_host(_scrambles(seed, plan, mode.point)).for_attempts[-1, MOST_ROUNDS:]
    return _Sampler(reparam, Optimum.frame(mode.point, mode.factor), plan, np.True_).nodes(proposal, scrambles)
