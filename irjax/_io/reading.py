"""From a user's file to `Lifetimes`, with an account of how it was read."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._io.fates import read_fates
from irjax._io.layout import Layout, Options, find_layout, is_pasted
from irjax._io.numbers import decimal_mark, is_missing, to_number
from irjax._io.sources import load_sheet
from irjax._io.table import Column, Table, find_table

MOST_GROUPS = 10_000
# Rows of lower bound, upper bound, count and the table's row.
Records = np.ndarray


@dataclass(frozen=True)
class Reading:
    data: Lifetimes
    lines: np.ndarray  # where each row of `data` stood in the file
    notes: list[str]
    labels: list[str] | None = None

    def groups(self) -> dict[str, Lifetimes]:
        assert self.labels is not None
        members: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels):
            members.setdefault(label, []).append(row)
        if len(members) > MOST_GROUPS:
            raise InputError(f"There are {len(members):,} groups, and the limit is {MOST_GROUPS:,}. Check --by.")
        columns = [np.asarray(column) for column in (self.data.lower, self.data.upper, self.data.weights)]
        return {label: Lifetimes.from_intervals(*(c[rows] for c in columns)) for label, rows in members.items()}


class _Cells:
    """Reads a table's columns as numbers, naming the first cell that will not do."""

    def __init__(self, table: Table, columns: list[Column], decimal: str | None) -> None:
        self.table, sheet = table, table.sheet
        cells = (pair for column in columns for pair in zip(table.lines, column.cells, strict=True))
        self.decimal = decimal or decimal_mark(cells, sheet.typed, sheet.separator, sheet.place)
        if self.decimal == ",":
            sheet.notes.append("decimal commas")

    def refuse(self, column: Column, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            raise self.table.fault(column, int(np.argmax(faulty)), problem)

    def numbers(self, column: Column, gaps: bool = False) -> np.ndarray:
        known = {cell: to_number(cell, self.decimal) for cell in set(column.cells)}
        values = np.array([known[cell] for cell in column.cells])
        faulty = np.isnan(values)
        if gaps:
            faulty &= ~np.array([is_missing(cell) for cell in column.cells])
        self.refuse(column, faulty, "is not a number. Correct it or remove the row")
        return values

    def times(self, column: Column, gaps: bool = False) -> np.ndarray:
        values = self.numbers(column, gaps)
        self.refuse(column, (values <= 0) | np.isinf(values), "is not a positive time. Correct it or remove the row")
        return values

    def counts(self, column: Column | None, gaps: bool = False) -> np.ndarray:
        if column is None:
            return np.ones(len(self.table.lines))
        values = np.nan_to_num(self.numbers(column, gaps), posinf=-1)
        self.refuse(column, (values < 0) | (values % 1 != 0), "is not a count of units: 0, 1, 2 and so on")
        return values

    def marks(self, column: Column) -> np.ndarray:
        """The kind that a cell claims by being written 12+, >12 or <12."""
        kinds = {
            c: "right" if c.endswith("+") or c[:1] == ">" else "left" if c[:1] == "<" else "exact"
            for c in set(column.cells)
        }
        if set(kinds.values()) != {"exact"}:
            self.table.sheet.notes.append("a time marked + or > is right-censored, and one marked < left-censored")
        return np.array([kinds[cell] for cell in column.cells])


def _at_times(times: np.ndarray, fates: Any, counts: np.ndarray) -> Records:
    lower, upper = np.where(fates == "left", 0.0, times), np.where(fates == "right", np.inf, times)
    return np.column_stack([lower, upper, counts, np.arange(len(times))])[~np.isnan(times)]


def _from_bounds(cells: _Cells, layout: Layout, fates: np.ndarray | None, counts: np.ndarray) -> Records:
    low, high = layout["lower"], layout["upper"]
    lower, upper = cells.numbers(low, gaps=True), cells.numbers(high, gaps=True)
    cells.refuse(low, (lower < 0) | np.isinf(lower), "is not a time of zero or more")
    cells.refuse(high, upper < lower, "is below the lower bound")
    if fates is not None:
        # Some tools repeat the one known bound in both columns.
        one_time = np.isnan(lower) | (lower == 0) | ~np.isfinite(upper) | (lower == upper)
        conflict = (np.isin(fates, ("left", "right")) & ~one_time) | ((fates == "interval") & (lower == upper))
        conflict |= (fates == "right") & (lower == 0) & np.isfinite(upper)
        cells.refuse(layout["status"], conflict, "does not agree with the row's bounds")
        known = np.where(np.isfinite(upper), upper, lower)
        lower, upper = (
            np.where(fates == "left", 0.0, np.where(fates == "right", known, lower)),
            np.where(fates == "right", np.inf, np.where(fates == "interval", upper, known)),
        )
    lower, upper = np.nan_to_num(lower), np.where(np.isnan(upper), np.inf, upper)
    cells.refuse(high, (upper <= 0) | ((lower == 0) & np.isinf(upper)), "leaves the row with no positive time")
    return np.column_stack([lower, upper, counts, np.arange(len(counts))])


def _records(table: Table, layout: Layout, options: Options) -> Records:
    numeric = [column for role, column in layout.items() if role not in ("status", "by")]
    cells, notes = _Cells(table, numeric, options.decimal), table.sheet.notes
    fates, key = read_fates(table, layout["status"], options.failed) if "status" in layout else (None, "")
    if options.failed is not None and fates is None:
        raise InputError("--failed needs a status column. Name it with --status.")
    notes += [f"{role} from {column}" + (f" ({key})" if role == "status" else "") for role, column in layout.items()]
    ignored = [str(column) for column in table.columns if column not in layout.values()]
    notes += [f"{', '.join(ignored)} ignored"] if ignored else []
    counts = cells.counts(layout.get("count"))
    sides = [(layout[r], fate) for r, fate in (("failures", "exact"), ("suspensions", "right")) if r in layout]
    if "lower" in layout:
        if sides or "removed" in layout:
            raise InputError("With lower and upper bounds, give one count column, and survivors an empty upper bound.")
        return _from_bounds(cells, layout, fates, counts)
    if "time" not in layout:
        return np.concatenate([_at_times(cells.times(column, gaps=True), fate, counts) for column, fate in sides])
    times, marks = cells.times(layout["time"]), cells.marks(layout["time"])
    if fates is not None:
        cells.refuse(layout["status"], fates == "interval", "needs two bounds, in columns named lower and upper")
        cells.refuse(layout["time"], (marks != "exact") & (marks != fates), "does not agree with the row's status")
    parts = [_at_times(times, fate, cells.counts(column, gaps=True)) for column, fate in sides]
    parts = parts or [_at_times(times, marks if fates is None else fates, counts)]
    if "removed" in layout:
        parts.append(_at_times(times, "right", cells.counts(layout["removed"], gaps=True)))
    return np.concatenate(parts)


def _as_one_column(table: Table) -> Table:
    rows = zip(table.lines, *(column.cells for column in table.columns), strict=True)
    lines, cells = zip(*((line, cell) for line, *row in rows for cell in row if cell), strict=True)
    table.sheet.notes.append("every number is a time")
    return Table([Column(1, None, [*cells[:-1], cells[-1].removesuffix(".")])], list(lines), table.sheet)


def _read_one(source: Any, options: Options) -> Reading:
    try:
        table = find_table(load_sheet(source, options.sheet, options.decimal))
        if is_pasted(table, options):
            table, options = _as_one_column(table), replace(options, time=None)
        layout = find_layout(table, options)
        records = _records(table, layout, options)
        lower, upper, counts, rows = records[records[:, 2] > 0].T
        if not len(rows):
            raise InputError("There are no units: every row is empty or has a count of 0.")
        labels = [layout["by"].cells[int(row)] for row in rows] if "by" in layout else None
        lines = np.array(table.lines)[rows.astype(int)]
        return Reading(Lifetimes.from_intervals(lower, upper, counts), lines, table.sheet.notes, labels)
    except InputError as error:
        raise InputError(f"{source}: {error}" if isinstance(source, str | Path) else str(error)) from None


def _from_scipy(censored: Any) -> Lifetimes:
    # SciPy offers no public way to read CensoredData back.
    exact, left, right, interval = (getattr(censored, f"_{k}") for k in ("uncensored", "left", "right", "interval"))
    return Lifetimes.from_intervals(
        np.concatenate([exact, np.zeros_like(left), right, interval[:, 0]]),
        np.concatenate([exact, left, np.full_like(right, np.inf), interval[:, 1]]),
    )


def describe_reading(source: Any, options: Options, suspensions: Any = None) -> Reading:
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not {options.decimal!r}.")
    reading = _read_one(source, options)
    if suspensions is None:
        return reading
    more = _read_one(suspensions, replace(options, status=None, failed=None, sheet=None))
    if not set(more.data.kinds) <= {"exact", "right"}:
        raise InputError(f"{suspensions}: a file of suspensions holds one running time a row.")
    first, second = reading.data, more.data
    data = Lifetimes.from_intervals(
        np.append(first.lower, second.lower),
        np.append(first.upper, np.full(len(second.lower), np.inf)),
        np.append(first.weights, second.weights),
    )
    notes = [*reading.notes, f"every row of {suspensions} is right-censored ({', '.join(more.notes)})"]
    labels = None if reading.labels is None else reading.labels + (more.labels or [])
    return Reading(data, np.append(reading.lines, -more.lines), notes, labels)


def read(
    source: Any,
    *,
    time: str | None = None,
    status: str | None = None,
    failed: object = None,
    count: str | None = None,
    suspensions: Any = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Lifetimes:
    """Lifetimes from a path, "-", a stream, a DataFrame or SciPy's `CensoredData`.

    The keywords are the command line's reading options. An ambiguous file is refused with the name of
    the one that settles it.

    >>> from io import StringIO
    >>> irjax.read(StringIO("weeks\\n6\\n6+\\n7")).summary()["right"]
    1
    """
    if hasattr(source, "num_censored"):
        return _from_scipy(source)
    options = Options(time, status, None if failed is None else str(failed), count, None, sheet, decimal)
    return describe_reading(source, options, suspensions).data


def read_groups(source: Any, by: str, *, suspensions: Any = None, **options: Any) -> dict[str, Lifetimes]:
    """One sample for each value of the column `by`. The other keywords are those of `read`.

    >>> from io import StringIO
    >>> list(irjax.read_groups(StringIO("time,design\\n6,old\\n9,new"), by="design"))
    ['old', 'new']
    """
    texts = {name: None if value is None else str(value) for name, value in options.items()}
    return describe_reading(source, Options(by=by, **texts), suspensions).groups()
