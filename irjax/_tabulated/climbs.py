"""The peaks of many samples' likelihoods or posteriors, from starts that are already near."""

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
from irjax._numerics.multistart import FREE_TOLERANCE
from irjax._numerics.newton import MOST_STEPS, Peak, maximise
from irjax._numerics.pytrees import member_of
from irjax._numerics.rounding import void_where_rounded
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._running.loops import amid_padding

# The most steps in each stage. A block waits for its longest climb, so those that have arrived are left out of the next.
_STAGES = (7, 25, MOST_STEPS)
_BLOCK, _CALL = 16, 128


class Ends(NamedTuple):
    """Of some climbs. A point's `natural` values are in the order of the model's free parameters."""

    peak: Peak  # in each sample's own chart
    natural: Real
    factor: Real  # L, such that L Lᵀ is the covariance of the natural values that the curvature implies
    is_allowed: Real  # whether it may be the result at all
    is_regular: Real  # whether it is a maximum that has not run off to infinity


class _Asked(NamedTuple):
    model: Model
    with_prior: Real
    tolerance: Real
    most_steps: Real


def _climb(asked: _Asked, member: tuple[Lifetimes, Array, Array, Array]) -> Ends:
    """From the natural values or, for a climb that goes on, from its last point, which may be too far out for them."""
    (data, natural, point, goes_on), model = member, asked.model
    chart = Chart(model, data).for_search(void_where_rounded)

    def natural_at(point: Array) -> Array:
        law = chart.law(point)[0]
        return jnp.stack([law.natural(name) for name in model.free])

    with amid_padding(data.count is not None):
        start = jnp.stack(chart.coordinates(model.law.at_natural(dict(zip(model.free, natural, strict=True)))))
        start = jnp.where(goes_on, point, start)
        peak = maximise(lambda at: height_of(chart, asked.with_prior, at), start, asked.tolerance, asked.most_steps)
        factor = jnp.sum(jax.jacfwd(natural_at)(peak.point)[..., None] * peak.factor, axis=1)
        return Ends(peak, natural_at(peak.point), factor, *judged_end(chart, peak))


def climbed(model: Model, data: Lifetimes, starts: np.ndarray, with_prior: bool, tolerance: float) -> Ends:
    """For stacked samples, from natural values shaped (sample, parameter).

    Near the end of a range, rounding can block the last steps to a maximum. So a climb that has not arrived after all
    its stages is judged by a looser tolerance.
    """
    batch, members = Batch(members_at_once(_BLOCK)), np.arange(len(starts))
    stages = [*((tolerance, steps) for steps in _STAGES), (max(tolerance, FREE_TOLERANCE), 1)]

    def run(stage: int, points: np.ndarray) -> Ends:
        asked = _Asked(model, np.bool_(with_prior), np.float64(stages[stage][0]), np.int32(stages[stage][1]))
        own = (member_of(data, members), starts[members], points[members], np.full(len(members), stage > 0))
        return batch.in_calls(_climb, asked, own, members_at_once(_CALL))

    ends = run(0, starts)
    for stage in range(1, len(stages)):
        members = np.flatnonzero(~ends.peak.converged & (ends.peak.height > -np.inf))
        if len(members):
            further = run(stage, ends.peak.point)
            further.peak.blocked[:] |= ends.peak.blocked[members]
            for known, found in zip(jax.tree.leaves(ends), jax.tree.leaves(further), strict=True):
                known[members] = found
    return ends
