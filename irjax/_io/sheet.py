"""Rows of text cells, whatever they came from."""

from dataclasses import dataclass, field
from typing import Any

Row = tuple[int, list[str]]  # a line's number and its cells
_EXACT_WHOLE_FLOATS = 1e15


@dataclass
class Sheet:
    rows: list[Row]
    notes: list[str]  # how it was read, which each step of the reading adds to
    typed: bool = False  # whether numbers arrived as numbers, so that a point is a decimal point
    place: str = "line"
    separator: str | None = None
    hides_errors: bool = False  # whether a blank could be an error cell
    unit: str | None = None  # of the times, if they are differences of dates
    doubts: list[str] = field(default_factory=list)  # where the reading could be wrong, and the remedy


def as_cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_WHOLE_FLOATS:
        return str(int(value))
    return "" if value is None else str(value).strip()
