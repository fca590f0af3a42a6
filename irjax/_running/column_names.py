"""The names of a user's covariates, which are part of a pytree's structure but change nothing that a program computes.

A program is kept under a key in which each name is a number. So a file with other headings finds it.
"""

import io
import pickle
import re
from collections.abc import Iterator
from typing import Any

import jax

_EFFECT = r"(?:\w+\.)?effect:"  # as in "effect:celsius" and "earlier.effect:celsius"
_MARK = "\0"  # which no heading holds


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, tuple | list):
        for member in data:
            yield from _texts(member)
    elif hasattr(data, "__dataclass_fields__") and not isinstance(data, type):
        yield from _texts(list(vars(data).values()))


def _strings_in(structure: Any, holds_columns: bool = False) -> Iterator[tuple[str, bool]]:
    """Each text in a pytree's structure, and whether it stands where only a column's name or key can.

    A class says where those places are: `_column_field` is the first of its static fields, and `_column_table` is a
    child that is a dictionary of columns.
    """
    if (node := structure.node_data()) is None:
        return
    kind, data = node
    texts = list(_texts(data))
    own = len(texts) if holds_columns and kind is dict else int(hasattr(kind, "_column_field"))
    yield from ((text, place < own) for place, text in enumerate(texts))
    for place, child in enumerate(structure.children()):
        yield from _strings_in(child, place == getattr(kind, "_column_table", None))


class ColumnNames:
    """Those of some arguments, in the order in which they first occur."""

    def __init__(self, structure: Any) -> None:
        declared = (text.partition(":")[0] for text, is_column in _strings_in(structure) if is_column)
        self.names = [name for name in dict.fromkeys(declared) if name]
        if not self.are_only_names_in(structure):
            self.names = []

    def _match(self, text: str, prefix: str) -> re.Match[str] | None:
        pattern = f"({prefix})({'|'.join(map(re.escape, self.names))})(:.*)?"
        return re.fullmatch(pattern, text, re.DOTALL) if self.names else None

    def are_only_names_in(self, structure: Any) -> bool:
        """Whether each occurs only as a column or in an effect. One that is a parameter's name too must be kept."""
        others = (text for text, is_column in _strings_in(structure) if not (is_column or self._match(text, _EFFECT)))
        return not any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for text in others for name in self.names)

    def hidden(self, text: str) -> str:
        found = self._match(text, f"{_EFFECT}|")
        return text if found is None else f"{found[1]}{_MARK}{self.names.index(found[2])}{_MARK}{found[3] or ''}"

    def dumps(self, structure: jax.tree_util.PyTreeDef) -> bytes:
        class Hiding(pickle.Pickler):
            def persistent_id(_, thing: Any) -> str | None:
                is_named = isinstance(thing, str) and self.hidden(thing) != thing
                return self.hidden(thing) if is_named else None

        stream = io.BytesIO()
        Hiding(stream).dump(structure)
        return stream.getvalue()

    def loads(self, content: bytes) -> jax.tree_util.PyTreeDef:
        class Restoring(pickle.Unpickler):
            def persistent_load(_, hidden: str) -> str:
                before, number, after = hidden.split(_MARK)
                return before + self.names[int(number)] + after

        return Restoring(io.BytesIO(content)).load()
