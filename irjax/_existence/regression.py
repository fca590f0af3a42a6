"""Which posteriors and moments exist when log T = location + Σ effect · offset + Z / k. See docs/existence.md.

The location and the effects make a plane over the offsets, and each row bounds it from above, from below or both.
As with no covariates there are three limits: the plane shifts or tilts where no row resists it, k → 0, or
k → ∞ about a plane that passes through every row.
"""

from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.design import DesignMatrix
from irjax._data.lifetimes import Lifetimes
from irjax._existence.decay import Verdict
from irjax._existence.tails import Finite, Moment, PriorTail, PriorTails, TailRule
from irjax._numerics.checks import Real, is_known
from irjax._numerics.matrices import covariance_factor
from irjax._numerics.newton import maximise
from irjax._numerics.special import epsilon
from irjax._running.loops import only_where


def _no_distance() -> float:
    """A plane that misses the rows' bounds by less than this passes through them, but for rounding."""
    return 30 * epsilon() ** 0.5


def _can_meet(columns: Array, lows: Array, highs: Array) -> Array:
    """Whether some v has lows ≤ Σ v · columns ≤ highs. The squared distance from those bounds is convex in v."""

    def closeness(v: Array) -> Array:
        plane = jnp.sum(v[:, None] * columns, axis=0)
        misses = jnp.where(plane < lows, plane - lows, jnp.where(plane >= highs, plane - highs, 0.0))
        return -jnp.sum(misses**2)

    return maximise(closeness, jnp.zeros(len(columns)), 0.0).value > -(_no_distance() ** 2)


def _is_default(tails: PriorTails | None) -> bool:
    """Whether that is known before compiling."""
    return tails is not None and all(is_known(end.is_open & (end.order == 0)) for end in tails)


def is_held_by_failures(data: Lifetimes, design: DesignMatrix) -> Array:
    """The usual case, which needs no search: exact failures from new fix the plane, and lie off it."""
    counted = data.rows("exact") & (data._entry_ages == 0)
    log_ages = design.log_ages(jnp.where(counted, data.upper, 1.0))
    table = jnp.where(counted, jnp.stack([jnp.ones(len(counted)), *design.standardised(design.offsets), log_ages]), 0.0)
    products = jnp.sum(table[:, None] * table, axis=-1) / jnp.maximum(jnp.sum(counted), 1)
    return jnp.max(jnp.diag(covariance_factor(products))) < epsilon() ** -0.25


