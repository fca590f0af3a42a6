"""Ages from dates or calendar years."""

from typing import NamedTuple

import numpy as np

from irjax._errors import InputError
from irjax._io.column import Column, listed
from irjax._io.dates import SECONDS_IN, order_clues, to_day_number, to_seconds, year_of
from irjax._io.layout import Layout
from irjax._io.numbers import to_number

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Ages(NamedTuple):
    times: np.ndarray
    running: np.ndarray  # the rows that have no end
    entry: np.ndarray | None


def calendar_columns(layout: Layout) -> list[Column]:
    return [column for column in layout.spare() if column.calendar and column.role != "identifier"]


def rough_moments(layout: Layout, column: Column) -> np.ndarray:
    """For judging a column: where nothing settles the order of day and month, any will do."""
    clues = order_clues(column.values) if column.dated else {}
    return column.moments(layout.options.dates or ("mdy" if "mdy" in clues else "dmy"))


def take_dates(layout: Layout) -> None:
    """Take a start and an end, if the user speaks of dates or if no column of numbers could be the time."""
    options = layout.options
    if options.time is not None and options.speak_of_dates:
        raise InputError("--as-of and --unit apply to dates. Leave them out, or give --start and --end for --time.")
    unended = [column for column in layout.spare() if not column.values and "failure" in column.hints]
    dated = calendar_columns(layout)
    if not options.speak_of_dates and (options.time or not dated or len(dated + unended) < 2 or _has_ages(layout)):
        return
    layout.take(
        "as-of", [c for c in layout.spare() if options.as_of and (c.name or "").casefold() == options.as_of.casefold()]
    )
    columns = calendar_columns(layout)
    columns = [c for c in columns if c.dated] if sum(c.dated for c in columns) > 1 else columns
    _take_by_name(layout, columns or [column for column in layout.spare() if column.daylike])
    layout.take("end", unended[:1] if len(columns) < 2 else [])
    left = [column for column in columns if column in layout.spare()]
    if len(left) == 2 and not layout.has("start", "end"):
        first, second = (rough_moments(layout, column) for column in left)
        backwards = left[0].partial or (not left[1].partial and (first > second).sum() > (first < second).sum())
        layout.roles["start"], layout.roles["end"] = left[::-1] if backwards else left
        _doubt_unnamed_dates(layout)
    elif len(left) > 1 and not layout.has("start", "end"):
        raise InputError(f"Several columns hold dates: {listed(left)}. Choose two with --start and --end.")
    layout.take("start", [column for column in left if column in layout.spare()])
    layout.take("end", [column for column in left if column in layout.spare() and not _is_entry(column)])
    if "start" not in layout:
        raise InputError(
            "No column holds the date on which each unit started. Name it with --start, or leave out "
            "--end, --as-of and --unit, which apply to dates."
        )
    layout.take("entry", [column for column in calendar_columns(layout) if _is_entry(column)])


def _take_by_name(layout: Layout, columns: list[Column]) -> None:
    ends = [column for column in columns if "end" in column.hints]
    starts = [column for column in columns if "start" in column.hints and column not in ends]
    layout.take("end", [column for column in ends if "failure" in column.hints] or ends)
    layout.take("start", [column for column in starts if not _is_entry(column)] or starts)


def _is_entry(column: Column) -> bool:
    name = (column.name or "").casefold()
    return (
        name.startswith(("entry", "enter")) or ("observ" in name and "start" in column.hints) or column.role == "entry"
    )


def _doubt_unnamed_dates(layout: Layout) -> None:
    """Two dates with no blank and no telling name may be anything, unless a status goes with them."""
    if not layout["end"].partial and not any(c.worded or c.coded for c in layout.spare()) and not layout.options.failed:
        start, end = layout["start"], layout["end"]
        layout.doubt(
            f"Every unit is taken to have started on its date in {start} and failed on that in {end}. "
            f"Say --start {start.key} --end {end.key} if so, or else name a column of ages with --time."
        )


def _has_ages(layout: Layout) -> bool:
    """Whether some column of numbers could be the time. The dates are then left to be doubted."""
    for column in layout.spare():
        if not column.numeric or column.calendar:
            continue
        if column.role in ("time", "lower", "upper"):
            return True
        plain = column.serial or column.coded or column.levelled or column.descriptive or "batch" in column.hints
        if column.role in (None, "failures") and not plain and (column.numbers > 0).all():
            return True
    return False


