"""Dates as people type them. Libraries for this guess the order of day and month, and are slow on a long column."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from math import nan

import numpy as np

from irjax._io.cells.vocabulary import words

ORDERS = ("dmy", "mdy", "ymd")
_DAY = 86_400.0
SECONDS_IN = {"days": _DAY, "hours": 3600.0, "weeks": 7 * _DAY, "months": 365.25 / 12 * _DAY, "years": 365.25 * _DAY}
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LATEST_YEAR = date.today().year + 1  # records tell of the past, so a two-digit year beyond this is of the last century
_CACHED_DAYS = 2**16  # more than the days of a century and a half
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_MONTH = re.compile("(?:" + "|".join(f"({stems})" for stems in _MONTHS) + ")[a-z]{0,7}")
_CLOCK = re.compile(r"[T :](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])? ?(?:Z|UTC|([-+]\d\d):?(\d\d)?)?$")
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/]|\. ?|年)(\d\d?)(?:[-/]|\. ?|月)(\d\d?)[.日]?|((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4}|\d\d)")
_WHOLE_MONTH = re.compile(r"(?P<year>(?:19|20)\d\d)[-/](?P<month>\d\d)|(?P<month2>\d\d?)/(?P<year2>(?:19|20)\d\d)")
# A month as spreadsheets and SAS write it: Jan-21 or JAN21. With a space, Jan 21 is more likely a day.
SHORT_MONTH = re.compile(r"([^\W\d_]{3,4}|[A-Za-z]+(?:ary|rch|ril|ust|ber))\.?(?:[-/]| ?['’])?(\d\d)")
# What databases and spreadsheets put where there is no date yet.
PLACEHOLDER = re.compile(r"0|-1|0000-00-00.*|(.*\D)?(9999|2999|2099)(\D.*|1231)?|00?[-/.]0?[01][-/.](1900|0000)")


def _full_year(text: str) -> int:
    return int(text) if len(text) > 2 else _LATEST_YEAR - (_LATEST_YEAR - int(text)) % 100


def month_named(text: str) -> int | None:
    """The month, from 1, if the text's only word names one."""
    names = re.findall(r"[a-z]+", " ".join(words(text)))
    month = _MONTH.fullmatch(names[0]) if len(names) == 1 else None
    return month.lastindex if month else None


def _with_month_name(text: str) -> tuple[int, int, int] | None:
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b", "", " ".join(words(text))))
    numbers = [part for part in parts if part.isdecimal()]
    month = _MONTH.fullmatch(next((part for part in reversed(parts) if not part.isdecimal()), ""))
    # One more word may be the weekday.
    if not month or not month.lastindex or len(parts) > len(numbers) + 2 or not numbers:
        return None
    if len(numbers) == 1:
        return (int(numbers[0]), month.lastindex, 1) if re.fullmatch(r"(19|20)\d\d", numbers[0]) else None
    day, year = numbers[::-1][:2] if len(numbers[0]) == 4 else numbers[:2]
    return (_full_year(year), month.lastindex, int(day)) if len(numbers) == 2 and len(year) in (2, 4) else None


@lru_cache(maxsize=_CACHED_DAYS)
def _ordinal(text: str, order: str) -> float:
    found: tuple[int, ...] | None
    if match := _YEAR_FIRST.fullmatch(text):
        found = tuple(int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(text):
        parts = dict(zip(order, match.group(1, 3, 4), strict=True))
        found = _full_year(parts["y"]), int(parts["m"]), int(parts["d"])
    elif match := _WHOLE_MONTH.fullmatch(text):
        found = int(match["year"] or match["year2"]), int(match["month"] or match["month2"]), 1
    elif (match := SHORT_MONTH.fullmatch(text)) and (month := month_named(match[1])):
        found = _full_year(match[2]), month, 1
    else:
        found = _with_month_name(text)
    try:
        return date(*found).toordinal() if found else nan
    except (ValueError, OverflowError):
        return nan


def _split_off_clock(cell: str) -> tuple[str, float]:
    clock = _CLOCK.search(cell) if ":" in cell else None
    if clock is None:
        return cell, 0.0
    hour, minute, second, half, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float(second or 0)
    if zone_hours:
        seconds -= 3600 * int(zone_hours) + 60 * int(zone_hours[0] + (zone_minutes or "0"))
    return cell[: clock.start()].rstrip(", "), seconds


def to_seconds(cell: str, order: str) -> float:
    """The moment, in seconds from a fixed origin, or NaN if the cell is not a date in this order."""
    if _ISO_STAMP.fullmatch(cell):  # timestamps are all different, so no cache can speed them
        with suppress(ValueError):
            return (datetime.fromisoformat(cell) - datetime.min).total_seconds() + _DAY
    day, seconds = _split_off_clock(cell)
    return _ordinal(day, order) * _DAY + seconds


def from_day_number(days: np.ndarray) -> np.ndarray:
    """The moments that a spreadsheet stores as these numbers."""
    return (_SPREADSHEET_EPOCH + days) * _DAY


def to_day_number(seconds: float) -> float:
    return seconds / _DAY - _SPREADSHEET_EPOCH


def year_of(seconds: float) -> int:
    return datetime.fromordinal(int(seconds // _DAY)).year


def months_from(seconds: np.ndarray) -> np.ndarray:
    """The calendar month of each moment, counted from the year 0, or NaN."""
    days = {day: date.fromordinal(int(day)) for day in set(seconds[seconds > 0] // _DAY)}
    return np.array([12 * days[day].year + days[day].month - 1 if day > 0 else nan for day in seconds // _DAY])


def month_label(month: float) -> str:
    return f"{month // 12:.0f}-{month % 12 + 1:02.0f}"


def looks_like_date(cell: str) -> bool:
    return len(cell) >= len("JAN21") and any(to_seconds(cell, order) > 0 for order in ("dmy", "mdy"))


def order_clues(cells: Iterable[str]) -> dict[str, str]:
    """A cell that can only be "dmy", one that can only be "mdy", and one that is "open", as far as there are any."""
    clues: dict[str, str] = {}
    for cell in cells:
        if match := _YEAR_LAST.match(cell):
            first, second = int(match[1]), int(match[3])
            # 21-03-15 is written year first as often as day first.
            if (match[2] == "-" and len(match[4]) == 2 and second <= 12) or (
                first != second and max(first, second) <= 12
            ):
                clues.setdefault("open", cell)
            elif first != second:
                clues.setdefault("dmy" if first > second else "mdy", cell)
    return clues
