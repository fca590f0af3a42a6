"""Finding the column that tells failures from survivors, and the one that names the failure modes."""

from irjax._errors import InputError
from irjax._io.cells.column import MOST_WORDS, Column, listed
from irjax._io.cells.vocabulary import SIGNS, code_of, fate_of, means_survivor
from irjax._io.guess.inspections import groups_inspected_for
from irjax._io.guess.layout import Layout
from irjax._io.options import ANY_OTHER

_FLAG_ROLES = ("failed", "censored", "nondetect")


def _candidates(layout: Layout) -> list[Column]:
    """The spare columns, and those of --by and --modes if they are about fates."""
    shared = {layout[role] for role in ("by", "mode") if role in layout}
    telling = [c for c in shared if c.worded or c.role in ("mode", *_FLAG_ROLES) or c is layout.get("mode")]
    return layout.spare() + telling


def take_evident_status(layout: Layout) -> None:
    """By its name and its cells together, or by words that leave no doubt."""
    columns = _candidates(layout)
    layout.take("status", _holding(columns, [code for code, _ in layout.options.codes if code != ANY_OTHER], True))
    named = [c for c in columns if c.role in (*_FLAG_ROLES, "status", "failures", "suspensions")]
    worded = [column for column in columns if column.worded]
    layout.take("status", [column for column in named if column.name == "_d"])
    layout.take("status", [column for column in named if column.coded or column.worded])
    layout.take("status", [c for c in named if (c.name or "").casefold() == "status" and c.codes == set("0123")])
    layout.take("status", [column for column in worded if column.role != "mode"] or worded)
    if len(layout.spare()) > 1 or layout.has("time", "start"):
        flags = [column for column in named if column.role in _FLAG_ROLES]
        layout.take("status", [column for column in flags if column.partial or not column.calendar])


def take_remaining_status(layout: Layout) -> None:
    """Once the time is known. Ignoring codes or an unreadable status would count every survivor as a failure."""
    if _end_tells_failures(layout):
        return
    columns = _candidates(layout)
    if layout.options.failed:
        layout.take("status", _holding(columns, layout.options.failed))
    layout.take("status", [c for c in columns if c.calendar and c.partial and "failure" in c.hints])
    layout.take("status", [c for c in columns if 0 < len(c.values) <= len(SIGNS) and c.codes <= set(SIGNS)])
    modes = [c for c in columns if c.role == "mode" and c.values and (c.whole or not c.numeric)]
    layout.take("status", [layout["mode"]] if "mode" in layout else modes)
    coded = [c for c in layout.spare() if c.coded and not c.serial and not c.descriptive and "batch" not in c.hints]
    coded = [column for column in coded if not groups_inspected_for(layout, column)]
    layout.take("status", [column for column in layout.spare() if column in coded or column.role == "status"])


def _end_tells_failures(layout: Layout) -> bool:
    """Whether the last date is named as that of a failure, and survivors have none."""
    return "end" in layout and "failure" in layout["end"].hints and layout["end"].partial


def _holding(columns: list[Column], values: tuple[str, ...] | list[str], and_no_others: bool = False) -> list[Column]:
    wanted = {code_of(value) for value in values}
    few = [column for column in columns if wanted and (column.role == "mode" or len(column.values) <= MOST_WORDS)]
    found = [c for c in few if not c.serial and wanted <= c.codes | ({""} if c.partial else set())]
    found = [c for c in few if c.codes and c.codes <= wanted and c.role != "count"] if and_no_others else found
    return [column for column in found if column.role == "mode"] or found


def take_mode(layout: Layout) -> None:
    status, columns = layout.get("status"), _candidates(layout)
    if "by" in layout and layout["by"] not in columns:
        columns.append(layout["by"])
    # Some values of --failed may be a status's codes, and the others modes.
    foreign = [value for value in layout.options.failed if value and not (status and code_of(value) in status.codes)]
    holding = _holding([c for c in columns if c is not status and (c.role == "mode" or not c.numeric)], foreign)
    if len(holding) > 1:
        raise InputError(f"--failed {foreign[0]} occurs in several columns: {listed(holding)}. Choose with --status.")
    layout.take("mode", holding)
    layout.take("mode", [status] if status and _holds_modes(status, layout) else [])
    layout.take("mode", [c for c in columns if c.role == "mode" and c.values and c is not status][:1])


def _holds_modes(status: Column, layout: Layout) -> bool:
    """Whether a status names how units failed, and not just that they did."""
    if status.calendar or not status.values:
        return False
    if status.numeric:
        return status.role == "mode" and status.whole and (len(status.codes) > 2 or status.partial)
    unknown = [value for value in status.values[: MOST_WORDS + 1] if not fate_of(value) and not means_survivor(value)]
    if status.coded or not unknown or status.codes & {"fail", "failed", "failure"}:
        return False
    if status.role == "mode":
        return True
    if any(fate_of(value) in ("exact", "left", "interval") and len(value) > 1 for value in status.values):
        return False
    if len(unknown) == 1:  # one word for a failure is no mode, unless the other plainly marks survivors
        return status.role != "censored" and any(fate_of(v) == "right" and means_survivor(v) for v in status.values)
    blanks_survive = status.partial and ("failure" in status.hints or layout.options.status is not None)
    return status.role != "censored" and (blanks_survive or any(map(means_survivor, status.values)))