class RegressionRule(TailRule):
    def __init__(
        self, law: Any, data: Lifetimes, design: DesignMatrix, priors: Mapping[str, Any], is_held: bool
    ) -> None:
        """`law` is a `LocationScale` with a free location, and `design` is that of the free effects.

        `is_held` says that `is_held_by_failures` is known to hold.
        """
        self.law, self.data, self.design, self.priors, self.is_held = law, data, design, priors, is_held
        self.of_plane: list[PriorTails] = [priors[name] for name in (law.location, *design.offsets)]
        self.k_is_free = law.spread in law.free
        ends: tuple[PriorTail, ...] = priors[law.spread] if self.k_is_free else PriorTails.between(0.0, 0.0)
        self.small_k, self.large_k = ends[:: law.k_power]
        self.is_late = np.False_ if data.entry is None else data.entry > 0
        self.other: RegressionRule | None = None

    def unless_doubted_by(self, other: "RegressionRule") -> Self:
        """The posterior is then proved to be proper only if the other rule's is too."""
        self.other = other
        return self

    def _columns(self) -> Array:
        """The plane's value at each row, then its parameters as their priors see them, and then its own slopes."""
        size, rows = len(self.of_plane), len(self.data.lower)
        at_rows = jnp.stack([jnp.ones(rows), *self.design.standardised(self.design.offsets)])
        in_use = jnp.stack([jnp.ones(()), *self.design.standardised(dict.fromkeys(self.design.offsets, 0.0))])
        return jnp.concatenate([at_rows, in_use[:, None], jnp.eye(size)[:, 1:], jnp.eye(size)], axis=1)

    def _bounds_to_slide(self, resists_earlier: Array) -> list[Array]:
        """On a change of the plane that nothing resists. One of its slopes is 1 or -1, so there is a case for each."""
        size, failed = len(self.of_plane), (self.data.upper < jnp.inf) & (self.data.weights > 0)
        pins = np.concatenate([np.eye(size), -np.eye(size)])
        bounds = []
        for side, (resists, far) in enumerate(((resists_earlier, -np.inf), (failed, np.inf))):
            by_priors = jnp.array([tails[side].is_open for tails in self.of_plane])
            shared = jnp.where(jnp.append(~resists, by_priors), far, 0.0)
            bounds.append(jnp.concatenate([jnp.tile(shared, (2 * size, 1)), np.where(pins, pins, far)], axis=1))
        return bounds

    def _bounds_to_narrow(self) -> list[Array]:
        """Windows that only touch confine the plane ever more tightly, which leaves no mass. So they are set apart."""
        live, apart = self.data.weights > 0, jnp.where(self.data.units("exact") > 0, 0.0, 2 * _no_distance())
        lower = jnp.where(self.data.lower > self.data._entry_ages, self.data.lower, 0.0)
        ends = (self.design.log_ages(lower) + apart, -np.inf), (self.design.log_ages(self.data.upper) - apart, np.inf)
        spare = 2 * len(self.of_plane)
        return [jnp.append(jnp.where(live, end, far), jnp.full(spare, far))[None] for end, far in ends]

    def _divergent_directions(self) -> tuple[Array, Array, Array]:
        """Whether the plane can slide, whether it could but for units that entered late, and whether it can narrow."""
        if self.is_held:
            return (jnp.array(False),) * 3
        watched = (self.data.lower > self.data._entry_ages) & (self.data.weights > 0)
        # Far into an exponential tail, a unit's further life no longer depends on where the plane lies.
        late_units_resist = self.law.standard_tails()[1].degree > 1
        cases = [self._bounds_to_slide(watched & (late_units_resist | ~self.is_late))]
        cases += [] if self.data.entry is None else [self._bounds_to_slide(watched & ~self.is_late)]
        lows, highs = (jnp.concatenate(ends) for ends in zip(*cases, self._bounds_to_narrow(), strict=True))
        columns = self._columns()

        def searched() -> Array:
            return jax.vmap(_can_meet, (None, 0, 0))(columns, lows, highs)

        met = only_where(~is_held_by_failures(self.data, self.design), searched, jnp.zeros(len(lows), bool))
        diverges = jnp.any(met[:-1].reshape(len(cases), -1), axis=1)
        return diverges[0], diverges[-1], met[-1]

    @property
    def _flat_coefficients(self) -> Real:
        """How many of the plane's parameters range over 1 / k as k → 0."""
        of_plane = self.of_plane[1:] if self.law.location_is_intercept else self.of_plane
        return sum(1.0 * (tails.lower.is_open | tails.upper.is_open) for tails in of_plane)

    def _converges_at_small_k(self, log_k: Real = 0.0) -> Real:
        """Whether the density times k^log_k falls as k → 0, where each failure in a window brings a factor k.

        With d such failures and p coefficients under flat priors, the condition is d + order + log_k > p, where `order`
        is that of the prior of k.
        """
        return self.small_k.outweighs(self._flat_coefficients - self.data.units("exact", "interval") - log_k)

    def _converges_at_large_k(self, can_narrow: Array, log_k: Real = 0.0) -> Real:
        """Whether the density times k^log_k falls as k → ∞, along a plane that passes through every row.

        Each of d exact failures brings a factor k, and the first p confine the plane's p coefficients. The condition
        is order > max(d - p, 0) + log_k, or that there is no such plane.
        """
        excess = jnp.maximum(self.data.units("exact") - len(self.of_plane), 0.0)
        return ~can_narrow | self.large_k.outweighs(excess + log_k)

    def propriety(self) -> Array:
        diverges, held_by_late_units, can_narrow = self._divergent_directions()
        # Under a wide law, late failures lose their factors of k, and the plane may range over 1 / k².
        from_new = jnp.sum(self.data.weights * (self.data.rows("exact") | self.data.rows("interval")) * ~self.is_late)
        may_widen = held_by_late_units & ~jnp.asarray(self.small_k.outweighs(2 * self._flat_coefficients - from_new))
        ends = [end for tails in self.of_plane for end in tails]
        # A prior may rule out the plane that passes through every row, and one that rises may outrun the rows.
        is_flat = jnp.all(jnp.array([end.is_open for end in ends]))
        is_unproved = jnp.any(jnp.array([end.is_open & (end.order < 0) for end in ends]))
        is_unproved |= self.other is not None and self.other.propriety() != Verdict.FINITE
        converges_at_large_k = self._converges_at_large_k(can_narrow)
        is_improper = diverges | ~jnp.asarray(self._converges_at_small_k()) | (~converges_at_large_k & is_flat)
        warning = jnp.where(
            may_widen | ~converges_at_large_k,
            Verdict.UNSETTLED,
            jnp.where(is_unproved, Verdict.UNKNOWN, Verdict.FINITE),
        )
        return jnp.where(is_improper, Verdict.INFINITE, warning)

    def _is_of_order_over_k(self, name: str) -> bool:
        """Whether this parameter of the plane is known to range over 1 / k, so that its exponential has no mean."""
        return self.k_is_free and _is_default(self.priors[self.law.spread]) and _is_default(self.priors[name])

    def parameter(self, name: str, moment: Moment) -> Finite:
        law = self.law
        if name == law.spread:
            power = (moment if law.k_power == 1 else moment.of_reciprocal()).power
            return (
                None
                if power is None
                else self._converges_at_small_k(power)
                & self._converges_at_large_k(self._divergent_directions()[2], power)
            )
        if name == law.location and law.parameters[name].is_positive:
            return None if law.location_is_intercept else self.life(None, moment)
        if name != law.location and name not in self.design.offsets:
            return None
        if moment.power is not None:
            return self._converges_at_small_k(
                -moment.power * (self.priors[name].lower.is_open | self.priors[name].upper.is_open)
            )
        return moment.rate == 0 if moment.rate is not None and self._is_of_order_over_k(name) else None

    def life(self, log_odds: Real | None, moment: Moment) -> Finite:
        if not self._is_of_order_over_k(self.law.location):
            return None
        return moment.power is not None and moment.power == 0

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        return self.life(None, moment) if moment.power is not None and is_known(moment.power > 0) else None
