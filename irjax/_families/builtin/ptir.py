"""The power transmuted inverse Rayleigh law, and Fan's prior for it and its special cases."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from irjax._data.lifetimes import LOWER_RECORD_TRAITS, Lifetimes
from irjax._data.summaries import failed_units, first_failure
from irjax._existence.limits import ExponentialTail, GumbelTail, StandardTail
from irjax._laws.law import Law
from irjax._laws.likelihood import sum_over
from irjax._laws.location_scale import LocationScale, LocationScaleSearch, LocationScaleSufficiency
from irjax._laws.parts import part
from irjax._numerics.bounds import POSITIVE_NUMBERS, Range
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import (
    LOG_2,
    capped_exp,
    floored_log,
    log1mexp_exp,
    log_mixture,
    log_plus,
    log_product,
    masked_log,
    overflowing_exp,
    single_precision,
    vanishing_log,
)
from irjax._priors.kernels import Gamma
from irjax._priors.priors import Prior
from irjax._running.loops import fold_blocks, short_step, sum_blocks

_UNROLLED_ROWS = 5  # more compile slowly, and fewer spend their time in the loop itself


@pytree
class Quasi(Prior):
    """∝ inverse_theta^(-d), which is a gamma kernel for theta with shape d - 1 and rate 0.

    >>> posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0], prior=irjax.priors.Quasi(3.0))
    >>> round(float(posterior.estimate("inverse_theta")), 4)
    0.6667
    """

    d: Real
    _keyword = "quasi"
    _covers = ("theta",)

    def _kernel(self) -> Gamma:
        return Gamma(self.d - 1, 0.0)

    def _log_density(self, law: Law, name: str) -> Array:
        return (self.d - 1) * law.log(name)

    def _requirements(self) -> list[Requirement]:
        return [((self.d >= 0) & finite(self.d), "The d of a quasi prior must be a finite number, zero or more.")]


class _Search(LocationScaleSearch):
    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """Its maxima differ in lam. A fixed lam leaves one, as docs/classical-methods.md explains."""
        return ("lam",) if "lam" in self.law.free else super().multimodal_parameters(data)


class _Separated(LocationScaleSufficiency):
    law: "PTIR"
    rate_lengthens_life = True

    def is_separable(self, kinds: tuple[str, ...], late_entry: bool) -> bool:
        return (set(kinds) <= {"exact", "left"} or kinds == LOWER_RECORD_TRAITS) and not late_entry

    def _anchor(self, data: Lifetimes) -> Array:
        """The log of the first failure's time. Powers are taken relative to it, so that none overflows."""
        first = jax.lax.stop_gradient(first_failure(data))
        return jnp.log(jnp.where(first < jnp.inf, first, 1.0))

    def _sum_of_powers(self, data: Lifetimes, live: Array, anchor: Array) -> Array:
        """Σ count · (first failure / upper)^k, which does not involve theta."""
        law = self.law
        return sum_over(
            law,
            data,
            live,
            lambda time: jnp.exp(law.k * (anchor - jnp.log(time))),
            data.upper,
            shape=jnp.shape(law.k),
        )

    def log_exposure(self, data: Lifetimes) -> Array:
        anchor = self._anchor(data)
        failed = data.rows("exact") if data.kinds == ("exact",) else (data.upper < jnp.inf) & (data.weights > 0)
        if data._traits == LOWER_RECORD_TRAITS:  # each record's own power cancels, and leaves the last one's
            failed = data.rows("left")
        return masked_log(self._sum_of_powers(data, failed, anchor)) - self.law.k * anchor

    def log_unit_exposure_age(self) -> Array:
        return self.law.log_scale()

    def likely_intercept(self, data: Lifetimes, prior_rate: Real | None) -> Array:
        failures = jax.lax.stop_gradient(jnp.maximum(failed_units(data), 1.0))
        return jnp.log(failures) - log_plus(self.log_exposure(data), prior_rate)

    def sum_log_density(self, data: Lifetimes) -> Array:
        """The Fréchet part separates. The transmutation then costs one `exp` per node and failure."""
        law = self.law
        live, anchor = data.rows("exact"), self._anchor(data)
        log_ratios = jnp.where(live, jnp.log(jnp.where(live, data.upper, 1.0)) - anchor, 0.0)
        log_first_power = -law.standardise(anchor)  # log(theta / first failure^k)
        frechet = (
            data.units("exact") * (law.log_k - anchor + log_first_power)
            - (law.k + 1) * jnp.sum(data.weights * log_ratios)
            - capped_exp(log_first_power) * self._sum_of_powers(data, live, anchor)
        )
        if law._untransmuted:
            return frechet
        first_power = capped_exp(log_first_power)
        if not data._is_unit_rows:

            def log_factor(time: Array) -> Array:
                return floored_log(self._transmutation(first_power, jnp.exp(law.k * (anchor - jnp.log(time)))))

            return frechet + sum_over(law, data, live, log_factor, data.upper)
        longest_product = 32 if single_precision() else 128  # a longer one could underflow where it still matters
        size = longest_product if law.batch_shape else short_step(longest_product)
        return frechet + sum_blocks(partial(self._log_product, first_power), jnp.asarray(live), (log_ratios,), size)

    def _transmutation(self, first_power: Array, ratio: Array, live: Real = True) -> Array:
        """1 + lam - 2 lam G, where G = exp(-first_power · ratio). A dead row gets 1, with no work at a node."""
        power = first_power * jnp.where(live, ratio, 0.0)
        g = jnp.exp(-power)
        series_is_closer = power < (4e-3 if single_precision() else 1e-5)
        rest = jnp.where(series_is_closer, power * (1 - power / 2), 1 - g)
        return jnp.where(live, 1 - self.law["lam"], 1.0) * g + (1 + self.law["lam"]) * rest

    def _log_product(self, first_power: Array, live: Array, log_ratios: Array) -> Array:
        """For rows of one unit each, the factors are multiplied before taking one log."""
        law = self.law

        def ratios(log_ratios: Array) -> Array:
            return jnp.exp(-law.k * log_ratios.reshape(-1, *[1] * len(law.batch_shape)))

        def in_one_step() -> Array:
            by_row = ratios(log_ratios), live.reshape(-1, *[1] * len(law.batch_shape))
            return log_product(self._transmutation(first_power, *by_row))

        def product(live: Array, log_ratios: Array) -> Real:
            rows = zip(ratios(log_ratios), live, strict=True)
            return math.prod(self._transmutation(first_power, *row) for row in rows)

        def in_a_loop() -> Array:
            """On a CPU, a few rows at a time keep the nodes innermost, where they vectorise."""
            return floored_log(fold_blocks(jnp.multiply, 1.0, product, live, (log_ratios,), _UNROLLED_ROWS))

        return jax.lax.platform_dependent(cpu=in_a_loop, default=in_one_step) if law.batch_shape else in_one_step()


