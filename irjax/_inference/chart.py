"""Coordinates in which a posterior is close to normal, whatever the unit of time."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from irjax._data.lifetimes import Lifetimes
from irjax._families.family import Family
from irjax._families.rayleigh import Rayleigh
from irjax._inference.likelihood import first_failure, log_likelihood
from irjax._inference.model import Model, is_half_line
from irjax._numerics.bounds import Bounds
from irjax._numerics.newton import Peak, highest
from irjax._numerics.pytrees import Real, pytree
from irjax._numerics.special import capped_exp, masked_log


@pytree
class Chart:
    """Maps unconstrained coordinates to a law.

    A positive parameter's coordinate is its log, and a bounded one's its logit. For the Rayleigh family
    the last coordinate is log(ρ · exposure) instead of log theta. It is nearly independent of the others,
    whereas theta and beta themselves are almost collinear on real data.
    """

    model: Model
    data: Lifetimes

    @property
    def sheared(self) -> bool:
        return self.model.family._rate is not None and "theta" in self.model.free and self.in_logs("theta")

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters in coordinate order: those in the unit of time, which come first, go last."""
        return self.model.free[::-1]

    def _prior_support(self, name: str) -> object | None:
        prior = self.model.priors.get(name)
        return prior.support if isinstance(prior, Distribution) else None

    def in_logs(self, name: str) -> bool:
        support = self._prior_support(name)
        bounds = Bounds.of(support)
        whole = (bounds.lower is None and bounds.upper is None) or is_half_line(support)
        return self.model.is_positive(name) and whole

    def bounds(self, name: str) -> Bounds:
        bounds = Bounds.of(self.model.family.arg_constraints[name]).within(Bounds.of(self._prior_support(name)))
        if self.model.family is Rayleigh and name == "sigma":
            return bounds.within(Bounds(upper=first_failure(self.data)))
        return bounds

    def log_exposure(self, law: Family) -> Array:
        """The log of the rate in theta's conditional posterior, the prior's share included."""
        exposure = law._log_exposure(self.data.lower, self.data.upper, self.data.weights)
        kernel = self.model.kernel("theta")
        prior_rate = self.model.prior_power if self.model.hierarchical else kernel.rate if kernel else None
        if prior_rate is not None and "theta" in self.model.priors:
            shift = jax.lax.stop_gradient(jnp.maximum(exposure, masked_log(prior_rate)))
            exposure = shift + jnp.log(jnp.exp(exposure - shift) + prior_rate * capped_exp(-shift))
        return exposure

    def _shear(self, law: Family) -> Array:
        exposure = self.log_exposure(law)
        return jnp.where(jnp.isfinite(exposure), exposure, 0.0)

    def law(self, coordinates: Sequence[Array] | Array) -> tuple[Family, Real]:
        """The law, and the log density of the default prior in these coordinates."""
        values, logs = {}, {}
        log_default: Real = 0.0
        for name, coordinate in zip(self.names, coordinates, strict=True):
            if self.in_logs(name):
                logs[name] = coordinate
                continue
            bounds = self.bounds(name)
            values[name] = bounds.constrain(coordinate)
            log_default += bounds.log_slope(coordinate)
            log_default -= jnp.log(values[name]) if self.model.is_positive(name) else 0.0
        if self.sheared:
            rate = self.model.family._rate
            assert rate is not None
            log_rho = logs["theta"] - self._shear(self.model.law(values, logs))
            logs["theta"] = (log_rho - rate.log_factor) / rate.power
        return self.model.law(values, logs), log_default

    def coordinates(self, law: Family) -> list[Array]:
        """The inverse of `law`."""
        plain = [law._log(n) if self.in_logs(n) else self.bounds(n).unconstrain(law[n]) for n in self.names]
        if self.sheared:
            assert law._rate is not None
            plain[-1] = law._rate.log_factor + law._rate.power * plain[-1] + self._shear(law)
        return plain

    def evaluate(self, coordinates: Sequence[Array] | Array) -> tuple[Family, Array]:
        """The law, and the log posterior density up to a constant."""
        law, log_default = self.law(coordinates)
        log_density = log_likelihood(law, self.data) + self.model.log_prior_ratio(law) + log_default
        return law, jnp.where(log_density < jnp.inf, log_density, -jnp.inf)

    def log_density(self, coordinates: Sequence[Array] | Array) -> Array:
        return self.evaluate(coordinates)[1]

    def starts(self) -> Array:
        """Rows of coordinates from which to look for the mode."""
        data = self.data
        logs = jnp.log(jnp.where(data.upper < jnp.inf, data.upper, data.lower))
        shares = data.weights / jnp.sum(data.weights)
        centre = jnp.sum(shares * logs)
        if not self.sheared:
            return self._best_guess(centre)
        spread = jnp.sqrt(jnp.sum(shares * (logs - centre) ** 2))
        log_beta = jnp.log(0.6 / jnp.where(spread > 1e-6, spread, 1.0))
        guesses: dict[str, list[Real]] = {
            "theta": [jnp.log(jnp.maximum(data.units("exact", "left", "interval"), 1.0))],
            "beta": [log_beta if "beta" in self.names and self.in_logs("beta") else 0.0],
            "lam": [-2.0, 0.0, 2.0],  # this direction can have two modes
            "sigma": [0.0],
        }
        return jnp.array(list(itertools.product(*(guesses[name] for name in self.names))))

    def _best_guess(self, centre: Array) -> Array:
        """Nothing is known of the parameters' units, so try each as a time, a rate and a pure number."""
        guesses: list[list[Real]] = []
        for name in self.names:
            bounds = self.bounds(name)
            if bounds.upper is not None:
                guesses.append([-2.0, 0.0, 2.0])
            elif bounds.lower is not None:
                guesses.append([0.0, centre, -centre, 2 * centre])
            else:
                guesses.append([0.0, centre, jnp.exp(centre)])
        picks = np.array(list(itertools.product(*(range(len(options)) for options in guesses))))
        columns = [jnp.array(options)[pick] for options, pick in zip(guesses, picks.T, strict=True)]
        return jnp.stack(columns, axis=1)[jnp.argmax(self.log_density(columns))][None]

    def mode(self, tolerance: float) -> Peak:
        """The posterior's highest point, as a constant: no integral depends on where its nodes sit."""
        constant = jax.lax.stop_gradient(self)
        return highest(constant.log_density, constant.starts(), tolerance)
