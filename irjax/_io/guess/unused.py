"""Accounting for every column once a file is read: could a different use of it change the answer?

What a column holds brings a warning, in whatever language it is named. A known name can allay it, or add one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irjax._io.cells.column import SMALL_COUNT, Column, shown
from irjax._io.cells.vocabulary import names_a_calendar_period, plainly_names_life, words
from irjax._io.guess.calendar import SAME_TIMES, rough_moments
from irjax._io.guess.codes import tick_remedy
from irjax._io.guess.inspections import warn_of_inspections
from irjax._io.guess.layout import Layout
from irjax._io.stated.records import Records

# Entry ages below this share of the times would hardly change the answer.
_TELLING_ENTRY = 0.1
# Fates and failure modes are few. More kinds than this are names.
_MOST_FATES = 8
_SHORT_TABLE = 12  # rows
_FAULTY_SHARE = 0.2  # of entry ages, which may exceed their times by mistake
# A limit on what was recorded hardly matters unless some failure comes within this share of it.
_TELLING_LIMIT = 0.5


class _Suspicion(NamedTuple):
    holds: str  # what the column could hold
    remedy: str  # the options to give if so
    dismissal: str  # and the option to give if not


def warn_of_unused_columns(layout: Layout, records: Records, survivors: bool) -> None:
    """With `survivors`, the user has said that no unit failed."""
    checks = [_as_counts, _as_entry, _as_time, *([] if survivors else [_as_limit, _as_status])]
    inspections = [] if survivors else warn_of_inspections(layout, records)
    for column in layout.unused():
        fitting: list[Callable[[Column, Layout, Records], _Suspicion | None]]
        if column in inspections or "exposure" in layout:
            continue
        if column in layout.identifiers or column.serial:
            fitting = [_as_times_of_counts, *([_as_counts] if _may_count_by_chance(column) else [])]
        elif column.values:
            fitting = [_as_times_of_counts, *checks]
        else:
            fitting = [] if survivors else [_as_no_failures]
        found = [suspicion for check in fitting if (suspicion := check(column, layout, records))]
        if found:
            guesses = "; or ".join(f"{suspicion.holds}: say {suspicion.remedy}" for suspicion in found)
            dismissals = " ".join(dict.fromkeys(suspicion.dismissal for suspicion in found))
            layout.warn(f"The {column} is not used, but could hold {guesses}. If it does not, say {dismissals}.")


def _may_count_by_chance(identifier: Column) -> bool:
    """In a short table, counts can run 1, 2, 3. Row numbers come first, or say what they are."""
    is_short = len(identifier.cells) <= _SHORT_TABLE
    if identifier.numbers_rows:
        return is_short and identifier.number > 1
    heads_rows = identifier.number == 1 and words(identifier.name or "") == ["no"]
    return identifier.role == "count" or (identifier.role == "amount" and is_short and not heads_rows)


def _row_times(layout: Layout, records: Records) -> np.ndarray:
    """The greatest age known of each row of the table, or NaN."""
    times = np.full(len(layout.table.lines), np.nan)
    times[records.row] = np.where(np.isfinite(records.upper), records.upper, records.lower)
    return times


def _proportional(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether they are one quantity in two units."""
    both = (first > 0) & (second > 0) & np.isfinite(first + second)
    ratios = first[both] / second[both]
    return len(ratios) > 1 and bool(np.allclose(ratios, np.median(ratios), rtol=SAME_TIMES, atol=0))


def is_running_total(column: Column) -> bool:
    named_so = any(word == "cum" or word.startswith(("cumul", "kumul", "acumul")) for word in words(column.name or ""))
    return named_so and bool((np.diff(column.numbers) >= 0).all())


