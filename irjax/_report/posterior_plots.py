"""Pictures of posteriors, chains and risks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from scipy.special import ndtr

from irjax._analysis.names import name_of
from irjax._analysis.posterior import Posterior
from irjax._decision.questions import Estimate, Interval
from irjax._engines.diagnostics import Diagnostics
from irjax._engines.sampling import SampledPosterior
from irjax._errors import InputError, unknown
from irjax._numerics.normal import normal_log_density
from irjax._posterior.quantiles import Quantiles
from irjax._report.canvas import BLUE, axes_for, literal
from irjax._report.fit_tables import LOSS_LABELS
from irjax._report.phrases import name_target, rounded
from irjax._running.stages import stage

_Z_VALUES = np.linspace(-3.2, 3.2, 257)
_LARGEST_DRAWN = 1e200  # Matplotlib's ticks reach well beyond the data, and must not overflow
_WIDEST_RATIO = 1e15  # to the median; with few failures a tail runs on for hundreds of powers of ten
_BULK = 1.5  # the normal score within which lies the middle 87% of a posterior
_TALLEST_SPIKE = 3.0  # times the greatest density there


@stage
def _density(quantiles: Quantiles) -> tuple[Array, Array]:
    z_values = jnp.asarray(_Z_VALUES)
    values, log_slopes = quantiles.at(z_values)
    return values, jnp.exp(normal_log_density(z_values) - log_slopes)


def draw_posterior(
    fitted: Posterior,
    target: Any,
    estimates: dict[str, float],
    intervals: Mapping[str, Sequence[float]],
    level: float,
    ax: Axes | None,
) -> Axes:
    name = name_target(name_of(target))
    question: Any = fitted._resolve(Interval(target))
    joint = replace(fitted._joint)  # type: ignore[type-var]  # a copy, so that the user's own remembers nothing
    values, heights = (np.asarray(x, dtype=np.float64) for x in _density(joint.of(question.target).quantiles()))
    shown = np.abs(values) < _LARGEST_DRAWN  # a mean life can be infinite
    if values[0] >= 0:
        median = values[len(values) // 2]
        shown &= (values <= median * _WIDEST_RATIO) & (values >= median / _WIDEST_RATIO)
    if np.count_nonzero(shown) < 2:
        raise InputError(f"The posterior of {name} lies beyond what can be drawn. Draw a quantile or a reliability.")
    values, heights = values[shown], heights[shown]
    in_logs = values[0] > 0 and values[-1] > 20 * values[len(values) // 2]
    ax = axes_for(ax, f"Posterior of {name}", name, "density of the log" if in_logs else "density")
    heights = heights * values if in_logs else heights
    # The shortest interval is not so on a log axis, where its ends would lie at unequal heights.
    kind, ends = ("bounds", intervals["equal-tailed"]) if in_logs else ("HPD", intervals["hpd"])
    bulk = np.max(heights, where=np.abs(_Z_VALUES[shown]) <= _BULK, initial=0.0)
    if isinstance(joint, SampledPosterior):
        # The slope of an empirical quantile function is noisy, so draws are shown as a histogram.
        axis = np.log(values) if in_logs else values
        edges = np.linspace(axis[0], axis[-1], 41)
        bars = np.diff(np.interp(edges, axis, ndtr(_Z_VALUES[shown]))) / np.diff(edges)
        values, heights = np.repeat(np.exp(edges) if in_logs else edges, 2)[1:-1], np.repeat(bars, 2)
    ax.plot(values, heights, color=BLUE)
    label = f"{100 * level:g}% {kind}: {rounded(ends[0], 4)} to {rounded(ends[1], 4)}"
    ax.fill_between(np.clip(values, ends[0], ends[1]), heights, color=BLUE, alpha=0.2, linewidth=0, label=label)
    for index, (loss, value) in enumerate(estimates.items(), 1):
        if abs(value) < min(_LARGEST_DRAWN, _WIDEST_RATIO * np.abs(values).max()):
            label = literal(f"{LOSS_LABELS.get(loss, loss)}: {rounded(value, 4)}")
            ax.axvline(value, color=f"C{index}", linewidth=1.2, label=label)
    # A density may have no bound at the end of its range, and that spike would flatten all the rest.
    top = _TALLEST_SPIKE * bulk if 0 < _TALLEST_SPIKE * bulk < heights.max() else None
    ax.set(xscale="log" if in_logs else "linear", ylim=(0, top))
    ax.legend(fontsize="small", edgecolor="none")
    return ax


def posterior(
    fitted: Posterior,
    target: Any,
    losses: Sequence[Any] = ("absolute", "squared"),
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A target's posterior density, with its estimate under each loss and its HPD interval.

    On a log axis, the interval has equal tails.

    >>> irjax.plots.posterior(irjax.fit("rayleigh", [1.0, 2.0, 3.0]), "theta").get_title()
    'Posterior of theta'
    """
    asked = [Interval(target, level, "equal-tailed"), Interval(target, level, "hpd")]
    tails, hpd, *answers = fitted.answers([*asked, *(Estimate(target, loss) for loss in losses)])
    estimates = {name_of(loss): float(answer.value) for loss, answer in zip(losses, answers, strict=True)}
    intervals = {"equal-tailed": tails.value.tolist(), "hpd": hpd.value.tolist()}
    return draw_posterior(fitted, target, estimates, intervals, level, ax)


def traces(fitted: Posterior, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Each chain's draws of a parameter, in order. Chains that mix form one level band.

    >>> len(irjax.plots.traces(irjax.fit("rayleigh", [1.0, 2.0, 3.0], engine="rwmh"), "theta").lines)
    4
    """
    diagnostics = fitted.diagnostics
    if not isinstance(diagnostics, Diagnostics):
        raise InputError(f"The {fitted.engine} engine has no chains. Fit with the engine nuts or rwmh.")
    name = fitted._model.law.own_name(parameter)
    if name not in fitted.parameters:
        raise unknown("free parameter", parameter, fitted.parameters)
    ax = axes_for(ax, f"Chains of {parameter} (R-hat {diagnostics.r_hat[name]:.3f})", "draw", parameter)
    ax.plot(np.asarray(fitted.draws()[parameter]).T, linewidth=0.4, alpha=0.7)
    return ax


def risk_curves(
    x: Any, risks: Mapping[str, Any], *, xlabel: str = "n", ylabel: str = "risk", ax: Axes | None = None
) -> Axes:
    """Risks against one input, a curve for each estimator. A risk that is not finite leaves a gap.

    >>> len(irjax.plots.risk_curves([10, 20], {"mle": [0.1, 0.05]}).lines)
    1
    """
    ax = axes_for(ax, "", xlabel, ylabel)
    for index, (label, values) in enumerate(risks.items()):
        finite = np.isfinite(values)
        suffix = "" if finite.all() else " (not finite in the gaps)" if finite.any() else " (never finite)"
        style: dict[str, Any] = {
            "linestyle": ("-", "--", "-.", ":")[index % 4],
            "marker": "o" if len(finite) <= 12 else None,
        }
        ax.plot(x, np.where(finite, values, np.nan), label=literal(label) + suffix, markersize=4, **style)
    ax.legend(frameon=False, fontsize="small")
    return ax
