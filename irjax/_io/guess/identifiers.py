"""Row numbers and serial numbers. They are set aside before any role is guessed, so they can never get one."""

import numpy as np

from irjax._io.cells.column import SHORTEST_RUN, SMALL_COUNT, Column
from irjax._io.cells.vocabulary import means_survivor, words
from irjax._io.tables.table import Table

# Hints that a column of 1, 2, 3 and so on holds ages or counts after all.
_TELLING_HINTS = {"time", "calendar", "end", "inspected", "at-risk", "remaining", "shipped", "number"}
_SHORTEST_SHUFFLE = 8  # rows; fewer small counts can be 1 to n in some order by chance


def identifiers_in(table: Table) -> list[Column]:
    if len(table.columns) == 1:
        return []
    return [column for column in table.columns if _identifies(column, table)]


def _identifies(column: Column, table: Table) -> bool:
    is_long = len(column.cells) >= SHORTEST_RUN
    by_values = column.numbers_rows or column.holds_serial_numbers
    if column.role == "identifier":
        return not column.worded
    if column.role == "amount":  # No. and Number, whose rows may have been filtered or sorted
        return by_values or (is_long and column.whole and bool((np.diff(column.numbers) > 0).all()))
    if column.role == "status":  # a Tag or a Type that never recurs
        return is_long and len(column.values) == len(column.cells) and not (column.coded or _holds_fates(column))
    if column.lettered and column.role in ("time", "lower", "upper"):
        return by_values and any(_may_hold_times(other) for other in table.columns)
    if column.lettered and column.role == "count":
        is_surpyvals = {"x", "c"} <= {other.name for other in table.columns}
        return by_values and is_long and not is_surpyvals
    if column.role == "failed" or "failure" in column.hints:  # as in Failure 1, Failure 2 and so on
        is_heading = column.number == 1 and column.role != "failures" and "time" not in column.hints
        is_numbering = (is_heading or "label" in column.hints) and column.role != "time"
        return is_numbering and column.serial and len(column.cells) > SHORTEST_RUN
    if column.role not in (None, "note") or column.hints & _TELLING_HINTS or means_survivor(column.name or ""):
        return False
    is_unnamed = len("".join(words(column.name or ""))) <= 1
    return column.serial or (column.numbers_rows and (is_unnamed or len(column.cells) >= _SHORTEST_SHUFFLE))


def _holds_fates(column: Column) -> bool:
    return column.worded or (column.numeric and len(column.cells) == SHORTEST_RUN and "0" in column.codes)


def _may_hold_times(column: Column) -> bool:
    is_named = column.role in ("time", "lower", "upper") or "time" in column.hints
    is_measured = (
        column.role is None and not column.hints and column.numeric and np.nanmin(column.numbers) >= SMALL_COUNT
    )
    return (is_named and not column.lettered) or column.calendar or is_measured
