"""Looking for a posterior's further peaks. They are given in standard scores from the first."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.summaries import failed_units
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.search import skipping_padding, starting_points
from irjax._numerics.matrices import matrix_product, upper_inverse
from irjax._numerics.newton import Optimum, maximise
from irjax._numerics.pytrees import member_of
from irjax._running.stages import in_columns, prepare, stage

_SCATTER = 3.0  # how far from the first peak a search may start: twentyfold in a positive parameter
_LEAST_SCATTER = 4.0  # or this many standard deviations, if that is more
_GUESS_SCATTER = 1.5  # and how far from a guess, which already suits the data
_WIDEST_LOGIT = 4.0  # a bounded parameter starts all over its range, to within 2% of its ends
_STIFFNESS = 1e6  # of a penalty that holds a coordinate to about a thousandth
_STARTS_AT_ONCE = 40  # enough for a single fit, whose last resort then calls the same program twice
_MOST_STEPS = 30  # of one search; all of them wait for the longest
_TOLERANCE = 1e-3  # a looser one would take a level stretch for several peaks
_SOFTNESS = 0.5  # standard errors; with more, the maximum beyond a mixture's order would lie far from the cut
_NEGLIGIBLE_LOG_MASS = -12.0  # of a peak beside the greatest, with room for the normal approximation's error


def _is_bounded(reparam: Reparameterisation) -> np.ndarray:
    return np.array([reparam.model.law.parameters[name].width < np.inf for name in reparam.names])


def _reach(first: Optimum) -> Array:
    """The scatter of the starts, in standard deviations. It is also the unit of a search's steps."""
    return jnp.maximum(_SCATTER / jnp.max(jnp.abs(first.factor), axis=0), _LEAST_SCATTER)


@stage
def _starts(reparam: Reparameterisation, first: Optimum, guesses: Array, uniforms: Array) -> Array:
    """The known peaks, and then points that are scattered in turn about the law's guesses and about the first peak.

    The guesses favour no peak. So they find one that is far from the first, as when two causes swap their roles.
    The result has a column for each start.
    """
    reparam, offsets, reach = reparam.for_search(), 2 * uniforms.T - 1, _reach(first)
    turns = np.arange(len(offsets))[:, None]
    about_guesses = guesses[turns[:, 0] // 2 % len(guesses)] + _GUESS_SCATTER * offsets * (turns >= 2 * len(guesses))
    points = jnp.where(turns % 2, about_guesses, first.unwhiten(reach * offsets))
    points = jnp.where(_is_bounded(reparam), _WIDEST_LOGIT * offsets, points)
    known = first.point[None] if first.rivals is None else jnp.concatenate([first.point[None], first.rivals.point])
    if reparam.model.law.order:
        known = jnp.concatenate([known, jax.vmap(reparam.exchanged)(known)])
    points = jnp.concatenate([known, points[1:]])
    return (matrix_product(points - first.point, upper_inverse(first.factor.T)) / reach).T


def _with_soft_order(reparam: Reparameterisation) -> Reparameterisation:
    """A mixture's order can cut a mode in two. The lesser part then rises towards the cut, and has no maximum for a
    search to find. It gets one if the cut is softened, over about the standard error of a log median."""
    spread = reparam.model.law.at(dict.fromkeys(reparam.model.law.effects, 0.0)).coordinates.log_age_moments(
        reparam.data
    )[1]
    softness = _SOFTNESS * spread / jnp.sqrt(jnp.maximum(failed_units(reparam.data), 1.0))
    return replace(reparam, model=replace(reparam.model, order_softness=softness))


def find_peaks(reparam: Reparameterisation, first: Optimum, uniforms: Array) -> Optimum:
    """The ends of searches, along the last axis: from the known peaks, and from a start for each of the `uniforms`."""
    starts = _starts(reparam, first, starting_points(reparam), uniforms)
    return in_columns(partial(_searched, reparam, Optimum.frame(first.point, first.factor)), _STARTS_AT_ONCE, starts)


def prepare_search(reparam: Reparameterisation, frame: Optimum) -> None:
    prepare(_searched, reparam, frame, np.zeros((len(frame.point), _STARTS_AT_ONCE)))


@stage
def _searched(reparam: Reparameterisation, first: Optimum, starts: Array) -> Optimum:
    """Newton's method from each column of the starts.

    A fraction or a transmutation often has a peak near each end of its range, on one narrow ridge. So a search first
    moves onto the ridge with such parameters held, or its first long steps could carry it past the nearer peak.
    """
    reparam = _with_soft_order(reparam) if reparam.model.law.order else reparam
    reach, is_bounded = _reach(first), _is_bounded(reparam)
    stiffnesses = jnp.array(([_STIFFNESS] if is_bounded.any() else []) + [0.0])

    def optimise(start: Array, stiffness: Array) -> tuple[Array, Optimum]:
        def objective(position: Array) -> Array:
            point = first.unwhiten(reach * position)
            moved = is_bounded * (point - first.unwhiten(reach * start))
            return reparam.log_density(point) - stiffness * jnp.sum(moved**2)

        found = maximise(objective, start, _TOLERANCE, _MOST_STEPS)
        return found.point, found

    def search(start: Array) -> Optimum:
        found = member_of(jax.lax.scan(optimise, start, stiffnesses)[1], -1)
        return found._replace(point=reach * found.point, factor=reach[:, None] * found.factor)

    with skipping_padding(reparam):
        return jax.vmap(search, -1, -1)(starts)


def peak_masses(peaks: Optimum) -> Array:
    """By the normal approximation, beside the greatest. A peak that was reached before, or is negligible, has none."""
    log_masses = jnp.where(peaks.converged & jnp.isfinite(peaks.log_mass), peaks.log_mass, -jnp.inf)
    narrower = jnp.minimum(peaks.spread[:, None], peaks.spread)
    is_near = jnp.all(jnp.abs(peaks.point[:, None] - peaks.point) < narrower / 2, axis=-1)
    is_repeated = jnp.any(is_near & (log_masses > -jnp.inf) & np.tri(len(log_masses), k=-1, dtype=bool), axis=1)
    log_masses = jnp.where(is_repeated, -jnp.inf, log_masses)
    log_masses -= jnp.max(log_masses)
    return jnp.where(log_masses > _NEGLIGIBLE_LOG_MASS, jnp.exp(log_masses), 0.0)
