"""Summary tables, whose rows count failures beside totals, balances or the units inspected.

The arithmetic between the columns decides, since their names vary. A name only tells which count is of failures.
"""

from itertools import combinations

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.vocabulary import is_sound, means_running, words
from irjax._io.guess.inspections import SMALL_GROUP
from irjax._io.guess.layout import Layout
from irjax._io.stated.records import opens_table

_MOST_COLUMNS = 12  # of counts; a wider table is no summary
_FEWEST_ROWS = 3  # in which a coincidence between columns of unknown names is unlikely


def _counts(column: Column) -> np.ndarray:
    return np.nan_to_num(column.numbers)


def _is_flag(column: Column) -> bool:
    return bool(_counts(column).max() <= 1)


def _could_count(column: Column) -> bool:
    is_balance = len(column.cells) >= _FEWEST_ROWS and column.whole and bool((np.diff(column.numbers) < 0).all())
    is_timed = column.role in ("time", "upper") or (column.role == "entry" and not is_balance) or "time" in column.hints
    is_named = column.role not in (None, "note") or column.hints or _counts_survivors(column)
    may_be_serials = column.holds_serial_numbers and not (is_named or is_balance)
    return column.whole and not (is_timed or may_be_serials or column.calendar or column.descriptive)


def times_of_counts(layout: Layout) -> list[Column]:
    """The columns that could be a time, and so make counts of two columns that could also be lists of times.

    That takes a clear name, or else times that rise beside counts with no gaps.
    """
    lists = [c for c in layout.table.columns if c.role in ("failures", "suspensions") and c.values]
    are_full = all(column.whole and not column.partial for column in lists)
    return [
        column
        for column in layout.spare()
        if column.numeric
        and (
            (not column.lettered and (column.role == "time" or "time" in column.hints))
            or (column.role == "time" and are_full and (np.diff(column.numbers) >= 0).all())
        )
    ]


def _could_be_times(column: Column) -> bool:
    return column.role is None and not column.serial and bool((np.diff(column.numbers) > 0).all())


def counts_failures(column: Column) -> bool:
    said = set(words(column.name or ""))
    is_named = column.role in ("failures", "failed") or "failure" in column.hints or bool(said & {"event", "events"})
    return is_named and "status" not in said and not {"not", "non", "risk"} & said


def _counts_survivors(column: Column) -> bool:
    name = column.name or ""
    is_fate = (means_running(name) or is_sound(name)) and column.role != "amount"  # No is short for number
    is_named = is_fate or ("number" in column.hints and "censor" in name.lower())
    return is_named or column.role in ("suspensions", "censored", "removed")


def _says_many(column: Column) -> bool:
    """Whether its name is that of a number, as `failures` is and `failed` need not be."""
    return (
        column.role == "failures"
        or "number" in column.hints
        or bool({"events", "deaths"} & set(words(column.name or "")))
    )


def take_summary(layout: Layout) -> None:
    columns = list(filter(_could_count, layout.spare()))
    if not 1 < len(columns) + layout.has("count") <= _MOST_COLUMNS or layout.tells_survivors_apart:
        return
    if layout.has("status") or layout.options.failed or layout.options.codes or layout.declined("count"):
        return
    timed = [c for c in layout.spare() if c.numeric and c not in columns and not c.descriptive]
    if not timed and not layout.has("time", "lower", "start") and len(columns) > 2 and _could_be_times(columns[0]):
        timed, columns = columns[:1], columns[1:]
    if layout.named("failures") and layout.named("suspensions"):
        evident = times_of_counts(layout)
        timed = [c for c in timed if c in evident or (not c.lettered and _could_be_times(c) and c.number == 1)]
    if not (timed or layout.has("time", "lower")) or any(column.worded for column in layout.spare()):
        return  # the counts may be lists of times, or each row has a status
    columns += [layout["count"]] if layout.has("count") else []
    _set_aside_sums(layout, columns)
    columns = [column for column in columns if column not in layout.derived]
    named = [layout["count"]] if layout.has("count") else list(filter(counts_failures, columns))
    for failures in named if len(named) == 1 else [] if named or len(columns) != 2 else columns:
        others = [column for column in columns if column is not failures]
        if _take_balance(layout, failures, others) or (named and _take_tally(layout, failures, others)):
            layout.roles["count"] = failures
            return


