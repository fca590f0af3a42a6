"""The exact posterior of a law whose rate ρ enters the likelihood as ρ^failures · exp(-ρ · exposure)."""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._engines.engine import Engine
from irjax._engines.quadrature import Quadrature
from irjax._engines.refinement import Refinement
from irjax._errors import InputError
from irjax._existence.decay import Verdict
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status
from irjax._numerics.checks import Real
from irjax._numerics.gamma import log_gamma_density, log_gamma_quantile, log_gamma_ratio
from irjax._numerics.normal import normal_log_density
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import capped_exp, floored_log, log_plus
from irjax._numerics.trapezoid import sinh_nodes
from irjax._posterior.joint import JointPosterior, Marginal
from irjax._posterior.nodes import Grid
from irjax._posterior.quantiles import Quantiles
from irjax._posterior.targets import Scale, Target
from irjax._priors.kernels import Kernel
from irjax._running.stages import stage

_NODES = 192  # for the expectations that have no closed form


def is_conjugate(model: Model, kinds: tuple[str, ...] = ("exact",), late_entry: bool = False) -> bool:
    law = model.law
    alone = law.sufficiency.is_conjugate and model.free == (law.location,)
    return alone and law.sufficiency.is_separable(kinds, late_entry) and model.kernel(law.location) is not None


def conjugate_prior(model: Model) -> Kernel:
    kernel = model.kernel(model.law.location)
    assert kernel is not None
    return kernel


def law_at_rate(model: Model, log_rho: Real) -> Law:
    return model.law.at({}, {model.free[0]: conjugate_prior(model)._from_log_rate(log_rho)})


def log_rate_of(model: Model, law: Law) -> Array:
    return conjugate_prior(model)._to_log_rate(law.log(model.free[0]))


@pytree
class Conjugate(Engine):
    """The exact gamma posterior, for a one-parameter law under its conjugate prior.

    >>> irjax.fit("inverse-rayleigh", [1.0, 2.0]).engine
    'conjugate'
    """

    name: ClassVar[str] = "conjugate"
    _gives_evidence: ClassVar[bool] = True

    def _check(self, model: Model, kinds: tuple[str, ...], late_entry: bool) -> None:
        if not is_conjugate(model, kinds, late_entry):
            raise InputError(
                f"The {model.name} model has no conjugate posterior with this prior and these kinds of censoring. "
                "Use the engine auto."
            )

    def _mode(self, reparam: Reparameterisation) -> None:
        return None

    def _run(
        self, reparam: Reparameterisation, mode: object = None, seed: object = None, usable: object = None
    ) -> "GammaPosterior":
        model, data = reparam.model, reparam.data
        return GammaPosterior.after(model, data.units("exact"), model.law.sufficiency.log_exposure(data))

    def _refinements(self, reparam: Reparameterisation) -> list[Refinement[Engine]]:
        return Quadrature()._refinements(reparam)


