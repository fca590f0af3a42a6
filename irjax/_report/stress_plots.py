"""Pictures of an accelerated test: probability paper with a line for each level, and life against a covariate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from scipy.special import expit, logit

from irjax._analysis.conditions import conditions_of
from irjax._analysis.levels import Levels
from irjax._analysis.posterior import Posterior
from irjax._data.covariates import FACTOR, Columns, at_rows, label_of
from irjax._data.nonparametric import Rows, estimate_cdf
from irjax._errors import InputError, unknown
from irjax._posterior.joint import JointPosterior
from irjax._regression.relations import Covariate
from irjax._report.canvas import BLUE, GREY, ORANGE, axes_for, literal
from irjax._report.life_plots import DRAWS, EDGE, FRACTIONS, MOST_POINTS, data_in_use
from irjax._running.stages import stage

MOST_LINES = 9  # on one sheet of probability paper
_POINTS = 64  # of a curve
_LEVEL_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#882255", "#56B4E9", "#999933", "#332288", "#777777")
_LEGEND_WIDTH = 64  # characters
_LIVES = ((0.5, "median life", BLUE), (0.1, "B10 life", ORANGE))


@stage
def _drawn_log_lives(posterior: JointPosterior, columns: Columns, log_odds: Array) -> Array:
    columns, log_odds = jax.tree.map(lambda points: jnp.reshape(points, (-1, 1, 1)), (columns, log_odds))
    return posterior.sample(jax.random.key(0), DRAWS).under(columns).log_time_at(log_odds).reshape(_POINTS, -1)


def _lives(posterior: Posterior, columns: Columns, fractions: Any, level: float) -> np.ndarray:
    """The lower bound, median and upper bound of the time by which these fractions have failed, at `_POINTS` points."""
    arguments = jax.tree.map(lambda points: points + np.zeros(_POINTS), (dict(columns), logit(fractions)))
    logs = _drawn_log_lives(posterior._joint, *arguments)
    return np.exp(np.quantile(np.clip(logs, -80, 80), [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1))


def _covariates(posterior: Posterior) -> tuple[Covariate, ...]:
    if not (covariates := conditions_of(posterior._model.law).covariates):
        raise InputError("This picture needs a fit with covariates.")
    return covariates


def _in_use(covariates: tuple[Covariate, ...]) -> dict[str, Any]:
    return {key: x for covariate in covariates for key, x in covariate.set_to(covariate.use).items()}


def _name_of_cell(covariates: tuple[Covariate, ...], cell: Rows, posterior: Posterior) -> str:
    law = posterior._model.law
    names = [f"{c.column} in steps" if c.history else Levels.of(c, cell, law).described(0) for c in covariates]
    return literal(", ".join(names))


def _legend_below(ax: Axes) -> None:
    """The lines run from corner to corner, which leaves no room inside."""
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    columns, drop = max(1, min(3, _LEGEND_WIDTH // longest)), 0.18 + 0.1 * bool(ax.get_xticklabels()[0].get_rotation())
    ax.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.47, -drop), ncols=columns)


def probability_by_level(posterior: Posterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The fraction failed at each tested level and in use, on the paper that makes the fitted law a straight line.

    >>> fit = irjax.fit("weibull", irjax.datasets.load("insulating-fluid"), covariates={"kv": "power"}, at={"kv": 20})
    >>> irjax.plots.probability_by_level(fit).get_xscale()
    'log'
    """
    covariates, rows = _covariates(posterior), Rows.of(posterior._own_data)
    if len(cells := rows.cells()) > MOST_LINES:
        raise InputError(f"The units ran under {len(cells):,} conditions, too many to draw. Use plots.probability.")
    ax = axes_for(ax, f"Probability plot by level ({posterior._title})", "time", "fraction failed")
    estimates = [
        estimate_cdf(posterior._own_data._at_rows(np.flatnonzero(posterior._own_data.weights > 0)[c])) for c in cells
    ]
    least = min([0.01, *(p / 2 for steps in estimates for p in steps.positions if p > EDGE)])
    fractions = expit(np.linspace(logit(least), logit(0.995), _POINTS))
    lower, in_use, upper = _lives(posterior, _in_use(covariates), fractions, level)
    heights = np.log(in_use)
    ax.fill_betweenx(heights, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(in_use, heights, color=BLUE, linewidth=2, label=f"in use, with {100 * level:g}% band")
    for cell, steps, colour in zip(cells, estimates, _LEVEL_COLOURS, strict=False):
        own, tested = rows.at(cell), at_rows(rows.covariates, cell[0]) or {}
        is_use = bool(tested) and all(tested.get(key) == x for key, x in _in_use(covariates).items())
        colour, times = BLUE if is_use else colour, _lives(posterior, tested, fractions, level)[1]
        # Units that all entered late tell only of the life beyond their first entry.
        positions = 1 - (1 - np.interp(own.first_entry, times, fractions, left=0)) * (1 - steps.positions)
        shown = np.flatnonzero((steps.positions > EDGE) & (positions < fractions[-1]))
        shown = shown[:: 1 + len(shown) // MOST_POINTS]
        points = np.interp(logit(positions[shown]), logit(fractions), heights)
        label = _name_of_cell(covariates, own, posterior) + (" (no failure)" if not len(steps.times) else "")
        ax.plot(times, heights, color=colour, linewidth=1)
        ax.plot(steps.times[shown], points, "o", color=colour, markersize=3.5, label=label)
    ticks = FRACTIONS[(least <= FRACTIONS) & (fractions[-1] > FRACTIONS)]
    ax.set_yticks(np.interp(logit(ticks), logit(fractions), heights), [f"{100 * tick:g}%" for tick in ticks])
    ax.set(xscale="log", ylim=(heights[0], heights[-1]))
    _legend_below(ax)
    return ax


def _times_against(posterior: Posterior, covariate: Covariate, places: np.ndarray, ax: Axes) -> None:
    """The data, as they would have been with every other covariate as in use."""
    rows = Rows.of(data_in_use(posterior, but=covariate.column))
    shown = np.arange(len(places)) % (1 + len(places) // MOST_POINTS) == 0
    failed, survived = shown & (rows.upper < np.inf), shown & (rows.upper == np.inf) & (rows.lower > 0)
    label = "failed" if np.all(rows.lower[failed] == rows.upper[failed]) else "found failed"
    for chosen, times, marker, name in ((failed, rows.upper, "x", label), (survived, rows.lower, "^", "still working")):
        if chosen.any():
            ax.plot(places[chosen], times[chosen], marker, color=GREY, markersize=4, fillstyle="none", label=name)


def _against_factor(posterior: Posterior, covariate: Covariate, level: float, ax: Axes) -> np.ndarray:
    """Returns each row's place on the axis, as does the next."""
    count, in_use = len(covariate.levels), _in_use(_covariates(posterior))
    columns = {key: 1.0 * (np.arange(_POINTS) == index) for index, key in enumerate(covariate.keys, 1)}
    for shift, (fraction, name, colour) in zip((0.12, 0.24), _LIVES, strict=True):
        lower, median, upper = _lives(posterior, in_use | columns, fraction, level)[:, :count]
        label, spans = f"{name}, {100 * level:g}% bounds", [median - lower, upper - median]
        ax.errorbar(np.arange(count) + shift, median, spans, fmt="o", color=colour, capsize=3, label=label)
    ax.set_xticks(np.arange(count), list(map(literal, covariate.levels)), rotation=0 if count < 7 else 90)
    ax.set_xlim(-0.5, count - 0.3)
    rows = Rows.of(posterior._own_data)
    return sum(index * (rows.covariates or {})[key] for index, key in enumerate(covariate.keys, 1)) + 0 * rows.count


def _against_stress(posterior: Posterior, covariate: Covariate, level: float, ax: Axes) -> np.ndarray:
    rows, name = Rows.of(posterior._own_data), covariate.column
    tested = np.array(covariate.history) if covariate.history else (rows.covariates or {})[name]
    values = np.linspace(min(tested.min(), covariate.use), max(tested.max(), covariate.use), _POINTS)

    def place(value: Any) -> Any:
        """On the scale of the relation, and rising with the value."""
        (offsets,) = covariate.offsets({name: np.append(value, values[[0, -1]])}).values()
        return offsets[:-2] * (1 if offsets[-1] >= offsets[-2] else -1)

    for fraction, life, colour in _LIVES:
        lower, median, upper = _lives(posterior, _in_use(_covariates(posterior)) | {name: values}, fraction, level)
        ax.fill_between(place(values), lower, upper, color=colour, alpha=0.18, linewidth=0)
        ax.plot(place(values), median, color=colour, label=f"{life}, {100 * level:g}% band")
    ax.axvline(0.0, color=GREY, linestyle=":", label="in use")
    marks = np.unique(tested) if len(np.unique(tested)) < MOST_LINES else np.linspace(tested.min(), tested.max(), 4)
    marks = np.append(covariate.use, marks[np.abs(place(marks)) > np.ptp(place(values)) / 15])
    ax.set_xticks(place(marks), [label_of(float(f"{mark:.5g}")) for mark in marks], rotation=45 * (len(marks) > 5))
    ax.set_xlabel(literal(name + (f" ({covariate.relation} scale)" if covariate.relation != "linear" else "")))
    return place(tested)


def life_stress(
    posterior: Posterior, column: str | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """The median and B10 lives against one covariate, by default the first, with the others as in use.

    >>> fit = irjax.fit("weibull", irjax.datasets.load("insulating-fluid"), covariates={"kv": "power"}, at={"kv": 20})
    >>> irjax.plots.life_stress(fit).get_xlabel()
    'kv (power scale)'
    """
    covariates = {covariate.column: covariate for covariate in _covariates(posterior)}
    if column is not None and column not in covariates:
        raise unknown("covariate", column, covariates)
    covariate = covariates[column or next(iter(covariates))]
    ax = axes_for(ax, f"Life against {covariate.column} ({posterior._title})", covariate.column, "time")
    places = (_against_factor if covariate.relation == FACTOR else _against_stress)(posterior, covariate, level, ax)
    if not covariate.history and posterior.engine != "modes":  # else no time belongs to one level or one effect
        _times_against(posterior, covariate, places, ax)
    ax.set_yscale("log")
    _legend_below(ax)
    return ax
