"""Which column holds what. Where two readings are plausible, this refuses and names the option."""

from dataclasses import dataclass
from itertools import pairwise

from irjax._errors import InputError
from irjax._io.numbers import is_missing, looks_numeric, to_number
from irjax._io.table import Column, Table
from irjax._io.vocabulary import TRUTHS, code_of, fate_of, role_of

Layout = dict[str, Column]  # by role: time, lower, upper, status, count, removed, failures, suspensions, by
_STATUS_ROLES = ("failed", "censored", "status")


@dataclass(frozen=True)
class Options:
    time: str | None = None
    status: str | None = None
    failed: str | None = None
    count: str | None = None
    by: str | None = None
    sheet: str | None = None
    decimal: str | None = None


def _listed(columns: list[Column]) -> str:
    return ", ".join(column.name or str(column.number) for column in columns)


def _is_coded(column: Column) -> bool:
    if len(column.values) > 8:
        return False
    codes = {code_of(value) for value in column.values}
    return bool(codes) and (codes <= set(TRUTHS) or codes <= {"1", "2"} or codes <= {"-1", "0", "1", "2"})


def _is_worded(column: Column) -> bool:
    """Whether the cells tell fates. A lone letter, or Left and Right alone, could mean anything."""
    if column.numeric or len(column.values) > 40:
        return False
    fates = {value: fate_of(value) for value in column.values}
    clear = any(fate and len(value) > 1 and value.lower() not in ("left", "right") for value, fate in fates.items())
    return clear or (all(fates.values()) and "exact" in fates.values())


def is_pasted(table: Table, options: Options) -> bool:
    """Whether every cell is a time, as in a list copied from a paper."""
    columns = table.columns
    if options.time == "all":
        return True
    if options.time or options.by or options.count or len(columns) < 2 or any(column.name for column in columns):
        return False
    if len(table.lines) == 1:
        return all(column.numeric for column in columns)
    if any(not column.numeric or column.serial or _is_coded(column) for column in columns[:2] + columns[-1:]):
        return len(columns) > 5 and all(column.numeric for column in columns) and len(table.lines) < 4
    rows = list(zip(*(column.cells for column in columns), strict=True))
    if any(is_missing(cell) and cell for row in rows for cell in row) or not all(
        columns[0].cells + columns[1].cells[:-1]
    ):
        return False
    values = [to_number(cell, ".") for row in rows for cell in row if cell]
    ascending = all(a <= b for a, b in pairwise(values))
    return len(columns) >= 5 or (len(columns) > 2 and (ascending or not rows[-1][-1]))


def find_layout(table: Table, options: Options) -> Layout:
    layout: Layout = {}
    given = {"time": options.time, "status": options.status, "count": options.count, "by": options.by}
    for role, key in given.items():
        if key is not None and not (key == "none" and role in ("status", "count")):
            layout[role] = table.column(key, f"--{role}")
    if len(set(layout.values())) < len(layout):
        raise InputError("One column cannot serve two of --time, --status, --count and --by.")

    def spare() -> list[Column]:
        return [column for column in table.columns if column not in layout.values()]

    def named(*roles: str) -> list[Column]:
        return [column for column in spare() if role_of(column.name) in roles]

    def take(role: str, candidates: list[Column]) -> None:
        if role in layout or given.get(role) == "none" or not candidates:
            return
        if len(candidates) > 1:
            remedy = f"Choose with --{role}." if role in given else "Rename all but one."
            remedy += " If every cell is a time, say --time all." * (role == "time" and not candidates[0].name)
            raise InputError(f"Several columns could hold the {role}: {_listed(candidates)}. {remedy}")
        layout[role] = candidates[0]

    if "time" not in layout and len(spare()) == 1:
        take("suspensions" if role_of(spare()[0].name) == "suspensions" else "time", spare())
    if "time" not in layout and named("lower") and named("upper"):
        take("lower", named("lower"))
        take("upper", named("upper"))
    take("count", named("count"))
    take("removed", [column for column in named("removed") if column.numeric])
    _take_pair(layout, named("failures", "failed"), named("suspensions", "censored"))
    if "failures" not in layout:
        by_name = [c for c in named(*_STATUS_ROLES, "failures", "suspensions") if _is_coded(c) or _is_worded(c)]
        take("status", by_name or [column for column in spare() if _is_worded(column)])
        take(
            "status",
            [column for column in named("failed", "censored") if len(spare()) > 1 or "time" in layout],
        )

    if not {"time", "lower"} & set(layout) and ("failures" not in layout or named("time")):
        numeric = [column for column in spare() if column.numeric and role_of(column.name) != "identifier"]
        measured = [c for c in numeric if not c.serial and not _is_coded(c)] or [c for c in numeric if not c.serial]
        timely = [column for column in named("time", "failures") if column.numeric or not numeric]
        exact = [column for column in timely if (column.name or "").casefold() == "time"]
        if not any(column.name for column in numeric) and _are_bounds(measured):
            layout.update(zip(("lower", "upper", "count"), numeric[numeric.index(measured[0]) :], strict=False))
        else:
            take("time", exact or timely or measured or numeric)
    if not {"time", "lower", "failures", "suspensions"} & set(layout):
        raise InputError(f"No column holds times. Choose with --time from: {_listed(table.columns)}.")
    if not {"status", "failures"} & set(layout) and options.status != "none":
        # Ignoring a column of codes or an unreadable status would count every survivor as a failure.
        take("status", [c for c in spare() if (_is_coded(c) and not c.serial) or c in named("status")])
    if "failures" not in layout:
        take("count", [column for column in named("failures") if column.numeric])
    for column in spare() if "count" not in layout and options.count != "none" else ():
        whole = all(code_of(value).isdecimal() for value in column.values)
        if whole and column.numeric and not column.serial and (role_of(column.name) == "amount" or column.name is None):
            raise InputError(f"The {column} may count units. Say --count {column.number} if so, or else --count none.")
    return layout


def _take_pair(layout: Layout, failures: list[Column], suspensions: list[Column]) -> None:
    """Failures and suspensions side by side: two lists of times or, beside a time, two counts."""
    if len(failures) == len(suspensions) == 1 and failures[0].numeric and "status" not in layout:
        plural = role_of(failures[0].name) == "failures" or role_of(suspensions[0].name) == "suspensions"
        if (plural or not _is_coded(failures[0])) and (suspensions[0].numeric or not suspensions[0].values):
            is_flag = role_of(suspensions[0].name) == "censored" and _is_coded(suspensions[0])
            if not (is_flag and "time" in (failures[0].name or "").lower()):
                layout.update(failures=failures[0], suspensions=suspensions[0])


def _are_bounds(columns: list[Column]) -> bool:
    """Whether two unnamed columns are a lower and an upper bound, as their open ends betray."""
    if len(columns) not in (2, 3):
        return False
    pairs = list(zip(columns[0].cells, columns[1].cells, strict=True))
    closed = [(to_number(a, "."), to_number(b, ".")) for a, b in pairs if looks_numeric(a) and looks_numeric(b)]
    marked = any(is_missing(cell) and cell for pair in pairs for cell in pair) or any(
        b == float("inf") for _, b in closed
    )
    return (marked or (len(columns) == 3 and len(closed) < len(pairs))) and all(a <= b for a, b in closed)
