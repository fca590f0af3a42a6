"""A column, other than the status, that tells which survivors have left the fleet."""

from irjax._io.cells.column import Column
from irjax._io.cells.vocabulary import TRUTHS, code_of, may_mean_survivor, means_removed, means_running, means_survivor
from irjax._io.guess.layout import Layout
from irjax._io.stated.records import Records


def is_removal_flag(column: Column) -> bool:
    return bool(column.codes) and column.codes <= set(TRUTHS) and means_removed(column.name or "")


def _marks_of_leaving(column: Column) -> list[str] | None:
    """The codes that say so, or none at all if any date does. None for a column about something else."""
    name, codes = column.name or "", sorted(column.codes)
    if column.calendar:
        is_removal = means_removed(name) and "end" in column.hints and "start" not in column.hints
        return [] if is_removal and column.partial else None
    if codes and column.codes <= set(TRUTHS) and (means_removed(name) or means_running(name)):
        return [code for code in codes if TRUTHS[code] == means_removed(name)] or None
    return (list(filter(means_removed, codes)) or None) if any(map(means_running, codes)) else None


def take_removals(layout: Layout) -> None:
    """Without a status or an end, such a column may be what tells the failures, and is left to be doubted."""
    if not layout.is_open("removed") or not layout.has("status", "end") or layout.has("survivors"):
        return
    found = [(column, marks) for column in layout.spare() if (marks := _marks_of_leaving(column)) is not None]
    if found:
        layout.roles["removed"], layout.removal_codes = found[0][0], tuple(found[0][1])


def warn_of_removed_failures(layout: Layout, records: Records) -> None:
    """A log may call every unit that came out removed, and say only in another column which had failed."""
    status, mode = layout.get("status"), layout.get("mode")
    if status is None or mode is None or mode is status or layout.options.status or layout.options.codes:
        return
    causes = [cell for cell in mode.values if not means_survivor(cell) and not may_mean_survivor(cell)]
    removed = status.where([cell for cell in status.values if means_removed(code_of(cell))])
    rows = records.row[(removed & mode.where(causes))[records.row] & (records.upper == float("inf"))]
    if len(rows) and not layout.options.failed:
        layout.warn(
            f"A unit that is {status.cells[rows[0]]!r} is taken as a survivor, though {mode} gives it "
            f"{mode.cells[rows[0]]!r}. If such units failed, say --status {mode.key}, or else --status {status.key}."
        )
