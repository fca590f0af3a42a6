"""The search for the highest point of a posterior, a likelihood or any other objective, in a chart's coordinates."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.law import Law
from irjax._laws.likelihood import sum_by_law
from irjax._model.chart import Chart
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real
from irjax._numerics.multistart import highest_maximum, rivals_of
from irjax._numerics.newton import Peak, maximise
from irjax._numerics.pytrees import member_of
from irjax._numerics.rounding import unguarded, void_where_rounded
from irjax._numerics.special import epsilon
from irjax._running.stages import stage

_STEPS_AMONG_MANY = 30  # of a climb; all of them wait for the longest, which may never end
_CAUTIOUS_STEP = 0.05  # the first, since a long one could leave a shallow peak for a spike
# A law has narrowed onto a failure if the density of log time there is this many times one over the spread of the
# failures' log times. For a law that fits, it is about 0.4 times that.
_SPIKE = 100.0
_SAME_HEIGHT = 1e-6  # two searches that end on one maximum differ by less
_INTERIOR_LOGIT = 5.0  # a maximum at the end of a range lies far beyond this
_UNIDENTIFIED = 30.0  # times the flat spread, so that a parameter which the data only just tell is not meant
_NEAR_BOUND = 3.0  # the logit at which a search starts, when its guess lies outside a prior's range


def _flat_spread() -> float:
    """A standard error, in a log or a logit, so large that the curvature behind it may be rounding noise."""
    return 0.05 / epsilon() ** 0.25


def starting_points(chart: Chart) -> Array:
    """Rows of coordinates from which to look for the mode."""
    law = chart.model.law
    guesses = law.at_natural(law.search.guesses(chart.data))
    columns = chart.coordinates(guesses)
    for index, name in enumerate(chart.names):
        if name in chart.model.priors and not chart.in_logs(name):
            nearest = jnp.clip(columns[index], -_NEAR_BOUND, _NEAR_BOUND)
            columns[index] = jnp.where(chart.bounds(name, guesses).contains(guesses[name]), columns[index], nearest)
    rows = jnp.stack(columns, axis=1)
    if len(rows) > law.search.climbs:
        rows = rows[jax.lax.top_k(chart.log_density(columns), law.search.climbs)[1]]
    return rows


def multimodal_axes(chart: Chart) -> list[int]:
    """The coordinates over whose ranges a search must spread its starts."""
    return [chart.names.index(name) for name in chart.model.multimodal_parameters(chart.data)]


def logit_axes(chart: Chart) -> np.ndarray:
    """A mask of the coordinates that stand for a range with two ends."""
    ranges = [chart.model.law.parameters[name].bounds.within(chart.model.prior_support(name)) for name in chart.names]
    is_bounded = np.array([limits.lower is not None and limits.upper is not None for limits in ranges])
    return is_bounded | np.array([name == chart.model.law.threshold for name in chart.names])


def posterior_mode(chart: Chart, tolerance: float) -> Peak:
    """The posterior's highest point, as a constant."""
    return climb(chart, tolerance, True, False)


@stage
def climb(chart: Chart, tolerance: float, with_prior: bool, with_edges: bool) -> Peak:
    """To the top of the posterior or of the likelihood. Under the default prior one program serves for both."""
    constant = chart.for_search(void_where_rounded)
    return top_of(constant, partial(height_of, constant, with_prior), tolerance, with_prior, with_edges)


def height_of(chart: Chart, with_prior: Real, coordinates: Array) -> Array:
    law, log_default = chart.law(coordinates)
    log_prior = jnp.where(with_prior, chart.model.log_prior_ratio(law, chart.data) + log_default, 0.0)
    return chart.log_likelihood(law) + log_prior


def judged_end(chart: Chart, peak: Peak, has_bound: Real = False) -> tuple[Array, Array]:
    """Whether a search's end may be the top, and whether it is a regular maximum."""
    is_regular = peak.converged & ~runs_off(chart, peak)
    if chart.model.law.search.is_irregular:
        return has_bound | is_regular, is_regular
    return is_regular | ~_is_spike(chart, peak.point), is_regular


