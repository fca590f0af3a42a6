"""Where work runs, and how much is taken at once.

A CPU wants blocks that fit its cache, and a GPU the largest that fit its memory. Work with no batch is left to the CPU.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache
from threading import Lock
from typing import Any

import jax

from irjax._errors import warn
from irjax._numerics.quick_logs import with_quick_logs
from irjax._numerics.traces import Elementwise

ON_CPU_FOR_TPU = "working on the CPU, since a TPU is not accurate enough."
_ACCELERATOR_FACTOR = 64  # a GPU has thousands of lanes where a core has tens
_SHARE_OF_MEMORY = 0.6  # the rest is for results that wait for the next program, and for fragmentation
_CPU_BUDGET = 2**30  # a CPU does not state its memory, and gains nothing from a larger block
_MOST_NUMBERS_FOR_CPU = 2**18  # in one argument of a single fit; with more rows than that, a GPU has enough to do
_THREADS_FOR_ACCELERATOR = 4  # more would wait for the interpreter's lock
_ON_ACCELERATOR = Lock()


def platform() -> str:
    """That of JAX's default device."""
    device = jax.config.values["jax_default_device"]
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def local_devices() -> list[Any]:
    return jax.local_devices() if platform() == jax.default_backend() else jax.local_devices(backend=platform())


def _on_cpu() -> AbstractContextManager[object]:
    """Unless the user has chosen a device or the platforms, which may not include the CPU."""
    if jax.config.values["jax_default_device"] is not None or jax.config.values["jax_platforms"]:
        return nullcontext()
    return jax.default_device(jax.local_devices(backend="cpu")[0])


def placed_for_one_call(arguments: list[Any]) -> AbstractContextManager[object]:
    """On the CPU, unless an argument is large or was put on an accelerator, which waits at each step of a loop."""
    if platform() == "cpu":
        return nullcontext()
    chosen = [device for leaf in arguments if getattr(leaf, "committed", False) for device in leaf.devices()]
    if chosen:
        return _on_cpu() if all(device.platform == "cpu" for device in chosen) else nullcontext()
    is_small = max((getattr(leaf, "size", 1) for leaf in arguments), default=1) <= _MOST_NUMBERS_FOR_CPU
    return _on_cpu() if is_small or platform() == "tpu" else nullcontext()


@contextmanager
def away_from_tpu() -> Iterator[None]:
    """A TPU lacks double precision and complex numbers, and its logs are rough."""
    is_on_tpu = platform() == "tpu"
    with _on_cpu() if is_on_tpu else nullcontext():
        if is_on_tpu and platform() == "cpu":
            warn(f"irjax is {ON_CPU_FOR_TPU}")
        yield


def usable_cores() -> int:
    """Those that this process may run on, which under a cluster's scheduler are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def calls_at_once() -> int:
    """How many keep the hardware busy. On a CPU, XLA runs a batch on about one core for each device."""
    return -(-usable_cores() // len(local_devices())) if platform() == "cpu" else 1


def threads_for_a_study() -> int:
    """On a CPU, one more than the calls takes up the time that another spends waiting for a program to compile.

    An accelerator waits for the NumPy between its programs, which several threads share out.
    """
    return calls_at_once() + 1 if platform() == "cpu" else min(usable_cores(), _THREADS_FOR_ACCELERATOR)


def members_at_once(on_cpu: int) -> int:
    """The size of a block of fits on the default backend."""
    return on_cpu if platform() == "cpu" else on_cpu * _ACCELERATOR_FACTOR


def suited_to_device(formula: Elementwise) -> Elementwise:
    """An accelerator has quick logs of its own."""
    return with_quick_logs(formula) if platform() == "cpu" else formula


def alone_on_accelerator() -> AbstractContextManager[object]:
    """A program may use the whole budget, so threads take turns. An accelerator runs one at a time anyway."""
    return nullcontext() if platform() == "cpu" else _ON_ACCELERATOR


def memory_budget() -> int:
    """The bytes that one program may use on each device."""
    stated = (local_devices()[0].memory_stats() or {}).get("bytes_limit")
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
