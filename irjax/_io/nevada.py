"""Warranty "Nevada" charts: the units shipped in each period, and a triangle of those returned in each later one."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irjax._errors import InputError
from irjax._io.numbers import is_missing, to_number
from irjax._io.options import Options
from irjax._io.periods import ages_in, are_even, place_of, steps_between
from irjax._io.sheet import Row, Sheet
from irjax._io.vocabulary import SUMMARIES, hints_of, plainly_names_life, role_of, words

Windows = list[tuple[int, int]]  # for each shipment, the span of columns in which it could be returned
_MOST_PERIODS = 1000  # weekly for twenty years; a longer table is not searched
_MOST_TITLES = 10
_MOST_LABELS = 3  # columns before the shipments
_LABEL_STEPS = {1, 89}  # from one period's number to the next, as from 202312 to 202401
_FEWEST_ZEROS = 3  # that make a triangle; one or two could be chance
_FEWEST_RISES = 6  # from one period to the next, with no fall, that suggest running totals
_NOT_RETURNS = ("lower", "upper", "entry", "count", "removed", "suspensions", "censored", "status", "mode")
_PERHAPS_CUMULATIVE = (
    "No shipment's returns ever fall from one period to the next, so they could be running totals. If so, give each "
    "period's own returns. If not, add a title that says 'returns per period'."
)


class _Unfolded(NamedTuple):
    rows: list[Row]
    never_falls: bool  # whether every shipment's returns only rise, as running totals would


def unfold_nevada_chart(sheet: Sheet, options: Options) -> Sheet:
    """The chart as rows of bounds and counts, or the sheet as it is if it is no such chart."""
    names_columns = options.time or options.status or options.count or options.covariates or options.speak_of_dates
    if len(sheet.rows) > _MOST_PERIODS or names_columns:
        return sheet
    rows = [(number, cells) for number, cells in sheet.rows if any(cells)]
    for top in range(1, min(_MOST_TITLES, len(rows) - 1)):
        if any(role_of(name) in _NOT_RETURNS for name in rows[top - 1][1][2:]):
            break
        header, body = _chart_cells(rows[top - 1][1], rows[top:])
        chart = _by_row(header, body, sheet) or _by_column(header, body, sheet)
        if chart is None:
            continue
        unfolded, never_falls = chart
        if any("cumul" in cell.lower() for _, cells in rows[:top] for cell in cells):
            raise InputError("The warranty chart is cumulative. Give the units returned in each period instead.")
        if never_falls and not any("per period" in cell.lower() for _, cells in rows[:top] for cell in cells):
            sheet.doubts.append(_PERHAPS_CUMULATIVE)
        lower, upper = unfolded[0][1][:2]
        sheet.notes.append(
            f"a Nevada chart, with ages in its periods: the first returns failed between {lower} and {upper}"
        )
        names = ["lower", "upper", "count", header[0] or "shipment"][: 4 if options.by else 3]
        return replace(sheet, rows=[(0, names), *((line, cells[: len(names)]) for line, cells in unfolded)], typed=True)
    return sheet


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


def _by_row(header: list[str], body: list[Row], sheet: Sheet) -> _Unfolded | None:
    """A chart with a row for each shipment."""
    columns = [[cells[place] for _, cells in body] for place in range(min(_MOST_LABELS + 1, len(header)))]
    at = next((place for place, cells in enumerate(columns) if not _is_label(cells)), None)
    if at is None or _names_times(header[at]) or _count(header[at]) >= 0:
        return None
    counts = np.array([[_count(cell) for cell in cells[at:]] for _, cells in body])
    labels = [cells[0] if at else str(row + 1) for row, (_, cells) in enumerate(body)]
    return _unfolded(counts, [line for line, _ in body], labels, header[at + 1 :], sheet)


def _by_column(header: list[str], body: list[Row], sheet: Sheet) -> _Unfolded | None:
    """A chart with a column for each shipment, and the units shipped in its first row."""
    at = int(bool(body) and not _count(body[0][1][0]) >= 0)
    if len(body) < 3 or any(map(_names_times, header[at:])):
        return None
    counts = np.array([[_count(cell) for cell in cells[at:]] for _, cells in body]).T
    return _unfolded(counts, [body[0][0]] * len(counts), header[at:], [cells[0] * at for _, cells in body[1:]], sheet)


def _names_times(name: str) -> bool:
    sold = "start" in hints_of(name)
    return bool(name) and not sold and (role_of(name) in ("lower", "failures", "entry") or plainly_names_life(name))


def _first_places_by_label(returns: np.ndarray, labels: list[str], periods: list[str]) -> np.ndarray | None:
    """The column of each shipment's first returns, if its label heads one. The first and the last need not."""
    inner = labels[1:-1] or labels[1:]
    if len(set(labels)) < len(labels) or not all(label and periods.count(label) == 1 for label in inner):
        return None
    own = np.array([periods.index(label) if label in periods else -1 for label in labels])
    own[-1] = own[-1] if own[-1] >= 0 else own[-2] + 1
    # Returns start in the period after shipment, unless the chart has some in the period itself.
    at_once = any(returns[row, place] > 0 for row, place in enumerate(own) if 0 <= place < len(periods))
    at_once |= bool(own[0] == 0 and returns[0, 0] == 0)
    return np.maximum(own + (not at_once), 0)


