"""Laws whose cumulative hazard is a power of age, so that their likelihood separates."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import failed_units, last_working
from irjax._existence.limits import ExponentialTail, GumbelTail, StandardTail
from irjax._laws.formulas import narrow_share, width_of
from irjax._laws.likelihood import sum_over
from irjax._laws.location_scale import LocationScale, LocationScaleSufficiency
from irjax._laws.parts import part
from irjax._numerics.checks import Real
from irjax._numerics.special import (
    capped_exp,
    log1mexp,
    log1mexp_exp,
    log_plus,
    log_softplus,
    masked_log,
    overflowing_exp,
)


class _Separated(LocationScaleSufficiency):
    law: "PowerHazard"

    def _anchor(self, data: Lifetimes) -> Array:
        """The log of the greatest age. Powers are taken relative to it, so that none overflows."""
        log_age = jax.lax.stop_gradient(self.law.log_age(last_working(data)))
        return jnp.where(jnp.isfinite(log_age), log_age, 0.0)

    def _relative_exposure(self, data: Lifetimes, anchor: Array) -> Array:
        """Σ count · (lower^k - entry^k), in ages relative to the anchor."""
        law = self.law

        def power(time: Array) -> Array:
            return capped_exp(law.k * (law.log_age(time) - anchor))

        def since_entry(lower: Array, entry: Array) -> Array:
            return power(lower) - jnp.where(entry > 0, power(jnp.where(entry > 0, entry, lower)), 0.0)

        shape, counted = law.other_parameters_shape, data.weights > 0
        if data.entry is None:
            return sum_over(law, data, counted & (data.lower > 0), power, data.lower, shape=shape)
        return sum_over(
            law, data, counted & (data.lower > data.entry), since_entry, data.lower, data.entry, shape=shape
        )

    def log_exposure(self, data: Lifetimes) -> Array:
        anchor = self._anchor(data)
        return self.law.k * anchor + masked_log(self._relative_exposure(data, anchor))

    def log_unit_exposure_age(self) -> Array:
        law = self.law
        return law.log_scale() - np.log(law.hazard_factor).item() / law.k

    def likely_intercept(self, data: Lifetimes, prior_rate: Real | None) -> Array:
        failures = jax.lax.stop_gradient(jnp.maximum(failed_units(data), 1.0))
        return log_plus(self.log_exposure(data), prior_rate) + jnp.log(self.law.hazard_factor / failures)

    def is_separable(self, kinds: tuple[str, ...], late_entry: bool) -> bool:
        return set(kinds) <= {"exact", "right"}

    def log_likelihood_if_all_recorded(self, data: Lifetimes) -> Array:
        """Every unit survives to its lower bound, and then fails at once or within its window."""
        law = self.law
        anchor = self._anchor(data)
        log_hazard = law.standard_log_hazard(law.standardise(anchor))
        total = -capped_exp(log_hazard + masked_log(self._relative_exposure(data, anchor)))
        if "exact" in data.kinds:
            shape = np.shape(anchor)
            shortfall = sum_over(
                law, data, data.rows("exact"), lambda t: law.log_age(t) - anchor, data.upper, shape=shape
            )
            total += data.units("exact") * (law.log_k + log_hazard - anchor) + (law.k - 1) * shortfall
        if "left" in data.kinds:
            total += sum_over(law, data, data.rows("left"), law.log_cdf, data.upper)
        if "interval" in data.kinds:
            total += sum_over(law, data, data.rows("interval"), self._log_chance_within, data.lower, data.upper)
        return total

    def _log_chance_within(self, lower: Array, upper: Array) -> Array:
        """log P(T ≤ upper | T > lower)."""
        law = self.law
        start, end = law.log_age(lower), law.log_age(upper)
        is_narrow = end - start < narrow_share()
        from_width = jnp.log1p(width_of(lower, upper) * jnp.exp(-jnp.where(is_narrow, start, 0.0)))
        span = jnp.where(is_narrow, from_width, end - start)
        return log1mexp_exp(law.standard_log_hazard(law.standardise(end)) + log1mexp(law.k * span))


class PowerHazard(LocationScale):
    """H = hazard_factor · exp(z), which is a rate ρ times age^k.

    The data meet k and ρ apart. So on a grid, exact and right-censored rows are summed once for each k.
    """

    hazard_factor: ClassVar[float] = 1.0
    sufficiency = part(_Separated)

    def standard_log_hazard(self, z: Array) -> Array:
        """This is the log of the cumulative hazard as well."""
        return z + np.log(self.hazard_factor).item()

    def standard_log_survival(self, z: Array) -> Array:
        return -overflowing_exp(self.standard_log_hazard(z))

    def standard_log_density(self, z: Array) -> Array:
        return self.standard_log_hazard(z) + self.standard_log_survival(z)

    def standard_log_cdf(self, z: Array) -> Array:
        return log1mexp_exp(self.standard_log_hazard(z))

    def standard_quantile(self, log_odds: Array) -> Array:
        return log_softplus(log_odds) - np.log(self.hazard_factor).item()

    def standard_tails(self) -> tuple[StandardTail, StandardTail]:
        return ExponentialTail(1.0), GumbelTail(self.hazard_factor)

    def log_hazard(self, time: Array) -> Array:
        log_age = self.log_age(time)
        begun = log_age > -jnp.inf
        log_age = jnp.where(begun, log_age, 0.0)
        return jnp.where(begun, self.log_k - log_age + self.standard_log_hazard(self.standardise(log_age)), -jnp.inf)

    def log_cumulative_hazard(self, time: Array) -> Array:
        return self.standard_log_hazard(self.standardise(self.log_age(time)))

    def log_density(self, time: Array) -> Array:
        return self.log_hazard(time) + self.log_survival(time)

    def moment(self, order: Real) -> Array:
        """scale^order · Γ(1 + order / k)."""
        return jnp.where(order > -self.k, jnp.exp(order * self.log_scale() + gammaln(1 + order / self.k)), jnp.inf)
