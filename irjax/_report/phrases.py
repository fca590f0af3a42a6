"""Numbers as sentences give them."""

import math
from typing import Any


def rounded(value: float, digits: int = 4) -> str:
    """Written out with separators, unless that would be long."""
    if not math.isfinite(value):
        return "minus infinity" if value < 0 else "infinity"
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if 10 ** (digits - 1) <= abs(short) < 1e12 else f"{short:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(parts: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def chance(probability: float) -> str:
    """A probability that need not be exact, and must not look certain."""
    if not 0.001 <= probability <= 0.999:
        return "under 0.1%" if probability < 0.5 else "over 99.9%"
    return f"{probability:.0%}" if 0.095 <= probability < 0.95 else f"{probability:.1%}"


def percent(share: float) -> str:
    """With enough digits to show how far it is from 100%."""
    digits = 3 if share < 0.99 else min(2 - math.floor(math.log10(max(1 - share, 1e-7))), 8)
    return f"{100 * share:.{digits}g}%"


def written(target: str, value: float) -> str:
    return percent(value) if target.startswith(("reliability", "share", "outlives")) else rounded(value)


def bounds(entry: dict[str, Any], target: str = "") -> str:
    if "reason" in entry or entry["lower"] == math.inf:
        return ""
    ends = (written(target, entry[end]) for end in ("lower", "upper"))
    return f" ({100 * entry['level']:g}% bounds {' to '.join(ends)})"
