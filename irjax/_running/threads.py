"""Direct calls on several threads, so that one program is traced while another compiles or runs."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from importlib import import_module
from typing import Any, TypeVar

import jax

from irjax._running.devices import usable_cores
from irjax._running.stages import is_direct

R = TypeVar("R")
T = TypeVar("T")

_enable_x64: Any = import_module("jax" if jax.__version_info__ >= (0, 8) else "jax.experimental").enable_x64
# NumPy imports these on first use. If two threads do so at once, one can recurse without end (CPython bug 149728).
_LAZY_IN_NUMPY = ("dtypes", "fft", "linalg", "ma", "polynomial", "random", "rec")
_MOST_TRACING_THREADS = 4  # tracing holds the interpreter's lock, so more would only wait
_MOST_AHEAD = 4  # tasks for each thread, so that one slow task does not leave the others idle


class _Threads(ThreadPoolExecutor):
    """A pool whose tasks keep the precision, device and context of whoever submits them, as a thread would not."""

    def __init__(self, count: int) -> None:
        for name in _LAZY_IN_NUMPY:
            import_module(f"numpy.{name}")
        super().__init__(count)

    def submit(self, function: Callable[..., R], /, *arguments: Any, **named: Any) -> Future[R]:
        precise, device = (jax.config.values[f"jax_{name}"] for name in ("enable_x64", "default_device"))

        def run() -> R:
            with _enable_x64(precise), jax.default_device(device):
                return function(*arguments, **named)

        return super().submit(copy_context().run, run)


def in_order(function: Callable[[T], R], items: Iterable[T], threads: int) -> Generator[R, None, None]:
    """A lazy `map` that works a little way ahead. Closing it drops whatever has not begun."""
    pool, begun = _Threads(threads), deque[Future[R]]()
    try:
        for item in items:
            begun.append(pool.submit(function, item))
            if len(begun) > _MOST_AHEAD * threads:
                yield begun.popleft().result()
        yield from (task.result() for task in begun)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def side_by_side(function: Callable[[T], R], items: Sequence[T], *closed_over: Any) -> list[R]:
    """`map`, on threads unless the items or what the function has `closed_over` are being traced."""
    if len(items) < 2 or not is_direct(items, closed_over):
        return list(map(function, items))
    return list(in_order(function, items, min(_MOST_TRACING_THREADS, usable_cores() + 1)))


def at_once(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of some unlike tasks, which run side by side."""
    return side_by_side(lambda task: task(), tasks)
