"""Where a warranty chart's shipments and its cut-off fall among its periods of return."""

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.dates import SECONDS_IN, to_seconds
from irjax._io.cells.periods import are_even, place_of

_OFF_BEAT = 0.25  # of a period, by which unequal months may move a date from its place


def _dates(labels: list[str], order: str) -> np.ndarray | None:
    places = [place_of(label, order) for label in labels]
    return np.array([p.value for p in places if p]) if all(p and p.kind == "date" for p in places) else None


def _starts_and_step(periods: list[str]) -> tuple[np.ndarray, float, str] | None:
    """Of periods that are evenly spaced dates, with the order of day and month that makes them so."""
    for order in ("dmy", "mdy"):
        starts = _dates(periods, order)
        if starts is not None and len(starts) > 1 and are_even(np.diff(starts)):
            step = float(np.mean(np.diff(starts)))
            months = step / SECONDS_IN["months"]
            return starts, round(months) * SECONDS_IN["months"] if months > 0.9 else step, order
    return None


def own_places(labels: list[str], periods: list[str]) -> np.ndarray | None:
    """The column of each shipment's own period, which may lie before the first or after the last."""
    if len(set(labels)) < len(labels) and not all(label.isalpha() for label in labels):
        return None
    if (calendar := _starts_and_step(periods)) and (shipped := _dates(labels, calendar[2])) is not None:
        places = (shipped - calendar[0][0]) / calendar[1]
        if (np.abs(places - np.round(places)) < _OFF_BEAT).all():
            return np.round(places).astype(int)
    known = {row: periods.index(label) for row, label in enumerate(labels) if label and periods.count(label) == 1}
    rows = sorted(known)
    if not known or len(set(labels)) < len(labels) or rows != list(range(rows[0], rows[-1] + 1)):
        return None
    # Shipments that head no column are taken to adjoin the chart, and to follow one another.
    after = range(len(periods), len(periods) + len(labels) - rows[-1] - 1)
    return np.array([*range(-rows[0], 0), *(known[row] for row in rows), *after])


def periods_after(cut_off: str, periods: list[str]) -> int:
    """How many of them had not ended by then. A period's own label stands for its end."""
    if periods.count(cut_off) == 1:
        return len(periods) - 1 - periods.index(cut_off)
    calendar = _starts_and_step(periods)
    if calendar is None or np.isnan(moment := to_seconds(cut_off, calendar[2])):
        raise InputError(
            f"For this chart, --cut-off takes the last period to use, such as {periods[-2]}; got {cut_off!r}."
        )
    starts, step, _ = calendar
    if moment in starts:
        return int(np.sum(starts > moment))
    return int(np.sum(np.append(starts[1:], starts[-1] + step) > moment + SECONDS_IN["days"]))
