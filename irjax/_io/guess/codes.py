"""What each code in a status column says became of each unit."""

import shlex

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import MOST_WORDS, Column, shown
from irjax._io.cells.numbers import is_spreadsheet_fault
from irjax._io.cells.vocabulary import (
    FOREIGN_TRUTHS,
    SIGNS,
    TRUTHS,
    code_of,
    fate_of,
    is_sound,
    means_removed,
    means_running,
    means_survivor,
)
from irjax._io.guess.layout import Layout
from irjax._io.options import ANY_OTHER, BLANK, FAILURES
from irjax._io.stated.values import EACH_KIND

Meanings = dict[str, str | None]  # the kind of each code, where "" is a blank and None is not understood
_WORDING = {"exact": "failed", "right": "right-censored"}
_XCN: Meanings = {"0": "exact", "1": "right", "-1": "left", "2": "interval"}
_CODES_SHOWN = 8
_OR_IGNORE = "or --status none if every unit failed"


def guess_codes(layout: Layout) -> dict[str, str]:
    """What each code of the status means, with all failure modes pooled. A blank's code is ""."""
    table, column = layout.table, layout["status"]
    if layout.options.codes:
        plain = [] if column is layout.get("mode") else _failed_codes(layout)
        for code, kind in layout.options.codes:
            if code in plain and kind not in FAILURES:
                raise InputError(f"--failed and --codes disagree about {code or BLANK}. Leave --failed out.")
        return dict.fromkeys(plain, "failed") | dict(layout.options.codes)
    table.refuse(column, column.where([cell for cell in column.values if is_spreadsheet_fault(cell)]), "is faulty")
    failed = _failed_codes(layout)
    if not failed and _tells_by_presence(column, layout):
        filled, blank = ("right", "failed") if _names_survivors(column) else ("failed", "right")
        return _with_removals(layout, {ANY_OTHER: filled, "": blank})
    code_by_cell = {cell: code_of(cell) for cell in column.values}
    code_by_cell |= {
        cell: code_of(cell) * (code_of(cell) in failed) for cell in set(column.distinct) - set(column.values)
    }
    codes = sorted(set(code_by_cell.values()))
    if column is layout.get("mode"):
        meanings: Meanings = {c: "exact" if c in failed or (c and not means_survivor(c)) else "right" for c in codes}
    else:
        meanings = _explicit(column, codes, failed) if failed else _implied(layout, codes)
        _warn_of_numeric_codes(layout, meanings, failed)
    for cell in column.distinct:
        if meanings[code_by_cell[cell]] is None:
            raise table.fault(column, column.cells.index(cell), _problem(column, code_by_cell[cell], meanings))
    kinds = {code: "failed" if meanings[code] == "exact" else str(meanings[code]) for code in codes}
    if len(kinds) > MOST_WORDS and not failed:
        kinds = {code: kind for code, kind in kinds.items() if kind != "failed" or not code} | {ANY_OTHER: "failed"}
    return _with_removals(layout, _with_nondetects(layout, kinds, code_by_cell))


def _with_removals(layout: Layout, kinds: dict[str, str]) -> dict[str, str]:
    """A survivor has left the fleet if its status says so, or if another status is for those that still run."""
    surviving = [code for code, kind in kinds.items() if kind == "right"]
    running = [code for code in surviving if means_running(code) or (not code and len(surviving) > 1)]
    removed = [
        code for code in surviving if code not in running and (means_removed(code) or (running and not is_sound(code)))
    ]
    removed = removed if len(removed) < len(surviving) else []
    is_sighting = "end" in layout and "sighting" in layout["end"].hints  # that end is only when it was last seen
    running = [code for code in surviving if code not in removed] if is_sighting else list(filter(None, running))
    return kinds | dict.fromkeys(running if "end" in layout else [], "running") | dict.fromkeys(removed, "removed")


def _codes_to_fill_in(meanings: Meanings) -> str:
    """An option that gives what is known, and leaves the user to choose the rest."""
    ordered = sorted(meanings, key=lambda code: code.startswith("-"))  # or it would look like another option
    kinds = {code: {"exact": "failed", None: "KIND"}.get(meanings[code], meanings[code]) for code in ordered}
    written = ",".join(f"{code or BLANK}={kind}" for code, kind in list(kinds.items())[:_CODES_SHOWN])
    more = ",...=KIND" if len(kinds) > _CODES_SHOWN else ""
    return f"--codes {shlex.quote(written + more)}, {EACH_KIND}"


def _warn_of_numeric_codes(layout: Layout, meanings: Meanings, failed: list[str]) -> None:
    """Among three numbers or more, some are usually for failures that were not seen when they came."""
    column = layout["status"]
    is_plain = (
        column.numeric
        and column.role != "mode"
        and len(column.codes) > 2
        and not set(meanings.values()) - {"exact", "right"}
    )
    if failed and is_plain:
        layout.warn(
            f"In {column}, each code is taken as a failure at its time or as a survivor. If some are left- or "
            f"interval-censored, or to be sure, say {_codes_to_fill_in(dict.fromkeys(meanings))}."
        )


