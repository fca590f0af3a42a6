"""Priors. Those here may be improper, which NumPyro's distributions cannot be."""

import dataclasses
import inspect
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaln

from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._laws.law import Law
from irjax._laws.tails import PriorTail, PriorTails
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement, finite, is_concrete, is_known
from irjax._numerics.normal import normal_log_survival
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import LOG_2, capped_exp, epsilon, log_ceiling, masked_log


@pytree
class Jeffreys:
    """The default: 1 / x for a positive parameter, and flat for a location or a bounded one.

    >>> round(float(irjax.fit("inverse-rayleigh", [1.0, 1.0], prior=irjax.priors.Jeffreys()).estimate("theta")), 6)
    1.0
    """


class Prior:
    """The base class of the priors here. For one of your own, use any continuous NumPyro distribution."""

    _keyword: ClassVar[str]  # as it is typed
    _covers: ClassVar[tuple[str, ...]] = ()  # for a law's own prior, which names its parameters itself
    _follows_likelihood: ClassVar[bool] = False  # whether it is shaped as one more observation would be
    _is_from_data: ClassVar[bool] = False  # then it gives no marginal likelihood, and says what it is by `_stated`

    def _log_density(self, law: Law, name: str) -> Array:
        """Of the parameter's natural value, up to a constant. So this is the log ratio to the default prior."""
        raise NotImplementedError

    def _log_density_given(self, law: Law, name: str, data: Lifetimes) -> Array:
        """The same, for a prior that may depend on how long the units were watched."""
        return self._log_density(law, name)

    @property
    def _reads_data(self) -> bool:
        return type(self)._log_density_given is not Prior._log_density_given

    def _tails(self, law: Law, name: str) -> PriorTails | None:
        """How it falls at both ends, if that is known."""
        kernel = self._kernel()
        return None if kernel is None else kernel._tails(law, name)

    def _is_proper(self, law: Law, name: str) -> Real:
        """Whether it is known to have a finite mass."""
        kernel = self._kernel()
        return kernel is not None and (kernel.shape > 0) & (kernel.rate > 0)

    def _log_mass(self, law: Law, name: str) -> Real:
        """Of a proper prior: the constant that `_log_density` leaves out, over the range of its parameters."""
        raise NotImplementedError

    def _stated(self, law: Law, name: str, data: Lifetimes) -> str:
        raise NotImplementedError

    def _drawn(self, key: Array, law: Law, name: str, shape: tuple[int, ...] = ()) -> Law:
        """Of a proper prior: the law with this parameter drawn from it, uncut."""
        raise NotImplementedError

    def _kernel(self) -> "Kernel | None":
        """The same prior as a gamma kernel, if it is one."""
        return None

    def _support(self) -> Bounds:
        return Bounds()

    def _requirements(self) -> list[Requirement]:
        return []

    def _hyperparameters(self) -> dict[str, Real]:
        return dict(vars(self))

    def _with(self, hyperparameters: dict[str, Real]) -> Self:
        return dataclasses.replace(self, **hyperparameters)  # type: ignore[type-var]

    def _written(self) -> str:
        numbers = ",".join(f"{float(number):.6g}" for number in self._hyperparameters().values())
        return f"{self._keyword}:{numbers}" if numbers else self._keyword

    def _as_typed(self, name: str) -> str:
        return self._written() if self._covers else f"{name}={self._written()}"


@pytree
class Bounded:
    """The default prior, with each parameter for the spread of lives cut to a wide range.

    That is 0.02 to 100 for a Weibull shape. It makes a posterior proper that is improper only through ever wider laws.

    >>> inspected_once = irjax.Lifetimes.from_intervals([0, 0, 1, 2], [1, 2, jnp.inf, jnp.inf], [10, 60, 90, 40])
    >>> round(float(irjax.fit("weibull", inspected_once, prior=irjax.priors.Bounded()).estimate("shape")), 1)
    3.0
    """


@pytree
class Weibayes(Prior):
    """For few failures or none: flat in Σ H(age), the number of failures that the law expects of the watch so far.

    Give it to the parameter that sets the scale of life. With no failure, a lower bound on life at level p is then
    the classical one, at which such a clean record has the probability 1 - p.

    >>> clean = irjax.Lifetimes.from_times([100.0], failed=[False], count=[30])
    >>> posterior = irjax.fit("weibull", clean, fix={"shape": 2.0}, prior={"scale": irjax.priors.Weibayes()})
    >>> round(float(posterior.interval("scale", level=0.9)[0]), 2)  # 100 √(30 / -log 0.05)
    316.45
    """

    _keyword = "weibayes"
    _follows_likelihood = True

    def _log_density_given(self, law: Law, name: str, data: Lifetimes) -> Array:
        never = jnp.full_like(data.lower, jnp.inf)
        watch = Lifetimes(data.lower, never, data.weights, ("right",), data.entry, data.covariates)
        at = jnp.broadcast_to(law.natural(name), law.batch_shape)
        slope = jax.jvp(lambda x: law.at_natural({name: x}).log_likelihood(watch), (at,), (jnp.ones_like(at),))[1]
        return masked_log(jnp.abs(slope))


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


