"""The peaks of many samples' likelihoods or posteriors, from starts that are already near."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._model.chart import Chart
from irjax._model.model import Model
from irjax._model.search import height_of, judged_end
from irjax._numerics.checks import Real
from irjax._numerics.multistart import FREE_TOLERANCE, HELD_STEPS, HELD_TOLERANCE, with_held
from irjax._numerics.newton import MOST_STEPS, Peak, maximise
from irjax._numerics.pytrees import member_of
from irjax._numerics.rounding import void_where_rounded
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._running.loops import amid_padding

# The most steps in each stage. A block waits for its longest climb, so one that has arrived is left out of the next.
_STAGES = (7, 25, MOST_STEPS)
_BLOCK, _CALL = 16, 128


class Ends(NamedTuple):
    """Of some climbs. A point's `natural` values are in the order of the model's free parameters."""

    peak: Peak  # in each sample's own chart
    natural: Real
    factor: Real  # L, such that L Lᵀ is the covariance of the natural values that the curvature implies
    is_allowed: Real  # whether it may be the result at all
    is_regular: Real  # whether it is a maximum that has not run off to infinity

    def enter(self, members: np.ndarray, others: "Ends") -> None:
        """Overwrite these members' ends."""
        for known, found in zip(jax.tree.leaves(self), jax.tree.leaves(others), strict=True):
            known[members] = found


class _Asked(NamedTuple):
    model: Model
    with_prior: Real
    tolerance: Real
    most_steps: Real
    held: Real  # a mask of the coordinates


def _climb(asked: _Asked, member: tuple[Lifetimes, Array, Array]) -> Ends:
    """From natural values or, for a climb that goes on, from its last point, which may be too far out for those."""
    (data, given, is_point), model = member, asked.model
    chart = Chart(model, data).for_search(void_where_rounded)

    def natural_at(point: Array) -> Array:
        law = chart.law(point)[0]
        return jnp.stack([law.natural(name) for name in model.free])

    with amid_padding(data.count is not None):
        start = jnp.stack(chart.coordinates(model.law.at_natural(dict(zip(model.free, given, strict=True)))))
        start = jnp.where(is_point, given, start)
        height = partial(with_held, partial(height_of, chart, asked.with_prior), asked.held, start)
        peak = maximise(height, start, asked.tolerance, asked.most_steps)
        factor = jnp.sum(jax.jacfwd(natural_at)(peak.point)[..., None] * peak.factor, axis=1)
        return Ends(peak, natural_at(peak.point), factor, *judged_end(chart, peak))


def _run(asked: _Asked, data: Lifetimes, starts: Real, are_points: bool) -> Ends:
    with_types = _Asked(
        asked.model, np.bool_(asked.with_prior), np.float64(asked.tolerance), np.int32(asked.most_steps), asked.held
    )
    members = (data, starts.astype(np.float64), np.full(len(starts), are_points))
    return Batch(members_at_once(_BLOCK)).in_calls(_climb, with_types, members, members_at_once(_CALL))


def climbed(
    model: Model, data: Lifetimes, starts: Real, with_prior: bool, tolerance: float, are_points: bool = False
) -> Ends:
    """For stacked samples, from natural values or else from points of their charts, shaped (sample, parameter).

    Near the end of a range, rounding can block the last steps to a maximum. So a climb that has not arrived after all
    its stages is judged by a looser tolerance.
    """
    stages = [*((tolerance, steps) for steps in _STAGES), (max(tolerance, FREE_TOLERANCE), 1)]
    first, *later = (_Asked(model, with_prior, *stage, np.zeros(len(model.free), bool)) for stage in stages)
    ends = _run(first, data, starts, are_points)
    for asked in later:
        members = np.flatnonzero(~ends.peak.converged & (ends.peak.height > -np.inf))
        if len(members):
            further = _run(asked, member_of(data, members), ends.peak.point[members], True)
            further.peak.blocked[:] |= ends.peak.blocked[members]
            ends.enter(members, further)
    return ends


def on_ridge(model: Model, data: Lifetimes, points: Real, axis: int) -> Peak:
    """The likelihoods' highest points with one coordinate held as it is in these."""
    return _run(
        _Asked(model, False, HELD_TOLERANCE, HELD_STEPS, np.arange(len(model.free)) == axis), data, points, True
    ).peak
