"""The files of a finished study: tidy CSV, wide tables and plots."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from irjax._report.latex import as_latex
from irjax._report.tables import Table, as_csv, as_markdown, with_error
from irjax._studies.folder import write_in_folder
from irjax._studies.results import failure_frame, truth_columns

_MOST_PANELS = 12
_NEGLIGIBLE_LOSS = 1e-3  # of a figure's replications


def _describe(names: list[str], values: Any) -> str:
    return ", ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True))


def _shortened(scheme: str) -> str:
    """A run of equal removals, as in 0,0,0,0, is written 0×4."""
    return re.sub(r"(?<=[:,])(\d+)(?:,\1(?![\d.])){3,}", lambda run: f"{run[1]}×{run[0].count(',') + 1}", scheme)


def wide_tables(results: pd.DataFrame, replications: int) -> Iterator[Table]:
    """A table for each truth, prior and target, with a column for each size or scheme."""
    truths = truth_columns(results)
    tables: dict[Any, dict[tuple[str, str], dict[str, str]]] = {}
    for row in results.to_dict("records"):
        table = tables.setdefault((tuple(row[name] for name in truths), row["prior"], row["target"]), {})
        column = f"n = {row['n']}" + ("" if row["scheme"] == "complete" else f", {_shortened(row['scheme'])}")
        lost = 1 - row["valid"] / replications
        partial = f" [{100 * lost:.3g}% lost]" if replications - row["valid"] > _NEGLIGIBLE_LOSS * replications else ""
        table.setdefault((row["estimator"], row["metric"]), {})[column] = (
            with_error(row["value"], row["mcse"]) + partial
        )
    for (truth, prior, target), table in tables.items():
        rows = [[*labels, *cells.values()] for labels, cells in table.items()]
        notes = [f"{replications:,} replications; ± is the Monte Carlo standard error"]
        if any("[" in cell for cells in table.values() for cell in cells.values()):
            notes.append("Brackets give the share of replications with no number; the figure is over the others alone")
        header = ["estimator", "metric", *next(iter(table.values()))]
        yield Table(f"{target} at {_describe(truths, truth)}, prior {prior}", header, rows, 2, notes)


def _plot(rows: pd.DataFrame, metric: str, truths: list[str]) -> Iterator[bytes]:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    from irjax._report.canvas import literal

    # Schemes of one size have no place on an axis of n, so they get an axis of their own.
    by_size = rows.groupby("n")["scheme"].nunique().max() == 1
    rows = rows.assign(
        x=rows["n"] if by_size else [literal(f"{n}\n{s:.16}") for n, s in zip(rows["n"], rows["scheme"], strict=True)]
    )
    estimators, priors = list(rows["estimator"].unique()), list(rows["prior"].unique())
    panels = list(rows.groupby(["target", *truths], sort=False))
    panels.sort(key=lambda panel: list(rows["target"].unique()).index(panel[0][0]))
    for first in range(0, len(panels), _MOST_PANELS):
        shown = panels[first : first + _MOST_PANELS]
        columns = min(len(shown), 3)
        height = 2.9 * -(-len(shown) // columns) + 0.9
        # A fixed layout draws several times faster than a solved one.
        figure = Figure(figsize=(max(4.2 * columns, 7), height))
        figure.subplots_adjust(0.1 / columns**0.5, 0.7 / height, 0.98, 1 - 1.0 / height, wspace=0.25, hspace=0.5)
        for position, ((target, *truth), panel) in enumerate(shown, 1):
            ax = figure.add_subplot(-(-len(shown) // columns), columns, position)
            ax.set_title(literal(f"{target} at {_describe(truths, truth)}"), fontsize=10, y=1.0)
            ax.set(xlabel="n" if by_size else "", ylabel=literal(metric))
            ax.yaxis.set_major_locator(MaxNLocator(4))
            for (estimator, prior), line in panel.groupby(["estimator", "prior"], sort=False):
                line = line.sort_values("n", kind="stable")
                style = ("-", "--", ":", "-.")[priors.index(prior) % 4]
                label = literal(f"{estimator}, {prior}" if len(priors) > 1 else str(estimator))
                color = f"C{estimators.index(estimator)}"
                ax.plot(
                    line["x"].to_numpy(),
                    line["value"].to_numpy(),
                    linestyle=style,
                    color=color,
                    marker=".",
                    label=label,
                )
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            loc="upper center",
            ncols=columns + 2,
            frameon=False,
            fontsize=9,
        )
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=90, pil_kwargs={"compress_level": 1})
        yield stream.getvalue()


def write_outputs(path: Path, results: pd.DataFrame, replications: int, plots: bool) -> None:
    write_in_folder(path / "failures.csv", as_csv(failure_frame(results)))
    write_in_folder(path / "results.csv", as_csv(results))
    bare = pd.DataFrame(results.to_dict("list"))  # pandas would copy the attrs at every step
    tables = list(wide_tables(bare, replications))
    write_in_folder(path / "tables.md", "\n".join(map(as_markdown, tables)))
    write_in_folder(path / "tables.tex", as_latex(tables))
    for metric, rows in bare.groupby("metric", sort=False) if plots else ():
        (path / "plots").mkdir(exist_ok=True)
        name = re.sub(r"[^\w.+-]", "_", str(metric))
        for number, picture in enumerate(_plot(rows, str(metric), truth_columns(bare)), 1):
            write_in_folder(path / "plots" / f"{name}{f'_page{number}' if number > 1 else ''}.png", picture)
