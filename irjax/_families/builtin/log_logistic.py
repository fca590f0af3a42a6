"""The log-logistic law."""

import jax.numpy as jnp
from jax import Array
from jax.nn import log_sigmoid

from irjax._existence.limits import ExponentialTail
from irjax._laws.location_scale import LocationScale
from irjax._numerics.bounds import POSITIVE_NUMBERS
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree


@pytree
class LogLogistic(LocationScale):
    """The log-logistic law: S(t) = 1 / (1 + (t / scale)^shape). It has a mean only if the shape exceeds 1.

    >>> round(float(irjax.LogLogistic(scale=2.0, shape=2.0).survival(6.0)), 6)
    0.1
    """

    name = "log-logistic"
    parameters = {"scale": POSITIVE_NUMBERS, "shape": POSITIVE_NUMBERS}
    location, spread = "scale", "shape"
    standard_deviation = 1.8

    def standard_log_density(self, z: Array) -> Array:
        return 2 * log_sigmoid(z) - z

    def standard_log_cdf(self, z: Array) -> Array:
        return log_sigmoid(z)

    def standard_log_survival(self, z: Array) -> Array:
        return log_sigmoid(-z)

    def standard_log_hazard(self, z: Array) -> Array:
        return log_sigmoid(z)

    def standard_quantile(self, log_odds: Array) -> Array:
        return log_odds

    def standard_tails(self) -> tuple[ExponentialTail, ExponentialTail]:
        return ExponentialTail(), ExponentialTail()

    def moment(self, order: Real) -> Array:
        exists = jnp.abs(order) < self.k
        return jnp.where(exists, self["scale"] ** order / jnp.sinc(jnp.where(exists, order / self.k, 0.0)), jnp.inf)


LAW = LogLogistic()
TITLE = "log-logistic"
