"""The priors that may be improper, which NumPyro's distributions cannot be."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from irjax._numerics.pytrees import Real, Requirement, finite, pytree
from irjax._numerics.special import LOG_2, capped_exp


@pytree
class Jeffreys:
    """The default: 1 / x for a positive parameter, and flat for a location or a bounded one.

    >>> round(float(irjax.fit("inverse-rayleigh", [1.0, 1.0], prior=irjax.priors.Jeffreys()).estimate("theta")), 6)
    1.0
    """


@pytree
class Kernel:
    """A gamma density, perhaps improper, for ρ = factor · x^power."""

    shape: Real
    rate: Real
    _power: ClassVar[float]
    _log_factor: ClassVar[float]

    def _log_density(self, log_x: Array) -> Array:
        """The density of log x, up to a constant."""
        log_rho = self._log_factor + self._power * log_x
        return self.shape * log_rho - self.rate * capped_exp(log_rho)

    def _requirements(self) -> list[Requirement]:
        return [
            (
                (self.shape >= 0) & finite(self.shape),
                "A prior's shape must be a finite number, zero or more.",
            ),
            ((self.rate >= 0) & finite(self.rate), "A prior's rate must be a finite number, zero or more."),
        ]


@pytree
class Gamma(Kernel):
    """∝ x^(shape - 1) exp(-rate x). Unlike NumPyro's, it may have a shape or a rate of zero.

    >>> prior = {"theta": irjax.priors.Gamma(2.0, 2.0)}
    >>> round(float(irjax.fit("inverse-rayleigh", [1.0], prior=prior).estimate("theta")), 6)
    1.0
    """

    _power = 1.0
    _log_factor = 0.0


@pytree
class RootInverseGamma(Kernel):
    """∝ x^(-2 shape - 1) exp(-rate / (2 x²)), the conjugate prior of a Rayleigh scale.

    >>> prior = {"theta": irjax.priors.RootInverseGamma(1.0, 1.0)}
    >>> posterior = irjax.fit("rayleigh", [1.0], prior=prior)
    >>> round(float(posterior.estimate("theta", irjax.losses.Precautionary())), 6)
    1.0
    """

    _power = -2.0
    _log_factor = -LOG_2


@pytree
class Quasi:
    """∝ inverse_theta^(-d), which is a gamma kernel for theta with shape d - 1 and rate 0.

    >>> posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0], prior=irjax.priors.Quasi(3.0))
    >>> round(float(posterior.estimate("inverse_theta")), 4)
    0.6667
    """

    d: Real

    def _requirements(self) -> list[Requirement]:
        return [((self.d >= 0) & finite(self.d), "The d of a quasi prior must be a finite number, zero or more.")]


@pytree
class Hierarchical:
    """For a Rayleigh location: sigma ~ RootInverseGamma(c, 1), and theta ~ RootInverseGamma(sigma, 1) given it.

    >>> posterior = irjax.fit("shifted-rayleigh", [2.0, 2.5, 3.5], prior=irjax.priors.Hierarchical(0.5))
    >>> bool(posterior.estimate("sigma") < 2.0)
    True
    """

    c: Real

    def _log_density(self, log_theta: Array, sigma: Array) -> Array:
        """The joint density of log theta and sigma, up to a constant."""
        log_sigma = jnp.log(sigma)
        given_sigma = RootInverseGamma(sigma, 1.0)._log_density(log_theta) - gammaln(sigma)
        return given_sigma + RootInverseGamma(self.c, 1.0)._log_density(log_sigma) - log_sigma

    def _requirements(self) -> list[Requirement]:
        return [((self.c > 0) & finite(self.c), "The c of a hierarchical prior must be a positive number.")]
