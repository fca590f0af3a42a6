"""From the chosen columns to bounds on each failure time."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from irjax._data.covariates import FACTOR, indicators
from irjax._errors import InputError
from irjax._io.column import Column
from irjax._io.elapsed import read_ages
from irjax._io.fates import read_fates, read_modes
from irjax._io.layout import Layout
from irjax._io.numbers import decimal_mark, is_missing, to_numbers
from irjax._io.vocabulary import code_of, means_survivor, words

_NUMERIC_ROLES = ("time", "lower", "upper", "count", "removed", "failures", "suspensions", "entry", "start", "end")
_OPEN_END = -1  # WeibullR's mark for a bound that there is not
_SIDES = {"failures": "exact", "suspensions": "right"}
_CORRECT_IT = "Correct it or remove the row"


class Records(NamedTuple):
    """Groups of like units. A row of the table can give several, such as its failures and its survivors."""

    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    row: np.ndarray
    entry: np.ndarray | None = None
    mode: np.ndarray | None = None
    covariates: dict[str, np.ndarray] | None = None


class _Numbers:
    """Reads a table's columns as numbers, naming the first cell that will not do."""

    def __init__(self, layout: Layout) -> None:
        self.table, sheet = layout.table, layout.table.sheet
        stresses = [f"covariate {name}" for name in _stresses(layout)]
        columns = [layout[role] for role in (*_NUMERIC_ROLES, *stresses) if role in layout and not layout[role].dated]
        cells = (pair for column in columns for pair in zip(self.table.lines, column.cells, strict=True))
        self.decimal = layout.options.decimal or decimal_mark(cells, sheet.typed, sheet.separator, sheet.place)
        if self.decimal == ",":
            layout.note("decimal commas")

    def values(self, column: Column, gaps: bool = False, words_for_gaps: bool = False) -> np.ndarray:
        values = to_numbers(column.cells, self.decimal)
        faulty = np.isnan(values)
        if gaps and faulty.any():
            odd = {column.cells[row] for row in np.flatnonzero(faulty)}
            faulty &= ~column.where([c for c in odd if is_missing(c) or (words_for_gaps and means_survivor(c))])
        dates = "is a date, not a number. For the time between two dates, say --start COLUMN --end COLUMN"
        self.table.refuse(column, faulty, dates if column.dated else f"is not a number. {_CORRECT_IT}")
        return values

    def counts(self, column: Column | None, gaps: bool = False) -> np.ndarray:
        if column is None:
            return np.ones(len(self.table.lines))
        values = np.nan_to_num(self.values(column, gaps), posinf=-1)
        problem = "is not a count of units: 0, 1, 2 and so on. Correct it, or ignore the column with --count none"
        self.table.refuse(column, (values < 0) | (values % 1 != 0), problem)
        return values


def read_records(layout: Layout, survivors: bool) -> Records:
    """With `survivors`, no unit has failed, whatever its row says."""
    numbers = _Numbers(layout)
    fates, key = read_fates(layout) if "status" in layout else (None, "")
    if layout.options.failed and not layout.has("status", "mode"):
        raise InputError("--failed needs a status column. Name it with --status.")
    for role, column in layout.roles.items():
        if role != "mode" or column is not layout.get("status"):
            layout.note(f"{role} from {column}" + (f" ({key})" if role == "status" else ""))
    if ignored := layout.spare():
        layout.note(f"{', '.join(map(str, ignored))} ignored")
    if survivors and fates is None and not layout.has("lower", "start"):
        fates = np.where(layout["time"].marks == "left", "left", "right") if "time" in layout else None
    counts = numbers.counts(layout.get("count"))
    if "lower" in layout:
        records = _from_bounds(layout, numbers, fates, counts)
    elif "start" in layout:
        records = _from_dates(layout, numbers, fates, counts)
    else:
        records = _from_times(layout, numbers, fates, counts)
    records = _with_modes(layout, _with_entry(layout, numbers, records))
    held = records.units > 0
    if not held.any():
        raise InputError("There are no units: every row is empty or has a count of 0.")
    kept: list[Any] = [None if values is None else values[held] for values in records[:-1]]
    return Records._make([*kept, _covariates(layout, numbers, records.row[held]) or None])


def _stresses(layout: Layout) -> list[str]:
    """The covariates that are numbers. If no relation says so, the cells do."""
    return [
        name
        for name, relation in layout.options.covariates
        if (layout[f"covariate {name}"].numeric if relation is None else relation != FACTOR)
    ]


