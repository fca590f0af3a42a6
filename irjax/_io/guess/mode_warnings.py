"""Where a column of failure modes could mean something else, or is used in a way that misleads."""

import shlex

import numpy as np

from irjax._io.cells.column import MOST_WORDS, VALUES_SHOWN, shown
from irjax._io.cells.vocabulary import code_of, may_mean_survivor, means_survivor, words
from irjax._io.guess.layout import Layout
from irjax._io.stated.records import Records


def warn_of_modes(layout: Layout, records: Records, by_record: np.ndarray | None) -> None:
    """`by_record` names each record's mode, if some column does."""
    _warn_of_suspension(layout)
    _warn_of_pooled_modes(layout, records, by_record)
    _warn_of_modes_pooled_across_conditions(layout, records)
    _warn_of_groups(layout, records)


def _warn_of_suspension(layout: Layout) -> None:
    """The word for a survivor is also a part of a vehicle."""
    column = layout.get("mode")
    if column is None or column is not layout.get("status") or layout.options.failed or layout.options.codes:
        return
    others = [cell for cell in column.values if code_of(cell) != "suspension"]
    if len(others) < len(column.values) and (column.partial or any(map(means_survivor, others))):
        layout.warn(
            f"In {column}, 'Suspension' is taken as a survivor, though others are marked differently. "
            "Name each value that is a failure with --failed."
        )


def _warn_of_pooled_modes(layout: Layout, records: Records, by_record: np.ndarray | None) -> None:
    """Any unknown word among the modes counts as a failure, though it could be a word for a survivor."""
    column = layout.get("mode")
    if (
        column is None
        or column is not layout.get("status")
        or layout.options.failed
        or layout.options.codes
        or by_record is None
    ):
        return
    modes = [mode for mode in dict.fromkeys(by_record) if mode]
    at_the_end = records.lower == records.lower.max()
    suspects = [
        mode
        for mode in modes[:MOST_WORDS]
        if may_mean_survivor(mode)
        or (at_the_end[rows := by_record == mode].all() and records.units[rows].sum() > 1)
        or _outlasts(records, rows)
    ]
    said = set(words(column.name or ""))
    is_about_failures = "reason" not in said and (column.role == "mode" or "failure" in column.hints)
    has_survivors = column.partial or any(map(means_survivor, column.values))
    # Only in English are most words for a survivor known.
    is_english = not column.numeric and (bool(said & {"failure", "cause"}) or said == {"mode"})
    trusted = (is_about_failures and (has_survivors or is_english)) or (layout.options.status and has_survivors)
    if modes and (suspects or not trusted):
        failed = " ".join(f"--failed {shlex.quote(mode)}" for mode in modes[:VALUES_SHOWN])
        layout.warn(
            f"In {column}, {shown(suspects or modes)} counted as failed. If any value means a survivor, "
            f"name those that are failures with --failed. To count them all, say {failed}"
            + (" and so on." if len(modes) > VALUES_SHOWN else ".")
        )


def _outlasts(records: Records, rows: np.ndarray) -> bool:
    """Whether, in data with no survivor, these rows are most of the units and hold the longest time."""
    is_most = records.units[rows].sum() > max(records.units[~rows].sum(), 2) and not rows.all()
    return bool(
        np.isfinite(records.upper).all() and is_most and np.median(records.lower[rows]) > records.lower[~rows].max()
    )


def _warn_of_groups(layout: Layout, records: Records) -> None:
    column = layout.get("by")
    if column is None or "exposure" in layout:  # among totals, only a row with no failure counts as a survivor
        return
    labels, failed = np.array(column.cells, dtype=object)[records.row], np.isfinite(records.upper)
    of_failures, of_survivors = set(labels[failed]), set(labels[~failed])
    parts_them = len(of_survivors) == 1 and len(of_failures) > 1 and not of_failures & of_survivors
    if column in (layout.get("mode"), layout.get("status")) or (parts_them and not column.descriptive):
        layout.warn(
            f"--by {column.key} groups units by how they ended, so each group loses the running time of all the "
            "others and its life comes out too short. To analyse one mode with the other units censored, "
            "say --failed MODE instead."
        )


def _warn_of_modes_pooled_across_conditions(layout: Layout, records: Records) -> None:
    """Each failure mode has its own response to a stress, so the effect on a blend of them holds for neither."""
    options = layout.options
    column = layout.get("mode") or next(iter(layout.named("mode")), None)
    if column is None or not (options.covariates or options.stepped) or options.modes:
        return
    if column.codes & set(map(code_of, options.failed)) or (options.codes and column is layout.get("status")):
        return
    of_failures = {column.cells[row] for row in records.row[np.isfinite(records.upper)].tolist()}
    modes = [cell for cell in column.values if cell in of_failures and not means_survivor(cell)]
    if len(set(map(code_of, modes))) > 1:
        each = " ".join(f"--failed {shlex.quote(mode)}" for mode in modes)
        to_pool = f" To pool them all the same, say {each}." if "mode" in layout else ""
        layout.warn(
            f"The failure modes in {column} ({shown(modes)}) are pooled, but a covariate may act differently on "
            "each. That can mislead about life in use, and even reverse which group is better. "
            f"To fit each mode, say --modes {column.key}.{to_pool}"
        )