def top_of(
    chart: Chart, height: Callable[[Array], Array], tolerance: Real, has_bound: Real = False, with_edges: Real = False
) -> Peak:
    """Unless the function is known to have a bound, an irregular law's top is its best interior maximum.

    If there is none, the peak has not `converged`. `with_edges` admits any point that is not degenerate.
    """
    law, axes = chart.model.law, multimodal_axes(chart)
    judge = partial(judged_end, chart, has_bound=has_bound)
    if not law.search.is_irregular:
        starts = starting_points(chart)
        if not axes:
            return maximise(height, starts[0], tolerance)
        return highest_maximum(height, starts, axes, logit_axes(chart), judge, tolerance)
    first = _best_interior(chart, height, tolerance, has_bound, with_edges)
    if not axes:
        return first
    best = highest_maximum(height, first.point[None], axes, logit_axes(chart), judge, tolerance)
    is_higher = best.converged & judge(best)[0] & (~first.converged | (best.height > first.height - _SAME_HEIGHT))
    return jax.tree.map(lambda new, old: jnp.where(is_higher, new, old), best, first)


def _is_spike(chart: Chart, point: Array) -> Array:
    """Whether the law has narrowed onto one failure. Its likelihood then has no bound, and is no estimate."""
    law, data = chart.law(point)[0], chart.data
    if not law.may_overflow or "exact" not in data.kinds:
        return jnp.array(False)
    ceiling = jnp.log(_SPIKE / law.coordinates.log_age_moments(data)[1])

    def is_above(own: Law, time: Array) -> Array:
        return jnp.where(own.log_density(time) + jnp.log(time) > ceiling, 1.0, 0.0)

    return sum_by_law(law.guarded(unguarded), data, data.rows("exact"), is_above, data.upper) > 0


def _best_interior(
    chart: Chart, height: Callable[[Array], Array], tolerance: Real, has_bound: Real, with_edges: Real
) -> Peak:
    """From the many guesses of an irregular law, which are all climbed at once."""

    def climb_all(starts: Array, _: None) -> tuple[Array, Peak]:
        peaks = jax.vmap(lambda start: maximise(height, start, tolerance, _STEPS_AMONG_MANY, _CAUTIOUS_STEP))(starts)
        if (order := chart.law(peaks.point.T)[0].order) is None:
            return peaks.point, peaks
        is_in_order = order.holds()
        return jnp.where(is_in_order[..., None], peaks.point, jax.vmap(chart.exchanged)(peaks.point)), peaks

    # A second climb goes on from the end of each, where a mixture's components may have changed places.
    peaks = member_of(jax.lax.scan(climb_all, starting_points(chart), length=2)[1], -1)
    law = chart.law(peaks.point.T)[0]
    is_sound = ~jnp.asarray(law.search.is_degenerate(law.coordinates.log_age_moments(chart.data)[1])) & (
        peaks.height > -jnp.inf
    )
    is_maximum = is_sound & peaks.converged & ~jax.vmap(partial(runs_off, chart))(peaks)
    counts = is_maximum | (is_sound & with_edges)
    best = jnp.argmax(jnp.where(has_bound | counts, peaks.height, -jnp.inf))
    top = member_of(peaks._replace(converged=jnp.where(has_bound, peaks.converged, counts)), best)
    return top._replace(rivals=rivals_of(top, peaks, is_maximum, logit_axes(chart)))


def _ranges_at(chart: Chart, peak: Peak) -> list[Bounds]:
    law = chart.law(peak.point)[0] if chart.model.law.threshold in chart.names else None
    return [chart.bounds(name, law) for name in chart.names]


def flat_at(chart: Chart, peak: Peak) -> Array:
    """The coordinates that ran off to infinity, which leaves the function level."""
    is_real = jnp.array([r.lower is None and r.upper is None for r in _ranges_at(chart, peak)])
    return peak.spread > _flat_spread() + jnp.where(is_real, jnp.abs(peak.point), 0.0)


def runs_off(chart: Chart, peak: Peak) -> Array:
    """Whether the function is level in some coordinate, other than at the end of a bounded range.

    Such an end is an answer, except for a mixture's fraction.
    """
    ends_run_off = chart.model.law.search.may_fit_best_at_edge
    has_no_end = jnp.array([limits.upper is None or ends_run_off for limits in _ranges_at(chart, peak)])
    is_unidentified = (peak.spread > _UNIDENTIFIED * _flat_spread()) & (jnp.abs(peak.point) < _INTERIOR_LOGIT)
    return jnp.any(flat_at(chart, peak) & (has_no_end | is_unidentified))
