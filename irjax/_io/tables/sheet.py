"""Rows of text cells, whatever they came from."""

import unicodedata
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from irjax._io.cells.durations import as_clock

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
    unit: str | None = None  # of the times, if they are durations
    day_shift: int = 0  # from its day numbers to those that count from 1900
    merged: set[int] = field(default_factory=set)  # the numbers of the columns in which cells are merged over rows
    declared_missing: dict[int, set[str]] = field(default_factory=dict)  # such cells, by the number of their column
    is_workbook: bool = False
    states_decimal: bool = False  # whether the user did, which can decide how a line is split
    cut_off: tuple[Any, float] | None = None  # of a chart: each row's age then, and the periods that follow
    warnings: list[str] = field(default_factory=list)  # where the reading could be wrong, and the remedy


def as_cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_WHOLE_FLOATS:
        return str(int(value))
    if type(value) is timedelta and value >= timedelta(0):  # as a workbook shows it; pandas has a kind of its own
        return as_clock(value.total_seconds())
    return "" if value is None else unicodedata.normalize("NFC", str(value).strip())
