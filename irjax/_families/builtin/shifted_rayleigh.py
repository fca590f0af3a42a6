"""The Rayleigh law with an unknown location, and Prakash's prior for it."""

from collections.abc import Mapping

import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import first_failure
from irjax._existence.tails import PriorTails, TailRule
from irjax._existence.threshold import AtEveryThreshold, thresholds_within
from irjax._families.builtin import rayleigh
from irjax._laws.law import Law
from irjax._laws.location_scale import LocationScaleSearch, LocationScaleTheory
from irjax._laws.parts import part
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree
from irjax._priors.kernels import Kernel, RootInverseGamma
from irjax._priors.priors import Prior

_NEARLY_ZERO = 1e-4


@pytree
class Hierarchical(Prior):
    """For a Rayleigh location: sigma ~ RootInverseGamma(c, 1), and theta ~ RootInverseGamma(sigma, 1) given it.

    >>> times = irjax.datasets.load("relief-times")  # the first is 1.1
    >>> posterior = irjax.fit("shifted-rayleigh", times, prior=irjax.priors.Hierarchical(0.5))
    >>> bool(posterior.estimate("sigma") < 1.1)
    True
    """

    c: Real
    _keyword = "hierarchical"
    _covers = ("theta", "sigma")

    def _log_density(self, law: Law, name: str) -> Array:
        sigma = law["sigma"]
        given_sigma = RootInverseGamma(sigma, 1.0)._log_density(law, "theta") - gammaln(sigma)
        return given_sigma + RootInverseGamma(self.c, 1.0)._log_density(law, "sigma")

    def _log_mass(self, law: Law, name: str) -> Real:
        return RootInverseGamma(self.c, 1.0)._log_mass(law, "sigma") - np.log(2)  # theta's is 1/2 at any sigma

    def _kernel(self) -> Kernel:
        """The prior of theta where its tail is heaviest: sigma comes close to zero, but is never zero."""
        return RootInverseGamma(_NEARLY_ZERO, 1.0)

    def _tails(self, law: Law, name: str) -> PriorTails:
        return (self._kernel() if name == "theta" else RootInverseGamma(self.c, 1.0))._tails(law, name)

    def _requirements(self) -> list[Requirement]:
        return [((self.c > 0) & finite(self.c), "The c of a hierarchical prior must be a positive number.")]


class _Search(LocationScaleSearch):
    def guess(self, name: str, data: Lifetimes) -> Real:
        return first_failure(data) / 2


class _Theory(LocationScaleTheory):
    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        if "sigma" not in self.law.free:
            return super().rule(data, priors, bounds)
        return AtEveryThreshold(
            lambda sigma: self.law.at({"sigma": sigma}).existence.rule(data, priors, bounds),
            thresholds_within(bounds["sigma"]),
            priors["sigma"],
            "sigma",
        )


@pytree
class ShiftedRayleigh(rayleigh.Rayleigh):
    """The Rayleigh law with scale theta and location sigma: F = 1 - exp(-(x - sigma)² / (2 theta²)).

    >>> float(irjax.Rayleigh(theta=1.0, sigma=0.5).log_survival(2.5).round(6))
    -2.0
    """

    name = "shifted-rayleigh"
    fixed_by_default = ()
    own_priors = (Hierarchical,)
    search = part(_Search)
    existence = part(_Theory)

    def named_for(self, fixed: Mapping[str, Real]) -> Law:
        return rayleigh.LAW if "sigma" in fixed else self


LAW = ShiftedRayleigh()
TITLE = "two-parameter Rayleigh"
