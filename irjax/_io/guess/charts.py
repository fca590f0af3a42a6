"""Warranty "Nevada" charts: the units shipped in each period, and a triangle of those returned in each later one."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.numbers import is_missing, to_number
from irjax._io.cells.periods import ages_in, are_even, place_of, steps_between
from irjax._io.cells.vocabulary import SUMMARIES, hints_of, plainly_names_life, role_of, words
from irjax._io.guess.chart_calendar import own_places, periods_after
from irjax._io.options import Options
from irjax._io.tables.sheet import Row, Sheet

Windows = list[tuple[int, int]]  # for each shipment, the span of columns in which it could be returned
_MOST_PERIODS = 1000  # weekly for twenty years; a longer table is not searched
_MOST_TITLES = 10
_MOST_LABELS = 3  # columns before the shipments
_LABEL_STEPS = {1, 89}  # from one period's number to the next, as from 202312 to 202401
_FEWEST_ZEROS = 3  # that make a triangle; one or two could be chance
_FEWEST_RISES = 6  # from one period to the next, with no fall, that suggest running totals
_MANY_DUE = 5.0  # returns, of which none would come in under 1% of charts
_NOT_RETURNS = ("lower", "upper", "entry", "count", "removed", "suspensions", "censored", "status", "mode")
_PERHAPS_CUMULATIVE = (
    "No shipment's returns ever fall from one period to the next, so they could be running totals. If so, give each "
    "period's own returns. If not, add a title that says 'returns per period'."
)


class _Chart(NamedTuple):
    """A shipment in each row of `returns`, and a period in each column."""

    lines: list[int]
    labels: list[str]
    periods: list[str]
    shipped: np.ndarray
    returns: np.ndarray  # with NaN for a blank
    windows: Windows
    by_calendar: bool


def unfolded_chart(sheet: Sheet, options: Options) -> tuple[Sheet, str | None] | None:
    """The chart as rows of bounds and counts, and its warranty. None if the sheet is no such chart."""
    if len(sheet.rows) > _MOST_PERIODS:
        return None
    rows = [(number, cells) for number, cells in sheet.rows if any(cells)]
    for top in range(1, min(_MOST_TITLES, len(rows) - 1)):
        header, body = _chart_cells(*_with_labels_first(rows[top - 1][1], rows[top:]))
        if any(role_of(name) in _NOT_RETURNS for name in header[2:]):
            break
        chart = _by_row(header, body, sheet) or _by_column(header, body, sheet)
        if chart is None:
            _refuse_faulty_count(header, body, sheet)
            continue
        titles = " ".join(cell.lower() for _, cells in rows[:top] for cell in cells)
        if "cumul" in titles:
            raise InputError("The warranty chart is cumulative. Give the units returned in each period instead.")
        changes = np.diff(chart.returns, axis=1)
        if (changes > 0).sum() >= _FEWEST_RISES and not (changes < 0).any() and "per period" not in titles:
            sheet.doubts.append(_PERHAPS_CUMULATIVE)
        _doubt_empty_periods(chart, sheet)
        warranty = options.warranty or _guess_warranty(chart, sheet)
        return _as_table(chart, sheet, options, header[0] or "shipment"), warranty
    return None


def _doubt_empty_periods(chart: _Chart, sheet: Sheet) -> None:
    by_period = np.nansum(chart.returns, axis=0)
    last = int(np.flatnonzero(by_period).max(initial=0))
    if chart.by_calendar and by_period[last] * (len(by_period) - 1 - last) >= _MANY_DUE:
        sheet.doubts.append(
            f"Nothing is returned from {chart.periods[last + 1]} on, and those periods count as time survived. If they "
            "have not yet come, remove them."
        )


def _refuse_faulty_count(header: list[str], body: list[Row], sheet: Sheet) -> None:
    """With dates along its top and down its side, a table is a chart, whatever is wrong within it."""
    labels = [*header[2:], *(cells[0] for _, cells in body)]
    if len(header) < 4 or not body or not all((place := place_of(label)) and place.kind == "date" for label in labels):
        return
    for line, (_, shipped, *returns) in body:
        if wrong := [cell for cell in returns if _count(cell) < 0] + [shipped] * (not _count(shipped) >= 0):
            raise InputError(
                f"At {sheet.place} {line} of the warranty chart, {wrong[0]!r} is not a number of units. Correct it."
            )


def _with_labels_first(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """Some programs put each shipment's quantity before its date."""
    filled = [
        cells for _, cells in body if len(cells) > 1 and cells[0] and cells[0].lower().rstrip(":") not in SUMMARIES
    ]
    quantities, labels = ([cells[place] for cells in filled] for place in (0, 1))
    if len(header) < 2 or len(filled) < 2 or _is_label(quantities) or not (all(labels) and _is_label(labels)):
        return header, body
    if (
        any(_count(cell) >= 0 for cell in labels)
        and role_of(header[0]) != "count"
        and "shipped" not in hints_of(header[0])
    ):
        return header, body
    return [*header[1::-1], *header[2:]], [(line, [*cells[1::-1], *cells[2:]]) for line, cells in body]


