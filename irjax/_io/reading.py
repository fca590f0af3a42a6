"""From a user's file to `Lifetimes`, in two steps: a guess at what its table means, and a reading of that statement."""

import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from irjax._data.covariates import joined, levels_in, names_in
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.vocabulary import unit_in
from irjax._io.guess.covariates import spelt_as_in, twins_among
from irjax._io.guess.layout import Layout
from irjax._io.guess.roles import find_layout
from irjax._io.guess.shapes import plain_table
from irjax._io.guess.stating import statement_of
from irjax._io.guess.warnings import warn_of_reading
from irjax._io.options import NO_VALUE, Options
from irjax._io.stated.ages import unit_of
from irjax._io.stated.covariates import plain_unit, stress_units
from irjax._io.stated.sample import Afterwards, read_sample
from irjax._io.stated.statement import ColumnRoles
from irjax._io.tables.sources import load_sheet

MOST_GROUPS = 10_000
# What a file of suspensions, and one of running units, take over from the options for the data.
_FOR_RUNNING = ("as_of", "dates", "unit", "decimal", "warranty", "by", "covariates", "stepped", "drop_missing")
# Options that are used or else refused, but that a reading's own statement of itself does not repeat.
_NEVER_IDLE = ("by", "modes", "covariates", "stepped", "decimal", "failed")
_FOR_EARLIER = (*_FOR_RUNNING, "failed", "codes", "records", "set_size", "rank", "id", "exposure")
_FOR_SUSPENSIONS = (*_FOR_RUNNING, "time", "count", "entry", "start", "cut_off")


@dataclass(frozen=True)
class Reading:
    data: Lifetimes
    lines: np.ndarray  # where each row of `data` stood in the file
    form: list[str]  # of the file, such as its encoding and separator
    account: list[str]  # of what each column was read as, and what was left out
    options: list[tuple[str, str]]  # that state the guess, each with its value
    labels: list[str] | None = None  # each row's group
    modes: list[str] | None = None  # each row's failure mode, even if --failed censored it; "" if it has none
    warnings: list[str] = field(default_factory=list)
    unit: str | None = None  # of the times, where the file settles it
    afterwards: Afterwards | None = None
    stress_units: dict[str, str] = field(default_factory=dict)
    tags: dict[str, list[str]] = field(default_factory=dict)  # each row's cells in the columns that may identify it

    @property
    def notes(self) -> list[str]:
        return [*self.form, *self.account]

    @property
    def words(self) -> list[str]:
        """The options, as a command's arguments. A value that looks like an option is joined to its own."""
        pairs = (
            [f"--{name}={value}"] if value.startswith("-") else [f"--{name}", value] for name, value in self.options
        )
        return [word for pair in pairs for word in pair if word != NO_VALUE]

    @property
    def as_typed(self) -> str:
        return shlex.join(self.words)

    def rows_by_group(self) -> dict[str, list[int]]:
        assert self.labels is not None
        members: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels):
            members.setdefault(label, []).append(row)
        if len(members) > MOST_GROUPS:
            raise InputError(f"There are {len(members):,} groups, and the limit is {MOST_GROUPS:,}. Check --by.")
        return members

    def groups(self) -> dict[str, Lifetimes]:
        return {label: self.data._at_rows(rows) for label, rows in self.rows_by_group().items()}


def _read_one(source: Any, options: Options, all_survive: bool = False) -> Reading:
    try:
        sheet = load_sheet(source, options)
        form = list(sheet.notes)
        table, for_table, restated, account = plain_table(sheet, options)
        layout = find_layout(table, for_table)
        statement = statement_of(layout)
        sample = read_sample(statement, all_survive)
        warn_of_reading(layout, statement, sample, all_survive)
    except InputError as error:
        raise InputError(f"{source}: {error}" if isinstance(source, str | Path) else str(error)) from None
    unit = unit_of(statement) if "start" in layout else table.sheet.unit
    time = layout.get("time") or layout.get("exposure")
    named = unit_in(time.name) if time else None
    return Reading(
        sample.data,
        np.array(table.lines)[sample.rows],
        [*form, "decimal commas"] if statement.settings.decimal == "," else form,
        [
            *(account or [*statement.in_words(), *_about_other_columns(layout)]),
            *table.sheet.notes[len(form) :],
            *_further_notes(layout, statement, sample.data, unit),
        ],
        restated(statement.as_options()),
        [layout["by"].cells[row] for row in sample.rows] if "by" in layout else None,
        None if sample.modes is None else sample.modes.tolist(),
        table.sheet.warnings,
        unit or named,
        sample.afterwards,
        stress_units(statement),
        {
            column.name or f"column {column.number}": [column.cells[row] for row in sample.rows]
            for column in _identifying(layout)
        },
    )