def _covariates(layout: Layout, numbers: _Numbers, rows: np.ndarray) -> dict[str, np.ndarray]:
    """A row that holds no unit needs no value."""
    columns: dict[str, np.ndarray] = {}
    is_used = np.bincount(rows, minlength=len(layout.table.lines)) > 0
    for name, _ in layout.options.covariates:
        column, is_stress = layout[f"covariate {name}"], name in _stresses(layout)
        # A level may well be called None.
        blanks = [cell for cell in column.distinct if is_missing(cell) and (is_stress or cell.lower() != "none")]
        layout.table.refuse(column, is_used & column.where(blanks), "gives no value. Fill it in, or remove the row")
        if not is_stress:
            columns |= indicators(name, np.array(column.cells)[rows])
            spellings = Counter(cell.casefold() for cell in column.distinct)
            if twins := [cell for cell in column.distinct if spellings[cell.casefold()] > 1]:
                layout.doubt(
                    f"In the {column}, {' and '.join(twins)} count as different levels. If not, spell them alike."
                )
            continue
        values = to_numbers(column.cells, numbers.decimal)
        remedy = _CORRECT_IT if column.numeric else f"If these are labels, say --covariate {column.key}:factor"
        is_faulty = ~np.isfinite(values) | (column.marks != "exact")
        layout.table.refuse(column, is_used & is_faulty, f"is not a number. {remedy}")
        columns[name] = values[rows]
    return columns


def _at_times(
    layout: Layout, column: Column, times: np.ndarray, fates: np.ndarray | str, counts: np.ndarray
) -> Records:
    failed_at_zero = (times == 0) & (np.asarray(fates) != "right") & (counts > 0)
    problem = "gives a failure at age 0. Add the time of day, or remove the row"
    problem = problem if column.dated else f"is not a positive time. {_CORRECT_IT}"
    layout.table.refuse(column, (times < 0) | np.isinf(times) | failed_at_zero, problem)
    if "status" in layout:
        between = np.asarray(fates) == "interval"
        layout.table.refuse(layout["status"], between, "needs two bounds, in columns named lower and upper")
    lower, upper = np.where(fates == "left", 0.0, times), np.where(fates == "right", np.inf, times)
    return Records(lower, upper, np.where(np.isnan(times), 0, counts), np.arange(len(times)))


def _joined(parts: list[Records]) -> Records:
    return Records._make(None if same[0] is None else np.concatenate(same) for same in zip(*parts, strict=True))


def _from_list(layout: Layout, numbers: _Numbers, role: str, counts: np.ndarray) -> Records:
    times = numbers.values(layout[role], gaps=True)
    if own := layout.get(f"count of {role}"):
        layout.table.refuse(own, ~own.filled & ~np.isnan(times), "gives no count. Fill it in")
        counts = numbers.counts(own, gaps=True)
    return _at_times(layout, layout[role], times, _SIDES[role], counts)


def _from_times(layout: Layout, numbers: _Numbers, fates: np.ndarray | None, counts: np.ndarray) -> Records:
    sides = [(layout[r], fate) for r, fate in _SIDES.items() if r in layout]
    if "time" not in layout:
        return _joined([_from_list(layout, numbers, role, counts) for role in _SIDES if role in layout])
    column = layout["time"]
    times, marks = numbers.values(column), column.marks
    if (marks != "exact").any():
        layout.note("a time marked + or > is right-censored, and one marked < left-censored")
    if fates is not None:
        layout.table.refuse(column, (marks != "exact") & (marks != fates), "does not agree with the row's status")
    parts = [_at_times(layout, column, times, fate, numbers.counts(side, gaps=True)) for side, fate in sides]
    parts = parts or [_at_times(layout, column, times, marks if fates is None else fates, counts)]
    if "removed" in layout:
        parts.append(_at_times(layout, column, times, "right", numbers.counts(layout["removed"], gaps=True)))
    return _joined(parts)


def _from_dates(layout: Layout, numbers: _Numbers, fates: np.ndarray | None, counts: np.ndarray) -> Records:
    columns = [layout[role] for role in ("start", "end", "as-of") if role in layout]
    plain = [] if layout["start"].dated or layout["start"].yearlike else columns
    ages = read_ages(layout, {column: numbers.values(column, gaps=True, words_for_gaps=True) for column in plain})
    if fates is None:
        fates = np.where(ages.running, "right", "exact")
    else:
        problem = "is a failure, but the row has no end. Give its date, or name their column with --end"
        layout.table.refuse(layout["status"], ages.running & (fates != "right") & (fates != "left"), problem)
    records = _at_times(layout, layout.get("end") or layout["start"], ages.times, fates, counts)
    return records._replace(entry=ages.entry)


def _from_bounds(layout: Layout, numbers: _Numbers, fates: np.ndarray | None, counts: np.ndarray) -> Records:
    if layout.has("failures", "suspensions", "removed"):
        raise InputError("With lower and upper bounds, give one count column, and survivors an empty upper bound.")
    table, low, high = layout.table, layout["lower"], layout["upper"]
    lower, upper = numbers.values(low, gaps=True), numbers.values(high, gaps=True, words_for_gaps=True)
    lower, upper = np.where(lower == _OPEN_END, np.nan, lower), np.where(upper == _OPEN_END, np.inf, upper)
    table.refuse(low, (lower < 0) | np.isinf(lower), "is not a time of zero or more")
    table.refuse(high, upper < lower, "is below the lower bound")
    table.refuse(high, np.isnan(lower) & ~np.isfinite(upper), "leaves the row with no positive time")
    if fates is not None:
        lower, upper = _bounds_by_status(layout, lower, upper, fates)
    elif _names_a_period(low) and layout.options.entry is None:
        _doubt_period(layout, upper - lower)
    lower, upper = np.nan_to_num(lower), np.where(np.isnan(upper), np.inf, upper)
    table.refuse(high, upper <= 0, "leaves the row with no positive time")
    return Records(lower, upper, counts, np.arange(len(counts)))