def _as_counts(column: Column, layout: Layout, records: Records) -> _Suspicion | None:
    if layout.declined("count") or not column.whole or column.descriptive or column.calendar:
        return None
    if column.role in ("time", "entry") or "time" in column.hints:
        return None
    held, counted = column.numbers[column.filled], layout.get("count")
    if counted is not None or layout.tells_survivors_apart:
        # A table of the failures at each time may keep its survivors, or its units at risk, in another column.
        if counted is None or np.isinf(records.upper).any() or "batch" in column.hints or held.max() <= 1:
            return None
        if np.array_equal(column.numbers, np.cumsum(counted.numbers)):
            return None
        # To choose a count of unknown name, as between F and S, is not yet to say that every unit failed.
        is_unnamed = counted.role is None or counted.lettered
        if layout.options.survivors or (layout.options.count and (not is_unnamed or layout.options.status)):
            return None
        roles = ["survivors", "at-risk", "inspected"] if (column.numbers >= counted.numbers).all() else ["survivors"]
        remedy = " or ".join(f"--count {counted.key} --{role} {column.key}" for role in roles)
        dismissal = "--survivors none" if is_unnamed else f"--count {counted.key}"
        return _Suspicion("numbers of units that did not fail", remedy, dismissal)
    if held.max() <= 1:
        return None
    if column.partial:  # a tally often leaves out the count of a single unit
        is_tally = held.min() > 1 and layout.has("status") and (layout.spare() == [column] or "number" in column.hints)
        remedy = f"--count {column.key}, once its blanks are filled in"
        return _Suspicion("the number of units in each row", remedy, "--count none") if is_tally else None
    named_so = "number" in column.hints or column.role == "count"
    tabulated = "lower" in layout and not column.levelled
    # Beside a time and a status alone, in a short table, even numbers that are all large and alike may be counts.
    is_alone = layout.spare() == [column] and not (column.role or column.hints) and len(column.cells) <= _SHORT_TABLE
    tabulated |= is_alone and layout.has("status") and not column.levelled
    if not named_so and (len(column.values) == 1 or not (column.like_counts or tabulated)):
        return None
    if "batch" in column.hints and (held.max() <= 2 * len(column.values) or held.min() >= SMALL_COUNT):
        return None  # batches are numbered in turn, or with long numbers
    if not named_so and _rows_are_units(layout, records):
        return None
    if is_running_total(column):
        return _Suspicion("a running total of units", "how many each row adds, in a column named count", "--count none")
    remedy, status = f"--count {column.key}", layout.get("status")
    if status is not None and status.role == "failed" and status.codes == {"0", "1"} and status.name != "status":
        remedy += f", or --inspected {column.key} --count {status.key} if that is how many of them failed"
    lists_failures = status is None and "time" in layout and np.isfinite(records.upper).all()
    if lists_failures and (held.min() == 0 or column.lettered):
        remedy += f", or --survivors {column.key} if so many were withdrawn at each failure"
    return _Suspicion("the number of units in each row", remedy, "--count none")


def _rows_are_units(layout: Layout, records: Records) -> bool:
    """A tally has no serial numbers, and does not list the same outcome again and again."""
    named = [c for c in layout.unused() if c.role == "identifier" and c.name and not c.serial]
    if any(len(column.values) == len(column.cells) and "serial" in words(column.name or "") for column in named):
        return True
    kinds = [column.cells for column in layout.table.columns if not column.numeric and column.levelled]
    outcomes = zip(records.lower.tolist(), records.upper.tolist(), records.row.tolist(), strict=True)
    different = {(lower, upper, *(cells[row] for cells in kinds)) for lower, upper, row in outcomes}
    return 2 * len(different) < len(records.row)


def _as_entry(column: Column, layout: Layout, records: Records) -> _Suspicion | None:
    if not layout.is_open("entry") or not layout.has("time", "lower", "start"):
        return None
    found = _Suspicion("the ages at which units came under observation", f"--entry {column.key}", "--entry none")
    if column.calendar:
        if "start" not in layout or column.dated != layout["start"].dated or "end" in column.hints:
            return None
        moments, end = rough_moments(layout, column), layout.get("end")
        within = (moments > rough_moments(layout, layout["start"])).any()
        within &= end is None or not (moments > rough_moments(layout, end)).any()
        return found._replace(holds="the dates on which units came under observation") if within else None
    if not column.numeric:
        return None
    ages, times = np.nan_to_num(column.numbers), _row_times(layout, records)
    if column.role == "entry" and ages.any():
        return found._replace(remedy=f"{found.remedy}, with the time as the age at the end, in the same unit")
    if column.descriptive or column.coded or "batch" in column.hints or (ages < 0).any():
        return None
    if np.mean(ages > times) > _FAULTY_SHARE * (ages == 0).any():
        return None
    late = (ages > 0) & (times > 0)
    is_setting = column.levelled and ages.all() and not (column.role or column.hints & {"time", "start"})
    if is_setting or not late.any() or _proportional(ages, times):
        return None
    return found if np.median(ages[late] / times[late]) >= _TELLING_ENTRY else None


def _as_limit(column: Column, layout: Layout, records: Records) -> _Suspicion | None:
    """Ages that no failure exceeds may be those up to which failures were recorded."""
    if layout.options.recorded_until or not column.numeric or not np.isfinite(column.numbers).any():
        return None
    found = _Suspicion(
        "the age up to which each failure would have been recorded, without which lives come out too short",
        f"--recorded-until {column.key}",
        "--recorded-until none",
    )
    if "right-truncation" in column.hints:
        return found
    is_timed = column.role == "time" or column.hints & {"time", "limit"}
    is_vague = column.role is None and not (column.hints or column.holds_serial_numbers)
    if not (is_timed or is_vague) or column.descriptive or column.calendar or column.coded:
        return None
    shares = records.upper / np.maximum(column.numbers[records.row], np.finfo(float).eps)
    if not _TELLING_LIMIT <= np.nanmax(shares, initial=0) <= 1:
        return None
    return None if _proportional(column.numbers, _row_times(layout, records)) else found


def _as_times_of_counts(column: Column, layout: Layout, records: Records) -> _Suspicion | None:
    """Two lists of small whole numbers may be counts, at times that stand in a column of unknown name."""
    failures, survivors = layout.get("failures"), layout.get("survivors")
    if failures is None or survivors is None or layout.options.failures or not column.numeric or column.descriptive:
        return None
    if column.role not in (None, "time") or not failures.whole or np.nanmin(failures.numbers) >= SMALL_COUNT:
        return None
    return _Suspicion(
        "the times, if the other columns count the units that failed and survived at each",
        f"--time {column.key} --count {failures.key} --survivors {survivors.key}",
        f"--failures {failures.key} --survivors {survivors.key}",
    )