def _calendar_windows(returns: np.ndarray, labels: list[str], periods: list[str]) -> Windows | None:
    """Columns are periods of the calendar, so each shipment starts a column later, or where its label says."""
    shipments, width = returns.shape
    blank, firsts = np.isnan(returns), _first_places_by_label(returns, labels, periods)
    if firsts is None:
        firsts = np.arange(shipments)
        if 2 * blank.diagonal().sum() >= len(blank.diagonal()):  # the steps may be wider than one column
            return None
    before = np.arange(width) < firsts[:, None]
    empty = blank[before].all() or (before.sum() >= _FEWEST_ZEROS and not (returns[before] > 0).any())
    return [(int(first), width) for first in firsts] if before.any() and empty and firsts[-1] <= width else None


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


def _unfolded(
    counts: np.ndarray, lines: list[int], labels: list[str], periods: list[str], sheet: Sheet
) -> _Unfolded | None:
    if counts.shape[0] < 2 or counts.shape[1] < 3 or (counts < 0).any() or np.isnan(counts[:, 0]).any():
        return None
    counts, periods = _without_totals(counts, periods)
    shipped, given, steps = counts[:, 0], counts[:, 1:], steps_between(periods)
    if steps is not None and (steps < 0).all() and _calendar_windows(given[:, ::-1], labels, periods[::-1]):
        given, periods, steps = given[:, ::-1], periods[::-1], -steps
    returns, by_calendar = np.nan_to_num(given), _calendar_windows(given, labels, periods)
    windows = by_calendar or _age_windows(given)
    survivors = shipped - returns.sum(axis=1)
    # Samples of times side by side can make a triangle too, but their first cells do not outweigh the rest.
    if windows is None or survivors.sum() < 0 or 2 * (survivors < 0).sum() >= len(shipped):
        return None
    if (survivors < 0).any():
        row = int(np.argmin(survivors))
        raise InputError(
            f"At {sheet.place} {lines[row]}, {returns[row].sum():.0f} units of {shipped[row]:.0f} are returned. "
            "Correct the row, and give each period's returns, not their running total."
        )
    ages = None if by_calendar else ages_in(periods)
    _require_periods(periods, None if ages else steps)
    changes = np.diff(given, axis=1)
    never_falls = bool((changes > 0).sum() >= _FEWEST_RISES and not (changes < 0).any())
    edges, rows = [f"{age:g}" for age in (0, *(ages or range(1, len(periods) + 1)))], []
    for line, label, (first, last), returned, left in zip(lines, labels, windows, returns, survivors, strict=True):
        rows += [(line, [edges[at], edges[at + 1], f"{n:.0f}", label]) for at, n in enumerate(returned[first:last])]
        rows.append((line, [edges[last - first], "inf", f"{left:.0f}", label]))
    return _Unfolded(rows, never_falls)
