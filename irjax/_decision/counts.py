"""The law of the number of a fleet's units that fail within a horizon. See docs/methods.md.

Given the parameters it is a sum of binomials, or Poisson if failed units are repaired, or a sum of renewal counts if
they are replaced. That law is formed first, and then averaged over the posterior.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.fleet import Fleet, Removed, Renewed, Repaired
from irjax._data.joining import GROUP
from irjax._decision.renewal import mean_renewals, renewal_counts
from irjax._laws.derived import Remaining
from irjax._laws.law import Law
from irjax._numerics.pytrees import member_of
from irjax._numerics.special import capped_exp, epsilon, floored_log, log_ceiling, tiny
from irjax._posterior.nodes import Nodes
from irjax._running.loops import sum_blocks, sum_rows, with_rows_at_once

# The characteristic function is inverted at this many frequencies, over a window of counts that spans this many
# standard deviations and a few more counts for a skewed tail. Together they keep a probability within about 1e-6.
_FREQUENCIES, _WINDOW_SPREADS, _WINDOW_MARGIN = 16, 11.0, 8.0
_INVERSION_ERROR = 1e-6
_MOST_ROWS = 256  # of a fleet with covariates; each costs 16 logs and arctangents at every node
_MOST_ROWS_IN_GROUPS = 8192  # a row that stood for several pooled groups would give them all one effect


def hazards_within(law: Law, fleet: Fleet, horizon: Array) -> Array:
    """The log of the hazard that a unit of each age meets within the horizon, shaped (age, *nodes)."""
    lead = (-1, *[1] * max(len(law.batch_shape), 2))
    ages, covariates = jax.tree.map(lambda column: column.reshape(lead), (fleet.ages, fleet.covariates or {}))
    if fleet.leaves_at is not None:
        horizon = jnp.clip(fleet.leaves_at - ages, tiny() ** 0.5, horizon)
    log_hazard = Remaining.of(law.under(covariates), ages).log_cumulative_hazard(horizon)
    return jnp.where(jnp.isnan(log_hazard), 0.0, jnp.maximum(log_hazard, -log_ceiling()))


def chances(law: Law, fleet: Fleet, horizon: Array) -> tuple[Array, Array]:
    """That a unit of each age fails within the horizon, and that it does not."""
    hazard = capped_exp(hazards_within(law, fleet, horizon))
    return -jnp.expm1(-hazard), jnp.exp(-hazard)


def failures_of_each(law: Law, fleet: Fleet, horizon: Array) -> Array:
    if isinstance(fleet.after_failure, Renewed):
        return mean_renewals(law, fleet, horizon)
    if isinstance(fleet.after_failure, Repaired):
        return jnp.exp(jnp.minimum(hazards_within(law, fleet, horizon), log_ceiling() / 4))
    return chances(law, fleet, horizon)[0]


def sampled(fleet: Fleet, typical: Law, horizon: Array) -> Fleet:
    """Few enough rows to stand for a long fleet. They are evenly spaced along its expected failures under a typical
    law, and each takes the units that bring an equal share of those: so that law's mean count stays exact."""
    most = _MOST_ROWS_IN_GROUPS if GROUP in (fleet.covariates or {}) else _MOST_ROWS
    if len(fleet.ages) <= most:
        return fleet
    fails = jax.lax.stop_gradient(failures_of_each(typical, fleet, horizon).ravel())
    expected = jnp.cumsum(fleet.units * fails)
    rows = jnp.searchsorted(jax.lax.stop_gradient(expected / expected[-1]), (np.arange(most) + 0.5) / most)
    ages, covariates = member_of(jax.tree.map(jnp.asarray, (fleet.ages, fleet.covariates)), rows)
    return fleet._replace(ages=ages, units=expected[-1] / most / fails[rows], covariates=covariates)


def expected_failures(law: Law, fleet: Fleet, horizon: Array) -> Array:
    if isinstance(fleet.after_failure, Renewed):
        return jnp.sum(fleet.units[:, None, None] * mean_renewals(law, fleet, horizon), axis=0)

    def of_rows(ages: Array, covariates: dict[str, Array]) -> Array:
        return failures_of_each(law, fleet._replace(ages=ages, covariates=covariates), horizon)

    shape = np.broadcast_shapes(law.batch_shape, (1, 1))
    return sum_rows(of_rows, shape, fleet.units > 0, fleet.units, fleet.ages, fleet.covariates or {})


def _log_characteristic(frequencies: Array, _: Array, units: Array, fails: Array, lasts: Array) -> Array:
    """The real and imaginary parts of log E exp(i ω (count - its mean)), for some rows of a fleet."""
    units, fails, lasts = units[:, None, None, None], fails[:, None], lasts[:, None]
    bend = 2 * jnp.sin(frequencies / 2) ** 2
    log_modulus = jnp.log1p(-2 * fails * lasts * bend) / 2
    phase = jnp.arctan2(fails * jnp.sin(frequencies), 1 - fails * bend) - fails * frequencies
    return jnp.stack([jnp.sum(units * log_modulus, axis=0), jnp.sum(units * phase, axis=0)])


