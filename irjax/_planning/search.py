"""Choosing among plans whose figures carry noise."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np

from irjax._errors import NoAnswerError

Plan = TypeVar("Plan", bound=Hashable)
_USELESS = 20.0  # times the usual variance of a good plan. A test that gives no answer, or a worse one, counts as that
_MOST_MOVES = 50
_LONGEST_STRIDE = 4.0  # a factor in size
_NOISY_GAP = 1.015  # between sizes that a simulation cannot tell apart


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

    def under(self, key: str) -> dict[str, float]:
        return {key: self.value, f"{key}_mcse": self.mcse}


def variance_figures(variances: np.ndarray) -> dict[str, float]:
    """Their mean is over the tests that give one."""
    return Figure.of(variances).under("variance") | {"no_answer_probability": float(np.isnan(variances).mean())}


def require_answers(answers: np.ndarray) -> np.ndarray:
    """The simulated variances of some plans, unless none of those is of any use."""
    if np.isnan(answers[..., 0]).mean(axis=1).min() > 0.5:
        raise NoAnswerError(
            "Most such tests would see too few failures to give the target a posterior with a finite variance. "
            "Plan for more failures, give a prior for the analysis, or fix a parameter."
        )
    return answers[..., 0]


def as_losses(variances: dict[Plan, np.ndarray]) -> dict[Plan, np.ndarray]:
    """Simulated variances, made fit to compare: no plan may gain by losing its worst samples."""
    usual = min((np.nanmean(terms) for terms in variances.values() if not np.isnan(terms).all()), default=1.0)
    return {plan: np.fmin(terms, _USELESS * usual) for plan, terms in variances.items()}


def descend(
    starts: Sequence[Plan],
    neighbours: Callable[[Plan], Iterable[Plan]],
    variances_of: Callable[[list[Plan]], np.ndarray],
    simulated_rounds: int = 0,
) -> tuple[Plan, dict[Plan, np.ndarray]]:
    """The best plan that moves between neighbours reach, and the variances of all that were tried.

    If those are simulated, there are only so many rounds, and a move from the first start must gain more than its own
    standard error.
    """
    best, waiting, tried = starts[0], list(dict.fromkeys(starts)), {}
    for _ in range(simulated_rounds or _MOST_MOVES):
        tried |= dict(zip(waiting, variances_of(waiting), strict=True))
        losses = as_losses(tried) if simulated_rounds else tried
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
        return max(digit, size * (_NOISY_GAP - 1) * is_noisy)

    size, too_small, enough, misses = rounded(start), 0.0, math.inf, 0
    while True:
        value = excess(size)
        too_small, enough = (too_small, size) if value <= 1 else (size, enough)
        if too_small >= most:
            return None
        if enough <= least or (enough < math.inf and enough - too_small < 1.5 * gap_at(too_small or enough)):
            return enough
        # A function that is flatter than was supposed gets ever longer strides, and then bisection.
        misses += 1
        factor = np.clip(
            min(max(value, 1e-3), 1e3) ** min(2.0 * 1.5 ** max(misses - 2, 0), 20),
            *_LONGEST_STRIDE ** np.array([-1, 1]),
        )
        size = size * factor
        if too_small and enough < math.inf and (misses > 3 or not too_small < size < enough):
            size = math.sqrt(too_small * enough)
        lowest = too_small + gap_at(too_small) if too_small else least
        highest = enough - gap_at(too_small or enough * 0.99) if enough < math.inf else most
        size = most if min(max(size, lowest), highest) >= most else rounded(min(max(size, lowest), highest))
        if not too_small < size < enough:
            return enough