def _problem(column: Column, code: str, meanings: Meanings) -> str:
    if not column.values:
        return f"gives no status. Fill it in, or say --status {column.key} if no unit has failed, {_OR_IGNORE}"
    if not code and len(column.values) == 1:
        return f"gives no status. Say {tick_remedy(column)}"
    if not code:  # the other codes were not looked at
        known = {other: fate_of(other) if other else None for other in meanings}
        return f"gives no status. Fill it in, or say {_codes_to_fill_in(known)}"
    return (
        "is not a status. Use 1 and 0, or words such as Failed and Suspended, or name each value for a failure with "
        f"--failed, or say {_codes_to_fill_in(meanings)}{_if_counts(column)}"
    )


def _if_counts(column: Column) -> str:
    """A further remedy for a status of 0, 1, 2 and so on, which may be no status at all."""
    if not column.whole or column.partial or column.role == "status" or (column.name or "").casefold() == "status":
        return ""
    if not (column.role == "failures" or {"0", "2"} <= column.codes):
        return ""
    return (
        f". If it counts each row's failures, say --status none --count {column.key}, with any column of units "
        "examined as --inspected, or of total time at risk as --exposure"
    )


def tick_remedy(column: Column) -> str:
    """For a column with one value and blanks. A word for a survivor is never offered as the mark of a failure."""
    if means_survivor(column.values[0]):
        return "--failed '' if a blank marks a failure"
    return f"--failed {shlex.quote(column.values[0])} if that marks a failure, or --failed '' if a blank does"


def _failed_codes(layout: Layout) -> list[str]:
    """The values of --failed that concern the status, and not a separate column of modes."""
    status, mode = layout["status"], layout.get("mode")
    codes = [code_of(value) for value in layout.options.failed]
    if mode is not None and mode is not status:
        codes = [code for code in codes if code in status.codes or code not in mode.codes]
    held = {code_of(cell) for cell in status.distinct} | ({""} if status.partial else set()) if codes else set()
    # A file of survivors alone need not hold the code of a failure.
    only_survivors = len(held) == 1 and not any(fate_of(code) == "exact" for code in held) and mode is not status
    for code in codes:
        if code not in held and not only_survivors:
            present = ", ".join(sorted(held - {""})[:_CODES_SHOWN])
            if mode is not None and mode is not status:
                present += f", or among the modes {', '.join(mode.values[:_CODES_SHOWN])}"
            raise InputError(f"--failed {code} does not occur in {status}, which holds {present}.")
    return codes


def _names_survivors(column: Column) -> bool:
    return column.role in ("censored", "suspensions") or "censor" in (column.name or "").lower()


def _tells_by_presence(column: Column, layout: Layout) -> bool:
    """Whether it holds something for some units, such as the date or the cost of a failure, and nothing for others."""
    if column.calendar:
        return True
    if not column.values:
        return layout.options.status is not None or _names_survivors(column)
    measured = column.numeric and column.partial and len(column.codes) > 1 and not column.coded
    return bool(measured and layout.options.status and column is not layout.get("mode"))


def _explicit(column: Column, codes: list[str], failed: list[str]) -> Meanings:
    others = [code for code in codes if code not in failed]

    def meaning(code: str) -> str | None:
        if not code:  # beside a code for survivors, a blank is a gap in the record
            return None if any(other in TRUTHS or fate_of(other) == "right" for other in others) else "right"
        if failed == ["0"] and "1" in others and "-1" in others:
            return _XCN.get(code)
        # Beside one other value, L or I is as likely to mean living or intact.
        stated = fate_of(code) if len(code) > 1 or (all(map(fate_of, others)) and len(others) > 1) else None
        return stated if stated in ("left", "interval") else "right"

    return {code: meaning(code) for code in others} | dict.fromkeys(failed, "exact")


def _implied(layout: Layout, codes: list[str]) -> Meanings:
    column = layout["status"]
    if column.codes and column.codes <= set(SIGNS):
        return {code: SIGNS.get(code, "exact") for code in codes}
    if "" in codes:
        return _ticked(layout) if len(column.codes) == 1 else {code: "exact" if code else None for code in codes}
    if _is_xcn(layout, codes):
        return _XCN
    truths = TRUTHS | FOREIGN_TRUTHS
    truths |= {"f": False} if "t" in codes or (column.role == "censored" and codes == ["f"]) else {}
    coded = all(code in truths or code.lstrip("-").isdecimal() for code in codes)
    if not coded and not any(code in truths for code in codes):
        return {code: fate_of(code) or ("right" if means_survivor(code) else None) for code in codes}
    if set(codes) != {"1", "2"} and codes != ["2"] and (flag := _flag_meanings(column)):
        return {code: flag[truths[code]] if code in truths else fate_of(code) for code in codes}
    remedy = _codes_to_fill_in(dict.fromkeys(codes))
    if len(codes) == 1:
        remedy = f"--codes={codes[0]}=KIND, {EACH_KIND}"
    elif len(codes) == 2:
        usual, other = sorted(codes, key=lambda code: not truths.get(code, False))
        remedy = f"--failed {usual} if {usual} marks a failure, --failed {other} if {other} does"
    raise InputError(
        f"The {column} holds {' and '.join(codes[:_CODES_SHOWN])}, and tools disagree on which code is a failure. "
        f"Say {remedy}, {_OR_IGNORE}{_if_counts(column)}."
    )


