"""A warranty chart that is written as a list: a row for each period of shipment and of return."""

from itertools import compress
from typing import Any

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.dates import month_label, months_from
from irjax._io.guess.calendar import rough_order
from irjax._io.guess.identifiers import identifiers_in
from irjax._io.options import Options
from irjax._io.tables.sheet import Row
from irjax._io.tables.table import TextTable


def as_chart(table: TextTable, options: Options) -> list[Row] | None:
    """Its rows as a triangle, if it has two columns of months and a quantity that each shipment's rows repeat."""
    months = [column for column in table.columns if column.dated and column.name]
    identifiers = identifiers_in(table, options)
    counts = [c for c in table.columns if c.whole and c.name and not (c.dated or c.names_money or c in identifiers)]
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
    carried = _carried_columns(table, options, shipped, sizes[0])
    periods = np.arange(first, last + 1)
    header = [starts[0].name or "", *(column.name or "" for column in carried), sizes[0].name or ""]
    rows = [(0, [*header, *map(month_label, periods)])]
    shipments: dict[tuple[Any, ...], list[int]] = {}
    for row in np.argsort(shipped, kind="stable").tolist():
        shipments.setdefault((shipped[row], *(column.cells[row] for column in carried)), []).append(row)
    for (month, *described), own in shipments.items():
        blanks = int(month - shipped.min())
        cells = [f"{units[own][returned[own] == later].sum():.0f}" for later in periods[blanks:]]
        size = _size(table, sizes[0], np.array(own))
        rows.append((table.lines[own[0]], [month_label(month), *described, size, *[""] * blanks, *cells]))
    used = (starts[0], ends[0], sizes[0], *returns, *carried)
    if ignored := [str(column) for column in table.columns if column not in used]:
        table.sheet.notes.append(f"{', '.join(ignored)} ignored")
    counted = f"in {returns[0]}" if returns else "one a row"
    table.sheet.notes.append(f"returns {counted}, listed by their month in {ends[0]}, to {month_label(last)}")
    return [(0, ["returns per period"]), *rows]


def _carried_columns(table: TextTable, options: Options, shipped: np.ndarray, sizes: Column) -> list[Column]:
    """The columns that tell one month's shipments apart: those that options name, and any lot or supplier."""
    named = [table.column(name, "--covariate") for name, _ in options.covariates]
    named += [table.column(options.by, "--by")] if options.by else []

    def quantities_agree(columns: list[Column]) -> bool:
        keys = list(compress(zip(shipped.tolist(), *(column.cells for column in columns), strict=True), sizes.filled))
        return len(set(zip(keys, sizes.numbers[sizes.filled].tolist(), strict=True))) == len(set(keys))

    lots = [c for c in table.columns if c.descriptive or "batch" in c.hints]
    lots = [c for c in lots if c not in named and len(c.distinct) < len(c.cells) and not c.names_money]
    if not quantities_agree(named):
        return next(([*named, lot] for lot in lots if quantities_agree([*named, lot])), named)
    dividing = [lot for lot in lots if len(set(zip(shipped.tolist(), lot.cells, strict=True))) > len(set(shipped))]
    if dividing and not named:
        table.sheet.warnings.append(
            f"Each month's quantity in {sizes} is taken as the total for every value of {dividing[0]}. If each "
            f"shipped that many, say --by {dividing[0].key}. Otherwise remove that column."
        )
    return named


def _size(table: TextTable, column: Column, rows: np.ndarray) -> str:
    sizes = set(column.numbers[rows][column.filled[rows]])
    if len(sizes) != 1:
        raise table.fault(column, int(rows[-1]), "is not the one quantity of its shipment. Give the same in each row")
    return f"{sizes.pop():.0f}"


def _last_month(table: TextTable, options: Options, latest: np.ndarray, ends: Column) -> float:
    if options.as_of is None:
        table.sheet.warnings.append(
            f"The records are taken to end with {month_label(latest.max())}, the last month that they name. "
            f"Say until when they run with --as-of {month_label(latest.max())} or the like."
        )
        return latest.max()
    (last,) = months_from(Column(0, None, [options.as_of]).moments(rough_order(ends, options)))
    if not last >= latest.max():
        raise InputError(f"--as-of must be a month no earlier than {month_label(latest.max())}; got {options.as_of!r}.")
    return last
