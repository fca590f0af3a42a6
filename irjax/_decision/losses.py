"""Losses: each one's value, and its Bayes rule in terms of posterior expectations."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from irjax._errors import InputError
from irjax._existence.tails import Moment
from irjax._model.status import gravest
from irjax._numerics.checks import Real, Requirement, finite
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import masked_log

_ANY_ESTIMATE = 1e30  # beyond any prior's rate, and still finite in float32


class Loss:
    """Calling a loss gives its elementwise value for an estimate e of a true value g.

    A subclass of your own defines `__call__`, and is then treated as a `Custom` loss.
    """

    _needs_positive: ClassVar[bool] = True
    _equivariant: ClassVar[bool] = True  # scaling the target scales the Bayes estimate alike
    _kinked: ClassVar[bool] = False  # where e = g

    def __call__(self, estimate: Real, truth: Real) -> Array:
        raise NotImplementedError

    def _log(self, estimate: Array, truth: Array) -> Array:
        return masked_log(self(estimate, truth))

    def _moments(self) -> tuple[Moment, ...] | None:
        """Expectations such that the Bayes rule exists if they are finite, or None if none are known."""
        return None

    def _moments_of_risk(self) -> tuple[Moment, ...] | None:
        """Further expectations that the posterior risk needs, or None if a numerical test must decide."""
        return None

    def _status(self, of_target: Real) -> Real:
        """The status of whatever its estimate needs besides the posterior, given that of the target's values."""
        return of_target

    def _requirements(self) -> list[Requirement]:
        return []


class MomentLoss(Loss):
    """A loss whose Bayes rule is a formula in a few expectations."""

    def _moments(self) -> tuple[Moment, ...]:
        raise NotImplementedError

    def _rule(self, *log_means: Array) -> Array:
        raise NotImplementedError


def _linex(x: Real) -> Array:
    small = jnp.abs(x) < 1e-3
    near = jnp.where(small, x, 0.0)
    return jnp.where(small, near**2 / 2 * (1 + near / 3 * (1 + near / 4 * (1 + near / 5))), jnp.expm1(x) - x)


def _log_linex(x: Array) -> Array:
    return jnp.where(x > 50, x, masked_log(_linex(jnp.minimum(x, 50))))


def _nonzero(value: Real, name: str) -> list[Requirement]:
    return [
        (
            (value != 0) & finite(value),
            f"The parameter of the {name} loss must be a finite number other than 0.",
        )
    ]


@pytree
class Squared(MomentLoss):
    """(e - g)². The Bayes rule is the posterior mean.

    >>> float(irjax.losses.Squared()(3.0, 1.0))
    4.0
    """

    _needs_positive = False

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return jnp.square(estimate - truth)

    def _moments(self) -> tuple[Moment, ...]:
        return (Moment(power=1.0),)

    def _rule(self, *log_means: Array) -> Array:
        return jnp.exp(log_means[0])

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return (Moment(power=2.0),)


@pytree
class Balanced(MomentLoss):
    """w (e - m)² + (1 - w)(e - g)², where m is the target's MLE. The rule is w m + (1 - w) E g.

    >>> posterior = irjax.fit("exponential", [1.0, 2.0, 3.0])  # the MLE is 2, and the posterior mean 3
    >>> round(float(posterior.estimate("scale", irjax.losses.Balanced(0.25))), 6)
    2.75
    """

    w: Real
    _mle: tuple[Real, Real] | None = field(default=None, repr=False, kw_only=True)  # its value and its status
    _needs_positive = False
    _equivariant = False

    @property
    def _mle_and_status(self) -> tuple[Real, Real]:
        if self._mle is None:
            raise InputError(
                "The balanced loss needs a sample's MLE, so it serves fits of one law and studies. For its risk, run "
                "a study."
            )
        return self._mle

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return self.w * jnp.square(estimate - self._mle_and_status[0]) + (1 - self.w) * jnp.square(estimate - truth)

    def _moments(self) -> tuple[Moment, ...]:
        return (Moment(power=1.0),)

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return (Moment(power=2.0),)

    def _shrunk(self, mean: Real) -> Array:
        return self.w * self._mle_and_status[0] + (1 - self.w) * mean

    def _rule(self, *log_means: Array) -> Array:
        return self._shrunk(jnp.exp(log_means[0]))

    def _status(self, of_target: Real) -> Real:
        return gravest(self._mle_and_status[1], of_target)

    def _requirements(self) -> list[Requirement]:
        return [((self.w >= 0) & (self.w < 1), "The weight of the balanced loss must be at least 0, and below 1.")]


@pytree
class Absolute(Loss):
    """abs(e - g). The Bayes rule is the posterior median, which always exists.

    >>> float(irjax.losses.Absolute()(3.0, 1.0))
    2.0
    """

    _needs_positive = False
    _kinked = True

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return jnp.abs(estimate - truth)

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return (Moment(power=1.0),)


