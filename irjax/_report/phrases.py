"""Numbers as sentences give them."""

import math
from typing import Any


def rounded(value: float) -> str:
    """Four digits, written out with separators unless that would be long."""
    if not math.isfinite(value):
        return "minus infinity" if value < 0 else "infinity"
    short = float(f"{value:.4g}")
    return f"{short:,.0f}" if 1e3 <= abs(short) < 1e12 else f"{short:.4g}"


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
