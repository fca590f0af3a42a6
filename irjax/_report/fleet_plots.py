"""The picture of a forecast."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from irjax._analysis.predictive import Forecast
from irjax._decision.forecasts import CountLaw, ExpectedFailures
from irjax._report.canvas import BLUE, axes_for

_HORIZONS = 16


def forecast(expected: Forecast, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The mean number of failures among the running units against the horizon, with its predictive band.

    >>> data = irjax.Lifetimes.from_times([1.0, 1.0], failed=[1, 0], count=[1, 9])
    >>> irjax.plots.forecast(irjax.fit("exponential", data).forecast(5.0)).get_ylabel()
    'failures'
    """
    ax = axes_for(ax, "Forecast for the units still running", "further time", "failures")
    horizons = np.linspace(0, float(expected._horizon), _HORIZONS + 1)
    probabilities, rows = np.array([(1 - level) / 2, (1 + level) / 2, 0.5]), [[0.0, 0.0, 0.0]]
    for horizon in horizons[1:].tolist():
        questions = [ExpectedFailures(horizon), CountLaw(horizon, probabilities, inverse=True)]
        mean, bounds = expected._posterior.answers([replace(question, fleet=expected._fleet) for question in questions])
        rows.append([float(mean.value), *bounds.value[:2].tolist()])
    means, lower, upper = np.array(rows).T
    label = f"{100 * level:g}% bounds, {lower[-1]:,.0f} to {upper[-1]:,.0f} at the end"
    ax.fill_between(horizons, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.plot(horizons, means, color=BLUE, label="expected")
    ax.set(xlim=(0, horizons[-1]), ylim=(0, 1.15 * np.nanmax([*upper, *means, 1.0])))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="upper left")
    return ax
