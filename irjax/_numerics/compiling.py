"""Compiling quickly where running is cheap."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

import jax

from irjax._numerics.backend import usable_cores
from irjax._numerics.checks import is_concrete
from irjax._numerics.programs import stored

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

_enable_x64: Any = import_module("jax" if jax.__version_info__ >= (0, 8) else "jax.experimental").enable_x64
_ONE_OFF = ContextVar("one_off", default=False)
# NumPy imports these on first use. If two threads do so at once, one can recurse without end (CPython bug 149728).
_LAZY_IN_NUMPY = ("dtypes", "fft", "linalg", "ma", "polynomial", "random", "rec")
_MOST_CODE_PARTS = 8  # generating code is at most two thirds of compiling, so more parts would gain little
_MOST_THREADS = 4  # tracing holds the interpreter's lock, so more would only wait


@cache
def lean_options(optimisation_level: int, vectorise: bool = False) -> dict[str, Any]:
    """Compiler options that cut compile time on a CPU.

    Before JAX 0.11 the older code generator compiles twice as fast, but does not `vectorise` the quadrature
    kernel. The library that XLA offloads reductions to is slower than XLA's own loops on arrays this small.
    XLA cuts a program into 32 parts to compile at once, and each part has a cost of its own, so we ask for one a core.
    """
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {
        "xla_backend_optimization_level": optimisation_level,
        "xla_cpu_parallel_codegen_split_count": min(usable_cores(), _MOST_CODE_PARTS),
    }
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = vectorise
    if (0, 9) <= jax.__version_info__ < (0, 11):
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
    return options


def is_direct(*arguments: Any) -> bool:
    """Whether we are outside any transformation. Under `jit`, even an operation on constants is traced."""
    return is_concrete(arguments) and is_concrete(jax.device_put(0))


@contextmanager
def one_off() -> Iterator[None]:
    """Say that the work inside will not be repeated in this process, as a command's is not."""
    token = _ONE_OFF.set(True)
    try:
        yield
    finally:
        _ONE_OFF.reset(token)


def is_one_off() -> bool:
    return _ONE_OFF.get()


def staged(is_brief: Callable[..., bool]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jax.jit` for a function of this package. Called directly, its program is kept between runs, and is not
    optimised if `is_brief` says of the arguments that running takes far less time than compiling.

    Inside a caller's own transformation this is a plain `jit`, so batches get fully optimised code.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        assert "<" not in function.__qualname__, "a program is stored under its function's name"
        nested = jax.jit(function)
        direct = cache(lambda level: jax.jit(function, compiler_options=lean_options(level)))

        @wraps(function)
        def call(*arguments: P.args, **named: P.kwargs) -> R:
            if not is_direct(arguments, named):
                return nested(*arguments, **named)
            level = 0 if is_brief(*arguments, **named) else 1
            program = stored(function, lean_options(level), *arguments, **named)
            return (program or direct(level))(*arguments, **named)

        return call

    return decorate


# A stage of an answer. Called directly, stages compile one by one, so that questions, laws and files share them.
stage = staged(lambda *_, **__: True)
# One that passes over every node many times. Optimising it pays from the second fit on.
heavy_stage = staged(lambda *_, **__: is_one_off())
# One that runs for longer than optimising it takes, even once.
optimised_stage = staged(lambda *_, **__: False)


class Threads(ThreadPoolExecutor):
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


def side_by_side(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map over direct calls on several threads, so that one program is traced while another compiles."""
    pool = Threads(min(_MOST_THREADS, usable_cores() + 1))
    try:
        return [task.result() for task in [pool.submit(function, item) for item in items]]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
