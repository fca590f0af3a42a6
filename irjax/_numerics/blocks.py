"""Long axes worked through in blocks, so that memory stays bounded."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec


def _split(rows: Array, blocks: int, size: int) -> Array:
    padding = [(0, blocks * size - len(rows))] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode="edge").reshape(blocks, size, *rows.shape[1:])


def sum_blocks(function: Callable[..., Array], live: Array, columns: tuple[Any, ...], size: int) -> Array:
    """The sum of function(live, *columns) over blocks of rows. Padding rows are not `live`."""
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
    return jax.lax.scan(lambda total, block: (total + term(block), None), jnp.zeros_like(shape), stacked)[0]


def spread(function: Callable[..., Any], devices: list[Any], shared: int = 0) -> Callable[..., Any]:
    """Run `function` on each device's share of its last argument; the `shared` ones before it go whole."""
    return jax.shard_map(
        function,
        mesh=Mesh(np.array(devices), ("batch",)),
        in_specs=(*[PartitionSpec()] * shared, PartitionSpec("batch")),
        out_specs=PartitionSpec("batch"),
        check_vma=False,
    )


def batched(function: Callable[..., Any], block: int = 64) -> Callable[..., Any]:
    """Like `jit(vmap(function))`, but `block` members at a time and over all local devices.

    Blocks keep the work in cache and its memory bounded; a GPU wants them in the thousands.

    >>> mean_of = irjax.batched(lambda times: irjax.fit(irjax.InverseRayleigh, times).estimate("theta"))
    >>> mean_of(jnp.array([[1.0, 1.0], [2.0, 2.0]])).round(6).tolist()
    [1.0, 4.0]
    """

    @jax.jit
    def run(*arguments: Any) -> Any:
        devices = jax.local_devices()
        total = len(jax.tree.leaves(arguments)[0])
        rounds = -(-total // (block * len(devices)))
        size = -(-total // (rounds * len(devices)))
        blocks = jax.tree.map(lambda rows: _split(rows, rounds * len(devices), size), arguments)
        results = spread(lambda own: jax.lax.map(lambda part: jax.vmap(function)(*part), own), devices)(blocks)
        return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:])[:total], results)

    return run