@pytree
class Linex(MomentLoss):
    """exp(aΔ) - aΔ - 1 with Δ = e - g; a > 0 punishes overestimates. The rule is -log E exp(-a g) / a.

    >>> round(float(irjax.losses.Linex(1.0)(2.0, 1.0)), 4)
    0.7183
    """

    a: Real
    _needs_positive = False
    _equivariant = False

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return _linex(self.a * (estimate - truth))

    def _log(self, estimate: Array, truth: Array) -> Array:
        return _log_linex(self.a * (estimate - truth))

    def _moments(self) -> tuple[Moment, ...]:
        return (Moment(rate=-self.a),)

    def _rule(self, *log_means: Array) -> Array:
        return -log_means[0] / self.a

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return (Moment(power=1.0),)

    def _requirements(self) -> list[Requirement]:
        return _nonzero(self.a, "linex")


@pytree
class RelativeLinex(Loss):
    """exp(aΔ) - aΔ - 1 with Δ = e / g - 1. The rule is the root of E[exp(a e / g) / g] = exp(a) E[1 / g].

    >>> round(float(irjax.losses.RelativeLinex(1.0)(4.0, 2.0)), 4)
    0.7183
    """

    a: Real

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return _linex(self.a * (estimate / truth - 1))

    def _log(self, estimate: Array, truth: Array) -> Array:
        return _log_linex(self.a * (estimate / truth - 1))

    def _moments(self) -> tuple[Moment, ...]:
        """The estimate is not known beforehand, so these must do for one of any size."""
        return (Moment(power=-1.0, inverse_rate=self.a * _ANY_ESTIMATE),)

    def _requirements(self) -> list[Requirement]:
        return _nonzero(self.a, "relative-linex")

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return ()


@pytree
class GeneralEntropy(MomentLoss):
    """(e / g)^c - c log(e / g) - 1. The rule is (E g^-c)^(-1 / c).

    >>> round(float(irjax.losses.GeneralEntropy(2.0)(2.0, 1.0)), 4)
    1.6137
    """

    c: Real

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return _linex(self.c * jnp.log(estimate / truth))

    def _moments(self) -> tuple[Moment, ...]:
        return (Moment(power=-self.c),)

    def _rule(self, *log_means: Array) -> Array:
        return jnp.exp(-log_means[0] / self.c)

    def _requirements(self) -> list[Requirement]:
        return _nonzero(self.c, "general-entropy")


@pytree
class Entropy(MomentLoss):
    """e / g - log(e / g) - 1. The rule is 1 / E[1 / g].

    >>> round(float(irjax.losses.Entropy()(2.0, 1.0)), 4)
    0.3069
    """

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return _linex(jnp.log(estimate / truth))

    def _moments(self) -> tuple[Moment, ...]:
        return (Moment(power=-1.0),)

    def _rule(self, *log_means: Array) -> Array:
        return jnp.exp(-log_means[0])


@pytree
class Precautionary(MomentLoss):
    """(e - g)² / e, which punishes underestimates. The rule is sqrt(E g²).

    >>> float(irjax.losses.Precautionary()(4.0, 2.0))
    1.0
    """

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return jnp.square(estimate - truth) / estimate

    def _moments(self) -> tuple[Moment, ...]:
        return (Moment(power=2.0),)

    def _rule(self, *log_means: Array) -> Array:
        return jnp.exp(log_means[0] / 2)

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return ()


@pytree
class DeGroot(MomentLoss):
    """(e - g)² / e². The rule is E g² / E g.

    >>> float(irjax.losses.DeGroot()(4.0, 2.0))
    0.25
    """

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return jnp.square(1 - truth / estimate)

    def _moments(self) -> tuple[Moment, ...]:
        return Moment(power=2.0), Moment(power=1.0)

    def _rule(self, *log_means: Array) -> Array:
        return jnp.exp(log_means[0] - log_means[1])

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return ()


@pytree
class MinimumExpected(MomentLoss):
    """(e - g)² / g². The rule is E g⁻¹ / E g⁻².

    >>> float(irjax.losses.MinimumExpected()(4.0, 2.0))
    1.0
    """

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return jnp.square(estimate / truth - 1)

    def _moments(self) -> tuple[Moment, ...]:
        return Moment(power=-1.0), Moment(power=-2.0)

    def _rule(self, *log_means: Array) -> Array:
        return jnp.exp(log_means[0] - log_means[1])

    def _moments_of_risk(self) -> tuple[Moment, ...]:
        return ()


@pytree
class Custom(Loss):
    """A user's `function(estimate, truth)`, whose posterior expectation is minimised numerically.

    It must be elementwise, never negative and continuous, and may have a kink where the two are equal.

    >>> late_costs_nine_times_more = irjax.losses.Custom(lambda e, g: jnp.maximum(9 * (e - g), g - e))
    >>> posterior = irjax.fit("inverse-rayleigh", [1.0])
    >>> round(float(posterior.estimate("theta", late_costs_nine_times_more)), 5)  # -log 0.9
    0.10536
    """

    function: Callable[[Any, Any], Any] = static()
    _needs_positive = False
    _equivariant = False
    _kinked = True

    def __call__(self, estimate: Real, truth: Real) -> Array:
        return jnp.asarray(self.function(estimate, truth))
