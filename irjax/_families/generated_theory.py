"""What can be proved of the posterior of a generated law. See docs/generated-laws.md."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._existence.limits import StandardTail
from irjax._existence.tails import PriorTails, TailRule
from irjax._families.identification import not_identified
from irjax._laws.law import Law
from irjax._laws.location_scale import LocationScale
from irjax._laws.log_scale import PowerOfTime
from irjax._laws.parts import TailTheory
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.pytrees import pytree


def _generators_in(law: Any) -> tuple[list[Any], Law]:
    """The generators from the outermost inwards, and the law to which the first of them was applied."""
    if not isinstance(law.existence, GeneratedTheory):
        return [], law
    inner, base = _generators_in(law.inner)
    return [law, *inner], base


def _is_power_of_time(generator: Law) -> bool:
    return isinstance(generator, PowerOfTime)


@pytree
class _AsLocationScale(LocationScale):
    """A generated law in the form log T = location + Z / k, as the analytic rule needs it.

    A map of probabilities changes only the law of Z, and a power of time multiplies k.
    """

    bare: Law = None  # type: ignore[assignment]  # with no parameter set

    @property
    def _whole(self) -> Any:
        return replace(self.bare, values=self.values, logs=self.logs)

    @property
    def _base(self) -> Any:
        return _generators_in(self._whole)[1]

    @property
    def _power(self) -> Any:
        """The generator that multiplies k, if there is one."""
        return next((law for law in _generators_in(self._whole)[0] if law.stretches_log_time), None)

    @property
    def _maps(self) -> list[Any]:
        return [law for law in _generators_in(self._whole)[0] if not law.stretches_log_time]

    @property
    def parameters(self) -> Mapping[str, Range]:
        return self.bare.parameters

    @property
    def constants(self) -> dict[str, float]:  # type: ignore[override]
        return self.bare.constants

    @property
    def location(self) -> str:  # type: ignore[override]
        return self._base.location

    @property
    def location_is_intercept(self) -> bool:  # type: ignore[override]
        return self._power is not None or self._base.location_is_intercept

    @property
    def spread(self) -> str | None:  # type: ignore[override]
        return self._base.spread if self._power is None else self._power.own

    @property
    def k_factor(self) -> float:  # type: ignore[override]
        return self._base.k_factor if self._power is None else self._base.k

    @property
    def k_power(self) -> int:  # type: ignore[override]
        return self._base.k_power if self._power is None else 1

    @property
    def k(self) -> Any:
        return self._base.k * (1.0 if self._power is None else self._power.value)

    @property
    def is_faithful(self) -> bool:
        """Whether the law has this form, with tails that no free parameter changes."""
        generators, base = _generators_in(self._whole)
        powers = [law for law in generators if _is_power_of_time(law)]
        if not isinstance(base, LocationScale) or base.threshold is not None:
            return False
        has_one_k = base.spread not in base.parameters and (base.location_is_intercept or base.k_factor == 1)
        if powers and not (len(powers) == 1 and powers[0].stretches_log_time and has_one_k):
            return False
        return not any(law.own in law.free and law.parameter_range.is_positive for law in self._maps)

    def standard_tails(self) -> tuple[StandardTail, StandardTail] | None:
        tails = self._base.standard_tails()
        for law in self._maps if tails else ():
            lower, upper = (
                replace(tail, rate=tail.rate * power) for tail, power in zip(tails, law.tail_powers(), strict=True)
            )
            tails = lower, upper
        return tails

    def standard_quantile(self, log_odds: Array) -> Array:
        for law in self._maps:
            log_odds = law.backward(log_odds)
        return self._base.standard_quantile(log_odds)

    def standard_log_hazard(self, z: Array) -> Array:
        standard = self.at_linked(
            {name: jnp.zeros(()) for name in self.parameters if name in (self.location, self.spread)}
        )
        return standard._whole.log_hazard_of_log(z / standard.k) - jnp.log(standard.k)


class _Plateau(NamedTuple):
    parameter: str
    partners: tuple[str, ...]  # which move with it


def _plateau_in(law: Any, flat: Collection[str]) -> _Plateau | None:
    """Any generator's parameter in whose log the likelihood tends to a positive limit, as the location moves with it.

    An extreme value magnifies one tail of the inner law into a whole law. If that tail falls as a power of time, the
    limit is a log-logistic, Weibull or Fréchet law of the same k. For a lighter tail it is such a law too, provided
    that k is free to fall.
    """
    generators, base = _generators_in(law)
    if not isinstance(base, LocationScale) or base.location not in flat:
        return None
    with jax.core.eval_context():
        tails = base.at(dict.fromkeys(base.parameters, 0.5)).standard_tails()
    powers = [generator.own for generator in generators if generator.stretches_log_time]
    spreads = [name for name in (base.spread, *powers) if name in flat]
    for generator in reversed(generators):
        if _is_power_of_time(generator):
            tails = tails if tails is None or generator.stretches_log_time else tails[::-1]
        elif generator.own in flat and generator.magnified_tails:
            if tails and any(tails[side].degree == 1 for side in generator.magnified_tails):
                return _Plateau(generator.own, (base.location,))
            if spreads:
                return _Plateau(generator.own, (base.location, str(spreads[0])))
    return None


class GeneratedTheory(TailTheory):
    law: Any

    @property
    def can_be_tested(self) -> bool:
        return self.law.inner.existence.can_be_tested

    @property
    def has_known_limits(self) -> bool:
        law = self.law
        return law.inner.existence.has_known_limits and not (
            law.own in law.free and law.parameter_range.is_positive and not law.stretches_log_time
        )

    @property
    def covers_lower_records(self) -> bool:
        return True  # it has a rule only in the form of a law with no threshold

    def why_improper(self, flat: Collection[str]) -> str | None:
        if names := next((names for names in self.law.confounded_sets if set(names) <= set(flat)), None):
            return not_identified(names)
        if (plateau := _plateau_in(self.law, flat)) is None:
            return None
        return (
            f"as {plateau.parameter} runs to an end of its range, and {' and '.join(plateau.partners)} with it, the "
            "law tends to another that any data could have come from"
        )

    @property
    def _as_location_scale(self) -> _AsLocationScale:
        return _AsLocationScale(self.law.values, self.law.logs, replace(self.law, values={}, logs={}))

    def has_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        law = self._as_location_scale
        return law.is_faithful and not self.law.search.confounded and law.existence.has_rule(priors)

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        return self._as_location_scale.existence.rule(data, priors, bounds)
