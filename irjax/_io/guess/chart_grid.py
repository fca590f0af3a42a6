"""Parting a warranty chart's counts from the columns that describe its shipments, such as a date, a lot or a price."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irjax._io.cells.column import Column
from irjax._io.cells.numbers import is_missing, to_number
from irjax._io.cells.periods import place_of
from irjax._io.cells.vocabulary import names_a_summary
from irjax._io.options import Options
from irjax._io.tables.sheet import Row
from irjax._io.tables.table import spelling_of

_LABEL_STEPS = {1, 89}  # from one period's number to the next, as from 202312 to 202401
_CELLS_JUDGED = 50  # enough to tell what a column holds
_NAME_OF_PERIODS = re.compile(r"month|week|quarter|period|year|date|cohort|monat|woche|mois|\bmes\b", re.IGNORECASE)


class ChartGrid(NamedTuple):
    lines: list[int]
    header: list[str]  # of the counts
    rows: list[list[str]]  # the counts
    label: Column | None  # which names each row's period
    beside: list[Column]  # any other columns


def count_in(cell: str) -> float:
    """NaN for a blank, and -1 for what is not a count. A count has no decimals, so 1.200 is twelve hundred."""
    if cell.isdecimal():
        return float(cell)
    if is_missing(cell):
        return np.nan
    readings = [value for mark in ".," if (value := to_number(cell, mark)) >= 0 and value.is_integer()]
    if not readings or cell[-1] == "+" or cell[0] in "<>":
        return -1
    return min(readings) if "e" in cell.lower() else max(readings)


def chart_grid(header: list[str], body: list[Row], options: Options) -> ChartGrid | None:
    """The table as a chart would have it, without its totals. None if too few columns of counts are left."""
    # The first row may be called a total too, if it holds the units shipped.
    body = body[:1] + [(line, cells) for line, cells in body[1:] if cells != header and not _is_total(cells)]
    if len(body) < 2:
        return None
    width = max(max(place + 1 for place, cell in enumerate(row) if cell) for row in [header, *(c for _, c in body)])
    rows = [(cells + [""] * width)[:width] for cells in (header, *(cells for _, cells in body))]
    columns = [Column(place + 1, name, cells) for place, (name, *cells) in enumerate(zip(*rows, strict=True))]
    if width > 3 and names_a_summary(columns[-1].name or ""):
        columns.pop()
    described = _descriptions(columns, options)
    counts = [column for column in columns if column not in described]
    if len(counts) < 2:
        return None
    cells = [list(row) for row in zip(*(column.cells for column in counts), strict=True)]
    # Some programs write every count as 3.000, which is then not three thousand.
    if not any(cell.isdecimal() for row in cells for cell in row):
        cells = [[re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in row] for row in cells]
    leading = [column for column in described if column.number < counts[1].number]
    label = max(leading, key=_claim_to_label, default=None)
    beside = [column for column in described if column is not label]
    return ChartGrid([line for line, _ in body], [column.name or "" for column in counts], cells, label, beside)


def _is_total(cells: list[str]) -> bool:
    return any(map(names_a_summary, cells[:2]))


def _heads_a_period(column: Column) -> bool:
    return bool(column.name) and place_of(str(column.name)) is not None


def _descriptions(columns: list[Column], options: Options) -> list[Column]:
    """The columns that hold no counts of units, by their cells, by their names or because an option says so."""
    keys = {spelling_of(key) for key in (options.by, *(name for name, _ in options.covariates)) if key}
    named = [column for column in columns if keys & {spelling_of(column.name), str(column.number)}]
    described = [column for column in columns if column in named or _holds_no_counts(column)]
    others = [column for column in columns if column not in described and not _heads_a_period(column)]
    periods = [column for column in columns if column not in described and _heads_a_period(column)]
    leading = [column for column in others if not periods or column.number < periods[0].number]
    shipped = max(leading, key=_claim_to_be_shipped, default=None)
    if shipped is not None and not periods:  # the columns after it are periods, whatever their numbers look like
        leading = others = [column for column in others if column.number < shipped.number or column.descriptive]
    described += [c for c in others if c is not shipped and (_describes(c) or (c in leading and _numbers_periods(c)))]
    # A heading such as "Year 1" could also stand above the periods' numbers.
    if not described and shipped is None and _numbers_periods(columns[0]):
        return columns[:1]
    return sorted(described, key=lambda column: column.number)


def _holds_no_counts(column: Column) -> bool:
    """Whether it holds text or fractions. Under the heading of a period, such cells are faults."""
    if column.number > 1 and (place := place_of(column.name or "")) and place.kind in ("date", "month"):
        return False
    counts = np.array([count_in(cell) for cell in column.values[:_CELLS_JUDGED]])
    if not len(counts):
        return column.role == "note"
    has_fractions = column.numeric and not _heads_a_period(column) and 2 * (counts < 0).sum() > len(counts)
    return bool((counts < 0).all() or has_fractions)


def _numbers_periods(column: Column) -> bool:
    steps = {later - earlier for earlier, later in pairwise(map(count_in, column.distinct))}
    return bool(steps) and steps <= _LABEL_STEPS


def _describes(column: Column) -> bool:
    if column.hints & {"shipped", "number"}:
        return False
    is_vague = column.role in (None, "amount", "status") or column.lettered
    identifies = column.numbers_rows or (is_vague and column.holds_serial_numbers)
    return column.descriptive or "batch" in column.hints or identifies


def _claim_to_be_shipped(column: Column) -> tuple[bool, ...]:
    """How well the column would serve as the units shipped, with the weightiest evidence first."""
    is_plain = not (column.descriptive or _numbers_periods(column) or column.numbers_rows)
    is_named = "number" in column.hints or (column.role in ("count", "amount") and not column.lettered)
    return is_plain, "shipped" in column.hints, is_named, not _describes(column)


def _claim_to_label(column: Column) -> tuple[bool, ...]:
    """How well the column would serve to name each shipment's period, with the weightiest evidence first."""
    places = [place_of(cell) for cell in column.distinct[:_CELLS_JUDGED]]
    is_dated = all(place and place.kind in ("date", "month") for place in places)
    is_named = bool(_NAME_OF_PERIODS.search(column.name or ""))
    return is_dated, is_named, all(places) and not column.numeric, not column.numeric, not column.partial
