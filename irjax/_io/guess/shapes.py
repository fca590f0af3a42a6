"""Sheets that are not yet a plain table: warranty charts, a column for each level, pasted numbers and durations."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.vocabulary import code_of
from irjax._io.guess.charts import unfolded_chart
from irjax._io.guess.covariates import without_missing_covariates
from irjax._io.guess.durations import with_durations_as_numbers
from irjax._io.guess.histories import with_first_dates
from irjax._io.guess.listed_returns import as_chart
from irjax._io.guess.pasted import as_one_column, is_pasted
from irjax._io.guess.wide import stacked
from irjax._io.options import Options
from irjax._io.tables.sheet import Sheet
from irjax._io.tables.table import TextTable, find_table
from irjax._io.tables.total_rows import without_total_rows

Stated = list[tuple[str, str]]  # options, each with its value
_OF_ANY_SHAPE = ("warranty", "cut-off", "sheet", "decimal", "drop-missing")


class PlainTable(NamedTuple):
    """A table with a row for each group of like units, and how it relates to the sheet that it was made from."""

    table: TextTable
    options: Options  # for reading that table
    restated: Callable[[Stated], Stated]  # turns the options that state the table's reading into those for the sheet
    account: list[str] | None = None  # what the sheet's columns were read as, where the table has other columns


def plain_table(sheet: Sheet, options: Options) -> PlainTable:
    if options.wide:
        return _from_wide(sheet, options)
    may_be_chart = not (options.name_columns or options.start or options.end or options.unit)
    if may_be_chart and not options.as_of and (chart := _from_chart(sheet, options, [])):
        return chart
    table = _without_rows_outside_stset(without_total_rows(find_table(sheet)), options)
    if may_be_chart and (listed := as_chart(table, options)):
        of_list = [(name, value) for name, value in (("as-of", options.as_of), ("dates", options.dates)) if value]
        if chart := _from_chart(replace(sheet, rows=listed), options, of_list):
            return chart
        raise InputError("These returns cover too few months for a warranty chart. Give a table of ages.")
    if is_pasted(table, options):
        return PlainTable(
            as_one_column(table, options),
            replace(options, time=None),
            lambda stated: list((dict(stated) | {"time": "all"}).items()),
            ["every number is a time"],
        )
    table, dated = with_first_dates(without_missing_covariates(table, options), options)
    if dated is not options:
        return PlainTable(table, dated, lambda stated: [pair for pair in stated if pair[0] != "start"])
    table, for_table = with_durations_as_numbers(table, options)
    unit = [("unit", options.unit)] if options.unit and not for_table.unit else []
    return PlainTable(table, for_table, lambda stated: stated + unit)


def _beside(own: Stated) -> Callable[[Stated], Stated]:
    """For a table that was rebuilt, whose columns the user cannot name."""
    return lambda stated: [*own, *(pair for pair in stated if pair[0] in _OF_ANY_SHAPE)]


def _from_chart(sheet: Sheet, options: Options, stated: Stated) -> PlainTable | None:
    if (chart := unfolded_chart(sheet, options)) is None:
        return None
    table = without_missing_covariates(chart.table, options)
    if len(table.lines) < len(chart.table.lines) and table.sheet.cut_off is not None:
        ages, later = table.sheet.cut_off
        table.sheet.cut_off = ages[np.isin(chart.table.lines, table.lines)], later
    declined = [("entry", "none")] if options.entry == "none" else []
    return PlainTable(table, chart.options, _beside(stated + declined), chart.account)


def _from_wide(sheet: Sheet, options: Options) -> PlainTable:
    table, account = stacked(without_total_rows(find_table(sheet, has_header=True)), options)
    table, for_table = with_durations_as_numbers(
        table, replace(options, wide=None, time="1", status="none", count="none")
    )
    unit = [("unit", options.unit)] if options.unit and not for_table.unit else []
    for_table = replace(for_table, entry="none", recorded_until="none")
    return PlainTable(table, for_table, _beside([("wide", str(options.wide)), *unit]), account)


def _without_rows_outside_stset(table: TextTable, options: Options) -> TextTable:
    """Stata's stset gives _st the value 0 in the rows that its analyses leave out."""
    columns = {column.name: column for column in table.columns}
    uses_other_times = options.time not in (None, "_t") or options.lower or options.start or options.failures
    if not {"_st", "_t"} <= set(columns) or uses_other_times:
        return table
    flags = columns["_st"]
    return table.without(flags.where([cell for cell in flags.values if code_of(cell) == "0"]), "by Stata's stset")
