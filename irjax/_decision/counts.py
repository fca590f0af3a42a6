"""The law of the number of a fleet's units that fail within a horizon. See docs/methods.md.

Given the parameters it is a sum of binomials. That sum is formed first, and then averaged over the posterior.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.fleet import Fleet
from irjax._laws.derived import Remaining
from irjax._laws.law import Law
from irjax._numerics.pytrees import member_of
from irjax._numerics.special import capped_exp, epsilon, floored_log, log_ceiling, tiny
from irjax._posterior.nodes import Nodes
from irjax._running.loops import sum_blocks, with_rows_at_once

# The characteristic function is inverted at this many frequencies, over a window of counts that spans this many
# standard deviations and a few more counts for a skewed tail. Together they keep a probability within about 1e-6.
_FREQUENCIES, _WINDOW_SPREADS, _WINDOW_MARGIN = 16, 11.0, 8.0
_INVERSION_ERROR = 1e-6
_MOST_ROWS = 256  # of a fleet with covariates; each costs 16 logs and arctangents at every node


def chances(law: Law, fleet: Fleet, horizon: Array) -> tuple[Array, Array]:
    """That a unit of each age fails within the horizon, and that it does not, shaped (age, *nodes)."""
    ages, covariates = jax.tree.map(lambda column: column[:, None, None], (fleet.ages, fleet.covariates or {}))
    if fleet.leaves_at is not None:
        horizon = jnp.clip(fleet.leaves_at - ages, tiny() ** 0.5, horizon)
    log_hazard = Remaining.of(law.under(covariates), ages).log_cumulative_hazard(horizon)
    hazard = capped_exp(jnp.where(jnp.isnan(log_hazard), 0.0, jnp.maximum(log_hazard, -log_ceiling())))
    return -jnp.expm1(-hazard), jnp.exp(-hazard)


def sampled(fleet: Fleet, typical: Law, horizon: Array) -> Fleet:
    """Few enough rows to stand for a long fleet. They are evenly spaced along its expected failures under a typical
    law, and each takes the units that bring an equal share of those: so that law's mean count stays exact."""
    if len(fleet.ages) <= _MOST_ROWS:
        return fleet
    fails = jax.lax.stop_gradient(chances(typical, fleet, horizon)[0].ravel())
    expected = jnp.cumsum(fleet.units * fails)
    rows = jnp.searchsorted(jax.lax.stop_gradient(expected / expected[-1]), (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS)
    ages, covariates = member_of(jax.tree.map(jnp.asarray, (fleet.ages, fleet.covariates)), rows)
    return Fleet(ages, expected[-1] / _MOST_ROWS / fails[rows], covariates, fleet.leaves_at)


def expected_failures(law: Law, fleet: Fleet, horizon: Array) -> Array:
    return jnp.sum(fleet.units[:, None, None] * chances(law, fleet, horizon)[0], axis=0)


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
    def within(cls, law: Law, typical: Law, fleet: Fleet, horizon: Array) -> Self:
        units, fleet = jnp.sum(fleet.units), sampled(fleet, typical, horizon)
        fails, lasts = chances(law, fleet, horizon)
        mean, left, variance = (jnp.sum(fleet.units[:, None, None] * x, axis=0) for x in (fails, lasts, fails * lasts))
        spread = jnp.sqrt(jax.lax.stop_gradient(variance))
        window = jnp.maximum(2 * _FREQUENCIES, _WINDOW_SPREADS * spread + _WINDOW_MARGIN)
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


def _frequencies(window: Array) -> Array:
    return np.pi * (2 * np.arange(_FREQUENCIES)[:, None, None] + 1) / window
