"""A sample and its rows in words. `irjax data` loads this file, and needs no JAX."""

import math
from typing import Any

from irjax._report.phrases import failures_in_total


def describe_units(counts: dict[str, Any]) -> str:
    if "exposure" in counts:
        return failures_in_total(counts["failures"], counts["exposure"])
    kinds = {
        "failures": "failed at a known time",
        "right": "still working (right-censored)",
        "left": "left-censored",
        "interval": "interval-censored",
    }
    parts = [f"{counts[kind]:,} {words}" for kind, words in kinds.items() if counts[kind]]
    late = f"; {counts['truncated']:,} entered late" if counts.get("truncated") else ""
    return f"{counts['units']:,} unit{'' if counts['units'] == 1 else 's'}: {', '.join(parts)}{late}"


def describe_row(lower: float, upper: float, entry: float = 0.0) -> str:
    if entry > 0:
        return f"entered at {entry:.10g}, {describe_row(lower, upper)}"
    if upper == math.inf:
        return f"still working at {lower:.10g}"
    if lower == upper:
        return f"failed at {lower:.10g}"
    return f"failed by {upper:.10g}" if lower == 0 else f"failed between {lower:.10g} and {upper:.10g}"


def describe_line(line: int) -> str:
    return str(line) if line > 0 else f"{-line} of the suspensions"
