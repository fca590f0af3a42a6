"""The generalised, or exponentiated, exponential law of Gupta and Kundu."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import digamma, polygamma

from irjax._existence.limits import ExponentialTail, GumbelTail, StandardTail
from irjax._laws.location_scale import LocationScale
from irjax._numerics.bounds import POSITIVE_NUMBERS
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import log1mexp_exp, log_softplus, other_cumulative_hazard, overflowing_exp, vanishing_log


@pytree
class GeneralisedExponential(LocationScale):
    """The generalised exponential law: F(t) = (1 - exp(-t / scale))^shape.

    >>> round(float(irjax.GeneralisedExponential(scale=1.0, shape=2.0).mean), 6)
    1.5
    """

    name = "generalised-exponential"
    parameters = {"scale": POSITIVE_NUMBERS, "shape": POSITIVE_NUMBERS}
    location = "scale"
    wide_range = (0.02, 1e8)  # lives narrow only as 1 / log(shape)

    def _log_minus_log_cdf(self, z: Array) -> Array:
        return self.log("shape") + other_cumulative_hazard(z)

    def standard_log_cdf(self, z: Array) -> Array:
        return -overflowing_exp(self._log_minus_log_cdf(z))

    def standard_log_survival(self, z: Array) -> Array:
        return log1mexp_exp(self._log_minus_log_cdf(z))

    def standard_log_density(self, z: Array) -> Array:
        return self.log("shape") + z - overflowing_exp(z) - log1mexp_exp(z) + self.standard_log_cdf(z)

    def standard_log_hazard(self, z: Array) -> Array:
        is_exponential = jnp.maximum(self._log_minus_log_cdf(z), -overflowing_exp(z)) < vanishing_log()
        near = jnp.where(is_exponential, 0.0, z)
        return jnp.where(is_exponential, z, self.standard_log_density(near) - self.standard_log_survival(near))

    def standard_quantile(self, log_odds: Array) -> Array:
        return other_cumulative_hazard(log_softplus(-log_odds) - self.log("shape"))

    def standard_tails(self) -> tuple[StandardTail, StandardTail] | None:
        return None if "shape" in self.free else (ExponentialTail(self["shape"]), GumbelTail())

    def standard_centre(self) -> Array:
        """The mean is close to log(1 + 1.7 shape) scales."""
        return log_softplus(self.log("shape") + jnp.log(1.7))

    def mean(self) -> Array:
        return self["scale"] * (digamma(self["shape"] + 1) - digamma(1.0))

    def variance(self) -> Array:
        return self["scale"] ** 2 * (polygamma(1, 1.0) - polygamma(1, self["shape"] + 1))


LAW = GeneralisedExponential()
TITLE = "generalised exponential"