def _doubt_period(layout: Layout, spans: np.ndarray) -> None:
    low, high = layout["lower"], layout["upper"]
    lengths = [c for c in layout.named("time") if c.numeric and np.allclose(c.numbers, spans, equal_nan=True)]
    if lengths or (low.yearlike and high.yearlike):
        clue = f"{lengths[0]} is their difference" if lengths else "they look like calendar years"
        layout.doubt(
            f"The {low} and {high} are taken as bounds on the age at failure, but {clue}. "
            f"Say --start {low.key} --end {high.key} if the time is from one to the other, or else --entry none."
        )


def _names_a_period(low: Column) -> bool:
    """Whether its name is also used for the start of a time at risk, as `start` is and `lower` is not."""
    return bool({"start", "tstart", "begin", "from", "time1"} & set(words(low.name or "")))


def _bounds_by_status(
    layout: Layout, lower: np.ndarray, upper: np.ndarray, fates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    low, high, status = layout["lower"], layout["upper"], layout["status"]
    wide = (lower < upper) & np.isfinite(upper)
    failed_within, ran_through = wide & (fates == "exact"), wide & (fates == "right")
    # Beside a survivor with one time, or a word such as Interval, a failure's two times can only be bounds.
    are_bounds = (fates != "exact").any() and not ran_through.any()
    if not (lower > 0).any() and _names_a_period(low):
        failed_within[:] = False  # every unit was watched from new
    elif layout.options.entry is None and (ran_through.any() or (failed_within.any() and not are_bounds)):
        remedies = (
            f"Say --entry {low.key} if units came under observation at that age, --entry none if each failure lay "
            f"between the two, or --start {low.key} --end {high.key} if the time is their difference"
        )
        layout.table.refuse(status, ran_through, f"is a survivor with two times. {remedies}")
        if _names_a_period(low):
            layout.doubt(f"Each failure is taken at its time in {high}, and {low} is not used. {remedies}.")
            failed_within[:] = False
    # Some tools repeat the one known bound in both columns, and some give an exact time a lower bound of 0.
    stated_exact = status.where([value for value in status.values if code_of(value) == "exact"])
    fates = np.where(failed_within & ~(stated_exact & (lower == 0)), "interval", fates)
    conflict = ((fates == "left") & wide & (lower > 0)) | ((fates == "interval") & (lower == upper))
    layout.table.refuse(status, conflict, "does not agree with the row's bounds")
    known = np.where(np.isfinite(upper), upper, lower)
    return (
        np.where(fates == "left", 0.0, np.where(fates == "interval", lower, known)),
        np.where(fates == "right", np.inf, np.where(fates == "interval", upper, known)),
    )


def _with_entry(layout: Layout, numbers: _Numbers, records: Records) -> Records:
    if "entry" not in layout:
        return records
    column, remedy = layout["entry"], "Correct it, or ignore the column with --entry none"
    if column.dated and "start" not in layout:
        raise InputError(f"The {column} holds dates. Give --start and --end too, or a column of ages for --entry.")
    entry = np.nan_to_num(numbers.values(column, gaps=True))[records.row] if records.entry is None else records.entry
    # A unit that was found failed must have entered before it was found.
    latest = np.where((records.lower == 0) & np.isfinite(records.upper), np.nextafter(records.upper, 0), records.lower)
    faulty = np.isin(np.arange(len(column.cells)), records.row[((entry < 0) | (entry > latest)) & (records.units > 0)])
    layout.table.refuse(column, faulty, f"is not an age at entry between 0 and the unit's time. {remedy}")
    return records._replace(entry=entry)


def _with_modes(layout: Layout, records: Records) -> Records:
    """Each failure's mode. If --failed chooses among modes, a unit that failed in another way only survived so long."""
    if "mode" not in layout:
        return records
    column, status = layout["mode"], layout.get("status")
    modes = np.where(np.isfinite(records.upper), read_modes(layout)[records.row], "")
    chosen = {code_of(value) for value in layout.options.failed}
    chosen -= status.codes if status is not None and status is not column else set()
    if not chosen or not chosen & column.codes:
        return records._replace(mode=modes)
    layout.note(f"modes other than {', '.join(sorted(chosen))} are right-censored")
    wanted = column.where([cell for cell in column.distinct if code_of(cell) in chosen])[records.row]
    return records._replace(upper=np.where(wanted, records.upper, np.inf), mode=modes)
