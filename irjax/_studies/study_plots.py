"""A study's figures as pictures, each with bars of two Monte Carlo standard errors."""

import io
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irjax._report.canvas import GREY, literal
from irjax._studies.journal_tables import shortened

_MOST_PANELS, _MOST_COLUMNS = 12, 3
_BAR = 2.0  # standard errors to either side
# In inches. Solving for a layout takes several times as long as drawing, so the room for text is worked out.
_PANEL_WIDTH, _PANEL_HEIGHT, _LEAST_WIDTH = 3.4, 2.0, 7.0
_CHARACTER, _LINE = 0.085, 0.19  # of text at 9 points, a little generously
_TITLE_CHARACTERS, _LABEL_CHARACTERS = 42, 30
_STYLES, _MARKERS = ("-", "--", ":", "-."), "os^D"


class _Layout(NamedTuple):
    panels: int
    by_size: bool  # whether n runs along the foot. If not, the schemes run down the side
    label_width: int  # characters
    label_lines: int  # in all the schemes' labels
    title_lines: int
    legend_width: int
    legend_entries: int

    @property
    def columns(self) -> int:
        return min(self.panels, _MOST_COLUMNS if self.by_size else 2)

    @property
    def margin(self) -> float:
        """To the left of each panel."""
        return 1.15 if self.by_size else 0.45 + _CHARACTER * self.label_width

    @property
    def width(self) -> float:
        return max(self.columns * (self.margin + _PANEL_WIDTH) + 0.4, _LEAST_WIDTH, self._legend_entry)

    @property
    def _legend_entry(self) -> float:
        return 0.7 + _CHARACTER * self.legend_width

    @property
    def legend_columns(self) -> int:
        return max(int(self.width // self._legend_entry), 1)

    def figure(self) -> Figure:
        rows = -(-self.panels // self.columns)
        legend = 0.25 + 1.2 * _LINE * -(-self.legend_entries // self.legend_columns)
        tall = max(_PANEL_HEIGHT, 1.1 * _LINE * self.label_lines)
        above, below = 0.15 + _LINE * self.title_lines, 0.6
        height, wide = legend + rows * (above + tall + below), (self.width - 0.4) / self.columns - self.margin
        figure = Figure(figsize=(self.width, height))
        edges = self.margin / self.width, below / height, 1 - 0.4 / self.width, 1 - (legend + above) / height
        figure.subplots_adjust(*edges, wspace=self.margin / wide, hspace=(above + below) / tall)
        for position in range(self.panels):
            ax = figure.add_subplot(rows, self.columns, position + 1)
            ax.tick_params(labelsize=9)
            axis = ax.yaxis if self.by_size else ax.xaxis
            axis.set_major_locator(MaxNLocator(4))
            axis.set_major_formatter("{x:.5g}")  # a common factor above the axis would run into the title
        return figure


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False)


class StudyPlots:
    """Every metric is drawn on the same few figures, since making the axes takes longer than drawing them."""

    def __init__(self, truths: list[str], level: float) -> None:
        self._truths, self._level = truths, level
        self._figures: dict[_Layout, Figure] = {}

    def _cleared(self, layout: _Layout) -> Figure:
        figure = self._figures[layout] = self._figures.get(layout) or layout.figure()
        for drawn in [*figure.legends, *(line for ax in figure.axes for line in ax.lines)]:
            drawn.remove()
        for ax in figure.axes:
            ax.relim()
        return figure

    def pages(self, rows: pd.DataFrame, metric: str) -> Iterator[Figure]:
        # Schemes of one size, or of different kinds, have no place on an axis of n.
        rows = rows.assign(_kind=[scheme.split(":")[0] for scheme in rows["scheme"]])
        by_size = bool(rows["_kind"].nunique() == 1 and rows.groupby("n")["scheme"].nunique().max() == 1)
        estimators, priors, targets = (list(rows[name].unique()) for name in ("estimator", "prior", "target"))
        designs: dict[str, int] = {}
        panels: dict[Any, dict[Any, list[tuple[float, ...]]]] = defaultdict(lambda: defaultdict(list))
        for row in rows.sort_values(["_kind", "n"], kind="stable").to_dict("records"):
            design = designs.setdefault(f"n = {row['n']}, {shortened(row['scheme'])}", len(designs))
            panel = panels[row["target"], *(row[name] for name in self._truths)]
            panel[row["estimator"], row["prior"]].append((row["n"] if by_size else design, row["value"], row["mcse"]))
        labels = [[""]] if by_size else [_wrapped(design, _LABEL_CHARACTERS) for design in designs]
        curves = {
            (estimator, prior): f"{estimator}, {prior}" if len(priors) > 1 else str(estimator)
            for panel in panels.values()
            for estimator, prior in panel
        }
        ordered = sorted(panels, key=lambda names: targets.index(names[0]))
        for first in range(0, len(ordered), _MOST_PANELS):
            shown = ordered[first : first + _MOST_PANELS]
            titles = [_wrapped(self._title(*names), _TITLE_CHARACTERS) for names in shown]
            sizes = max(len(line) for lines in labels for line in lines), len(labels) * max(map(len, labels))
            legend = max(map(len, curves.values())), len(curves)
            layout = _Layout(len(shown), by_size, *sizes, max(map(len, titles)), *legend)
            figure = self._cleared(layout)
            for ax, names, title in zip(figure.axes, shown, titles, strict=True):
                ax.set_title(literal("\n".join(title)), fontsize=9, y=1.0)
                name = literal(textwrap.shorten(metric, 28, placeholder="…") if " " in metric else metric[:28])
                ax.set(xlabel="n" if by_size else name, ylabel=name if by_size else "")
                for index, ((estimator, prior), label) in enumerate(curves.items()):
                    kind, colour = priors.index(prior) % len(_STYLES), f"C{estimators.index(estimator)}"
                    style = {"color": colour, "label": literal(label), "marker": _MARKERS[kind], "markersize": 3}
                    shift = 0.0 if by_size else 0.7 * ((index + 0.5) / len(curves) - 0.5)
                    _draw(
                        ax, np.array(panels[names][estimator, prior]), shift, _STYLES[kind] if by_size else None, style
                    )
                if metric == "coverage":
                    (ax.axhline if by_size else ax.axvline)(self._level, color=GREY, linewidth=1, zorder=0)
                if not by_size:
                    ax.set_yticks(range(len(labels)), [literal("\n".join(lines)) for lines in labels])
                    ax.set_ylim(len(labels) - 0.5, -0.5)
            handles = figure.axes[0].get_legend_handles_labels()
            figure.legend(*handles, loc="upper center", ncols=layout.legend_columns, frameon=False, fontsize=9)
            yield figure

    def _title(self, target: str, *truth: Any) -> str:
        equals = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"  # so that a line breaks only between parameters
        values = (f"{name}{equals}{value}" for name, value in zip(self._truths, truth, strict=True))
        return f"{target} at {', '.join(values)}"

    def of(self, rows: pd.DataFrame, metric: str) -> Iterator[bytes]:
        """A picture for each page."""
        for figure in self.pages(rows, metric):
            stream = io.BytesIO()
            figure.savefig(stream, format="png", dpi=90, pil_kwargs={"compress_level": 1})
            yield stream.getvalue()


def _draw(ax: Any, points: np.ndarray, shift: float, line: str | None, style: dict[str, Any]) -> None:
    """One estimator's figures. With no `line`, the values run across. All its bars are one broken line, for speed."""
    places, values, errors = points[:, 0] + shift, points[:, 1], _BAR * points[:, 2]
    with np.errstate(invalid="ignore"):
        bars = np.repeat(places, 3), np.column_stack([values - errors, values + errors, np.nan * values]).ravel()
    order = slice(None, None, 1 if line else -1)
    ax.plot(*(places, values)[order], linestyle=line or "none", **style)
    ax.plot(*bars[order], color=style["color"], linewidth=1)
