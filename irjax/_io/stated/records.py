"""From the stated columns to bounds on each failure time."""

from typing import NamedTuple, Self

import numpy as np

from irjax._data.lifetimes import MODES_UNDER_TRUNCATION
from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.numbers import to_number
from irjax._io.cells.vocabulary import code_of
from irjax._io.options import SURVIVORS
from irjax._io.stated.ages import Ages, dated_columns
from irjax._io.stated.statement import ColumnRoles
from irjax._io.stated.values import CORRECT_IT, counts_in, kinds_in, numbers_in

_OPEN_END = -1  # WeibullR's mark for a bound that there is not
_LISTS = {"failures": "failed", "survivors": "right"}
_LAST_TIMES = ("end", "upper", "time", "failures", "survivors", "start")  # the first of these dates a row
_TALLIES = ("survivors", "inspected", "at-risk", "remaining")  # counts of a row's units that did not fail


class Records(NamedTuple):
    """Groups of like units. A row of the table can give several, such as its failures and its survivors."""

    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    row: np.ndarray
    has_left: np.ndarray  # of a survivor: whether it no longer runs

    def at(self, chosen: np.ndarray) -> "Records":
        return Records._make(column[chosen] for column in self)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


def roles_left_unread(roles: dict[str, Column]) -> tuple[set[str], str]:
    """The roles that `read_records` has no use for beside the others, and what it reads instead."""
    if not {"time", "lower", "start", "exposure"} & set(roles):
        all_counted = all(f"count of {role}" in roles for role in _LISTS if role in roles)
        unread = {"status", "removed", *_TALLIES[1:], *(["count"] if all_counted else [])}
        return unread & set(roles), "lists of the failures' and the survivors' times"
    unread = {"removed"} if set(_TALLIES[1:]) & set(roles) else set()
    return unread & set(roles), "a summary table, whose own counts tell what became of the survivors"


def read_records(statement: ColumnRoles, ages: Ages | None, all_survive: bool) -> Records:
    """`ages` are those from a `start`. With `all_survive`, a plain time is that of a survivor."""
    roles, kinds = statement.roles, kinds_in(statement)
    if "exposure" in roles:
        return _from_exposure(statement)
    if not statement.has("time", "lower", "start"):
        return Records.joined([_from_list(statement, role) for role in _LISTS if role in roles])
    counts = counts_in(statement, "count", gaps=statement.has(*_TALLIES))
    if "lower" in roles:
        records = _from_bounds(statement, kinds, counts)
    elif ages is not None:
        records = _from_dates(statement, ages, kinds, counts)
    else:
        records = _from_times(statement, kinds, counts, "right" if all_survive else "failed")
    if statement.has(*_TALLIES):
        return Records.joined([records, *_tallied_survivors(statement, records)])
    return records._replace(has_left=records.has_left | _marked_as_removed(statement))


def _marked_as_removed(statement: ColumnRoles) -> np.ndarray | bool:
    if (column := statement.roles.get("removed")) is None:
        return False
    for code in set(statement.removal_codes) - column.codes:
        raise InputError(f"{code!r} does not occur in {column}. Give --removed values that do.")
    if statement.removal_codes:
        return column.where([cell for cell in column.values if code_of(cell) in statement.removal_codes])
    if column.coded and not column.partial:
        raise InputError(f"Every cell of {column} is filled. Say which mark a removal, as in --removed {column.key}=1.")
    if column.whole and not column.partial and not column.calendar:
        raise InputError(f"Every cell of {column} is a number. If it counts units, say --survivors {column.key}.")
    return column.happened if column.calendar else column.filled


def _at_times(
    statement: ColumnRoles, column: Column, times: np.ndarray, kinds: np.ndarray, counts: np.ndarray
) -> Records:
    survived = np.isin(kinds, SURVIVORS)
    problem = "gives a failure at age 0. Add the time of day, or remove the row"
    problem = problem if column.dated else f"is not a positive time. {CORRECT_IT}"
    statement.table.refuse(column, (times < 0) | np.isinf(times) | ((times == 0) & ~survived & (counts > 0)), problem)
    if "status" in statement.roles:
        problem = "needs two bounds. Name their columns with --lower and --upper"
        statement.table.refuse(statement.roles["status"], kinds == "interval", problem)
    lower, upper = np.where(kinds == "left", 0.0, times), np.where(survived, np.inf, times)
    return Records(lower, upper, np.where(np.isnan(times), 0, counts), np.arange(len(times)), kinds == "removed")


def _from_exposure(statement: ColumnRoles) -> Records:
    """Under the exponential law, k failures in a total time T have the likelihood of k failures at the age T / k."""
    column = statement.roles["exposure"]
    totals, failures = numbers_in(statement, column), counts_in(statement, "count")
    faulty = (totals < 0) | np.isinf(totals) | ((totals == 0) & (failures > 0)) | (column.marks != "exact")
    statement.table.refuse(column, faulty, f"is not a positive total of time at risk. {CORRECT_IT}")
    units = np.where(totals > 0, np.maximum(failures, 1), 0)
    ages = totals / np.maximum(failures, 1)
    return Records(ages, np.where(failures > 0, ages, np.inf), units, np.arange(len(ages)), failures == 0)


