"""The least test that bounds a target within a stated factor."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from irjax._analysis.model_names import as_model
from irjax._analysis.specification import takes_model
from irjax._decision.questions import Interval, probability_requirement
from irjax._errors import InputError, NoAnswerError, whole_number
from irjax._model.sequential import Tunable
from irjax._numerics.checks import require
from irjax._numerics.special import epsilon
from irjax._planning.information import Allocation, Outlook
from irjax._planning.plans import PlanForTarget
from irjax._planning.problem import Problem, Truths
from irjax._planning.search import Figure, least_size
from irjax._planning.simulation import MOST_FAILURES, TOO_LARGE, Simulator, places_for
from irjax._posterior.targets import Quantile
from irjax._report.phrases import counted

_MOST_UNITS = 10_000_000
_ROOM_TO_GROW = 2.0  # times the asymptotic size, for which the first simulations have places
_SIZES_SHOWN = (0.5, 0.75, 1.5)  # beside those that a search tried, as multiples of the best
_FIRST_END, _LAST_END = 1e-9, 1 - 1e-6  # the shares that fail by the shortest test, and by the longest


@dataclass(frozen=True, kw_only=True)
class PrecisionPlan(PlanForTarget):
    """So many `units`, run until `end` or until failure number `failures`, meet the goal with this `probability`."""

    _kind = "precision"
    ratio: float
    level: float
    wanted_probability: float
    units: int
    end: float | None
    failures: int | None
    expected_failures: float
    probability: float
    probability_mcse: float
    median_ratio: float


class _Test(NamedTuple):
    units: int
    end: float
    share: float  # of the units, at whose failure it stops

    @property
    def failures(self) -> int:
        return math.ceil(self.share * self.units - 1e-9)

    def by_information(self, problem: Problem, truths: Truths) -> Outlook:
        return problem.outlook(
            truths, Allocation(np.array([float(self.units)]), {}, self.end, self.failures / self.units)
        )


class _Sizes(NamedTuple):
    """The tests among which a search looks, by one number that makes them larger."""

    test: Callable[[float], _Test]
    least: float
    most: float
    is_whole: bool


def _sizes(problem: Problem, units: int | None, end: float | None, share: float) -> _Sizes:
    if units is None:
        if end is None:
            problem.require_an_end("Give the test an end, or give the units and let the plan find it.")
        return _Sizes(lambda size: _Test(round(size), float(end or np.inf), share), 1, _MOST_UNITS, True)
    if units > _MOST_UNITS:
        raise InputError(f"A plan for precision may have at most {_MOST_UNITS:,} units, not {units:,}.")
    if end is not None or share < 1:
        raise InputError(
            "With the units given, the plan finds the test's end. Leave out the end and the failing share."
        )
    law = problem.model.law.at(problem.fresh_truths)
    first, last = (np.asarray(Quantile(share)(law), float) for share in (_FIRST_END, _LAST_END))
    longest = min(np.quantile(last, 0.99, method="lower"), np.median(first) / _FIRST_END**4)
    return _Sizes(
        lambda size: _Test(units, size, 1.0), float(f"{np.median(first):.3g}"), float(f"{longest:.3g}"), False
    )


def _unreachable(sizes: _Sizes, chance: float, ratio: float) -> NoAnswerError:
    test = sizes.test(sizes.most)
    largest = f"{test.units:,} units" + ("" if sizes.is_whole else " that all run until they fail")
    remedy = (
        "more units, or "
        if not sizes.is_whole
        else ("a longer test, or " if test.end < np.inf or test.share < 1 else "")
    )
    return NoAnswerError(
        f"That goal is out of reach: even {largest} would bound the target within a factor of {ratio:g} with a "
        f"probability of only {chance:.0%}. Allow {remedy}a wider ratio."
    )


def _ratio_at(probability: float, log_ratios: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(np.quantile(log_ratios.astype(float), probability, method="inverted_cdf")))


class _Judge:
    """Gives the log of the ratio of an interval's ends, for each truth or simulated test. With none it is infinite."""

    def __init__(self, problem: Problem, level: float) -> None:
        self._problem, self._level, self._places = problem, level, 0
        self.simulator: Simulator | None = None

    def simulate(self, typical_failures: float) -> None:
        self.simulator = Simulator(self._problem, Interval(self._problem.target, self._level), typical_failures)

    def log_ratios(self, test: _Test, fresh: bool = False) -> np.ndarray:
        problem = self._problem
        found = test.by_information(problem, problem.fresh_truths if fresh else problem.many_search_truths)
        if self.simulator is None:
            return np.nan_to_num(2 * ndtri((1 + self._level) / 2) * np.sqrt(found.variance), nan=np.inf)
        if places_for(test.units, np.asarray(found.failing)) > self._places:
            self._places = places_for(round(_ROOM_TO_GROW * test.units), np.asarray(found.failing))
        scheme = Tunable.of(test.units, test.failures, test.end, self._places)
        what = counted(test.units, "unit") + (f" until {test.end:g}" if test.end < np.inf else "")
        lower, upper = self.simulator.answers([scheme], what, fresh)[0].T
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.log(upper / lower), nan=np.inf, posinf=np.inf)


