"""Guards for formulas written as in a textbook, which overflow and cancel far from the data."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from irjax._numerics.special import epsilon, single_precision, tiny
from irjax._numerics.traces import Elementwise, rerun

_Bounded: TypeAlias = tuple[Any, Any]  # a value, and a bound on its error or None if it is exact
_GROSS_ERROR = 1e-2  # in the log of one probability; over a sample that can move a posterior visibly
_NEVER_ROUNDED = ("neg", "abs", "max", "min", "select_n", "broadcast_in_dim", "convert_element_type", "reshape")


def trusted_error() -> float:
    """The error allowed in the log of a probability. Summed over a sample, it stays well below 1."""
    return 1e-3 if single_precision() else 1e-5


def unguarded(function: Elementwise) -> Elementwise:
    return function


def with_finite_gradients(function: Elementwise) -> Elementwise:
    """The function, with partial derivatives of zero wherever they would not be finite.

    A formula overflows at remote quadrature nodes. Those nodes have no weight, yet one NaN among their
    derivatives would spoil the gradient of the whole sum. A search must not use this: it would see a peak.
    """
    guarded: Any = jax.custom_jvp(function)

    def jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value = guarded(*primals)
        change = jnp.zeros_like(value)
        for index, tangent in enumerate(tangents):
            if not isinstance(tangent, SymbolicZero):
                partial = _change_along(function, primals, index, jnp.ones_like(primals[index]))
                change += jnp.where(jnp.isfinite(partial) & jnp.isfinite(value), partial, 0.0) * tangent
        return value, change

    guarded.defjvp(jvp, symbolic_zeros=True)
    return guarded


def void_where_rounded(function: Elementwise, tolerance: float | None = None) -> Elementwise:
    """The function, which gives a log, with NaN wherever overflow, underflow or cancellation has spoilt it.

    This is Wilkinson's running error bound, taken over the function's own operations.
    """

    def checked(*arguments: Array) -> Array:
        allowed = tolerance or trusted_error()
        constants = jax.lax.stop_gradient(arguments)
        ((value, error),) = rerun(jax.make_jaxpr(function)(*constants), list(map(_exact, constants)), _operate, _exact)
        sound = jnp.isfinite(value) & (error is None or error <= allowed * (1 + jnp.abs(value)))
        return jnp.where(sound, function(*arguments), jnp.nan)

    return checked


def void_where_spoilt(function: Elementwise) -> Elementwise:
    """The same, where the error may be gross. The bound is for the worst case, so a lesser one seldom matters."""
    return void_where_rounded(function, _GROSS_ERROR)


def void_unless_precise(function: Elementwise) -> Elementwise:
    """As `void_where_rounded`, but for values that are extrapolated, and so must keep half of their digits."""
    return void_where_rounded(function, 2 * epsilon() ** 0.5)


def _change_along(function: Callable[..., Any], arguments: Any, index: int, step: Array) -> Any:
    def varied(x: Array) -> Any:
        return function(*arguments[:index], x, *arguments[index + 1 :])

    return jax.jvp(varied, (arguments[index],), (step,))[1]


def _exact(value: Any) -> _Bounded:
    return value, None


def _operate(name: str, operation: Callable[..., list[Any]], inputs: list[_Bounded]) -> list[_Bounded]:
    """One operation. Its derivatives carry the inputs' errors forward, and it adds its own."""
    arguments = [value for value, _ in inputs]
    values = operation(*arguments)
    real = [jnp.issubdtype(jnp.result_type(value), jnp.floating) for value in values]
    if not any(real):
        return [(value, None) for value in values]
    carried = [
        _change_along(operation, arguments, i, error) for i, (_, error) in enumerate(inputs) if error is not None
    ]
    results = []
    for position, value in enumerate(values):
        parts = [jnp.abs(changes[position]) for changes in carried] if real[position] else []
        parts += [epsilon() * jnp.abs(value) + tiny()] if name not in _NEVER_ROUNDED and real[position] else []
        results.append((value, sum(parts[1:], parts[0]) if parts else None))
    return results
