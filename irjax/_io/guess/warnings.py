"""Where a file that was read could mean something else. Each warning names the option that settles it."""

import re
import shlex
from itertools import permutations

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import SHORTEST_RUN, SMALL_COUNT, VALUES_SHOWN, shown
from irjax._io.cells.dates import year_of
from irjax._io.cells.vocabulary import (
    TRUTHS,
    UNITS,
    code_of,
    plainly_names_life,
    words,
)
from irjax._io.guess.calendar import calendar_columns, is_span, rough_moments
from irjax._io.guess.covariates import warn_of_levels
from irjax._io.guess.histories import warn_of_histories, warn_of_repeated_identifier
from irjax._io.guess.layout import Layout
from irjax._io.guess.mode_warnings import warn_of_modes
from irjax._io.guess.removals import warn_of_removed_failures
from irjax._io.guess.summaries import counts_failures
from irjax._io.guess.unused import is_running_total, warn_of_unused_columns
from irjax._io.options import BLANK
from irjax._io.stated.ages import moment_named, moments_in, unit_of
from irjax._io.stated.records import Records, opens_table
from irjax._io.stated.sample import FileSample
from irjax._io.stated.statement import ColumnRoles
from irjax._io.stated.values import EACH_KIND

_FAR_BEYOND = 1.5  # times the longest other time
_FEWEST_SUMMED = 3  # times; a third one is often the sum of two by chance
_ROUNDING_OF_A_SUM = 1e-9
_YEARS_OF_SILENCE = 5  # that may pass between the last failure and the end of the records


def warn_of_reading(layout: Layout, statement: ColumnRoles, sample: FileSample, survivors: bool) -> None:
    """With `survivors`, the user has said that no unit failed."""
    records = sample.whole
    _refuse_misleading_counts(layout, records)
    warn_of_repeated_identifier(layout, records)
    warn_of_histories(layout, statement, records, sample.data)
    warn_of_unused_columns(layout, records, survivors)
    _warn_of_mixed_units(layout)
    _warn_of_left_censoring(layout, records)
    _warn_of_time(layout)
    _warn_of_unnamed_total(layout)
    _warn_of_counts(layout)
    _warn_of_right_truncation(layout)
    _warn_of_year_as_limit(layout, statement)
    warn_of_modes(layout, records, sample.whole_modes)
    warn_of_removed_failures(layout, records)
    _warn_of_late_ends(layout, statement)
    warn_of_levels(layout)
    _warn_of_exposure(layout, records)
    _warn_of_missing_ends(layout)
    _warn_of_missing_codes(layout, statement, records)
    _warn_of_open_end(layout)
    _warn_of_merged_counts(layout)
    _warn_of_blanks(layout)


def _refuse_misleading_counts(layout: Layout, records: Records) -> None:
    counted = layout.get("count")
    if counted is None:
        return
    if "time" in layout and is_running_total(counted):
        raise InputError(f"The {counted} is a running total. Give each row's own number of units instead.")
    for column in layout.spare() if np.isfinite(records.upper).all() else ():
        if "risk" in words(column.name or "") and column.whole and column.numbers.max() > records.units.sum():
            raise InputError(
                f"The {column} shows units that did not fail. Say --count {counted.key} --at-risk {column.key}, if "
                "the first counts each row's failures."
            )


def _warn_of_mixed_units(layout: Layout) -> None:
    for column in layout.unused() if not layout.options.time and not layout.has("start") else ():
        few = not column.numeric and len(column.values) <= VALUES_SHOWN
        # The first letter tells hours from days however they are spelt, and two tell minutes from months.
        units = {code[: 1 + code.startswith("m")] for code in column.codes} if few else set()
        if len(units) > 1 and all(len(code) > 1 and code in UNITS for code in column.codes - {"h", "d"}):
            keep = f" If it concerns something else, say --time {layout['time'].key}." if "time" in layout else ""
            layout.warn(
                f"The {column} gives several units ({shown(column.values)}), but the times are read as if in one. "
                f"Convert them to one unit, or say --by {column.key}.{keep}"
            )


def _warn_of_left_censoring(layout: Layout, records: Records) -> None:
    for column in layout.named("nondetect") if not layout.declined("status") else ():
        flagged = column.where([cell for cell in column.values if TRUTHS.get(code_of(cell), True)])
        if (flagged[records.row] & (records.lower > 0)).any():
            layout.warn(f"The {column} is not used. Give each row that it flags the status Left, or remove it.")


