"""Giving the columns their roles. Where two readings are equally plausible, this refuses and names the option."""

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import Column, listed
from irjax._io.cells.numbers import is_missing
from irjax._io.cells.vocabulary import UNITS, words
from irjax._io.guess.calendar import take_dates
from irjax._io.guess.covariates import check_covariates
from irjax._io.guess.layout import Layout
from irjax._io.guess.removals import is_removal_flag, take_removals
from irjax._io.guess.status_columns import take_evident_status, take_mode, take_remaining_status
from irjax._io.guess.summaries import counts_failures, take_summary, times_of_counts
from irjax._io.options import Options
from irjax._io.tables.table import TextTable

# Entry ages that are all below this share of the times are more likely a covariate in another unit.
_LEAST_ENTRY_SHARE = 0.1
# A tally of field data has rows of one or two failures, and rows of many survivors.
_TALLY_SPREAD = 10
_LISTS_WITH_COUNTS = ("failures", "count of failures", "survivors", "count of survivors")


def find_layout(table: TextTable, options: Options) -> Layout:
    layout = Layout(table, options)
    if "exposure" in layout:
        _take_failures_in_exposure(layout)
        return layout
    take_dates(layout)
    is_lone_list = len(table.columns) - len(layout.identifiers) == 1
    if not layout.has("time", "lower", "start", "failures"):
        _take_evident_times(layout)
    take_summary(layout)
    layout.take("count", list(filter(_holds_counts, layout.named("count"))))
    if not layout.tells_survivors_apart:
        withdrawn = [c for c in layout.named("removed") if c.numeric and not c.calendar]
        # Beside a status that the user has named and that varies, noughts and ones are flags.
        has_flags = "status" in layout and len(layout["status"].codes) > 1
        layout.take("survivors", [c for c in withdrawn if not (has_flags and is_removal_flag(c))])
    if not layout.has("start", "survivors") and not layout.tells_survivors_apart:
        _take_pair(layout)
    if not layout.tells_survivors_apart:
        take_evident_status(layout)
    is_list = "failures" in layout or (is_lone_list and "survivors" in layout)
    stays_a_list = options.failures or (is_list and not times_of_counts(layout))
    if not layout.has("time", "lower", "start") and not stays_a_list:
        _take_time(layout)
    if not layout.has("time", "lower", "start") and not is_list:
        raise _no_times(layout)
    if "failures" in layout and layout.has("time", "lower"):  # so the two are counts
        layout.roles["count"] = layout.roles.pop("failures")
    _take_entry(layout)
    if not layout.tells_survivors_apart:
        take_remaining_status(layout)
        take_mode(layout)
        take_removals(layout)
    _take_count(layout)
    check_covariates(layout)
    return layout


def _take_failures_in_exposure(layout: Layout) -> None:
    counts = [column for column in layout.spare() if column.whole]
    layout.take("count", list(filter(counts_failures, counts)))
    if "count" not in layout:
        raise InputError("--exposure needs the number of failures in each row. Name its column with --count.")


def _holds_counts(column: Column) -> bool:
    """Whether the cells bear out a count's name. A word needs little support, and faulty cells are refused later."""
    if column.lettered:
        return bool(2 * np.count_nonzero(column.numbers % 1 == 0) > len(column.cells))
    return column.numeric or len(column.values) <= 1


def _no_times(layout: Layout) -> InputError:
    if calendars := [column for column in layout.spare() if column.calendar]:
        return InputError(
            f"The {calendars[0]} holds dates or calendar years, which are not ages. Name the columns of each unit's "
            "first and last day with --start and --end, or a column of ages with --time."
        )
    return InputError(f"No column clearly holds times. Choose with --time from: {listed(layout.table.columns)}.")


def _take_evident_times(layout: Layout) -> None:
    spare = layout.spare()
    lower, upper = ([c for c in layout.named(role) if c.numeric or not c.lettered] for role in ("lower", "upper"))
    stata = [column for column in spare if column.name == "_t"]
    if (
        len(spare) == 1
        and not layout.has("survivors")
        and not (layout.identifiers and (spare[0].coded or not spare[0].numeric))
        and not (spare[0].dated or (spare[0].calendar and "calendar" in spare[0].hints))
    ):
        layout.take("survivors" if spare[0].role == "suspensions" else "time", spare)
    elif stata:
        layout.take("time", stata)
    elif lower and upper and not any(column.dated for column in lower + upper):
        layout.take("lower", lower)
        layout.take("upper", upper)
    elif "entry" in layout and layout["entry"].role == "lower":
        layout.take("time", upper)