def _set_aside_sums(layout: Layout, columns: list[Column]) -> None:
    """The total of a row's failures and survivors, and the running total of any count."""
    rows, spare = len(layout.table.lines), layout.spare()
    for column in (column for column in columns if column in spare):
        others = [other for other in columns if other is not column and _counts(other).any()]
        if rows > 1 and any(
            _counts(c)[:-1].any() and np.array_equal(_counts(column), np.cumsum(_counts(c))) for c in others
        ):
            layout.derived += [column] if rows >= _FEWEST_ROWS else []
            continue
        for pair in combinations(others, 2):
            if not np.array_equal(_counts(column), _counts(pair[0]) + _counts(pair[1])):
                continue
            if any(map(counts_failures, pair)) and "inspected" in column.hints:
                layout.derived += [part for part in pair if not counts_failures(part)]
            elif any(map(counts_failures, pair)):
                layout.derived.append(column)
                _take_other_part(layout, pair)
            elif rows >= _FEWEST_ROWS and column.role == "count":
                layout.warn(
                    f"The {column} is the sum of {pair[0]} and {pair[1]}. If one counts failures and the other "
                    f"survivors, say which, as in --count {pair[0].key} --survivors {pair[1].key}."
                )
                layout.derived += pair


def _take_other_part(layout: Layout, pair: tuple[Column, Column]) -> None:
    """What a total holds besides the failures is survivors, whatever it is called."""
    others = [column for column in pair if not counts_failures(column)]
    layout.take("survivors", others if len(others) == 1 and not all(_is_flag(c) for c in pair) else [])


def _take_balance(layout: Layout, failures: Column, others: list[Column]) -> bool:
    """A column that falls from row to row by the units that leave: as they stood before the row, or after it."""
    follows = ~opens_table(layout.roles, len(layout.table.lines))[1:]
    failed = _counts(failures)
    for column in others:
        if _is_flag(column) or (column.role in ("censored", "removed") and "remaining" not in column.hints):
            continue
        falls = -np.diff(_counts(column))[follows]
        is_named = bool(column.hints & {"at-risk", "remaining"})
        if not falls.any() or (falls < 0).any() or column.partial or (len(falls) < _FEWEST_ROWS - 1 and not is_named):
            continue
        sides = {"at-risk": slice(None, -1), "remaining": slice(1, None)}
        roles = [role for role in sorted(sides, key=lambda role: role not in column.hints) if layout.is_open(role)]
        for role in (role for role in roles if role == "remaining" or not is_sound(column.name or "")):
            for withdrawn in (None, *(other for other in others if other is not column)):
                leaving = failed if withdrawn is None else failed + _counts(withdrawn)
                if np.array_equal(falls, leaving[sides[role]][follows]) and (
                    role != "at-risk" or (_counts(column) >= leaving).all()
                ):
                    return _as_balance(layout, role, column, withdrawn)
        if _is_flag(failures) and (falls == 1).all():  # each row is one unit, and this is its reverse rank
            layout.derived.append(column)
        elif (
            roles
            and roles[0] in column.hints
            and (falls >= failed[sides[roles[0]]][follows]).all()
            and not any(_counts_survivors(other) for other in others if other is not column)
        ):
            if column.role != "suspensions":
                _warn_of_withdrawals(layout, roles[0], column, failures)
                return _as_balance(layout, roles[0], column, None)
            layout.warn(
                f"The {column} is taken as the survivors that left at each time. If it is how many were left "
                f"running, say --count {failures.key} --remaining {column.key}, or else "
                f"--count {failures.key} --survivors {column.key}."
            )
    return False


def _as_balance(layout: Layout, role: str, column: Column, withdrawn: Column | None) -> bool:
    """It gives the survivors, so a column of those says nothing more, unless it counts all of the last row's."""
    if withdrawn is not None and _counts(column)[-1] == 0 and role == "remaining":
        layout.derived.append(column)
        layout.roles["survivors"] = withdrawn
        return True
    if layout.options.survivors is None:
        layout.roles.pop("survivors", None)
    layout.derived += [] if withdrawn is None else [withdrawn]
    layout.roles[role] = column
    return True


