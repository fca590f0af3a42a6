"""What can be estimated: functions of the parameters."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from irjax._existence.tails import Finite, Moment, TailRule
from irjax._laws.derived import Remaining
from irjax._laws.law import Law, as_law
from irjax._laws.moments import Pole
from irjax._laws.wrapping import passes_on
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import POSITIVE, UNIT, Bounds
from irjax._numerics.checks import Real, Requirement, finite, library
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.rounding import void_where_rounded
from irjax._numerics.special import log_ceiling, overflowing_exp

_SATURATED_LOGIT = 40.0  # a value that has rounded to its bound would leap far beyond this
_NEGLIGIBLE_LOG_ODDS = -12.0  # of failure, which change a reliability by 6e-6
_REACHED = 1e-2  # in log odds, within which the search for a quantile has succeeded


def is_sound_at(law: Law, log_odds: Array) -> Array:
    """Whether the formula reaches these log odds of failure with its digits intact, or else never reaches them."""
    log_time = law.log_time_at(log_odds)
    reached = law.guarded(void_where_rounded).log_odds(overflowing_exp(log_time))
    return (jnp.abs(reached - log_odds) < _REACHED) | ~(jnp.abs(log_time) < log_ceiling())


class Target:
    """A function of a law's parameters. Calling it on a `Family` gives its value there.

    A subclass of your own defines `__call__` for one `Family`, just as a plain function would.
    """

    _is_parameter: ClassVar[bool] = False  # then it follows the axes of a grid, and needs the fewest nodes

    @property
    def _rises_with_life(self) -> bool | None:
        """As the location lengthens every life; None if it is not known."""
        return True

    @property
    def _is_costly(self) -> bool:
        """Whether each value is itself an integral."""
        return False

    @property
    def _may_be_infinite(self) -> bool:
        """Whether an infinite value is a true one, and not an overflow. Such a target gives its `_pole`."""
        return False

    def _pole(self, law: Law) -> Pole:
        raise NotImplementedError

    @property
    def _log_of(self) -> "tuple[Target, Real] | None":
        """If it is a multiple of the log of a target that `_may_be_infinite`: that target, and the multiple."""
        return None

    @property
    def _is_a_life(self) -> bool:
        """Whether it is the time of some failure, or the mean of one."""
        return False

    def _may_never_come(self, law: Law) -> bool:
        return self._is_a_life and law.may_never_fail

    @property
    def _concerns_life(self) -> bool:
        """Whether it describes the lifetime itself, and not the model, so that it changes with a unit's age."""
        return not self._is_parameter

    def _at_age(self, age: Real) -> "Target":
        """The same of the rest of a life."""
        return Aged(self, age) if self._concerns_life else self

    def __call__(self, law: Any) -> Array:
        linked = self._linked(as_law(law))
        return linked if self._signed(as_law(law)) else overflowing_exp(linked)

    def _signed(self, law: Law) -> bool:
        """Whether it may be negative."""
        return False

    def _linked(self, law: Law) -> Array:
        """The value if it may be negative, and otherwise its log."""
        raise NotImplementedError

    @property
    def _rests_on_tail(self) -> bool:
        """Whether its value can depend on a far tail, where a user's formula may have lost its digits."""
        return False

    def _has_lost_digits(self, law: Law) -> Array:
        """For a target that `_rests_on_tail`: the parameters at which rounding has spoilt its value."""
        return jnp.isnan(self._linked(law.guarded(void_where_rounded)))

    def _range(self, model: Model) -> Bounds:
        """What is known of its values without any data."""
        return POSITIVE

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        """The value on an unbounded scale, on which its posterior is nearer to normal, and that scale."""
        return self._linked(law), Bounds() if self._signed(law) else POSITIVE

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return None

    def _power_of_location(self, law: Law) -> Real | None:
        """In a conjugate model, the α for which the value is proportional to the parameter^α, if there is one."""
        return None

    def _requirements(self) -> list[Requirement]:
        return []


@pytree
class Parameter(Target):
    name: str = static()
    _is_parameter = True

    def __call__(self, law: Any) -> Array:
        return law[self.name]

    def _signed(self, law: Law) -> bool:
        lower = law.parameters[self.name].lower
        return lower is None or lower < 0

    def _linked(self, law: Law) -> Array:
        return law[self.name] if self._signed(law) else law.log(self.name)

    def _range(self, model: Model) -> Bounds:
        return model.law.parameters[self.name].bounds.within(model.prior_support(self.name))

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        if reparam is None or reparam.in_logs(self.name):
            return super()._unbounded(law, reparam)
        bounds = reparam.bounds(self.name)
        level = bounds.unconstrain(law[self.name])
        return level if bounds.upper is None else jnp.clip(level, -_SATURATED_LOGIT, _SATURATED_LOGIT), bounds

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.parameter(self.name, moment)

    def _power_of_location(self, law: Law) -> Real | None:
        return 1.0


@pytree
class Reciprocal(Target):
    """Of a positive parameter."""

    name: str = static()
    _rises_with_life, _is_parameter = False, True

    def _linked(self, law: Law) -> Array:
        return -law.log(self.name)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.parameter(self.name, moment.of_reciprocal())

    def _power_of_location(self, law: Law) -> Real | None:
        return -1.0


