"""A study's results as journals set them: designs down the side, estimators across, and the error in brackets."""

import math
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from irjax._report.tables import Table, figure
from irjax._studies.results import truth_columns

_NEGLIGIBLE_LOSS = 1e-3  # of a figure's replications
_MOST_DECIMALS, _MOST_DIGITS = 6, 5
# Each table's first metric, the one in brackets, and its title.
_PAIRS = {
    "mean": ("mse", "Mean estimates of {}, with mean squared errors in brackets"),
    "bias": ("relative_bias", "Biases of {}, with absolute relative biases in brackets"),
    "width": ("coverage", "Mean widths of the intervals for {}, with coverages in brackets"),
    "duration": ("failures", "Mean durations of the test, with mean numbers of failures in brackets"),
}


def shortened(scheme: str) -> str:
    """A run of equal removals, as in 0,0,0,0, is written 0×4."""
    return re.sub(r"(?<=[:,])(\d+)(?:,\1(?![\d.])){3,}", lambda run: f"{run[1]}×{run[0].count(',') + 1}", scheme)


def _written(row: dict[str, Any]) -> str:
    """Down to the digit after the first of its Monte Carlo error."""
    value, error = row["value"], row["mcse"]
    if not (math.isfinite(value) and 0 < error < math.inf):
        return figure(value)
    decimals, size = 1 - math.floor(math.log10(error)), math.floor(math.log10(max(abs(value), error)))
    digits = min(size + decimals + 1, _MOST_DIGITS)
    decimals = digits - size - 1
    return f"{round(value, decimals) + 0.0:.{decimals}f}" if 0 <= decimals <= _MOST_DECIMALS else figure(value, digits)


def _kinds(rows: pd.DataFrame, target: str) -> Iterator[tuple[str, list[str]]]:
    """The title and the metrics of each table about one target."""
    metrics = list(rows["metric"].unique())
    for first, (second, title) in _PAIRS.items():
        if first in metrics:
            title = title.format(target)
            yield (title, [first, second]) if second in metrics else (title.partition(", with")[0], [first])
    for metric in metrics:
        if metric.startswith("risk:"):
            yield f"Risks for {target} under {metric.removeprefix('risk:')} loss", [metric]
        elif metric == "failed_refits":
            yield f"Mean numbers of failed bootstrap refits for {target}", [metric]


def _table(
    title: str, rows: list[dict[str, Any]], metrics: list[str], sides: list[str], replications: int | None
) -> Table:
    cells: dict[tuple[str, ...], dict[str, dict[str, dict[str, Any]]]] = {}
    for row in rows:
        design = tuple(shortened(row[name]) if name == "scheme" else str(row[name]) for name in sides)
        cells.setdefault(design, {}).setdefault(row["estimator"], {})[row["metric"]] = row

    def cell(figures: dict[str, dict[str, Any]]) -> str:
        first, *second = (figures[metric] for metric in metrics)
        lost = 0.0 if replications is None else 1 - first["valid"] / replications
        remark = [f"[{100 * lost:.3g}% lost]"] if round(lost, 12) > _NEGLIGIBLE_LOSS else []
        return " ".join([_written(first), *(f"({_written(row)})" for row in second), *remark])

    estimators = list(dict.fromkeys(row["estimator"] for row in rows))
    body = [[*design, *(cell(own[name]) for name in estimators)] for design, own in cells.items()]
    notes = [] if replications is None else [f"{replications:,} replications"]
    notes.append("Monte Carlo error affects at most the last two digits; results.csv has each standard error")
    if any("[" in text for row in body for text in row[len(sides) :]):
        notes.append("Square brackets give the share of replications with no number; the figure is over the others")
    headings = ["test" if name == "scheme" else name for name in estimators]  # that is no estimator
    return Table(title, [*sides, *headings], body, len(sides), notes)


def journal_tables(results: pd.DataFrame, replications: int | None) -> Iterator[Table]:
    """A few tables for each prior and target. Whatever all the designs share stands in the titles.

    `replications` is None for a study that was stopped, whose cells have come unequally far.
    """
    truths = truth_columns(results)
    sides = [name for name in (*truths, "n", "scheme") if name == "n" or results[name].nunique() > 1]
    first = results.iloc[0]
    shared = [f"{name} = {first[name]}" for name in truths if name not in sides]
    shared += [shortened(first["scheme"])] if "scheme" not in sides and first["scheme"] != "complete" else []
    for (prior, target), rows in results.groupby(["prior", "target"], sort=False):
        is_of_test = (rows["estimator"] == "scheme").all()  # which is the same under every prior
        if is_of_test and prior != first["prior"]:
            continue
        setting = ", ".join([*shared, *([] if is_of_test else [f"prior {prior}"])])
        for title, metrics in _kinds(rows, str(target)):
            records: Any = rows[rows["metric"].isin(metrics)].to_dict("records")
            yield _table(f"{title} ({setting})" if setting else title, records, metrics, sides, replications)
