"""Compiled programs, kept in memory and between runs.

JAX's persistent cache is keyed by the lowered program, so each run would still trace and lower it, which is half
the wait. These are keyed by the function and its arguments' structure, and stored as JAX serialises executables.
"""

import contextlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import jax
from jax.api_util import shaped_abstractify

from irjax._numerics.checks import is_concrete
from irjax._running import program_store
from irjax._running.column_names import ColumnNames
from irjax._running.devices import is_out_of_memory
from irjax._running.effort import expected_calls, options_for
from irjax._running.program_files import as_bytes, from_bytes
from irjax._running.program_keys import UsersOwn, program_key

_MOST_IN_MEMORY = 256  # each holds memory maps, of which a process may have only so many


class ReadsTracer(Exception):
    """A user's function reads a value that is being differentiated, so its trace is no program of its own."""


class Program:
    """One function, for one form of arguments. It is loaded or compiled once, however many threads want it."""

    def __init__(
        self, function: Callable[..., Any], structure: Any, shapes: tuple[Any, ...], calls: int, settings: Any
    ) -> None:
        self._function, self._structure, self._shapes, self._calls = function, structure, shapes, calls
        self._executable: Any = None  # it takes the arguments' leaves, and gives those of the result
        self._results: Any = None  # their structure
        self._loaded: Any = None  # the executable, if it came from the disk
        self._lock = Lock()
        try:
            self.key: str | None = program_key(function, structure, settings, shapes, calls)
        except UsersOwn:
            self.key = None

    @property
    def _folder(self) -> Path | None:
        return None if self.key is None or jax.process_count() > 1 else program_store.cache_folder()

    def _load(self) -> None:
        content = self._folder and program_store.load(self._folder, self.key or "")
        if content:
            with contextlib.suppress(Exception):
                executable, results = from_bytes(content)
                self._executable, self._results = executable, ColumnNames(self._structure).loads(results)
                self._loaded = self._executable

    def _compile(self) -> None:
        def on_leaves(*leaves: Any) -> list[Any]:
            arguments, named = jax.tree.unflatten(self._structure, leaves)
            results, self._results = jax.tree.flatten(self._function(*arguments, **named))
            return results

        on_leaves.__name__ = self._function.__name__
        stand_ins = [jax.ShapeDtypeStruct(shape, dtype, weak_type=is_weak) for shape, dtype, is_weak in self._shapes]
        traced = jax.jit(on_leaves).trace(*stand_ins)
        if len(traced.jaxpr.in_avals) > len(stand_ins) or not is_concrete(traced.jaxpr.consts):
            raise ReadsTracer
        self._executable = traced.lower().compile(options_for(traced.jaxpr.jaxpr, self._calls))
        names = ColumnNames(self._structure)
        if self._folder and names.are_only_names_in(self._results):
            with contextlib.suppress(Exception):  # not every backend can serialise
                program_store.save(self._folder, self.key or "", as_bytes(self._executable, names.dumps(self._results)))

    def executable(self) -> Any:
        with self._lock:
            if self._executable is None:
                self._load()
            if self._executable is None:
                self._compile()
            return self._executable

    @property
    def is_loaded(self) -> bool:
        return self._executable is self._loaded

    @property
    def kernels(self) -> int:
        """The fused loops that were compiled. Each takes from 4 to 30 ms, by the effort."""
        return self.executable().as_text().count(" fusion(")

    def _run(self, leaves: list[Any]) -> list[Any]:
        """A loaded program can fail only when it runs. One that JAX's own cache supplied is stored with no kernels."""
        executable = self.executable()
        if executable is not self._loaded:
            return executable(*leaves)
        try:
            return jax.block_until_ready(executable(*leaves))
        except jax.errors.JaxRuntimeError as error:
            if is_out_of_memory(error):
                raise
        with self._lock:
            if self.is_loaded:
                self._compile()
        return self._executable(*leaves)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        results = self._run(jax.tree.leaves((arguments, named)))
        return jax.tree.unflatten(self._results, results)


_program = lru_cache(maxsize=_MOST_IN_MEMORY)(Program)
_CREATING = Lock()
forget = _program.cache_clear


def program_for(function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Program:
    """Of one of irjax's own functions, for arguments like these."""
    leaves, structure = jax.tree.flatten((arguments, named))
    shapes = tuple((kind.shape, kind.dtype, kind.weak_type) for kind in map(shaped_abstractify, leaves))
    with _CREATING:
        return _program(function, structure, shapes, expected_calls(), tuple(jax.config.values.items()))
