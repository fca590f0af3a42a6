"""Logs and powers that a CPU can vectorise.

In double precision XLA calls the C library for each of them, one number at a time, and the rest of a formula's loop
then goes at that pace too.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from irjax._numerics.special import LOG_2
from irjax._numerics.traces import Elementwise, rerun

_MANTISSA_BITS = 52
_LEAST_MANTISSA = np.sqrt(0.5)  # so that the mantissas lie about 1, and a log near 0 keeps its digits
_TAYLOR_TERMS, _DEGREE = 45, 20  # for every digit: of the series, and of the polynomial that is nearest to it
_FEWEST_NUMBERS = 256  # fewer than any set of nodes; a search over a short sample stays below it, and would not gain


@cache
def _coefficients() -> list[Any]:
    """Of a polynomial in f for log(1 + f) / f. A ratio would need fewer, but XLA ends a loop at each division."""
    limits = [_LEAST_MANTISSA - 1, 2 * _LEAST_MANTISSA - 1]
    taylor = Polynomial([(-1) ** power / (power + 1) for power in range(_TAYLOR_TERMS)])
    return taylor.convert(limits, Chebyshev).cutdeg(_DEGREE).convert(kind=Polynomial).coef.tolist()


def _polynomial(coefficients: list[Any], x: Array) -> Array:
    """By Estrin's scheme, which sums in pairs. In Horner's, each step would wait for the one before."""
    while len(coefficients) > 1:
        even, odd = coefficients[::2], coefficients[1::2]
        coefficients = [low + high * x for low, high in zip(even, odd, strict=False)] + even[len(odd) :]
        x = x * x
    return coefficients[0]


@jax.custom_jvp
@jax.jit
def quick_log(x: Array) -> Array:
    """log(m 2^e) = log m + e log 2, with m and e read from the bits of a double."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _LEAST_MANTISSA.view(np.int64)) >> _MANTISSA_BITS
    excess = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64) - 1
    value = excess * _polynomial(_coefficients(), excess) + exponent.astype(jnp.int32) * LOG_2
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


quick_log.defjvps(lambda change, _, x: change / x)


@jax.jit
def quick_power(base: Array, exponent: Array) -> Array:
    """exp(y log x). A formula and its derivatives can share that log."""
    size = jnp.exp(exponent * quick_log(jnp.where(base == 0, 1.0, jnp.abs(base))))
    parity = exponent - 2 * jnp.floor(exponent / 2)
    sign = jnp.where(parity == 0, 1.0, jnp.where(parity == 1, -1.0, jnp.nan))
    at_zero = jnp.where(exponent > 0, 0.0, jnp.inf)
    return jnp.where(exponent == 0, 1.0, jnp.where(base == 0, at_zero, jnp.where(base < 0, sign, 1.0) * size))


def _are_many_reals(inputs: list[Any]) -> bool:
    are_real = all(jnp.issubdtype(jnp.result_type(given), jnp.floating) for given in inputs)
    return are_real and max(map(jnp.size, inputs)) >= _FEWEST_NUMBERS


def with_quick_logs(function: Elementwise) -> Elementwise:
    """The same function, to within rounding. A power with a plain number in it is left to XLA."""

    def rule(name: str, operation: Callable[..., list[Any]], inputs: list[Any]) -> list[Any]:
        if name == "log" and len(inputs) == 1 and _are_many_reals(inputs):
            return [quick_log(*inputs)]
        if name == "pow" and len(inputs) == 2 and _are_many_reals(inputs):
            return [quick_power(*inputs)]
        return operation(*inputs)

    return lambda *arguments: rerun(jax.make_jaxpr(function)(*arguments), list(arguments), rule, lambda x: x)[0]
