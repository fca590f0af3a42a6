"""Estimates of the CDF that assume no family. These work on concrete data, in NumPy.

If every unit entered late, the data say nothing of earlier ages, and an estimate is of the life beyond the first entry.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from irjax._data.covariates import cells_of
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling

_MOST_TURNBULL_STEPS = 2000


class Rows(NamedTuple):
    """The columns of `Lifetimes`, unchecked, since a bootstrap makes thousands."""

    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # it hides a tuple's method, which nothing needs
    entry: np.ndarray | None = None
    covariates: dict[str, Any] | None = None
    recorded_until: np.ndarray | None = None

    @classmethod
    def of(cls, data: Lifetimes) -> "Rows":
        rows = cls._make((data.lower, data.upper, data.weights, data.entry, data.covariates, data.recorded_until))
        return jax.tree.map(lambda column: np.asarray(column, dtype=float), rows).counted()

    def at(self, rows: np.ndarray) -> "Rows":
        return jax.tree.map(lambda column: column[rows], self)

    def counted(self) -> "Rows":
        """Without the rows of count 0."""
        return self.at(self.count > 0)

    def cells(self) -> list[np.ndarray]:
        """The positions of the rows under each combination of the covariates."""
        numbers = cells_of(self.covariates, len(self.count))
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    @property
    def first_entry(self) -> float:
        return 0.0 if self.entry is None else float(self.entry.min())


class Steps(NamedTuple):
    """The estimated CDF at each time by which some units failed."""

    times: np.ndarray
    cdf: np.ndarray
    failures: np.ndarray
    at_risk: np.ndarray | None = None  # known for a product-limit estimate only
    exact: bool = False

    @property
    def positions(self) -> np.ndarray:
        """Plotting positions: the middle of each jump at an exact time, and its top at an inspection."""
        return (self.cdf + np.append(0.0, self.cdf[:-1])) / 2 if self.exact else self.cdf


def is_life_table(rows: Rows) -> bool:
    """Whether no row has a bound, or an entry, strictly inside another's window of failure."""
    lower, upper, _, entry = rows[:4]
    edges = np.unique(np.concatenate([lower, upper, [] if entry is None else entry]))
    windows = (lower < upper) & (upper < np.inf)
    return bool(np.all(np.searchsorted(edges, upper[windows]) - np.searchsorted(edges, lower[windows]) == 1))


def product_limit(rows: Rows) -> Steps:
    """Kaplan and Meier's estimate. A unit censored at a failure's time was at risk of it; one entering then was not."""
    lower, upper, count, entry = rows[:4]
    failed = (upper < np.inf) & (count > 0)
    times, slot = np.unique(upper[failed], return_inverse=True)
    failures = np.bincount(slot, count[failed], len(times))

    def reaching(ages: np.ndarray) -> np.ndarray:
        """The units whose age here is at least each time."""
        return np.cumsum(np.bincount(np.searchsorted(times, ages, side="right"), count, len(times) + 1)[::-1])[::-1][1:]

    at_risk = reaching(np.where(failed, upper, lower))
    if entry is not None:  # one that failed at its very entry was at risk of that
        at_risk = at_risk - reaching(np.where(entry == upper, np.nextafter(entry, 0), entry))
    cdf = 1 - np.cumprod(1 - failures / at_risk)
    return Steps(times, cdf, failures, at_risk, bool(np.all(lower[failed] == upper[failed])))


def _turnbull(rows: Rows) -> Steps:
    """Turnbull's self-consistent estimate, for windows that overlap.

    Each late entry also stands for the unseen units that failed before that age. As Frydman showed, mass can then
    sit at an entry as well as at the end of a window.
    """
    lower, upper, count, entry = rows[:4]
    late = np.empty(0) if entry is None else entry[entry > rows.first_entry]
    times = np.unique(np.concatenate([upper, late, [np.inf]]))
    last = np.searchsorted(times, upper) + 1
    first = np.where(lower == upper, last - 1, np.searchsorted(times, lower, side="right"))
    unseen = np.zeros_like(first) if entry is None else np.minimum(np.searchsorted(times, entry, side="right"), first)
    mass, slots = np.full(len(times), 1 / len(times)), len(times) + 1
    for _ in range(_MOST_TURNBULL_STEPS):
        below = np.append(0.0, np.cumsum(mass))
        seen, ghosts = count / (below[last] - below[first]), count / (below[-1] - below[unseen])
        change = np.bincount(first, seen, slots) - np.bincount(last, seen, slots) - np.bincount(unseen, ghosts, slots)
        expected = mass * np.maximum(ghosts.sum() + np.cumsum(change)[:-1], 0.0)
        mass, previous = expected / expected.sum(), mass
        if np.abs(mass - previous).max() < 1e-8:
            break
    return Steps(times[:-1], np.cumsum(mass)[:-1], count.sum() * mass[:-1])


def ranks_in(data: Lifetimes) -> tuple[np.ndarray, np.ndarray, int]:
    """Of a ranked-set sample: the positions of the measured rows, their ranks, and the size of a set."""
    lower, upper, count = (np.asarray(column) for column in (data.lower, data.upper, data.weights))
    measured = np.flatnonzero((lower == upper) & (count > 0))
    return measured, 1 + count[measured + len(measured)], round(count.sum() / len(measured))


def _is_balanced(data: Lifetimes) -> bool:
    """Whether every rank was measured equally often, so that the values together follow the law itself."""
    _, ranks, set_size = ranks_in(data)
    return not np.ptp(np.bincount(ranks.astype(int) - 1, minlength=set_size))


def mean_cumulative_failures(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Nelson's estimate for repaired units: each age of a failure, and the mean failures of one unit by then."""
    failures, watches = rows.at(rows.upper < np.inf), rows.at(rows.upper == np.inf)
    ages, slot = np.unique(failures.upper, return_inverse=True)

    def reaching(limits: np.ndarray) -> np.ndarray:
        order = np.argsort(limits)
        return np.append(np.cumsum(watches.count[order][::-1])[::-1], 0.0)[np.searchsorted(limits[order], ages)]

    at_risk = reaching(watches.lower) - (0.0 if watches.entry is None else reaching(watches.entry))
    return ages, np.cumsum(np.bincount(slot, failures.count, len(ages)) / np.maximum(at_risk, 1))


def estimate_cdf(data: Lifetimes) -> Steps:
    """There is none for data that do not show what share of the units has failed, such as records or repairs."""
    rows = Rows.of(data)
    if data._sampling is Sampling.RANKED_SETS and _is_balanced(data):
        return product_limit(rows.at(rows.lower == rows.upper))
    if rows.recorded_until is not None or not data._sampling.rows_are_units:
        return Steps(np.empty(0), np.empty(0), np.empty(0))
    return product_limit(rows) if is_life_table(rows) else _turnbull(rows)
