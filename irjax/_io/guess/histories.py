"""Signs that several rows are of one unit, and event logs whose only column of time holds dates."""

from dataclasses import replace

import numpy as np

from irjax._data.histories import about_open_watches, history_warnings, units_ending_in_failure
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._io.cells.column import Column
from irjax._io.cells.vocabulary import UNITS, words
from irjax._io.guess.calendar import rough_moments, rough_order
from irjax._io.guess.layout import Layout
from irjax._io.options import Options
from irjax._io.stated.ages import unit_numbers
from irjax._io.stated.records import Records
from irjax._io.stated.statement import ColumnRoles
from irjax._io.tables.table import TextTable

_IDENTIFIERS = {"id", "serial", "sn", "vin", "unit"}
# These name one repairable thing in some files, and a kind of thing or a test stand in others.
_EQUIPMENT = {
    *("engine", "machine", "system", "vehicle", "asset", "equipment", "truck", "car", "bus", "aircraft", "plane"),
    *("pump", "compressor", "turbine", "locomotive", "ship", "device", "subject", "patient", "item", "tag"),
}
_NOT_ONE_UNIT = {
    *("lot", "batch", "group", "site", "supplier", "plant"),
    *("model", "type", "mode", "test", "line", "rig", "operator"),
}
_FEWEST_IN_A_PATTERN = 4  # units, or links between spans, that make a history where no name suggests one


def with_first_dates(table: TextTable, options: Options) -> tuple[TextTable, Options]:
    """For a log with one column of dates, each unit's life starts at its earliest row."""
    dated = [column for column in table.columns if column.dated]
    has_ages = any(column.numeric and (column.role == "time" or "time" in column.hints) for column in table.columns)
    if "id" not in options.given or len(dated) != 1 or options.start or options.time or options.lower:
        return table, options
    if has_ages and not options.end:
        return table, options
    units, (dates,) = table.column(str(options.id), "--id").cells, dated
    earliest: dict[str, str] = {}
    for row in np.argsort(dates.moments(rough_order(dates, options)), kind="stable"):
        earliest.setdefault(units[row], dates.cells[row])
    starts = Column(
        len(table.columns) + 1, f"{dates.name or 'date'} of its first row", [earliest[unit] for unit in units]
    )
    named = replace(options, start=str(starts.number), end=options.end or str(dates.number))
    return TextTable([*table.columns, starts], table.lines, table.sheet), named


def _looks_like_histories(column: Column, records: Records, starts: np.ndarray, ends: np.ndarray) -> bool:
    name = set(words(column.name or ""))
    _, units = np.unique(np.array(column.cells)[records.row], return_inverse=True)
    order = np.lexsort((records.upper == np.inf, ends, units))
    is_last, survived = np.append(np.diff(units[order]) != 0, True), records.upper[order] == np.inf
    if is_last.all() or name & _NOT_ONE_UNIT or not column.filled.all():
        return False
    if name & _IDENTIFIERS:
        return not column.codes <= UNITS
    links = ~is_last[:-1] & (ends[order][:-1] == starts[order][1:])
    if links.sum() == (~is_last).sum() and (links.sum() >= _FEWEST_IN_A_PATTERN or name & _EQUIPMENT):
        return True
    if (survived & ~is_last).any():
        return False
    return bool(name & _EQUIPMENT) or (survived[is_last].all() and is_last.sum() >= _FEWEST_IN_A_PATTERN)


def warn_of_repeated_identifier(layout: Layout, records: Records) -> None:
    is_history = layout.options.id or layout.options.records or layout.has("rank", "exposure", "failures", "survivors")
    if is_history or (records.units[records.upper == np.inf] > 1).any():
        return
    ends, starts = np.where(records.upper < np.inf, records.upper, records.lower), np.full(len(records.row), np.nan)
    if layout.has("start") and layout.has("end"):
        starts, ends = (
            rough_moments(layout, layout[role])[records.row]
            if layout[role].calendar
            else layout[role].numbers[records.row]
            for role in ("start", "end")
        )
    elif (first := layout.get("entry") or layout.get("lower")) is not None and first.numeric:
        starts = first.numbers[records.row]
    for column in layout.unused():
        if column.values and _looks_like_histories(column, records, starts, ends):
            layout.warn(
                f"Values repeat in {column}, but each row is taken as a unit of its own. If rows with the same value "
                f"are one unit, the counts and the forecasts are wrong: say --id {column.key}. Otherwise say --id none."
            )
            return


def warn_of_histories(layout: Layout, statement: ColumnRoles, records: Records, data: Lifetimes) -> None:
    """A log of repairs may also lack the ends of its watches, or hold the times between failures."""
    for warning in history_warnings(data):
        layout.warn(warning)
    if data._sampling is not Sampling.REPAIRS:
        return
    units, has_failed = unit_numbers(statement)[records.row], (records.upper < np.inf) & (records.units > 0)
    ages = np.where(has_failed, records.upper, records.lower)
    open_units = units_ending_in_failure(data)
    by_unit = np.argsort(units, kind="stable")
    steps = np.diff(ages[by_unit])[np.diff(units[by_unit]) == 0]
    if open_units and not layout.has("start", "entry") and (steps < 0).any() and (steps > 0).any():
        layout.warn(
            "The times are taken as each unit's age since it was new, but they rise and fall within a unit. If they "
            "are the times between failures, add them up first."
        )
    if open_units and layout.options.as_of is None:
        layout.warn(f"{about_open_watches(open_units)} or, with dates, say --as-of.")