@takes_model
def precision(
    family: Any,
    truth: Any,
    target: Any,
    *,
    ratio: float,
    probability: float = 0.9,
    level: float = 0.95,
    end: float | None = None,
    failing: float = 1.0,
    units: int | None = None,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    criterion: str = "posterior",
    replications: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> PrecisionPlan:
    """The fewest units for which P(upper / lower ≤ ratio) ≥ probability, of the target's equal-tailed interval.

    The test stops at `end`, or when the share `failing` have failed. Given `units`, the earliest end is found instead.
    The other arguments are those of `removals`.

    >>> irjax.plan.precision("exponential", {"scale": 1.0}, "scale", ratio=2.0, criterion="asymptotic").units
    32
    """
    require(probability_requirement(probability, "probability") + probability_requirement(level, "level"))
    require(
        [
            (1 + 1000 * epsilon() < ratio < np.inf, "The ratio of an interval's ends must be above 1, such as 2."),
            (0 < failing <= 1, "The share of the units that fail must be above 0 and at most 1."),
            (end is None or 0 < end < np.inf, "The end of a test must be a positive time."),
        ]
    )
    problem = Problem.of(as_model(family, fix, prior), truth, target, criterion, replications, seed, progress)
    if problem.target._signed(problem.model.law):
        raise InputError(f"{problem.target_name} may be negative, so its bounds have no ratio. Ask for a quantile.")
    sizes = _sizes(problem, units if units is None else whole_number(units, "The number of units", 1), end, failing)
    judge, tried, warnings = _Judge(problem, level), dict[float, np.ndarray](), []

    def chance(size: float) -> float:
        return float(np.mean(tried[size] <= np.log(ratio)))

    def excess(size: float) -> float:
        """Of the interval that so many tests are within, over the goal."""
        tried[size] = judge.log_ratios(sizes.test(size))
        return math.log(_ratio_at(probability, tried[size]), ratio)

    def least_from(start: float) -> float:
        tried.clear()
        if (found := least_size(excess, start, *sizes[1:], is_noisy=judge.simulator is not None)) is None:
            raise _unreachable(sizes, chance(sizes.most), ratio)
        return found

    size = least_from(np.sqrt(sizes.least * sizes.most))
    typical = sizes.test(size).units * np.median(
        sizes.test(size).by_information(problem, problem.many_search_truths).failing
    )
    if criterion == "posterior" and typical <= MOST_FAILURES:
        judge.simulate(typical)
        size = least_from(size)
    else:
        warnings += problem.about_information(typical) + ([TOO_LARGE] if criterion == "posterior" else [])
    warnings += (
        ["The prior all but meets this goal with no test."]
        if size <= sizes.least and bool(problem.model.priors)
        else []
    )
    for other in {round(x) if sizes.is_whole else float(f"{x:.3g}") for x in size * np.array(_SIZES_SHOWN)}:
        if 0 < other <= sizes.most and other not in tried:
            excess(other)
    test = sizes.test(size)
    fresh = judge.log_ratios(test, fresh=True)
    return PrecisionPlan(
        **problem.heading(judge.simulator.replications if judge.simulator else None),
        ratio=ratio,
        level=level,
        wanted_probability=probability,
        units=test.units,
        end=test.end if test.end < np.inf else None,
        failures=test.failures if failing < 1 else None,
        expected_failures=float(test.units * test.by_information(problem, problem.fresh_truths).failing.mean()),
        **Figure.of(fresh <= np.log(ratio)).under("probability"),
        median_ratio=_ratio_at(0.5, fresh),
        trade_off=[
            {"units" if sizes.is_whole else "end": other, "probability": chance(other)}
            | {"median_ratio": _ratio_at(0.5, tried[other]), "assured_ratio": _ratio_at(probability, tried[other])}
            for other in sorted(tried)
            if min(_SIZES_SHOWN) / 2 <= other / size <= 2 * max(_SIZES_SHOWN)
        ],
        warnings=warnings,
    )