def _log_of(end: Real) -> Real:
    """Of an end of a range, which stays a plain number if it is one."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(end, 0.0)) if is_concrete(end) else masked_log(end)


@pytree
class LogUniform(Prior):
    """The default prior of a positive parameter, between two ends. `Bounded` stands for these."""

    low: Real
    high: Real
    _keyword = "bounded"

    def _log_density(self, law: Law, name: str) -> Array:
        return jnp.zeros(())

    def _tails(self, law: Law, name: str) -> PriorTails:
        return PriorTails.between(_log_of(self.low), _log_of(self.high))

    def _is_proper(self, law: Law, name: str) -> Real:
        return self.low > 0

    def _log_mass(self, law: Law, name: str) -> Real:
        return jnp.log(jnp.log(self.high / self.low))

    def _drawn(self, key: Array, law: Law, name: str, shape: tuple[int, ...] = ()) -> Law:
        return law.at({}, {name: jax.random.uniform(key, shape, minval=jnp.log(self.low), maxval=jnp.log(self.high))})

    def _support(self) -> Bounds:
        return Bounds(self.low, self.high)

    def _as_typed(self, name: str) -> str:
        return self._keyword


@pytree
class NumPyroPrior(Prior):
    """Any continuous NumPyro distribution, cut to the parameter's range."""

    distribution: Any

    @property
    def _kind(self) -> str | None:
        """The class's name, if it is NumPyro's own."""
        kind = type(self.distribution)
        return kind.__name__ if kind.__module__.startswith("numpyro.") else None

    def _log_density(self, law: Law, name: str) -> Array:
        if not law.parameters[name].is_positive:
            return self.distribution.log_prob(law[name])
        log = law.log(name)
        if self._kind == "LogNormal":
            return self.distribution.base_dist.log_prob(log)
        representable = jnp.abs(log) < log_ceiling()
        log_density = self.distribution.log_prob(jnp.where(representable, law[name], self._inner_point()))
        return jnp.where(representable, log_density + log, jnp.nan)

    def _is_proper(self, law: Law, name: str) -> Real:
        return self._kind not in (None, "ImproperUniform", "MaskedDistribution")

    def _log_mass(self, law: Law, name: str) -> Real:
        limits, support = law.parameters[name], self._support()
        inside = limits.bounds.within(support)

        if self._kind == "Normal" and limits.lower is not None and limits.upper is None:
            return normal_log_survival((limits.lower - self.distribution.loc) / self.distribution.scale)

        def below(limit: float | None, own_end: Real | None, end: Real, if_uncut: float) -> Real:
            is_uncut = limit is None or (own_end is not None and is_known(own_end == end))
            return if_uncut if is_uncut else self.distribution.cdf(jnp.asarray(end, dtype=float))

        try:
            lower = below(limits.lower, support.lower, inside.lower, 0.0)
            share = below(limits.upper, support.upper, inside.upper, 1.0) - lower
        except NotImplementedError:
            raise InputError(
                f"The prior of {name} is cut to that parameter's range, and has no CDF to say how much of it is left. "
                f"Use one whose values are all {limits}."
            ) from None
        return jnp.log(jnp.where(share > epsilon() ** 0.5 * lower, share, jnp.nan))  # or else it has lost its digits

    def _drawn(self, key: Array, law: Law, name: str, shape: tuple[int, ...] = ()) -> Law:
        return law.at({name: self.distribution.sample(key, shape)})

    def _inner_point(self) -> Array:
        return self._support().within(Bounds(0.0)).constrain(jnp.zeros(()))

    def _tails(self, law: Law, name: str) -> PriorTails | None:
        given, positive = self.distribution, law.parameters[name].is_positive
        if self._kind == ("LogNormal" if positive else "Normal"):
            return PriorTails(PriorTail(order=np.inf), PriorTail(order=np.inf))
        if self._kind == "Uniform" and not positive:
            return PriorTails.between(given.low, given.high)
        # A density that is level at zero makes that of the log fall with order 1.
        if self._kind == "Uniform":
            return PriorTails(PriorTail(1.0, limit=-_log_of(given.low)), PriorTail(limit=_log_of(given.high)))
        if self._kind in ("Normal", "HalfNormal") and positive:
            return PriorTails(PriorTail(1.0), PriorTail(-1.0, 0.5 / given.scale**2, 2.0))
        if self._kind == "InverseGamma" and positive:
            return InverseGamma(given.concentration, given.rate)._tails(law, name)
        return None

    def _support(self) -> Bounds:
        return Bounds.of(self.distribution.support)

    def _hyperparameters(self) -> dict[str, Real]:
        """The arguments that rebuild it. A wrapper that cannot be rebuilt from numbers has none."""
        accepted = [name for name in inspect.signature(type(self.distribution)).parameters if name != "validate_args"]
        rebuildable = set(accepted) == set(self.distribution.arg_constraints)
        return {name: getattr(self.distribution, name) for name in accepted} if rebuildable else {}

    def _with(self, hyperparameters: dict[str, Real]) -> Self:
        return type(self)(type(self.distribution)(**self._hyperparameters() | hyperparameters))

    @property
    def _keyword(self) -> str:  # type: ignore[override]
        name = type(self.distribution).__name__
        return name.lower() if name in ("Beta", "LogNormal", "Normal", "Uniform") else name
