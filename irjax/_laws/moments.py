"""The moments of any law, as integrals of its quantile function over the log odds of failure."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._laws.law import Law
from irjax._laws.log_scale import Raised
from irjax._laws.power_tail import PowerTail, farthest_hazard
from irjax._numerics.checks import Real
from irjax._numerics.rounding import trusted_error
from irjax._numerics.special import epsilon

T = TypeVar("T")
FIRST_LOG_ODDS = -36.0  # a smaller share of units is lost to rounding
LAST_LOG_ODDS = 2e6  # enough for a power tail that is within 1e-5 of having no mean
MEAN_STEP = 0.25  # between the angles of a rule's nodes; it gives the mean of any usual law to ten digits
FINE_STEP = 0.0625  # for one law's higher moments, whose integrands are narrow and far out
_AGREEMENT = 1e-3  # in logs, between the integrals under two continuations of a tail


class Pole(NamedTuple):
    """Near where an integral becomes infinite it is exp(log_residue) / distance. Beyond, the distance is negative."""

    log_residue: Array
    distance: Array

    def or_nearer(self, other: "Pole") -> "Pole":
        return jax.tree.map(partial(jnp.where, self.distance < other.distance), self, other)


def sinh_rule(last: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in log odds, and the logs of the lengths that they stand for."""
    angles = np.arange(np.arcsinh(FIRST_LOG_ODDS / 2), np.arcsinh(last / 2) + step, step)
    return 2 * np.sinh(angles), np.log(2 * step * np.cosh(angles))


