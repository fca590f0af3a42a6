"""A mixture's default priors. They must be proper, so they take their unit of time from the failures."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._existence.tails import PriorTail, PriorTails
from irjax._laws.law import Law
from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_log_density
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import epsilon, masked_log
from irjax._priors.priors import Prior
from irjax._running.stages import stage

# Standard deviations in logs. The first reaches 50 times beyond the failures, where a population that has hardly begun
# to fail may lie. A wider second one would let a component close in on any three failures that happen to lie together.
_OF_LIFE, _OF_SHAPE = 2.0, 1.0
_NARROWING = 2.0  # how much less a component's log lives are expected to vary than those of all the failures


@pytree
class _OfComponent(Prior):
    """Normal, for some function of the parameters of component number `index`, which calls this one `name`."""

    index: int = static()
    name: str = static()
    _is_from_data = True

    def _part(self, law: Law) -> Law:
        return law.in_use.component(self.index)  # type: ignore[attr-defined]

    def _normal(self, law: Law, data: Lifetimes) -> tuple[Real, Real]:
        """Its mean and standard deviation."""
        raise NotImplementedError

    @stage
    def _numbers(self, law: Law, data: Lifetimes) -> tuple[Real, Real]:
        return self._normal(law, data)

    def _stated_numbers(self, law: Law, data: Lifetimes) -> str:
        return "{:.4g},{:.3g}".format(*map(float, self._numbers(law, padded(data))))

    def _variable(self, part: Law) -> tuple[Array, Real]:
        """That function, and the log of its slope in the parameter's linked value."""
        raise NotImplementedError

    def _log_density_given(self, law: Law, name: str, data: Lifetimes) -> Array:
        (mean, deviation), (value, log_slope) = self._normal(law, data), self._variable(self._part(law))
        return normal_log_density((value - mean) / deviation) - jnp.log(deviation) + log_slope

    def _is_proper(self, law: Law, name: str) -> bool:
        return True

    def _tails(self, law: Law, name: str) -> PriorTails:
        return PriorTails(PriorTail(order=np.inf), PriorTail(order=np.inf))


@pytree
class _OfLife(_OfComponent):
    """The log of the typical life is centred on the failures' mean log time."""

    def _normal(self, law: Law, data: Lifetimes) -> tuple[Real, Real]:
        mean, spread = law.coordinates.log_age_moments(data)
        return mean, _OF_LIFE * jnp.maximum(spread, 1.0)

    def _variable(self, part: Law) -> tuple[Array, Real]:
        at = jnp.broadcast_to(part.linked(self.name), part.batch_shape)
        value, slope = jax.jvp(
            lambda x: part.at_linked({self.name: x}).search.log_typical_life(), (at,), (jnp.ones_like(at),)
        )
        return value, masked_log(jnp.abs(slope))

    def _tails(self, law: Law, name: str) -> PriorTails:
        """A parameter that is a varying power of the life, as θ is, has no moments."""
        _, is_steady = self._part(law).search.life_parameter
        return super()._tails(law, name) if is_steady else PriorTails(PriorTail(epsilon()), PriorTail(epsilon()))

    def _stated(self, law: Law, name: str, data: Lifetimes) -> str:
        return f"life{self.index + 1}=lognormal:{self._stated_numbers(law, data)}"


@pytree
class _OfShape(_OfComponent):
    """Any other parameter, or the log of its distance from its bound, is centred on what suits a narrower law."""

    def _normal(self, law: Law, data: Lifetimes) -> tuple[Real, Real]:
        mean, spread = law.coordinates.log_age_moments(data)
        return self._part(law).search.typical_value(self.name, mean, spread / _NARROWING), _OF_SHAPE

    def _variable(self, part: Law) -> tuple[Array, Real]:
        limits = part.parameters[self.name]
        if limits.is_positive:
            return part.log(self.name), 0.0
        value = limits.bounds.unconstrain(part[self.name])
        return value, -limits.bounds.log_slope(value)

    def _stated(self, law: Law, name: str, data: Lifetimes) -> str:
        limits = law.parameters[name]
        kind = "normal" if limits.lower is None and limits.upper is None else "lognormal"
        return f"{name}={kind}:{self._stated_numbers(law, data)}"


def default_priors_of(law: Law, index: int) -> dict[str, Prior]:
    """For the parameters of one component whose ranges have no bound on some side."""
    unbounded = [name for name, limits in law.parameters.items() if limits.width == np.inf]
    return {name: (_OfLife if name == law.search.life_parameter[0] else _OfShape)(index, name) for name in unbounded}
