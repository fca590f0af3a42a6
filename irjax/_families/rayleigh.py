"""The two-parameter Rayleigh law."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from irjax._families.family import Family, Rate
from irjax._numerics.blocks import sum_blocks
from irjax._numerics.pytrees import Real
from irjax._numerics.special import LOG_2, capped_exp, log1mexp_exp, masked_log


class Rayleigh(Family):
    """The Rayleigh law with scale theta and location sigma: F = 1 - exp(-(x - sigma)² / (2 theta²)).

    >>> float(irjax.Rayleigh(theta=1.0, sigma=0.5).log_survival(2.5).round(6))
    -2.0
    """

    _name = "rayleigh"
    _rate = Rate(-2.0, -LOG_2, frozenset({"exact", "right"}))
    arg_constraints: ClassVar[dict[str, Any]] = {
        "theta": constraints.positive,
        "sigma": constraints.nonnegative,
    }

    def __init__(self, theta: Real, sigma: Real = 0.0, *, validate_args: bool | None = None) -> None:
        super().__init__({"theta": theta, "sigma": sigma}, validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        return constraints.greater_than(self.sigma)

    def _log_cumulative_hazard(self, time: Array) -> Array:
        return 2 * (masked_log(time - self.sigma) - self._log("theta")) - LOG_2

    def _log_hazard(self, time: Array) -> Array:
        return masked_log(time - self.sigma) - 2 * self._log("theta")

    def _log_density(self, time: Array) -> Array:
        return self._log_hazard(time) + self._log_survival(time)

    def _log_cdf(self, time: Array) -> Array:
        return log1mexp_exp(self._log_cumulative_hazard(time))

    def _log_survival(self, time: Array) -> Array:
        return -capped_exp(self._log_cumulative_hazard(time))

    def _log_time_at(self, log_odds: Array) -> Array:
        log_age = self._log("theta") + jnp.log(2 * jax.nn.softplus(log_odds)) / 2
        shift = jax.lax.stop_gradient(jnp.maximum(log_age, masked_log(self.sigma)))
        return shift + jnp.log(jnp.exp(log_age - shift) + self.sigma * capped_exp(-shift))

    def _log_scale(self) -> Array:
        return self._log("theta")

    def _sum_over_ages(self, term: Any, live: Array, count: Array, times: Array) -> Array:
        """Σ count · term(time - sigma), which never has the axes of theta."""
        axes = (-1, *[1] * jnp.ndim(self.sigma))

        def block(live: Array, count: Array, times: Array) -> Array:
            terms = jnp.where(live.reshape(axes), term(times.reshape(axes) - self.sigma), 0.0)
            return jnp.sum(count.reshape(axes) * terms, axis=0)

        return sum_blocks(block, live, (count, times), 1024)

    def _log_exposure(self, lower: Array, upper: Array, count: Array) -> Array:
        # Squares of raw times could overflow in single precision.
        unit = jax.lax.stop_gradient(jnp.maximum(jnp.max(lower), 1e-30))
        total = self._sum_over_ages(lambda age: (jnp.maximum(age, 0.0) / unit) ** 2, count > 0, count, lower)
        return masked_log(total) + 2 * jnp.log(unit)

    def _sum_log_density(self, live: Array, count: Array | None, times: Array) -> Array:
        weights = jnp.where(live, 1.0 if count is None else count, 0.0)
        log_squared_theta = 2 * self._log("theta")
        return (
            self._sum_over_ages(masked_log, live, weights, times)
            - jnp.sum(weights) * log_squared_theta
            - capped_exp(self._log_exposure(times, times, weights) - log_squared_theta - LOG_2)
        )

    @property
    def mean(self) -> Array:
        return self.sigma + self.theta * jnp.sqrt(jnp.pi / 2)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to((2 - jnp.pi / 2) * self.theta**2, self.batch_shape)
