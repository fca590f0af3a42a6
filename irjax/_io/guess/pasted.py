"""Times that were copied from a paper in rows, so that the columns mean nothing."""

from itertools import pairwise

import numpy as np

from irjax._io.cells.column import Column
from irjax._io.cells.numbers import is_missing, to_number
from irjax._io.options import Options
from irjax._io.tables.table import TextTable


def is_pasted(table: TextTable, options: Options) -> bool:
    """Whether every cell is a time."""
    columns = table.columns
    if options.time == "all" or options.covariates:
        return not options.covariates
    chosen = options.name_columns or options.by or options.speak_of_dates or options.entry not in (None, "none")
    if chosen or len(columns) < 2 or any(column.name for column in columns):
        return False
    if len(table.lines) == 1:
        return all(column.numeric for column in columns)
    if any(not column.numeric or column.serial or column.coded for column in columns[:2] + columns[-1:]):
        return len(columns) > 5 and all(column.numeric for column in columns) and len(table.lines) < 4
    rows = list(zip(*(column.cells for column in columns), strict=True))
    if any(is_missing(cell) and cell for row in rows for cell in row) or not all(
        columns[0].cells + columns[1].cells[:-1]
    ):
        return False
    if len(columns) >= 5 or (len(columns) > 2 and not rows[-1][-1]):
        return True
    values = (to_number(cell, ".") for row in rows for cell in row if cell)
    marked = sum(bool((column.marks == "right").any()) for column in columns)
    return len(columns) > 2 and (marked > 1 or all(a <= b for a, b in pairwise(values)))


def as_one_column(table: TextTable, options: Options) -> TextTable:
    steps = np.diff([column.numbers[:2] for column in table.columns], axis=0)
    if options.time is None and len(table.lines) > 1 and np.ptp(steps[:, 0]) == 0 < steps[0, 0] and np.ptp(steps[:, 1]):
        table.sheet.warnings.append(
            "The first row's numbers are evenly spaced, and are taken as times. If they are levels of a stress, say "
            "--wide NAME, with a name for that. Otherwise say --time all."
        )
    rows = zip(table.lines, *(column.cells for column in table.columns), strict=True)
    lines, cells = zip(*((line, cell) for line, *row in rows for cell in row if cell), strict=True)
    return TextTable([Column(1, None, [*cells[:-1], cells[-1].removesuffix(".")])], list(lines), table.sheet)
