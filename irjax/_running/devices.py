"""How much work to take at once. A CPU wants blocks that fit its cache; a GPU wants the largest that fit its memory."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from threading import Lock
from typing import Any

import jax

_ACCELERATOR_FACTOR = 64  # a GPU has thousands of lanes where a core has tens
_SHARE_OF_MEMORY = 0.6  # the rest is for results that wait for the next program, and for fragmentation
_CPU_BUDGET = 2**30  # a CPU does not state its memory, and gains nothing from a larger block
_ON_ACCELERATOR = Lock()


def usable_cores() -> int:
    """Those that this process may run on, which under a cluster's scheduler are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def calls_at_once() -> int:
    """How many keep the hardware busy. On a CPU, XLA runs a batch on about one core for each device."""
    return -(-usable_cores() // jax.local_device_count()) if jax.default_backend() == "cpu" else 1


def members_at_once(on_cpu: int) -> int:
    """The size of a block of fits on the default backend."""
    return on_cpu if jax.default_backend() == "cpu" else on_cpu * _ACCELERATOR_FACTOR


def alone_on_accelerator() -> AbstractContextManager[object]:
    """A program may use the whole budget, so threads take turns. An accelerator runs one at a time anyway."""
    return nullcontext() if jax.default_backend() == "cpu" else _ON_ACCELERATOR


def memory_budget() -> int:
    """The bytes that one program may use on each device."""
    stated = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    return int(_SHARE_OF_MEMORY * stated) if stated else _CPU_BUDGET


class OverBudget(Exception):
    def __init__(self, factor: float) -> None:
        self.factor = factor


@lru_cache(maxsize=64)  # the analysis takes milliseconds
def _working_memory(executable: Any) -> int:
    use = executable.memory_analysis()
    return use.temp_size_in_bytes if use else 0


def check_memory(executable: Any) -> None:
    """Raise if the compiler says that it will not fit."""
    if _working_memory(executable) > memory_budget():
        raise OverBudget(_working_memory(executable) / memory_budget())


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)
