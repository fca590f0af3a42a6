"""An executable as bytes and back, around the faults that versions of JAX have in that."""

import copyreg
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
from jax.api_util import shaped_abstractify
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from irjax._running.devices import local_devices

# These versions take two of LLVM's tuning preferences for features that the CPU lacks, and warn of SIGILL on each load.
_HAS_FALSE_ALARM = (0, 9, 1) <= jax.__version_info__ <= (0, 10, 1)
_FALSE_ALARM = b"Target machine feature +prefer-no-"
_REDIRECTING = Lock()


@cache
def _keep_default_layout() -> None:
    """JAX 0.12.1 knows an array's default layout by its identity, which pickling loses. A loaded program's results
    would then be of a type of their own, which no loop can carry. So that layout is pickled by its name."""
    layout = getattr(shaped_abstractify(0.0), "layout", None)
    if repr(layout) == "AutoLayout" and pickle.loads(pickle.dumps(layout)) != layout:
        copyreg.pickle(type(layout), repr)


@contextmanager
def _without_false_alarm() -> Iterator[None]:
    """XLA writes straight to the process's stderr. Whatever else arrives there meanwhile is passed on."""
    with _REDIRECTING, tempfile.TemporaryFile() as held:
        sys.stderr.flush()
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            os.write(2, b"".join(line for line in held if _FALSE_ALARM not in line))


def as_bytes(executable: Any, results: Any) -> bytes:
    """`results` is any picklable account of what it returns."""
    _keep_default_layout()
    devices = len(executable.runtime_executable().local_devices())
    return pickle.dumps((serialize(executable), devices, results))


def from_bytes(content: bytes) -> tuple[Any, Any]:
    if b"lapack_" in content:
        # JAX links LAPACK only when it first lowers a call to it. A loaded program would call into nothing.
        jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))
    (code, inputs, outputs), devices, results = pickle.loads(content)
    with _without_false_alarm() if _HAS_FALSE_ALARM else nullcontext():
        own = local_devices()[:devices]
        return deserialize_and_load(code, inputs, outputs, backend=own[0].client, execution_devices=own), results
