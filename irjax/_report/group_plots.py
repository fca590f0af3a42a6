"""The picture of the groups' intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from irjax._analysis.group_standings import standings
from irjax._analysis.pooling import PooledPosterior
from irjax._errors import InputError
from irjax._report.canvas import BLUE, GREY, ORANGE, axes_for, literal
from irjax._report.groups import LIKELY_WORSE, Comparison, estimate_of, forecast_of, interval_of
from irjax._report.phrases import exact, name_target

_MOST_LABELLED = 30  # groups; with more, the axis gives their ranks
_LONGEST_LABEL = 18  # characters
_WIDE = 30.0  # a ratio of the greatest value to the least, beyond which only powers of ten get ticks


class _Bar(NamedTuple):
    label: str
    lower: float
    centre: float
    upper: float
    is_marked: bool = False


def _draw_bars(bars: Sequence[_Bar], ax: Axes) -> None:
    """The first is at the top."""
    is_labelled, places = len(bars) <= _MOST_LABELLED, 1 + np.arange(len(bars))
    colours = [ORANGE if bar.is_marked else BLUE for bar in bars]
    lower, centre, upper = np.array([bar[1:4] for bar in bars]).T
    ax.hlines(
        places, lower, upper, colors=colours, alpha=0.6 if is_labelled else 0.3, linewidth=2 if is_labelled else 1
    )
    ax.scatter(centre, places, c=colours, s=16 if is_labelled else 2, zorder=3)
    if is_labelled:
        labels = [
            bar.label if len(bar.label) <= _LONGEST_LABEL else f"{bar.label[: _LONGEST_LABEL - 1]}…" for bar in bars
        ]
        ax.set_yticks(places, list(map(literal, labels)), fontsize=min(10, 170 / len(bars)))
    else:
        ax.set_ylabel("rank, from the worst")
    ax.set_ylim(len(bars) + 0.7, 0.3)


def _in_logs(ax: Axes, bars: Sequence[_Bar]) -> None:
    ax.set_xscale("log")
    is_wide = max(bar.upper for bar in bars) > _WIDE**2 * min(bar.lower for bar in bars)
    lowest, highest = ax.get_xlim()
    steps = (1,) if is_wide else (1, 2, 5) if highest > 4 * lowest else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 7, 8, 9)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: exact(value)))
    ax.xaxis.set_minor_formatter(NullFormatter())


def groups(posterior: PooledPosterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each pooled group's life over the typical group's, exp(spread · z), with its credible interval.

    >>> lots = {"a": [5.0, 7.0, 8.0, 11.0], "b": [6.0, 9.0, 10.0, 12.0], "c": [1.0, 2.0, 2.5, 3.0]}
    >>> irjax.plots.groups(irjax.fit_pooled("weibull", lots)).get_yticklabels()[0].get_text()
    'c'
    """
    if not isinstance(posterior, PooledPosterior):
        raise InputError("This picture is of pooled groups. Fit them with irjax.fit_pooled.")
    ax = axes_for(ax, f"Relative life, with {100 * level:g}% bounds", "life over the typical group's", "")
    bars = [
        _Bar(label, own.lower, own.median, own.upper, own.probability_worse >= LIKELY_WORSE)
        for label, own in zip(posterior._labels, standings(posterior._joint, level), strict=False)
    ]
    _draw_bars(sorted(bars, key=lambda bar: bar.centre), ax)
    ax.axvline(1.0, color=GREY, linestyle=":")
    _in_logs(ax, bars)
    return ax


def separate_groups(found: Comparison, target: str | None, level: float, ax: Axes | None = None) -> Axes:
    """Of groups that were fitted apart: the first forecast's bounds, or else a target's interval."""
    bars = []
    for group in found.ranked(0 if found.totals else None, target):
        forecast = forecast_of(group, 0) if found.totals else None
        entry = forecast if found.totals else interval_of(group, str(target))
        centre = forecast.mean.value if forecast else estimate_of(group, str(target))
        ends = (math.nan, math.nan) if entry is None else (entry.bounds.lower.value, entry.bounds.upper.value)
        bars.append(_Bar(group.group, ends[0], centre, ends[1]))
    subject = f"{found.event}s to expect" if found.totals else name_target(str(target))
    ax = axes_for(ax, f"Each group alone, with {100 * level:g}% bounds", subject, "")
    _draw_bars(bars, ax)
    known = [bar for bar in bars if 0 <= bar.lower <= bar.upper < math.inf]
    if known and max(bar.upper for bar in known) > _WIDE * np.median([bar.centre for bar in known]):
        ax.set_xscale("symlog" if found.totals else "log")
        ax.set_xlim(left=0 if found.totals else None)
    return ax
