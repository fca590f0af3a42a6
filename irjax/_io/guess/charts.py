"""Warranty "Nevada" charts: the units shipped in each period, and a triangle of those returned in each later one."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.periods import ages_in, are_even, place_of, steps_between
from irjax._io.cells.vocabulary import hints_of, plainly_names_life, role_of
from irjax._io.guess.chart_calendar import own_places, periods_after
from irjax._io.guess.chart_grid import ChartGrid, chart_grid, count_in
from irjax._io.options import Options
from irjax._io.tables.sheet import Sheet
from irjax._io.tables.table import TextTable

Windows = list[tuple[int, int]]  # for each shipment, the span of columns in which it could be returned
_MOST_ROWS = 3000  # monthly for five years from fifty suppliers; a longer table is not searched
_MOST_TITLES = 10
_UNFOLDED = ("(lower)", "(upper)", "(count)", "(entry)")  # names that no column of the user's is likely to have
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
    periods: list[str]
    shipped: np.ndarray
    returns: np.ndarray  # with NaN for a blank
    windows: Windows
    by_calendar: bool
    origin: str  # where the counts stood, in words
    descriptions: list[Column]  # of the shipments, such as their lots
    is_labelled: bool = False  # whether the first of those names each shipment's period


class Unfolded(NamedTuple):
    table: TextTable
    options: Options  # which state every role in that table
    account: list[str]  # of what the chart's own columns were read as


def unfolded_chart(sheet: Sheet, options: Options) -> Unfolded | None:
    """The chart as rows of bounds and counts, or None if the sheet is no such chart."""
    if len(sheet.rows) > _MOST_ROWS:
        return None
    rows = [(number, cells) for number, cells in sheet.rows if any(cells)]
    for top in range(1, min(_MOST_TITLES, len(rows) - 1)):
        grid = chart_grid(rows[top - 1][1], rows[top:], options)
        if grid is None:
            continue
        if any(role_of(name) in _NOT_RETURNS for name in grid.header[2:]) or any(c.worded for c in grid.beside):
            break
        chart = _by_row(grid, sheet) or _by_column(grid, sheet)
        if chart is None:
            _refuse_faulty_count(grid, sheet)
            continue
        titles = " ".join(cell.lower() for _, cells in rows[:top] for cell in cells)
        if "cumul" in titles:
            raise InputError("The warranty chart is cumulative. Give the units returned in each period instead.")
        changes = np.diff(chart.returns, axis=1)
        if (changes > 0).sum() >= _FEWEST_RISES and not (changes < 0).any() and "per period" not in titles:
            sheet.warnings.append(_PERHAPS_CUMULATIVE)
        _warn_of_empty_periods(chart, sheet)
        warranty = options.warranty or _guess_warranty(chart, sheet)
        return _unfolded(chart, sheet, replace(options, warranty=warranty))
    return None


def _warn_of_empty_periods(chart: _Chart, sheet: Sheet) -> None:
    by_period = np.nansum(chart.returns, axis=0)
    last = int(np.flatnonzero(by_period).max(initial=0))
    if chart.by_calendar and by_period[last] * (len(by_period) - 1 - last) >= _MANY_DUE:
        sheet.warnings.append(
            f"Nothing is returned from {chart.periods[last + 1]} on, and those periods count as time survived. If they "
            "have not yet come, remove them."
        )


def _refuse_faulty_count(grid: ChartGrid, sheet: Sheet) -> None:
    """With dates along its top and down its side, a table is a chart, whatever is wrong within it."""
    labels = [*grid.header[1:], *(grid.label.cells if grid.label else [""])]
    if len(grid.header) < 3 or not all((place := place_of(label)) and place.kind == "date" for label in labels):
        return
    for line, (shipped, *returns) in zip(grid.lines, grid.rows, strict=True):
        wrong = [cell for cell in returns if count_in(cell) < 0] + ([] if count_in(shipped) >= 0 else [shipped])
        if wrong:
            raise InputError(
                f"At {sheet.place} {line} of the warranty chart, {wrong[0]!r} is not a number of units. Correct it."
            )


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
        sheet.warnings.append(
            f"Every shipment's cells are blank after the age {age}, which is taken as the end of the warranty. "
            f"Say --warranty {age} if so, or --warranty none if the blanks are periods with no returns."
        )
        return age
    sheet.warnings.append(
        f"No shipment has any return after the age {age}. If the warranty ends there, say --warranty {age}, or "
        "lives will come out far too long. Otherwise say --warranty none."
    )
    return None


def _unfolded(chart: _Chart, sheet: Sheet, options: Options) -> Unfolded:
    """A shipment that is older than the first period of returns entered late."""
    edges, rows, shipments = [f"{age:g}" for age in _ages(chart)], [], []
    returns = np.nan_to_num(chart.returns)
    for index, ((first, last), returned) in enumerate(zip(chart.windows, returns, strict=True)):
        if first > last:
            continue  # it has not been made yet
        own = [[edges[at - first], edges[at - first + 1], f"{returned[at]:.0f}"] for at in range(max(first, 0), last)]
        own.append([edges[last - first], "inf", f"{chart.shipped[index] - returned.sum():.0f}"])
        rows += [[*cells, edges[max(-first, 0)]] for cells in own]
        shipments += [index] * len(own)
    account = [f"a Nevada chart, with ages in its periods: the first returns failed between 0 and {edges[1]}"]
    account += [chart.origin]
    if any(first < 0 for first, _ in chart.windows) and options.entry != "none":
        account.append("shipments from before the first returns entered late, all still working")

    columns = [Column(0, name, list(cells)) for name, cells in zip(_UNFOLDED, zip(*rows, strict=True), strict=True)]
    described, carried = TextTable(chart.descriptions, chart.lines, sheet), []
    for key, option, role in _carried(options):
        carried.append(described.column(key, option))
        columns.append(Column(0, key, [carried[-1].cells[index] for index in shipments]))
        account.append(f"{role} from {carried[-1]}")
    if ignored := [str(column) for column in chart.descriptions[chart.is_labelled :] if column not in carried]:
        account.append(f"{', '.join(ignored)} ignored")

    if options.cut_off is not None:
        if not chart.by_calendar:
            raise InputError("--cut-off needs a chart whose columns are periods of the calendar, and these are ages.")
        later = periods_after(options.cut_off, chart.periods)
        ages_now = np.diff(chart.windows)[shipments, 0].astype(float)
        sheet = replace(sheet, cut_off=(ages_now - later, float(later)))
    stated = dict(zip(("lower", "upper", "count", "entry"), _UNFOLDED, strict=True)) | {"status": "none"}
    stated |= {"entry": "none"} if options.entry == "none" else {}
    table = TextTable(columns, [chart.lines[index] for index in shipments], sheet)
    return Unfolded(table, replace(options, as_of=None, **stated), account)  # type: ignore[arg-type]


def _carried(options: Options) -> list[tuple[str, str, str]]:
    """The columns that options ask for, each with its option and its role."""
    covariates = [(name, "--covariate", f"covariate {name}") for name, _ in options.covariates]
    return [(options.by, "--by", "groups"), *covariates] if options.by else covariates


def _by_row(grid: ChartGrid, sheet: Sheet) -> _Chart | None:
    """A chart with a row for each shipment."""
    shipped, *periods = grid.header
    if _names_times(shipped) or count_in(shipped) >= 0:
        return None
    counts = np.array([[count_in(cell) for cell in cells] for cells in grid.rows])
    labels = grid.label.cells if grid.label else [str(row + 1) for row in range(len(counts))]
    chart = _chart_of(counts, grid.lines, labels, periods, sheet, may_repeat=bool(grid.beside))
    if chart is None:
        return None
    origin = f"units shipped from column {shipped!r}" if shipped else "units shipped from the first column of counts"
    descriptions = [grid.label, *grid.beside] if grid.label else grid.beside
    return chart._replace(
        origin=f"{origin}, and {chart.origin}", descriptions=descriptions, is_labelled=bool(grid.label)
    )


def _by_column(grid: ChartGrid, sheet: Sheet) -> _Chart | None:
    """A chart with a column for each shipment, and the units shipped in its first row."""
    if len(grid.rows) < 3 or any(map(_names_times, grid.header)):
        return None
    counts = np.array([[count_in(cell) for cell in cells] for cells in grid.rows]).T
    periods = grid.label.cells[1:] if grid.label else [""] * (len(grid.rows) - 1)
    chart = _chart_of(counts, [grid.lines[0]] * len(counts), grid.header, periods, sheet, may_repeat=False)
    if chart is None:
        return None
    headings = Column(1, (grid.label and grid.label.name) or "shipment", grid.header)
    origin = f"units shipped from the first row, and {chart.origin}"
    return chart._replace(origin=origin, descriptions=[headings], is_labelled=True)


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


def _windows(
    returns: np.ndarray, labels: list[str], periods: list[str], may_repeat: bool
) -> tuple[Windows | None, bool]:
    """Each shipment's window, if the returns make a triangle, and whether the columns are periods of the calendar."""
    by_calendar = _calendar_windows(returns, labels, periods)
    windows = by_calendar or _age_windows(returns)
    if windows or not may_repeat or len(set(labels)) == len(labels):
        return windows, bool(by_calendar)
    # Each lot has a triangle of its own. Laid over one another, they make a single one.
    merged = {label: np.fmax.reduce(returns[np.array(labels) == label]) for label in labels}
    oldest_first = sorted(merged, key=lambda label: np.argmax(np.append(~np.isnan(merged[label]), True)))
    windows, is_calendar = _windows(np.array([merged[label] for label in oldest_first]), oldest_first, periods, False)
    return windows and [windows[oldest_first.index(label)] for label in labels], is_calendar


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
    counts: np.ndarray, lines: list[int], labels: list[str], periods: list[str], sheet: Sheet, may_repeat: bool
) -> _Chart | None:
    """With `may_repeat`, several shipments can share a period, since another column tells them apart."""
    while len(counts) and np.isnan(counts[-1]).all():  # a row for a shipment that is still to come
        counts, lines, labels = counts[:-1], lines[:-1], labels[:-1]
    if counts.shape[0] < 2 or counts.shape[1] < 3 or (counts < 0).any() or np.isnan(counts[:, 0]).any():
        return None
    counts, periods = _without_totals(counts, periods)
    steps = steps_between(periods)
    if steps is not None and (steps < 0).all() and _windows(counts[:, :0:-1], labels, periods[::-1], may_repeat)[1]:
        counts, periods, steps = np.column_stack([counts[:, 0], counts[:, :0:-1]]), periods[::-1], -steps
    shipped, given = counts[:, 0], counts[:, 1:]
    # Last periods with no entry are still to come, if blanks cannot all be zeros.
    filled = int(np.flatnonzero(~np.isnan(given).all(axis=0)).max(initial=0)) + 1
    if (given == 0).any() or np.nansum(given[:, filled - 1]) >= _MANY_DUE:
        given, periods = given[:, :filled], periods[:filled]
    (windows, by_calendar), survivors = _windows(given, labels, periods, may_repeat), shipped - np.nansum(given, axis=1)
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
    origin = (
        f"returns from {periods[0]!r} to {periods[-1]!r}" if periods[0] and periods[-1] else "returns from the rest"
    )
    return _Chart(lines, periods, shipped, given, windows, by_calendar, origin, [])