def _flag_meanings(column: Column) -> dict[bool, str] | None:
    """What true and false mean under this name, if it says."""
    if column.role in ("failed", "failures"):
        return {True: "exact", False: "right"}
    if column.role in ("censored", "suspensions", "nondetect"):
        return {True: "left" if column.role == "nondetect" else "right", False: "exact"}
    return None


def _ticked(layout: Layout) -> Meanings:
    """One value and blanks. The column's name must say what a tick means, or else the value must."""
    column = layout["status"]
    (code,) = column.codes
    flag, stated = _flag_meanings(column), fate_of(code) if len(code) > 1 or column.role else None
    says_nothing = (column.name or "").casefold() == "status"
    if flag and not says_nothing and (TRUTHS | FOREIGN_TRUTHS).get(code, stated in (None, flag[True])):
        return {code: flag[True], "": flag[False]}
    if stated not in ("exact", "right"):
        return {code: "exact", "": None}
    blank = "right" if stated == "exact" else "exact"
    layout.warn(
        f"The blanks in {column} are taken as {_WORDING[blank]}, since the other rows say {column.values[0]!r}. "
        f"Fill them in, or say --failed {shlex.quote(code if stated == 'exact' else '')} if that is right."
    )
    return {code: stated, "": blank}


def _is_xcn(layout: Layout, codes: list[str]) -> bool:
    """SurPyval's columns, where 0 is a failure. A `c` alone is also used with 1 for a failure."""
    names = {(column.name or "").casefold() for column in layout.table.columns}
    evident = "-1" in codes or ("n" in names and bool(names & {"x", "xl"}))
    return (layout["status"].name or "").casefold() == "c" and evident and set(codes) <= set(_XCN)


def _with_nondetects(layout: Layout, kinds: dict[str, str], code_by_cell: dict[str, str]) -> dict[str, str]:
    """A flag says that a value is censored, and a cell such as <0.006 says on which side."""
    time, status = layout.get("time"), layout["status"]
    names_the_side = any(fate_of(code) == "right" and not code.startswith("cens") for code in status.codes)
    if time is None or names_the_side:
        return kinds
    flagged = status.where([cell for cell, code in code_by_cell.items() if kinds.get(code) == "right"])
    for column in (time, *layout.spare()):
        if not any(value[0] == "<" for value in column.values):
            continue
        below = column.marks == "left"
        same_values = np.array_equal(column.numbers[below], time.numbers[below]) or "<" in column.values
        if not (same_values and flagged[below].all()):
            continue
        unmarked = flagged & (column.marks == "exact")
        layout.table.refuse(column, unmarked, "is flagged as censored, but on which side? Mark it with < or >")
        if below[flagged].all():
            return {code: "left" if kind == "right" else kind for code, kind in kinds.items()}
        if column is not time:
            raise InputError(f"The {column} marks censoring on both sides. Say --time {column.key} --status none.")
        layout.derived.append(layout.roles.pop("status"))  # the marks say it all
        return {}
    return kinds


def chosen_modes(layout: Layout) -> frozenset[str]:
    """Those that --failed names."""
    column, status = layout.get("mode"), layout.get("status")
    chosen = {code_of(value) for value in layout.options.failed}
    chosen -= status.codes if status is not None and status is not column else set()
    if column is None or not chosen:
        return frozenset()
    if status is not column or layout.options.codes:  # otherwise they were checked as codes of the status
        for code in sorted(chosen - column.codes - {""}):
            raise InputError(f"--failed {code} does not occur in {column}, which holds {shown(column.values)}.")
    if not chosen & column.codes:
        return frozenset()
    layout.table.refuse(
        column, column.where([cell for cell in column.values if is_spreadsheet_fault(cell)]), "is faulty"
    )
    return frozenset(chosen)


def modes_named(layout: Layout) -> dict[str, str]:
    """The failure mode that each cell names, in the file's first spelling of it."""
    if (column := layout.get("mode")) is None:
        return {}
    chosen = {code_of(value) for value in layout.options.failed} | {code for code, _ in layout.options.codes}
    spellings = {code_of(cell): cell for cell in reversed(column.values)}
    return {c: spellings[code_of(c)] for c in column.values if code_of(c) in chosen or not means_survivor(c)}