def _ages(chart: _Chart) -> list[float]:
    """At the end of each period of a shipment's life, from 0."""
    longest = max(last - first for first, last in chart.windows)
    return [0, *((None if chart.by_calendar else ages_in(chart.periods)) or range(1, longest + 1))]


def _guess_warranty(chart: _Chart, sheet: Sheet) -> str | None:
    """The age from which older shipments have only blanks, or zeros where many returns were due."""
    by_age = np.full((len(chart.windows), len(_ages(chart)) - 1), -1.0)
    for row, (first, last) in enumerate(chart.windows):
        by_age[row, max(-first, 0) : max(last - first, 0)] = chart.returns[row, max(first, 0) : last]
    is_watched, returned = by_age != -1, np.flatnonzero((by_age > 0).any(axis=0))
    written = np.flatnonzero((by_age >= 0).any(axis=0))
    if not len(returned) or returned[-1] + 1 == by_age.shape[1]:
        return None
    is_blank = written[-1] + 1 < by_age.shape[1]
    end = (written if is_blank else returned)[-1] + 1
    rate = np.nansum(by_age[:, :end] * is_watched[:, :end]) / is_watched[:, :end].sum()
    writes_zeros = (by_age == 0).any() or not np.isnan(by_age[:, :end]).any()
    if not (is_blank and writes_zeros) and rate * is_watched[:, end:].sum() < _MANY_DUE:
        return None
    age = f"{_ages(chart)[end]:g}"
    if is_blank:
        sheet.doubts.append(
            f"Every shipment's cells are blank after the age {age}, which is taken as the end of the warranty. "
            f"Say --warranty {age} if so, or --warranty none if the blanks are periods with no returns."
        )
        return age
    sheet.doubts.append(
        f"No shipment has any return after the age {age}. If the warranty ends there, say --warranty {age}, or "
        "lives will come out far too long. Otherwise say --warranty none."
    )
    return None


def _as_table(chart: _Chart, sheet: Sheet, options: Options, label_name: str) -> Sheet:
    """A shipment that is older than the first period of returns entered late."""
    edges, rows, ages_now = [f"{age:g}" for age in _ages(chart)], [], []
    returns = np.nan_to_num(chart.returns)
    for line, label, (first, last), returned, shipped in zip(
        chart.lines, chart.labels, chart.windows, returns, chart.shipped, strict=True
    ):
        if first > last:
            continue  # it has not been made yet
        entry = edges[max(-first, 0)]
        own = [[edges[at - first], edges[at - first + 1], f"{returned[at]:.0f}"] for at in range(max(first, 0), last)]
        own.append([edges[last - first], "inf", f"{shipped - returned.sum():.0f}"])
        rows += [(line, [*cells, entry, label]) for cells in own]
        ages_now += [last - first] * len(own)
    sheet.notes.append(f"a Nevada chart, with ages in its periods: the first returns failed between 0 and {edges[1]}")
    is_late = any(first < 0 for first, _ in chart.windows)
    if is_late:
        sheet.notes.append("shipments from before the first returns entered late, all still working")
    kept = [0, 1, 2, *[3] * is_late, *[4] * bool(options.by)]
    named = [(0, ["lower", "upper", "count", "_t0", label_name]), *rows]
    table = replace(sheet, rows=[(line, [cells[place] for place in kept]) for line, cells in named], typed=True)
    if options.cut_off is None:
        return table
    if not chart.by_calendar:
        raise InputError("--cut-off needs a chart whose columns are periods of the calendar, and these are ages.")
    later = periods_after(options.cut_off, chart.periods)
    return replace(table, cut_off=(np.array(ages_now, dtype=float) - later, float(later)))


