"""The one loop by which results that fell short are computed again, for fits, batches, groups and studies.

An engine lists its refinements, and says what each is a remedy for. A caller says how its results fell short, and
how to compute some of them again. Neither knows anything else of the other.
"""

from collections.abc import Callable, Iterable
from enum import IntFlag
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from irjax._model.status import Status, has_number

Step = TypeVar("Step")
Results = TypeVar("Results")


class Shortfall(IntFlag):
    """The ways in which a result can fall short. It may do so in several."""

    FAILED_POSTERIOR = 1  # the engine did not converge, so no question can be answered
    ROUGH_POSTERIOR = 2  # it can be used, but its own diagnostics ask for more nodes
    INACCURATE_ANSWER = 4  # the posterior is sound, but one answer missed its tolerance
    BIASED_AVERAGE = 8  # an answer is missing from an average over samples, which would favour the easy ones


OF_POSTERIOR = Shortfall.FAILED_POSTERIOR | Shortfall.ROUGH_POSTERIOR


class Refinement(NamedTuple, Generic[Step]):
    """A more careful way to compute, which is usually an engine."""

    step: Step
    remedies: Shortfall = OF_POSTERIOR | Shortfall.INACCURATE_ANSWER


def posterior_shortfall(status: ArrayLike, is_rough: ArrayLike) -> np.ndarray:
    codes = np.asarray(status)
    if_usable = np.where(has_number(codes) & np.asarray(is_rough), Shortfall.ROUGH_POSTERIOR, 0)
    return np.where(codes == Status.NOT_CONVERGED, Shortfall.FAILED_POSTERIOR, if_usable)


def answer_shortfall(status: ArrayLike, is_imprecise: ArrayLike = False) -> np.ndarray:
    """An answer that `is_imprecise` is within the tolerance, but still worth more nodes."""
    codes = np.asarray(status)
    falls_short = (codes == Status.NOT_CONVERGED) | (has_number(codes) & np.asarray(is_imprecise))
    return np.where(falls_short, Shortfall.INACCURATE_ANSWER, 0)


def refine(
    results: Results,
    refinements: Iterable[Refinement[Step]],
    shortfalls_of: Callable[[Results], ArrayLike],
    compute_again: Callable[[Results, Step, np.ndarray], Results],
) -> Results:
    """Apply each refinement in turn to the results that it can remedy, until none falls short.

    Args:
        results: Concrete results, in any form.
        refinements: From the cheapest to the most careful.
        shortfalls_of: It gives an array with a `Shortfall`, or 0, for each result.
        compute_again: It takes the results, a step, and a mask shaped as that array, and returns the new results.
    """
    shortfalls = np.asarray(shortfalls_of(results), dtype=int)
    for step, remedies in refinements:
        if (pending := (shortfalls & remedies) > 0).any():
            results = compute_again(results, step, pending)
            shortfalls = np.asarray(shortfalls_of(results), dtype=int)
    return results
