"""The pictures of repairs and of record values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from irjax._analysis.posterior import Posterior
from irjax._data.nonparametric import Rows, mean_cumulative_failures
from irjax._data.sampling import Sampling
from irjax._decision.records import RecordBound
from irjax._errors import InputError
from irjax._report.canvas import BLUE, GREY, axes_for
from irjax._report.life_plots import TIMES, credible_band, curves, data_in_use, of_data

_FURTHER_RECORDS = 3
_WIDE = 30.0  # a ratio of the greatest value to the least beyond which they are drawn in logs


def mean_cumulative(posterior: Posterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """H(t), the mean number of failures of a repaired unit by each age, with its band, over Nelson's estimate.

    >>> irjax.plots.mean_cumulative(irjax.fit("weibull", irjax.datasets.load("valve-seats"))).get_ylabel()
    'failures of one unit'
    """
    if posterior._data._sampling is not Sampling.REPAIRS:
        raise InputError("This picture is of repaired units. Read them with id, or use Lifetimes.from_histories.")
    ax = axes_for(ax, f"Mean cumulative failures ({posterior._title})", "time", "failures of one unit")
    rows = Rows.of(data_in_use(posterior))
    last, first_entry = rows.lower.max(), rows.at(rows.upper == np.inf).first_entry
    times = np.linspace(last / 500, 1.1 * last, TIMES)
    hazards = -np.asarray(curves(posterior._joint, times)[0])
    credible_band(ax, times, hazards, level)
    ages, means = mean_cumulative_failures(rows)
    start = np.interp(first_entry, times, np.median(hazards, axis=1), left=0.0)
    label = of_data("Nelson's estimate", posterior) + (", from the fit at the first entry" if first_entry else "")
    heights = start + np.concatenate([[0.0], means, means[-1:] if len(means) else [0.0]])
    ax.step([first_entry, *ages, last], heights, where="post", color=GREY, label=label)
    ax.set(xlim=(0, times[-1]), ylim=(0, None))
    ax.legend(frameon=False, loc="upper left")
    return ax


def records(posterior: Posterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The record values in their order, and the medians and bounds of the next few.

    >>> data = irjax.Lifetimes.from_records([4.1, 2.2, 1.7], "lower")
    >>> irjax.plots.records(irjax.fit("inverse-rayleigh", data)).get_xlabel()
    'record number'
    """
    data, probabilities = posterior._own_data, np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
    answers = posterior.answers([RecordBound(probabilities, rank + 1) for rank in range(_FURTHER_RECORDS)])
    lower, median, upper = np.array([answer.value for answer in answers]).T
    ax = axes_for(ax, f"{data._sampling.value.capitalize()} ({posterior._title})", "record number", "time")
    values = np.asarray(data.upper)[np.asarray(data.rows("exact"))]
    further = len(values) + 1 + np.arange(_FURTHER_RECORDS)
    ax.plot(1 + np.arange(len(values)), values, "o-", color=GREY, markersize=4, label="data")
    ax.vlines(further, lower, upper, color=BLUE, alpha=0.4, linewidth=4, label=f"{100 * level:g}% bounds")
    ax.plot(further, median, "o", color=BLUE, markersize=4, label="predictive median")
    if np.nanmax([*values, *upper]) > _WIDE * np.nanmin([*values, *lower]):
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="upper left" if values[-1] > values[0] else "upper right")
    return ax
