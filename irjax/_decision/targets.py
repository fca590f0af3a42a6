"""What can be estimated: functions of the parameters."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from irjax._families.family import Family
from irjax._families.rayleigh import Rayleigh
from irjax._inference.chart import Chart
from irjax._inference.model import Model
from irjax._numerics.bounds import POSITIVE, UNIT, Bounds
from irjax._numerics.pytrees import Real, Requirement, finite, pytree, static
from irjax._numerics.special import masked_log, overflowing_exp


class Target:
    """A function of a law's parameters. Calling it on a law gives its value there."""

    _direction: ClassVar[int] = 1  # whether it rises or falls as theta lengthens every life

    def __call__(self, law: Family) -> Array:
        return overflowing_exp(self._log(law))

    def _log(self, law: Family) -> Array:
        """The log of the value's size."""
        raise NotImplementedError

    def _signed(self, model: Model) -> bool:
        return False

    def _coordinate(self, chart: Chart, law: Family) -> tuple[Array, Bounds]:
        """The value on an unbounded scale, on which its posterior is nearer to normal."""
        return self._log(law), POSITIVE

    def _theta_exponent(self, model: Model) -> float | None:
        """In a conjugate model, the α for which the value is proportional to theta^α, if there is one."""
        return None

    def _requirements(self) -> list[Requirement]:
        return []


@pytree
class Parameter(Target):
    name: str = static()

    def __call__(self, law: Family) -> Array:
        return law[self.name]

    def _log(self, law: Family) -> Array:
        return law._logs[self.name] if self.name in law._logs else masked_log(jnp.abs(law[self.name]))

    def _signed(self, model: Model) -> bool:
        lower = Bounds.of(model.family.arg_constraints[self.name]).lower
        return lower is None or bool(lower < 0)

    def _coordinate(self, chart: Chart, law: Family) -> tuple[Array, Bounds]:
        if chart.in_logs(self.name):
            return self._log(law), POSITIVE
        bounds = chart.bounds(self.name)
        return jnp.clip(bounds.unconstrain(law[self.name]), *_SATURATION[bounds.upper is None]), bounds

    def _theta_exponent(self, model: Model) -> float | None:
        return 1.0


# A value that has rounded to its bound would leap to a huge coordinate.
_SATURATION = {False: (-40.0, 40.0), True: (None, None)}


@pytree
class InverseTheta(Target):
    _direction = -1

    def _log(self, law: Family) -> Array:
        return -law._log("theta")

    def _theta_exponent(self, model: Model) -> float | None:
        return -1.0


@pytree
class Scale(Target):
    def _log(self, law: Family) -> Array:
        return law._log_scale()

    def _theta_exponent(self, model: Model) -> float | None:
        return 1.0 if model.family is Rayleigh else 0.5


@pytree
class Quantile(Target):
    """The time by which this fraction of units has failed: 0.1 is the B10 life.

    >>> round(float(irjax.Quantile(0.5)(irjax.Lognormal(mu=0.0, sigma=1.0))), 6)
    1.0
    """

    probability: Real

    def _log(self, law: Family) -> Array:
        return law._log_time_at(jnp.log(self.probability) - jnp.log1p(-self.probability))

    def _theta_exponent(self, model: Model) -> float | None:
        return None if model.family is Rayleigh else 0.5

    def _requirements(self) -> list[Requirement]:
        inside = (self.probability > 0) & (self.probability < 1)
        return [(inside, "A quantile's probability must lie strictly between 0 and 1.")]


@pytree
class AtTime(Target):
    time: Real

    def _requirements(self) -> list[Requirement]:
        return [((self.time > 0) & finite(self.time), "The time of a reliability or hazard must be positive.")]


@pytree
class Reliability(AtTime):
    """R(t) = 1 - F(t), the probability of surviving to `time`.

    >>> round(float(irjax.Reliability(2.0)(irjax.Rayleigh(1.0))), 4)
    0.1353
    """

    def _log(self, law: Family) -> Array:
        return law._log_survival(jnp.asarray(self.time, dtype=float))

    def _coordinate(self, chart: Chart, law: Family) -> tuple[Array, Bounds]:
        return -law._log_odds(jnp.asarray(self.time, dtype=float)), UNIT


@pytree
class Hazard(AtTime):
    """h(t) = f(t) / R(t), the failure rate among units that reach `time`.

    >>> round(float(irjax.Hazard(2.0)(irjax.Rayleigh(1.0))), 6)
    2.0
    """

    _direction = -1

    def _log(self, law: Family) -> Array:
        return law._log_hazard(jnp.asarray(self.time, dtype=float))


@pytree
class Function(Target):
    """A user's scalar function of one law."""

    function: Callable[[Family], Any] = static()

    def __call__(self, law: Family) -> Array:
        shape = law.batch_shape
        members = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), law)
        return jax.vmap(self.function)(members).astype(float).reshape(shape)

    def _log(self, law: Family) -> Array:
        value = self(law)
        return jnp.where(jnp.isnan(value), jnp.nan, masked_log(jnp.abs(value)))

    def _signed(self, model: Model) -> bool:
        return True