def _identifying(layout: Layout) -> list[Column]:
    return [*([layout["id"]] if "id" in layout else []), *layout.unused()]


def _about_other_columns(layout: Layout) -> list[str]:
    fates = {"left out, as other columns give the same": layout.derived, "ignored": layout.unused()}
    return [f"{', '.join(map(str, columns))} {fate}" for fate, columns in fates.items() if columns]


def _further_notes(layout: Layout, statement: ColumnRoles, data: Lifetimes, unit: str | None) -> list[str]:
    options, counts = layout.options, data.summary()
    survivors = counts["units"] if data._sampling is Sampling.REPAIRS else counts["right"]
    left = survivors - float(np.sum(data._running))
    has_warranty = options.warranty not in (None, "none")
    have_left = "are past their warranty or have left the fleet" if has_warranty else "have left the fleet"
    notes = {
        "each unit is repaired to its state just before it failed": data._sampling is Sampling.REPAIRS,
        f"the times are successive {options.records} records": options.records,
        f"each time is one of a ranked set of {options.set_size}": options.set_size,
        f"only failures up to {statement.recording_limit} were recorded": statement.recording_limit,
        "a time marked + or > is right-censored, and one marked < left-censored": "time" in layout
        and (layout["time"].marks != "exact").any(),
        f"times in {unit}" if unit else "times are differences": "start" in layout,
        f"failures count up to the age {options.warranty}": has_warranty,
        f"as it was known at {options.cut_off}": options.cut_off,
        f"{left:,.0f} of the survivors {have_left}": left > 1e-6 and "exposure" not in layout,
    }
    return [note for note, applies in notes.items() if applies]


def _only(options: Options, names: tuple[str, ...]) -> Options:
    return Options(**{name: getattr(options, name) for name in names})


def read_running(source: Any, options: Options, reading: Reading) -> Reading:
    """A separate fleet, for the data of this `reading`. If its file tells of failures too, only its survivors count."""
    shared = replace(_only(options, _FOR_RUNNING), warranty=dict(reading.options).get("warranty"))
    try:
        fleet = _read_one(source, shared, all_survive=True)
    except InputError:
        if not (shared.as_of or shared.unit):
            raise
        try:  # the data have dates, and this file may give ages
            fleet = _read_one(source, replace(shared, as_of=None, unit=None), all_survive=True)
        except InputError:
            fleet = _read_one(source, shared, all_survive=True)
    return _in_same_units(reading, fleet, source, "running units")


def read_earlier(source: Any, options: Options, reading: Reading) -> Reading:
    """An earlier design's file, which need not have the same columns. It is read as the data were, if it can be.

    Otherwise it is read without the groups, and then without the options that name the data's own columns.
    """
    options = replace(options, cut_off=None)
    plain = _only(options, _FOR_EARLIER)
    attempts = [options, replace(options, by=None), plain, replace(plain, by=None)]
    attempts += [replace(plain, by=by, as_of=None, unit=None) for by in (options.by, None)]
    errors = []
    for attempt in dict.fromkeys(attempts):
        try:
            earlier = _read_one(source, attempt)
        except InputError as error:
            errors.append(error)
        else:
            return _with_levels_of(reading, _in_same_units(reading, earlier, source, "earlier data"))
    raise errors[-1]


def _in_same_units(reading: Reading, other: Reading, source: Any, what: str) -> Reading:
    """The other reading, unless its times or stresses are in other units."""
    if None not in (other.unit, reading.unit) and other.unit != reading.unit:
        raise InputError(
            f"The data are in {reading.unit}, and the {what} in {other.unit}. Convert the times in one of the "
            "files. If they come from dates, say --unit."
        )
    _require_same_units(reading, other, source)
    return other


def _require_same_units(first: Reading, second: Reading, name: object) -> None:
    for column, theirs in second.stress_units.items():
        ours = first.stress_units.get(column)
        if ours and theirs and plain_unit(ours) != plain_unit(theirs):
            raise InputError(f"{name}: {column} is in {theirs}, but in {ours} in the data. Write both in one unit.")


