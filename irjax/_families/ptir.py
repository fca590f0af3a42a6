"""The power transmuted inverse Rayleigh law, and the inverse Rayleigh inside it."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from irjax._families.family import Family, Rate
from irjax._numerics.blocks import sum_blocks
from irjax._numerics.pytrees import Real
from irjax._numerics.special import (
    LOG_2,
    capped_exp,
    floored_log,
    log1mexp_exp,
    log_mixture,
    log_product,
    single_precision,
)


class Transmuted(Family):
    """F = G (1 + lam - lam G), with G = exp(-z) and z = theta / x^(2 beta).

    Each factor is written as a mixture of G and 1 - G with weights that are never negative, so
    nothing cancels at lam = ±1.
    """

    beta: Any
    lam: Any
    _rate = Rate(1.0, 0.0, frozenset({"exact", "left"}))

    @property
    def _plain(self) -> bool:
        """Whether lam is known to be zero before compiling, which spares one `exp` a row."""
        return isinstance(self.lam, float) and self.lam == 0

    def _log_z(self, time: Array) -> Array:
        return self._log("theta") - 2 * self.beta * jnp.log(time)

    def _log_blend(self, weight_of_g: Real, weight_of_rest: Real, log_z: Array) -> Real:
        if self._plain:
            return 0.0
        return log_mixture(weight_of_g, -capped_exp(log_z), weight_of_rest, log1mexp_exp(log_z))

    def _log_density(self, time: Array) -> Array:
        log_z = self._log_z(time)
        blend = self._log_blend(1 - self.lam, 1 + self.lam, log_z)
        return LOG_2 + self._log("beta") - jnp.log(time) + log_z - capped_exp(log_z) + blend

    def _log_cdf(self, time: Array) -> Array:
        log_z = self._log_z(time)
        return -capped_exp(log_z) + self._log_blend(1.0, 1 + self.lam, log_z)

    def _log_survival(self, time: Array) -> Array:
        log_z = self._log_z(time)
        return log1mexp_exp(log_z) + self._log_blend(1 - self.lam, 1.0, log_z)

    def _log_time_at(self, log_odds: Array) -> Array:
        log_p, log_q = jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds)
        root = jnp.sqrt(jnp.exp(log_p) * (1 - self.lam) ** 2 + jnp.exp(log_q) * (1 + self.lam) ** 2)
        log_g = LOG_2 + log_p - jnp.log(1 + self.lam + root)
        rest = 2 * jnp.exp(log_q) / (1 - self.lam + root)
        z = jnp.where(rest < 0.5, -jnp.log1p(-jnp.minimum(rest, 0.6)), -log_g)
        return (self._log("theta") - jnp.log(z)) / (2 * self.beta)

    def _log_scale(self) -> Array:
        return self._log("theta") / (2 * self.beta)

    def _relative_powers(self, live: Array, log_ratios: Array) -> Array:
        """(x_min / x)^(2 beta) for each row, which is at most 1 and does not involve theta."""
        axes = (-1, *[1] * jnp.ndim(self.beta))
        return jnp.where(live.reshape(axes), jnp.exp(-2 * self.beta * log_ratios.reshape(axes)), 0.0)

    def _sum_relative_powers(self, live: Array, count: Array, log_ratios: Array) -> Array:
        def block(live: Array, count: Array, log_ratios: Array) -> Array:
            powers = self._relative_powers(live, log_ratios)
            return jnp.sum(count.reshape(-1, *[1] * (powers.ndim - 1)) * powers, axis=0)

        return sum_blocks(block, live, (count, log_ratios), 1024)

    def _log_exposure(self, lower: Array, upper: Array, count: Array) -> Array:
        live = (upper < jnp.inf) & (count > 0)
        log_first, log_ratios = _relative_logs(live, upper)
        total = self._sum_relative_powers(live, count, log_ratios)
        return jnp.where(jnp.any(live), floored_log(total) - 2 * self.beta * log_first, -jnp.inf)

    def _sum_log_density(self, live: Array, count: Array | None, times: Array) -> Array:
        """The inner loop of quadrature: one `exp` per node and failure, and one `log` per node."""
        log_first, log_ratios = _relative_logs(live, times)
        weights = jnp.where(live, 1.0 if count is None else count, 0.0)
        failures, spread = jnp.sum(weights), jnp.sum(weights * log_ratios)
        log_z_first = self._log("theta") - 2 * self.beta * log_first
        z_first = capped_exp(log_z_first)
        total = (
            failures * (LOG_2 + self._log("beta") - log_first + log_z_first)
            - (2 * self.beta + 1) * spread
            - z_first * self._sum_relative_powers(live, weights, log_ratios)
        )
        if self._plain:
            return total

        def blend(live: Array, power: Array) -> Array:
            z = z_first * power
            g = jnp.exp(-z)
            rest = jnp.where(z < (4e-3 if single_precision() else 1e-5), z * (1 - z / 2), 1 - g)
            # A dead row has z = 0, so a weight of 1 on g makes its factor 1 with no work at each node.
            return jnp.where(live, 1 - self.lam, 1.0) * g + (1 + self.lam) * rest

        def block(live: Array, count: Array | None, log_ratios: Array) -> Array:
            powers = self._relative_powers(live, log_ratios)
            if not self.batch_shape:
                factors = blend(live, powers)
                return log_product(factors) if count is None else jnp.sum(count * floored_log(factors))
            # A loop over rows keeps the nodes innermost, where they vectorise.
            ones = jnp.ones(self.batch_shape)
            if count is None:
                rows = (live, powers)
                return floored_log(jax.lax.scan(lambda p, row: (p * blend(*row), None), ones, rows, unroll=2)[0])
            return jax.lax.scan(
                lambda s, row: (s + row[0] * floored_log(blend(*row[1:])), None),
                0 * ones,
                (count, live, powers),
            )[0]

        # A longer product could underflow where the likelihood still matters.
        return total + sum_blocks(block, live, (count, log_ratios), 32 if single_precision() else 128)

    def moment(self, order: Real) -> Array:
        """E X^r = theta^s Γ(1 - s) (1 + lam - lam 2^s) with s = r / (2 beta); infinite from s = 1 on.

        At lam = 1 the tail is lighter and the moment lasts until s = 2.
        """
        s = order / (2 * self.beta)
        exists = s < jnp.where(self.lam == 1, 2, 1)
        s = jnp.where(exists, s, 0.0)
        gap = jnp.where(s == 1, 1.0, 1 - s)
        transmuted = 2 * jnp.where(s == 1, LOG_2 * (1 + (s - 1) * LOG_2 / 2), -jnp.expm1(-gap * LOG_2) / gap)
        value = jnp.exp(s * self._log("theta") + gammaln(2 - s)) * ((1 - self.lam) / gap + self.lam * transmuted)
        return jnp.where(exists, value, jnp.inf)

    @property
    def mean(self) -> Array:
        return self.moment(1.0)

    @property
    def variance(self) -> Array:
        second = self.moment(2.0)
        return second - jnp.where(second < jnp.inf, self.moment(1.0), 0.0) ** 2


def _relative_logs(live: Array, times: Array) -> tuple[Array, Array]:
    """log x_min and log(x / x_min) over the live rows. The first only anchors the second."""
    logs = jnp.log(jnp.where(live, times, 1.0))
    first = jnp.min(jnp.where(live, jax.lax.stop_gradient(logs), jnp.inf))
    first = jnp.where(jnp.any(live), first, 0.0)
    return first, jnp.where(live, logs - first, 0.0)


class PTIR(Transmuted):
    """The power transmuted inverse Rayleigh law: F = G (1 + lam - lam G), G = exp(-theta / x^(2 beta)).

    `beta` = 1 is the transmuted inverse Rayleigh and `lam` = 0 the Fréchet law.

    >>> round(float(irjax.PTIR(theta=1.0, beta=1.5, lam=0.7).cdf(1.0)), 4)
    0.5307
    """

    _name = "ptir"
    arg_constraints: ClassVar[dict[str, Any]] = {
        "theta": constraints.positive,
        "beta": constraints.positive,
        "lam": constraints.interval(-1.0, 1.0),
    }

    def __init__(self, theta: Real, beta: Real = 1.0, lam: Real = 0.0, *, validate_args: bool | None = None) -> None:
        super().__init__({"theta": theta, "beta": beta, "lam": lam}, validate_args)


class InverseRayleigh(Transmuted):
    """The inverse Rayleigh law: F = exp(-theta / x²). It has a mean but no variance.

    >>> round(float(irjax.InverseRayleigh(theta=1.0).mean) ** 2, 5)
    3.14159
    """

    _name = "inverse-rayleigh"
    arg_constraints: ClassVar[dict[str, Any]] = {"theta": constraints.positive}
    beta = 1.0
    lam = 0.0

    def __init__(self, theta: Real, *, validate_args: bool | None = None) -> None:
        super().__init__({"theta": theta}, validate_args)
