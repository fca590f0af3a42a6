"""A table's columns as numbers, counts and kinds. A refusal names the first cell that will not do."""

import numpy as np

from irjax._io.cells.column import Column
from irjax._io.cells.numbers import is_missing, is_spreadsheet_fault, to_numbers
from irjax._io.cells.vocabulary import code_of, means_survivor
from irjax._io.options import ANY_OTHER, BLANK
from irjax._io.stated.statement import ColumnRoles

EACH_KIND = "where each KIND is failed, right, left, interval or removed"
CORRECT_IT = "Correct it or remove the row"


def numbers_in(statement: ColumnRoles, column: Column, gaps: bool = False, words_for_gaps: bool = False) -> np.ndarray:
    values = to_numbers(column.cells, statement.settings.decimal or ".")
    faulty = np.isnan(values)
    if gaps and faulty.any():
        odd = {column.cells[row] for row in np.flatnonzero(faulty)}
        faulty &= ~column.where([c for c in odd if is_missing(c) or (words_for_gaps and means_survivor(c))])
    dates = "is a date, not a number. For the time between two dates, say --start COLUMN --end COLUMN"
    statement.table.refuse(column, faulty, dates if column.dated else f"is not a number. {CORRECT_IT}")
    return values


def counts_in(statement: ColumnRoles, role: str, gaps: bool = False) -> np.ndarray:
    """One for each row, if no column has this role."""
    if (column := statement.roles.get(role)) is None:
        return np.ones(len(statement.table.lines))
    values = np.nan_to_num(numbers_in(statement, column, gaps), posinf=-1)
    is_optional = role == "count" and not statement.has("exposure", "inspected", "at-risk", "remaining")
    remedy = ", or say --count none if each row is one unit" if is_optional else ""
    problem = f"is not a count of units: 0, 1, 2 and so on. Correct it{remedy}"
    statement.table.refuse(column, (values < 0) | (values % 1 != 0), problem)
    return values


def kinds_in(statement: ColumnRoles) -> np.ndarray | None:
    """What each row's status means, if there is one."""
    if (column := statement.roles.get("status")) is None:
        return None
    table, codes = statement.table, statement.codes
    table.refuse(column, column.where([cell for cell in column.values if is_spreadsheet_fault(cell)]), "is faulty")
    present = set(column.events if column.calendar else column.values)
    kinds = {
        cell: codes.get(code_of(cell)) or codes.get(ANY_OTHER if cell in present else "") for cell in column.distinct
    }
    for cell in (cell for cell, kind in kinds.items() if kind is None):
        code = code_of(cell) if cell in present else BLANK
        raise table.fault(column, column.cells.index(cell), f"has no meaning in --codes. Add {code}=KIND, {EACH_KIND}")
    return np.array([kinds[cell] for cell in column.cells], dtype="U8")
