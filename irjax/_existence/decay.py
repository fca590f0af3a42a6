"""Whether an integral converges, judged along paths that lead away from its bulk.

Arrays are shaped (path, distance). A point where a formula overflowed holds NaN, and ends its path: it is
evidence for nothing.
"""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._numerics.checks import Real
from irjax._numerics.rounding import trusted_error
from irjax._numerics.special import default_tolerance, epsilon

_LEVEL = 1e-3  # a change in a log density that is too small to count as a fall
_SETTLING = 0.9  # changes that shrink by this factor at each step have a limit that can be extrapolated
_WORRYING = 0.05  # a smaller ratio can waver on a side path, whose distance from the ridge changes
_FEWEST_BESIDE = 6  # points on a side path; a shorter one is still within the bulk's own curvature
# Distances are in logs of a parameter. A likelihood can stay level for decades and then fall, so only a plateau of over
# 40 powers of ten counts as endless. A path that ends within a factor of 400 has not left the bulk.
_ENDLESS, _BEYOND_BULK = 100.0, 6.0
_UNSEEN_FALL = 10.0  # in the log density: no sampler goes lower, however near that is
_NOTICEABLE_SHARE = 0.01  # of the largest term


class Verdict(IntEnum):
    """Of several verdicts that must all be FINITE, the greatest stands."""

    FINITE = 0
    UNKNOWN = 1  # the value will do if the nodes show that it has settled
    UNSETTLED = 2  # unknown too, and the value is seen to depend on how far out the integral is taken
    INFINITE = 3


def distances(first: Real, last: Real, count: int) -> Array:
    """How far out the points of a path lie. Each step is longer, so that a trend stands out."""
    return first * (last / first) ** np.linspace(0, 1, count)


def last_points(usable: Array, count: int, *series: Array) -> tuple[list[Array], Array]:
    """Each series at a path's last points before one that is not `usable`, and how many points lie before that."""
    reached = jnp.min(jnp.where(usable, usable.shape[-1], np.arange(usable.shape[-1])), axis=-1)
    last = jnp.maximum(reached[..., None] - np.arange(count, 0, -1), 0)
    return [jnp.take_along_axis(jnp.broadcast_to(v, usable.shape), last, axis=-1) for v in series], reached


