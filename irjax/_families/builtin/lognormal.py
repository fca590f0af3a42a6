"""The lognormal law."""

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import log_time_moments
from irjax._existence.limits import NormalTail
from irjax._laws.likelihood import sum_over
from irjax._laws.location_scale import LocationScale, LocationScaleSufficiency
from irjax._laws.parts import part
from irjax._numerics.bounds import POSITIVE_NUMBERS, REAL_NUMBERS
from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_log_density, normal_log_hazard, normal_log_survival, normal_quantile
from irjax._numerics.pytrees import pytree


class _Sums(LocationScaleSufficiency):
    def sum_log_density(self, data: Lifetimes) -> Array:
        """From the first two moments of the log times, so that a node costs the same for any number of rows."""
        law = self.law
        anchor = jax.lax.stop_gradient(log_time_moments(data)[0])
        first, second = (
            sum_over(law, data, data.rows("exact"), lambda t, n=n: (jnp.log(t) - anchor) ** n, data.upper, shape=())
            for n in (1, 2)
        )
        failures = data.units("exact")
        offset = first / jnp.where(failures > 0, failures, 1.0)
        at_mean = law.log_k - anchor - offset + normal_log_density(law.standardise(anchor + offset))
        return failures * at_mean - law.k**2 * (second - first * offset) / 2


@pytree
class Lognormal(LocationScale):
    """The lognormal law: F(t) = Φ((log t - mu) / sigma).

    >>> round(float(irjax.Lognormal(mu=0.0, sigma=2.0).cdf(1.0)), 6)
    0.5
    """

    name = "lognormal"
    parameters = {"mu": REAL_NUMBERS, "sigma": POSITIVE_NUMBERS}
    location, spread, k_power = "mu", "sigma", -1
    standard_deviation = 1.0
    sufficiency = part(_Sums)

    def standard_log_density(self, z: Array) -> Array:
        return normal_log_density(z)

    def standard_log_cdf(self, z: Array) -> Array:
        return normal_log_survival(-z)

    def standard_log_survival(self, z: Array) -> Array:
        return normal_log_survival(z)

    def standard_log_hazard(self, z: Array) -> Array:
        return normal_log_hazard(z)

    def standard_quantile(self, log_odds: Array) -> Array:
        return normal_quantile(log_odds)

    def standard_tails(self) -> tuple[NormalTail, NormalTail]:
        return NormalTail(), NormalTail()

    def moment(self, order: Real) -> Array:
        return jnp.exp(order * self["mu"] + (order * self["sigma"]) ** 2 / 2)


LAW = Lognormal()
TITLE = "lognormal"
