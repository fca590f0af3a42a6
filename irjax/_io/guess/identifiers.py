"""Row numbers and serial numbers. They are set aside before any role is guessed, so they can never get one."""

import re

import numpy as np

from irjax._io.cells.column import SHORTEST_RUN, SMALL_COUNT, Column
from irjax._io.cells.vocabulary import means_survivor, words
from irjax._io.options import Options
from irjax._io.tables.table import TextTable

# Hints that a column of 1, 2, 3 and so on holds ages or counts after all.
_TELLING_HINTS = {"time", "calendar", "end", "inspected", "at-risk", "remaining", "shipped", "number"}
_SHORTEST_SHUFFLE = 8  # rows; fewer small counts can be 1 to n in some order by chance


def identifiers_in(table: TextTable, options: Options) -> list[Column]:
    if len(table.columns) == 1:
        return []
    return [column for column in table.columns if _identifies(column, table, options)]


def _identifies(column: Column, table: TextTable, options: Options) -> bool:
    is_long = len(column.cells) >= SHORTEST_RUN
    by_values = column.numbers_rows or column.holds_serial_numbers
    if column.role == "identifier":
        return not column.worded
    if column.role == "amount":  # No. and Number, whose rows may have been filtered or sorted
        return by_values or (is_long and column.whole and bool((np.diff(column.numbers) > 0).all()))
    if column.role == "status":  # a Tag or a Type that is a number, and never recurs
        is_numbered = all(re.search(r"\d", cell) for cell in column.cells) and len(column.distinct) == len(column.cells)
        may_be_codes = column.numeric and "0" in column.codes and len(column.cells) == SHORTEST_RUN
        return is_long and is_numbered and not may_be_codes
    if column.lettered and column.role is not None:
        others = [other for other in table.columns if other is not column]
        return by_values and _letter_identifies(column, others, options)
    if column.role == "failed" or "failure" in column.hints:  # as in Failure 1, Failure 2 and so on
        is_heading = column.number == 1 and column.role != "failures" and "time" not in column.hints
        is_numbering = (is_heading or "label" in column.hints) and column.role != "time"
        return is_numbering and column.serial and len(column.cells) > SHORTEST_RUN
    if column.role not in (None, "note") or column.hints & _TELLING_HINTS or means_survivor(column.name or ""):
        return False
    is_unnamed = len("".join(words(column.name or ""))) <= 1
    return column.serial or (column.numbers_rows and (is_unnamed or len(column.cells) >= _SHORTEST_SHUFFLE))


def _letter_identifies(column: Column, others: list[Column], options: Options) -> bool:
    """For a column such as N, T or L whose cells could be identifiers: whether the others leave its role unneeded."""
    is_timed = any((options.time, options.lower, options.start, options.failures, *map(_names_times, others)))
    if column.role == "count":
        is_surpyvals = {"x", "c"} <= {other.name for other in others}
        # In a fatigue test N is the life, so large numbers under it are set aside only beside another time.
        has_lists = any(other.role == "suspensions" for other in others)
        return len(column.cells) >= SHORTEST_RUN and not is_surpyvals and (column.numbers_rows or is_timed or has_lists)
    if any(_are_bounds(column, other) or _are_bounds(other, column) for other in others):
        return False
    return is_timed or any(map(_holds_measurements, others))


def _names_times(column: Column) -> bool:
    is_named = column.role in ("time", "lower", "upper") or "time" in column.hints
    return (is_named and not column.lettered) or column.calendar


def _holds_measurements(column: Column) -> bool:
    is_vague = column.role is None and not column.hints
    return is_vague and column.numeric and bool(np.nanmin(column.numbers) >= SMALL_COUNT)


def _are_bounds(lower: Column, upper: Column) -> bool:
    is_named = (lower.role, upper.role) == ("lower", "upper") and lower.lettered and upper.lettered
    return is_named and lower.cells != upper.cells and not (lower.numbers > upper.numbers).any()
