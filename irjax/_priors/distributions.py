"""NumPyro's distributions as priors."""

import inspect
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._errors import InputError
from irjax._existence.tails import PriorTail, PriorTails
from irjax._laws.law import Law
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, is_known
from irjax._numerics.normal import normal_log_survival
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import epsilon, log_ceiling
from irjax._priors.kernels import InverseGamma
from irjax._priors.priors import Prior, log_of_end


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
            return PriorTails(PriorTail(1.0, limit=-log_of_end(given.low)), PriorTail(limit=log_of_end(given.high)))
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
