"""The picture of a fitted law and its components."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from irjax._analysis.averaging import Average
from irjax._analysis.posterior import Posterior
from irjax._errors import InputError
from irjax._families.composed import Composed
from irjax._numerics.checks import Real
from irjax._posterior.joint import JointPosterior
from irjax._report.canvas import BLUE, COLOURS, GREY, axes_for, literal
from irjax._report.life_plots import DRAWS, TIMES, curves, observed, of_data
from irjax._report.phrases import rounded
from irjax._running.stages import stage

_COLOURS = COLOURS[1:]  # the first is the whole law's
_BEYOND = 3.0  # times the last age in the data, so that laws are seen to part
_WIDE = 100.0  # a ratio of the last age to the first beyond which time is drawn in logs


@stage
def _failed_in_each(posterior: JointPosterior, times: Real) -> tuple[list[Array], Array]:
    """For many draws: each subpopulation's part in the CDF, and the model's own parameter."""
    law, times = posterior.sample(jax.random.key(0), DRAWS).in_use, jnp.reshape(times, (-1, 1, 1))
    parts = [jnp.exp(share + part.log_cdf(times)).reshape(len(times), -1) for share, part in law.subpopulations]
    return parts, jnp.ravel(law[law.own])  # type: ignore[attr-defined]


def has_components(posterior: Posterior) -> bool:
    return isinstance(posterior, Average) or isinstance(posterior._joint.law.in_use, Composed)


def components(posterior: Posterior, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """F(t) over the data, with a mixture's populations, a defective fraction, a threshold, or an average's laws.

    >>> irjax.plots.components(irjax.fit_average(["weibull", "lognormal"], [1.0, 2.0, 4.0])).get_ylabel()
    'fraction failed'
    """
    if not has_components(posterior):
        raise InputError("This picture needs a defective, threshold or mixture model, or an average.")
    ax = axes_for(ax, f"Components ({posterior._title})", "time", "fraction failed")
    steps, first, last = observed(posterior)
    in_logs, probabilities = last > _WIDE * first, [(1 - level) / 2, 0.5, (1 + level) / 2]
    times = np.geomspace(first / 2, _BEYOND * last, TIMES) if in_logs else np.linspace(last / 500, 1.3 * last, TIMES)

    def draw(draws: np.ndarray, label: str, colour: str, style: str = "--") -> float:
        lower, median, upper = np.quantile(draws, probabilities, axis=1)
        ax.fill_between(times, lower, upper, color=colour, alpha=0.15, linewidth=0)
        ax.plot(times, median, style, color=colour, label=literal(label))
        return upper.max()

    top = draw(-np.expm1(curves(posterior._joint, times)[0]), f"the whole, with {100 * level:g}% band", BLUE, "-")
    if isinstance(posterior, Average):
        for index, (member, weight) in enumerate(zip(posterior.members, posterior.weights, strict=True)):
            median = np.median(-np.expm1(curves(member._joint, times)[0]), axis=1)
            label = literal(f"{member._title}, probability {weight:.1%}")
            ax.plot(times, median, "--", color=_COLOURS[index % len(_COLOURS)], label=label)
    else:
        law, (parts, own) = posterior._model.law.in_use, _failed_in_each(posterior._joint, times)
        low, middle, high = np.quantile(own, probabilities)
        assert isinstance(law, Composed)
        if len(law.parts) > 1:
            for index, share in enumerate((middle, 1 - middle)):
                draw(
                    np.asarray(parts[index]),
                    f"{index + 1}: {law.parts[index].name}, {share:.1%} of units",
                    _COLOURS[index],
                )
        elif law.own == law.threshold:
            ax.axvspan(low, high, color=_COLOURS[0], alpha=0.15, linewidth=0)
            ax.axvline(middle, linestyle="--", color=_COLOURS[0], label=f"threshold {rounded(middle)}")
        else:
            top = max(top, draw(np.tile(own, (TIMES, 1)), f"fraction that can fail, {100 * middle:.3g}%", _COLOURS[0]))
    if posterior._has_data:
        ax.plot(steps.times, steps.cdf, "o", color=GREY, markersize=3, label=of_data("data", posterior))
    ax.set(xscale="log" if in_logs else "linear", xlim=(times[0] * in_logs, times[-1]))
    ax.set_ylim(0, 1.05 * max(top, *steps.cdf, 1e-12))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.legend(frameon=False, fontsize="small")
    return ax
