"""Choosing among plans whose figures carry noise."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

Candidate = TypeVar("Candidate", bound=Hashable)
_NO_ANSWER = 50.0  # times the median variance, which makes an interval seven times as wide as usual
_MOST_MOVES = 50
_TRUSTED_TRIES, _LONGEST_STRIDE = 2, 1.4  # the second is in the log of a size
_NOISY_GAP = 0.015  # between sizes that a simulation cannot tell apart


class Figure(NamedTuple):
    """A mean over simulated tests or truths, and its Monte Carlo standard error."""

    value: float
    mcse: float

    @classmethod
    def of(cls, terms: np.ndarray) -> Self:
        """Of the terms that are not NaN."""
        terms = np.asarray(terms, dtype=float)[~np.isnan(terms)]
        if not len(terms) or np.isinf(terms).any():
            return cls(np.inf, np.nan)
        return cls(float(terms.mean()), float(terms.std(ddof=1) / len(terms) ** 0.5) if len(terms) > 1 else 0.0)

    def under(self, key: str) -> dict[str, Any]:
        return {key: self.value, f"{key}_mcse": self.mcse}


def variance_figures(variances: np.ndarray, simulated: bool) -> dict[str, Any]:
    """Their mean is over the tests that give an answer. With a few failures fewer a variance would be infinite, and so
    would a mean over all, so a test whose variance is far beyond the usual counts as giving none."""
    if simulated and not np.isnan(variances).all():
        variances = np.where(variances < _NO_ANSWER * np.nanmedian(variances), variances, np.nan)
    lost = np.isnan(variances)
    median = float(np.median(np.where(lost, np.inf, variances)))
    return Figure.of(variances).under("variance") | {
        "median_variance": median,
        "no_answer_probability": lost.mean().item(),
    }


def _as_losses(variances: dict[Candidate, np.ndarray]) -> dict[Candidate, np.ndarray]:
    """Simulated variances, made fit to compare: no plan may gain by losing its worst samples."""
    usual = min(np.nanmedian(terms) for terms in variances.values() if not np.isnan(terms).all())
    return {plan: np.fmin(terms, _NO_ANSWER * usual) for plan, terms in variances.items()}


def descend(
    starts: Sequence[Candidate],
    neighbours: Callable[[Candidate], Iterable[Candidate]],
    variances_of: Callable[[list[Candidate]], np.ndarray],
    simulated_rounds: int = 0,
) -> tuple[Candidate, dict[Candidate, np.ndarray]]:
    """The best plan that moves between neighbours reach, and the variances of all that were tried.

    If those are simulated, there are only so many rounds, and each move must gain more than its own
    standard error.
    """
    best, waiting, tried = starts[0], list(dict.fromkeys(starts)), dict[Candidate, np.ndarray]()
    for _ in range(simulated_rounds or _MOST_MOVES):
        tried |= dict(zip(waiting, variances_of(waiting), strict=True))
        losses = _as_losses(tried) if simulated_rounds else tried
        rival = min(losses, key=lambda plan: losses[plan].mean())
        gain = Figure.of(losses[best] - losses[rival])
        best = rival if not simulated_rounds or gain.value > gain.mcse else best
        waiting = [plan for plan in dict.fromkeys(neighbours(best)) if plan not in tried]
        if not waiting:
            break
    return best, tried


def least_size(
    excess: Callable[[float], float], start: float, least: float, most: float, is_whole: bool, is_noisy: bool = False
) -> float | None:
    """At which a falling function is 1 or less, or None if `most` is too small. It is whole, or has three digits.

    Each step supposes that the function falls as the root of the size, as the width of an interval does.
    """

    def rounded(size: float) -> float:
        return round(size) if is_whole else float(f"{size:.3g}")

    def gap_at(size: float) -> float:
        """To the next size worth trying."""
        digit = 1 if is_whole else 10.0 ** (math.floor(math.log10(size)) - 2)
        return max(digit, size * _NOISY_GAP * is_noisy)

    size, too_small, enough = rounded(start), 0.0, math.inf
    for tries in itertools.count():
        value = excess(size)
        too_small, enough = (too_small, size) if value <= 1 else (size, enough)
        gap = gap_at(too_small or enough)
        if too_small >= most or enough <= least or enough - too_small < 1.5 * gap:
            break
        # If that supposition has not served, the strides double until they pass the size, and bisection follows.
        stride = 2 * abs(math.log(max(value, 1e-9))) * 2.0 ** max(tries - _TRUSTED_TRIES, 0)
        size *= math.exp(min(stride, _LONGEST_STRIDE) * (1 if value > 1 else -1))
        if too_small and enough < math.inf and (tries > _TRUSTED_TRIES or not too_small < size < enough):
            size = math.sqrt(too_small * enough)
        size = min(max(size, too_small + gap if too_small else least), enough - gap)
        size = most if size >= most else max(rounded(size), least)
    return enough if enough < math.inf else None
