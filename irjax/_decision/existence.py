"""Whether a posterior expectation of a built-in target is finite. docs/existence.md derives the rules."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._decision.losses import Tilt
from irjax._decision.targets import Hazard, InverseTheta, Parameter, Quantile, Reliability, Scale, Target
from irjax._inference.model import Model
from irjax._inference.tails import RayleighTails, TransmutedTails
from irjax._numerics.pytrees import Real
from irjax._numerics.special import masked_log

Verdict = Array | bool | None  # None where there is no rule


def by_rule(model: Model, tails: TransmutedTails | RayleighTails | None, target: Target, tilt: Tilt) -> Verdict:
    if tails is None:
        return None
    target, tilt = jax.lax.stop_gradient((target, tilt))
    if isinstance(target, InverseTheta):
        target = Parameter("theta")
        tilt = Tilt(None if tilt.power is None else -tilt.power, tilt.inverse_rate, tilt.rate)
    if isinstance(target, Parameter) and target.name == "lam":
        return True if tilt.inverse_rate is None and (tilt.power is None or target._signed(model)) else None
    rules = _Transmuted(tails, target) if isinstance(tails, TransmutedTails) else _Rayleigh(model, tails, target)
    verdicts = []
    if tilt.power is not None:
        verdicts.append(rules.power(tilt.power))
    for rate, rule in ((tilt.rate, rules.exponential), (tilt.inverse_rate, rules.inverse_exponential)):
        if rate is not None:
            verdict = rule(rate)
            verdicts.append(None if verdict is None else (rate <= 0) | verdict)
    return None if any(verdict is None for verdict in verdicts) else reduce(jnp.logical_and, verdicts, True)  # type: ignore[arg-type]


class _Transmuted:
    """Rules for E g^p, and for E exp(t g) and E exp(t / g) with t > 0."""

    def __init__(self, tails: TransmutedTails, target: Target) -> None:
        self.tails, self.target = tails, target

    def _along_rays(self, added: Real) -> Array | bool:
        """Whether the density still falls as beta → ∞, with `added` to its slope at each corner."""
        return self.tails.beta is not None or jnp.all(self.tails.corners[1] + added < 0)

    def power(self, p: Real) -> Verdict:
        tails = self.tails
        match self.target:
            case Parameter("theta"):
                return (tails.theta_order + p > 0) & self._along_rays(p * tails.corners[0])
            case Parameter("beta"):
                return tails.beta_order + p > 0
            case Scale() | Quantile():
                # The log of a life is of order 1 / beta, which no power of beta can tame.
                return False if tails.beta is None else tails.theta_order + p / (2 * tails.beta) > 0
            case Reliability(time):
                order = p * tails.late_order
                added = order * jnp.minimum(tails.corners[0] - jnp.log(time), 0.0)
                return (p > 0) | ((tails.theta_order + order > 0) & self._along_rays(added))
            case Hazard(time):
                early = tails.outpaces(-p * tails.early_order, jnp.log(time))
                return (p > 0) | (early & (tails.beta is not None or tails.beta_order + p > 0))
        return None

    def exponential(self, t: Real) -> Verdict:
        tails = self.tails
        match self.target:
            case Parameter("theta"):
                return tails.outpaces(t, 0.0)
            case Parameter("beta"):
                return self._along_rays(t / 2)
            case Scale() | Quantile():
                if tails.beta is None:
                    return False
                if tails.lam is None:
                    return tails.beta > 0.5
                at_unit_theta = self.target(tails.law_at_unit_theta)
                return (tails.beta > 0.5) | ((tails.beta == 0.5) & tails.outpaces(t * at_unit_theta, 0.0))
            case Reliability():
                return True
            case Hazard(time):
                return tails.beta is not None or self._hazard_along_rays(t, time)
        return None

    def _hazard_along_rays(self, t: Real, time: Real) -> Array:
        """The hazard is k / time times a bounded function of z, which peaks on the ray through `time`."""
        tails, log_time = self.tails, jnp.log(time)
        z, lam = np.geomspace(1e-4, 5, 200), 1.0 if tails.lam is None else tails.lam
        peak = jnp.max(z / np.expm1(z) + lam * z / (np.expm1(z) + 1 - lam))
        ray = jnp.minimum(log_time, tails.last_ray)
        through = tails.growth(ray) + t / time * jnp.where(log_time <= tails.last_ray, peak, tails.late_order)
        return (through < 0) & self._along_rays(jnp.where(tails.corners[0] < log_time, t * tails.late_order / time, 0))

    def inverse_exponential(self, t: Real) -> Verdict:
        """Each of these targets comes near zero with a probability that falls only as a power."""
        return False if isinstance(self.target, Parameter | Scale | Quantile | Reliability | Hazard) else None


class _Rayleigh:
    def __init__(self, model: Model, tails: RayleighTails, target: Target) -> None:
        self.tails, self.target = tails, target
        self.flat_location = "sigma" not in model.priors and not model.hierarchical
        self.hierarchical = model.hierarchical

    def _ages(self, time: Real) -> Array:
        return jnp.maximum(time - self.tails.locations, 0.0)

    def _outpaced(self, rate: Array) -> Array:
        """Whether exp(rate · ρ) is integrable at every location."""
        return jnp.all(masked_log(rate) < self.tails.log_rates)

    def _location(self, when_flat: Array | bool) -> Verdict:
        return when_flat if self.flat_location else True if self.hierarchical else None

    def power(self, p: Real) -> Verdict:
        match self.target:
            case Parameter("theta") | Scale() | Quantile():
                return self.tails.order - p / 2 > 0
            case Parameter("sigma"):
                return self._location(p > -1)
            case Reliability(time):
                return self._outpaced(-p * self._ages(time) ** 2)
            case Hazard(time):
                return (p > 0) | ((self.tails.order + p > 0) & jnp.all(self._ages(time) > 0))
        return None

    def exponential(self, t: Real) -> Verdict:
        match self.target:
            case Parameter("theta") | Scale() | Quantile():
                return False
            case Parameter("sigma") | Reliability():
                return True
            case Hazard(time):
                return self._outpaced(2 * t * self._ages(time))
        return None

    def inverse_exponential(self, t: Real) -> Verdict:
        match self.target:
            case Parameter("theta") | Scale() | Quantile():
                return True
            case Parameter("sigma"):
                return self._location(False)
            case Reliability(time):
                return jnp.all(self._ages(time) == 0)
            case Hazard():
                return False
        return None