def _warn_of_time(layout: Layout) -> None:
    """The time was taken from numbers, but it looks like years, or dates give another."""
    time = layout.get("time")
    if time is None or layout.options.time:
        return
    columns, keep = calendar_columns(layout), f"--time {time.key}"
    columns += [layout["status"]] if "status" in layout and layout["status"].calendar else []
    spans = [
        (start, end, rough_moments(layout, end) - rough_moments(layout, start))
        for start, end in permutations(columns[:VALUES_SHOWN], 2)
        if start.dated == end.dated and not start.partial
    ]
    spans = [(start, end, span) for start, end, span in spans if (span > 0).sum() > (span < 0).sum()]
    like_years = (time.yearlike and time.whole and len(time.values) > 2) or (time.daylike and "start" in time.hints)
    like_a_condition = bool(columns) and time.descriptive
    if spans and not any(is_span(time, span, start.dated) for start, _, span in spans):
        start, end, _ = spans[0]
        layout.warn(
            f"The times are taken from {time}, but the dates in {start} and {end} give others. "
            f"Say --start {start.key} --end {end.key} to use the dates, or else {keep}."
        )
    elif not spans and time.role != "time" and "time" not in time.hints and (like_years or like_a_condition):
        layout.warn(
            f"The times are taken from {time}, which may hold dates, calendar years or a condition, not ages. "
            f"For the time between two dates or years, say --start COLUMN --end COLUMN, or else {keep}."
        )
    elif time.lettered and time.serial and len(time.cells) > SHORTEST_RUN and len(layout.table.columns) > 1:
        layout.warn(
            f"The times are taken from {time}, which may just number the rows. If so, remove it, or else say {keep}."
        )


def _warn_of_unnamed_total(layout: Layout) -> None:
    """A spreadsheet's sum often stands under its column with no word beside it."""
    time = layout.get("time") or layout.get("exposure")
    if time is None or layout.options.time or not time.numeric or len(time.cells) <= _FEWEST_SUMMED:
        return
    if np.isclose(time.numbers[-1], time.numbers[:-1].sum(), rtol=_ROUNDING_OF_A_SUM, atol=0):
        keep = f" Otherwise say --time {time.key}." if "time" in layout else ""
        problem = "is the sum of the rows above, and is read like them. If it is their total, remove the row"
        layout.warn(f"{layout.table.fault(time, len(time.cells) - 1, problem)}{keep}")


def _warn_of_year_as_limit(layout: Layout, statement: ColumnRoles) -> None:
    limit, end = statement.recording_limit, layout.get("end")
    if limit is None or end is None or not end.dated or not re.fullmatch(r"\d{4}", limit):
        return
    if abs(int(limit) - year_of(np.nanmax(moments_in(statement, end)))) <= _YEARS_OF_SILENCE:
        layout.warn(
            f"--recorded-until {limit} is taken as an age in {unit_of(statement)}. If it is a year, give the last "
            f"date, as in --recorded-until {limit}-12-31. Otherwise write it as {limit}.0."
        )


def _warn_of_counts(layout: Layout) -> None:
    """A weight or a frequency may be a measurement, and the N of a fatigue test is a number of cycles."""
    column, time = layout.get("count"), layout.get("time")
    if column is None or layout.options.count:
        return
    if column.serial and len(column.cells) > SHORTEST_RUN and not layout.tells_survivors_apart:
        layout.warn(
            f"The {column} is taken as the number of units in each row, but may just number the rows. "
            f"Say --count none if it does, or else --count {column.key}."
        )
    if time is None or column.role != "count":
        return
    measured = {"weight", "frequency"} & set(words(column.name or "")) and not column.like_counts
    if measured or (time.role != "time" and not layout.options.time and column.numbers.min() >= SMALL_COUNT):
        layout.warn(
            f"The {column} is taken as the number of units in each row, but it could be a measurement. "
            f"Say --count none if it is, --time {column.key} if it is the life, or else --count {column.key}."
        )


def _warn_of_right_truncation(layout: Layout) -> None:
    for column in layout.spare() if layout.options.recorded_until is None else ():
        if "trunc" in (column.name or "").lower() and "right" in column.codes:
            layout.warn(
                f"The {column} seems to say that only units that failed by some age were recorded. Unless that is "
                "allowed for, lives come out too short. Say --recorded-until COLUMN, with each unit's limit, or else "
                "--recorded-until none."
            )


