"""Columns of durations, turned into numbers in one unit."""

from dataclasses import replace

from irjax._io.cells.dates import SECONDS_IN
from irjax._io.cells.durations import duration_in_seconds
from irjax._io.options import Options
from irjax._io.tables.table import TextTable


def with_durations_as_numbers(table: TextTable, options: Options) -> tuple[TextTable, Options]:
    """The unit is days if any is written with those, and otherwise hours. The options then no longer hold it."""
    seconds = {}
    for column in (c for c in table.columns if c.holds_durations):
        known = {cell: duration_in_seconds(cell.strip("<>+ ")) for cell in column.values}
        # Beside dates or other times, what never reaches a day may be a time of day.
        has_rival = any(
            other.dated or (other.numeric and other.role == "time" and not other.lettered) for other in table.columns
        )
        chosen = (options.time, options.lower, options.upper, options.entry, options.exposure)
        is_chosen = (column.name or str(column.number)) in chosen
        if (
            is_chosen
            or not has_rival
            or any("day" in cell or length >= SECONDS_IN["days"] for cell, length in known.items())
        ):
            seconds[column] = {cell: length for cell, length in known.items() if length >= 0}
    if not seconds:
        return table, options
    unit = options.unit or ("days" if any("day" in column.values[0] for column in seconds) else "hours")

    def as_number(cell: str, length: float | None) -> str:
        before, after = cell[:1] * (cell[:1] in "<>"), "+" if cell.endswith("+") else ""
        number = "" if length is None else repr(length / SECONDS_IN[unit]).removesuffix(".0")
        return cell if length is None else before + number.replace(".", options.decimal or ".") + after

    columns = [
        replace(column, cells=[as_number(cell, seconds[column].get(cell)) for cell in column.cells])
        if column in seconds
        else column
        for column in table.columns
    ]
    table.sheet.notes.append(f"durations in {unit}")
    sheet = replace(table.sheet, unit=unit, typed=True)
    return TextTable(columns, table.lines, sheet), replace(options, unit=options.unit if options.start else None)
