"""Coordinates in which a posterior is close to normal, whatever the unit of time."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.ties import as_rounded
from irjax._existence.tails import TailRule
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood
from irjax._laws.parts import Decorrelation
from irjax._model.model import Model
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.pytrees import pytree
from irjax._numerics.rounding import unguarded
from irjax._numerics.traces import Elementwise

Coordinates: TypeAlias = Sequence[Array] | Array


@pytree
class Reparameterisation:
    """Maps unconstrained coordinates to a law.

    A positive parameter's coordinate is its log, and a bounded one's its logit. An effect's is free of its covariate's
    unit. A law's location is decorrelated, because on real data a scale and a shape can be almost collinear.
    """

    model: Model
    data: Lifetimes
    # Other data that set the coordinates, so that many samples can share them.
    reference: Lifetimes | None = field(default=None, kw_only=True)

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters in coordinate order: those in the unit of time, which come first, go last."""
        return self.model.free[::-1]

    @property
    def decorrelated(self) -> tuple[str, ...]:
        """A decorrelation follows the likelihood and the law's conjugate prior. Any other prior would bend it."""
        model = self.model

        def is_straight(name: str) -> bool:
            return name not in model.priors or model.priors[name]._follows_likelihood or model.kernel(name) is not None

        return tuple(name for name in model.law.coordinates.locations if name in self.names and is_straight(name))

    @property
    def has_straight_ridge(self) -> bool:
        return bool(self.decorrelated) and self.model.law.sufficiency.is_separable(
            self.data._traits, self.data.entry is not None
        )

    def in_logs(self, name: str) -> bool:
        """Whether the parameter is known, before compiling, to range over all positive numbers."""
        support = self.model.prior_support(name)
        from_zero = support.lower is None or (isinstance(support.lower, int | float) and support.lower <= 0)
        return self.model.law.parameters[name].is_positive and from_zero and support.upper is None

    def _is_scaled(self, name: str) -> bool:
        support = self.model.prior_support(name)
        return name in self.model.law.effects and support.lower is None and support.upper is None

    def bounds(self, name: str, law: Law | None = None) -> Bounds:
        """A threshold's depend on the effects, if a `law` has them set."""
        return (law or self.model.law).coordinates.bounds(name, self.data).within(self.model.prior_support(name))

    def requirements(self) -> list[Requirement]:
        ends = [(bounds.lower, bounds.upper) for bounds in map(self.bounds, self.names)]
        message = "A prior gives no probability to the range that its parameter can take."
        overlaps = [(lower < upper, message) for lower, upper in ends if lower is not None and upper is not None]
        return self.model.requirements(self.data) + overlaps

    def _decorrelation(self, name: str, law: Law) -> Decorrelation:
        if self.reference is not None:  # it can follow no one sample's likelihood, so the plainest will do
            return law.coordinates.decorrelation_about(name, law.coordinates.log_age_moments(self.reference)[0])
        prior = self.model.kernel(name) if name in self.model.priors else None
        return law.coordinates.decorrelation(name, self.data, None if prior is None else prior.rate)

    def _unit_of(self, effect: str, law: Law) -> Array:
        return law.coordinates.unit_of(effect, self.data if self.reference is None else self.reference)

    def law(self, coordinates: Coordinates) -> tuple[Law, Real]:
        """The law, and the log density of the default prior in these coordinates."""
        law = self.model.law
        log_default: Real = 0.0
        for name, coordinate in zip(self.names, coordinates, strict=True):
            if name in self.decorrelated:
                centre, unit = self._decorrelation(name, law)
                law, log_default = law.at_linked({name: centre + unit * coordinate}), log_default + jnp.log(unit)
            elif self.in_logs(name):
                law = law.at({}, {name: coordinate})
            elif self._is_scaled(name):
                unit = self._unit_of(name, law)
                law, log_default = law.at({name: unit * coordinate}), log_default + jnp.log(unit)
            else:
                bounds = self.bounds(name, law)
                law = law.at({name: bounds.constrain(coordinate)})
                log_default += bounds.log_slope(coordinate) - (
                    law.log(name) if law.parameters[name].is_positive else 0.0
                )
        return law, log_default

    def coordinates(self, law: Law) -> list[Array]:
        """The inverse of `law`."""

        def coordinate(name: str) -> Array:
            if name in self.decorrelated:
                centre, unit = self._decorrelation(name, law)
                return (law.linked(name) - centre) / unit
            if self._is_scaled(name):
                return law[name] / self._unit_of(name, law)
            return law.log(name) if self.in_logs(name) else self.bounds(name, law).unconstrain(law[name])

        return list(map(coordinate, self.names))

    def exchanged(self, point: Array) -> Array:
        """The coordinates of about the same law on the other side of its `order`."""
        order = self.law(point)[0].order
        assert order is not None
        return jnp.stack(self.coordinates(order.exchanged(self.names)))

    @property
    def data_as_taken(self) -> Lifetimes:
        """With an interval in place of each time that the model takes as rounded."""
        return self.data if self.model.rounding is None else as_rounded(self.data, self.model.rounding)[0]

    def log_likelihood(self, law: Law) -> Array:
        """A time that is taken as rounded has the mean density over its interval."""
        if self.model.rounding is None:
            return log_likelihood(law, self.data)
        rounded, log_widths = as_rounded(self.data, self.model.rounding)
        return log_likelihood(law, rounded) - log_widths

    def evaluate(self, coordinates: Coordinates) -> tuple[Law, Array]:
        """The law, and the log posterior density up to a constant. Where that overflowed it is minus infinity."""
        law, log_default = self.law(coordinates)
        log_density = self.log_likelihood(law) + self.model.log_prior_ratio(law, self.data) + log_default
        return law, jnp.where(log_density < jnp.inf, log_density, -jnp.inf)

    def log_density(self, coordinates: Coordinates) -> Array:
        return self.evaluate(coordinates)[1]

    def for_search(self, guard: Callable[[Elementwise], Elementwise] = unguarded) -> Self:
        """This reparameterisation as a constant: no integral depends on where its nodes sit."""
        return jax.lax.stop_gradient(replace(self, model=replace(self.model, law=self.model.law.guarded(guard))))

    def tail_rule(self) -> TailRule | None:
        is_truncated = self.data.recorded_until is not None and self.model.escapes_rule(self.data._sampling)
        if not self.model.has_tail_rule or is_truncated:
            return None
        reparam = jax.lax.stop_gradient(self)
        priors = {name: reparam.model.prior_tails(name) for name in reparam.names}
        bounds = {name: reparam.bounds(name) for name in reparam.names}
        return reparam.model.law.existence.rule(reparam.data_as_taken, priors, bounds)
