"""A warranty chart that is written as a list: a row for each period of shipment and of return."""

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.dates import month_label, months_from
from irjax._io.guess.calendar import rough_order
from irjax._io.options import Options
from irjax._io.tables.sheet import Row
from irjax._io.tables.table import Table


def as_chart(table: Table, options: Options) -> list[Row] | None:
    """Its rows as a triangle, if it has two columns of months and a quantity that each shipment's rows repeat."""
    months = [column for column in table.columns if column.dated and column.name]
    counts = [column for column in table.columns if column.whole and column.name and not column.dated]
    starts = [column for column in months if "start" in column.hints and "end" not in column.hints]
    ends = [column for column in months if "end" in column.hints]
    sizes = [column for column in counts if "shipped" in column.hints]
    if not len(starts) == len(ends) == len(sizes) == 1 or any(column.worded for column in table.columns):
        return None
    shipped, returned = (months_from(c.moments(rough_order(c, options))) for c in (starts[0], ends[0]))
    returns = [
        column for column in counts if column is not sizes[0] and ("end" in column.hints or column.role == "count")
    ]
    if len(returns) > 1 or np.isnan(shipped).any() or (len(set(shipped)) == len(shipped) and not returns):
        return None
    if any(len(set(np.array(starts[0].cells)[shipped == month])) > 1 for month in set(shipped)):
        return None  # the dates are days, and each row is a lot of its own
    units = np.nan_to_num(returns[0].numbers) if returns else 1.0 * ~np.isnan(returned)
    table.refuse(
        ends[0], (returned < shipped) | (np.isnan(returned) & (units > 0)), "is no month of return. Correct it"
    )
    last = _last_month(table, options, np.fmax(shipped, returned), ends[0])
    first = shipped.min() + (not (units[returned == shipped] > 0).any())
    rows = [(0, [starts[0].name or "", "shipped", *(month_label(month) for month in np.arange(first, last + 1))])]
    for month in np.unique(shipped):
        own = np.flatnonzero(shipped == month)
        cells = [f"{units[own][returned[own] == later].sum():.0f}" for later in np.arange(first, last + 1)]
        blanks = int(month - shipped.min())
        rows.append(
            (table.lines[own[0]], [month_label(month), _size(table, sizes[0], own), *[""] * blanks, *cells[blanks:]])
        )
    table.sheet.notes.append(f"returns listed by month, per period, to {month_label(last)}")
    return [(0, ["returns per period"]), *rows]


def _size(table: Table, column: Column, rows: np.ndarray) -> str:
    sizes = set(column.numbers[rows][column.filled[rows]])
    if len(sizes) != 1:
        raise table.fault(column, int(rows[-1]), "is not the one quantity of its shipment. Give the same in each row")
    return f"{sizes.pop():.0f}"


def _last_month(table: Table, options: Options, latest: np.ndarray, ends: Column) -> float:
    if options.as_of is None:
        table.sheet.doubts.append(
            f"The records are taken to end with {month_label(latest.max())}, the last month that they name. "
            f"Say until when they run with --as-of {month_label(latest.max())} or the like."
        )
        return latest.max()
    (last,) = months_from(Column(0, None, [options.as_of]).moments(rough_order(ends, options)))
    if not last >= latest.max():
        raise InputError(f"--as-of must be a month no earlier than {month_label(latest.max())}; got {options.as_of!r}.")
    return last
