"""Long axes worked through in blocks, so that memory stays bounded."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from irjax._numerics.backend import check_memory, with_rows_at_once, within_memory
from irjax._numerics.checks import Real, is_concrete
from irjax._numerics.compiling import is_direct


def _split(rows: Array, blocks: int, size: int) -> Array:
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
    stacked = (live, *jax.tree.map(lambda column: _split(column, blocks, size), columns))
    # Recomputing a block in the backward pass keeps a gradient's memory independent of the rows.
    term = jax.checkpoint(lambda block: function(*block))
    shape = jax.eval_shape(term, jax.tree.map(lambda column: column[0], stacked))

    def add(total: Array, block: Any) -> tuple[Array, None]:
        return jax.lax.cond(_in_any_member(jnp.any(block[0])), lambda: combine(total, term(block)), lambda: total), None

    return jax.lax.scan(add, jnp.full_like(shape, identity), stacked)[0]


sum_blocks = partial(fold_blocks, jnp.add, 0.0)


def sum_rows(term: Callable[..., Array], shape: tuple[int, ...], live: Real, count: Real, *columns: Array) -> Array:
    """Σ count · term(*columns) over the live rows, where a row's term has this shape. A count of None is 1."""

    def leading(column: Array) -> Array:
        return column.reshape(-1, *[1] * len(shape))

    def block(live: Array, count: Array | None, *columns: Array) -> Array:
        terms = jnp.where(leading(live), term(*map(leading, columns)), 0.0)
        return jnp.sum(terms if count is None else leading(count) * terms, axis=0)

    return with_rows_at_once(
        math.prod(shape), len(live), partial(sum_blocks, block, jnp.asarray(live), (count, *columns))
    )


def spread(function: Callable[..., Any], devices: list[Any], shared: int = 0) -> Callable[..., Any]:
    """Run `function` on each device's share of its last argument; the `shared` ones before it go whole."""
    return jax.shard_map(
        function,
        mesh=Mesh(np.array(devices), ("batch",)),
        in_specs=(*[PartitionSpec()] * shared, PartitionSpec("batch")),
        out_specs=PartitionSpec("batch"),
        check_vma=False,
    )


def _on_only_member(function: Callable[..., Any], *block: Any) -> Any:
    """`vmap` for a block of one, without the cost of tracing each loop again and compiling it with masks."""
    results = function(*jax.tree.map(lambda rows: rows[0], block))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], results)


def in_blocks(function: Callable[..., Any], block: int) -> Callable[..., Any]:
    """Like `jit(vmap(function))`, over all local devices and `block` members at a time, or fewer if memory is short."""

    @partial(jax.jit, static_argnums=0)
    def run(block: int, *arguments: Any) -> Any:
        devices = jax.local_devices()
        total = len(jax.tree.leaves(arguments)[0])
        rounds = -(-total // (block * len(devices)))
        size = -(-total // (rounds * len(devices)))
        blocks = jax.tree.map(lambda rows: _split(rows, rounds * len(devices), size), arguments)
        each = jax.vmap(function) if size > 1 else partial(_on_only_member, function)
        results = spread(lambda own: jax.lax.map(lambda part: each(*part), own), devices)(blocks)
        return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:])[:total], results)

    fitting = [block]

    def checked(*arguments: Any) -> Any:
        if not is_direct(arguments):
            return run(fitting[0], *arguments)

        def attempt(size: int) -> Any:
            if jax.default_backend() != "cpu":  # where a block that is too large can take the device down
                check_memory(run.lower(size, *arguments).compile())
            return jax.block_until_ready(run(size, *arguments))

        results, fitting[0] = within_memory(attempt, fitting[0])
        return results

    return checked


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
