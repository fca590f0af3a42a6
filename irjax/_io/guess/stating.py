"""From a table and the user's options to a statement of what everything in it means."""

from dataclasses import replace

import numpy as np

from irjax._data.covariates import FACTOR
from irjax._errors import InputError
from irjax._io.cells.numbers import decimal_mark
from irjax._io.cells.vocabulary import code_of, words
from irjax._io.guess.calendar import order_of_dates
from irjax._io.guess.codes import chosen_modes, guess_codes, modes_named
from irjax._io.guess.layout import Layout
from irjax._io.options import SURVIVORS
from irjax._io.stated.records import bounds_in
from irjax._io.stated.statement import Statement
from irjax._io.stated.values import kinds_in

_WORDED_ROLES = ("status", "mode", "by", "removed")


def statement_of(layout: Layout) -> Statement:
    options, sheet = layout.options, layout.table.sheet
    if options.failed and not layout.has("status", "mode"):
        raise InputError("--failed needs a status column. Name it with --status.")
    if options.codes and not layout.has("status"):
        raise InputError("--codes needs a status column. Name it with --status.")
    codes = guess_codes(layout) if "status" in layout else {}
    stresses = {
        name
        for name, relation in options.covariates
        if (layout[f"covariate {name}"].numeric if relation is None else relation != FACTOR)
    }
    labels = {*_WORDED_ROLES, *(f"covariate {name}" for name, _ in options.covariates if name not in stresses)}
    numeric = [column for role, column in layout.roles.items() if role not in labels and not column.dated]
    cells = (pair for column in numeric for pair in zip(layout.table.lines, column.cells, strict=True))
    decimal = options.decimal or decimal_mark(cells, sheet.typed, sheet.separator, sheet.place)
    dates = order_of_dates(layout) if "start" in layout else options.dates
    settings = replace(options, decimal=decimal, dates=dates)
    statement = Statement(
        layout.table,
        dict(layout.roles),
        codes,
        modes_named(layout),
        chosen_modes(layout),
        frozenset(stresses),
        layout.removal_codes,
        settings,
    )
    return _with_bounds_settled(layout, statement) if "lower" in layout and not options.lower else statement


def _names_a_period(layout: Layout) -> bool:
    """Whether the lower bound's name is also used for the start of a time at risk, as `start` is and `lower` is not."""
    return bool({"start", "tstart", "begin", "from", "time1"} & set(words(layout["lower"].name or "")))


def _with_bounds_settled(layout: Layout, statement: Statement) -> Statement:
    """Two times in a row may be bounds on a failure, or the start and the end of a watch."""
    (lower, upper), kinds, low, high = bounds_in(statement), kinds_in(statement), layout["lower"], layout["upper"]
    if kinds is None:
        if _names_a_period(layout) and layout.options.entry is None:
            _doubt_period(layout, upper - lower)
        return statement
    is_wide, status = (lower < upper) & np.isfinite(upper), layout["status"]
    failed_within, ran_through = is_wide & (kinds == "failed"), is_wide & np.isin(kinds, SURVIVORS)
    # Beside a survivor with one time, or a word such as Interval, a failure's two times can only be bounds.
    are_bounds = (kinds != "failed").any() and not ran_through.any()
    at_upper = not (lower > 0).any() and _names_a_period(layout)  # every unit was watched from new
    if (
        not at_upper
        and layout.options.entry is None
        and (ran_through.any() or (failed_within.any() and not are_bounds))
    ):
        remedies = (
            f"Say --entry {low.key} if units came under observation at that age, --entry none if each failure lay "
            f"between the two, or --start {low.key} --end {high.key} if the time is their difference"
        )
        layout.table.refuse(status, ran_through, f"is a survivor with two times. {remedies}")
        if at_upper := _names_a_period(layout):
            layout.doubt(f"Each failure is taken at its time in {high}, and {low} is not used. {remedies}.")
    # Some tools give an exact time a lower bound of 0.
    says_exact = status.where([value for value in status.values if code_of(value) == "exact"])
    exact = set(statement.codes) if at_upper else set() if (says_exact & is_wide & (lower > 0)).any() else {"exact"}
    return replace(
        statement, codes={c: "exact" if c in exact and k == "failed" else k for c, k in statement.codes.items()}
    )


def _doubt_period(layout: Layout, spans: np.ndarray) -> None:
    low, high = layout["lower"], layout["upper"]
    lengths = [c for c in layout.named("time") if c.numeric and np.allclose(c.numbers, spans, equal_nan=True)]
    if lengths or (low.yearlike and high.yearlike):
        clue = f"{lengths[0]} is their difference" if lengths else "they look like calendar years"
        layout.doubt(
            f"The {low} and {high} are taken as bounds on the age at failure, but {clue}. "
            f"Say --start {low.key} --end {high.key} if the time is from one to the other, or else --entry none."
        )
