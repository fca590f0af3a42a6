"""Rows that sum or average the others, as a spreadsheet's last rows often do."""

import re

import numpy as np

from irjax._io.cells.column import Column
from irjax._io.cells.vocabulary import AVERAGES, names_a_summary, words
from irjax._io.tables.table import TextTable

_LAST_ROWS = 8  # a total, a mean, a median and the like
_STATISTIC = re.compile(r"(st|std|standard) ?(dev|deviation)?|sd|var|variance|min|minimum|max|maximum|range|count|n|cv")
_MOST_SUBTOTALS = 1000  # a word that recurs more often than this is data
_FEWEST_SUMMED = 2  # numbers; a single one equals its own total


def without_total_rows(table: TextTable) -> TextTable:
    """Leave out each row that is called a total, if its place or its arithmetic confirms that."""
    is_total = np.zeros(len(table.lines), bool)
    claims: dict[int, Column] = {}  # each row that is called a total, and the column that calls it so
    for column in table.columns:
        labels = [cell for cell in column.distinct if not cell.isdecimal() and names_a_summary(cell)]
        rows = np.flatnonzero(column.where(labels)).tolist() if labels else []
        is_a_mode = column.role == "mode" and len(rows) > 1
        claims |= dict.fromkeys(rows, column) if len(rows) <= _MOST_SUBTOTALS and not is_a_mode else {}
    for row, column in sorted(claims.items()):
        is_last = row >= len(table.lines) - _LAST_ROWS
        stands_among_values = column.numeric or column.dated
        follows_a_total = row > 0 and is_total[row - 1] and all(later in claims for later in range(row, len(is_total)))
        # A failure may be total and a grade average, in which case the word is data.
        may_be_data = column.role in ("note", "mode", "status") or column.cells.count(column.cells[row]) > 1
        is_average = bool(AVERAGES & set(words(column.cells[row])))
        is_confirmed = not (is_average and may_be_data) and _adds_up(table, row, is_total, is_average)
        if is_confirmed or follows_a_total or (is_last and stands_among_values):
            is_total[row] = True
        elif is_last and not may_be_data and column.number == 1:
            fault = table.fault(
                column, row, "seems to mark a summary, but not of the rows above. If so, remove the row"
            )
            if len(words(column.cells[row])) == 1:
                raise fault
            table.sheet.warnings.append(str(fault))  # it may be a name, such as Total Energies
    if is_total[-_LAST_ROWS:].any():
        _mark_further_statistics(table, claims[int(np.flatnonzero(is_total)[-1])], is_total)
    return table.without(is_total, "as a total")


def _mark_further_statistics(table: TextTable, labels: Column, is_total: np.ndarray) -> None:
    """Below a table's last total stand only other statistics, such as a standard deviation."""
    for row in range(int(np.flatnonzero(is_total)[-1]) + 1, len(is_total)):
        if not _STATISTIC.fullmatch(" ".join(words(labels.cells[row]))):
            raise table.fault(labels, row, "stands below a summary of the table. Remove the summary, or this row")
        is_total[row] = True


def _adds_up(table: TextTable, row: int, is_total: np.ndarray, is_average: bool) -> bool:
    """Whether one of the row's numbers summarises all the rows above, or those since the last total."""
    above = np.flatnonzero(~is_total[:row])
    since = above[above > np.flatnonzero(is_total[:row]).max(initial=-1)]
    for column in (column for column in table.columns if column.numeric):
        decimals = re.search(r"[.,](\d+)$", column.cells[row])
        rounding = 0.5 / 10 ** (len(decimals[1]) if decimals else 0)
        for rows in (above, since):
            values = column.numbers[rows][column.numbers[rows] >= 0]
            if np.count_nonzero(values) < _FEWEST_SUMMED or (is_average and column.coded):
                continue
            summaries = np.array([values.mean(), np.median(values)] if is_average else [values.sum()])
            if (np.abs(summaries - column.numbers[row]) <= rounding).any():
                return True
    return False