def _chart_cells(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """Rows of one width, without totals or remarks."""
    body = [(line, cells) for line, cells in body if cells[0].lower().rstrip(":") not in SUMMARIES]
    width = max(max(place + 1 for place, cell in enumerate(row) if cell) for row in [header, *(c for _, c in body)])
    header = (header + [""] * width)[:width]
    if width > _MOST_LABELS and set(words(header[-1])) & SUMMARIES:
        width -= 1
    grid = [(cells + [""] * width)[:width] for _, cells in body]
    while width > _MOST_LABELS and _is_remarks([cells[width - 1] for cells in grid]):
        width -= 1
    # Some programs write every count as 3.000, which is then not three thousand.
    if not any(cell.isdecimal() for cells in grid for cell in cells[1:]):
        grid = [[re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in cells] for cells in grid]
    return header[:width], [(line, cells[:width]) for (line, _), cells in zip(body, grid, strict=True)]


def _is_remarks(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and all(cell[0].isalpha() for cell in filled)


def _count(cell: str) -> float:
    """NaN for a blank, and -1 for what is not a count. A count has no decimals, so 1.200 is twelve hundred."""
    if is_missing(cell):
        return np.nan
    readings = [value for mark in ".," if (value := to_number(cell, mark)) >= 0 and value.is_integer()]
    if not readings or cell[-1] == "+" or cell[0] in "<>":
        return -1
    return min(readings) if "e" in cell.lower() else max(readings)


def _is_label(cells: list[str]) -> bool:
    counts = [_count(cell) for cell in cells]
    return not any(count >= 0 for count in counts) or {b - a for a, b in pairwise(counts)} <= _LABEL_STEPS


def _by_row(header: list[str], body: list[Row], sheet: Sheet) -> _Chart | None:
    """A chart with a row for each shipment."""
    columns = [[cells[place] for _, cells in body] for place in range(min(_MOST_LABELS + 1, len(header)))]
    at = next((place for place, cells in enumerate(columns) if not _is_label(cells)), None)
    if at is None or _names_times(header[at]) or _count(header[at]) >= 0:
        return None
    counts = np.array([[_count(cell) for cell in cells[at:]] for _, cells in body])
    labels = [cells[0] if at else str(row + 1) for row, (_, cells) in enumerate(body)]
    return _chart_of(counts, [line for line, _ in body], labels, header[at + 1 :], sheet)


def _by_column(header: list[str], body: list[Row], sheet: Sheet) -> _Chart | None:
    """A chart with a column for each shipment, and the units shipped in its first row."""
    at = int(bool(body) and not _count(body[0][1][0]) >= 0)
    if len(body) < 3 or any(map(_names_times, header[at:])):
        return None
    counts = np.array([[_count(cell) for cell in cells[at:]] for _, cells in body]).T
    return _chart_of(counts, [body[0][0]] * len(counts), header[at:], [cells[0] * at for _, cells in body[1:]], sheet)


def _names_times(name: str) -> bool:
    sold = "start" in hints_of(name)
    return bool(name) and not sold and (role_of(name) in ("lower", "failures", "entry") or plainly_names_life(name))


def _first_places_by_label(returns: np.ndarray, labels: list[str], periods: list[str]) -> np.ndarray | None:
    """The column of each shipment's first returns, if its label places it among the periods."""
    if (own := own_places(labels, periods)) is None:
        return None
    # Returns start in the period after shipment, unless the chart has some in the period itself.
    at_once = any(returns[row, place] > 0 for row, place in enumerate(own) if 0 <= place < len(periods))
    at_once |= bool(own[0] == 0 and returns[0, 0] == 0)
    return own + (not at_once)


def _calendar_windows(returns: np.ndarray, labels: list[str], periods: list[str]) -> Windows | None:
    """Columns are periods of the calendar, so each shipment starts a column later, or where its label says."""
    shipments, width = returns.shape
    blank, firsts = np.isnan(returns), _first_places_by_label(returns, labels, periods)
    is_placed = firsts is not None and place_of(periods[0]) is not None and place_of(periods[0]).kind == "date"  # type: ignore[union-attr]
    if firsts is None:
        firsts = np.arange(shipments)
        if 2 * blank.diagonal().sum() >= len(blank.diagonal()) or firsts[-1] > width:  # the steps may be wider
            return None
    before = np.arange(width) < firsts[:, None]
    empty = blank[before].all() or ((is_placed or before.sum() >= _FEWEST_ZEROS) and not (returns[before] > 0).any())
    return [(int(first), width) for first in firsts] if (before.any() or is_placed) and empty else None


def _age_windows(returns: np.ndarray) -> Windows | None:
    """Columns are ages, so each shipment has one less than the last, unless both have run the whole warranty."""
    width = returns.shape[1]
    lengths = np.where(np.isnan(returns), 0, np.arange(width) + 1).max(axis=1)
    steps = [a - b == 1 or a == b == width for a, b in pairwise(lengths)]
    return [(0, int(length)) for length in lengths] if all(steps) and lengths[-1] < lengths[0] == width else None


def _without_totals(counts: np.ndarray, periods: list[str]) -> tuple[np.ndarray, list[str]]:
    """Last columns that give each shipment's returns or survivors again, under whatever name."""
    while len(periods) > 2 and place_of(periods[-1]) is None:
        shipped, last = counts[:, 0], np.nan_to_num(counts[:, -1])
        width = counts.shape[1]
        # The returns end one column earlier if both totals are given.
        sums = [np.nansum(counts[:, 1:end], axis=1) for end in (width - 1, width - 2)]
        if not last.any() or not any((last == total).all() or (last == shipped - total).all() for total in sums):
            break
        counts, periods = counts[:, :-1], periods[:-1]
    return counts, periods


def _require_periods(periods: list[str], steps: np.ndarray | None) -> None:
    unplaced = [label for label in periods if label and place_of(label) is None]
    if unplaced and len(periods) - len(unplaced) >= 2 and all(periods):
        raise InputError(
            f"In the warranty chart, {unplaced[0]!r} is not a period as the others are. Remove it, or name it as "
            "they are named. Units that left without failing need a table of lower, upper and count."
        )
    if steps is not None and not are_even(steps):
        raise InputError(
            f"The warranty chart's periods, {periods[0]} to {periods[-1]}, are not evenly spaced. Put them in order, "
            "and add each missing one with 0 returns."
        )


def _chart_of(
    counts: np.ndarray, lines: list[int], labels: list[str], periods: list[str], sheet: Sheet
) -> _Chart | None:
    while len(counts) and np.isnan(counts[-1]).all():  # a row for a shipment that is still to come
        counts, lines, labels = counts[:-1], lines[:-1], labels[:-1]
    if counts.shape[0] < 2 or counts.shape[1] < 3 or (counts < 0).any() or np.isnan(counts[:, 0]).any():
        return None
    counts, periods = _without_totals(counts, periods)
    steps = steps_between(periods)
    if steps is not None and (steps < 0).all() and _calendar_windows(counts[:, :0:-1], labels, periods[::-1]):
        counts, periods, steps = np.column_stack([counts[:, 0], counts[:, :0:-1]]), periods[::-1], -steps
    shipped, given = counts[:, 0], counts[:, 1:]
    # Last periods with no entry are still to come, if blanks cannot all be zeros.
    filled = int(np.flatnonzero(~np.isnan(given).all(axis=0)).max(initial=0)) + 1
    if (given == 0).any() or np.nansum(given[:, filled - 1]) >= _MANY_DUE:
        given, periods = given[:, :filled], periods[:filled]
    by_calendar = _calendar_windows(given, labels, periods)
    windows, survivors = by_calendar or _age_windows(given), shipped - np.nansum(given, axis=1)
    # Samples of times side by side can make a triangle too, but their first cells do not outweigh the rest.
    if windows is None or survivors.sum() < 0 or 2 * (survivors < 0).sum() >= len(shipped):
        return None
    if (survivors < 0).any():
        row = int(np.argmin(survivors))
        raise InputError(
            f"At {sheet.place} {lines[row]}, {np.nansum(given[row]):.0f} units of {shipped[row]:.0f} are returned. "
            "Correct the row, and give each period's returns, not their running total."
        )
    _require_periods(periods, None if not by_calendar and ages_in(periods) else steps)
    return _Chart(lines, labels, periods, shipped, given, windows, bool(by_calendar))
