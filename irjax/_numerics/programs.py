"""Compiled programs, kept in memory and between runs.

JAX's persistent cache is keyed by the lowered program, so each run would still trace and lower it, which is half
the wait. These are keyed by the function and its arguments' structure, and stored as JAX serialises executables.
"""

import contextlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from threading import Lock, RLock
from typing import Any

import jax
from jax.api_util import shaped_abstractify

from irjax._numerics import program_store
from irjax._numerics.program_files import as_bytes, from_bytes
from irjax._numerics.program_keys import UsersOwn, program_key, settings

_MOST_IN_MEMORY = 256  # each holds memory maps, of which a process may have only so many


class Program:
    """One function, for one form of arguments. It is loaded or compiled once, however many threads want it."""

    def __init__(
        self, function: Callable[..., Any], structure: Any, shapes: tuple[Any, ...], options: Any, config: Any
    ) -> None:
        self._function, self._structure, self._shapes, self._options = function, structure, shapes, dict(options)
        self._lowered: Any = None
        self._executable: Any = None  # it takes the arguments' leaves, and gives those of the result
        self._results: Any = None  # their structure, and each leaf's shape, type and weakness
        self._is_loaded, self._lock = False, RLock()
        try:
            self.key: str | None = program_key(function, structure, shapes, options, config)
        except UsersOwn:
            self.key = None

    @property
    def _folder(self) -> Path | None:
        return None if self.key is None or jax.process_count() > 1 else program_store.cache_folder()

    def _load(self) -> None:
        content = self._folder and program_store.load(self._folder, self.key or "")
        if content:
            with contextlib.suppress(Exception):
                self._executable, self._results = from_bytes(content)
                self._is_loaded = True

    def _lower(self) -> None:
        def on_leaves(*leaves: Any) -> list[Any]:
            arguments, named = jax.tree.unflatten(self._structure, leaves)
            results, structure = jax.tree.flatten(self._function(*arguments, **named))
            self._results = structure, _shapes_of(results)
            return results

        on_leaves.__name__ = self._function.__name__
        self._lowered = jax.jit(on_leaves).lower(*_stand_ins(self._shapes))

    def result_shapes(self) -> Any:
        """Stand-ins for its results, for which another program can be traced while this one compiles."""
        if self._executable is None and self._lowered is None:
            with self._lock:
                if self._results is None:
                    self._load()
                if self._executable is None and self._lowered is None:
                    self._lower()
        return jax.tree.unflatten(self._results[0], _stand_ins(self._results[1]))

    def executable(self) -> Any:
        with self._lock:
            if self._executable is None:
                self.result_shapes()
            if self._executable is None:
                self._executable, self._lowered = self._lowered.compile(self._options), None
                if self._folder:
                    with contextlib.suppress(Exception):  # not every backend can serialise
                        program_store.save(self._folder, self.key or "", as_bytes(self._executable, self._results))
            return self._executable

    def _run(self, leaves: list[Any]) -> list[Any]:
        """A loaded program can fail only when it runs. One that JAX's own cache supplied is stored with no kernels."""
        with self._lock:
            executable, is_loaded = self.executable(), self._is_loaded
        if not is_loaded:
            return executable(*leaves)
        try:
            return jax.block_until_ready(executable(*leaves))
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" in str(error):
                raise
        with self._lock:
            if self._is_loaded:
                self._lower()
                self._executable = None
                self.executable()
                self._is_loaded = False
        return self.executable()(*leaves)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        results = self._run(jax.tree.leaves((arguments, named)))
        return jax.tree.unflatten(self._results[0], results)


_program = lru_cache(maxsize=_MOST_IN_MEMORY)(Program)
_CREATING = Lock()
forget = _program.cache_clear


def _shapes_of(leaves: list[Any]) -> tuple[Any, ...]:
    return tuple((kind.shape, kind.dtype, kind.weak_type) for kind in map(shaped_abstractify, leaves))


def _stand_ins(shapes: tuple[Any, ...]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(shape, dtype, weak_type=is_weak) for shape, dtype, is_weak in shapes]


def program_for(function: Callable[..., Any], options: dict[str, Any], /, *arguments: Any, **named: Any) -> Program:
    """Of one of irjax's own functions, for arguments like these, which may be stand-ins."""
    leaves, structure = jax.tree.flatten((arguments, named))
    with _CREATING:
        return _program(function, structure, _shapes_of(leaves), tuple(options.items()), settings())


def _runs_plainly(leaves: list[Any]) -> bool:
    """Whether `jit` would run this on the first device, with no debugging aid that a stored program lacks."""
    config, first = jax.config.values, {jax.local_devices()[0]}
    unusual = any(config[f"jax_{name}"] for name in ("default_device", "disable_jit", "debug_nans", "debug_infs"))
    return not unusual and all(leaf.devices() == first for leaf in leaves if isinstance(leaf, jax.Array))


def stored(function: Callable[..., Any], options: dict[str, Any], /, *arguments: Any, **named: Any) -> Program | None:
    """The program for this call, if it can be kept between runs."""
    if program_store.cache_folder() is None or jax.process_count() > 1:
        return None
    if not _runs_plainly(jax.tree.leaves((arguments, named))):
        return None
    program = program_for(function, options, *arguments, **named)
    return program if program.key else None
