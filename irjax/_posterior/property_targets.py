"""A law's moments, variation and entropies, as targets."""

import jax.numpy as jnp
from jax import Array

from irjax._existence.tails import Finite, Moment, TailRule
from irjax._laws.entropies import log_integral_of_power, shannon_entropy
from irjax._laws.law import Law
from irjax._laws.log_scale import Raised
from irjax._laws.moments import MEAN_STEP, Pole, log_mean, log_variation, pole_of_mean
from irjax._laws.power_tail import PowerTail
from irjax._model.model import Model
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.mean_life import MeanLife, TailIntegral
from irjax._posterior.targets import Target


class _MeanOfPower(TailIntegral):
    """The mean of a law of T^order. A high order has a narrower integrand than a mean life, so it takes more nodes."""

    def _log_integral(self, law: Law, tail: PowerTail) -> Array:
        return log_mean(law, tail, MEAN_STEP / 2)


@pytree
class RawMoment(Target):
    """E T^order."""

    order: float = static()  # its sign decides which rule of existence applies
    _rises_with_life = None
    _is_costly = _rests_on_tail = _may_be_infinite = True

    def _linked(self, law: Law) -> Array:
        return _MeanOfPower()._linked(Raised.of(law, self.order))

    def _pole(self, law: Law) -> Pole:
        return pole_of_mean(Raised.of(law, self.order))

    def _has_lost_digits(self, law: Law) -> Array:
        return _MeanOfPower()._has_lost_digits(Raised.of(law, self.order))

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.raw_moment(self.order, moment)

    def _requirements(self) -> list[Requirement]:
        return [((self.order != 0) & finite(self.order), "The order of a moment must be a finite number other than 0.")]


@pytree
class Variation(Target):
    """The coefficient of variation, sd / mean. It counts as infinite where E T² is."""

    _rises_with_life = None
    _is_costly = _rests_on_tail = _may_be_infinite = True

    def _linked(self, law: Law) -> Array:
        return log_variation(law, MEAN_STEP / 2)

    def _pole(self, law: Law) -> Pole:
        second, log_first = pole_of_mean(Raised.of(law, 2.0)), MeanLife()._linked(law)
        return Pole(jnp.where(log_first < jnp.inf, second.log_residue / 2 - log_first, 0.0), second.distance)

    def _has_lost_digits(self, law: Law) -> Array:
        return RawMoment(2.0)._has_lost_digits(law)

    def _is_finite(self, rule: TailRule, moment: Moment) -> Finite:
        return rule.variation(moment)


class OfDensity(Target):
    """A target that is defined only if every life ends, so that the density integrates to 1."""

    _rises_with_life = None
    _is_costly = True

    def _signed(self, law: Law) -> bool:
        return True

    def _range(self, model: Model) -> Bounds:
        return Bounds()


@pytree
class ShannonEntropy(OfDensity):
    """-∫ f log f."""

    def _linked(self, law: Law) -> Array:
        return shannon_entropy(law)


@pytree
class _IntegralOfPower(Target):
    """∫ f^order."""

    order: Real
    _rises_with_life = None
    _is_costly = _may_be_infinite = True

    def _linked(self, law: Law) -> Array:
        return log_integral_of_power(law, self.order)[0]

    def _pole(self, law: Law) -> Pole:
        return log_integral_of_power(law, self.order)[1]


@pytree
class RenyiEntropy(OfDensity):
    """log(∫ f^order) / (1 - order). Where the integral diverges, it is infinite with the sign of 1 - order."""

    order: Real
    _may_be_infinite = True

    @property
    def _log_of(self) -> tuple[Target, Real]:
        return _IntegralOfPower(self.order), 1 / (1 - self.order)

    def _linked(self, law: Law) -> Array:
        integral, factor = self._log_of
        return factor * integral._linked(law)

    def _requirements(self) -> list[Requirement]:
        message = "The order of Rényi's entropy must be positive and not 1. For the order 1, the target is entropy."
        return [((self.order > 0) & (self.order != 1) & finite(self.order), message)]
