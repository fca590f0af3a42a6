"""The law of a future failure on the probability scale, which is the same for every family."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._errors import InputError, whole_number
from irjax._model.sequential import Progressive, on_test
from irjax._numerics.interpolation import hermite_uniform, locate

MOST_UNITS = 1_000_000
MOST_PROGRESSIVE_UNITS = 20_000
_KNOTS = 2049  # enough that the table's interpolation error is far below a quadrature's
_REACH = 650.0  # in log odds, near the end of float64


@dataclass(frozen=True)
class Future:
    """Failure number `rank` in a future test of `of` units, progressive if it has `removals`."""

    rank: int
    of: int
    removals: tuple[int, ...] | None = None
    independent: bool = False

    @classmethod
    def checked(cls, rank: int, of: int | None, removals: Sequence[int] | None, independent: bool = False) -> Self:
        rank = whole_number(rank, "The rank of a future failure", 1)
        scheme = None if removals is None else Progressive(removals)
        of = whole_number(of if of is not None else scheme.units if scheme else 1, "The number of future units", 1)
        if scheme and scheme.units != of:
            raise InputError(
                f"The future removals do not add up: {len(scheme.removals)} failures and "
                f"{sum(scheme.removals)} removals make {scheme.units} units, not {of}."
            )
        failures = len(scheme.removals) if scheme else of
        if rank > failures:
            raise InputError(f"There is no failure number {rank}: the rank must be between 1 and {failures}.")
        limit = MOST_PROGRESSIVE_UNITS if scheme else MOST_UNITS
        if of > limit:
            raise InputError(f"A future test of this kind may have at most {limit:,} units, not {of:,}.")
        return cls(rank, of, scheme.removals if scheme else None, independent)

    @property
    def survivors(self) -> int:
        """The units on test just before this failure, which set how fast its upper tail falls."""
        return self.of - self.rank + 1 if self.removals is None else int(on_test(self.removals)[self.rank - 1])

    def ordinary_ranks(self) -> np.ndarray:
        """P(K = k) for k = 0 … of, where this failure is the K-th among all the units' lifetimes.

        With i failures seen, the k-th lifetime is seen with probability γᵢ₊₁ / (of - k + 1). Every term
        is positive, unlike the textbook alternating sum, which floating point cannot evaluate.
        """
        ranks = np.zeros(self.of + 1)
        if self.removals is None:
            ranks[self.rank] = 1.0
            return ranks
        present = on_test(self.removals)[: self.rank]
        seen = np.eye(1, self.rank)[0]
        for k in range(1, self.of + 1):
            moved = seen * np.minimum(present / (self.of - k + 1), 1.0)
            ranks[k] = moved[-1]
            seen = seen - moved + np.append(0.0, moved[:-1])
        return ranks


class OddsTable(NamedTuple):
    """The log odds that the failure has happened, against the log odds x that any one unit has failed.

    The knots are x = centre + width · sinh(t), for evenly spaced t.
    """

    independent: bool
    centre: float
    width: float
    limit: float
    knots: np.ndarray
    log_odds: np.ndarray
    rises: np.ndarray
    log_weights: np.ndarray  # of the knots, as a rule for integrating over x

    def __call__(self, x: Array) -> Array:
        t = jnp.arcsinh((jnp.clip(x, -2 * _REACH, 2 * _REACH) - self.centre) / self.width)
        position = (t / self.limit + 1) * (_KNOTS - 1) / 2
        return hermite_uniform(position, self.log_odds, self.rises)

    def rough_inverse(self, log_odds: Array) -> Array:
        """The last knot below the x that gives these log odds."""
        return jnp.asarray(self.knots)[locate(self.log_odds, log_odds)]


@lru_cache(maxsize=256)
def odds_table(future: Future) -> OddsTable:
    """Tabulated once, in NumPy: the table depends on whole numbers alone, and `betainc` is slow at each node."""
    from scipy.special import gammaln, log_expit, logit, logsumexp  # slow to import, and only predictions need it

    units, ranks = future.of, future.ordinary_ranks()
    mean_rank = float(ranks @ np.arange(units + 1))
    centre = float(logit(mean_rank / (units + 1)))
    width = float(np.sqrt(1 / mean_rank + 1 / (units + 1 - mean_rank)))
    limit = float(np.arcsinh(_REACH / width))
    t, step = np.linspace(-limit, limit, _KNOTS, retstep=True)
    x = centre + width * np.sinh(t)

    # In the smaller tail, only counts of failures near the possible ranks matter.
    possible, margin = np.flatnonzero(ranks), int(6 * np.sqrt(units)) + 50
    count = np.arange(max(possible[0] - margin, 0), min(possible[-1] + margin, units) + 1)
    log_p, log_q = log_expit(x)[:, None], log_expit(-x)[:, None]
    log_binomial = gammaln(units + 1) - gammaln(count + 1) - gammaln(units - count + 1)
    log_binomial = log_binomial + count * log_p + (units - count) * log_q
    reached, pending = np.cumsum(ranks), np.append(np.cumsum(ranks[::-1])[::-1][1:], 0.0)
    log_tail = logsumexp(log_binomial, b=np.where(t[:, None] < 0, reached[count], pending[count]), axis=1)
    log_rest = np.log1p(-np.exp(log_tail))
    log_density = logsumexp(log_binomial + log_q, b=ranks[count] * count, axis=1)
    log_weights = log_density + np.log(width * np.cosh(t) * step)
    log_odds = np.where(t < 0, 1, -1) * (log_tail - log_rest)
    return OddsTable(
        future.independent,
        centre,
        width,
        limit,
        x,
        log_odds,
        np.exp(log_weights - log_tail - log_rest),
        log_weights,
    )
