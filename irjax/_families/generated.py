"""A law that a generator makes from another, by a map of its probabilities or by a power of its time."""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import log_time_moments
from irjax._errors import InputError
from irjax._families.composed import FromParts, ModifiedPriors
from irjax._families.generated_theory import GeneratedTheory
from irjax._families.identification import confounded_sets
from irjax._laws.law import Law
from irjax._laws.log_scale import OnLogScale, PowerOfTime
from irjax._laws.parts import Decorrelation, SearchHints, part
from irjax._laws.wrapping import InheritedCoordinates, InheritedSearch
from irjax._numerics.bounds import POSITIVE_NUMBERS, Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import log_ceiling

_WIDE_RANGE = (1e-3, 1e3)  # of a generator's positive parameter, under the bounded prior
_LOG_ODDS_OF_ONE_DEVIATION = 1.67  # a normal law's, at one standard deviation from its mean


def _largest() -> float:
    return np.exp(log_ceiling()).item()


class _Coordinates(InheritedCoordinates):
    law: "Generated"

    def decorrelation_about(self, name: str, log_time: Real) -> Decorrelation:
        return super().decorrelation_about(name, self.law.inner_log_life(name, log_time))


class _Search(InheritedSearch):
    law: "Generated"
    simpler = ()  # its parameter is regular at the neutral value, so the usual intervals say whether it is needed

    @property
    def confounded(self) -> tuple[str, ...]:
        return next((names for names in self.law.confounded_sets if set(names) <= set(self.law.free)), ())

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        return SearchHints.multimodal_parameters(self, data)

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        """A law that is irregular, or a user's, brings guesses of its own, which hold at the neutral value."""
        law, inner = self.law, self.law.inner
        found = [] if self.is_irregular else [jax.tree.map(jnp.atleast_1d, self.near(*log_time_moments(data)))]
        if self.is_irregular or not inner.coordinates.locations:
            own = inner.search.guesses(data) if inner.free else {}
            count = max(map(len, own.values()), default=1)
            found.append(own | {name: jnp.zeros(count) for name in law.own_parameters})
        return {name: jnp.concatenate([guesses[name] for guesses in found]) for name in law.free}

    @property
    def life_parameter(self) -> tuple[str, bool]:
        name, is_steady = self.law.inner.search.life_parameter
        return name, is_steady and not self.law.stretches_log_time

    def log_typical_life(self) -> Array:
        return self.law.log_scale()

    def typical_value(self, name: str, log_time: Real, log_spread: Real) -> Real:
        law = self.law
        if name in law.own_parameters:
            return law.typical_own(log_spread)
        typical = law.at_linked({own: law.typical_own(log_spread) for own in law.own_parameters})
        return law.inner.search.typical_value(name, *typical.inner_moments(log_time, log_spread))

    def near(self, log_time: Array, log_spread: Array) -> dict[str, Array]:
        own = {
            name: jnp.asarray(self.law.typical_own(log_spread))
            for name in self.law.own_parameters
            if name in self.law.free
        }
        law = self.law.at_linked(own)
        return law.inner.search.near(*law.inner_moments(log_time, log_spread)) | own


class _Priors(ModifiedPriors):
    law: "Generated"

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        law = self.law
        own = [name for name, limits in law.own_parameters.items() if limits.is_positive and name in law.free]
        return law.inner.priors.wide_ranges() | dict.fromkeys(own, _WIDE_RANGE)


@pytree
class Generated(FromParts, OnLogScale):
    """The generator is neutral where the `linked` value of its parameter is zero."""

    own: str | None = static(default=None)  # the parameter's name, with a number if the inner law has the same
    confounded_sets: tuple[tuple[str, ...], ...] = static(default=())

    parameter: ClassVar[str | None] = None
    parameter_range: ClassVar[Range] = POSITIVE_NUMBERS
    stretches_log_time: ClassVar[bool] = False  # whether that parameter multiplies log time
    shifts_log_odds: ClassVar[bool] = False  # whether it only adds to the log odds, and so changes no tail index

    coordinates = part(_Coordinates)
    search = part(_Search)
    priors = part(_Priors)
    existence = part(GeneratedTheory)

    @classmethod
    def of(cls, *parts: Law) -> Self:
        (inner,) = parts
        if inner.order is not None:
            raise InputError(f"{cls.keyword}: cannot take {inner.name}. Put it before each of the mixture's two laws.")
        names = [cls.parameter, *(f"{cls.parameter}_{number}" for number in range(2, len(inner.parameters) + 2))]
        law = cls(parts=parts, own=next(name for name in names if name not in inner.parameters))
        return replace(law, confounded_sets=confounded_sets(law))

    @property
    def inner(self) -> Law:
        return self.component()

    @property
    def own_parameters(self) -> dict[str, Range]:
        return {} if self.own is None else {self.own: self.parameter_range}

    @property
    def constants(self) -> dict[str, float]:  # type: ignore[override]
        return {name: value for name, value in super().constants.items() if name != self.own}

    @property
    def value(self) -> Real:
        return self[str(self.own)]

    @property
    def log_value(self) -> Array:
        return self.log(str(self.own))

    @property
    def _shifts(self) -> list[str]:
        inner = self.parts[0]._shifts if isinstance(self.parts[0], Generated) else []
        return [*inner, str(self.own)] if self.shifts_log_odds else inner

    @property
    def tail_equivalent(self) -> Law:
        return self.at_linked(dict.fromkeys(self._shifts, jnp.zeros(()))) if self._shifts else self

    def inner_log_life(self, location: str, log_time: Real) -> Real:
        """A typical log life of the inner law, if this is one of the generated law. It must not use the `location`."""
        raise NotImplementedError

    def inner_moments(self, log_time: Real, log_spread: Real) -> tuple[Real, Real]:
        """Roughly the mean and standard deviation of the inner law's log lives, from those of the generated law."""
        return log_time, log_spread

    def typical_own(self, log_spread: Real) -> Real:
        """A `linked` value of its parameter that suits log lives with this standard deviation."""
        return 0.0

    def log_scale(self) -> Array:
        """The median of the lives that end."""
        if not self.may_never_fail:
            return super().log_scale()
        log_half = jax.nn.log_sigmoid(self.log_odds_at(jnp.asarray(log_ceiling() / 4))) - np.log(2).item()
        return self.log_time_at(log_half - jnp.log1p(-jnp.exp(log_half)))