def _from_list(statement: ColumnRoles, role: str) -> Records:
    column, own = statement.roles[role], statement.roles.get(f"count of {role}")
    times = numbers_in(statement, column, gaps=True)
    if own is not None:
        statement.table.refuse(own, ~own.filled & ~np.isnan(times), "gives no count. Fill it in")
    counts = counts_in(statement, "count") if own is None else counts_in(statement, f"count of {role}", gaps=True)
    return _at_times(statement, column, times, np.full(len(times), _LISTS[role]), counts)


def _from_times(statement: ColumnRoles, kinds: np.ndarray | None, counts: np.ndarray, unmarked: str) -> Records:
    column = statement.roles["time"]
    times, marks = numbers_in(statement, column), column.marks
    if kinds is None:
        kinds = np.where(marks == "exact", "left" if "inspected" in statement.roles else unmarked, marks)
    disagrees = ((marks == "left") & (kinds != "left")) | ((marks == "right") & ~np.isin(kinds, SURVIVORS))
    statement.table.refuse(column, disagrees, "does not agree with the row's status")
    return _at_times(statement, column, times, kinds, counts)


def _from_dates(statement: ColumnRoles, ages: Ages, kinds: np.ndarray | None, counts: np.ndarray) -> Records:
    roles = statement.roles
    if kinds is None:
        kinds = np.where(ages.has_no_end, "right", "left" if "inspected" in roles else "failed")
    else:
        problem = "is a failure, but the row has no end. Give its date, or name their column with --end"
        statement.table.refuse(roles["status"], ages.has_no_end & ~np.isin(kinds, (*SURVIVORS, "left")), problem)
    kinds = np.where((kinds == "right") & ages.ends_early, "removed", kinds)
    return _at_times(statement, roles.get("end") or roles["start"], ages.times, kinds, counts)


def bounds_in(statement: ColumnRoles) -> tuple[np.ndarray, np.ndarray]:
    """As they are written, with NaN for a gap."""
    lower = numbers_in(statement, statement.roles["lower"], gaps=True)
    upper = numbers_in(statement, statement.roles["upper"], gaps=True, words_for_gaps=True)
    return np.where(lower == _OPEN_END, np.nan, lower), np.where(upper == _OPEN_END, np.inf, upper)


def _from_bounds(statement: ColumnRoles, kinds: np.ndarray | None, counts: np.ndarray) -> Records:
    table, low, high = statement.table, statement.roles["lower"], statement.roles["upper"]
    lower, upper = bounds_in(statement)
    table.refuse(low, (lower < 0) | np.isinf(lower), "is not a time of zero or more")
    table.refuse(high, upper < lower, "is below the lower bound")
    table.refuse(high, np.isnan(lower) & ~np.isfinite(upper), "leaves the row with no positive time")
    if kinds is not None:
        # Some tools repeat the one known bound in both columns.
        is_wide, known = (lower < upper) & np.isfinite(upper), np.where(np.isfinite(upper), upper, lower)
        within = (kinds == "interval") | ((kinds == "failed") & is_wide)
        conflict = ((kinds == "left") & is_wide & (lower > 0)) | ((kinds == "interval") & (lower == upper))
        table.refuse(statement.roles["status"], conflict, "does not agree with the row's bounds")
        lower = np.where(kinds == "left", 0.0, np.where(within, lower, known))
        upper = np.where(np.isin(kinds, SURVIVORS), np.inf, np.where(within, upper, known))
    lower, upper = np.nan_to_num(lower), np.where(np.isnan(upper), np.inf, upper)
    table.refuse(high, upper <= 0, "leaves the row with no positive time")
    has_left = np.zeros(len(counts), bool) if kinds is None else kinds == "removed"
    return Records(lower, upper, counts, np.arange(len(counts)), has_left)


def opens_table(roles: dict[str, Column], rows: int) -> np.ndarray:
    """The first row of each group's own table, where several stand one below another."""
    labels = [np.array(c.cells) for role, c in roles.items() if role == "by" or role.startswith("covariate ")]
    return np.append(True, np.any([np.zeros(rows - 1, bool), *(cells[1:] != cells[:-1] for cells in labels)], axis=0))


