"""The pictures of a forecast, and of a policy of replacement."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from irjax._analysis.posterior import Posterior
from irjax._analysis.predictive import Forecast
from irjax._data.fleet import survivors
from irjax._decision.forecasts import CountLaw, ExpectedFailures
from irjax._decision.replacement import CostCurve
from irjax._report.canvas import BLUE, GREY, ORANGE, axes_for
from irjax._report.phrases import rounded

_HORIZONS = 32
_EARLIER_AGES = 100  # enough for a smooth curve where a threshold puts the first failures late
_AGES_SHOWN = 4  # times the best one or, if there is none, the mean life


def forecast(expected: Forecast, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The mean number of failures among the running units against the horizon, with its predictive band.

    >>> data = irjax.Lifetimes.from_times([1.0, 1.0], failed=[1, 0], count=[1, 9])
    >>> irjax.plots.forecast(irjax.fit("exponential", data).forecast(5.0)).get_ylabel()
    'failures'
    """
    fleet = expected._fleet or survivors(expected._posterior._running_units)
    is_covered = fleet.leaves_at is not None and fleet.leaves_at < np.inf
    state, events = ("under warranty", "claims") if is_covered else ("running", "failures")
    ax = axes_for(ax, f"Forecast for the units still {state}", "further time", events)
    horizons = np.linspace(0, float(expected._horizon), _HORIZONS + 1)
    probabilities, rows = np.array([(1 - level) / 2, (1 + level) / 2, 0.5]), [[0.0, 0.0, 0.0]]
    for horizon in horizons[1:].tolist():
        questions = [ExpectedFailures(horizon), CountLaw(horizon, probabilities, inverse=True)]
        mean, bounds = expected._posterior._plain_answers(
            [replace(question, fleet=expected._fleet) for question in questions]
        )
        rows.append([float(mean.value), *bounds.value[:2].tolist()])
    means, lower, upper = np.array(rows).T
    label = f"{100 * level:g}% bounds, {lower[-1]:,.0f} to {upper[-1]:,.0f} at the end"
    ax.fill_between(horizons, lower, upper, step="mid", color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.plot(horizons, means, color=BLUE, label="expected")
    ax.set(xlim=(0, horizons[-1]), ylim=(0, 1.15 * np.nanmax([*upper, *means, 1.0])))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="upper left")
    return ax


def replacement(posterior: Posterior, ratio: float, *, ax: Axes | None = None) -> Axes:
    """The expected cost rate, E (1 + (ratio - 1) F(a)) / ∫₀ᵃ R, against the age a at which parts are replaced.

    >>> irjax.plots.replacement(irjax.fit("rayleigh", [1.0, 2.0]), 5.0).get_xlabel()
    'age at replacement'
    """
    when = "age at replacement" if posterior._age is None else "further life at replacement"
    ax = axes_for(ax, f"If a failure costs {ratio:g} replacements", when, "replacements per unit of time")
    age, cost, to_failure, *_ = map(float, posterior.replacement(ratio))
    ages, costs = np.asarray(posterior.answer(CostCurve(1.0 * ratio)).value)
    last = _AGES_SHOWN * (age if age < np.inf else ratio / to_failure) if to_failure else ages[-1]
    # Before the first of these ages hardly any part fails, so the cost rate is inversely proportional to the age.
    earlier = ages[0] * np.linspace(0, 1, _EARLIER_AGES, endpoint=False)[1:]
    ages, costs = np.append(earlier, ages), np.append(costs[0] * ages[0] / earlier, costs)
    ax.plot(ages, costs, color=BLUE, label="replacing at this age")
    ax.axhline(to_failure, color=GREY, linestyle="--", label="running to failure")
    if age < np.inf:
        ax.plot(age, cost, "o", color=ORANGE, label=f"least, at {rounded(age)}")
    ax.set(xlim=(0, last), ylim=(0, 2 * max(to_failure, np.interp(last, ages, costs))))
    ax.legend(frameon=False, loc="upper right")
    return ax