def describe_reading(source: Any, options: Options, suspensions: Any = None) -> Reading:
    reading = _read_one(source, options)
    used = {option for option, _ in reading.options}
    if suspensions is not None:
        reading, also_used = _with_suspensions(reading, options, suspensions)
        used |= also_used
    reading.warnings.extend(
        about_idle_options([option for option in options.given if option not in {*used, *_NEVER_IDLE}])
    )
    return reading


def about_idle_options(options: list[str]) -> list[str]:
    """A warning for each option that was given, but that the reading had no use for."""
    return [f"--{option} does not apply to these data, and changes nothing. Leave it out." for option in options]


def _with_levels_of(first: Reading, second: Reading) -> Reading:
    """The second file's levels and groups as the first spells them. Split, each would lose its survivors' time."""
    warnings: list[str] = []

    def spellings(known: list[str], levels: list[str]) -> dict[str, str]:
        spelt = spelt_as_in(known, levels)
        twins = twins_among(sorted({*known, *spelt.values()}))
        if set(twins) - {*twins_among(known), *twins_among(levels)}:
            warnings.append(f"{' and '.join(twins)} count as different levels. If not, spell them alike in both files.")
        return spelt

    ours, theirs = first.data.covariates or {}, second.data.covariates or {}
    columns = {name: values for name, values in theirs.items() if ":" not in name}
    for name in names_in(theirs):
        for level, spelt in spellings(levels_in(ours, name), levels_in(theirs, name)).items():
            columns[f"{name}:{spelt}"] = columns.get(f"{name}:{spelt}", 0.0) + theirs[f"{name}:{level}"]
    groups = spellings(sorted({*(first.labels or ())}), sorted({*(second.labels or ())}))
    return replace(
        second,
        data=replace(second.data, covariates=columns or None),
        labels=second.labels and [groups[label] for label in second.labels],
        warnings=second.warnings + warnings,
    )


def _with_suspensions(reading: Reading, options: Options, suspensions: Any) -> tuple[Reading, set[str]]:
    """The reading of both files, and the options that the second one used."""
    if reading.data._is_exposure:
        raise InputError("--suspensions cannot go with --exposure, whose totals hold the survivors' time already.")
    if reading.data._sampling.is_history or "id" in options.given:
        raise InputError("--suspensions cannot go with --id, --records or --rank. Give all the rows in one file.")
    name = suspensions if isinstance(suspensions, str | Path) else "the suspensions"
    more = _read_one(suspensions, _only(options, _FOR_SUSPENSIONS), all_survive=True)
    if not set(more.data.kinds) <= {"exact", "right"}:
        raise InputError(f"{name}: a file of suspensions holds one running time a row.")
    _require_same_units(reading, more, name)
    more = _with_levels_of(reading, more)
    both, lengths = (reading.data, more.data), [len(reading.lines), len(more.lines)]
    columns = {
        column: np.concatenate([data._filled(column) for data in both])
        for column in ("entry", "recorded_until", "leaves_at")
    }
    lower, count = np.append(both[0].lower, both[1].lower), np.append(both[0].weights, both[1].weights)
    upper = np.append(both[0].upper, np.full(lengths[1], np.inf))
    covariates = joined([d.covariates for d in both], lengths)
    # An option for a column serves both files, so it can be stated only where they agree.
    differing = {option for option, _ in {*reading.options} ^ {*more.options} if option in _FOR_SUSPENSIONS}
    afterwards = reading.afterwards
    together = Reading(
        Lifetimes.from_intervals(lower, upper, count, covariates=covariates, **columns),
        np.append(reading.lines, -more.lines),
        reading.form,
        [*reading.account, f"every row of {name} is right-censored ({', '.join(more.notes)})"],
        [*(pair for pair in reading.options if pair[0] not in differing), ("suspensions", str(name))],
        None if reading.labels is None else reading.labels + (more.labels or []),
        None if reading.modes is None else reading.modes + [""] * len(more.lines),
        reading.warnings + [f"{name}: {warning}" for warning in more.warnings],
        reading.unit,
        afterwards and afterwards._replace(waits=np.append(afterwards.waits, np.full(lengths[1], np.inf))),
        reading.stress_units,
        {
            name: reading.tags.get(name, [""] * lengths[0]) + more.tags.get(name, [""] * lengths[1])
            for name in reading.tags | more.tags
        },
    )
    return together, {option for option, _ in more.options}
