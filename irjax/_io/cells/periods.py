"""What the labels of a warranty chart's periods say of their order and spacing."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irjax._io.cells.dates import SHORT_MONTH, month_named, to_seconds

_YEAR = re.compile(r"(19|20)\d\d")
_UNEVEN = 1.2  # a longer ratio between two periods than the calendar explains, as of March to February


class Place(NamedTuple):
    kind: str  # "date", "month", "year" or "number"
    value: float


def place_of(label: str, order: str = "dmy") -> Place | None:
    """Where a label such as 2023-02, Feb, Q3 2023 or 12 months lies in time, if it says."""
    if (seconds := to_seconds(re.sub(r"^((?:19|20)\d\d)(\d\d)$", r"\1-\2", label), order)) > 0:
        return Place("date", seconds)
    if month := month_named(label):
        return Place("month", month)
    numbers = re.findall(r"\d+(?:\.\d+)?", label)
    within_year = [number for number in numbers if not _YEAR.fullmatch(number)]
    if within_year:
        return Place("number", float(within_year[-1]))
    return Place("year", float(numbers[-1])) if numbers else None


def _are_days_without_years(labels: list[str]) -> bool:
    """Whether they run as Jan-21, Jan-28 and Feb-04 do: the month changes, but not at every step."""
    months = [month_named(label) if SHORT_MONTH.fullmatch(label) else None for label in labels]
    return all(months) and len(set(months)) > 1 and any(a == b for a, b in pairwise(months))


def steps_between(labels: list[str]) -> np.ndarray | None:
    """From each period to the next, which is negative if the newest is first. None if the labels do not say."""
    if _are_days_without_years(labels):
        return None
    readings = []
    for order in ("dmy", "mdy"):
        places = [place for label in labels if (place := place_of(label, order))]
        if len(places) < len(labels) or len({place.kind for place in places}) != 1:
            continue
        steps = np.diff([place.value for place in places])
        if places[0].kind == "month":
            steps = (steps + 5) % 12 - 5
        elif places[0].kind == "number" and steps.all():
            # Weeks and quarters start again each year, with a long step the other way.
            usual = min(steps, key=lambda step: (abs(step), step < 0), default=0)
            steps = steps[np.sign(steps) == np.sign(usual)] if len(steps) > 1 else np.abs(steps)
        readings += [steps] if len(steps) and steps.all() else []
    return min(readings, key=lambda steps: np.ptp(steps), default=None)


def are_even(steps: np.ndarray) -> bool:
    return bool(0 < steps.max() <= _UNEVEN * steps.min())


def ages_in(labels: list[str]) -> list[float] | None:
    """The age at which each period ends, if the labels give it. Periods numbered from 0 do not."""
    ages = [place.value for label in labels if (place := place_of(label)) and place.kind == "number"]
    return ages if len(ages) == len(labels) and (np.diff([0, *ages]) > 0).all() else None