@pytree
class GammaPosterior(JointPosterior):
    """ρ ~ Gamma(shape, rate)."""

    default_model: Model  # the law under the default prior: the prior is in the two numbers
    shape: Array
    log_rate: Real
    known_probes: None = None

    @classmethod
    def after(cls, model: Model, failures: Real, log_exposure: Array) -> Self:
        prior = conjugate_prior(model)
        return cls(
            Model(model.law, {}), jnp.asarray(prior.shape + failures, dtype=float), log_plus(log_exposure, prior.rate)
        )

    @property
    def model(self) -> Model:
        return self.default_model

    @property
    def reparam(self) -> Reparameterisation:  # type: ignore[override]
        return Reparameterisation(self.model, self.equivalent_data())

    @stage
    def equivalent_data(self) -> Lifetimes:
        """One weighted failure that has this same posterior under the default prior."""
        law = law_at_rate(self.model, jnp.log(self.shape) - self.log_rate)
        time = (law.origin + jnp.exp(law.sufficiency.log_unit_exposure_age()))[None]
        return Lifetimes(time, time, self.shape[None], ("exact",))

    def law_at(self, log_standard: Array) -> Law:
        """The law where ρ · rate = exp(log_standard)."""
        return law_at_rate(self.model, log_standard - self.log_rate)

    @stage
    def _grid(self) -> tuple[Law, Grid]:
        z_values, log_weights = sinh_nodes(_NODES)
        offsets = (z_values / jnp.sqrt(self.shape))[None]
        log_terms = self.shape * (offsets + 1 - capped_exp(offsets)) + log_weights
        return self.law_at(jnp.log(self.shape) + offsets), Grid.of(log_terms, smooth=True)

    @property
    def law(self) -> Law:  # type: ignore[override]
        return self._grid()[0]

    @property
    def nodes(self) -> Grid:  # type: ignore[override]
        return self._grid()[1]

    def _marginal(self, target: Target) -> Marginal:
        return Marginal(self, target) if target._rises_with_life is None else _GammaMarginal(self, target)

    def on(self, reparam: Reparameterisation) -> JointPosterior:
        return Conjugate()._run(reparam)

    def log_mass(self, reparam: Reparameterisation) -> Array:
        """The density's ratio to the posterior's, which is the same at any point."""
        law, log_standard = self.law_at(jnp.log(self.shape)), jnp.log(self.shape)
        log_posterior = log_gamma_density(self.shape, log_standard) + np.log(abs(conjugate_prior(self.model)._power))
        return log_likelihood(law, reparam.data) + reparam.model.log_prior_ratio(law, reparam.data) - log_posterior

    def sample(self, key: Array, count: int) -> Law:
        return self.law_at(jax.random.loggamma(key, self.shape, (1, count)))

    def in_standard_units(self) -> tuple[Self, Real, Real]:
        law = self.model.law
        from_zero = law.at({law.threshold: 0.0}) if law.threshold else law
        standard = replace(self, default_model=Model(from_zero, {}), log_rate=0.0)
        return standard, self.of(Scale()).in_standard_units()[1], law.origin


@stage
def _unit(exponent: Real, log_rate: Array) -> Array:
    return jnp.exp(-exponent * log_rate)


@pytree
class _GammaMarginal(Marginal, Quantiles):
    """Of a target that is monotone in ρ, so that its quantiles are those of the gamma law."""

    posterior: GammaPosterior

    @property
    def _exponent(self) -> Real | None:
        """The α for which the target is proportional to ρ^α, if there is one."""
        power = self.target._power_of_location(self.posterior.model.law)
        return None if power is None else power / conjugate_prior(self.posterior.model)._power

    def in_standard_units(self) -> tuple[Marginal, Real]:
        if self._exponent is None:
            return self, 1.0
        return replace(self.posterior, log_rate=0.0).of(self.target), _unit(self._exponent, self.posterior.log_rate)

    def range_status(self, needs_positive: bool) -> Real:
        return int(Status.OK)

    def log_moment(self, moment: Moment, verdict: Real = Verdict.UNSETTLED) -> tuple[Array, Array]:
        exponent = self._exponent
        closed = (
            exponent is not None
            and (moment.rate is None or exponent == 1)
            and (moment.inverse_rate is None or exponent == -1)
        )
        return self._exact_log_moment(moment) if closed else super().log_moment(moment)

    @stage
    def _exact_log_moment(self, moment: Moment) -> tuple[Array, Array]:
        """E ρ^s exp(t ρ) = Γ(shape + s) / Γ(shape) · rate^-s · (1 - t / rate)^-(shape + s)."""
        log_unit = self.target._linked(self.posterior.law_at(jnp.zeros(())))
        power = 0.0 if moment.power is None else moment.power
        shape, shift = self.posterior.shape, (self._exponent or 0.0) * power
        log_mean = power * log_unit + log_gamma_ratio(shape, shift)
        for rate, sign in ((moment.rate, 1), (moment.inverse_rate, -1)):
            if rate is not None:
                log_mean -= (shape + shift) * jnp.log1p(-rate * jnp.exp(sign * log_unit))
        return log_mean, jnp.zeros(())

    def quantiles(self) -> Quantiles:
        return self

    def at(self, z_value: Array) -> tuple[Array, Array]:
        posterior = self.posterior
        rises_with_rate = self.target._rises_with_life == posterior.model.law.sufficiency.rate_lengthens_life
        log_x = log_gamma_quantile(posterior.shape, z_value if rises_with_rate else -z_value)
        value, slope = jax.jvp(lambda x: self.target(posterior.law_at(x)), (log_x,), (jnp.ones_like(log_x),))
        return value, floored_log(jnp.abs(slope)) + normal_log_density(z_value) - log_gamma_density(
            posterior.shape, log_x
        )
