"""Compiling quickly where running is cheap."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

from irjax._numerics.pytrees import is_concrete

P = ParamSpec("P")
R = TypeVar("R")


@cache
def lean_options(optimisation_level: int) -> dict[str, Any]:
    """Compiler options that cut compile time on a CPU. Before JAX 0.11, the older code generator does too."""
    if jax.default_backend() != "cpu":
        return {}
    older = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    return {"xla_backend_optimization_level": optimisation_level, **older}


def one_off_jit(small: Callable[..., bool] = lambda *_: True) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jax.jit`, which skips machine-code optimisation when called directly on `small` arguments.

    One fit runs in milliseconds and compiles in seconds. Inside a caller's own transformation this is a
    plain `jit`, so batches get fully optimised code.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        optimised = jax.jit(function)
        hasty = cache(lambda: jax.jit(function, compiler_options=lean_options(0)))

        @wraps(function)
        def call(*arguments: P.args, **named: P.kwargs) -> R:
            # While a caller's `jit` is tracing, even an operation on constants gives a tracer.
            direct = is_concrete((arguments, named, jax.lax.neg(0))) and small(*arguments, **named)
            return (hasty() if direct else optimised)(*arguments, **named)

        return call

    return decorate
