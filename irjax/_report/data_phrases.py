"""A sample and its rows in words. `irjax data` loads this file, and needs no JAX."""

import math
from typing import Any

from irjax._data.sampling import Sampling
from irjax._report.phrases import counted, failures_in_total


def describe_units(counts: dict[str, Any]) -> str:
    if "exposure" in counts:
        return failures_in_total(counts["failures"], counts["exposure"])
    if "sampling" in counts:
        return describe_history_counts(counts)
    kinds = {
        "failures": "failed at a known time",
        "right": "still working (right-censored)",
        "left": "left-censored",
        "interval": "interval-censored",
    }
    parts = [f"{counts[kind]:,} {words}" for kind, words in kinds.items() if counts[kind]]
    late = f"; {counts['truncated']:,} entered late" if counts.get("truncated") else ""
    return f"{counts['units']:,} unit{'' if counts['units'] == 1 else 's'}: {', '.join(parts)}{late}"


def describe_history_counts(counts: dict[str, Any]) -> str:
    sampling = Sampling(counts["sampling"])
    if sampling is Sampling.REPAIRS:
        return f"{counted(counts['failures'], 'failure')} of {counted(counts['units'], 'repairable unit')}"
    if sampling is Sampling.RANKED_SETS:
        return f"{counted(counts['units'], 'value')} from ranked sets"
    return counted(counts["units"], sampling.value.removesuffix("s"))


def describe_history(sampling: Sampling, lower: float, upper: float, entry: float) -> str:
    """One row of records, ranked sets or repairs."""
    if sampling is not Sampling.REPAIRS:
        return f"{'a record of' if sampling.is_records else 'measured at'} {upper if upper < math.inf else lower:.10g}"
    return f"failed at {lower:.10g}" if upper < math.inf else f"watched from {entry:.10g} to {lower:.10g}"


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
