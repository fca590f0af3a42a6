"""The traced values that a user's function reads from outside, made into arguments.

JAX differentiates a search implicitly only in its arguments. A value that the function merely closes over would get a
derivative of zero.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from irjax._errors import InputError
from irjax._numerics.checks import is_concrete

_MOST_NUMBERS = 64  # each becomes an argument with a derivative of its own, and the program grows with them


@jax.custom_jvp
def _refuse_derivative(values: list[Array]) -> Array:
    return jnp.zeros(())


@_refuse_derivative.defjvp
def _refusal(*_: Any) -> Any:
    raise InputError(
        f"A law's formula can be differentiated in at most {_MOST_NUMBERS} numbers that it reads from outside. "
        "Make the ones that matter parameters of the law, and give their values by `fix`."
    )


def hoisted(function: Callable[..., Array], arguments: int) -> tuple[Callable[..., Array], tuple[Array, ...]] | None:
    """The traced numbers that an elementwise function closes over, and the function with those as further arguments.

    The result is None if it closes over none, or over too many.
    """
    traced = jax.make_jaxpr(lambda *given: function(*given))(*np.ones(arguments))
    moving = [i for i, x in enumerate(traced.consts) if not is_concrete(x) and jnp.issubdtype(x.dtype, jnp.floating)]
    arrays = [traced.consts[index] for index in moving]
    if not arrays:
        return None
    if sum(array.size for array in arrays) > _MOST_NUMBERS:
        _refuse_derivative(arrays)
        return None
    jaxpr = traced.jaxpr
    kinds = {index: (array.shape, array.dtype) for index, array in zip(moving, arrays, strict=True)}
    fixed = [None if index in kinds else constant for index, constant in enumerate(traced.consts)]

    def of_numbers(*numbers: Array) -> Array:
        constants, further = list(fixed), iter(numbers[arguments:])
        for index, (shape, dtype) in kinds.items():
            constants[index] = jnp.array([next(further) for _ in np.ndindex(shape)], dtype).reshape(shape)
        return jaxpr_as_fun(ClosedJaxpr(jaxpr, constants))(*numbers[:arguments])[0]

    return jnp.vectorize(of_numbers), tuple(number for array in arrays for number in jnp.ravel(array))
