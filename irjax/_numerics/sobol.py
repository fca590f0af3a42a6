"""Scrambled Sobol points: each is uniform on the unit cube, and together they fill it far more evenly than chance."""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real

_BITS = 32
_KEPT_BITS = 23  # so that a point and its complement are exact in single precision, and never 0
_MIXINGS = 3  # after which a digit's flip depends about equally on all the digits before it


@cache
def _unscrambled(dimension: int, count: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to import, and not needed by a program that is in the cache

    points = qmc.Sobol(1 + dimension, scramble=False, bits=_BITS).random_base2((count - 1).bit_length())
    words = _reversed((points.T * 2.0**_BITS).astype(np.uint32))
    # The first coordinate, reversed, is a point's index. In that order every 2nd, 4th, … point is evenly spread too.
    return np.asarray(words[1:, np.argsort(words[0])[:count]])


def _reversed(words: Real) -> Real:
    """Each word with its bits in the opposite order, by swapping ever shorter runs of them."""
    for run in (16, 8, 4, 2, 1):
        low_runs = np.uint32((2**_BITS - 1) // (2**run + 1))
        words = ((words & low_runs) << run) | ((words >> run) & low_runs)
    return words


def new_scrambles(key: Array, count: int, dimension: int) -> Array:
    """The random words for `count` independent scrambles, which lie along the first axis."""
    return jax.random.bits(key, (count, _MIXINGS, 2, dimension, 1), jnp.uint32)


def sobol_points(scramble: Array, count: int, first: Real = 0, among: int | None = None) -> Array:
    """Shaped (dimension, count). They are evenest if the count is a power of 2.

    They may be a part of a longer sequence: from the point `first` on, `among` so many.

    Owen's scramble flips each binary digit at random, given the digits before it. With the digits in reverse order,
    sums and products of words do that, since they carry only upwards (Laine and Karras 2011).
    """
    words = jnp.asarray(_unscrambled(scramble.shape[-2], among or count).copy())
    if among is not None:
        words = jax.lax.dynamic_slice_in_dim(words, first, count, axis=1)
    for shift, multiplier in scramble:
        words += shift
        words ^= words * (multiplier << 1)
    return _as_uniforms(_reversed(words))


def _as_uniforms(words: Array) -> Array:
    return ((words >> (_BITS - _KEPT_BITS)).astype(float) + 0.5) / 2**_KEPT_BITS


def _primes(count: int) -> np.ndarray:
    limit = int(2 * count * np.log(count + 3))  # which is above the last of them
    is_prime = np.arange(limit) > 1
    for factor in range(2, int(limit**0.5) + 1):
        is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime)[:count]


def further_coordinates(count: int, shape: tuple[int, ...]) -> Callable[[Real], Array]:
    """For points that lie in rows of this shape: a function that gives any one of `count` more uniform coordinates.

    There can be thousands, for which Sobol points are no evener than chance. Richtmyer's sequence i √prime mod 1 keeps
    each coordinate even on its own. Every row has its own shifts, so the rows stay independent.
    """
    *rows, length = shape
    steps = (np.sqrt(_primes(count)) % 1 * 2**_BITS).astype(np.uint32)
    shifts = np.random.default_rng(0).integers(2**_BITS, size=(count, *rows, 1), dtype=np.uint32)

    def coordinate(index: Real) -> Array:
        return _as_uniforms(jnp.asarray(shifts)[index] + jnp.asarray(steps)[index] * np.arange(length, dtype=np.uint32))

    return coordinate
