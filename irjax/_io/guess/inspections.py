"""Columns of unknown name that could count the units inspected once, and those found failed among them."""

import numpy as np

from irjax._io.cells.column import Column
from irjax._io.guess.layout import Layout
from irjax._io.stated.records import Records

SMALL_GROUP = 5  # units, fewer than which make no group to inspect, and may well all have failed at one time


def groups_inspected_for(layout: Layout, failures: Column) -> list[Column]:
    """The columns that could give the sizes of groups, of which this one counts the units that were found failed."""
    is_named_otherwise = failures.descriptive or failures.calendar or failures.hints & {"time", "batch"}
    if is_named_otherwise or failures.role not in (None, "failed", "failures") or not layout.is_open("inspected"):
        return []
    if not failures.whole or failures.partial:
        return []
    candidates = [*layout.spare(), layout["count"]] if "count" in layout else layout.spare()
    sizes = [column for column in candidates if column is not failures and column.whole and not column.calendar]
    # Codes such as 0 and 1 are a status, unless the other column's name says that units were inspected.
    sizes = [column for column in sizes if "inspected" in column.hints or (not failures.coded and _is_vague(column))]
    return [column for column in sizes if (column.numbers >= failures.numbers).all()]


def _is_vague(column: Column) -> bool:
    """Whether neither its name nor its numbers rule out that it gives the sizes of groups."""
    is_named_otherwise = column.descriptive or column.hints & {"time", "batch", "at-risk", "remaining"}
    if is_named_otherwise or column.role not in (None, "count", "amount") or column.holds_serial_numbers:
        return False
    return bool(np.nanmin(column.numbers) >= SMALL_GROUP)


def warn_of_inspections(layout: Layout, records: Records) -> list[Column]:
    """Point to --inspected where every row was read as a failure, and return the two columns that suggest it."""
    if np.isinf(records.upper).any() or not layout.has("time") or layout.has("status"):
        return []
    for failures in (column for column in layout.unused() if column.number > 1 and column.whole and column.like_counts):
        if not (sizes := groups_inspected_for(layout, failures)):
            continue
        groups = sizes[0]
        falls = layout.is_open("at-risk") and bool((np.diff(groups.numbers) <= -failures.numbers[:-1]).all())
        at_risk = f" If it counts those at risk, say --at-risk {groups.key} --count {failures.key}." if falls else ""
        layout.warn(
            f"Every row is taken as a failure at its time. If {groups} counts units that were inspected once, and "
            f"{failures} those found failed, say --inspected {groups.key} --count {failures.key}.{at_risk} "
            "Otherwise say --inspected none."
        )
        return [groups, failures]
    return []
