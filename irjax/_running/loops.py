"""Long axes worked through in blocks, so that memory stays bounded."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from irjax._numerics.checks import Real, is_concrete
from irjax._running.devices import members_at_once, platform

T = TypeVar("T")

_TERMS_ON_CPU, _TERMS_ON_ACCELERATOR = 4096, 2**24  # of one member's sum over rows, evaluated in one step
# Under `vmap` every member holds a step's terms, and a gradient keeps them. So a sum of more terms than this takes
# several steps on an accelerator too, up to that many.
_TERMS_IN_ANY_BATCH, _STEPS_ON_ACCELERATOR = 2**16, 16
_TERMS_FOR_A_STEP = 256  # a CPU vectorises a row's terms only if nothing is summed within the step
_ROWS_AMONG_PADDING = 20  # fewer would spend their time in the loop itself

# Set while tracing a batch whose samples are padded far beyond their lengths. Short steps then skip the idle rows.
amid_padding = jax.make_user_context(default_value=False)


def map_members(function: Callable[[Any], T], members: Any) -> T:
    """`lax.map`, one member at a time on a CPU and in blocks on a GPU.

    It suits members that each fill a CPU's cache alone, and searches or samplers with loops inside loops. `vmap`
    would trace each of those loops three times, run both sides of every branch, and make all wait for the slowest.
    """
    size = min(members_at_once(1), len(jax.tree.leaves(members)[0]))
    return jax.lax.map(function, members, batch_size=size if size > 1 else None)


def map_first(function: Callable[[Any], T], members: Any, count: Real) -> T:
    """`map_members`, where only the first `count` members matter. The results for the rest may be zeros."""
    function = jax.jit(function)  # so that it is traced once
    result = jax.eval_shape(function, jax.tree.map(lambda leaf: leaf[0], members))
    nothing = jax.tree.map(jnp.zeros_like, result)

    def unless_idle(member: tuple[Array, Any]) -> T:
        return jax.lax.cond(member[0] < count, function, lambda _: nothing, member[1])

    return map_members(unless_idle, (jnp.arange(len(jax.tree.leaves(members)[0])), members))


def short_step(rows: int) -> int:
    """As many rows as a step could take, or fewer where that lets a CPU skip padding."""
    return min(rows, _ROWS_AMONG_PADDING) if amid_padding.value and platform() == "cpu" else rows


def with_rows_at_once(terms_a_row: int, rows: int, work: Callable[[int], T]) -> T:
    """work(how many rows to sum in one step). The choice is made when the program is lowered for a platform."""
    on_cpu, elsewhere = (min(max(terms // terms_a_row, 1), rows) for terms in (_TERMS_ON_CPU, _TERMS_ON_ACCELERATOR))
    elsewhere = min(elsewhere, max(_TERMS_IN_ANY_BATCH // terms_a_row, -(-rows // _STEPS_ON_ACCELERATOR)))
    on_cpu = 1 if terms_a_row >= _TERMS_FOR_A_STEP else short_step(on_cpu)
    if on_cpu == elsewhere:
        return work(on_cpu)
    return jax.lax.platform_dependent(cpu=lambda: work(on_cpu), default=lambda: work(elsewhere))


def as_blocks(rows: Array, blocks: int, size: int) -> Array:
    """A long axis as (block, place in it). The last row fills any places that are left."""
    padding = [(0, blocks * size - len(rows))] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode="edge").reshape(blocks, size, *rows.shape[1:])


def fold_blocks(
    combine: Callable[..., Array], identity: float, function: Callable[..., Array], live: Array, columns: Any, size: int
) -> Array:
    """Combine function(live, *columns) over blocks of rows. A block with no `live` row is skipped."""
    rows = len(live)
    if rows <= size:
        return function(live, *columns)
    blocks = -(-rows // size)
    size = -(-rows // blocks)
    live = jnp.pad(live, (0, blocks * size - rows)).reshape(blocks, size)
    stacked = (live, *jax.tree.map(lambda column: as_blocks(column, blocks, size), columns))
    # Recomputing a block in the backward pass keeps a gradient's memory independent of the rows.
    term = jax.checkpoint(lambda block: function(*block))
    shape = jax.eval_shape(term, jax.tree.map(lambda column: column[0], stacked))
    nothing = jnp.full_like(shape, identity)

    def add(total: Array, block: Any) -> tuple[Array, None]:
        # A term that was fused with the total would update it in place, and XLA does not vectorise such a loop.
        return combine(total, jax.lax.cond(_in_any_member(jnp.any(block[0])), term, lambda _: nothing, block)), None

    return jax.lax.scan(add, nothing, stacked)[0]


sum_blocks = partial(fold_blocks, jnp.add, 0.0)


def sum_rows(term: Callable[..., Array], shape: tuple[int, ...], live: Real, count: Real, *columns: Any) -> Array:
    """Σ count · term(*columns) over the live rows, where a row's term has this shape. A count of None is 1."""

    def leading(column: Array) -> Array:
        return column.reshape(-1, *[1] * len(shape))

    def block(live: Array, count: Array | None, *columns: Any) -> Array:
        terms = jnp.where(leading(live), term(*jax.tree.map(leading, columns)), 0.0)
        return jnp.sum(terms if count is None else leading(count) * terms, axis=0)

    return with_rows_at_once(
        math.prod(shape), len(live), partial(sum_blocks, block, jnp.asarray(live), (count, *columns))
    )


@jax.custom_batching.custom_vmap
def _in_any_member(flag: Array) -> Array:
    return flag


@_in_any_member.def_vmap
def _across_members(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _in_any_member(jnp.any(flags)), False


def only_where(needed: Array, compute: Callable[[], Any], otherwise: Any) -> Any:
    """compute() where it is needed. Under `vmap` a plain `cond` would run it even if no member needed it."""
    if is_concrete(needed):
        return compute() if needed else otherwise
    computed = jax.lax.cond(_in_any_member(needed), jax.checkpoint(compute), lambda: otherwise)
    return jax.tree.map(lambda new, old: jnp.where(needed, new, old), computed, otherwise)
