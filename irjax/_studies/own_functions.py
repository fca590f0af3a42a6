"""Users' own targets, losses, estimators and schemes in a spec.

A spec that is stored holds only text. So a Python object is written "python:NAME", and is kept beside the spec. A file
names one as FILE.py:NAME.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from irjax._analysis.names import name_of
from irjax._errors import InputError
from irjax._families.builtin import names_a_file
from irjax._families.law_files import variable_in_file
from irjax._studies.spec_lines import at_key

_IN_PYTHON = "python:"
_LISTS = ("targets", "losses", "risks", "estimators")


def is_own(text: str) -> bool:
    return text.startswith(_IN_PYTHON) or names_a_file(text)


class OwnFunctions:
    """Those of one spec. A relative path starts from `folder`."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder or Path()
        self._objects: dict[tuple[str, str], Any] = {}  # by their key in the spec, and their text

    def as_text(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """The spec's fields, with text in the place of each object."""
        written = dict(fields)
        for key in (*_LISTS, "schemes"):
            if isinstance(fields.get(key), list | tuple):
                write = self._scheme_as_table if key == "schemes" else self._as_text
                written[key] = [write(key, entry) for entry in fields[key]]
        return written

    def _as_text(self, key: str, entry: Any) -> Any:
        if isinstance(entry, type):
            raise at_key(InputError(f"In {key}, pass an instance, as in {entry.__name__}(...), not the class."), [key])
        if not callable(entry) and not (key == "schemes" and hasattr(entry, "sample")):
            return entry
        text = _IN_PYTHON + name_of(entry)
        if self._objects.setdefault((key, text), entry) is not entry:
            message = f"Two of the {key} are both named {name_of(entry)}. Give each a `__name__` of its own."
            raise at_key(InputError(message), [key])
        return text

    def _scheme_as_table(self, key: str, entry: Any) -> Any:
        if isinstance(entry, Mapping):
            return {**entry, "type": self._as_text(key, entry["type"])} if "type" in entry else entry
        text = self._as_text(key, entry)
        return {"type": text} if isinstance(text, str) and is_own(text) else entry

    def named(self, key: str, text: str) -> tuple[str, Any]:
        """Its name in the results, and the object. Any other text stands for itself."""
        if text.startswith(_IN_PYTHON):
            if (key, text) not in self._objects:
                raise InputError(f"{text!r} stands for a Python object. Pass that itself, or write FILE.py:NAME.")
            return text.removeprefix(_IN_PYTHON), self._objects[key, text]
        if not names_a_file(text):
            return text, text
        found = variable_in_file(text, self._folder)
        if isinstance(found, type) or not (callable(found) or hasattr(found, "sample")):
            raise InputError(f"{text} must be a function or an instance, but is {found!r}.")
        return text.rpartition(":")[2], found

    def all_named(self, key: str, texts: list[str]) -> dict[str, Any]:
        pairs = [self.named(key, text) for text in dict.fromkeys(texts)]
        names = [name for name, _ in pairs]
        if len(set(names)) < len(names):
            raise InputError(f"Two of the {key} are both named {max(names, key=names.count)}. Rename your own.")
        return dict(pairs)