def logistic_rule(last: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in log odds, and the log weights that integrate over the probability."""
    nodes, log_steps = sinh_rule(last, step)
    return nodes, log_steps - np.logaddexp(0, nodes) - np.logaddexp(0, -nodes)


def leading(column: np.ndarray, law: Law) -> Array:
    """The column along a first axis, before those of the law's parameters."""
    return jnp.asarray(column).reshape(-1, *[1] * len(law.batch_shape))


def over_subpopulations(log_integral: Callable[[Law], T], law: Law) -> T:
    """Each is integrated alone, since the whole's quantile function leaps from one to the next."""
    if len(law.subpopulations) == 1:
        return log_integral(law)
    terms = [jax.tree.map(partial(jnp.add, log_share), log_integral(part)) for log_share, part in law.subpopulations]
    return jax.tree.map(jnp.logaddexp, *terms)


def _pole_of_tail(law: Law, tail: PowerTail) -> Pole:
    pole = Pole(tail.log_time - tail.slope * tail.hazard, 1 - tail.slope)
    ends = Pole(jnp.zeros(()), -1 / jnp.asarray(epsilon()))  # where some lives have none
    return jax.tree.map(partial(jnp.where, tail.log_time < jnp.inf), pole, ends) if law.may_never_fail else pole


def pole_of_mean(law: Law) -> Pole:
    """In a power tail, log life is a straight line in the log odds. The mean exists while its slope is below 1."""
    first, *others = (_pole_of_tail(part, PowerTail.of(part)) for _, part in law.subpopulations)
    return first.or_nearer(*others) if others else first


class _Terms(NamedTuple):
    """Of the integral that is a law's mean. The nodes lie along the first axis."""

    log_weights: Array
    log_times: Array
    log_products: Array  # of the two, with more digits than their sum has far out
    diverges: Array


def _terms_of_mean(law: Law, tail: PowerTail, step: float) -> _Terms:
    nodes, log_weights = logistic_rule(LAST_LOG_ODDS, step)
    near, pole = nodes <= farthest_hazard(law), _pole_of_tail(law, tail)
    log_times = tail.log_time_at(law, leading(nodes[near], law))
    # Farther out the line is continued. The weights' own fall is taken out first, to keep its slope's digits.
    shortfall = pole.log_residue - jnp.maximum(pole.distance, 0.0) * leading(nodes[~near], law)

    def joined(*parts: Array) -> Array:
        return jnp.concatenate([jnp.broadcast_to(part, (len(part), *law.batch_shape)) for part in parts])

    return _Terms(
        leading(log_weights, law),
        joined(log_times, shortfall + leading(nodes[~near], law)),
        joined(log_times + leading(log_weights[near], law), shortfall + leading((log_weights + nodes)[~near], law)),
        pole.distance < trusted_error(),
    )


def log_mean(law: Law, tail: PowerTail, step: float = MEAN_STEP) -> Array:
    """log E T for one population, whose quantile function follows this `tail` far out."""
    terms = _terms_of_mean(law, tail, step)
    return jnp.where(terms.diverges, jnp.inf, logsumexp(terms.log_products, axis=0))


def differ(log_value: Array, other: Array) -> Array:
    """Whether an integral's logs under two continuations of a tail are too far apart for either to be given."""
    return ~((log_value == other) | (jnp.abs(log_value - other) < _AGREEMENT))


def _depends_on_tail(log_integral: Callable[[Law, PowerTail], Array], law: Law) -> Array:
    """Whether continuing the tail with its earlier slope would give another value."""
    value = over_subpopulations(lambda part: log_integral(part, PowerTail.of(part)), law)
    other = over_subpopulations(lambda part: log_integral(part, PowerTail.of(part).alternative), law)
    return differ(value, other)


def raw_moment(law: Law, order: Real) -> Array:
    """E T^order. It is infinite where it diverges, and NaN where the formula gives out too soon to tell."""
    raised, integral = Raised.of(law, jnp.where(order == 0, 1.0, order)), partial(log_mean, step=FINE_STEP)
    log_value = over_subpopulations(lambda part: integral(part, PowerTail.of(part)), raised)
    return jnp.where(order == 0, 1.0, jnp.where(_depends_on_tail(integral, raised), jnp.nan, jnp.exp(log_value)))


def _deviations(law: Law, order: int, step: float) -> tuple[Array, Array, Array]:
    """The terms of E (T / E T - 1)^order, as the logs of their sizes and their signs, and whether it diverges.

    It is summed as it stands, since raw moments would cancel for a narrow law.
    """
    log_centre = over_subpopulations(lambda part: log_mean(part, PowerTail.of(part), step), law)
    diverges, logs, signs = log_centre == jnp.inf, [], []
    log_centre = jnp.where(diverges, 0.0, log_centre)
    for log_share, raised in Raised.of(law, float(order)).subpopulations:
        terms = _terms_of_mean(raised, PowerTail.of(raised), step)
        gaps = terms.log_times / order - log_centre  # log(T / E T)
        log_larger = jnp.where(gaps > 0, terms.log_products - order * log_centre, terms.log_weights)  # of T and E T
        log_sizes = log_share + log_larger + order * jnp.log(-jnp.expm1(-jnp.abs(gaps) - epsilon() ** 2))
        logs.append(jnp.where(terms.diverges, 0.0, log_sizes))
        signs.append(jnp.sign(gaps) ** order)
        diverges |= terms.diverges
    return jnp.concatenate(logs), jnp.concatenate(signs), diverges


def relative_central_moment(law: Law, order: int, step: float) -> Array:
    """E (T / E T - 1)^order."""
    log_sizes, signs, diverges = _deviations(law, order, step)
    return jnp.where(diverges, jnp.inf, jnp.sum(signs * jnp.exp(log_sizes), axis=0))


def log_variation(law: Law, step: float = MEAN_STEP) -> Array:
    """The log of the coefficient of variation, which can itself overflow in a posterior's tail."""
    log_sizes, _, diverges = _deviations(law, 2, step)
    return jnp.where(diverges, jnp.inf, logsumexp(log_sizes, axis=0) / 2)


def standardised_moment(law: Law, order: int) -> Array:
    """E (T - E T)^order / sd^order. It is infinite if E T^order is, and NaN if that cannot be told."""
    law = law.from_origin
    central, variance = (relative_central_moment(law, power, FINE_STEP) for power in (order, 2))
    is_finite = central < jnp.inf
    value = jnp.where(is_finite, central, 1.0) / jnp.where(is_finite, variance, 1.0) ** (order / 2)
    is_unknown = _depends_on_tail(partial(log_mean, step=FINE_STEP), Raised.of(law, float(order)))
    return jnp.where(is_unknown, jnp.nan, jnp.where(is_finite, value, jnp.inf))