class Paths(NamedTuple):
    """A density along paths, with the log of the length that each point stands for."""

    log_density: Array
    log_step: Array

    def _end(self, *series: Array) -> tuple[list[Array], Array]:
        """Each series at the last four points before the first NaN in any, and how many points there are."""
        usable = jnp.isfinite(self.log_density)
        for values in series:
            usable &= values < jnp.inf
        return last_points(usable, 4, *series)

    def _leaves_little(self, log_terms: Array, last_terms: Array, reached: Array) -> Array:
        """Whether a path ran its whole length, or was cut short where what lies beyond cannot matter."""
        next_term = last_terms[:, -1] + jnp.minimum(last_terms[:, -1] - last_terms[:, -2], 0.0)
        negligible = next_term <= _top(log_terms) + np.log(default_tolerance()).item()
        return (reached == log_terms.shape[1]) | ((reached > 0) & negligible)

    def _still_matters(self, log_terms: Array, density: Array, mass: Array, term: Array) -> Array:
        """Whether a path, which ends on this density, mass and term, left the bulk and still adds to the integral."""
        has_left = (jnp.exp(mass - density) > _BEYOND_BULK) | (density < _top(self.log_density) - _UNSEEN_FALL)
        return has_left & (term > _top(log_terms) + np.log(_NOTICEABLE_SHARE).item())

    def of_density(self) -> Array:
        """The verdict on the density's own integral."""
        log_mass = self.log_density + self.log_step
        (densities, masses), reached = self._end(self.log_density, log_mass)
        _, earlier, last = -jnp.diff(masses).T
        # A fall that slackens fast is heading for a plateau.
        falls = (last > 50 * _LEVEL) & (last > earlier / 2) & self._leaves_little(log_mass, masses, reached)
        slopes = jnp.diff(densities) / jnp.exp(masses - densities)[:, 1:]
        never_falls = (jnp.diff(densities)[:, -1] > -_LEVEL) & (_limit(slopes, _LEVEL) > -_LEVEL / 10)
        # A plateau far below the peak may be endless too, but no answer then depends on where it is cut.
        matters = self._still_matters(log_mass, densities[:, -1], masses[:, -1], masses[:, -1])
        is_level = (jnp.abs(jnp.diff(densities)[:, -1]) < _LEVEL) & (reached >= 4)
        # Each path has its own top, since the others count the plateau's width into their values.
        own_top = jnp.max(jnp.where(self.log_density < jnp.inf, self.log_density, -jnp.inf), axis=1)
        matters |= is_level & (densities[:, -1] > own_top + np.log(_NOTICEABLE_SHARE).item())
        is_endless = never_falls & (jnp.exp(masses - densities)[:, -1] > _ENDLESS)
        return _worst(falls & (reached >= 3), matters, matters & is_endless)

    def of_mean(self, log_value: Array, decisive: Real = True) -> Array:
        """The verdict on E exp(log_value), if the density has an integral.

        It rests on the ratio of the value's rise to the density's fall, which must stay below 1 for ever. A path
        that is not `decisive` can show trouble, but need not show that all is well.
        """
        log_mass = self.log_density + self.log_step
        log_value = jnp.maximum(log_value, -1 / epsilon())  # a value of zero is harmless
        (densities, masses, values), reached = self._end(self.log_density, log_mass, log_value)
        falls, rises = -jnp.diff(masses), jnp.diff(values)
        # A value that has shrunk to rounding noise can jump about, but it has not grown.
        grown = values[:, -1] > jnp.broadcast_to(log_value, log_mass.shape)[:, 0]
        rising = grown & (rises[:, -1] > trusted_error() * (1 + jnp.abs(values[:, -1])))
        telling = (reached >= 4) & jnp.all(falls > 0, axis=1)

        ratios = rises / falls
        stays_below = jnp.maximum(ratios[:, -1], _limit(ratios, _LEVEL * jnp.abs(ratios[:, -1]))) < 1 - _LEVEL
        # A ratio that has just turned from falling to rising gives no sign of where it will settle.
        earlier, last = jnp.diff(ratios).T
        stays_below &= ~((earlier < 0) & (last > _LEVEL * ratios[:, -1]) & (ratios[:, -1] > _WORRYING))
        leaves_little = self._leaves_little(log_mass + log_value, masses + values, reached)
        shows_trouble = rising & telling & ~stays_below
        all_is_well = leaves_little & (telling | ~rising) & ~shows_trouble
        # A fall that slackens although the steps lengthen is a bend in a side path, not a trend.
        bends = (ratios[:, -1] < _WORRYING) | (falls[:, -1] < 0.9 * falls[:, -2]) | (reached < _FEWEST_BESIDE)
        finite = jnp.where(decisive, all_is_well, ~shows_trouble | bends)

        # The lengthening steps must not count towards a divergence.
        ratios = rises / jnp.maximum(-jnp.diff(densities), _LEVEL)
        stays_above = jnp.minimum(ratios[:, -1], _limit(ratios, _LEVEL * jnp.abs(ratios[:, -1]))) > 1 - _LEVEL / 100
        # Where the two cancel to leading order, what is left may still fall.
        never_falls = jnp.diff(densities + values)[:, -1] > -_LEVEL
        matters = self._still_matters(log_mass + log_value, densities[:, -1], masses[:, -1], (masses + values)[:, -1])
        return _worst(finite, matters, rising & telling & stays_above & never_falls)


def _limit(series: Array, steady: Real) -> Array:
    """Where three terms are heading, by Aitken's extrapolation: to an infinity if their changes do not shrink."""
    earlier, last = jnp.diff(series).T
    shrink = last / earlier
    settled = series[:, -1] + last * jnp.maximum(shrink, 0.0) / (1 - shrink)
    runs_away = jnp.where(last > 0, jnp.inf, -jnp.inf)
    return jnp.where(jnp.abs(last) <= steady, series[:, -1], jnp.where(jnp.abs(shrink) < _SETTLING, settled, runs_away))


def _top(logs: Array) -> Array:
    return jnp.max(jnp.where(logs < jnp.inf, logs, -jnp.inf))


def _worst(finite: Array, unsettled: Array, infinite: Array) -> Array:
    """Over all the paths."""
    undecided = jnp.where(unsettled, Verdict.UNSETTLED, Verdict.UNKNOWN)
    return jnp.max(jnp.where(infinite, Verdict.INFINITE, jnp.where(finite, Verdict.FINITE, undecided)))
