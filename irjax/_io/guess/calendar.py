"""Which columns hold the start and the end of each life, and in which order their dates are written."""

from itertools import permutations

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import Column, listed
from irjax._io.cells.dates import ORDER_WORDS, SECONDS_IN, SHORT_MONTH, order_clues
from irjax._io.guess.layout import Layout
from irjax._io.options import Options
from irjax._io.stated.ages import dated_columns

_FOR_DATES = "--end, --as-of, --cut-off, --unit and a date for --recorded-until apply to dates."
SAME_TIMES = 0.01  # the relative difference that rounding, or the length of a month, can explain


def calendar_columns(layout: Layout) -> list[Column]:
    return [column for column in layout.spare() if column.calendar]


def rough_order(column: Column, options: Options) -> str:
    """For judging a column: where nothing settles the order of day and month, any will do."""
    clues = order_clues(column.values) if column.dated else {}
    return options.dates or ("mdy" if "mdy" in clues else "dmy")


def rough_moments(layout: Layout, column: Column) -> np.ndarray:
    return column.moments(rough_order(column, layout.options))


def take_dates(layout: Layout) -> None:
    """Take a start and an end, if the user speaks of dates or if no column of numbers could be the time."""
    options = layout.options
    if layout.table.sheet.cut_off is not None:
        return  # a chart has taken it
    if layout.has("time", "lower", "failures") and options.speak_of_dates:
        raise InputError(f"{_FOR_DATES} Leave them out, or give --start and --end for the time.")
    if layout.has("time", "lower", "failures"):
        return
    unended = [column for column in layout.spare() if not column.values and "failure" in column.hints]
    dated = calendar_columns(layout)
    if not options.speak_of_dates and (not dated or len(dated + unended) < 2 or _has_ages(layout)):
        return
    layout.take(
        "as-of", [c for c in layout.unused() if options.as_of and (c.name or "").casefold() == options.as_of.casefold()]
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
        _warn_of_unnamed_dates(layout)
    elif len(left) > 1 and not layout.has("start", "end"):
        raise InputError(f"Several columns hold dates: {listed(left)}. Choose two with --start and --end.")
    layout.take("start", [column for column in left if column in layout.spare()])
    layout.take("end", [column for column in left if column in layout.spare() and not _is_entry(column)])
    if "start" not in layout:
        raise InputError(
            f"No column holds the date on which each unit started. Name it with --start. {_FOR_DATES} Leave them out "
            "for plain times, which take their unit from their column's name, such as Hours."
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


def _warn_of_unnamed_dates(layout: Layout) -> None:
    """Two dates with no blank and no telling name may be anything, unless a status goes with them."""
    if not layout["end"].partial and not any(c.worded or c.coded for c in layout.spare()) and not layout.options.failed:
        start, end = layout["start"], layout["end"]
        layout.warn(
            f"Every unit is taken to have started on its date in {start} and failed on that in {end}. "
            f"Say --start {start.key} --end {end.key} if so, or else name a column of ages with --time."
        )


def is_span(time: Column, span: np.ndarray, dated: bool) -> bool:
    """Whether the times are this difference of dates in some unit, to within the rounding of one."""
    known = ~np.isnan(span)
    return any(
        np.allclose(time.numbers[known], span[known] / unit, rtol=SAME_TIMES, atol=1)
        for unit in (SECONDS_IN.values() if dated else [1.0])
    )


def _has_ages(layout: Layout) -> bool:
    """Whether some column of numbers could be the time. The dates are then left to be doubted."""
    spans = [
        (rough_moments(layout, end) - rough_moments(layout, start), start.dated)
        for start, end in permutations(calendar_columns(layout), 2)
        if "start" in start.hints and "end" in end.hints and start.dated == end.dated
    ]
    for column in layout.spare():
        if not column.numeric or column.calendar:
            continue
        is_named = column.role in ("time", "lower", "upper")
        if is_named and not column.lettered:
            return True
        # Dates that are named as a start and an end yield to a vague name only if its numbers are their difference.
        if spans and "time" not in column.hints:
            if any(is_span(column, span, dated) for span, dated in spans):
                return True
            continue
        plain = column.serial or column.coded or column.levelled or column.descriptive or "batch" in column.hints
        if is_named or (column.role in (None, "failures") and not plain and (column.numbers > 0).all()):
            return True
    return False


def order_of_dates(layout: Layout) -> str | None:
    """Of day and month, which only the dates themselves may settle. None if no date depends on it."""
    options, used = layout.options, dated_columns(layout.roles)
    if months := [cell for column in used for cell in column.events[:1] if SHORT_MONTH.fullmatch(cell)]:
        layout.note(f"a date such as {months[0]!r} is the first of that month in that year")
    if options.dates:
        return options.dates
    clues = order_clues(cell for column in used if column.dated for cell in column.values)
    as_of = order_clues([options.as_of or "", options.cut_off or "", options.recorded_until or ""])
    if not clues and not as_of:
        return None
    if not clues.keys() & {"dmy", "mdy"}:
        others = order_clues(cell for column in layout.table.columns if column.dated for cell in column.values)
        clues = others | clues if clues else as_of
    if "dmy" in clues and "mdy" in clues:
        raise InputError(
            f"{clues['dmy']!r} has the day first, and {clues['mdy']!r} the month. Write all dates in one way."
        )
    for order in clues.keys() & {"dmy", "mdy"}:
        layout.note(f"dates {ORDER_WORDS[order]}, as {clues[order]!r} shows")
        _warn_of_converted_dates(layout, used, order)
        return order
    raise InputError(
        f"The date {clues['open']!r} can be read in more than one way, and no other date settles it. "
        "Say --dates dmy if the day is first, --dates mdy if the month is, or --dates ymd if the year is."
    )


def _warn_of_converted_dates(layout: Layout, used: list[Column], order: str) -> None:
    """A spreadsheet that expects the other order converts the dates that it can, wrongly, and leaves the rest."""
    for column in used if layout.table.sheet.typed else ():
        converted = [cell for cell in column.values if cell[4:5] == "-" and cell[8:10].isdecimal()]
        if converted and order_clues(column.values) and all(int(cell[8:10]) <= 12 for cell in converted):
            layout.warn(
                f"The {column} mixes real dates with text, so the spreadsheet may have swapped day and month in "
                f"{converted[0]!r}. Check it, and say --dates {order} if it is right."
            )