def _tallied_survivors(statement: ColumnRoles, failures: Records) -> list[Records]:
    """Those that a summary table counts beside each row's failures. They were last seen at the row's latest time."""
    roles, table = statement.roles, statement.table
    times = np.where(np.isfinite(failures.upper), failures.upper, failures.lower)

    def survivors(units: np.ndarray, has_left: np.ndarray | bool, at: np.ndarray = times) -> Records:
        return Records(at, np.full(len(at), np.inf), units, failures.row, np.broadcast_to(has_left, at.shape))

    if "count of survivors" in roles:
        raise InputError("Beside a time, --survivors names one column of counts. The failures' own is the --count.")
    if not statement.has(*_TALLIES[1:]):
        if statement.removal_codes:
            raise InputError("Beside counts of survivors, --removed names a column of counts, with no values after it.")
        counted = [role for role in ("survivors", "removed") if role in roles]
        return [survivors(counts_in(statement, role, gaps=True), role == "removed") for role in counted]
    role = next(role for role in _TALLIES[1:] if role in roles)
    if "count" not in roles or statement.has("status", "survivors"):
        raise InputError(f"--{role} needs a --count of each row's failures, and no status or survivors beside it.")
    stated = counts_in(statement, role)
    if role != "remaining":
        problem = f"is fewer than the failures in {roles['count']}. Correct the row"
        table.refuse(roles[role], stated < failures.units, problem)
    if role == "inspected":
        return [survivors(stated - failures.units, False)]
    opens = opens_table(roles, len(times))
    closes, time = np.roll(opens, -1), roles.get("time") or roles.get("upper") or roles["start"]
    table.refuse(time, ~opens & (times < np.roll(times, 1)), f"is out of order. With --{role}, sort the rows by time")
    before = stated if role == "at-risk" else stated + failures.units
    gone = before - failures.units - np.where(closes, 0, np.roll(before, -1))
    problem = "is more than the row above left. Give units that entered late a row each, and their ages with --entry"
    table.refuse(roles[role], np.roll(gone < 0, 1), problem)
    # Units that a row's remainder has lost, but for its failures, were withdrawn at that row's own time.
    at = times if role == "at-risk" else np.where(closes, times, np.roll(times, -1))
    return [survivors(gone, ~closes, at)]


def entry_ages(statement: ColumnRoles, ages: Ages | None, records: Records) -> np.ndarray:
    if (column := statement.roles.get("entry")) is None:
        return np.zeros(len(records.row)) if ages is None or ages.entry is None else ages.entry[records.row]
    if column.dated and ages is None:
        raise InputError(f"The {column} holds dates. Give --start and --end too, or a column of ages for --entry.")
    by_row = (
        np.nan_to_num(numbers_in(statement, column, gaps=True))
        if ages is None or ages.entry is None or not _holds_moments(statement, column)
        else ages.entry
    )
    entry = by_row[records.row]
    # A unit that was found failed must have entered before it was found.
    latest = np.where((records.lower == 0) & np.isfinite(records.upper), np.nextafter(records.upper, 0), records.lower)
    problem = "is not an age at entry between 0 and the unit's time. Correct it, or ignore the column with --entry none"
    _refuse_records(statement, column, records, (entry < 0) | (entry > latest), problem)
    return entry


def _holds_moments(statement: ColumnRoles, column: Column) -> bool:
    return column in dated_columns(statement.roles)


def truncation_ages(statement: ColumnRoles, ages: Ages | None, records: Records) -> np.ndarray:
    column, limit = statement.roles.get("recorded-until"), statement.recording_limit
    if column is None and limit is None:
        return np.full(len(records.row), np.inf)
    if ages is not None and ages.until is not None:
        by_row = ages.until
    elif column is not None:
        by_row = numbers_in(statement, column, gaps=True)
    else:
        by_row = np.full(len(statement.table.lines), to_number(str(limit), "."))
    until = np.where(np.isnan(by_row), np.inf, by_row)[records.row]
    if column is not None:
        problem = "is before the unit's failure, or the unit has not failed. Correct it, or leave it empty for no limit"
    else:
        column = next(statement.roles[role] for role in _LAST_TIMES if role in statement.roles)
        problem = f"is no failure by {limit}, but --recorded-until is for a list of such failures alone. {CORRECT_IT}"
    _refuse_records(statement, column, records, records.upper > until, problem)
    return until


def _refuse_records(statement: ColumnRoles, column: Column, records: Records, faulty: np.ndarray, problem: str) -> None:
    statement.table.refuse(column, np.isin(np.arange(len(column.cells)), records.row[faulty]), problem)


def with_modes(statement: ColumnRoles, records: Records) -> tuple[Records, np.ndarray | None]:
    """Each failure's mode. If only some are chosen, a unit that failed in another way survived so long, and left."""
    if (column := statement.roles.get("mode")) is None:
        return records, None
    failed = np.isfinite(records.upper)
    modes = np.where(
        failed, np.array([statement.modes.get(cell, "") for cell in column.cells], object)[records.row], ""
    )
    if not statement.chosen_modes:
        return records, modes
    wanted = column.where([cell for cell in column.distinct if code_of(cell) in statement.chosen_modes])[records.row]
    if "recorded-until" in statement.settings.given and (failed & ~wanted).any():
        raise InputError(f"With --recorded-until, --failed cannot choose among modes. {MODES_UNDER_TRUNCATION}")
    upper, has_left = np.where(wanted, records.upper, np.inf), records.has_left | (failed & ~wanted)
    return records._replace(upper=upper, has_left=has_left), modes
