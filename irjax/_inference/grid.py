"""A posterior as weighted nodes on a grid."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from irjax._families.family import Family
from irjax._inference.chart import Chart
from irjax._numerics.newton import Peak, maximise
from irjax._numerics.pytrees import Real, pytree, static
from irjax._numerics.special import epsilon, masked_log
from irjax._numerics.trapezoid import LEAN, checked_sum, sinh_nodes

# A term of the log integrand that a loss adds. It receives constants when nodes are being placed.
LogTilt = Callable[[Family, bool], Array]


@pytree
class Grid:
    """Laws at the nodes, shaped (outer, inner), with weights that sum to 1.

    The outer parameter keeps the shape (outer, 1), so that what depends on it alone is computed once
    a row. One free parameter makes a single row.
    """

    law: Family
    log_weight: Array
    log_mass: Array  # of the integrand before normalising
    error: Array
    smooth: bool = static()

    def log_mean(self, log_value: Array) -> tuple[Array, Array]:
        """log E exp(log_value), and an estimate of the mean's relative error."""
        return _log_sum(self.marginal_log_weight(log_value) + log_value, self.smooth)

    def marginal_log_weight(self, value: Array) -> Array:
        """The weights, summed over each row if `value` is constant along rows."""
        if jnp.ndim(value) and jnp.shape(value)[-1] == 1:
            shift = _largest(self.log_weight, axis=1)
            return shift + masked_log(jnp.sum(jnp.exp(self.log_weight - shift), axis=1, keepdims=True))
        return self.log_weight


def _largest(log_terms: Array, axis: int | None = None) -> Array:
    largest = jax.lax.stop_gradient(jnp.max(log_terms, axis=axis, keepdims=axis is not None))
    return jnp.where(largest == -jnp.inf, 0.0, largest)


def _log_sum(log_terms: Array, smooth: bool) -> tuple[Array, Array]:
    log_terms = jnp.where(jnp.isnan(log_terms), -jnp.inf, log_terms)
    shift = _largest(log_terms)
    total, error = checked_sum(jnp.exp(log_terms - shift), smooth)
    return shift + masked_log(total), error


def weigh(law: Family, log_terms: Array, smooth: bool) -> Grid:
    shift = _largest(log_terms)
    log_total, error = _log_sum(log_terms - shift, smooth)
    # Each term is rounded in proportion to its log, and the sum averages that noise.
    rounding = epsilon() * jnp.abs(shift) / 8
    return Grid(law, log_terms - shift - log_total, shift + log_total, error + rounding, smooth)


def _skew(chart: Chart, name: str, count: int, spread: Array) -> Real:
    """Only a lean rule needs to match the long left tail of a log-gamma shape."""
    if count >= LEAN or not (chart.sheared and chart.in_logs(name)):
        return 0.0
    return jnp.minimum((1.5 if name == "theta" else 1.0) * spread, 0.6)


def build_grid(chart: Chart, nodes: tuple[int, ...], follow: bool, tilt: LogTilt | None = None) -> Grid:
    """Integrate the posterior, times exp(tilt), around the mode of that product.

    The rows follow the ridge of the normal approximation or, with `follow`, each finds its own mode.
    """
    constant = jax.lax.stop_gradient(chart)

    def height(coordinates: Array) -> Array:
        law, log_density = constant.evaluate(coordinates)
        return log_density if tilt is None else log_density + tilt(law, True)

    peak = chart.mode(tolerance=0.05)
    if tilt is not None:
        peak = maximise(height, peak.point, tolerance=0.05)

    inner_sd = peak.factor[-1, -1]
    inner, log_inner = sinh_nodes(nodes[-1], _skew(chart, chart.names[-1], nodes[-1], inner_sd))
    if len(chart.names) == 1:
        coordinates = [(peak.point[0] + inner_sd * inner)[None]]
        log_volume = (log_inner + jnp.log(inner_sd))[None]
    else:
        outer_sd = peak.factor[0, 0]
        scores, log_outer = sinh_nodes(nodes[0], _skew(chart, chart.names[0], nodes[0], outer_sd))
        outer = peak.point[0] + outer_sd * scores
        centres, widths = peak.point[1] + peak.factor[1, 0] * scores, jnp.full_like(scores, inner_sd)
        if follow:
            centres, widths = _row_modes(height, outer, centres, peak)
        coordinates = [outer[:, None], centres[:, None] + widths[:, None] * inner]
        log_volume = (log_outer + jnp.log(outer_sd * widths))[:, None] + log_inner

    law, log_density = chart.evaluate(coordinates)
    log_terms = log_density + log_volume + (0.0 if tilt is None else tilt(law, False))
    kinked = "sigma" in chart.names and chart.sheared
    return weigh(law, log_terms, smooth=chart.sheared and not kinked)


def _row_modes(height: Callable[[Array], Array], outer: Array, guesses: Array, peak: Peak) -> tuple[Array, Array]:
    def row(position: Array, guess: Array) -> tuple[Array, Array]:
        def along(inner: Array) -> Array:
            return height(jnp.stack([position, inner[0]]))

        start = jnp.where(along(guess[None]) > along(peak.point[1:]), guess, peak.point[1])
        found = maximise(along, start[None], tolerance=1e-8)
        usable = jnp.isfinite(found.height)
        return jnp.where(usable, found.point[0], guess), jnp.where(usable, found.factor[0, 0], peak.factor[1, 1])

    return jax.vmap(row)(outer, guesses)
