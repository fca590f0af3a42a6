"""Compiled programs, kept in memory and between runs.

JAX's persistent cache is keyed by the lowered program, so each run would still trace and lower it, which is half
the wait. These are keyed by the function and its arguments' structure, and stored as JAX serialises executables.
"""

import contextlib
import copyreg
import pickle
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.api_util import shaped_abstractify
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from irjax._numerics import program_store
from irjax._numerics.program_keys import UsersOwn, program_key, settings

_MOST_IN_MEMORY = 256  # each holds memory maps, of which a process may have only so many


class _Program(NamedTuple):
    """It takes the arguments' leaves, and gives those of the result."""

    executable: Any
    result_structure: Any


class _Slot:
    """One function for one form of arguments. Threads that want it at once wait for the first."""

    def __init__(
        self, function: Callable[..., Any], structure: Any, shapes: tuple[Any, ...], options: Any, config: Any
    ) -> None:
        self.function, self.structure, self.options = function, structure, dict(options)
        self.program: _Program | None = None
        self.lock = Lock()
        try:
            self.key: str | None = program_key(function, structure, shapes, options, config)
        except UsersOwn:
            self.key = None

    def fill(self, folder: Path, leaves: list[Any]) -> _Program:
        assert self.key is not None
        with self.lock:
            self.program = self.program or _load(folder, self.key)
            if self.program is None:
                self.program = self._compile(leaves)
                _save(folder, self.key, self.program)
            return self.program

    def _compile(self, leaves: list[Any]) -> _Program:
        structures = []

        def on_leaves(*leaves: Any) -> list[Any]:
            arguments, named = jax.tree.unflatten(self.structure, leaves)
            results, structure = jax.tree.flatten(self.function(*arguments, **named))
            structures.append(structure)
            return results

        on_leaves.__name__ = self.function.__name__
        return _Program(jax.jit(on_leaves).lower(*leaves).compile(self.options), structures[0])


_slot = lru_cache(maxsize=_MOST_IN_MEMORY)(_Slot)
_CREATING = Lock()
forget = _slot.cache_clear


@cache
def _keep_default_layout() -> None:
    """JAX 0.12.1 knows an array's default layout by its identity, which pickling loses. A loaded program's results
    would then be of a type of their own, which no loop can carry. So that layout is pickled by its name."""
    layout = getattr(shaped_abstractify(0.0), "layout", None)
    if repr(layout) == "AutoLayout" and pickle.loads(pickle.dumps(layout)) != layout:
        copyreg.pickle(type(layout), repr)


def _save(folder: Path, key: str, program: _Program) -> None:
    _keep_default_layout()
    with contextlib.suppress(Exception):  # not every backend can serialise
        program_store.save(folder, key, pickle.dumps((serialize(program.executable), program.result_structure)))


def _load(folder: Path, key: str) -> _Program | None:
    content = program_store.load(folder, key)
    if content is None:
        return None
    if b"lapack_" in content:
        # JAX links LAPACK only when it first lowers a call to it. A loaded program would call into nothing.
        jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))
    try:
        (code, inputs, outputs), structure = pickle.loads(content)
        return _Program(
            deserialize_and_load(code, inputs, outputs, execution_devices=jax.local_devices()[:1]), structure
        )
    except Exception:
        return None


def _runs_plainly(leaves: list[Any]) -> bool:
    """Whether `jit` would run this on the first device, with no debugging aid that a stored program lacks."""
    config, first = jax.config.values, {jax.local_devices()[0]}
    unusual = any(config[f"jax_{name}"] for name in ("default_device", "disable_jit", "debug_nans", "debug_infs"))
    return not unusual and all(leaf.devices() == first for leaf in leaves if isinstance(leaf, jax.Array))


def stored(function: Callable[..., Any], options: dict[str, Any], arguments: Any) -> Callable[[], Any] | None:
    """What computes function(*arguments[0], **arguments[1]) by a stored program, or None if it cannot have one."""
    folder, (leaves, structure) = program_store.cache_folder(), jax.tree.flatten(arguments)
    if folder is None or jax.process_count() > 1 or not _runs_plainly(leaves):
        return None
    shapes = tuple((kind.shape, str(kind.dtype), kind.weak_type) for kind in map(shaped_abstractify, leaves))
    with _CREATING:
        slot = _slot(function, structure, shapes, tuple(options.items()), settings())
    if slot.key is None:
        return None
    program = slot.fill(folder, leaves)
    return lambda: jax.tree.unflatten(program.result_structure, program.executable(*leaves))
