"""The sample of a file that the options say holds record values, ranked sets or the histories of units."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from irjax._data.histories import Events, RowFault, as_histories, as_ranked_sets, as_records
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._io.stated.ages import Ages, unit_numbers
from irjax._io.stated.covariates import covariates_in
from irjax._io.stated.records import Records
from irjax._io.stated.statement import ColumnRoles
from irjax._io.stated.values import numbers_in

Rearranged = tuple[Lifetimes, np.ndarray]  # with the position, among those given, from which each row came


@contextmanager
def _naming_lines(statement: ColumnRoles, rows: np.ndarray) -> Iterator[None]:
    try:
        yield
    except RowFault as fault:
        table = statement.table
        raise InputError(f"The row at {table.sheet.place} {table.lines[rows[fault.row]]} {fault.problem}.") from None


def read_histories(
    statement: ColumnRoles, records: Records, entry: np.ndarray, ages: Ages | None, warranty: float
) -> Rearranged:
    if statement.has("failures", "survivors", "inspected", "at-risk", "remaining", "recorded-until"):
        raise InputError("With --id, each row must be one event or one span of one unit. Say --time and --status.")
    rows, last_age = records.row, np.where(records.upper < np.inf, records.upper, records.lower)
    closing = np.full(len(rows), np.nan) if ages is None else np.minimum(ages.closing[rows], warranty)
    # The row on which a unit starts looks like an early end, which it is not.
    leaves_at = np.where(records.has_left & ((last_age > 0) | np.isnan(closing)), 0.0, warranty)
    columns = *records[:3], entry, leaves_at, closing, covariates_in(statement, rows) or None
    with _naming_lines(statement, rows):
        return as_histories(Events._make((unit_numbers(statement)[rows], *columns)))


def _check_plain(data: Lifetimes, option: str) -> None:
    if data._traits != ("exact",) or data.count is not None or data.entry is not None:
        raise InputError(
            f"With {option}, every row must be one exact value, with no censoring, count or entry. If a column was "
            "taken for one of those, say --status none, --count none or --entry none."
        )


def read_ranked_sets(statement: ColumnRoles, data: Lifetimes, rows: np.ndarray) -> Rearranged:
    _check_plain(data, "--rank")
    ranks, size = numbers_in(statement, statement.roles["rank"])[rows], int(str(statement.settings.set_size))
    with _naming_lines(statement, rows):
        return as_ranked_sets(data.upper, ranks, size, data.covariates)._checked(), np.tile(np.arange(len(rows)), 3)


def read_record_values(statement: ColumnRoles, data: Lifetimes, rows: np.ndarray) -> Rearranged:
    """Each group is a series of its own."""
    _check_plain(data, "--records")
    labels = np.array(statement.roles["by"].cells)[rows] if "by" in statement.roles else np.zeros(len(rows))
    parts, sources = [], []
    for label in dict.fromkeys(labels):
        own = np.flatnonzero(labels == label)
        with _naming_lines(statement, rows[own]):
            parts.append(as_records(data.upper[own], str(statement.settings.records)))
        sources.append(np.append(own, own[-1]))
    names = [name for name in ("lower", "upper", "entry", "recorded_until") if getattr(parts[0], name) is not None]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return replace(parts[0], **joined), np.concatenate(sources)  # type: ignore[arg-type]
