"""Coordinates in which a posterior is close to normal, whatever the unit of time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.ties import as_rounded
from irjax._laws.law import Law, Shear
from irjax._laws.tails import TailRule
from irjax._model.model import Model
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.multistart import highest_maximum, rivals_of
from irjax._numerics.newton import Peak, maximise
from irjax._numerics.pytrees import member_of, pytree
from irjax._numerics.rounding import unguarded, void_where_rounded
from irjax._numerics.special import epsilon
from irjax._numerics.traces import Elementwise
from irjax._running.stages import stage

Coordinates: TypeAlias = Sequence[Array] | Array
_STEPS_AMONG_MANY = 30  # of a climb; all of them wait for the longest, which may never end
_CAUTIOUS_STEP = 0.05  # the first, since a long one could leave a shallow peak for a spike
# A law has narrowed onto a failure if the density of log time there is this many times one over the spread of the
# failures' log times. For a law that fits, it is about 0.4 times that.
_SPIKE = 100.0
_SAME_HEIGHT = 1e-6  # two searches that end on one maximum differ by less
_INTERIOR_LOGIT = 5.0  # a maximum at the end of a range lies far beyond this
_UNIDENTIFIED = 30.0  # times the flat spread, so that a parameter which the data only just tell is not meant
_NEAR_BOUND = 3.0  # the logit at which a search starts, when its guess lies outside a prior's range


def _flat_spread() -> float:
    """A standard error, in a log or a logit, so large that the curvature behind it may be rounding noise."""
    return 0.05 / epsilon() ** 0.25


@pytree
class Chart:
    """Maps unconstrained coordinates to a law.

    A positive parameter's coordinate is its log, and a bounded one's its logit. An effect's is free of its covariate's
    unit. A law's location is sheared, because on real data a scale and a shape can be almost collinear.
    """

    model: Model
    data: Lifetimes

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters in coordinate order: those in the unit of time, which come first, go last."""
        return self.model.free[::-1]

    @property
    def sheared(self) -> tuple[str, ...]:
        """A shear follows the likelihood and the law's natural prior. Any other prior would bend it."""
        model = self.model

        def is_straight(name: str) -> bool:
            return name not in model.priors or model.priors[name]._follows_likelihood or model.kernel(name) is not None

        return tuple(name for name in model.law.locations if name in self.names and is_straight(name))

    @property
    def has_straight_ridge(self) -> bool:
        return bool(self.sheared) and self.model.law.is_separable(self.data._traits, self.data.entry is not None)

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
        return (law or self.model.law).bounds(name, self.data).within(self.model.prior_support(name))

    def requirements(self) -> list[Requirement]:
        ends = [(bounds.lower, bounds.upper) for bounds in map(self.bounds, self.names)]
        message = "A prior gives no probability to the range that its parameter can take."
        overlaps = [(lower < upper, message) for lower, upper in ends if lower is not None and upper is not None]
        return self.model.requirements(self.data) + overlaps

    def _shear(self, name: str, law: Law) -> Shear:
        prior = self.model.kernel(name) if name in self.model.priors else None
        return law.shear(name, self.data, None if prior is None else prior.rate)

    def law(self, coordinates: Coordinates) -> tuple[Law, Real]:
        """The law, and the log density of the default prior in these coordinates."""
        law = self.model.law
        log_default: Real = 0.0
        for name, coordinate in zip(self.names, coordinates, strict=True):
            if name in self.sheared:
                centre, unit = self._shear(name, law)
                law, log_default = law.at_natural({name: centre + unit * coordinate}), log_default + jnp.log(unit)
            elif self.in_logs(name):
                law = law.at({}, {name: coordinate})
            elif self._is_scaled(name):
                unit = law.unit_of(name, self.data)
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
            if name in self.sheared:
                centre, unit = self._shear(name, law)
                return (law.natural(name) - centre) / unit
            if self._is_scaled(name):
                return law[name] / law.unit_of(name, self.data)
            return law.log(name) if self.in_logs(name) else self.bounds(name, law).unconstrain(law[name])

        return list(map(coordinate, self.names))

    def exchanged(self, point: Array) -> Array:
        """The coordinates at which a mixture's components are in each other's places."""
        return jnp.stack(self.coordinates(self.law(point)[0].exchanged(self.names)))

    def log_likelihood(self, law: Law) -> Array:
        """A time that is taken as rounded has the mean density over its interval."""
        if self.model.rounding is None:
            return law.log_likelihood(self.data)
        rounded, log_widths = as_rounded(self.data, self.model.rounding)
        return law.log_likelihood(rounded) - log_widths

    def evaluate(self, coordinates: Coordinates) -> tuple[Law, Array]:
        """The law, and the log posterior density up to a constant. Where that overflowed it is minus infinity."""
        law, log_default = self.law(coordinates)
        log_density = self.log_likelihood(law) + self.model.log_prior_ratio(law, self.data) + log_default
        return law, jnp.where(log_density < jnp.inf, log_density, -jnp.inf)

    def log_density(self, coordinates: Coordinates) -> Array:
        return self.evaluate(coordinates)[1]

    def for_search(self, guard: Callable[[Elementwise], Elementwise] = unguarded) -> Self:
        """The same chart as a constant: no integral depends on where its nodes sit."""
        return jax.lax.stop_gradient(replace(self, model=replace(self.model, law=self.model.law.guarded(guard))))

    def starts(self) -> Array:
        """Rows of coordinates from which to look for the mode."""
        law = self.model.law
        guesses = law.at_natural(law.guesses(self.data))
        columns = self.coordinates(guesses)
        for index, name in enumerate(self.names):
            if name in self.model.priors and not self.in_logs(name):
                nearest = jnp.clip(columns[index], -_NEAR_BOUND, _NEAR_BOUND)
                columns[index] = jnp.where(self.bounds(name, guesses).contains(guesses[name]), columns[index], nearest)
        rows = jnp.stack(columns, axis=1)
        if len(rows) > law.climbs:
            rows = rows[jax.lax.top_k(self.log_density(columns), law.climbs)[1]]
        return rows

    @property
    def multimodal_axes(self) -> list[int]:
        """The coordinates over whose ranges a search must spread its starts."""
        return [self.names.index(name) for name in self.model.multimodal_parameters(self.data)]

    @property
    def is_logit(self) -> np.ndarray:
        """Which coordinates stand for a range with two ends."""
        ranges = [self.model.law.parameters[name].bounds.within(self.model.prior_support(name)) for name in self.names]
        is_bounded = np.array([limits.lower is not None and limits.upper is not None for limits in ranges])
        return is_bounded | np.array([name == self.model.law.threshold for name in self.names])

    def mode(self, tolerance: float) -> Peak:
        """The posterior's highest point, as a constant."""
        return self.climb(tolerance, True, False)

    @stage
    def climb(self, tolerance: float, with_prior: bool, with_edges: bool) -> Peak:
        """To the top of the posterior or of the likelihood. Under the default prior one program serves for both."""
        constant = self.for_search(void_where_rounded)

        def height(coordinates: Array) -> Array:
            law, log_default = constant.law(coordinates)
            log_prior = jnp.where(with_prior, constant.model.log_prior_ratio(law, constant.data) + log_default, 0.0)
            return constant.log_likelihood(law) + log_prior

        return constant.top_of(height, tolerance, with_prior, with_edges)

    def top_of(
        self, height: Callable[[Array], Array], tolerance: Real, has_bound: Real = False, with_edges: Real = False
    ) -> Peak:
        """Unless the function is known to have a bound, an irregular law's top is its best interior maximum.

        If there is none, the peak has not `converged`. `with_edges` admits any point that is not degenerate.
        """
        law, axes = self.model.law, self.multimodal_axes

        def judge(peak: Peak) -> tuple[Array, Array]:
            """Whether a search's end may be the top, and whether it is a regular maximum."""
            is_regular = peak.converged & ~self.runs_off(peak)
            if law.is_irregular:
                return has_bound | is_regular, is_regular
            return ~self._is_spike(peak.point), is_regular

        if not law.is_irregular:
            starts = self.starts()
            if not axes:
                return maximise(height, starts[0], tolerance)
            return highest_maximum(height, starts, axes, self.is_logit, judge, tolerance)
        first = self._best_interior(height, tolerance, has_bound, with_edges)
        if not axes:
            return first
        best = highest_maximum(height, first.point[None], axes, self.is_logit, judge, tolerance)
        is_higher = best.converged & judge(best)[0] & (~first.converged | (best.height > first.height - _SAME_HEIGHT))
        return jax.tree.map(lambda new, old: jnp.where(is_higher, new, old), best, first)

    def _is_spike(self, point: Array) -> Array:
        """Whether the law has narrowed onto one failure. Its likelihood then has no bound, and is no estimate."""
        law, data = self.law(point)[0], self.data
        if not law.may_overflow or "exact" not in data.kinds:
            return jnp.array(False)
        ceiling = jnp.log(_SPIKE / law.log_age_moments(data)[1])

        def is_above(own: Law, time: Array) -> Array:
            return jnp.where(own.log_density(time) + jnp.log(time) > ceiling, 1.0, 0.0)

        return law.guarded(unguarded).sum_by_law(data, data.rows("exact"), is_above, data.upper) > 0

    def _best_interior(
        self, height: Callable[[Array], Array], tolerance: Real, has_bound: Real, with_edges: Real
    ) -> Peak:
        """From the many guesses of an irregular law, which are all climbed at once."""

        def climb(starts: Array, _: None) -> tuple[Array, Peak]:
            peaks = jax.vmap(lambda start: maximise(height, start, tolerance, _STEPS_AMONG_MANY, _CAUTIOUS_STEP))(
                starts
            )
            if not self.model.law.has_order:
                return peaks.point, peaks
            is_in_order = self.law(peaks.point.T)[0].is_in_order()
            return jnp.where(is_in_order[..., None], peaks.point, jax.vmap(self.exchanged)(peaks.point)), peaks

        # A second climb goes on from the end of each, where a mixture's components may have changed places.
        peaks = member_of(jax.lax.scan(climb, self.starts(), length=2)[1], -1)
        law = self.law(peaks.point.T)[0]
        is_sound = ~jnp.asarray(law.is_degenerate(law.log_age_moments(self.data)[1])) & (peaks.height > -jnp.inf)
        is_maximum = is_sound & peaks.converged & ~jax.vmap(self.runs_off)(peaks)
        counts = is_maximum | (is_sound & with_edges)
        best = jnp.argmax(jnp.where(has_bound | counts, peaks.height, -jnp.inf))
        top = member_of(peaks._replace(converged=jnp.where(has_bound, peaks.converged, counts)), best)
        return top._replace(rivals=rivals_of(top, peaks, is_maximum, self.is_logit))

    def _ranges_at(self, peak: Peak) -> list[Bounds]:
        law = self.law(peak.point)[0] if self.model.law.threshold in self.names else None
        return [self.bounds(name, law) for name in self.names]

    def flat_at(self, peak: Peak) -> Array:
        """The coordinates that ran off to infinity, which leaves the function level."""
        is_real = jnp.array([r.lower is None and r.upper is None for r in self._ranges_at(peak)])
        return peak.spread > _flat_spread() + jnp.where(is_real, jnp.abs(peak.point), 0.0)

    def runs_off(self, peak: Peak) -> Array:
        """Whether the function is level in some coordinate, other than at the end of a bounded range.

        Such an end is an answer, except for a mixture's fraction.
        """
        has_order = self.model.law.has_order
        has_no_end = jnp.array([limits.upper is None or has_order for limits in self._ranges_at(peak)])
        is_unidentified = (peak.spread > _UNIDENTIFIED * _flat_spread()) & (jnp.abs(peak.point) < _INTERIOR_LOGIT)
        return jnp.any(self.flat_at(peak) & (has_no_end | is_unidentified))

    def tail_rule(self) -> TailRule | None:
        if not self.model.has_tail_rule or self.data.recorded_until is not None:
            return None
        chart = jax.lax.stop_gradient(self)
        priors = {name: chart.model.prior_tails(name) for name in chart.names}
        data = chart.data if chart.model.rounding is None else as_rounded(chart.data, chart.model.rounding)[0]
        return chart.model.law.tail_rule(data, priors, {name: chart.bounds(name) for name in chart.names})