@pytree
class Scale(Target):
    _concerns_life = False

    def _linked(self, law: Law) -> Array:
        return law.log_scale()

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.life(None, moment)

    def _power_of_location(self, law: Law) -> Real | None:
        return law.sufficiency.scale_exponent


@pytree
class Quantile(Target):
    """The time by which this fraction of units has failed: 0.1 is the B10 life.

    >>> round(float(irjax.Quantile(0.5)(irjax.Lognormal(mu=0.0, sigma=1.0))), 6)
    1.0
    """

    probability: Real
    _is_a_life = _rests_on_tail = True

    @property
    def _log_odds(self) -> Array:
        xp = library(self.probability)  # NumPy, for a plain number, compiles nothing
        return xp.log(self.probability) - xp.log1p(-self.probability)

    def _linked(self, law: Law) -> Array:
        return law.log_time_at(self._log_odds)

    def _has_lost_digits(self, law: Law) -> Array:
        return ~is_sound_at(law, self._log_odds)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.life(self._log_odds, moment)

    def _power_of_location(self, law: Law) -> Real | None:
        return law.sufficiency.scale_exponent if law.threshold is None else None

    def _requirements(self) -> list[Requirement]:
        inside = (self.probability > 0) & (self.probability < 1)
        return [(inside, "A quantile's probability must lie strictly between 0 and 1.")]


@pytree
class AtTime(Target):
    time: Real
    _rests_on_tail = True

    @property
    def _time(self) -> Array:
        return jnp.asarray(self.time, dtype=float)

    def _requirements(self) -> list[Requirement]:
        return [
            (
                (self.time > 0) & finite(self.time),
                "The time of a reliability, a hazard or a count of failures must be positive.",
            )
        ]


@pytree
class Reliability(AtTime):
    """R(t) = 1 - F(t), the probability of surviving to `time`.

    >>> round(float(irjax.Reliability(2.0)(irjax.Rayleigh(1.0))), 4)
    0.1353
    """

    def _linked(self, law: Law) -> Array:
        return law.log_survival(self._time)

    def _has_lost_digits(self, law: Law) -> Array:
        """Before a time by which hardly any unit has failed, a reliability of 1 is right whatever the formula does."""
        log_odds = jnp.asarray(_NEGLIGIBLE_LOG_ODDS)
        is_early = is_sound_at(law, log_odds) & (jnp.log(self._time) < law.log_time_at(log_odds))
        return super()._has_lost_digits(law) & ~is_early

    def _range(self, model: Model) -> Bounds:
        return UNIT

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        return -law.log_odds(self._time), UNIT

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.reliability(self._time, moment)


@pytree
class Hazard(AtTime):
    """h(t) = f(t) / R(t), the failure rate among units that reach `time`.

    >>> round(float(irjax.Hazard(2.0)(irjax.Rayleigh(1.0))), 6)
    2.0
    """

    _rises_with_life = False

    def _linked(self, law: Law) -> Array:
        return law.log_hazard(self._time)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.hazard(self._time, moment)


@pytree
class MeanFailures(AtTime):
    """H(t), the mean number of failures by `time` of a unit that is repaired to its state just before each."""

    _rises_with_life = False

    def _linked(self, law: Law) -> Array:
        return law.log_cumulative_hazard(self._time)


@pytree
class HazardRatio(Target):
    """h(later) / h(earlier). For a repaired unit it is the ratio of its rates of failure."""

    earlier: Real
    later: Real
    _rises_with_life, _rests_on_tail = None, True

    def _linked(self, law: Law) -> Array:
        return Hazard(self.later)._linked(law) - Hazard(self.earlier)._linked(law)

    def _requirements(self) -> list[Requirement]:
        return Hazard(self.earlier)._requirements() + Hazard(self.later)._requirements()


@passes_on(
    lambda aged: aged.target, "_rises_with_life", "_may_be_infinite", "_is_a_life", "_is_costly", "_rests_on_tail"
)
@pytree
class Aged(Target):
    """A target of the further life of a unit that has survived to `age`. No rule covers its moments."""

    target: Target
    age: Real

    @property
    def _log_of(self) -> tuple[Target, Real] | None:
        inner = self.target._log_of
        return inner and (Aged(inner[0], self.age), inner[1])

    def _has_lost_digits(self, law: Law) -> Array:
        return self.target._has_lost_digits(Remaining.of(law, self.age))

    def _at_age(self, age: Real) -> Target:
        return self

    def _signed(self, law: Law) -> bool:
        return self.target._signed(law)

    def _linked(self, law: Law) -> Array:
        return self.target._linked(Remaining.of(law, self.age))

    def _pole(self, law: Law) -> Pole:
        return self.target._pole(Remaining.of(law, self.age))

    def _range(self, model: Model) -> Bounds:
        return self.target._range(model)

    def _unbounded(self, law: Law, reparam: Reparameterisation | None) -> tuple[Array, Bounds]:
        return self.target._unbounded(Remaining.of(law, self.age), reparam)

    def _requirements(self) -> list[Requirement]:
        return self.target._requirements() + age_requirement(self.age)


def age_requirement(age: Real | None) -> list[Requirement]:
    return [] if age is None else [((age >= 0) & finite(age), "An age must be a finite time, zero or more.")]