def _as_time(column: Column, layout: Layout, records: Records) -> _Suspicion | None:
    options = layout.options
    if options.time or options.lower or options.failures or (options.start and (options.end or "end" not in layout)):
        return None
    if column.calendar:
        return _as_other_date(column, layout) if "start" in layout else None
    time = layout.get("time")
    if time is None and "start" not in layout:
        return None
    named_so = (column.role == "time" or "time" in column.hints) and column.role != "entry" and not column.descriptive
    keep = f"--time {time.key}" if time else " ".join(f"--{r} {layout[r].key}" for r in ("start", "end") if r in layout)
    if not column.numeric:
        # Durations such as 12 h or 1:30 are not numbers, so another column may have been taken in their place.
        unread = time and time.role != "time" and (named_so or all(cell[0].isdigit() for cell in column.values))
        remedy = f"--time {column.key}, once its cells are plain numbers"
        return _Suspicion("the times", remedy, keep) if unread and not column.descriptive else None
    if column.coded or not (column.numbers[column.filled] >= 0).all() or (time and time.name == "_t"):
        return None
    if _proportional(column.numbers, _row_times(layout, records)):
        return None
    is_clear = time is not None and (column.yearlike or not time.lettered) and plainly_names_life(time.name)
    if is_clear or (time is not None and time.role == "upper"):
        is_setting = names_a_calendar_period(column.name) or column.levelled
        is_rival = (named_so and not is_setting) or column.role == "upper"
    else:
        plain = column.descriptive or column.levelled or column.partial or column.hints & {"batch", "number"}
        is_rival = named_so or (not plain and column.role in (None, "upper"))
    is_rival = is_rival or bool((column.marks != "exact").any())
    return _Suspicion("the times", f"--time {column.key}", keep) if is_rival else None


def _as_other_date(column: Column, layout: Layout) -> _Suspicion | None:
    start, end = layout["start"], layout.get("end")
    if column.dated != start.dated:
        return None
    if not (rough_moments(layout, column) > rough_moments(layout, start)).any():
        found = _Suspicion("the start of each life", f"--start {column.key}", f"--start {start.key}")
        return None if layout.options.start else found
    if end is None or layout.options.end or "end" not in column.hints:
        return None
    remedy = f"--end {column.key}, or --as-of {column.key} for survivors"
    return _Suspicion("the end of each life", remedy, f"--end {end.key}")


def _as_status(column: Column, layout: Layout, records: Records) -> _Suspicion | None:
    if layout.options.status or layout.options.failed or layout.options.codes or column.role in ("entry", "count"):
        return None
    if column.descriptive and not (column.partial and "end" in column.hints):  # only a failure has a repair cost
        return None
    status, has_survivors = layout.get("status"), np.isinf(records.upper).any()
    # An end date may be that of a removal for any reason, so its blanks need not be the only survivors.
    open_ended = status is None and "end" in layout and "failure" not in layout["end"].hints
    if (has_survivors and not open_ended) or layout.has("survivors") or layout.tells_survivors_apart:
        return None
    if status is not None and not (column.coded and status.role != "failed"):
        return None
    choose = f"--status {column.key}"
    keep = "--status none if every unit failed" if status is None else f"--status {status.key}"
    if column.partial and len(column.values) == 1 and not column.calendar:
        return _Suspicion("a tick for failures or for survivors", f"{choose} with {tick_remedy(column)}", keep)
    if column.partial:
        return _Suspicion("something for failures only, and a blank for survivors", choose, keep)
    if not _could_be_fates(column):
        return None
    holds = f"each unit's status ({shown(column.values)})"
    if column.numeric and len(column.values) > 2:  # the others need not all be survivors
        return _Suspicion(
            holds, f"{choose} --codes {','.join(f'{code}=KIND' for code in sorted(column.codes)[::-1])}", keep
        )
    return _Suspicion(holds, f"{choose} and --failed with each value that is a failure", keep)


def _as_no_failures(column: Column, layout: Layout, records: Records) -> _Suspicion | None:
    """An empty column of failure dates or modes is how a fleet with no failure yet is kept."""
    if not layout.is_open("status") or np.isinf(records.upper).any() or not layout.has("time"):
        return None
    found = _Suspicion("a blank for each survivor, if no unit has failed", f"--status {column.key}", "--status none")
    return found if "failure" in column.hints or column.role == "mode" else None


def _could_be_fates(column: Column) -> bool:
    """Whether it holds a few recurring words, or a few codes of one digit."""
    kinds = len(column.values)
    if column.calendar or "batch" in column.hints or not 1 < kinds <= _MOST_FATES:
        return False
    if column.numeric:
        return all(len(code.lstrip("-")) == 1 for code in column.codes) and (kinds == 2 or "0" in column.codes)
    return kinds < len(column.cells)
