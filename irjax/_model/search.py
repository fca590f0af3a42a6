"""The search for the maximum of a posterior, a likelihood or any other objective, in unconstrained coordinates."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.padding import padded_length
from irjax._laws.law import Law
from irjax._laws.likelihood import sum_by_law
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real
from irjax._numerics.multistart import highest_maximum, rivals_of
from irjax._numerics.newton import Optimum, maximise
from irjax._numerics.pytrees import member_of
from irjax._numerics.rounding import unguarded, void_where_rounded
from irjax._numerics.special import epsilon
from irjax._running.loops import amid_padding
from irjax._running.stages import is_direct, stage

_STEPS_AMONG_MANY = 30  # of a search; all of them wait for the longest, which may never end
_CAUTIOUS_STEP = 0.05  # the first, since a long one could leave a shallow peak for a spike
# A law has narrowed onto a failure if the density of log time there is this many times one over the spread of the
# failures' log times. For a law that fits, it is about 0.4 times that.
_SPIKE = 100.0
_SAME_VALUE = 1e-6  # two searches that end on one maximum differ by less
_INTERIOR_LOGIT = 5.0  # a maximum at the end of a range lies far beyond this
_UNIDENTIFIED = 30.0  # times the flat spread, so that a parameter which the data only just tell is not meant
_NEAR_BOUND = 3.0  # the logit at which a search starts, when its guess lies outside a prior's range


def _flat_spread() -> float:
    """A standard error, in a log or a logit, so large that the curvature behind it may be rounding noise."""
    return 0.05 / epsilon() ** 0.25


@stage
def starting_points(reparam: Reparameterisation) -> Array:
    """Rows of coordinates from which to look for the mode."""
    law = reparam.model.law
    guesses = law.at_linked(law.search.guesses(reparam.data))
    columns = reparam.coordinates(guesses)
    for index, name in enumerate(reparam.names):
        if name in reparam.model.priors and not reparam.in_logs(name):
            nearest = jnp.clip(columns[index], -_NEAR_BOUND, _NEAR_BOUND)
            columns[index] = jnp.where(reparam.bounds(name, guesses).contains(guesses[name]), columns[index], nearest)
    rows = jnp.stack(columns, axis=1)
    if len(rows) > law.search.start_count:
        rows = rows[jax.lax.top_k(reparam.log_density(columns), law.search.start_count)[1]]
    return rows


def multimodal_axes(reparam: Reparameterisation) -> list[int]:
    """The coordinates over whose ranges a search must spread its starts."""
    return [reparam.names.index(name) for name in reparam.model.multimodal_parameters(reparam.data)]


def logit_axes(reparam: Reparameterisation) -> np.ndarray:
    """A mask of the coordinates that stand for a range with two ends."""
    ranges = [
        reparam.model.law.parameters[name].bounds.within(reparam.model.prior_support(name)) for name in reparam.names
    ]
    is_bounded = np.array([limits.lower is not None and limits.upper is not None for limits in ranges])
    return is_bounded | np.array([name == reparam.model.law.threshold for name in reparam.names])


def skipping_padding(reparam: Reparameterisation) -> AbstractContextManager[Any]:
    """An irregular law is searched from dozens of starts, so the empty rows of a short sample are worth skipping."""
    is_worth_it = reparam.model.law.search.is_irregular and len(reparam.data.lower) == padded_length(0)
    return amid_padding(True) if is_worth_it else nullcontext()


def posterior_mode(reparam: Reparameterisation, tolerance: float) -> Optimum:
    """The posterior's highest point, as a constant."""
    return optimise(reparam, tolerance, with_prior=True, with_edges=False)


def optimise(reparam: Reparameterisation, tolerance: float, with_prior: bool, with_edges: bool) -> Optimum:
    """To the top of the posterior or of the likelihood. Under the default prior one program serves for both."""
    # An irregular law's guesses are costly to compile, so they are a program that the engines can share.
    is_shared = reparam.model.law.search.is_irregular and is_direct(reparam)
    starts = starting_points(reparam.for_search(void_where_rounded)) if is_shared else None
    return _optimise(reparam, tolerance, with_prior, with_edges, starts)


@stage
def _optimise(
    reparam: Reparameterisation, tolerance: float, with_prior: bool, with_edges: bool, starts: Array | None
) -> Optimum:
    constant = reparam.for_search(void_where_rounded)
    objective = partial(log_objective, constant, with_prior)
    with skipping_padding(reparam) if starts is not None else nullcontext():
        return global_maximum(constant, objective, tolerance, with_prior, with_edges, starts)


def log_objective(reparam: Reparameterisation, with_prior: Real, coordinates: Array) -> Array:
    law, log_default = reparam.law(coordinates)
    log_prior = jnp.where(with_prior, reparam.model.log_prior_ratio(law, reparam.data) + log_default, 0.0)
    return reparam.log_likelihood(law) + log_prior


