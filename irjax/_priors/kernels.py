"""Gamma densities for a power of a parameter. They may be improper, which NumPyro's distributions cannot be."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaln

from irjax._existence.tails import PriorTail, PriorTails
from irjax._laws.law import Law
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import LOG_2, capped_exp
from irjax._priors.priors import Prior


@pytree
class Kernel(Prior):
    """A gamma density, perhaps improper, for the rate ρ = factor · x^power."""

    shape: Real
    rate: Real
    _power: ClassVar[float]
    _log_factor: ClassVar[float] = 0.0

    @classmethod
    def _to_log_rate(cls, log_x: Real) -> Array:
        return cls._log_factor + cls._power * log_x

    @classmethod
    def _from_log_rate(cls, log_rate: Real) -> Array:
        return jnp.asarray(log_rate - cls._log_factor) / cls._power

    def _log_density_at(self, log_x: Array) -> Array:
        log_rate = self._to_log_rate(log_x)
        return self.shape * log_rate - self.rate * capped_exp(log_rate)

    def _log_density(self, law: Law, name: str) -> Array:
        log_x = law.log(name)
        return self._log_density_at(log_x) - (0.0 if law.parameters[name].is_positive else log_x)

    def _tails(self, law: Law, name: str) -> PriorTails:
        power, rate = abs(self._power), self.rate * np.exp(self._log_factor).item()
        ends = PriorTail(self.shape * power), PriorTail(-self.shape * power, rate, power)
        lower, upper = ends if self._power > 0 else ends[::-1]
        # For a parameter that may be zero, the order at that end is relative to the flat default.
        return PriorTails(lower if law.parameters[name].is_positive else lower._replace(order=lower.order - 1), upper)

    def _log_mass(self, law: Law, name: str) -> Real:
        limits, whole = law.parameters[name], gammaln(self.shape) - self.shape * jnp.log(self.rate)
        ends = [end for end in (limits.lower, limits.upper) if end]

        def below(x: float | None) -> Real:
            if not x:
                return float((x is None) == (self._power > 0))
            return gammainc(self.shape, self.rate * jnp.exp(self._to_log_rate(np.log(x))))

        share = jnp.abs(below(limits.upper) - below(limits.lower)) if ends else 1.0
        return whole + jnp.log(share / abs(self._power))

    def _drawn(self, key: Array, law: Law, name: str, shape: tuple[int, ...] = ()) -> Law:
        return law.at({}, {name: self._from_log_rate(jax.random.loggamma(key, self.shape, shape) - jnp.log(self.rate))})

    def _kernel(self) -> Self:
        return self

    def _requirements(self) -> list[Requirement]:
        return [
            ((self.shape >= 0) & finite(self.shape), "A prior's shape must be a finite number, zero or more."),
            ((self.rate >= 0) & finite(self.rate), "A prior's rate must be a finite number, zero or more."),
        ]


@pytree
class Gamma(Kernel):
    """∝ x^(shape - 1) exp(-rate x). Unlike NumPyro's, it may have a shape or a rate of zero.

    >>> prior = {"theta": irjax.priors.Gamma(2.0, 2.0)}
    >>> round(float(irjax.fit("inverse-rayleigh", [1.0], prior=prior).estimate("theta")), 6)
    1.0
    """

    _keyword = "gamma"
    _power = 1.0


@pytree
class InverseGamma(Kernel):
    """∝ x^(-shape - 1) exp(-rate / x), the conjugate prior of an exponential scale.

    >>> prior = {"scale": irjax.priors.InverseGamma(2.0, 5.0)}
    >>> round(float(irjax.fit("exponential", [1.0], prior=prior).estimate("scale")), 6)
    3.0
    """

    _keyword = "inverse-gamma"
    _power = -1.0


@pytree
class RootInverseGamma(Kernel):
    """∝ x^(-2 shape - 1) exp(-rate / (2 x²)), the conjugate prior of a Rayleigh scale.

    >>> prior = {"theta": irjax.priors.RootInverseGamma(1.0, 1.0)}
    >>> posterior = irjax.fit("rayleigh", [1.0], prior=prior)
    >>> round(float(posterior.estimate("theta", irjax.losses.Precautionary())), 6)
    1.0
    """

    _keyword = "root-inverse-gamma"
    _power = -2.0
    _log_factor = -LOG_2