class Count(NamedTuple):
    """The count's law at each node."""

    units: Array
    mean: Array
    mean_left: Array  # of the units that do not fail, which has digits of its own
    variance: Array
    window: Array
    log_modulus: Array
    phase: Array

    @classmethod
    def within(cls, law: Law, typical: Law, fleet: Fleet, horizon: Array) -> "Count":
        units, fleet = jnp.sum(fleet.units), sampled(fleet, typical, horizon)
        if not isinstance(fleet.after_failure, Removed):
            return _UnboundedCount.of(law, fleet, horizon)
        fails, lasts = chances(law, fleet, horizon)
        mean, left, variance = (jnp.sum(fleet.units[:, None, None] * x, axis=0) for x in (fails, lasts, fails * lasts))
        window = _window(variance)
        term, columns = partial(_log_characteristic, _frequencies(window)), (fleet.units, fails, lasts)
        logs = with_rows_at_once(
            _FREQUENCIES * mean.size, len(fails), partial(sum_blocks, term, fleet.units > 0, columns)
        )
        return cls(units, mean, left, variance, window, logs[0], logs[1])

    def _cdf_at_nodes(self, count: Array) -> Array:
        """Gil-Pelaez's formula on the whole numbers, by the midpoint rule."""
        frequencies, gap = _frequencies(self.window), count + 0.5 - self.mean
        waves = jnp.exp(self.log_modulus) * jnp.sin(self.phase - frequencies * gap) / jnp.sin(frequencies / 2)
        return jnp.where(jnp.abs(gap) < self.window / 2, 0.5 - jnp.sum(waves, axis=0) / self.window, gap > 0)

    def _rough_z_values(self, count: Array) -> Array:
        """Normal scores that approximate the same probabilities, and are smooth however sharply those step."""
        failed = jnp.clip(count + 0.5, 0.5, self.units - 0.25)
        left, floor = self.units - failed, tiny() ** 0.25
        gap = floored_log(failed / left) - jnp.log(self.mean + floor) + jnp.log(self.mean_left + floor)
        # Unequal chances make the variance less than a binomial's.
        ratio = (self.variance + floor) / (self.mean * self.mean_left / self.units + floor)
        return gap * jnp.sqrt(failed * left / self.units / jnp.clip(ratio, 1e-2, 1.0))

    def cdf(self, nodes: Nodes, count: Array) -> tuple[Array, Array]:
        """The posterior probability of `count` failures or fewer, and an estimate of its absolute error."""
        plain = jnp.sum(jnp.exp(nodes.log_weight) * self._cdf_at_nodes(count))
        missed, error = nodes.missed_step(self._rough_z_values(count))
        inside = jnp.clip(plain + missed, 0.0, 1.0)
        value = jnp.where(count < 0, 0.0, jnp.where(count >= self.units, 1.0, inside))
        return value, error + _INVERSION_ERROR + 30 * epsilon()


class _UnboundedCount(Count):
    """The count where a place in the fleet can see any number of failures."""

    @classmethod
    def of(cls, law: Law, fleet: Fleet, horizon: Array) -> Self:
        if isinstance(fleet.after_failure, Renewed):
            mean, variance, logs = renewal_counts(law, fleet, horizon, lambda own: _frequencies(_window(own)).ravel())
            log_modulus, phase = logs.real, logs.imag
        else:
            mean = variance = expected_failures(law, fleet, horizon)
            frequencies = _frequencies(_window(variance))
            log_modulus, phase = -2 * mean * jnp.sin(frequencies / 2) ** 2, mean * (jnp.sin(frequencies) - frequencies)
        no_end = jnp.full((), jnp.inf)
        return cls(no_end, mean, no_end, variance, _window(variance), log_modulus, phase)

    def _rough_z_values(self, count: Array) -> Array:
        failed, floor = jnp.maximum(count + 0.5, 0.5), tiny() ** 0.25
        ratio = jnp.clip((self.variance + floor) / (self.mean + floor), 1e-2, 1e2)
        return (jnp.log(failed) - jnp.log(self.mean + floor)) * jnp.sqrt(failed / ratio)


def _window(variance: Array) -> Array:
    return jnp.maximum(2 * _FREQUENCIES, _WINDOW_SPREADS * jnp.sqrt(jax.lax.stop_gradient(variance)) + _WINDOW_MARGIN)


def _frequencies(window: Array) -> Array:
    return np.pi * (2 * np.arange(_FREQUENCIES)[:, None, None] + 1) / window