@pytree
class PTIR(LocationScale):
    """The power transmuted inverse Rayleigh law: F = G (1 + lam - lam G), G = exp(-theta / x^(2 beta)).

    `beta` = 1 is the transmuted inverse Rayleigh and `lam` = 0 the Fréchet law.

    >>> round(float(irjax.PTIR(theta=1.0, beta=1.5, lam=0.7).cdf(1.0)), 4)
    0.5307
    """

    name = "ptir"
    parameters = {"theta": POSITIVE_NUMBERS, "beta": POSITIVE_NUMBERS, "lam": Range(-1.0, 1.0, closed=True)}
    default_values = {"beta": 1.0, "lam": 0.0}
    location, location_is_intercept = "theta", True
    spread, k_factor = "beta", 2.0
    standard_deviation = 1.2
    conjugate_priors = {"theta": Gamma, "beta": Gamma}
    own_priors = (Quasi,)
    search = part(_Search)
    sufficiency = part(_Separated)

    @property
    def general(self) -> Law:
        return LAW

    @property
    def class_name(self) -> str:
        return "PTIR"

    # G = exp(-exp(-z)). Each factor that involves lam is a mixture of G and 1 - G with weights that are
    # never negative, so nothing cancels at lam = ±1.

    @property
    def _untransmuted(self) -> bool:
        """Whether lam is known to be zero before compiling, which spares one `exp` a row."""
        return self.constants.get("lam") == 0

    def _log_blend(self, weight_of_g: Real, weight_of_rest: Real, z: Array) -> Real:
        if self._untransmuted:
            return 0.0
        return log_mixture(weight_of_g, -overflowing_exp(-z), weight_of_rest, log1mexp_exp(-z))

    def standard_log_density(self, z: Array) -> Array:
        return -z - overflowing_exp(-z) + self._log_blend(1 - self["lam"], 1 + self["lam"], z)

    def standard_log_cdf(self, z: Array) -> Array:
        return -overflowing_exp(-z) + self._log_blend(1.0, 1 + self["lam"], z)

    def standard_log_survival(self, z: Array) -> Array:
        return log1mexp_exp(-z) + self._log_blend(1 - self["lam"], 1.0, z)

    def standard_log_hazard(self, z: Array) -> Array:
        z = jnp.minimum(z, -2 * vanishing_log())  # from here on it is level
        return self.standard_log_density(z) - self.standard_log_survival(z)

    def standard_log_reversed_hazard(self, z: Array) -> Array:
        level = jnp.maximum(z, -np.log(-2 * vanishing_log()))  # before this, the ratio of the two blends is level
        return (
            -z + self._log_blend(1 - self["lam"], 1 + self["lam"], level) - self._log_blend(1.0, 1 + self["lam"], level)
        )

    def standard_quantile(self, log_odds: Array) -> Array:
        """G solves a quadratic. This form of its root is stable at lam = 0."""
        lam, log_p, log_q = self["lam"], jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds)
        root = jnp.sqrt(jnp.exp(log_p) * (1 - lam) ** 2 + jnp.exp(log_q) * (1 + lam) ** 2)
        log_g = LOG_2 + log_p - jnp.log(1 + lam + root)
        rest = 2 * jnp.exp(log_q) / (1 - lam + root)  # 1 - G, which has the digits where G is near 1
        return -jnp.log(jnp.where(rest < 0.5, -jnp.log1p(-jnp.minimum(rest, 0.6)), -log_g))

    def standard_tails(self) -> tuple[StandardTail, StandardTail]:
        """At lam = -1 the law is that of the larger of two Fréchet lives, and at lam = 1 of the smaller."""
        lam = 0.0 if "lam" in self.free else self["lam"]
        return GumbelTail(1.0 + (lam == -1)), ExponentialTail(1.0 + (lam == 1))

    def moment(self, order: Real) -> Array:
        """E X^r = theta^s Γ(1 - s) (1 + lam - lam 2^s) with s = r / (2 beta); infinite from s = 1 on.

        At lam = 1 the tail is lighter and the moment lasts until s = 2.
        """
        s, lam = order / self.k, self["lam"]
        exists = s < jnp.where(lam == 1, 2, 1)
        s = jnp.where(exists, s, 0.0)
        gap = jnp.where(s == 1, 1.0, 1 - s)
        transmuted = 2 * jnp.where(s == 1, LOG_2 * (1 + (s - 1) * LOG_2 / 2), -jnp.expm1(-gap * LOG_2) / gap)
        value = jnp.exp(s * self.log("theta") + gammaln(2 - s)) * ((1 - lam) / gap + lam * transmuted)
        return jnp.where(exists, value, jnp.inf)


LAW = PTIR()
TITLE = "PTIR"