def _warn_of_exposure(layout: Layout, records: Records) -> None:
    """A time beside a number of failures may be the total for many units, and not the age of those that failed."""
    time, failures = layout.get("time"), layout.get("count")
    if time is None or failures is None or layout.options.exposure or "id" in layout:
        return
    named = [column for column in (time, *layout.spare()) if "exposure" in column.hints and column.numeric]
    # A tally lists rising ages, whereas each total belongs to something that its row names, such as a site.
    rises = np.diff(time.numbers)[~opens_table(layout.roles, len(time.cells))[1:]] >= 0
    names_rows = any(not c.numeric and len(c.values) == len(c.cells) for c in layout.spare())
    is_tally = plainly_names_life(time.name) and rises.any() and rises.all() and not names_rows
    may_be_totals = bool(named) or (np.isfinite(records.upper).all() and not is_tally)
    if may_be_totals and counts_failures(failures) and not layout.has("status", "survivors"):
        totals = (named or [time])[0]
        layout.warn(
            f"The {time} is taken as the age of each row's units. If {totals} is the total time at risk of many, "
            f"say --exposure {totals.key} --count {failures.key}, in place of any --time. Otherwise say "
            "--exposure none."
        )


def _warn_of_missing_ends(layout: Layout) -> None:
    """SPSS and Stata let a file declare that a value is missing, which does not say that the unit survived."""
    for first, last in (("lower", "upper"), ("start", "end")):
        if last in layout and layout[last].number in layout.table.sheet.declared_missing and not layout.stated(last):
            layout.warn(
                f"Some values of {layout[last]} are declared missing, and are taken as units that have not failed. "
                f"Remove those rows, or say --{first} {layout[first].key} --{last} {layout[last].key} if that is right."
            )


def _warn_of_missing_codes(layout: Layout, statement: ColumnRoles, records: Records) -> None:
    """A status that the file declares missing does not say whether the unit failed."""
    if (column := layout.get("status")) is None:
        return
    cells = layout.table.sheet.declared_missing.get(column.number, set())
    explained = {code for code, _ in layout.options.codes} | set(map(code_of, layout.options.failed))
    for code in sorted(set(map(code_of, cells)) - explained):
        rows = column.where([cell for cell in cells if code_of(cell) == code])[records.row]
        fate = "failed" if np.isfinite(records.upper[rows]).any() else "survivors"
        codes = ",".join(f"{other or BLANK}={kind}" for other, kind in (statement.codes | {code: "KIND"}).items())
        layout.warn(
            f"In {column}, {code or BLANK!r} is declared missing, and its units are taken as {fate}. Remove those "
            f"rows, or say --codes {shlex.quote(codes)}, {EACH_KIND}."
        )


def _warn_of_late_ends(layout: Layout, statement: ColumnRoles) -> None:
    as_of = layout.options.as_of
    if as_of is None or "as-of" in layout or "end" not in layout:
        return
    ends = moments_in(statement, layout["end"])
    is_late = (ends > moment_named(statement, as_of, "--as-of")).any()
    if is_late and layout.has("id"):
        layout.warn(
            f"Some dates in {layout['end']} are after --as-of, so only the units that failed then are watched that "
            "long, and the rate of failures comes out too high. Give the date to which the records run."
        )
    elif is_late and np.isnan(ends).any():
        layout.warn(
            f"Some ends in {layout['end']} are after --as-of, so failures are counted for longer than survivors are. "
            "Give the date to which the records run, and an earlier --cut-off to see what was known at the time."
        )


def _warn_of_open_end(layout: Layout) -> None:
    """Some programs write 9999 for a failure that has not come."""
    role = "upper" if "upper" in layout else "time"
    if (column := layout.get(role)) is None or layout.stated(role) or (role == "time" and layout.has("status")):
        return
    nines = [cell for cell in column.values if re.fullmatch(r"9{3,}([.,][09]+)?", cell)]
    others = column.numbers[~column.where(nines) & np.isfinite(column.numbers)]
    if nines and len(others) and column.numbers[column.where(nines)].max() > _FAR_BEYOND * others.max():
        keep = f"--lower {layout['lower'].key} --upper {column.key}" if role == "upper" else f"--time {column.key}"
        remedy = "leave it empty" if role == "upper" else "give the age that the unit reached, followed by +"
        layout.warn(
            f"{nines[0]} in {column} is taken as a time. If it stands for no failure, {remedy}, or else say {keep}."
        )


def _warn_of_merged_counts(layout: Layout) -> None:
    for role in ("count", "survivors", "inspected"):
        if (
            role in layout
            and layout[role].number in layout.table.sheet.merged
            and len(layout[role].values) < len(layout.table.lines)
        ):
            layout.warn(
                f"Cells of the {layout[role]} are merged, and each row takes the whole number. If it is their total, "
                "unmerge them and give each row's own."
            )


def _warn_of_blanks(layout: Layout) -> None:
    table = layout.table
    if not table.sheet.hides_errors:
        return
    skips_rows = table.lines[-1] - table.lines[0] >= len(table.lines)
    if skips_rows or any("" in column.distinct for column in layout.roles.values()):
        layout.warn(
            "In this kind of workbook, an error such as #N/A cannot be told from a blank, and the data have blanks. "
            "Save it as xlsx or CSV."
        )
