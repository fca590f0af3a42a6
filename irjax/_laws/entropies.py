"""The mode and the entropies of any law: what follows from its density at its own quantiles."""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._laws.law import Law
from irjax._laws.moments import FIRST_LOG_ODDS, LAST_LOG_ODDS, MEAN_STEP, Pole, leading, logistic_rule
from irjax._numerics.checks import Real
from irjax._numerics.roots import find_root
from irjax._numerics.rounding import trusted_error
from irjax._numerics.special import epsilon, log_ceiling

_TEXTBOOK_REACH = 0.5  # of the digits in a float: the tail probability down to which a user's formula is trusted
_SLOPE_SPAN = 0.15  # the share of the reach over which the slope of an integrand's tail is measured
_SCANNED = 401  # quantiles, among which the highest density is sought
_LEVEL = 1e-6  # a change in the log density that is no more than rounding and the tail's own curvature


def _reach(law: Law) -> float:
    """The log odds, to either side, within which the density at a quantile is trusted."""
    return -_TEXTBOOK_REACH * np.log(epsilon()).item() if law.may_overflow else log_ceiling() / 3


def _log_density_at(whole: Law, part: Law, log_odds: Array) -> Array:
    """The density of the whole law, at the quantiles of one of its subpopulations."""
    log_times = part.log_time_at(log_odds)
    return whole.log_density_of_log(log_times) - log_times


def _continued(function: Callable[[Array], Array], law: Law, nodes: np.ndarray) -> tuple[Array, Array, Array]:
    """A function of the log odds at these nodes, as a straight line beyond the reach on either side.

    Also its values at the two ends of the reach, and its outward slopes there. In a power tail the line is exact.
    """
    reach = _reach(law)
    inside = nodes[np.abs(nodes) <= reach]
    anchors = reach * np.array([-1.0, 1.0, _SLOPE_SPAN - 1, 1 - _SLOPE_SPAN])
    values = function(leading(np.concatenate([anchors, inside]), law))
    ends, slopes = values[:2], (values[:2] - values[2:4]) / (_SLOPE_SPAN * reach)
    before, after = (
        ends[side] + slopes[side] * leading(np.abs(beyond) - reach, law) if len(beyond) else values[:0]
        for side, beyond in enumerate((nodes[nodes < -reach], nodes[nodes > reach]))
    )
    return jnp.concatenate([before, values[4:], after]), ends, slopes


def shannon_entropy(law: Law) -> Array:
    """-E log f(T)."""
    law = law.from_origin
    nodes, log_weights = logistic_rule(-FIRST_LOG_ODDS, MEAN_STEP / len(law.subpopulations) ** 2)

    def over(part: Law) -> Array:
        log_densities = _continued(lambda log_odds: _log_density_at(law, part, log_odds), law, nodes)[0]
        return -jnp.sum(leading(np.exp(log_weights), law) * log_densities, axis=0)

    return reduce(jnp.add, [jnp.exp(log_share) * over(part) for log_share, part in law.subpopulations])


def log_integral_of_power(law: Law, order: Real) -> tuple[Array, Pole]:
    """log ∫ f(t)^order dt = log E f(T)^(order - 1), which may be infinite through either tail, and its pole."""
    law = law.from_origin
    step = MEAN_STEP / 2
    positive = np.arange(step / 2, np.arcsinh(LAST_LOG_ODDS / 2), step)
    angles = np.concatenate([-positive[::-1], positive])
    nodes, log_steps = 2 * np.sinh(angles), np.log(2 * step * np.cosh(angles))

    def over(log_share: Real, part: Law) -> tuple[Array, Pole]:
        def log_integrand(log_odds: Array) -> Array:
            log_weight = jax.nn.log_sigmoid(log_odds) + jax.nn.log_sigmoid(-log_odds)
            return log_share + log_weight + (order - 1) * _log_density_at(law, part, log_odds)

        log_terms, ends, slopes = _continued(log_integrand, law, nodes)
        residues = ends - slopes * _reach(law)
        pole = Pole(residues[0], -slopes[0]).or_nearer(Pole(residues[1], -slopes[1]))
        return logsumexp(log_terms + leading(log_steps, law), axis=0), pole

    logs, poles = zip(*(over(*subpopulation) for subpopulation in law.subpopulations), strict=True)
    pole = reduce(Pole.or_nearer, poles)
    return jnp.where(pole.distance < trusted_error(), jnp.inf, reduce(jnp.logaddexp, logs)), pole


def renyi_entropy(law: Law, order: Real) -> Array:
    """log ∫ f^order / (1 - order), and Shannon's entropy at the order 1."""
    is_shannon = jnp.abs(order - 1) < epsilon() ** 0.5
    other = jnp.where(is_shannon, 2.0, order)
    return jnp.where(is_shannon, shannon_entropy(law), log_integral_of_power(law, other)[0] / (1 - other))


def mode_of(law: Law) -> Array:
    """The time of the highest density. It is the start of the lives if the density is greatest, or unbounded, there."""
    shape = law.from_origin
    constant, reach = jax.lax.stop_gradient(shape), min(_reach(shape), -FIRST_LOG_ODDS)
    log_odds = leading(np.sinh(np.linspace(-1, 1, _SCANNED) * np.arcsinh(reach)), law)
    log_times = jnp.sort(jnp.concatenate([part.log_time_at(log_odds) for _, part in constant.subpopulations]), axis=0)
    log_densities = jnp.nan_to_num(constant.log_density_of_log(log_times) - log_times, nan=-jnp.inf, neginf=-jnp.inf)
    best = jnp.argmax(log_densities, axis=0)
    rises_to_origin = log_densities[0] - log_densities[1] > _LEVEL
    is_at_origin = rises_to_origin | (log_densities[0] > jnp.max(log_densities, axis=0) - _LEVEL)
    lower, start, upper = (
        jnp.take_along_axis(log_times, jnp.clip(best + shift, 0, len(log_times) - 1)[None], axis=0)[0]
        for shift in (-1, 0, 1)
    )

    def falling_rate(log_time: Array) -> Array:
        return 1 - jax.jvp(shape.log_density_of_log, (log_time,), (jnp.ones_like(log_time),))[1]

    root = find_root(falling_rate, start, lower, upper)
    return law.origin - shape.origin + jnp.where(is_at_origin, shape.origin, jnp.exp(root))
