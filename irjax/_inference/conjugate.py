"""The gamma posterior of the conjugate models."""

import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._families.family import Family
from irjax._families.ptir import InverseRayleigh
from irjax._families.rayleigh import Rayleigh
from irjax._inference.chart import Chart
from irjax._inference.grid import Grid, weigh
from irjax._inference.model import Model
from irjax._numerics.compiling import stage
from irjax._numerics.pytrees import Real, pytree
from irjax._numerics.special import capped_exp
from irjax._numerics.trapezoid import sinh_nodes

_NODES = 192


@pytree
class GammaPosterior:
    """ρ ~ Gamma(shape, rate), where ρ is theta for the inverse Rayleigh and 1 / (2 theta²) for the Rayleigh."""

    model: Model
    shape: Array
    log_rate: Real

    def law(self, log_standard: Array) -> Family:
        """The law where ρ · rate = exp(log_standard)."""
        return law_at_rate(self.model, log_standard - self.log_rate)

    @stage
    def grid(self) -> Grid:
        """Nodes for the expectations that have no closed form."""
        scores, log_weights = sinh_nodes(_NODES)
        offsets = (scores / jnp.sqrt(self.shape))[None]
        log_terms = self.shape * (offsets + 1 - capped_exp(offsets)) + log_weights
        return weigh(self.law(jnp.log(self.shape) + offsets), log_terms, smooth=True)


def law_at_rate(model: Model, log_rho: Real) -> Family:
    rate = model.family._rate
    assert rate is not None
    return model.law({}, {"theta": jnp.asarray(log_rho - rate.log_factor) / rate.power})


def log_rate_of(law: Family) -> Array:
    assert law._rate is not None
    return law._rate.log_factor + law._rate.power * law._log("theta")


def is_conjugate(model: Model, kinds: tuple[str, ...]) -> bool:
    if model.family not in (InverseRayleigh, Rayleigh) or model.free != ("theta",):
        return False
    assert model.family._rate is not None
    return set(kinds) <= model.family._rate.conjugate_kinds and model.kernel("theta") is not None


def update(model: Model, data: Lifetimes) -> GammaPosterior:
    kernel = model.kernel("theta")
    assert kernel is not None
    log_rate = Chart(model, data).log_exposure(law_at_rate(model, 0.0))
    return GammaPosterior(model, jnp.asarray(kernel.shape + data.units("exact"), dtype=float), log_rate)


def from_statistic(model: Model, failures: Real, statistic: Real) -> GammaPosterior:
    """The posterior after `failures` failures whose sufficient statistic is T = `statistic`."""
    kernel = model.kernel("theta")
    assert kernel is not None
    return GammaPosterior(model, jnp.asarray(kernel.shape + failures, dtype=float), jnp.log(statistic + kernel.rate))
