"""The sample that a statement describes, cut at any warranty's end and at any date."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError
from irjax._io.stated.ages import read_ages
from irjax._io.stated.covariates import covariates_in
from irjax._io.stated.histories import Rearranged, read_histories, read_ranked_sets, read_record_values
from irjax._io.stated.records import Records, entry_ages, read_records, truncation_ages, with_modes
from irjax._io.stated.statement import ColumnRoles


class Afterwards(NamedTuple):
    """What the records show after a cut-off."""

    waits: np.ndarray  # until each row's units had failed, or infinity
    followed_for: float


class FileSample(NamedTuple):
    data: Lifetimes
    rows: np.ndarray  # of the table, from which each of the data's came
    modes: np.ndarray | None
    afterwards: Afterwards | None
    whole: Records  # before any cut
    whole_modes: np.ndarray | None


def _within_warranty(records: Records, age: float) -> Records:
    """A failure whose window spans the warranty's end was recorded, so it came before that."""
    is_seen = np.isfinite(records.upper) & ((records.upper <= age) | (records.lower < age))
    upper = np.where(is_seen, np.minimum(records.upper, age), np.inf)
    return records._replace(lower=np.minimum(records.lower, age), upper=upper)


def _as_known_at(records: Records, ages: np.ndarray) -> tuple[Records, np.ndarray]:
    """The records when the units had these ages, and how much later those that went on to fail had done so."""
    is_later = records.upper > ages
    upper, has_left = np.where(is_later, np.inf, records.upper), records.has_left & (records.lower <= ages)
    waits = np.where(is_later, records.upper - ages, np.inf)
    return records._replace(lower=np.minimum(records.lower, ages), upper=upper, has_left=has_left), waits


def read_sample(statement: ColumnRoles, all_survive: bool = False) -> FileSample:
    settings, chart = statement.settings, statement.table.sheet.cut_off
    ages = read_ages(statement) if "start" in statement.roles else None
    whole = read_records(statement, ages, all_survive)
    whole, whole_modes = with_modes(statement, whole if "id" in statement.roles else whole.at(whole.units > 0))
    entry, until = entry_ages(statement, ages, whole), truncation_ages(statement, ages, whole)
    warranty = np.inf if settings.warranty in (None, "none") else float(str(settings.warranty))
    records, kept, afterwards = _within_warranty(whole, warranty), entry < warranty, None
    # A failure after the warranty would not have been recorded at all.
    kept, until = kept & (records.upper <= until), np.where(until < np.inf, np.minimum(until, warranty), np.inf)
    if settings.cut_off is not None:
        at_cut_off, followed_for = chart or (ages.at_cut_off, ages.followed_for)  # type: ignore[union-attr]
        assert at_cut_off is not None
        if not followed_for > 0:
            raise InputError(
                "--cut-off is not before the end of the records, so nothing follows it. Give an earlier date."
            )
        at_cut_off = at_cut_off[records.row]
        records, waits = _as_known_at(records, at_cut_off)
        kept &= (entry <= at_cut_off) & (records.upper <= until)
        afterwards = Afterwards(waits[kept], followed_for)
        until = np.where(until < np.inf, np.minimum(until, at_cut_off), until)
    if not kept.any():
        cause = "none had started by --cut-off" if afterwards else "every row is empty or has a count of 0"
        raise InputError(f"There are no units: {cause}.")
    records = records.at(kept)
    if "id" in statement.roles:
        data, source = read_histories(statement, records, entry[kept], ages, warranty)
    else:
        data, source = _one_row_each(statement, records, entry[kept], until[kept], warranty)
    modes = (
        None if whole_modes is None else np.where((whole.lower[kept] == records.lower), whole_modes[kept], "")[source]
    )
    modes = np.where(data.upper < np.inf, modes, "") if modes is not None and "id" in statement.roles else modes
    return FileSample(data, records.row[source], modes, afterwards, whole, whole_modes)


def _one_row_each(
    statement: ColumnRoles, records: Records, entry: np.ndarray, until: np.ndarray, warranty: float
) -> Rearranged:
    """Where no unit or value has more than one row of the table."""
    covariates, leaves_at = covariates_in(statement, records.row) or None, np.where(records.has_left, 0.0, warranty)
    data = Lifetimes.from_intervals(*records[:3], entry, covariates, until, leaves_at)
    if statement.settings.records:
        return read_record_values(statement, data, records.row)
    if "rank" in statement.roles:
        return read_ranked_sets(statement, data, records.row)
    sampling = Sampling.EXPOSURE if "exposure" in statement.roles else Sampling.UNITS
    return replace(data, _sampling=sampling), np.arange(len(records.row))
