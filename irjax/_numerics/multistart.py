"""The highest of several maxima, from searches that start all over each coordinate's range.

A second maximum usually lies on the same narrow ridge as the first, which a start that is merely scattered would miss.
So one coordinate at a time is held at a far value while the others are optimised onto the ridge, and is then released.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.newton import MOST_STEPS, Optimum, maximise
from irjax._numerics.pytrees import member_of

# The values at which a coordinate is held, on each side in turn. Each search starts from the one before it.
_LOGITS = (1.0, 3.5)  # of a bounded parameter, which reach to within 3% of the ends of its range
OFFSETS = (1.5, 4.0)  # of any other from the best maximum so far: factors of 4.5 and 55 in a positive parameter
_INNER_LOGIT = 3.5  # from beyond this, a search could not come back from the end of a range
_END_LOGIT = 7.0  # all points beyond this stand for the end itself
HELD_TOLERANCE, HELD_STEPS = 1e-2, 12  # a held search need only reach the ridge
FREE_TOLERANCE, _FREE_STEPS = 1e-6, 40  # enough to rank the maxima; only the best is then found precisely
_APART = 0.5  # standard deviations in some coordinate, from which two maxima are different ones
_RIVALS = 3  # further maxima that are kept


class _Start(IntEnum):
    """Where one search of the schedule begins."""

    GUESS = 0
    BEST_REGULAR = 1  # the highest maximum so far that has not run off to infinity
    LAST_HELD = 2
    BEST = 3


class _Search(NamedTuple):
    start: Real
    guess: Real
    held: Real  # a mask of the coordinates
    value: Real  # at which that coordinate is held: a logit, or else an offset
    is_final: Real


class _Progress(NamedTuple):
    best: Optimum
    best_regular: Optimum
    last_held: Array


def _schedule(guesses: int, size: int, axes: list[int], is_logit: np.ndarray) -> _Search:
    none = np.zeros(size, bool)
    searches = [_Search(_Start.GUESS, index, none, 0.0, False) for index in range(guesses)]
    for axis in axes:
        for side in (-1, 1):
            for turn, value in enumerate(_LOGITS if is_logit[axis] else OFFSETS):
                start = _Start.LAST_HELD if turn else _Start.BEST_REGULAR
                searches.append(_Search(start, 0, np.arange(size) == axis, side * value, False))
                searches.append(_Search(_Start.LAST_HELD, 0, none, 0.0, False))
    searches += [_Search(start, 0, none, 0.0, True) for start in (_Start.BEST_REGULAR, _Start.BEST)]
    return _Search(*map(np.array, zip(*searches, strict=True)))


def spread_around(point: Array, axes: list[int], is_logit: np.ndarray) -> Array:
    """Copies of a point, in each of which one of these coordinates has moved across its range."""
    copies = [
        point.at[axis].set(side * logit if is_logit[axis] else point[axis] + side * offset)
        for axis in axes
        for side in (-1, 1)
        for logit, offset in zip(_LOGITS, OFFSETS, strict=True)
    ]
    return jnp.stack([point, *copies])


def with_held(function: Callable[[Array], Array], held: Real, start: Array, point: Array) -> Array:
    """A function whose maximum has the coordinates of this mask where they are at the start."""
    return function(jnp.where(held, start, point)) - jnp.sum(held * (point - start) ** 2)


def _either(condition: Array, first: Optimum, second: Optimum) -> Optimum:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def highest_maximum(
    function: Callable[[Array], Array],
    guesses: Array,
    axes: list[int],
    is_logit: np.ndarray,
    judge: Callable[[Optimum], tuple[Array, Array]],
    tolerance: Real,
) -> Optimum:
    """The highest point that the searches reach, with the next highest maxima as its `rivals`.

    The searches start from each row of `guesses`, and then across the range of each of the `axes`. `judge` says of a
    search's end whether it may be the result at all, and whether it is a regular maximum. They run one after another,
    so that each stops as soon as it can and all share one copy of the code.
    """

    def search(progress: _Progress, plan: _Search) -> tuple[_Progress, tuple[Optimum, Array, Array]]:
        anchor = progress.best_regular.point
        start = jnp.stack([guesses[plan.guess], anchor, progress.last_held, progress.best.point])[plan.start]
        is_held = jnp.any(plan.held)
        start = jnp.where(is_logit & is_held, jnp.clip(start, -_INNER_LOGIT, _INNER_LOGIT), start)
        start = jnp.where(plan.held, plan.value + jnp.where(is_logit, 0.0, anchor), start)
        found = maximise(
            partial(with_held, function, plan.held, start),
            start,
            jnp.where(plan.is_final, tolerance, jnp.where(is_held, HELD_TOLERANCE, FREE_TOLERANCE)),
            jnp.where(plan.is_final, MOST_STEPS, jnp.where(is_held, HELD_STEPS, _FREE_STEPS)),
        )
        # Near the end of a range, a formula's rounding can block the last steps to a maximum that was already found.
        before = _either(plan.start == _Start.BEST, progress.best, progress.best_regular)
        has_stayed = plan.is_final & before.converged & (found.value < before.value + 10 * FREE_TOLERANCE)
        found = found._replace(converged=found.converged | has_stayed)
        is_allowed, is_regular = judge(found)
        is_allowed &= ~is_held & (found.value > -jnp.inf)
        is_regular &= is_allowed
        onward = _Progress(
            _either(is_allowed & (found.value > progress.best.value), found, progress.best),
            _either(is_regular & (found.value > progress.best_regular.value), found, progress.best_regular),
            jnp.where(is_held, found.point, progress.last_held),
        )
        return onward, (found, is_allowed, is_regular)

    size, first = guesses.shape[1], guesses[0]
    none_yet = Optimum(first, jnp.array(-jnp.inf, first.dtype), jnp.eye(size), jnp.array(False), jnp.array(False))
    schedule = _schedule(len(guesses), size, axes, is_logit)
    ends, is_allowed, is_regular = jax.lax.scan(search, _Progress(none_yet, none_yet, first), schedule)[1]
    regular, overall = member_of(ends, -2), member_of(ends, -1)
    is_higher = is_allowed[-1] & (overall.value > regular.value + FREE_TOLERANCE)
    best = _either(is_higher | ~is_regular[-2], overall, regular)
    return best._replace(rivals=rivals_of(best, ends, is_regular, is_logit))


def rivals_of(best: Optimum, ends: Optimum, is_maximum: Array, is_logit: np.ndarray) -> Optimum:
    """The highest few of these stacked maxima that differ from the best and from each other.

    If there are too few, the places that are left have a value of minus infinity.
    """

    def differ_from(mode: Optimum) -> Array:
        own, others = (jnp.where(is_logit, jnp.clip(x, -_END_LOGIT, _END_LOGIT), x) for x in (mode.point, ends.point))
        spread = jnp.minimum(jnp.minimum(mode.spread, ends.spread), jnp.where(is_logit, _END_LOGIT, jnp.inf))
        return jnp.any(jnp.abs(others - own) > _APART * spread, axis=-1)

    def take_highest(is_left: Array, _: None) -> tuple[Array, Optimum]:
        values = jnp.where(is_left, ends.value, -jnp.inf)
        found = _either(jnp.any(is_left), member_of(ends, jnp.argmax(values)), best)
        return is_left & differ_from(found), found._replace(value=jnp.max(values))

    return jax.lax.scan(take_highest, is_maximum & differ_from(best), length=_RIVALS)[1]
