"""`irjax data`."""

from argparse import Namespace
from typing import Any

import numpy as np

from irjax._cli.shared import (
    ANY_RELATION,
    covariate_options_for,
    describe_data,
    emit,
    read_data,
    warn_of_reading_without_data,
    with_reading,
)
from irjax._data.counting import tallies_by_row
from irjax._data.covariates import FACTOR, label_of, levels_in, names_in
from irjax._data.lifetimes import Lifetimes
from irjax._io import bundled
from irjax._io.reading import Reading
from irjax._report.data_phrases import describe_history, describe_line, describe_row
from irjax._report.phrases import failures_in_total
from irjax._report.tables import Block, Table

_ROWS_SHOWN = 12


def run(options: Namespace) -> None:
    if options.data is None:
        warn_of_reading_without_data(options)
        sets = [(name, bundled.load(name).summary(), bundled.describe(name)) for name in bundled.names()]
        document = {"datasets": [{"name": name, "data": counts, "description": text} for name, counts, text in sets]}
        lines = [f"{name} ({c['units']:,} units, {_failed(c)})\n    {text}" for name, c, text in sets]
        emit(options, document, ["\n".join(lines)])
        return
    options.covariate = _with_relations(options)
    reading = read_data(options)
    covariates = _covariates(options, reading)
    are_totals, tables = reading.data._is_exposure, list(map(_table_of_levels, covariates))
    tables = [table.without_column("units") if are_totals else table for table in tables]
    blocks: list[Block] = [describe_data(options, reading), _preview(reading), *tables]
    if reading.options:
        blocks.append(
            f"These options state that reading. Copy them, and correct any that is wrong:\n  {reading.as_typed}"
        )
    groups = [] if options.by is None else [(label, data.summary()) for label, data in reading.groups().items()]
    if groups:
        kinds = (
            ["failures", "exposure"] if are_totals else [kind for kind in reading.data.summary() if kind != "sampling"]
        )
        rows = [[label, *(f"{counts.get(kind, 0):.15g}" for kind in kinds)] for label, counts in groups]
        blocks.append(Table("Groups", [options.by, *kinds], rows))
    by_group = {"groups": [{"group": label, "data": counts} for label, counts in groups]} if groups else {}
    described = {"covariates": covariates} if covariates else {}
    emit(options, with_reading({"data": reading.data.summary(), **described, **by_group}, reading), blocks)


def _failed(counts: dict[str, Any]) -> str:
    return f"{counts['failures']} failures" if "sampling" in counts else f"{counts['units'] - counts['right']} failed"


def _with_relations(options: Namespace) -> list[str]:
    """The values of --covariate, which here need no relation. The covariate of --wide is shown without being asked."""
    given = options.covariate or ([options.wide] if options.wide and not options.by else [])
    return [text if ":" in text else f"{text}:{ANY_RELATION}" for text in given]


def _values_of(data: Lifetimes, name: str) -> np.ndarray:
    """Each row's number or level."""
    columns = data.covariates or {}
    if name in columns:
        return np.asarray(columns[name])
    levels = levels_in(columns, name)
    return np.array(levels, object)[np.argmax([columns[f"{name}:{level}"] for level in levels], axis=0)]


def _covariates(options: Namespace, reading: Reading) -> list[dict[str, Any]]:
    """The units and failures at each value of each covariate, under the keys that `irjax fit` gives them."""
    relations, in_use, steps = covariate_options_for(options, reading)
    data = reading.data
    factors = [name for name in relations if levels_in(data.covariates or {}, name)]
    _check_as_for_fit(data, relations, factors, in_use, steps)
    entries = []
    for name in (name for name in relations if name not in steps):
        values, slot = np.unique(_values_of(data, name), return_inverse=True)
        units, failures = (np.bincount(slot, tally) for tally in tallies_by_row(data))
        levels = [
            {"name": label_of(value), "value": value, "units": round(count), "failures": round(failed)}
            for value, count, failed in zip(values.tolist(), units, failures, strict=True)
        ]
        relation = FACTOR if name in factors else None if relations[name] == ANY_RELATION else relations[name]
        entries.append({"column": name, "relation": relation, "levels": levels})
    return entries


def _check_as_for_fit(
    data: Lifetimes, relations: dict[str, str], factors: list[str], in_use: dict[str, Any], steps: dict[str, Any]
) -> None:
    """Check the relations, and any values in use and steps. That loads JAX, so it is skipped if none is given."""
    if set(relations.values()) <= {ANY_RELATION, FACTOR} and not in_use and not steps:
        return
    from irjax._analysis.conditions import Conditions

    usual = {name: FACTOR if name in factors else "linear" for name in relations}
    stated = usual | {name: relation for name, relation in relations.items() if relation != ANY_RELATION}
    tested = {name: steps[name][0][-1] if name in steps else _values_of(data, name)[0] for name in relations}
    Conditions.of(data.covariates or {}, stated, tested | in_use, steps).applied_to(data)


def _table_of_levels(covariate: dict[str, Any]) -> Table:
    levels, name = covariate["levels"], covariate["column"]
    rows = [[level["name"], f"{level['units']:,}", f"{level['failures']:,}"] for level in levels]
    title = f"Covariate {name}, as {'a factor' if covariate['relation'] == FACTOR else 'a number'}"
    if covariate["relation"] != FACTOR and len(rows) > _ROWS_SHOWN:
        title, rows = f"{title}: the lowest and highest of {len(rows):,} values", [*rows[:3], *rows[-3:]]
    return Table(title, [name, "units", "failures"], rows)


def _read_as(data: Lifetimes, row: int) -> str:
    lower, upper, count = (float(column[row]) for column in (data.lower, data.upper, data.weights))
    if data._is_exposure:
        return failures_in_total(round(count * (upper < np.inf)), count * lower)
    if data._sampling.is_history:
        return describe_history(data._sampling, lower, upper, float(data._entry_ages[row]))
    return describe_row(lower, upper, 0.0 if data.entry is None else float(data.entry[row]))


def _preview(reading: Reading) -> Table:
    data = reading.data
    order = np.lexsort((np.abs(reading.lines), reading.lines < 0))
    if not data._sampling.has_survivors:  # the other rows only complete the likelihood
        order = order[data.rows("exact")[order]]
    shown = order if len(order) <= _ROWS_SHOWN else np.append(order[: _ROWS_SHOWN - 3], order[-3:])
    covariates = {name: _values_of(data, name) for name in names_in(data.covariates or {})}
    rows = [
        [
            describe_line(reading.lines[i]),
            _read_as(data, i),
            *(label_of(values[i]) for values in covariates.values()),
            f"{data.weights[i]:.0f}",
        ]
        for i in shown
    ]
    title = "Rows" if len(shown) == len(order) else f"The first and last of {len(order):,} rows"
    table = Table(
        title, ["line", "read as", *covariates, "count" if data._sampling.is_history else "units"], rows, labels=2
    )
    return table.without_column("units") if data._is_exposure else table
