"""How the built-in posteriors behave at the edges of the parameter space.

A grid or a chain returns a finite number for a divergent integral, so existence is settled here, from
exponents. docs/existence.md derives the rules.
"""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._families.family import Family
from irjax._families.ptir import Transmuted
from irjax._families.rayleigh import Rayleigh
from irjax._inference.chart import Chart
from irjax._inference.conjugate import GammaPosterior
from irjax._inference.model import Model
from irjax._numerics.pytrees import Real
from irjax._numerics.roots import find_root
from irjax._numerics.special import capped_exp


class TransmutedTails:
    """The inverse Rayleigh, TIR, Fréchet and PTIR posteriors under gamma kernels, with k = 2 beta."""

    def __init__(self, model: Model, data: Lifetimes) -> None:
        self.model, self.data = model, data
        known = {"beta": 1.0, "lam": 0.0} if model.family._name == "inverse-rayleigh" else model.known
        self.lam, self.beta = known.get("lam"), known.get("beta")
        # Survival falls like z^late_order as z → 0, and the CDF like exp(-early_order · z) as z → ∞.
        self.late_order = jnp.where(self.lam == 1, 2.0, 1.0)
        self.early_order = jnp.where(self.lam == -1, 2.0, 1.0)
        theta, beta = model.kernel("theta"), model.kernel("beta")
        assert theta is not None and beta is not None
        self.theta_prior, self.beta_prior = theta, beta
        self.survived = jnp.where(data.lower > 0, data.weights, 0.0)
        self.log_lower = jnp.log(jnp.where(data.lower > 0, data.lower, 1.0))
        self.failed = jnp.where(data.upper < jnp.inf, data.weights, 0.0)
        self.log_upper = jnp.where(self.failed > 0, jnp.log(data.upper), jnp.inf)

    @property
    def law_at_unit_theta(self) -> Family:
        return self.model.law({"theta": 1.0}, {})

    @property
    def theta_order(self) -> Array:
        """The density of log theta falls like theta to this power as theta → 0."""
        return self.theta_prior.shape + self.late_order * jnp.sum(self.survived)

    @property
    def beta_order(self) -> Array:
        """The density of log beta falls like beta to this power as beta → 0."""
        return self.beta_prior.shape + self.data.units("exact", "interval")

    @cached_property
    def last_ray(self) -> Array:
        """On the ray log theta = k c, the density falls doubly exponentially once c exceeds this."""
        return jnp.minimum(jnp.min(self.log_upper), jnp.where(self.theta_prior.rate > 0, 0.0, jnp.inf))

    def growth(self, ray: Array) -> Array:
        """The log density's slope in k, as k → ∞ along a ray up to the last."""
        shortfall = jnp.sum(self.survived * jnp.minimum(ray - self.log_lower, 0.0))
        return self.late_order * shortfall + self.theta_prior.shape * ray - self.beta_prior.rate / 2

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """The rays at which `growth`, which is piecewise linear, can peak, and its values there."""
        last = self.last_ray[None], self.growth(self.last_ray)[None]
        if self.data.kinds == ("exact",):
            return last
        order = jnp.argsort(-self.log_lower)
        rays, units = self.log_lower[order], self.survived[order]
        shortfall = -jnp.cumsum(jnp.append(0.0, jnp.cumsum(units)[:-1] * -jnp.diff(rays)))
        growths = self.late_order * shortfall + self.theta_prior.shape * rays - self.beta_prior.rate / 2
        growths = jnp.where(rays < self.last_ray, growths, -jnp.inf)
        return jnp.concatenate([rays, last[0]]), jnp.concatenate([growths, last[1]])

    def outpaces(self, rate: Real, log_time: Real) -> Array:
        """Whether, at every beta, the density falls faster in theta than exp(rate · theta · t^(-k)) grows."""
        slopes = jnp.append(jnp.where(self.failed > 0, log_time - self.log_upper, 0.0), log_time)
        sizes = jnp.append(self.early_order * self.failed, self.theta_prior.rate)
        if self.beta is not None:
            return rate < jnp.sum(sizes * capped_exp(2 * self.beta * slopes))
        # The decay is Σ sizes · exp(k · slopes), which is convex in k. Its rising terms usually settle it.
        floor = jnp.sum(jnp.where(slopes >= 0, sizes, 0.0))
        settled = (rate < floor) | (floor == 0)
        unit = jnp.max(jnp.where(sizes > 0, jnp.abs(slopes), 0.0)) + 1e-30

        def terms(log_k: Array) -> Array:
            return sizes * jnp.exp(jnp.minimum(jnp.exp(log_k) * slopes / unit, 50.0))

        def mean_slope(log_k: Array) -> Array:
            return jnp.sum(terms(log_k) * slopes) / jnp.sum(terms(log_k))

        start = jnp.where(settled, jnp.nan, 0.0)  # a search from NaN takes no step
        least = find_root(mean_slope, start, -12.0, 20.0, tolerance=2e-3)
        return rate < jnp.where(settled, floor, jnp.sum(terms(least)))

    @property
    def proper(self) -> Array:
        proper = (self.theta_order > 0) & (self.last_ray < jnp.inf)
        if self.beta is None:
            proper &= (self.beta_order > 0) & jnp.all(self.corners[1] < 0)
        return proper


class RayleighTails:
    """The Rayleigh posterior under a root-inverse-gamma kernel, in terms of ρ = 1 / (2 theta²)."""

    def __init__(self, model: Model, data: Lifetimes) -> None:
        chart = Chart(model, data)
        kernel = model.kernel("theta")
        # The hierarchical shape is sigma, which comes close to zero but is never zero.
        shape = kernel.shape if kernel else 1e-4
        self.order = shape + data.units("exact", "left", "interval")  # of the density of log ρ as ρ → 0
        if "sigma" in model.free:
            bounds = chart.bounds("sigma")
            assert bounds.lower is not None and bounds.upper is not None
            fractions = np.linspace(0, 1, 65)
            self.locations = bounds.lower * (1 - fractions) + bounds.upper * fractions
        else:
            self.locations = jnp.asarray(model.known["sigma"])[None]
        self.log_rates = chart.log_exposure(model.law({"theta": 1.0, "sigma": self.locations}, {}))

    @property
    def proper(self) -> Array:
        return (self.order > 0) & jnp.all(self.log_rates > -jnp.inf) & jnp.all(jnp.isfinite(self.locations))


def analytic_tails(model: Model, data: Lifetimes) -> TransmutedTails | RayleighTails | None:
    """The tails in closed form, or None where a family, prior or fixed theta calls for probing."""
    if "theta" not in model.free:
        return None
    model, data = jax.lax.stop_gradient((model, data))
    if issubclass(model.family, Transmuted) and model.kernel("theta") and model.kernel("beta"):
        return TransmutedTails(model, data)
    if model.family is Rayleigh and (model.hierarchical or model.kernel("theta")):
        return RayleighTails(model, data)
    return None


def equivalent_data(posterior: GammaPosterior) -> tuple[Model, Lifetimes]:
    """A model under the default prior, and one weighted row, that have this same posterior."""
    model = posterior.model
    log_mean_exposure = posterior.log_rate - jnp.log(posterior.shape)
    if model.family is Rayleigh:
        time = model.known["sigma"] + jnp.exp(log_mean_exposure / 2)
    else:
        time = jnp.exp(-log_mean_exposure / 2)
    default = Model(model.family, model.name, model.pinned, model.fixed, {})
    return default, Lifetimes(time[None], time[None], posterior.shape[None], ("exact",))
