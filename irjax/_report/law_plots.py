"""Pictures for a paper: a law's shapes, rival laws over the data, and the total time on test."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes

from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._data.nonparametric import Rows, estimate_cdf
from irjax._errors import InputError, unknown
from irjax._families.builtin import title_of
from irjax._laws.law import Law, as_law
from irjax._numerics.checks import Real
from irjax._report.canvas import BLUE, COLOURS, GREY, axes_for, literal, png
from irjax._running.stages import stage

_TIMES = 400
_MOST_CURVES = 24  # each colour in four styles of line
_STYLES = ("-", "--", "-.", ":")
_SHOWN_LOG_ODDS = (-4.6, 3.0)  # a law is drawn from where 1% have failed at least until 95% have
_WIDE = 1000.0  # a ratio of those two times, or of the last time in the data to the first, that calls for logs
_HEADROOM = 1.25
_ORDINATES = {"density": "density", "hazard": "hazard", "survival": "probability of surviving"}


@stage
def _curves(law: Law, times: Real) -> dict[str, Array]:
    logs = {"density": law.log_density(times), "hazard": law.log_hazard(times), "survival": law.log_survival(times)}
    return jax.tree.map(jnp.exp, logs)


@stage
def _range_shown(law: Law) -> Array:
    return jnp.exp(law.log_time_at(jnp.array(_SHOWN_LOG_ODDS)[:, None]))


def _line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _STYLES[(index + index // 12) % len(_STYLES)]}


def _times(first: float, last: float, ax: Axes) -> np.ndarray:
    if last > _WIDE * first:
        ax.set(xscale="log", xlim=(first, last))
        return np.geomspace(first, last, _TIMES)
    ax.set_xlim(0, last)
    return np.linspace(last / _TIMES, last, _TIMES)


def _check_count(curves: int) -> None:
    if curves > _MOST_CURVES:
        raise InputError(f"A picture can tell {_MOST_CURVES} laws apart, and these are {curves:,}. Draw fewer.")


def shapes(law: Any, kind: str = "density", *, ax: Axes | None = None) -> Axes:
    """A law's "density", "hazard" or "survival", with a curve for each member if its parameters are vectors.

    >>> irjax.plots.shapes(irjax.Weibull(scale=1.0, shape=jnp.array([0.5, 1.0, 3.0])), "hazard").get_title()
    'Hazard (Weibull)'
    """
    own = as_law(law)
    if kind not in _ORDINATES:
        raise unknown("kind of curve", kind, _ORDINATES)
    if not isinstance(own, Law) or own.free:
        raise InputError("This picture takes a law with its parameters, such as irjax.Weibull(scale=1.0, shape=2.0).")
    own = own.at({name: np.broadcast_to(value, own.batch_shape).ravel() for name, value in own.values.items()})
    _check_count(own.batch_shape[0])
    ax = axes_for(ax, f"{kind.title()} ({title_of(own.name)})", "time", _ORDINATES[kind])
    ends = np.asarray(_range_shown(own))
    early, late = np.where(ends < np.inf, ends, 100 * ends[:1])
    times = _times(np.median(early), 1.2 * np.quantile(late, 0.75), ax)
    curves = np.asarray(_curves(own, times[:, None])[kind]).T
    varied = [name for name in own.parameters if np.ptp(own[name]) > 0] or list(own.parameters)
    for index, curve in enumerate(curves):
        label = literal(", ".join(f"{name} = {own[name][index]:.6g}" for name in varied))
        ax.plot(times, curve, label=label, **_line_style(index))
    # A curve that rises without bound at either end must not flatten the others.
    heights = np.nanmax(np.where(curves < np.inf, curves, 0.0)[:, _TIMES // 50 :], axis=1)
    ax.set_ylim(0, _HEADROOM * min(heights.max(), 3 * np.median(heights)) or 1.0)
    ax.legend(frameon=False, fontsize="small" if len(curves) < 7 else "x-small", ncols=1 + len(curves) // 13)
    return ax


def shapes_picture(law: Any) -> bytes:
    return png(
        lambda panels: [shapes(law, kind, ax=ax) for kind, ax in zip(("density", "hazard"), panels, strict=True)], 1, 2
    )


def _plain_sample(data: Any) -> Lifetimes:
    sample = as_lifetimes(data)
    if not len(estimate_cdf(sample).times):
        raise InputError("This picture needs failures, and data that show what share of the units they are.")
    return sample


def is_complete(data: Lifetimes) -> bool:
    return data._traits == ("exact",) and data.entry is None


def rivals(
    data: Any, laws: Sequence[Any] | Mapping[str, Any], kind: str = "survival", *, ax: Axes | None = None
) -> Axes:
    """Fitted laws over the data: their "survival" over Kaplan and Meier's, or their "density" over a histogram.

    Args:
        data: `Lifetimes`, or a vector of failure times. A histogram needs a complete sample.
        laws: Fitted laws, such as `irjax.mle(family, data).law`. A mapping gives them their labels.
        kind: "survival" or "density".
        ax: Where to draw. By default, on new axes.

    >>> times = irjax.datasets.load("relief-times")
    >>> irjax.plots.rivals(times, [irjax.mle(name, times).law for name in ("weibull", "frechet")]).get_title()
    'Fitted laws over the data'
    """
    sample = _plain_sample(data)
    if kind not in ("survival", "density"):
        raise unknown("kind of curve", kind, ("survival", "density"))
    if kind == "density" and not is_complete(sample):
        raise InputError('Censored or truncated data have no histogram. Draw the kind "survival".')
    labelled = laws.items() if isinstance(laws, Mapping) else [(title_of(as_law(law).name), law) for law in laws]
    _check_count(len(labelled))
    rows, steps = Rows.of(sample), estimate_cdf(sample)
    ax = axes_for(ax, "Fitted laws over the data", "time", _ORDINATES[kind])
    last = max(rows.lower.max(), steps.times[-1])
    times = _times(steps.times[0] / 1.2, 1.1 * last, ax)
    in_logs = ax.get_xscale() == "log"
    if kind == "density":
        bins = int(np.clip(np.ceil(2 * rows.count.sum() ** (1 / 3)), 5, 50))
        counts, edges = np.histogram(
            np.log(rows.upper) if in_logs else rows.upper, bins, weights=rows.count, density=True
        )
        ax.stairs(counts, np.exp(edges) if in_logs else edges, fill=True, color="#DDDDDD", label="data")
        ax.set(ylim=(0, 1.6 * counts.max()), ylabel="density of log time" if in_logs else "density")
    elif steps.exact:
        heights = [1.0, *(1 - steps.cdf), 1 - steps.cdf[-1]]
        ax.step(
            [rows.first_entry or times[0], *steps.times, last], heights, where="post", color=GREY, label="Kaplan-Meier"
        )
    else:
        ax.plot(steps.times, 1 - steps.cdf, "o", color=GREY, markersize=4, label="nonparametric estimate")
    for index, (label, law) in enumerate(labelled):
        found = jax.device_get(_curves(as_law(law), np.append(times, rows.first_entry or times[0])))
        curve = found[kind][:-1] * (times if in_logs and kind == "density" else 1.0)
        if rows.first_entry:  # the data show only the life beyond the first entry
            curve = np.where(times < rows.first_entry, np.nan, curve / found["survival"][-1])
        ax.plot(times, curve, label=literal(label), linewidth=1.3, **_line_style(index))
    ax.legend(frameon=False, fontsize="small" if len(labelled) < 6 else "x-small")
    return ax


def total_time_on_test(data: Any, *, ax: Axes | None = None) -> Axes:
    """∫ R up to each failure, as a share of that up to the last, against the share of the failures seen by then.

    A curve above the diagonal shows a rising hazard, and one below a falling hazard. For censored data, R is Kaplan
    and Meier's estimate.

    >>> irjax.plots.total_time_on_test([1.0, 2.0, 4.0]).lines[-1].get_ydata().round(3).tolist()
    [0.0, 0.429, 0.714, 1.0]
    """
    sample = _plain_sample(data)
    steps = estimate_cdf(sample)
    if not steps.exact:
        raise InputError("The total time on test needs the time of each failure, which inspections do not give.")
    cdf = np.append(0.0, steps.cdf)
    lived = np.append(0.0, np.cumsum((1 - cdf[:-1]) * np.diff(steps.times, prepend=Rows.of(sample).first_entry)))
    share = "share failed" if cdf[-1] > 1 - 1e-9 else f"share of the first {cdf[-1]:.1%} to fail"
    ax = axes_for(ax, "Total time on test", share, "share of the time lived")
    ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1, label="constant hazard")
    ax.plot(cdf / cdf[-1], lived / lived[-1], ".-" if len(cdf) < 100 else "-", color=BLUE, label="data")
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    ax.legend(frameon=False, loc="lower right")
    return ax


def rivals_picture(samples: Sequence[tuple[str, Lifetimes, Mapping[str, Any]]]) -> bytes:
    """A row of panels for each named sample with its fitted laws. A panel that the data cannot fill says why."""
    kinds = ["density", "survival"] if all(is_complete(data) for _, data, _ in samples) else ["survival"]

    def draw(panels: Any) -> None:
        for (name, data, laws), row in zip(samples, panels.reshape(len(samples), -1), strict=True):
            for kind, ax in zip([*kinds, None], row, strict=True):
                try:
                    total_time_on_test(data, ax=ax) if kind is None else rivals(data, laws, kind, ax=ax)
                except InputError as error:
                    ax.axis("off")
                    ax.text(0.5, 0.5, "\n".join(textwrap.wrap(str(error), 40)), ha="center", va="center")
                ax.set_title(literal(f"{name}: ") + ax.get_title() if name else ax.get_title())

    return png(draw, len(samples), len(kinds) + 1)
