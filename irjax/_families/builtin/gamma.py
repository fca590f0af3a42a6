"""The gamma law."""

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import log_time_moments
from irjax._existence.limits import ExponentialTail, GumbelTail, StandardTail
from irjax._laws.likelihood import sum_over
from irjax._laws.location_scale import LocationScale, LocationScaleSearch, LocationScaleSufficiency
from irjax._laws.parts import part
from irjax._numerics.bounds import POSITIVE_NUMBERS
from irjax._numerics.checks import Real
from irjax._numerics.gamma import gamma_tails, log_gamma_at_odds, log_gamma_density, log_gamma_ratio
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import capped_exp


class _Search(LocationScaleSearch):
    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """Uncensored, it is an exponential family, whose likelihood is log-concave in the shape and 1 / scale."""
        if data._traits == ("exact",) and data.entry is None and data.covariates is None:
            return ()
        return super().multimodal_parameters(data)


class _Sums(LocationScaleSufficiency):
    def sum_log_density(self, data: Lifetimes) -> Array:
        """From two sums over the data, so that a node costs the same for any number of rows."""
        law = self.law
        anchor = jax.lax.stop_gradient(log_time_moments(data)[0])
        logs, excess = (
            sum_over(law, data, data.rows("exact"), lambda t, f=f: f(jnp.log(t) - anchor), data.upper, shape=())
            for f in (jnp.positive, jnp.expm1)
        )
        z = law.standardise(anchor)
        at_anchor = data.units("exact") * (law.standard_log_density(z) - anchor)
        return at_anchor + (law["shape"] - 1) * logs - capped_exp(z) * excess


@pytree
class Gamma(LocationScale):
    """The gamma law: f(t) ∝ t^(shape - 1) exp(-t / scale).

    >>> round(float(irjax.Gamma(scale=2.0, shape=3.0).mean), 6)
    6.0
    """

    name = "gamma"
    parameters = {"scale": POSITIVE_NUMBERS, "shape": POSITIVE_NUMBERS}
    location = "scale"
    wide_range = (0.02, 1e4)  # lives differ by 1 / √shape of their mean
    search = part(_Search)
    sufficiency = part(_Sums)

    def standard_log_density(self, z: Array) -> Array:
        return log_gamma_density(self["shape"], z)

    def standard_log_cdf(self, z: Array) -> Array:
        return gamma_tails(self["shape"], z).log_cdf

    def standard_log_survival(self, z: Array) -> Array:
        return gamma_tails(self["shape"], z).log_survival

    def standard_log_hazard(self, z: Array) -> Array:
        return gamma_tails(self["shape"], z).log_hazard

    def standard_quantile(self, log_odds: Array) -> Array:
        return log_gamma_at_odds(self["shape"], log_odds)

    def standard_tails(self) -> tuple[StandardTail, StandardTail] | None:
        return None if "shape" in self.free else (ExponentialTail(self["shape"]), GumbelTail())

    def standard_centre(self) -> Array:
        return self.log("shape")

    def moment(self, order: Real) -> Array:
        value = jnp.exp(order * self.log("scale") + log_gamma_ratio(self["shape"], order))
        return jnp.where(order > -self["shape"], value, jnp.inf)


LAW = Gamma()
TITLE = "gamma"
