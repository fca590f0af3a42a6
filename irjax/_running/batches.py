"""The one way in which a function is run on many members: in blocks that fit, on every local device."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from irjax._errors import IrjaxError
from irjax._numerics.pytrees import member_of, pytree, static
from irjax._running.devices import OverBudget, alone_on_accelerator, check_memory, is_out_of_memory, local_devices
from irjax._running.loops import as_blocks
from irjax._running.programs import program_for

T = TypeVar("T")


def in_blocks(function: Callable[[Any, Any], Any], block: int, shared: Any, members: Any) -> Any:
    """`vmap` of function(shared, member), `block` members at a time on each device."""
    devices, total = local_devices(), len(jax.tree.leaves(members)[0])
    size = min(block, -(-total // len(devices)))
    rounds = -(-total // (size * len(devices)))

    def on_one_device(shared: Any, own: Any) -> Any:
        # With no batch size, `lax.map` spares tracing each loop again under `vmap` and compiling it with masks.
        return jax.lax.map(partial(function, shared), own, batch_size=size if size > 1 else None)

    run = on_one_device
    if len(devices) > 1:
        whole, split = PartitionSpec(), PartitionSpec("batch")
        mesh = Mesh(np.array(devices), ("batch",))
        run = jax.shard_map(on_one_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    filled = jax.tree.map(lambda rows: as_blocks(rows, 1, rounds * size * len(devices))[0], members)
    return jax.tree.map(lambda rows: rows[:total], run(shared, filled))


def within_memory(run: Callable[[int], T], block: int) -> tuple[T, int]:
    """run(block) and that block, which is cut as far as the compiler's figures ask, and halved on exhaustion."""
    while True:
        try:
            return run(block), block
        except OverBudget as excess:
            factor = max(excess.factor, 2.0)
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # the second, on any call but a program's first
            if not is_out_of_memory(error):
                raise
            factor = 2.0
        if block == 1:
            raise IrjaxError(
                "Even one fit at a time needs more memory than the device has. Ask for fewer nodes, draws or answers."
            )
        block = max(int(block / factor), 1)


@pytree
class _Block:
    size: int = static()


@cache
def _over_members(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def run(block: _Block, shared: Any, members: Any) -> Any:
        return in_blocks(function, block.size, shared, members)

    # The name under which its programs are kept.
    run.__module__, run.__name__, run.__qualname__ = function.__module__, function.__name__, f"{function.__name__}[]"
    return run


class Batch:
    """Runs this package's functions on concrete members, as stored programs. It remembers a block that fits."""

    def __init__(self, block: int) -> None:
        self.block = block

    def __call__(self, function: Callable[[Any, Any], Any], shared: Any, members: Any) -> Any:
        """function(shared, member) for each member, stacked as NumPy arrays.

        The members are filled up to whole blocks here. Inside a sharded program that would take collectives.
        """
        total = len(jax.tree.leaves(members)[0])

        def run(size: int) -> Any:
            length = Batch(size).filled(total)
            filled = members if length == total else member_of(members, np.minimum(np.arange(length), total - 1))
            program = program_for(_over_members(function), _Block(size), shared, filled)
            check_memory(program.executable())
            with alone_on_accelerator():
                return jax.tree.map(lambda rows: np.asarray(rows)[:total], program(_Block(size), shared, filled))

        results, self.block = within_memory(run, self.block)
        return results

    def in_calls(self, function: Callable[[Any, Any], Any], shared: Any, members: Any, size: int) -> Any:
        """The same in calls of this many members, so that one program serves any number of them."""
        total = len(jax.tree.leaves(members)[0])
        whole = [slice(first, first + size) for first in range(0, total - size + 1, size)]
        last = [np.minimum(np.arange(size) + total - total % size, total - 1)] if total % size else []
        parts = [self(function, shared, member_of(members, call)) for call in (*whole, *last)]
        return jax.tree.map(lambda *tables: np.concatenate(tables)[:total], *parts)

    def filled(self, count: int) -> int:
        """The least number of members, from this on, that fills every block."""
        devices = len(local_devices())
        at_once = min(self.block, -(-count // devices)) * devices
        return -(-count // at_once) * at_once
