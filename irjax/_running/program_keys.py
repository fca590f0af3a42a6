"""The name under which a compiled program is kept. It must change with anything that could change the program."""

import dataclasses
import hashlib
import os
import platform
import sys
from enum import Enum
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from irjax._running.column_names import ColumnNames
from irjax._running.devices import local_devices

_PACKAGE = Path(__file__).parent.parent
_PACKAGES_IN_PROGRAMS = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "optax")
_VERSIONED_MODULES = ("builtins.", "irjax._", "numpyro.")  # whose classes are the same for as long as the key is
_CPU_FACTS = ("vendor_id", "model name", "flags", "Features", "CPU part")


class UsersOwn(Exception):
    """An argument holds a user's function or class, whose name says nothing of what it computes."""


def _spelled_settings(settings: tuple[tuple[str, Any], ...]) -> list[str]:
    """JAX's settings, the precision among them, less those that only control messages."""
    chatty = ("jax_log_", "jax_logging", "jax_explain")
    return [f"{name}={value!r}" for name, value in settings if not name.startswith(chatty)]


def _processor() -> str:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:  # its features are not to be had, so the key holds for this one machine
        return f"{platform.node()} {platform.processor()}"
    return "\n".join(line for line in first.splitlines() if line.startswith(_CPU_FACTS))


@cache
def source_digest() -> str:
    """Of irjax's code. It is first called on import, while the code on disk is still the code in memory."""
    digest = hashlib.sha256()
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.relative_to(_PACKAGE).as_posix().encode() + b"\0" + source.read_bytes())
    return digest.hexdigest()


@cache
def _installation() -> str:
    """irjax's code, the libraries that it traces, and the machine."""
    facts = [source_digest(), sys.version, platform.machine(), _processor(), *map(version, _PACKAGES_IN_PROGRAMS)]
    return repr(facts)


def _spelled(thing: Any, names: ColumnNames) -> str:
    """A pytree's structure, or a static field, written out in full."""
    if thing is None or type(thing) in (bool, int, float, str):
        return repr(names.hidden(thing) if type(thing) is str else thing)
    if isinstance(thing, Enum):
        return _spelled((type(thing), thing.name), names)
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return _spelled((thing.node_data(), thing.children()), names)
    if isinstance(thing, type):
        name = f"{thing.__module__}.{thing.__qualname__}"
        if name.startswith(_VERSIONED_MODULES) and (thing is type(None) or _lookup(thing) is thing):
            return name
    elif type(thing) in (tuple, list):
        return f"{type(thing).__name__}({', '.join(_spelled(member, names) for member in thing)})"
    elif dataclasses.is_dataclass(thing):
        return _spelled((type(thing), [getattr(thing, field.name) for field in dataclasses.fields(thing)]), names)
    raise UsersOwn


def _lookup(kind: type) -> Any:
    return getattr(sys.modules.get(kind.__module__), kind.__qualname__, None)


def program_key(function: Any, structure: Any, settings: Any, *particulars: Any) -> str:
    """For one of irjax's own functions. The `particulars` are plain data, such as shapes."""
    device = local_devices()[0]
    devices = device.platform, device.device_kind, len(local_devices())
    machine = devices, device.client.platform_version, os.environ.get("XLA_FLAGS")
    facts = (
        _installation(),
        machine,
        _spelled_settings(settings),
        function.__module__,
        function.__qualname__,
        _spelled(structure, ColumnNames(structure)),
        particulars,
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


_installation()
