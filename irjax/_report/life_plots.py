"""Pictures against time: reliability, hazard, probability paper and future failures."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from irjax._analysis.modes import System
from irjax._analysis.posterior import Posterior
from irjax._analysis.predictive import Prediction
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows, Steps, estimate_cdf
from irjax._data.padding import padded
from irjax._decision.future_questions import FutureLaw
from irjax._decision.losses import Absolute
from irjax._decision.questions import Estimate
from irjax._errors import InputError
from irjax._laws.law import Law
from irjax._numerics.checks import Real
from irjax._posterior.joint import JointPosterior
from irjax._posterior.targets import Quantile
from irjax._regression.extended import regression_in
from irjax._report.canvas import BLUE, GREY, ORANGE, axes_for, literal
from irjax._report.phrases import exact, rounded
from irjax._running.stages import stage

MOST_POINTS, TIMES, DRAWS = 400, 200, 4000
FRACTIONS = np.array([1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.95, 0.999])
_SHARES_WITHOUT_DATA = (1e-3, 0.01, 0.1, 0.5, 0.95)  # a defective law reaches only the first few
_LONG_LABEL = 5e4  # from which fewer ticks fit
EDGE = 1e-9  # a fraction nearer than this to 0 or 1 has no place on probability paper


class _Observed(NamedTuple):
    times: np.ndarray
    cdf: np.ndarray
    positions: np.ndarray
    exact: bool
    first_entry: float
    surviving_then: float


@stage
def curves(posterior: JointPosterior, times: Real) -> tuple[Array, Array]:
    """Log survival and log hazard at each time, for each of many posterior draws."""
    law = posterior.sample(jax.random.key(0), DRAWS)
    times = jnp.reshape(times, (-1, 1, 1))
    return -jax.nn.softplus(law.log_odds(times)).reshape(len(times), -1), law.log_hazard(times).reshape(len(times), -1)


def _moved_by_odds(system: Law, data: Lifetimes) -> Lifetimes:
    """Each mode has its own effects, so no one stretch serves. A time becomes the age in use with the same odds."""

    def age(times: Real) -> Array:
        is_inside = (times > 0) & (times < jnp.inf)
        log_odds = system.under(data.covariates or {}).log_odds(jnp.where(is_inside, times, 1.0))
        return jnp.where(is_inside, jnp.exp(system.log_time_at(log_odds)), times)

    lower, entry = age(data.lower), None if data.entry is None else age(data.entry)
    return Lifetimes(lower, jnp.where(data.lower == data.upper, lower, age(data.upper)), data.count, data.kinds, entry)


@stage
def _moved(posterior: JointPosterior, data: Lifetimes) -> Lifetimes:
    """By the mean effects."""
    _, posterior = posterior.members[0]
    if len(posterior.law.modes) > 1:
        return _moved_by_odds(
            jax.tree.map(lambda leaf: jnp.median(leaf) if jnp.ndim(leaf) else leaf, posterior.law), data
        )
    law, weights = regression_in(posterior.law.modes[0]), jnp.exp(posterior.nodes.log_weight)
    assert law is not None
    return law.at({effect: jnp.sum(weights * law[effect]) for effect in law.effects}).moved_to_use(data)


def data_in_use(posterior: Posterior, but: str | None = None) -> Lifetimes:
    """The data as if all units had run in use, but for their values of one covariate."""
    if not posterior._model.law.effects:
        return replace(posterior._own_data, covariates=None)
    data = padded(posterior._own_data)
    kept = {key: column for key, column in (data.covariates or {}).items() if key.partition(":")[0] != but}
    return jax.device_get(_moved(posterior._joint, replace(data, covariates=kept)))


def _estimate(posterior: Posterior) -> Steps:
    # Data that are moved to use no longer say what kind they are.
    is_plain = posterior._data._sampling.rows_are_units
    if not posterior._has_data or (posterior._model.law.effects and not is_plain):
        return Steps(np.empty(0), np.empty(0), np.empty(0))
    return estimate_cdf(data_in_use(posterior))


def _typical_lives(posterior: Posterior) -> np.ndarray:
    """Without data, these set the range of a picture."""
    new = posterior.at_age(None)
    return np.array([new.answer(Estimate(Quantile(share), Absolute())).value for share in _SHARES_WITHOUT_DATA])


def observed(posterior: Posterior) -> tuple[_Observed, float, float]:
    """The nonparametric estimate, and the first and last time in the data.

    If every unit entered late, the estimate starts from the fitted law at the first entry.
    """
    rows, steps = Rows.of(data_in_use(posterior)), _estimate(posterior)
    times = np.append(rows.lower, rows.upper) if posterior._has_data else _typical_lives(posterior)
    times = times[(times > 0) & (times < np.inf)]
    kept = np.unique(np.linspace(0, len(steps.times) - 1, min(len(steps.times), MOST_POINTS)).astype(int))
    start = 1.0
    if rows.first_entry:
        start = np.exp(np.median(curves(posterior._joint, np.full(TIMES, rows.first_entry))[0][0]))
    cdf, positions = (1 - start * (1 - column[kept]) for column in (steps.cdf, steps.positions))
    return _Observed(steps.times[kept], cdf, positions, steps.exact, rows.first_entry, start), times.min(), times.max()


def has_points(posterior: Posterior) -> bool:
    """Whether the data put any point on probability paper."""
    positions = _estimate(posterior).positions
    return bool(np.any((positions > EDGE) & (positions < 1 - EDGE)))


def of_data(label: str, posterior: Posterior) -> str:
    return f"{label}, moved to use" if posterior._model.law.effects else label


def credible_band(ax: Axes, times: np.ndarray, draws: np.ndarray, level: float) -> None:
    lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1, method="nearest")
    ax.fill_between(times, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=f"{100 * level:g}% credible band")
    ax.plot(times, median, color=BLUE, label="posterior median")


def reliability(posterior: Posterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """R(t) with its pointwise credible band, over the Kaplan-Meier or Turnbull estimate.

    >>> irjax.plots.reliability(irjax.fit("rayleigh", [1.0, 2.0, 3.0])).get_ylabel()
    'probability of surviving'
    """
    ax = axes_for(ax, f"Reliability ({posterior._title})", "time", "probability of surviving")
    steps, _, last = observed(posterior)
    times = np.linspace(last / 500, 1.1 * last, TIMES)
    credible_band(ax, times, np.exp(curves(posterior._joint, times)[0]), level)
    if steps.exact and len(steps.times):
        heights = np.append(steps.surviving_then, 1 - steps.cdf)
        label = of_data("data" if posterior._data._sampling.is_history else "Kaplan-Meier", posterior) + (
            f", from the fit at the first entry ({steps.first_entry:g})" if steps.first_entry else ""
        )
        ax.step([steps.first_entry, *steps.times, last], [*heights, heights[-1]], where="post", color=GREY, label=label)
    elif len(steps.times):
        ax.plot(
            steps.times,
            1 - steps.cdf,
            "o",
            color=GREY,
            markersize=4,
            label=of_data("nonparametric estimate", posterior),
        )
    ax.set_xlim(0, times[-1])
    ax.legend(frameon=False)
    return ax


def hazard(posterior: Posterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """h(t) = f(t) / R(t) with its pointwise credible band.

    >>> irjax.plots.hazard(irjax.fit("rayleigh", [1.0, 2.0, 3.0])).get_title()
    'Hazard (Rayleigh)'
    """
    ax = axes_for(ax, f"Hazard ({posterior._title})", "time", "failures per unit of time")
    _, first, last = observed(posterior)
    times = np.linspace(min(first / 2, last / 50), 1.1 * last, TIMES)
    credible_band(ax, times, np.exp(curves(posterior._joint, times)[1]), level)
    ax.set(xlim=(0, times[-1]), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def mode_hazards(system: System, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each failure mode's hazard with its credible band, on a log scale."""
    ax = axes_for(ax, f"Hazard of each mode ({system._title})", "time", "failures per unit of time")
    _, first, last = observed(system)
    times, highest = np.linspace(min(first, last / 20), 1.1 * last, TIMES), 0.0
    for name, mode in system.modes.items():
        draws = np.exp(curves(mode._joint, times)[1])
        lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1, method="nearest")
        (line,) = ax.plot(times, median, label=literal(name))
        ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.15, linewidth=0)
        highest = max(highest, median.max())
    ax.set(xlim=(0, times[-1]), yscale="log", ylim=(highest / 1000, 4 * highest))
    ax.legend(frameon=False, fontsize="small", ncols=1 + len(system.modes) // 8)
    return ax


def probability(posterior: Posterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The fraction failed on Weibull paper, log(-log R) against log t. Points outside the band show a poor fit.

    >>> irjax.plots.probability(irjax.fit("rayleigh", [1.0, 2.0, 3.0])).get_xscale()
    'log'
    """
    ax = axes_for(ax, f"Probability plot ({posterior._title})", "time", "fraction failed")
    steps, first, last = observed(posterior)
    times = np.geomspace(first / 1.3, last * 1.3, TIMES)
    credible_band(
        ax,
        times,
        np.log(np.clip(-np.asarray(curves(posterior._joint, times)[0], dtype=np.float64), 1e-30, 1e30)),
        level,
    )
    shown = (steps.positions > EDGE) & (steps.positions < 1 - EDGE)
    heights = np.log(-np.log1p(-steps.positions[shown]))
    if posterior._has_data:
        ax.plot(steps.times[shown], heights, "o", color=GREY, markersize=4, label=of_data("data", posterior))
    ax.set_yticks(np.log(-np.log1p(-FRACTIONS)), [f"{100 * fraction:g}%" for fraction in FRACTIONS])
    ax.set(xscale="log", xlim=(times[0], times[-1]))
    ax.set_ylim(*((heights.min() - 1, heights.max() + 0.7) if len(heights) else (-7, 2)))
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if last < (300 if last < _LONG_LABEL else 10) * first else (1,))
    )
    ax.xaxis.set_major_formatter(FuncFormatter(lambda time, _: exact(time)))
    # On a log scale, the label of 900 would run into that of 1,000.
    minor = FuncFormatter(lambda time, _: "" if f"{time:e}".startswith("9.0") else exact(time))
    ax.xaxis.set_minor_formatter(minor if last < 3 * first else NullFormatter())
    ax.legend(frameon=False)
    return ax


def predictive(prediction: Prediction, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The predictive density of a future failure, with its two-sided bounds and median.

    >>> irjax.plots.predictive(irjax.fit("rayleigh", [1.0, 2.0, 3.0]).predict(1, 10)).get_title()
    'Future failure 1 of 10'
    """
    if not isinstance(prediction, Prediction):
        raise InputError("This plot takes a prediction, such as posterior.predict(rank=1, of=10).")
    future, tail = prediction._future, (1 - level) / 2
    start, lower, median, upper, end = np.asarray(prediction.quantile([tail / 10, tail, 0.5, 1 - tail, 1 - tail / 2]))
    if upper == np.inf:
        raise InputError("This failure may never come, so its bounds cannot be drawn. Lower the level.")
    end = end if end < np.inf else 2 * upper
    in_logs = end > 20 * median
    ax = axes_for(
        ax,
        f"Future failure {future.rank} of {future.of}",
        "time",
        "density of log time" if in_logs else "density",
    )
    times = np.sort(np.append((np.geomspace if in_logs else np.linspace)(start, end, 150), [lower, upper]))
    density = np.asarray(prediction._posterior.answer(FutureLaw(future, times, density=True)).value)
    heights = density * times if in_logs else density
    ax.plot(times, heights, color=BLUE)
    inside = (times >= lower) & (times <= upper)
    label = f"{100 * level:g}% bounds: {rounded(lower)} to {rounded(upper)}"
    ax.fill_between(times[inside], heights[inside], color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.axvline(median, color=ORANGE, label=f"median {rounded(median)}")
    ax.set(xscale="log" if in_logs else "linear", ylim=(0, 1.25 * np.nanmax(np.append(heights, 1e-300))))
    ax.legend(frameon=False)
    return ax