@pytree
class OfProbability(Generated):
    """G(t) = g(F(t)). A subclass gives g and its inverse as maps of the log odds, and the log of its slope."""

    def forward(self, log_odds: Array) -> Array:
        raise NotImplementedError

    def backward(self, log_odds: Array) -> Array:
        raise NotImplementedError

    def log_slope(self, log_cdf: Array, log_survival: Array) -> Array:
        """log g'(F)."""
        raise NotImplementedError

    def tail_powers(self) -> tuple[Real, Real]:
        """The a and b for which G is about F^a in the lower tail, and 1 - G about (1 - F)^b in the upper one."""
        return 1.0, 1.0

    # The tails of the inner law that an extreme value of its parameter magnifies into a whole law: 0 is the lower.
    magnified_tails: ClassVar[tuple[int, ...]] = ()
    proportional_side: ClassVar[int] = 0  # 1 if its parameter multiplies the hazard, and -1 if the reversed hazard

    @property
    def threshold(self) -> str | None:  # type: ignore[override]
        return self.parts[0].threshold

    @property
    def from_origin(self) -> Law:
        return self if self.threshold is None else self.at({self.threshold: 0 * self.origin})

    def _inner_log_odds(self, log_time: Array) -> Array:
        """Finite, so that a tail that has overflowed spoils no sum."""
        return jnp.clip(self.inner.log_odds_at(log_time), -_largest(), _largest())

    def _log_slope_at(self, log_odds: Array) -> Array:
        return self.log_slope(jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds))

    def log_odds_at(self, log_time: Array) -> Array:
        inner = self._inner_log_odds(log_time)
        return jnp.where(jnp.abs(inner) >= _largest(), jnp.where(inner > 0, jnp.inf, -jnp.inf), self.forward(inner))

    def log_density_of_log(self, log_time: Array) -> Array:
        log_density = self.inner.log_density_of_log(log_time)
        log_slope = self._log_slope_at(self._inner_log_odds(log_time))
        return jnp.where(log_density <= -_largest(), -jnp.inf, log_density + log_slope)

    def _log_ratio_of_hazards(self, side: int, log_time: Array) -> Array:
        """The ratio levels off in its own tail, where its three terms would cancel. The upper tail's side is 1."""
        if side == self.proportional_side:
            return self.log_value
        odds = side * jnp.minimum(side * self._inner_log_odds(log_time), log_ceiling())
        inner_tail, tail = (jax.nn.log_sigmoid(-side * x) for x in (odds, self.forward(odds)))
        return self._log_slope_at(odds) + inner_tail - tail

    def log_hazard_of_log(self, log_time: Array) -> Array:
        return self.inner.log_hazard_of_log(log_time) + self._log_ratio_of_hazards(1, log_time)

    def log_reversed_hazard_of_log(self, log_time: Array) -> Array:
        return self.inner.log_reversed_hazard_of_log(log_time) + self._log_ratio_of_hazards(-1, log_time)

    def log_time_at(self, log_odds: Array) -> Array:
        return self.inner.log_time_at(self.backward(log_odds))

    def inner_log_life(self, location: str, log_time: Real) -> Real:
        inner = self.inner.at_linked({location: 0.0}).from_origin
        if inner.may_never_fail:
            return log_time
        return log_time - inner.log_time_at(self.backward(jnp.zeros(()))) + inner.log_time_at(jnp.zeros(()))


@pytree
class OfTime(PowerOfTime, Generated):
    """A subclass gives the `exponent` of time."""

    @classmethod
    def of(cls, *parts: Law) -> Self:
        (inner,) = parts
        if inner.threshold not in (None, *inner.fixed_by_default):
            raise InputError(f"{cls.keyword}: cannot take a law with a threshold. Write threshold:{cls.keyword}:LAW.")
        return super().of(inner)

    @property
    def inner(self) -> Law:
        return self.component()

    def inner_log_life(self, location: str, log_time: Real) -> Real:
        return self.exponent * log_time

    def inner_moments(self, log_time: Real, log_spread: Real) -> tuple[Real, Real]:
        return self.exponent * log_time, jnp.abs(self.exponent) * log_spread

    def typical_own(self, log_spread: Real) -> Real:
        """The exponent that gives the data's spread, if the inner law is a typical one for a spread of 1."""
        inner = self.parts[0]
        if inner.search.is_irregular:
            return 0.0
        inner = inner.at({name: inner.default_values[name] for name in inner.fixed_by_default})
        typical = inner.at_linked(inner.search.near(jnp.zeros(()), jnp.ones(())))
        early, late = typical.log_time_at(_LOG_ODDS_OF_ONE_DEVIATION * jnp.array([-1.0, 1.0]))
        return jnp.log((late - early) / 2 / log_spread)

    def log_scale(self) -> Array:
        return self.inner.log_scale() / self.exponent
