"""From a table and the user's options to a statement of what everything in it means."""

from dataclasses import replace

import numpy as np

from irjax._errors import InputError
from irjax._io.cells.numbers import decimal_mark, split_unit
from irjax._io.cells.vocabulary import code_of, words
from irjax._io.guess.calendar import order_of_dates
from irjax._io.guess.codes import chosen_modes, guess_codes, modes_named
from irjax._io.guess.covariates import is_stress
from irjax._io.guess.layout import Layout
from irjax._io.options import SURVIVORS
from irjax._io.stated.records import bounds_in, roles_left_unread
from irjax._io.stated.statement import ColumnRoles
from irjax._io.stated.values import kinds_in

_WORDED_ROLES = ("status", "mode", "by", "removed", "id")


def statement_of(layout: Layout) -> ColumnRoles:
    options, sheet = layout.options, layout.table.sheet
    _drop_unread_roles(layout)
    if options.failed and not layout.has("status", "mode"):
        raise InputError("--failed needs a status column. Name it with --status.")
    if options.codes and not layout.has("status"):
        raise InputError("--codes needs a status column. Name it with --status.")
    codes = guess_codes(layout) if "status" in layout else {}
    stresses = {name for name, relation in options.covariates if is_stress(layout[f"covariate {name}"], relation)}
    labels = {*_WORDED_ROLES, *(f"covariate {name}" for name, _ in options.covariates if name not in stresses)}
    numeric = [column for role, column in layout.roles.items() if role not in labels and not column.dated]
    cells = (
        (line, cell if column.numeric else split_unit(cell)[0])
        for column in numeric
        for line, cell in zip(layout.table.lines, column.cells, strict=True)
    )
    decimal = options.decimal or decimal_mark(cells, sheet.typed, sheet.separator, sheet.place)
    dates = order_of_dates(layout) if "start" in layout else None
    settings = replace(options, decimal=decimal, dates=dates)
    statement = ColumnRoles(
        layout.table,
        dict(layout.roles),
        codes,
        modes_named(layout),
        chosen_modes(layout),
        frozenset(stresses),
        layout.removal_codes,
        settings,
    )
    if "lower" in layout:
        _check_survivors_with_two_times(layout, statement)
    return _with_bounds_settled(layout, statement) if "lower" in layout and not options.lower else statement


def _drop_unread_roles(layout: Layout) -> None:
    """A guess that the reading has no use for is withdrawn. An option that it has no use for is refused."""
    unread, instead = roles_left_unread(layout.roles)
    for role in sorted(unread):
        if layout.stated(role):
            raise InputError(f"The data are read as {instead}, so --{role} has no use. Leave it out.")
        del layout.roles[role]


def _check_survivors_with_two_times(layout: Layout, statement: ColumnRoles) -> None:
    """Such a row may have been watched from one time to the other, or may be a failure between them after all."""
    (lower, upper), kinds, options = bounds_in(statement), kinds_in(statement), layout.options
    if kinds is None or (options.lower and (options.status or options.codes or options.failed)):
        return
    is_wide, survived = (lower < upper) & np.isfinite(upper), np.isin(kinds, SURVIVORS)
    if not (is_wide & survived).any():
        return
    low, high, status = layout["lower"], layout["upper"], layout["status"]
    bounds = f"--lower {low.key} --upper {high.key}"
    as_failures = f"{bounds} --status none if such a unit failed between them"
    as_survivors = f"{bounds} --status {status.key} if it still worked at the later one"
    # Some tools flag the exact times, and leave all other rows to their bounds.
    flags_exact_times = status.coded and (~survived).any() and (lower == upper)[~survived].all()
    from_new = not (lower > 0).any() and _names_a_period(layout)
    if flags_exact_times:
        layout.table.refuse(
            status, is_wide & survived, f"marks a unit with two times. Say {as_failures}, or {as_survivors}"
        )
    elif not (from_new or options.lower or options.entry):
        layout.table.refuse(
            status,
            is_wide & survived,
            f"is a survivor with two times. Say --entry {low.key} if units came under observation at the first, "
            f"--start {low.key} --end {high.key} if the time is their difference, or {as_survivors} and each failure "
            "lay between its two",
        )


def _names_a_period(layout: Layout) -> bool:
    """Whether the lower bound's name is also used for the start of a time at risk, as `start` is and `lower` is not."""
    return bool({"start", "tstart", "begin", "from", "time1"} & set(words(layout["lower"].name or "")))


def _with_bounds_settled(layout: Layout, statement: ColumnRoles) -> ColumnRoles:
    """Two times in a row may be bounds on a failure, or the start and the end of a watch."""
    (lower, upper), kinds, low, high = bounds_in(statement), kinds_in(statement), layout["lower"], layout["upper"]
    if kinds is None:
        if _names_a_period(layout) and layout.options.entry is None:
            _warn_of_period(layout, upper - lower)
        return statement
    is_wide, status = (lower < upper) & np.isfinite(upper), layout["status"]
    failed_within = is_wide & (kinds == "failed")
    # Beside a survivor with one time, or a word such as Interval, a failure's two times can only be bounds.
    are_bounds = (kinds != "failed").any()
    at_upper = not (lower > 0).any() and _names_a_period(layout)  # every unit was watched from new
    if not at_upper and layout.options.entry is None and failed_within.any() and not are_bounds:
        remedies = (
            f"Say --entry {low.key} if units came under observation at that age, --entry none if each failure lay "
            f"between the two, or --start {low.key} --end {high.key} if the time is their difference"
        )
        if at_upper := _names_a_period(layout):
            layout.warn(f"Each failure is taken at its time in {high}, and {low} is not used. {remedies}.")
    # Some tools give an exact time a lower bound of 0.
    says_exact = status.where([value for value in status.values if code_of(value) == "exact"])
    exact = set(statement.codes) if at_upper else set() if (says_exact & is_wide & (lower > 0)).any() else {"exact"}
    return replace(
        statement, codes={c: "exact" if c in exact and k == "failed" else k for c, k in statement.codes.items()}
    )


def _warn_of_period(layout: Layout, spans: np.ndarray) -> None:
    low, high = layout["lower"], layout["upper"]
    lengths = [c for c in layout.named("time") if c.numeric and np.allclose(c.numbers, spans, equal_nan=True)]
    if lengths or (low.yearlike and high.yearlike):
        clue = f"{lengths[0]} is their difference" if lengths else "they look like calendar years"
        layout.warn(
            f"The {low} and {high} are taken as bounds on the age at failure, but {clue}. "
            f"Say --start {low.key} --end {high.key} if the time is from one to the other, or else --entry none."
        )
