"""Record values, ranked sets and the histories of units, as rows whose likelihood is theirs. See `Sampling`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from irjax._data.covariates import at_rows
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError, unknown, whole_number
from irjax._numerics.checks import Real, is_concrete, library

RECORD_KINDS = {"lower": Sampling.LOWER_RECORDS, "upper": Sampling.UPPER_RECORDS}
_SAME_AGE = 1e-9  # the relative gap between two spans that is only rounding
_TIED_RECORDS = (
    "Two successive records are equal, and each counts as a record. If the column is a running minimum or maximum, "
    "keep only the rows in which it changes."
)
_CHANGING_COVARIATES = (
    "A covariate changes within a unit. In each span, the unit is given the hazard of one that has run under that "
    "span's conditions since it was new, so earlier conditions leave no damage behind."
)


class RowFault(InputError):
    """One row is at fault. A reader of files turns its position into a line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(f"Row {row + 1} of the data {problem}.")
        self.row, self.problem = row, problem


def _refuse(faulty: Any, problem: str, rows: Any = None) -> None:
    if is_concrete(faulty) and np.any(faulty):
        first = int(np.argmax(faulty))
        raise RowFault(first if rows is None else int(rows[first]), problem)


def as_records(times: Real, kind: str) -> Lifetimes:
    """A row for each record, and then one for the last again."""
    if kind not in RECORD_KINDS:
        raise unknown("kind of record", kind, RECORD_KINDS)
    xp, is_upper = library(times), kind == "upper"
    steps = xp.diff(times, prepend=times[:1])
    _refuse(
        steps < 0 if is_upper else steps > 0,
        f"is no {kind} record, since it is {'below' if is_upper else 'above'} the one before. Give only the "
        "records, in the order in which they came",
    )
    every, last = xp.concatenate([times, times[-1:]]), np.arange(len(times) + 1) == len(times)
    if is_upper:
        rows = Lifetimes(every, xp.where(last, np.inf, every), None, ("exact", "right"), xp.where(last, 0.0, every))
    else:
        until = xp.where(last, np.inf, every)
        rows = Lifetimes(xp.where(last, 0.0, every), every, None, ("exact", "left"), recorded_until=until)
    return replace(rows, _sampling=RECORD_KINDS[kind])


def as_ranked_sets(times: Real, ranks: Real, set_size: int, covariates: Mapping[str, Real] | None = None) -> Lifetimes:
    """The times, then the units of each set that were below them, and then those above."""
    whole_number(set_size, "The size of a ranked set", 1)
    _refuse((ranks % 1 != 0) | (ranks < 1) | (ranks > set_size), f"has no rank from 1 to the set's size, {set_size}")
    xp = library(times, ranks)
    ones = xp.ones_like(times)
    columns = (times, 0 * times, times), (times, times, np.inf * ones), (ones, ranks - ones, set_size * ones - ranks)
    lower, upper, count = map(xp.concatenate, columns)
    tripled = {name: xp.tile(column, 3) for name, column in (covariates or {}).items()} or None
    return Lifetimes(lower, upper, count, ("exact", "right", "left"), None, tripled, _sampling=Sampling.RANKED_SETS)


class Events(NamedTuple):
    """The rows of an event log, or of a table of spans, in any order."""

    unit: np.ndarray  # a number for each
    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # of failures; it hides a tuple's method, which nothing needs
    entry: np.ndarray  # the start of a span or, if it is the same in all of a unit's rows, of its whole watch
    leaves_at: np.ndarray  # as in `Lifetimes`, if this is the unit's last row
    watched_until: np.ndarray  # any later age to which a unit is known to have run, if its rows do not say
    covariates: dict[str, np.ndarray] | None

    @property
    def age(self) -> np.ndarray:
        return np.where(self.upper < np.inf, self.upper, self.lower)

    @property
    def has_failed(self) -> np.ndarray:
        return (self.upper < np.inf) & (self.count > 0)

    def at(self, rows: np.ndarray) -> "Events":
        return Events._make((*(column[rows] for column in self[:-1]), at_rows(self.covariates, rows)))


