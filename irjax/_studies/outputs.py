"""The files of a finished study: tidy CSV, wide tables and plots."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from irjax._report.latex import as_latex
from irjax._report.tables import Table, as_csv, as_markdown, with_error
from irjax._studies.folder import write_in_folder
from irjax._studies.results import failure_frame, truth_columns

_MOST_PANELS = 12
_PARTIAL_RESULTS, _PARTIAL_TABLES = "results-partial.csv", "tables-partial.md"
_NEGLIGIBLE_LOSS = 1e-3  # of a figure's replications


def _describe(names: list[str], values: Any) -> str:
    return ", ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True))


def _shortened(scheme: str) -> str:
    """A run of equal removals, as in 0,0,0,0, is written 0×4."""
    return re.sub(r"(?<=[:,])(\d+)(?:,\1(?![\d.])){3,}", lambda run: f"{run[1]}×{run[0].count(',') + 1}", scheme)


def wide_tables(results: pd.DataFrame, replications: int | None) -> Iterator[Table]:
    """A table for each truth, prior and target, with a column for each size or scheme.

    `replications` is None for a study that was stopped, whose cells have come unequally far.
    """
    truths = truth_columns(results)
    tables: dict[Any, dict[tuple[str, str], dict[str, str]]] = {}
    for row in results.to_dict("records"):
        table = tables.setdefault((tuple(row[name] for name in truths), row["prior"], row["target"]), {})
        column = f"n = {row['n']}" + ("" if row["scheme"] == "complete" else f", {_shortened(row['scheme'])}")
        lost = 0.0 if replications is None else (replications - row["valid"]) / replications
        partial = f" [{100 * lost:.3g}% lost]" if lost > _NEGLIGIBLE_LOSS else ""
        table.setdefault((row["estimator"], row["metric"]), {})[column] = (
            with_error(row["value"], row["mcse"]) + partial
        )
    for (truth, prior, target), table in tables.items():
        rows = [[*labels, *cells.values()] for labels, cells in table.items()]
        notes = [f"{replications:,} replications; ± is the Monte Carlo standard error"] if replications else []
        if any("[" in cell for cells in table.values() for cell in cells.values()):
            notes.append("Brackets give the share of replications with no number; the figure is over the others alone")
        header = ["estimator", "metric", *next(iter(table.values()))]
        yield Table(f"{target} at {_describe(truths, truth)}, prior {prior}", header, rows, 2, notes)


class _Plots:
    """Every metric is drawn on the same few figures, since making the axes takes longer than drawing them."""

    def __init__(self, truths: list[str]) -> None:
        self._truths = truths
        self._figures: dict[int, Any] = {}  # by their numbers of panels

    def _cleared(self, panels: int) -> Any:
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        if panels not in self._figures:
            columns = min(panels, 3)
            rows = -(-panels // columns)
            width, value = max(4.4 * columns, 7), 2.9 * rows + 0.9
            # A fixed layout draws several times faster than a solved one.
            self._figures[panels] = figure = Figure(figsize=(width, value))
            figure.subplots_adjust(1.1 / width, 0.7 / value, 0.98, 1 - 1.0 / value, wspace=0.36, hspace=0.5)
            for position in range(panels):
                axis = figure.add_subplot(rows, columns, position + 1).yaxis
                axis.set_major_locator(MaxNLocator(4))
                axis.set_major_formatter("{x:.6g}")  # a common factor above the axis would run into the title
        figure = self._figures[panels]
        for drawn in [*figure.legends, *(line for ax in figure.axes for line in ax.lines)]:
            drawn.remove()
        for ax in figure.axes:
            ax.relim()
        return figure

    def of(self, rows: pd.DataFrame, metric: str) -> Iterator[bytes]:
        """A picture for each page."""
        from irjax._report.canvas import literal

        # Schemes of one size, or of different kinds, have no place on an axis of n, so they get an axis of their own.
        rows = rows.assign(_kind=[scheme.split(":")[0] for scheme in rows["scheme"]])
        by_size = rows["_kind"].nunique() == 1 and rows.groupby("n")["scheme"].nunique().max() == 1
        estimators, priors, targets = (list(rows[name].unique()) for name in ("estimator", "prior", "target"))
        panels: dict[Any, dict[Any, list[tuple[Any, float]]]] = defaultdict(lambda: defaultdict(list))
        for row in rows.sort_values(["_kind", "n"], kind="stable").to_dict("records"):
            x = row["n"] if by_size else literal(f"{row['n']}\n{row['scheme']:.16}")
            panel = panels[row["target"], *(row[name] for name in self._truths)]
            panel[row["estimator"], row["prior"]].append((x, row["value"]))
        ordered = sorted(panels, key=lambda labels: targets.index(labels[0]))
        for first in range(0, len(ordered), _MOST_PANELS):
            shown = ordered[first : first + _MOST_PANELS]
            figure = self._cleared(len(shown))
            for ax, (target, *truth) in zip(figure.axes, shown, strict=True):
                ax.set_title(literal(f"{target} at {_describe(self._truths, truth)}"), fontsize=10, y=1.0)
                ax.set(xlabel="n" if by_size else "", ylabel=literal(metric))
                for (estimator, prior), points in panels[target, *truth].items():
                    style, color = ("-", "--", ":", "-.")[priors.index(prior) % 4], f"C{estimators.index(estimator)}"
                    label = literal(f"{estimator}, {prior}" if len(priors) > 1 else str(estimator))
                    ax.plot(*zip(*points, strict=True), linestyle=style, color=color, marker=".", label=label)
            lines, columns = figure.axes[0].get_legend_handles_labels(), min(len(shown), 3) + 2
            figure.legend(*lines, loc="upper center", ncols=columns, frameon=False, fontsize=9)
            stream = io.BytesIO()
            figure.savefig(stream, format="png", dpi=90, pil_kwargs={"compress_level": 1})
            yield stream.getvalue()


def write_partial_tables(path: Path, results: pd.DataFrame, share_done: float) -> None:
    """Under names of their own, so that no program takes them for a finished study's."""
    notes = [f"The study was stopped after {share_done:.0%} of its replications; ± is the Monte Carlo standard error"]
    tables = wide_tables(pd.DataFrame(results.to_dict("list")), replications=None)
    marked = [Table(f"Partial: {table.title}", table.header, table.rows, 2, notes) for table in tables]
    write_in_folder(path / _PARTIAL_RESULTS, as_csv(results))
    write_in_folder(path / _PARTIAL_TABLES, "\n".join(map(as_markdown, marked)))


def write_outputs(path: Path, results: pd.DataFrame, replications: int, plots: bool) -> None:
    for name in (_PARTIAL_RESULTS, _PARTIAL_TABLES):
        (path / name).unlink(missing_ok=True)
    write_in_folder(path / "failures.csv", as_csv(failure_frame(results)))
    write_in_folder(path / "results.csv", as_csv(results))
    bare = pd.DataFrame(results.to_dict("list"))  # pandas would copy the attrs at every step
    tables = list(wide_tables(bare, replications))
    write_in_folder(path / "tables.md", "\n".join(map(as_markdown, tables)))
    write_in_folder(path / "tables.tex", as_latex(tables))
    pictures = _Plots(truth_columns(bare))
    for metric, rows in bare.groupby("metric", sort=False) if plots else ():
        (path / "plots").mkdir(exist_ok=True)
        name = re.sub(r"[^\w.+-]", "_", str(metric))
        for number, picture in enumerate(pictures.of(rows, str(metric)), 1):
            write_in_folder(path / "plots" / f"{name}{f'_page{number}' if number > 1 else ''}.png", picture)
