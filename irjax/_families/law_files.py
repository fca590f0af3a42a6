"""A user's law or function from `FILE.py:NAME`. This runs the file, so it is only for one that the user has named."""

import contextlib
import hashlib
import sys
import traceback
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import jax

from irjax._errors import InputError, unknown
from irjax._families.law_checks import check_law, trial
from irjax._laws.law import Law, as_law

_USAGE = 'NAME = irjax.define_family("name", {...}, log_cdf=...)'


def _explained(error: BaseException) -> str:
    if isinstance(error, jax.errors.JAXTypeError) or "truth value of an array" in str(error):
        return "JAX cannot trace this. Use jax.numpy, not numpy, math or SciPy, and jnp.where in place of if"
    text = (error.msg if isinstance(error, SyntaxError) else str(error)).partition("\n")[0].removesuffix(".")
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


@contextlib.contextmanager
def _blaming(path: Path, line: int | None = None) -> Iterator[None]:
    """Turn any fault into a short message with the file's last line on the way to it, or else `line`."""
    try:
        with contextlib.redirect_stdout(sys.stderr):  # what the file prints must not land in a JSON document
            yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = error.lineno if isinstance(error, SyntaxError) and not lines else lines[-1] if lines else line
        raise InputError(f"{path}{f', line {line}' if line else ''}: {_explained(error)}.") from None


@contextlib.contextmanager
def blaming_function(subject: str, usage: str) -> Iterator[None]:
    """Turn any fault in a user's function into a message that names it, and says what it takes."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{subject} failed: {_explained(error)}. It takes {usage}, under jax.jit.") from error


@lru_cache(maxsize=32)
def _run(path: Path, source: bytes) -> dict[str, Any]:
    module = ModuleType(f"irjax_law_{hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look it up
    with _blaming(path):
        exec(compile(source, str(path), "exec"), vars(module))
    return vars(module)


def _file_and_name(text: str, folder: Path) -> tuple[Path, str, dict[str, Any]]:
    """With the file's variables. A relative path starts from `folder`."""
    file, _, name = text.rpartition(":")
    path = folder / Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file named {str(path)!r}.")
    return path, name, _run(path, path.read_bytes())


def variable_in_file(text: str, folder: Path) -> Any:
    """Whatever `FILE.py:NAME` names."""
    path, name, variables = _file_and_name(text, folder)
    if name not in variables:
        raise unknown(f"function in {path}", name, [key for key, value in variables.items() if callable(value)])
    return variables[name]


def family_in_file(text: str, folder: Path = Path()) -> Any:
    """The family class that `FILE.py:NAME` names."""
    path, name, variables = _file_and_name(text, folder)
    families = {
        key: value for key, value in variables.items() if isinstance(value, type) and isinstance(as_law(value), Law)
    }
    if name not in families:
        if name in variables or not families:
            raise InputError(f"{path} has no law called {name}. Make one with {_USAGE.replace('NAME', name or 'Law')}.")
        raise unknown(f"law in {path}", name, families)
    law: Any = as_law(families[name])
    if hasattr(law, "definition"):
        code = getattr(law.definition.log_density or law.definition.function, "__code__", None)
        with _blaming(path, code.co_firstlineno if code and code.co_filename == str(path) else None):
            check_law(law.definition, trial(law.definition, law.digest_now()))
    return families[name]