def _span_starts(events: Events, opens: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The age from which each of the sorted rows was watched."""
    previous = np.where(opens, 0.0, np.roll(events.age, 1))
    continues_log = ~opens & (events.entry == np.roll(events.entry, 1))
    is_log = (np.bincount(np.cumsum(opens), ~opens & ~continues_log) == 0)[np.cumsum(opens)]
    is_tie = continues_log & (events.age == previous)
    overlaps = ~opens & ~is_log & ~is_tie & (events.entry < previous * (1 - _SAME_AGE))
    _refuse(
        overlaps,
        "begins before its unit's last span has ended. Count all of a unit's ages from when it was new",
        source,
    )
    is_joined = ~opens & (events.entry < previous * (1 + _SAME_AGE))
    return np.where(is_joined, previous, events.entry)


def _opens_run(events: Events, opens: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Whether each row begins an unbroken watch under the same conditions."""
    changes = [column != np.roll(column, 1) for column in (events.covariates or {}).values()]
    return np.any([opens, starts > np.roll(events.age, 1), *changes], axis=0)


def as_histories(given: Events) -> tuple[Lifetimes, np.ndarray]:
    """The sample, and the given row from which each of its own came.

    If any unit goes on after a failure, every unit is taken to be repaired to its state just before it failed.
    """
    _refuse(
        (given.upper == np.inf) & (given.count > 1),
        "is no failure, but counts several. With an identifier, a count is of one unit's failures",
    )
    source = np.lexsort((~given.has_failed, given.age, given.unit))
    events = given.at(source)
    opens = np.append(True, np.diff(events.unit) != 0)
    goes_on = np.roll(events.has_failed, 1) & ~opens & (events.has_failed | (events.age > np.roll(events.age, 1)))
    first_failed_age = np.minimum.reduceat(np.where(events.has_failed, events.age, np.inf), np.flatnonzero(opens))
    goes_on |= events.age > first_failed_age[np.cumsum(opens) - 1]
    if goes_on.any() or (events.count[events.has_failed] > 1).any():
        return _as_repairs(events, opens, source)
    return _as_lives(events, opens, source)


def _as_lives(events: Events, opens: np.ndarray, source: np.ndarray) -> tuple[Lifetimes, np.ndarray]:
    """Each unit failed once at most. Its spans are joined wherever nothing changes between them."""
    failed_units = events.unit[events.has_failed]
    failure_ages = dict(zip(failed_units, events.age[events.has_failed], strict=True))
    is_idle = ~events.has_failed & (events.age == np.array([failure_ages.get(unit, np.nan) for unit in events.unit]))
    events, opens, source = events.at(~is_idle), opens[~is_idle], source[~is_idle]
    starts = _span_starts(events, opens, source)
    is_first = _opens_run(events, opens, starts)
    last = np.flatnonzero(np.roll(is_first, -1))
    rows, is_final = events.at(last), np.roll(opens, -1)[last]
    lower = np.where(
        rows.has_failed, np.maximum(rows.lower, starts[last]), _with_later_watch(rows, is_final & (rows.age == 0))
    )
    upper, leaves_at = np.where(rows.has_failed, rows.upper, np.inf), np.where(is_final, rows.leaves_at, 0.0)
    data = Lifetimes.from_intervals(lower, upper, None, starts[is_first], rows.covariates, None, leaves_at)
    return data if is_final.all() else replace(data, _unit=rows.unit.astype(float)), source[last]


def _with_later_watch(rows: Events, is_open: np.ndarray) -> np.ndarray:
    return np.where(is_open, np.fmax(rows.age, rows.watched_until), rows.age)


def _as_repairs(events: Events, opens: np.ndarray, source: np.ndarray) -> tuple[Lifetimes, np.ndarray]:
    failed = np.flatnonzero(events.has_failed)
    _refuse(
        events.has_failed & (events.lower < events.upper),
        "gives no exact age, which the failure of a repaired unit needs",
        source,
    )
    starts = _span_starts(events, opens, source)
    is_first = _opens_run(events, opens, starts)
    last = np.flatnonzero(np.roll(is_first, -1))
    watches, is_final = events.at(last), np.roll(opens, -1)[last]
    ends = _with_later_watch(watches, is_final & (watches.has_failed | (watches.age == 0)))
    rows, ages = np.append(failed, last), events.age[failed]
    data = Lifetimes.from_intervals(
        np.append(ages, ends),
        np.append(ages, np.full(len(last), np.inf)),
        np.append(events.count[failed], np.ones(len(last))),
        np.append(ages, starts[is_first]),
        at_rows(events.covariates, rows),
        leaves_at=np.append(0 * ages, np.where(is_final, watches.leaves_at, 0.0)),
    )
    return replace(data, _sampling=Sampling.REPAIRS, _unit=events.unit[rows].astype(float)), source[rows]


def history_warnings(data: Lifetimes) -> list[str]:
    """What a user may not have meant by a concrete sample."""
    exact = np.asarray(data.rows("exact"))
    if data._sampling.is_records:
        return [_TIED_RECORDS] if (exact[1:] & exact[:-1] & (np.diff(data.lower) == 0)).any() else []
    if data._unit is None or not data.covariates:
        return []
    conditions = np.unique(np.column_stack([data._unit, *data.covariates.values()]), axis=0)
    return [_CHANGING_COVARIATES] if len(conditions) > len(np.unique(data._unit)) else []


def units_ending_in_failure(data: Lifetimes) -> int:
    """The repaired units whose watch ends at a failure."""
    if data._sampling is not Sampling.REPAIRS:
        return 0
    unit, (last_failure, last_seen) = data._unit.astype(int), np.zeros((2, int(data._unit.max()) + 1))
    np.maximum.at(last_failure, unit, data.lower * data.rows("exact"))
    np.maximum.at(last_seen, unit, data.lower)
    return int(np.sum((last_failure == last_seen) & (last_failure > 0)))


def about_open_watches(units: int) -> str:
    return (
        f"For {units:,} of the units, the last row is a failure, and the watch is taken to end there. If they ran on, "
        "the rate of failures comes out too high: add a row for the end of each watch"
    )