def _warn_of_withdrawals(layout: Layout, role: str, column: Column, failures: Column) -> None:
    layout.warn(
        f"The {column} falls by more than the failures, so units were withdrawn between the rows, at times that are "
        f"not given. If the rows' own times are near enough, say --count {failures.key} --{role} {column.key}."
    )


def _take_tally(layout: Layout, failures: Column, others: list[Column]) -> bool:
    """Beside the failures: the survivors of each row, or else all its units, which were then inspected once."""
    failed = _counts(failures)
    survivors = [layout["survivors"]] if "survivors" in layout else list(filter(_counts_survivors, others))
    running = [column for column in survivors if means_running(column.name or "")]
    if len(survivors) == 2 and len(running) == 1 and layout.is_open("removed") and not all(map(_is_flag, survivors)):
        layout.roles["removed"], survivors = next(c for c in survivors if c not in running), running
    if len(survivors) == 1 and not layout.declined("survivors"):
        sums = failed + _counts(survivors[0])
        if _is_flag(failures) and _is_flag(survivors[0]) and (sums == 1).all():
            return False  # two flags that say the same
        if (
            _is_flag(failures)
            and not _is_flag(survivors[0])
            and survivors[0].role == "removed"
            and not _says_many(failures)
        ):
            return False  # a status, beside a progressive test's removals
        if _is_flag(failures) and _is_flag(survivors[0]) and not (_says_many(failures) or layout.options.survivors):
            layout.warn(
                f"The {failures} and {survivors[0]} are taken as counts, since they are not opposite flags. Say "
                f"--count {failures.key} --survivors {survivors[0].key} if so, or else --status {failures.key}."
            )
        _refuse_running_total(layout, failures, survivors[0], sums)
        _warn_of_late_entrants(layout, [column for column in others if column is not survivors[0]])
        layout.roles["survivors"] = survivors[0]
        return True
    sizes = [c for c in others if c.role in ("count", "amount") or c.hints & {"inspected", "number"}]
    sizes = [column for column in sizes if "inspected" in column.hints] or sizes
    if len(sizes) != 1 or layout.options.count or (failed > _counts(sizes[0])).any() or not failed.any():
        return False
    size, failing = sizes[0], _counts(sizes[0])[failed > 0]
    inspected = f"--inspected {size.key} --count {failures.key}"
    flags = f"--status {failures.key} --count {size.key}"
    is_status = _is_flag(failures) and not (_says_many(failures) or "inspected" in size.hints)
    if is_status or (_is_flag(failures) and (failing == 1).all()):
        if failing.min() >= SMALL_GROUP and np.ptp(_counts(size)) < failing.min():
            layout.warn(
                f"A 1 in {failures} is taken to say that all of a row's units failed. If it is how many of them did, "
                f"say {inspected}, or else {flags}."
            )
        return False
    if not layout.is_open("inspected"):
        return False
    if "inspected" not in size.hints:
        otherwise = flags if failures.coded else f"--at-risk {size.key} --count {failures.key} for one group's history"
        layout.warn(
            f"Each row is taken as a group of its own, of which {failures} had failed by its time. "
            f"Say {inspected} if so, or else {otherwise}."
        )
    layout.roles["inspected"] = size
    return True


def _refuse_running_total(layout: Layout, failures: Column, survivors: Column, sums: np.ndarray) -> None:
    rises = np.diff(_counts(failures))
    is_whole_group = len(sums) >= _FEWEST_ROWS and np.ptp(sums) == 0 and rises.any() and (rises >= 0).all()
    if is_whole_group and not (layout.options.count or layout.options.survivors):
        raise InputError(
            f"The {failures} and {survivors} add up to {sums[0]:.0f} in every row. If the failures are a running "
            "total, give each row's own instead. If each row is a group that was inspected once, add a column with "
            "its size, and name that with --inspected. "
            f"Otherwise say --count {failures.key} --survivors {survivors.key}."
        )


def _warn_of_late_entrants(layout: Layout, others: list[Column]) -> None:
    for column in others:
        if column.role is None and (column.name or "").lower().startswith(("entr", "enter")):
            if _counts(column)[1:].any():
                raise InputError(
                    f"The {column} shows units that entered late, which a summary table cannot match with their "
                    "failures. Give one row a unit, with the ages at entry as --entry."
                )
            layout.derived.append(column)
