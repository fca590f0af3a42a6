"""Lengths of time as pandas and spreadsheets write them: 3 days 04:00:00, or 76:00:00."""

import re
from math import nan

_DURATION = re.compile(r"(?:(\d+) days?,? ?)?(?:(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?))?")


def duration_in_seconds(cell: str) -> float:
    """NaN if it is none. With two parts only, 1:30 could be hours or minutes, and is not taken."""
    match = _DURATION.fullmatch(cell) if cell else None
    if match is None:
        return nan
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return 60 * (60 * (24 * days + hours) + minutes) + seconds


def as_clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 6), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}".removesuffix(".000000")
