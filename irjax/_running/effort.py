"""How hard the compiler should work on a program, judged from its trace and from how often it will be called.

Optimising takes time in proportion to a program's operations, and saves time in proportion to the array elements that
they produce. The choice rests on no clock, so the same call always gives the same digits.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr

from irjax._numerics.special import single_precision
from irjax._running.devices import platform, usable_cores

_USUAL_CALLS = 256  # by a program or a notebook, which is likely to fit more than one sample
_CALLS = ContextVar("expected_calls", default=_USUAL_CALLS)
_STEPS_OF_A_SEARCH = 6  # taken for any loop whose length is not known beforehand
# Elements for each operation, over all calls, from which each effort pays. Optimising compiles three times as slowly
# and runs three to eight times as fast. Vectorising compiles twice as slowly again, and can halve the time.
_WORTH_OPTIMISING, _WORTH_VECTORISING = 3e5, 2e7
_WORTH_FULL_EFFORT = 3e6  # below this, the first level of optimisation serves, which compiles a fifth faster
_MOST_CODE_PARTS = 8  # generating code is at most two thirds of compiling, so more parts would gain little


@contextmanager
def expecting(calls: float) -> Iterator[None]:
    """Say about how many times this process will call each program that is used inside."""
    token = _CALLS.set(4 ** round(math.log(max(calls, 1), 4)))  # few values, so that runs share their programs
    try:
        yield
    finally:
        _CALLS.reset(token)


def expected_calls() -> int:
    return _CALLS.get()


def is_in_bulk() -> bool:
    """Whether programs will be called more often than single fits would call them, as in a large study."""
    return _CALLS.get() > _USUAL_CALLS


def _size(jaxpr: Jaxpr) -> tuple[int, float]:
    """The operations in a trace, and the elements that they produce in one call."""
    operations, elements = 0, 0.0
    for step in jaxpr.eqns:
        traces = [inner for inner in jax.tree.leaves(step.params) if isinstance(inner, ClosedJaxpr | Jaxpr)]
        sizes = [_size(inner.jaxpr if isinstance(inner, ClosedJaxpr) else inner) for inner in traces]
        if not sizes:
            sizes = [(1, sum(math.prod(getattr(result.aval, "shape", ())) for result in step.outvars))]
        elif step.primitive.name == "cond":
            sizes = [max(sizes)]
        repeats = _STEPS_OF_A_SEARCH if step.primitive.name == "while" else step.params.get("length", 1)
        operations += sum(count for count, _ in sizes)
        elements += repeats * sum(produced for _, produced in sizes)
    return operations, elements


def options_for(jaxpr: Jaxpr, calls: int) -> dict[str, Any]:
    # Optimised code also rounds less. In single precision that can decide whether a narrow posterior gets its answers.
    calls = max(calls, _USUAL_CALLS) if single_precision() else calls
    operations, elements = _size(jaxpr)
    work = calls * elements / max(operations, 1)
    options = compiler_options(work > _WORTH_OPTIMISING, work > _WORTH_VECTORISING)
    is_light = platform() == "cpu" and _WORTH_OPTIMISING < work < _WORTH_FULL_EFFORT
    return options | {"xla_backend_optimization_level": 1} if is_light else options


def compiler_options(optimise: bool = False, vectorise: bool = False) -> dict[str, Any]:
    """Those that cut compile time.

    On a GPU, XLA would compile and time many kernels for each matrix product, and choose the fastest. On an H100 that
    takes more than half of a first study, and the products that it finds are hardly faster than those of cuBLAS.

    On a CPU, before JAX 0.11 there is an older code generator. It compiles twice as fast, but does not
    `vectorise` a loop that works in place.
    The library that XLA offloads reductions to is slower than XLA's own loops on arrays this small, but its
    matrix products in double precision are three times as fast. Unasked, XLA uses only half of the widest vectors.
    XLA cuts a program into 32 parts to compile at once, and each part has a cost of its own, so we ask for one a core.
    """
    if platform() == "gpu":
        return {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
    if platform() != "cpu":
        return {}
    options: dict[str, Any] = {
        "xla_backend_optimization_level": 2 if optimise else 0,
        "xla_cpu_parallel_codegen_split_count": min(usable_cores(), _MOST_CODE_PARTS),
    }
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = vectorise
    if (0, 9) <= jax.__version_info__ < (0, 11):
        options["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT" if optimise else ""
    if vectorise:
        options["xla_cpu_prefer_vector_width"] = 512
    return options
