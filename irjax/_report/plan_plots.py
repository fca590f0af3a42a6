"""The trade-off behind each kind of plan."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from irjax._report.canvas import BLUE, GREY, ORANGE, axes_for
from irjax._report.phrases import counted

Document = dict[str, Any]
_WORST_SHOWN = 3.0  # times the best variance


def _column(rows: list[Document], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], dtype=float)


def _variance_label(plan: Document) -> str:
    return f"variance of {'' if plan['signed'] else 'log '}{plan['target']}"


def _demonstration(plan: Document, ax: Axes | None) -> Axes:
    ax = axes_for(ax, "Would a good product pass?", "true reliability", "chance of passing")
    for test, colour, style in zip(plan["trade_off"], (BLUE, ORANGE, GREY), ("-", "--", ":"), strict=False):
        label = counted(test["units"], "unit") + (f", {test['lives']:g} lives" if test["lives"] != 1 else "")
        curve = (_column(test["passing"], key) for key in ("reliability", "pass_probability"))
        ax.plot(*curve, style, color=colour, label=f"{label}, {test['failures']} may fail")
    ax.axvline(plan["reliability"], color=GREY, linewidth=0.8, label="to be shown")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.set_ylim(0, 1)
    return ax


def _precision(plan: Document, ax: Axes | None) -> Axes:
    size, rows = next(iter(plan["trade_off"][0])), plan["trade_off"]
    ax = axes_for(
        ax, f"Bounds on {plan['target']}", "units" if size == "units" else "end of the test", "ratio of the bounds"
    )
    ax.plot(
        _column(rows, size),
        _column(rows, "assured_ratio"),
        ".-",
        color=BLUE,
        label=f"at most, with {100 * plan['wanted_probability']:g}% probability",
    )
    ax.plot(_column(rows, size), _column(rows, "median_ratio"), ".--", color=GREY, label="typical")
    ax.axhline(plan["ratio"], color=ORANGE, linewidth=0.8)
    ax.plot(plan[size], plan["ratio"], "o", color=ORANGE, label=f"the plan, {plan[size]:,.10g}")
    ax.set_ylim(1, 1 + _WORST_SHOWN * (plan["ratio"] - 1))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=size == "units"))
    return ax


def _removals(plan: Document, ax: Axes | None) -> Axes:
    rows = plan["trade_off"]
    has_means = np.isfinite([plan["duration"], plan["type_ii"]["duration"]]).all()

    def place(entry: Document) -> float:
        removals = entry["removals"]
        return (
            entry["duration"] if has_means else np.average(range(1, len(removals) + 1), weights=np.add(removals, 1e-9))
        )

    xlabel = "mean duration" if has_means else "mean failure at which units are withdrawn"
    ax = axes_for(ax, "Precision against time", xlabel, _variance_label(plan))
    ax.plot(
        list(map(place, rows)), _column(rows, "variance"), ".", color=GREY, alpha=0.5, label="schemes in the search"
    )
    for own, label, marker, colour in ((plan["type_ii"], "Type-II", "s", BLUE), (plan, "best", "o", ORANGE)):
        ax.errorbar(
            place(own), own["variance"], 2 * own["variance_mcse"] or None, fmt=marker, color=colour, label=label
        )
    return ax


def _accelerated(plan: Document, ax: Axes | None) -> Axes:
    ax = axes_for(ax, "How low to go", f"lowest {plan['covariate']}", _variance_label(plan))
    source = "simulated" if plan["criterion"] == "posterior" else "the plan"
    for name, colour, style in (("best", BLUE, "-"), ("compromise", ORANGE, "--")):
        rows, own = [row for row in plan["trade_off"] if row["plan"] == name], plan[name]
        label = f"{len(own['stresses'])} levels"
        ax.plot(_column(rows, "lowest"), _column(rows, "variance"), style, color=colour, label=f"{label}, asymptotic")
        error = 2 * own["variance_mcse"] or None
        ax.errorbar(own["stresses"][0], own["variance"], error, fmt="o", color=colour, label=f"{label}, {source}")
    ax.set_ylim(0, _WORST_SHOWN * plan["compromise"]["variance"])
    return ax


def trade_off(plan: Document, ax: Axes | None = None) -> Axes:
    draw = {
        "demonstration": _demonstration,
        "precision": _precision,
        "removals": _removals,
        "accelerated": _accelerated,
    }
    ax = draw[plan["plan"]](plan, ax)
    ax.legend(frameon=False, fontsize="small")
    return ax
