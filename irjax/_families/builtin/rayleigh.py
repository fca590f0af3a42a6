"""The Rayleigh law, with a known location."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from irjax._families.builtin import law_named
from irjax._laws.law import Law
from irjax._laws.power_hazard import PowerHazard
from irjax._numerics.bounds import POSITIVE_NUMBERS, Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import log_plus, masked_log
from irjax._priors.kernels import RootInverseGamma


@pytree
class Rayleigh(PowerHazard):
    name = "rayleigh"
    parameters = {"theta": POSITIVE_NUMBERS, "sigma": Range(0.0, closed=True)}
    default_values = {"sigma": 0.0}
    fixed_by_default: ClassVar[tuple[str, ...]] = ("sigma",)
    location, threshold = "theta", "sigma"
    k_factor, hazard_factor = 2.0, 0.5
    conjugate_priors = {"theta": RootInverseGamma}
    conjugate = True

    @property
    def general(self) -> Law:
        return law_named("shifted-rayleigh")

    @property
    def family_name(self) -> str:
        return "rayleigh"

    def log_age(self, time: Array) -> Array:
        return masked_log(time - self["sigma"])

    def log_time_at(self, log_odds: Array) -> Array:
        return log_plus(super().log_time_at(log_odds), self["sigma"])

    def moment(self, order: Real) -> Array:
        return Law.moment(self, order)

    def mean(self) -> Array:
        return self["sigma"] + self["theta"] * jnp.sqrt(jnp.pi / 2)

    def variance(self) -> Array:
        return (2 - jnp.pi / 2) * self["theta"] ** 2


LAW = Rayleigh()
TITLE = "Rayleigh"
