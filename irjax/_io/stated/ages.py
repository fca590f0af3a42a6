"""Ages from dates or calendar years."""

from typing import NamedTuple

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.dates import ORDER_WORDS, SECONDS_IN, order_clues, to_day_number, to_seconds, year_of
from irjax._io.cells.numbers import to_number
from irjax._io.stated.statement import ColumnRoles
from irjax._io.stated.values import numbers_in


class Ages(NamedTuple):
    times: np.ndarray
    has_no_end: np.ndarray
    ends_early: np.ndarray  # before the records do
    entry: np.ndarray | None
    until: np.ndarray | None  # the age to which a failure would have been recorded
    at_cut_off: np.ndarray | None
    closing: np.ndarray  # the age at --as-of, or NaN
    followed_for: float  # how long the records run on after the cut-off


def unit_of(statement: ColumnRoles) -> str | None:
    start = statement.roles["start"]
    return (statement.settings.unit or "days") if start.dated else "years" if start.yearlike else None


def dated_columns(roles: dict[str, Column]) -> list[Column]:
    """Those that hold moments, and not ages."""
    limits = [roles[role] for role in ("entry", "recorded-until", "removed") if role in roles]
    dated = [column for column in limits if column.dated or (roles["start"].yearlike and column.yearlike)]
    return [roles[role] for role in ("start", "end", "as-of") if role in roles] + dated


def _names_a_moment(text: str, start: Column) -> bool:
    """Whether an option's value is a date, or a year beside a column of years, and so no age."""
    given = Column(0, None, [text])
    return given.dated or (start.yearlike and given.yearlike)


def moment_named(statement: ColumnRoles, text: str, option: str) -> float:
    """On the scale of the column of starts."""
    start = statement.roles["start"]
    seconds = to_seconds(text, statement.settings.dates or "dmy")
    value = seconds if start.dated else to_number(text, ".")
    if not start.dated and seconds > 0:
        value = (
            year_of(seconds)
            if start.yearlike
            else to_day_number(seconds) - start.day_shift
            if start.daylike
            else np.nan
        )
    if np.isnan(value):
        example = "a date such as 2024-01-31" if start.dated else "a year or a number"
        or_column = "" if option == "--cut-off" else ", or the name of a column of them"
        raise InputError(f"{option} takes {example}{or_column}; got {text!r}.")
    return value


def moments_in(statement: ColumnRoles, column: Column) -> np.ndarray:
    start, order = statement.roles["start"], statement.settings.dates or "dmy"
    if not start.dated and not start.yearlike:
        return numbers_in(statement, column, gaps=True, words_for_gaps=True)
    values = column.moments(order)
    kind = f"a date, {ORDER_WORDS[order]}" if order_clues(column.values[:1]) else "a date" if column.dated else "a year"
    statement.table.refuse(column, np.isnan(values) & column.happened, f"is not {kind}. Correct it or remove the row")
    return values


def read_ages(statement: ColumnRoles) -> Ages:
    """The time from each start to its end."""
    table, roles, settings = statement.table, statement.roles, statement.settings
    start, used = roles["start"], dated_columns(roles)
    for column in used:
        if column.dated != start.dated and column.happened.any():
            raise InputError(
                f"Only one of {start} and {column} holds dates. Write both as dates such as 2024-01-31, or both "
                "as years, or choose others with --start and --end."
            )
    if not start.dated and settings.unit not in (None, unit_of(statement)):
        raise InputError(f"--unit applies to dates, and {start} holds years or plain numbers. Leave it out.")
    moments = {column: moments_in(statement, column) for column in used}
    first, end = moments[start], roles.get("end") or start
    table.refuse(start, np.isnan(first), "gives no start. Fill it in or remove the row")
    last = moments[end] if "end" in roles else np.full(len(first), np.nan)
    has_no_end = np.isnan(last)
    closing: np.ndarray | float = np.nan
    if settings.as_of is not None:
        closing = moments[roles["as-of"]] if "as-of" in roles else moment_named(statement, settings.as_of, "--as-of")
    removal = moments[roles["removed"]] if roles.get("removed") in used else np.nan
    last = np.where(has_no_end, np.where(np.isnan(removal), closing, removal), last)
    table.refuse(
        roles.get("as-of") or end,
        np.isnan(last),
        "gives no end. Say until when such units ran with --as-of DATE, or --as-of COLUMN if each has its own",
    )
    table.refuse(start, has_no_end & (last < first), "is after --as-of. Give a later date, or remove the row")
    table.refuse(end, last < first, f"is before the start in {start}. Correct it, or choose with --start and --end")
    unit, closing = SECONDS_IN[settings.unit or "days"] if start.dated else 1.0, np.nan_to_num(closing, nan=last.max())
    # A unit that started after the records began was watched from new.
    own_start, first = first, _first_of_unit(statement, first)
    entry = np.fmax(moments[roles["entry"]] - first, 0) / unit if roles.get("entry") in used else None
    if "id" in roles:  # each span's ages count from when its unit was new
        entry = np.fmax((own_start - first) / unit, 0.0 if entry is None else entry)
    until = (moments[roles["recorded-until"]] - first) / unit if roles.get("recorded-until") in used else None
    limit = statement.recording_limit
    if limit is not None and _names_a_moment(limit, start):
        until = (moment_named(statement, limit, "--recorded-until") - first) / unit
    cut = np.nan if settings.cut_off is None else moment_named(statement, settings.cut_off, "--cut-off")
    at_cut_off = None if settings.cut_off is None else (cut - first) / unit
    ends_early = ~has_no_end & (last < closing) & (unit_of(statement) is not None)
    at_closing = (closing - first) / unit if settings.as_of is not None else np.nan * first
    followed_for = (np.max(closing) - cut) / unit
    return Ages((last - first) / unit, has_no_end, ends_early, entry, until, at_cut_off, at_closing, followed_for)


def unit_numbers(statement: ColumnRoles) -> np.ndarray:
    """A number for each row's unit. Two groups may each have a unit of one name."""
    column, groups = statement.roles["id"], statement.roles.get("by")
    statement.table.refuse(column, ~column.filled, "names no unit. Fill it in or remove the row")
    numbers: dict[tuple[str, str], int] = {}
    names = zip(groups.cells if groups else [""] * len(column.cells), column.cells, strict=True)
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])


def _first_of_unit(statement: ColumnRoles, starts: np.ndarray) -> np.ndarray:
    if "id" not in statement.roles:
        return starts
    units = unit_numbers(statement)
    earliest = np.full(units.max() + 1, np.inf)
    np.minimum.at(earliest, units, starts)
    return earliest[units]
