"""Targets that concern one failure mode of a system."""

from dataclasses import field
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._laws.derived import Series
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import UNIT, Bounds
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import capped_exp, floored_log, tiny
from irjax._posterior.targets import Target

# Log odds of failure that part a life into short stretches.
_STRETCHES, _REACH = 129, 12.0


def _split(own: Real, others: Real) -> tuple[Array, Array]:
    """From two cumulative hazards at the stretches' ends. A stretch's failures are split as its hazard is."""
    failing = jnp.diff(-jnp.expm1(-own - others), axis=0, prepend=0.0)
    own, others = (
        jnp.clip(jnp.diff(met, axis=0, prepend=0.0), tiny() ** 0.25, tiny() ** -0.25) for met in (own, others)
    )
    return jnp.sum(failing * own / (own + others), axis=0), jnp.sum(failing * others / (own + others), axis=0)


@pytree
class AboutMode(Target):
    mode: Any
    _position: Real = field(default=None, kw_only=True, repr=False)  # which a system puts in place of the name
    _rises_with_life, _is_costly = None, True


@pytree
class Share(AboutMode):
    """∫ h_mode(t) R(t) dt: the share of all units that this mode would end, if each ran until it failed.

    >>> system = irjax.fit_modes("exponential", [1.0, 2.0, 3.0, 4.0], ["seal", "seal", "seal", "wear"])
    >>> round(float(system.estimate(irjax.Share("seal"))), 2)
    0.75
    """

    def _parts(self, law: Law) -> tuple[Array, ...]:
        """This mode's share and the others'."""
        log_odds = 2 * np.sinh(np.linspace(-1, 1, _STRETCHES) * np.arcsinh(_REACH / 2))
        ends = jnp.exp(Series.of(law.modes).log_time_of_first_mode(jnp.reshape(log_odds, (-1, 1, 1))))
        by_mode = [capped_exp(mode.log_cumulative_hazard(ends)) for mode in law.modes]
        own, others = (
            reduce(
                jnp.add, [jnp.where((index == self._position) == wanted, met, 0.0) for index, met in enumerate(by_mode)]
            )
            for wanted in (True, False)
        )
        # The error falls as the square of the stretches' length, so Richardson's step removes most of it.
        fine, coarse = (_split(own[::stride], others[::stride]) for stride in (1, 2))
        return tuple(share * (share / rough) ** (1 / 3) for share, rough in zip(fine, coarse, strict=True))

    def _linked(self, law: Law) -> Array:
        own, others = self._parts(law)
        return floored_log(own / (own + others))

    def _range(self, model: Model) -> Bounds:
        return UNIT

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        return jnp.subtract(*map(floored_log, self._parts(law))), UNIT


@pytree
class Gain(AboutMode):
    """The system's `target` with this mode removed, less its `target` as it is.

    >>> system = irjax.fit_modes("exponential", [1.0, 2.0, 3.0, 4.0], ["seal", "seal", "seal", "wear"])
    >>> round(float(system.estimate(irjax.Gain("seal", "reliability:2"))), 1)  # 5/6 - (5/6)⁴
    0.4
    """

    target: Any

    def _signed(self, law: Law) -> bool:
        return True

    def _linked(self, law: Law) -> Array:
        return self.target(Series.of(law.modes, without=self._position)) - self.target(law)

    def _range(self, model: Model) -> Bounds:
        most = self.target._range(model).upper
        return Bounds() if most is None else Bounds(-most, most)

    def _requirements(self) -> list[Requirement]:
        return self.target._requirements()
