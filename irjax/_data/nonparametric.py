"""Estimates of the CDF that assume no family. These work on concrete data, in NumPy."""

from typing import NamedTuple

import numpy as np

from irjax._data.lifetimes import Lifetimes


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


def columns(data: Lifetimes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lower, upper, count = (np.asarray(column, dtype=float) for column in (data.lower, data.upper, data.weights))
    return lower[count > 0], upper[count > 0], count[count > 0]


def is_life_table(data: Lifetimes) -> bool:
    """Whether no row has a bound strictly inside another's window of failure."""
    lower, upper, _ = columns(data)
    edges = np.unique(np.append(lower, upper))
    windows = (lower < upper) & (upper < np.inf)
    return bool(np.all(np.searchsorted(edges, upper[windows]) - np.searchsorted(edges, lower[windows]) == 1))


def product_limit(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> Steps:
    """Kaplan and Meier's estimate. A unit censored at a failure's time was at risk of it."""
    failed = (upper < np.inf) & (count > 0)
    times, slot = np.unique(upper[failed], return_inverse=True)
    failures = np.bincount(slot, count[failed], len(times))
    last_at_risk = np.searchsorted(times, np.where(failed, upper, lower), side="right")
    at_risk = np.cumsum(np.bincount(last_at_risk, count, len(times) + 1)[::-1])[::-1][1:]
    cdf = 1 - np.cumprod(1 - failures / at_risk)
    return Steps(times, cdf, failures, at_risk, bool(np.all(lower[failed] == upper[failed])))


def _turnbull(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> Steps:
    """Turnbull's self-consistent estimate, for windows that overlap."""
    times = np.unique(np.append(upper, np.inf))
    last = np.searchsorted(times, upper) + 1
    first = np.where(lower == upper, last - 1, np.searchsorted(times, lower, side="right"))
    mass = np.full(len(times), 1 / len(times))
    for _ in range(2000):
        below = np.append(0.0, np.cumsum(mass))
        pull = count / (below[last] - below[first]) / count.sum()
        change = np.bincount(first, pull, len(times) + 1) - np.bincount(last, pull, len(times) + 1)
        mass, previous = mass * np.maximum(np.cumsum(change)[:-1], 0.0), mass
        if np.abs(mass - previous).max() < 1e-8:
            break
    return Steps(times[:-1], np.cumsum(mass)[:-1], count.sum() * mass[:-1])


def estimate_cdf(data: Lifetimes) -> Steps:
    return (product_limit if is_life_table(data) else _turnbull)(*columns(data))