def judged_end(reparam: Reparameterisation, mode: Optimum, has_bound: Real = False) -> tuple[Array, Array]:
    """Whether a search's end may be the top, and whether it is a regular maximum."""
    is_regular = mode.converged & ~runs_off(reparam, mode)
    if reparam.model.law.search.is_irregular:
        return has_bound | is_regular, is_regular
    return is_regular | ~_is_spike(reparam, mode.point), is_regular


def global_maximum(
    reparam: Reparameterisation,
    objective: Callable[[Array], Array],
    tolerance: Real,
    has_bound: Real = False,
    with_edges: Real = False,
    starts: Array | None = None,
) -> Optimum:
    """Unless the function is known to have a bound, an irregular law's top is its best interior maximum.

    If there is none, the peak has not `converged`. `with_edges` admits any point that is not degenerate.
    """
    law, axes = reparam.model.law, multimodal_axes(reparam)
    judge = partial(judged_end, reparam, has_bound=has_bound)
    starts = starting_points(reparam) if starts is None else starts
    if not law.search.is_irregular:
        if not axes:
            return maximise(objective, starts[0], tolerance)
        return highest_maximum(objective, starts, axes, logit_axes(reparam), judge, tolerance)
    first = _best_interior(reparam, objective, starts, tolerance, has_bound, with_edges)
    if not axes:
        return first
    best = highest_maximum(objective, first.point[None], axes, logit_axes(reparam), judge, tolerance)
    is_higher = best.converged & judge(best)[0] & (~first.converged | (best.value > first.value - _SAME_VALUE))
    return jax.tree.map(lambda new, old: jnp.where(is_higher, new, old), best, first)


def _is_spike(reparam: Reparameterisation, point: Array) -> Array:
    """Whether the law has narrowed onto one failure. Its likelihood then has no bound, and is no estimate."""
    law, data = reparam.law(point)[0], reparam.data
    if not law.may_overflow or "exact" not in data.kinds:
        return jnp.array(False)
    ceiling = jnp.log(_SPIKE / law.coordinates.log_age_moments(data)[1])

    def is_above(own: Law, time: Array) -> Array:
        return jnp.where(own.log_density(time) + jnp.log(time) > ceiling, 1.0, 0.0)

    return sum_by_law(law.guarded(unguarded), data, data.rows("exact"), is_above, data.upper) > 0


def _best_interior(
    reparam: Reparameterisation,
    objective: Callable[[Array], Array],
    guesses: Array,
    tolerance: Real,
    has_bound: Real,
    with_edges: Real,
) -> Optimum:
    """From the many guesses of an irregular law, which are all optimised at once."""

    def optimise_all(starts: Array, _: None) -> tuple[Array, Optimum]:
        peaks = jax.vmap(lambda start: maximise(objective, start, tolerance, _STEPS_AMONG_MANY, _CAUTIOUS_STEP))(starts)
        if (order := reparam.law(peaks.point.T)[0].order) is None:
            return peaks.point, peaks
        is_in_order = order.holds()
        return jnp.where(is_in_order[..., None], peaks.point, jax.vmap(reparam.exchanged)(peaks.point)), peaks

    # A second search goes on from the end of each, where a mixture's components may have changed places.
    peaks = member_of(jax.lax.scan(optimise_all, guesses, length=2)[1], -1)
    law = reparam.law(peaks.point.T)[0]
    is_sound = ~jnp.asarray(law.search.is_degenerate(law.coordinates.log_age_moments(reparam.data)[1])) & (
        peaks.value > -jnp.inf
    )
    is_maximum = is_sound & peaks.converged & ~jax.vmap(partial(runs_off, reparam))(peaks)
    counts = is_maximum | (is_sound & with_edges)
    best = jnp.argmax(jnp.where(has_bound | counts, peaks.value, -jnp.inf))
    top = member_of(peaks._replace(converged=jnp.where(has_bound, peaks.converged, counts)), best)
    return top._replace(rivals=rivals_of(top, peaks, is_maximum, logit_axes(reparam)))


def _ranges_at(reparam: Reparameterisation, mode: Optimum) -> list[Bounds]:
    law = reparam.law(mode.point)[0] if reparam.model.law.threshold in reparam.names else None
    return [reparam.bounds(name, law) for name in reparam.names]


def flat_at(reparam: Reparameterisation, mode: Optimum) -> Array:
    """The coordinates that ran off to infinity, which leaves the function level."""
    is_real = jnp.array([r.lower is None and r.upper is None for r in _ranges_at(reparam, mode)])
    return mode.spread > _flat_spread() + jnp.where(is_real, jnp.abs(mode.point), 0.0)


def runs_off(reparam: Reparameterisation, mode: Optimum) -> Array:
    """Whether the function is level in some coordinate, other than at the end of a bounded range.

    Such an end is an answer, except for a mixture's fraction.
    """
    ends_run_off = reparam.model.law.search.may_fit_best_at_edge
    has_no_end = jnp.array([limits.upper is None or ends_run_off for limits in _ranges_at(reparam, mode)])
    is_unidentified = (mode.spread > _UNIDENTIFIED * _flat_spread()) & (jnp.abs(mode.point) < _INTERIOR_LOGIT)
    return jnp.any(flat_at(reparam, mode) & (has_no_end | is_unidentified))
