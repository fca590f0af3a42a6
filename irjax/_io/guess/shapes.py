"""Sheets that are not yet a plain table: warranty charts, pasted numbers and durations."""

from collections.abc import Callable
from dataclasses import replace

from irjax._errors import InputError
from irjax._io.guess.charts import unfolded_chart
from irjax._io.guess.durations import with_durations_as_numbers
from irjax._io.guess.listed_returns import as_chart
from irjax._io.guess.pasted import as_one_column, is_pasted
from irjax._io.options import Options
from irjax._io.tables.sheet import Sheet
from irjax._io.tables.table import Table, find_table

Stated = list[tuple[str, str]]  # options, each with its value
_OF_A_CHART = ("warranty", "cut-off", "sheet")


def plain_table(sheet: Sheet, options: Options) -> tuple[Table, Options, Callable[[Stated], Stated]]:
    """The table, the options for reading it, and what turns a statement about it into one about the sheet."""
    may_be_chart = not (options.name_columns or options.start or options.end or options.unit)
    chart = unfolded_chart(sheet, options) if may_be_chart and not options.as_of else None
    if chart is None:
        table = find_table(sheet)
        if may_be_chart and (listed := as_chart(table, options)):
            chart = unfolded_chart(replace(sheet, rows=listed), options)
            if chart is None:
                raise InputError("These returns cover too few months for a warranty chart. Give a table of ages.")
    if chart:
        unfolded, warranty = chart
        as_of = [("as-of", options.as_of)] if options.as_of else []
        table, for_table = find_table(unfolded), replace(options, warranty=warranty, as_of=None)
        return table, for_table, lambda stated: [*as_of, *(pair for pair in stated if pair[0] in _OF_A_CHART)]
    if is_pasted(table, options):
        return (
            as_one_column(table),
            replace(options, time=None),
            lambda stated: list((dict(stated) | {"time": "all"}).items()),
        )
    table, for_table = with_durations_as_numbers(table, options)
    unit = [("unit", options.unit)] if options.unit and not for_table.unit else []
    return table, for_table, lambda stated: stated + unit