def _order(layout: Layout, used: list[Column]) -> str:
    """The order of day and month, which is never guessed."""
    options = layout.options
    if options.dates:
        return options.dates
    clues = order_clues(cell for column in used if column.dated for cell in column.values)
    as_of = order_clues([options.as_of or ""])
    if not clues and not as_of:
        return "dmy"  # no date depends on it
    if not clues.keys() & {"dmy", "mdy"}:
        others = order_clues(cell for column in layout.table.columns if column.dated for cell in column.values)
        clues = others | clues if clues else as_of
    if "dmy" in clues and "mdy" in clues:
        raise InputError(
            f"{clues['dmy']!r} has the day first, and {clues['mdy']!r} the month. Write all dates in one way."
        )
    for order in clues.keys() & {"dmy", "mdy"}:
        layout.note(f"dates {_ORDER_WORDS[order]}, as {clues[order]!r} shows")
        _doubt_converted_dates(layout, used, order)
        return order
    raise InputError(
        f"The date {clues['open']!r} can be read in more than one way, and no other date settles it. "
        "Say --dates dmy if the day is first, --dates mdy if the month is, or --dates ymd if the year is."
    )


def _doubt_converted_dates(layout: Layout, used: list[Column], order: str) -> None:
    """A spreadsheet that expects the other order converts the dates that it can, wrongly, and leaves the rest."""
    for column in used if layout.table.sheet.typed else ():
        converted = [cell for cell in column.values if cell[4:5] == "-" and cell[8:10].isdecimal()]
        if converted and order_clues(column.values) and all(int(cell[8:10]) <= 12 for cell in converted):
            layout.doubt(
                f"The {column} mixes real dates with text, so the spreadsheet may have swapped day and month in "
                f"{converted[0]!r}. Check it, and say --dates {order} if it is right."
            )


def _as_of(layout: Layout, order: str) -> float:
    text = str(layout.options.as_of)
    seconds, number = to_seconds(text, order), to_number(text, ".")
    start = layout["start"]
    value = seconds if start.dated else number
    if not start.dated and seconds > 0:
        value = year_of(seconds) if start.yearlike else to_day_number(seconds) if start.daylike else np.nan
    if np.isnan(value):
        example = "a date such as 2024-01-31" if start.dated else "a year or a number"
        raise InputError(f"--as-of takes {example}, or the name of a column of them; got {text!r}.")
    return value


def _moments(layout: Layout, column: Column, order: str, numbers: dict[Column, np.ndarray]) -> np.ndarray:
    if column in numbers:
        return numbers[column]
    values = column.moments(order)
    kind = (
        f"a date, {_ORDER_WORDS[order]}" if order_clues(column.values[:1]) else "a date" if column.dated else "a year"
    )
    layout.table.refuse(column, np.isnan(values) & column.happened, f"is not {kind}. Correct it or remove the row")
    return values


def read_ages(layout: Layout, numbers: dict[Column, np.ndarray]) -> Ages:
    """The time from each start to its end. `numbers` holds the columns that are neither dates nor years."""
    table, options, start = layout.table, layout.options, layout["start"]
    used = [layout[role] for role in ("start", "end", "as-of") if role in layout]
    dated_entry = "entry" in layout and (layout["entry"].dated or (start.yearlike and layout["entry"].yearlike))
    used += [layout["entry"]] if dated_entry else []
    for column in used:
        if column.dated != start.dated and column.happened.any():
            raise InputError(
                f"Only one of {start} and {column} holds dates. Write both as dates such as 2024-01-31, or both "
                "as years, or choose others with --start and --end."
            )
    if not start.dated and options.unit not in (None, "years" if start.yearlike else None):
        raise InputError(f"--unit applies to dates, and {start} holds years or plain numbers. Leave it out.")
    order = _order(layout, used)
    moments = {column: _moments(layout, column, order, numbers) for column in used}
    first = moments[start]
    table.refuse(start, np.isnan(first), "gives no start. Fill it in or remove the row")
    last = moments[layout["end"]] if "end" in layout else np.full(len(first), np.nan)
    running, end = np.isnan(last), layout.get("end") or start
    if options.as_of is not None and "as-of" not in layout and running.any() and (last > _as_of(layout, order)).any():
        layout.doubt(
            f"Some ends in {end} are after --as-of, so failures are counted for longer than survivors are. Give "
            "the date to which the records run, or blank those ends to see what was known at the time."
        )
    if options.as_of is not None:
        last = np.where(running, moments[layout["as-of"]] if "as-of" in layout else _as_of(layout, order), last)
    table.refuse(
        layout.get("as-of") or end,
        np.isnan(last),
        "gives no end. Say until when such units ran with --as-of DATE, or --as-of COLUMN if each has its own",
    )
    table.refuse(start, running & (last < first), "is after --as-of. Give a later date, or remove the row")
    table.refuse(end, last < first, f"is before the start in {start}. Correct it, or choose with --start and --end")
    unit = SECONDS_IN[options.unit or "days"] if start.dated else 1.0
    layout.table.sheet.unit = (options.unit or "days") if start.dated else "years" if start.yearlike else None
    layout.note(
        f"times in {options.unit or 'days'}"
        if start.dated
        else "times in years"
        if start.yearlike
        else "times are differences"
    )
    # A unit that started after the records began was watched from new.
    entry = np.fmax(moments[layout["entry"]] - first, 0) / unit if dated_entry else None
    return Ages((last - first) / unit, running, entry)
