"""From a user's file to `Lifetimes`, with an account of how it was read."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from irjax._data.covariates import joined
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError, IrjaxWarning
from irjax._io.choosing import find_layout
from irjax._io.doubts import raise_doubts
from irjax._io.nevada import unfold_nevada_chart
from irjax._io.options import Options
from irjax._io.pasted import as_one_column, is_pasted
from irjax._io.records import read_records
from irjax._io.sources import load_sheet
from irjax._io.table import find_table

MOST_GROUPS = 10_000


@dataclass(frozen=True)
class Reading:
    data: Lifetimes
    lines: np.ndarray  # where each row of `data` stood in the file
    notes: list[str]
    labels: list[str] | None = None  # each row's group
    modes: list[str] | None = None  # each row's failure mode, even if --failed censored it; "" if it has none
    warnings: list[str] = field(default_factory=list)
    unit: str | None = None  # of the times, where the file settles it

    def running(self) -> "Reading":
        """The same rows, in which a unit that failed in a mode left out by --failed is no longer a survivor."""
        if self.modes is None:
            return self
        ended = (np.array(self.modes, dtype=object) != "") & (self.data.upper == np.inf)
        upper = np.where(ended, np.maximum(self.data.lower, np.finfo(np.float32).tiny), self.data.upper)
        return replace(self, data=replace(self.data, upper=upper))

    def groups(self) -> dict[str, Lifetimes]:
        assert self.labels is not None
        members: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels):
            members.setdefault(label, []).append(row)
        if len(members) > MOST_GROUPS:
            raise InputError(f"There are {len(members):,} groups, and the limit is {MOST_GROUPS:,}. Check --by.")
        return {label: self.data._at_rows(rows) for label, rows in members.items()}


def _columns(data: Lifetimes) -> list[np.ndarray]:
    entry = np.zeros(len(data.lower)) if data.entry is None else data.entry
    return [np.asarray(column) for column in (data.lower, data.upper, data.weights, entry)]


def _read_one(source: Any, options: Options, survivors: bool = False) -> Reading:
    try:
        table = find_table(unfold_nevada_chart(load_sheet(source, options.sheet, options.decimal), options))
        if is_pasted(table, options):
            table, options = as_one_column(table), replace(options, time=None)
        layout = find_layout(table, options)
        records = read_records(layout, survivors)
        raise_doubts(layout, records, survivors)
        return Reading(
            Lifetimes.from_intervals(records.lower, records.upper, records.units, records.entry, records.covariates),
            np.array(table.lines)[records.row],
            table.sheet.notes,
            [layout["by"].cells[row] for row in records.row] if "by" in layout else None,
            None if records.mode is None else records.mode.tolist(),
            table.sheet.doubts,
            table.sheet.unit,
        )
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
    reading = _read_one(source, options)
    if suspensions is None:
        return reading
    name = suspensions if isinstance(suspensions, str | Path) else "the suspensions"
    more = _read_one(suspensions, replace(options, status=None, failed=(), end=None, modes=None, sheet=None), True)
    if not set(more.data.kinds) <= {"exact", "right"}:
        raise InputError(f"{name}: a file of suspensions holds one running time a row.")
    lower, _, count, entry = _columns(more.data)
    added = (lower, np.full(len(lower), np.inf), count, entry)
    covariates = joined([reading.data.covariates, more.data.covariates], [len(reading.lines), len(lower)])
    lower, upper, count, entry = map(np.append, _columns(reading.data), added)
    return Reading(
        Lifetimes.from_intervals(lower, upper, count, entry, covariates),
        np.append(reading.lines, -more.lines),
        [*reading.notes, f"every row of {name} is right-censored ({', '.join(more.notes)})"],
        None if reading.labels is None else reading.labels + (more.labels or []),
        None if reading.modes is None else reading.modes + [""] * len(more.lines),
        reading.warnings + [f"{name}: {warning}" for warning in more.warnings],
        reading.unit,
    )


def _read_and_warn(source: Any, options: Options, suspensions: Any) -> Reading:
    reading = describe_reading(source, options, suspensions)
    for warning in reading.warnings:
        warnings.warn(warning, IrjaxWarning, stacklevel=3)
    return reading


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
    entry: str | None = None,
    start: str | None = None,
    end: str | None = None,
    as_of: object = None,
    dates: str | None = None,
    unit: str | None = None,
    covariates: Any = None,
) -> Lifetimes:
    """Lifetimes from a path, "-", a stream, a DataFrame, a Series or SciPy's `CensoredData`.

    The keywords are the command line's reading options, and `failed` takes one value or a list. An ambiguous
    file is refused, or read with an `IrjaxWarning`. Either message names the option that settles it.
    `covariates` lists further columns to keep, such as a temperature or a supplier. The dictionary for `fit` will do.

    >>> from io import StringIO
    >>> irjax.read(StringIO("weeks\\n6\\n6+\\n7")).summary()["right"]
    1
    >>> log = StringIO("installed,failed\\n2023-01-01,2023-01-15\\n2023-02-01,")
    >>> irjax.read(log, as_of="2023-03-01", unit="weeks").lower.tolist()
    [2.0, 4.0]
    """
    if hasattr(source, "num_censored"):
        return _from_scipy(source)
    columns = {"time": time, "status": status, "count": count, "entry": entry, "start": start, "end": end}
    options = Options.of(
        failed, covariates, sheet=sheet, decimal=decimal, as_of=as_of, dates=dates, unit=unit, **columns
    )
    return _read_and_warn(source, options, suspensions).data


def read_groups(source: Any, by: str, *, suspensions: Any = None, **options: Any) -> dict[str, Lifetimes]:
    """One sample for each value of the column `by`. The other keywords are those of `read`.

    >>> from io import StringIO
    >>> list(irjax.read_groups(StringIO("time,design\\n6,old\\n9,new"), by="design"))
    ['old', 'new']
    """
    return _read_and_warn(source, Options.of(by=by, **options), suspensions).groups()


def read_modes(source: Any, modes: str, *, suspensions: Any = None, **options: Any) -> tuple[Lifetimes, list[str]]:
    """The lifetimes, and each row's entry in the column `modes`, ready for `fit_modes`. A survivor's is "".

    The other keywords are those of `read`.

    >>> from io import StringIO
    >>> irjax.read_modes(StringIO("hours,cause\\n6,seal\\n9,\\n11,wear"), "cause")[1]
    ['seal', '', 'wear']
    """
    reading = _read_and_warn(source, Options.of(modes=modes, **options), suspensions)
    assert reading.modes is not None
    return reading.data, reading.modes
