"""What every prior provides, and the priors that are meant to say little."""

import dataclasses
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._existence.tails import PriorTails
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement, is_concrete
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import masked_log

if TYPE_CHECKING:
    from irjax._priors.kernels import Kernel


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
        """Of the parameter's linked value, up to a constant. So this is the log ratio to the default prior."""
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
        at = jnp.broadcast_to(law.linked(name), law.batch_shape)
        slope = jax.jvp(lambda x: log_likelihood(law.at_linked({name: x}), watch), (at,), (jnp.ones_like(at),))[1]
        return masked_log(jnp.abs(slope))


def log_of_end(end: Real) -> Real:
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
        return PriorTails.between(log_of_end(self.low), log_of_end(self.high))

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