def _take_pair(layout: Layout) -> None:
    """Failures and suspensions side by side: two lists of times or, beside a time, two counts."""
    failures, suspensions = layout.named("failures", "failed"), layout.named("suspensions", "censored")
    timed = [c for c in layout.named("time", "failures", "censored", "suspensions") if c.numeric and not c.lettered]
    numeric = [column for column in layout.spare() if column.numeric and not (column.descriptive or column.lettered)]
    if len(timed) == 2 and timed[0].partial and (timed[0].filled != timed[1].filled).all() and "status" not in layout:
        # Each unit's time stands in one column or the other, as under "Hours to failure" and "Hours so far".
        timed.sort(key=lambda column: "failure" not in column.hints)
        if "failure" in timed[0].hints and "failure" not in timed[1].hints:
            layout.roles.update(failures=timed[0], survivors=timed[1])
    elif len(failures) == 2 and ["number" in column.hints for column in numeric] == [False, True] * 2:
        # Each list is followed by its counts, as the reliability package writes them.
        if numeric[:2] == failures and numeric[2] in suspensions:
            layout.roles.update(zip(_LISTS_WITH_COUNTS, numeric, strict=True))
    elif len(failures) == len(suspensions) == 1 and failures[0].numeric and "status" not in layout:
        plural = failures[0].role == "failures" or suspensions[0].role == "suspensions"
        if (plural or not failures[0].coded) and (suspensions[0].numeric or not suspensions[0].values):
            is_flag = suspensions[0].role == "censored" and suspensions[0].coded
            if not (is_flag and "time" in (failures[0].name or "").lower()):
                layout.roles.update(failures=failures[0], survivors=suspensions[0])


def _take_time(layout: Layout) -> None:
    numeric = [c for c in layout.spare() if c.numeric and not c.calendar]
    measured = [c for c in numeric if not c.serial and not c.coded] or [c for c in numeric if not c.serial]
    if not any(column.name for column in numeric) and _are_bounds(measured):
        layout.roles.update(zip(("lower", "upper", "count"), numeric[numeric.index(measured[0]) :], strict=False))
        return
    named = [c for c in layout.named("time", "failures") if (c.numeric or not numeric) and not c.calendar]
    exact = [column for column in named if (column.name or "").casefold() == "time"]
    hinted = [column for column in measured if "time" in column.hints and column.role != "entry"]
    unlabelled = [column for column in measured if "label" not in column.hints and column.role != "entry"]
    layout.take("time", exact or named or hinted or unlabelled or measured or numeric)


def _are_bounds(columns: list[Column]) -> bool:
    """Whether two unnamed columns are a lower and an upper bound, as their open ends betray."""
    if len(columns) not in (2, 3):
        return False
    lower, upper = columns[0].numbers, np.where(columns[1].numbers == -1, np.inf, columns[1].numbers)
    written = any(cell and is_missing(cell) for column in columns[:2] for cell in column.distinct)
    blank = len(columns) == 3 and np.isnan(lower + upper).any()
    return bool((written or blank or np.isinf(upper).any()) and not (lower > upper).any())


def _take_entry(layout: Layout) -> None:
    """Entry ages are taken by name only if they fit the times. Otherwise the column is left to be doubted."""
    named = [column for column in layout.named("entry") if column.numeric and not column.serial and not column.calendar]
    time = layout.get("time") or layout.get("upper")
    if time is None or not named:
        return
    times = time.numbers if "time" in layout else np.fmax(time.numbers, layout["lower"].numbers)

    def fits(column: Column) -> bool:
        ages = np.nan_to_num(column.numbers)
        units = [set(words(c.name or "")) & UNITS for c in (column, time)]
        other_clock = "follow-up" in time.hints or (all(units) and units[0] != units[1])
        sizeable = (ages == 0).any() or (ages >= _LEAST_ENTRY_SHARE * times).any()
        # A few ages past their times are faulty rows, which will be reported.
        return bool(sizeable and not other_clock and 4 * (ages > times).sum() <= len(ages))

    layout.take("entry", [c for c in named if c.name == "_t0"] or [column for column in named if fits(column)])


def _take_count(layout: Layout) -> None:
    if "failures" not in layout:
        layout.take("count", [column for column in layout.named("failures") if column.numeric])
    tallies = [c for c in layout.spare() if "number" in c.hints and c.role is None and _is_tally(c, layout)]
    layout.take("count", tallies if len(tallies) == 1 else [])
    for column in layout.spare() if layout.is_open("count") else ():
        is_amount = column.role == "amount" and column.whole and column.like_counts and not layout.has("failures")
        if is_amount or (column.whole and column.name is None):
            raise InputError(f"The {column} may count units. Say --count {column.number} if so, or else --count none.")


def _is_tally(column: Column, layout: Layout) -> bool:
    """Whether its large numbers all stand beside one status, and some rows have a single unit."""
    if not column.whole or column.partial or "status" not in layout or column.numbers.min() != 1:
        return False
    large = column.numbers >= _TALLY_SPREAD
    return len({cell for cell, is_large in zip(layout["status"].cells, large, strict=True) if is_large}) == 1
