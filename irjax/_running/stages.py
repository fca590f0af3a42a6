"""The one way in which this package's functions are compiled."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real, is_concrete
from irjax._numerics.pytrees import member_of, trace_state
from irjax._running.devices import local_devices, placed_for_one_call
from irjax._running.effort import is_in_bulk
from irjax._running.programs import ReadsTracer, program_for

P = ParamSpec("P")
R = TypeVar("R")


_direct_state: list[Any] = []  # the last state that was found to be direct, since finding out takes 50 µs


def is_direct(*arguments: Any) -> bool:
    """Whether we are outside any transformation. Under `jit`, even an operation on constants is traced."""
    if not is_concrete(arguments):
        return False
    state = trace_state()
    if state in _direct_state:
        return True
    if is_found_direct := is_concrete(jax.device_put(0)):
        _direct_state[:] = [state]
    return is_found_direct


def _runs_plainly(leaves: list[Any]) -> bool:
    """Whether `jit` would run this on the first device, with no debugging aid that a stored program lacks."""
    first = local_devices()[0]
    if any(getattr(jax.config, f"jax_{name}") for name in ("disable_jit", "debug_nans", "debug_infs")):
        return False
    is_default = getattr(jax.config, "jax_default_device") in (None, first, first.platform)  # noqa: B009
    return is_default and all(leaf.devices() == {first} for leaf in leaves if getattr(leaf, "committed", False))


def stage(function: Callable[P, R]) -> Callable[P, R]:
    """`jax.jit` for a function of this package.

    Called directly, it is a `Program` of its own, which questions, files and runs share. Inside a transformation it
    is part of the caller's program.
    """
    assert "<" not in function.__qualname__, "a program is stored under its function's name"
    nested = jax.jit(function)

    @wraps(function)
    def call(*arguments: P.args, **named: P.kwargs) -> R:
        leaves = jax.tree.leaves((arguments, named))
        if not is_direct(leaves):
            return nested(*arguments, **named)
        with nullcontext() if is_in_bulk() else placed_for_one_call(leaves):
            if _runs_plainly(leaves):
                with suppress(ReadsTracer):
                    return program_for(function, *arguments, **named)(*arguments, **named)
            return nested(*arguments, **named)

    return call


def prepare(staged: Callable[..., Any], *arguments: Any) -> None:
    """Load or compile the program that a direct call of a stage with arguments like these would run."""
    leaves = jax.tree.leaves(arguments)
    with placed_for_one_call(leaves), suppress(ReadsTracer):
        if _runs_plainly(leaves):
            program_for(staged.__wrapped__, *arguments).executable()  # type: ignore[attr-defined]


def together(function: Callable[..., R], *columns: Sequence[Any]) -> list[R]:
    """`map`. Within a program, calls that differ only in their numbers are one `vmap`, and so one copy of the code."""
    calls = list(zip(*columns, strict=True))
    if len(calls) < 2 or is_direct(calls):
        return [function(*call) for call in calls]
    alike, results = defaultdict(list), {}
    for index, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call)
        alike[structure, *map(np.shape, leaves)].append(index)
    for first, *others in alike.values():
        if not others:
            results[first] = function(*calls[first])
            continue
        numbers = jax.tree.map(lambda *leaves: jnp.stack(leaves), calls[first], *(calls[index] for index in others))
        found = jax.vmap(function)(*numbers)
        results |= {index: member_of(found, place) for place, index in enumerate([first, *others])}
    return [results[index] for index in range(len(calls))]


def in_columns(function: Callable[..., R], width: int, *tables: Any) -> R:
    """function(*tables). Called directly, it takes this many places of the last axes at a time, so that one program
    serves any number of them."""
    if not is_direct(tables):
        return function(*tables)
    tables = jax.device_get(tables)
    total = jax.tree.leaves(tables)[0].shape[-1]

    def part(first: int) -> Any:
        is_whole = first + width <= total
        columns = slice(first, first + width) if is_whole else np.minimum(first + np.arange(width), total - 1)
        return function(*jax.tree.map(lambda table: table[..., columns], tables))

    parts = [part(first) for first in range(0, total, width)]
    return jax.tree.map(lambda *found: np.concatenate(found, axis=-1)[..., :total], *parts)


def on_host(results: R) -> R:
    """Concrete results as NumPy arrays, which can be indexed and combined without compiling anything."""
    return jax.device_get(results) if is_concrete(results) else results


def repeat_while(goes_on: Callable[[R], Real], step: Callable[[R], R], state: R) -> R:
    """`lax.while_loop`. Called directly, it loops in Python, so each stage within a step stays a program of its own."""
    if not is_direct(state):
        return jax.lax.while_loop(goes_on, step, state)
    while goes_on(state := on_host(state)):
        state = step(state)
    return state


def over_indices(function: Callable[[Any], Array], count: int, *closed_over: Any) -> Real:
    """function(0), function(1), … stacked. Called directly, each reuses the stages compiled for the first."""
    if is_direct(closed_over):
        return np.array([function(index) for index in range(count)])
    return jax.vmap(function)(jnp.arange(count))
