"""How much work to take at once. A CPU wants blocks that fit its cache; a GPU wants the largest that fit its memory."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from irjax._errors import IrjaxError

T = TypeVar("T")

_ACCELERATOR_FACTOR = 64  # a GPU has thousands of lanes where a core has tens
_TERMS_ON_CPU, _TERMS_ON_ACCELERATOR = 4096, 2**24  # of one member's sum over rows, evaluated in one step
_TERMS_FOR_A_STEP = 256  # a CPU vectorises a row's terms only if nothing is summed within the step
_SHARE_OF_MEMORY = 0.6  # the rest is for results that wait for the next program, and for fragmentation
_CPU_BUDGET = 2**30  # a CPU does not state its memory, and gains nothing from a larger block


def usable_cores() -> int:
    """Those that this process may run on, which under a cluster's scheduler are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def members_at_once(on_cpu: int) -> int:
    """The size of a block of fits on the default backend. `within_memory` may shrink it."""
    return on_cpu if jax.default_backend() == "cpu" else on_cpu * _ACCELERATOR_FACTOR


def map_members(function: Callable[[Any], T], members: Any) -> T:
    """`lax.map`, one member at a time on a CPU and in blocks on a GPU.

    It suits members that each fill a CPU's cache alone, and searches or samplers with loops inside loops. `vmap`
    would trace each of those loops three times, run both sides of every branch, and make all wait for the slowest.
    """
    size = min(members_at_once(1), len(jax.tree.leaves(members)[0]))
    return jax.lax.map(function, members, batch_size=size if size > 1 else None)


def with_rows_at_once(terms_a_row: int, rows: int, work: Callable[[int], T]) -> T:
    """work(how many rows to sum in one step). The choice is made when the program is lowered for a platform."""
    on_cpu, elsewhere = (min(max(terms // terms_a_row, 1), rows) for terms in (_TERMS_ON_CPU, _TERMS_ON_ACCELERATOR))
    on_cpu = 1 if terms_a_row >= _TERMS_FOR_A_STEP else on_cpu
    if on_cpu == elsewhere:
        return work(on_cpu)
    return jax.lax.platform_dependent(cpu=lambda: work(on_cpu), default=lambda: work(elsewhere))


def memory_budget() -> int:
    """The bytes that one program may use on each device."""
    stated = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    return int(_SHARE_OF_MEMORY * stated) if stated else _CPU_BUDGET


class OverBudget(Exception):
    def __init__(self, factor: float) -> None:
        self.factor = factor


def check_memory(compiled: Any) -> Any:
    """The compiled program, unless the compiler says that it will not fit."""
    use = compiled.memory_analysis()
    needed = use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes if use else 0
    if needed > memory_budget():
        raise OverBudget(needed / memory_budget())
    return compiled


def within_memory(run: Callable[[int], T], size: int) -> tuple[T, int]:
    """run(size) and that size, which is cut as far as the compiler's figures ask, and halved on exhaustion."""
    while True:
        try:
            return run(size), size
        except OverBudget as excess:
            factor = max(excess.factor, 2.0)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            factor = 2.0
        if size == 1:
            raise IrjaxError(
                "Even one fit at a time needs more memory than the device has. Ask for fewer nodes, draws or answers."
            )
        size = max(int(size / factor), 1)
