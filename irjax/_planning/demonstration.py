"""The test that shows a reliability: so many units run so many lives, and at most so many may fail."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special, stats

from irjax._analysis.model_names import as_model, prior_terms
from irjax._analysis.posterior import Posterior
from irjax._decision.questions import probability_requirement
from irjax._errors import InputError, NoAnswerError, whole_number
from irjax._families.builtin import USUAL_MODEL
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._numerics.checks import Real, require
from irjax._planning.plans import Plan
from irjax._planning.problem import draw_truths
from irjax._planning.search import least_size
from irjax._priors.priors import Prior
from irjax._running.stages import stage
from irjax._studies.design import checked_truth

_TRUTHS = 2**15  # which give a chance to about 0.001 if they are draws, and to 1e-5 if they are quantiles
_TRUTHS_FOR_A_TABLE = 2**10
_CELLS_OF_A_PRIOR = 2**16  # of a midpoint rule in the log of the shape, over three times the range of its draws
_MOST_UNITS, _FEWEST_LIVES, _MOST_LIVES = 10**9, 1e-6, 1e6
_BETTER_BY = (1, 2, 5, 10)  # true chances of failing, as so many times less than the one allowed
_FURTHER_FAILURES = (0, 1, 2)  # allowed in the tests that are shown beside it
_CURVE = np.geomspace(2, 0.02, 21)
_BELIEF_STEP, _BELIEF_REACH = 0.1, 20.0  # of a trapezoid rule in the log odds of the belief's own CDF


@dataclass(frozen=True, kw_only=True)
class DemonstrationPlan(Plan):
    """So many `units` each run so many `lives`, and the product passes if at most `failures` of them fail.

    `pass_probability` is under the belief, and None without one. `passing` has it for a few true reliabilities.
    """

    _kind = "demonstration"
    reliability: float
    confidence: float
    failures: int
    units: int
    lives: float
    time: float | None
    achieved_confidence: float
    pass_probability: float | None
    passing: list[dict[str, float]]


@stage
def _failing(law: Law, log_odds: Real, lives: Real) -> Array:
    """The chance of failing within so many lives, for a unit that fails within one with these log odds."""
    return _failing_by(law, lives * jnp.exp(law.log_time_at(log_odds)))


@stage
def _failing_by(law: Law, time: Real) -> Array:
    return jnp.exp(law.log_cdf(time))


class _Test(NamedTuple):
    units: int
    lives: float
    failures: int

    def passes(self, failing: Real) -> np.ndarray:
        """The chance of that, averaged over the last axis."""
        return stats.binom.cdf(self.failures, self.units, np.nan_to_num(np.asarray(failing, float))).mean(axis=-1)

    def passes_at(self, unreliability: Real, laws: Law | None) -> np.ndarray:
        """For each true chance of failing within one life. The `laws` say how that grows with time."""
        failing = np.asarray(unreliability, dtype=float)[..., None]
        if laws is None or self.lives == 1:
            return self.passes(failing)
        return self.passes(_failing(laws, special.logit(failing), 1.0 * self.lives))


def _laws(shape: Any, earlier: Posterior | None, count: int) -> Law | None:
    """Only how their chances of failing grow with time is used, so with a shape any scale will do."""
    if earlier is not None:
        return earlier._model.law.at(draw_truths(earlier, earlier._model, count, 0))
    if shape is None:
        return None
    model = as_model(USUAL_MODEL, {"scale": 1.0})
    prior = checked_truth({"shape": shape}, model)["shape"]
    if isinstance(prior, float):
        return model.law.at({"shape": np.array([prior])})
    return model.law.at({"shape": _quantiles_of(prior, model.law, (np.arange(count) + 0.5) / count)})


def _quantiles_of(prior: Prior, law: Law, probabilities: np.ndarray) -> np.ndarray:
    """Of a proper prior on the shape, from its density. Random draws would leave the confidence off by 0.001."""
    some = np.log(draw_truths({"shape": prior}, Model(law, {}), _TRUTHS_FOR_A_TABLE, 0)["shape"], dtype=float)
    some = some[np.isfinite(some)]
    support, margin = prior._support(), np.ptp(some)
    with np.errstate(divide="ignore"):
        first = max(some.min() - margin, np.log(max(float(support.lower or 0.0), 0.0)))
    last = min(some.max() + margin, np.log(float(np.inf if support.upper is None else support.upper)))
    edges = np.linspace(first, last, _CELLS_OF_A_PRIOR + 1)
    log_masses = np.asarray(_log_density(prior, law, (edges[1:] + edges[:-1]) / 2), dtype=float)
    below = np.append(0.0, np.cumsum(np.nan_to_num(np.exp(log_masses - np.nanmax(log_masses)))))
    return np.exp(np.interp(probabilities, below / below[-1], edges))


@stage
def _log_density(prior: Prior, law: Law, log_shapes: Real) -> Array:
    return prior._log_density(law.at({}, {"shape": log_shapes}), "shape")


def _under_belief(belief: Any, test: _Test, laws: Law | None) -> float:
    ((_, given),) = prior_terms({"reliability": belief})
    if type(given).__name__ == "Beta":
        unreliability = stats.beta(float(given.concentration0), float(given.concentration1))
    elif type(given).__name__ == "Uniform" and 0 <= given.low < given.high <= 1:
        unreliability = stats.uniform(1 - float(given.high), float(given.high - given.low))
    else:
        raise InputError("A belief about the reliability is beta:A,B or, within 0 and 1, uniform:LOW,HIGH.")
    shares = special.expit(np.arange(-_BELIEF_REACH, _BELIEF_REACH, _BELIEF_STEP))
    failing = np.clip(unreliability.ppf(shares), 1e-30, 1 - 1e-7)
    return float(np.average(test.passes_at(failing, laws), weights=shares * (1 - shares)))


def _least_test(unreliability: float, risk: float, test: _Test, laws: Law | None) -> _Test:
    """With the units found or, if it has some, the lives."""
    sizes = (_FEWEST_LIVES, _MOST_LIVES, False) if test.units else (1, _MOST_UNITS, True)

    def of_size(size: float) -> _Test:
        return test._replace(lives=size) if test.units else test._replace(units=round(size))

    def excess(size: float) -> float:
        passes = np.clip(of_size(size).passes_at(unreliability, laws), 1e-300, 1 - 1e-12)
        return float(np.log(risk) / np.log(passes)) ** 0.5 - 1e-12  # so that rounding does not break a tie

    if (size := least_size(excess, 1.0 if test.units else test.failures + 1, *sizes)) is None:
        name, remedy = ("lives", "more units or fewer failures") if test.units else ("units", "a longer test")
        raise NoAnswerError(f"Not even {sizes[1]:,.0f} {name} would show that reliability. Allow {remedy}.")
    return of_size(size)


def demonstration(
    reliability: float,
    confidence: float,
    *,
    failures: int = 0,
    lives: float | None = None,
    units: int | None = None,
    shape: Any = None,
    earlier: Posterior | None = None,
    belief: Any = None,
    life: float | None = None,
) -> DemonstrationPlan:
    """The least n with P(Binomial(n, 1 - reliability^(lives^shape)) ≤ failures) ≤ 1 - confidence.

    Given `units`, the least `lives` is found instead. The Weibull `shape` may be a prior, or an `earlier` posterior of
    any law may stand in for it. That probability is then averaged. `belief` is a beta prior on the true reliability.
    `life` is the time at which the reliability must hold; with it, an earlier posterior is a belief as well.

    >>> irjax.plan.demonstration(0.9, 0.9).units, irjax.plan.demonstration(0.9, 0.9, shape=2.0, lives=1.5).units
    (22, 10)
    """
    require(probability_requirement(reliability, "reliability") + probability_requirement(confidence, "confidence"))
    require([(x is None or 0 < x < np.inf, "The lives and the life must be positive numbers.") for x in (lives, life)])
    if (units is not None and lives is not None) or (shape is not None and earlier is not None):
        raise InputError("Give the units or the lives, and the plan finds the other. Give a shape or earlier data.")
    if shape is None and earlier is None and (units is not None or lives not in (None, 1)):
        raise InputError("To trade units for time needs a Weibull shape, a prior on it, or earlier data. Give one.")
    if earlier is not None and earlier._model.law.may_never_fail and (units is not None or lives not in (None, 1)):
        raise InputError("If some units never fail, time cannot stand in for units. Test one life, or fit a plain law.")
    given = 0 if units is None else whole_number(units, "The number of units", 1)
    asked = _Test(given, lives or 1.0, whole_number(failures, "The number of failures allowed", 0))
    laws = _laws(shape, earlier, _TRUTHS)
    few_laws = _laws(shape, earlier, _TRUTHS_FOR_A_TABLE)
    allowed = 1 - reliability
    options = [
        asked._replace(failures=failures + more) for more in _FURTHER_FAILURES if not 0 < given <= failures + more
    ]
    test = _least_test(allowed, 1 - confidence, asked, laws)

    def chance(test: _Test) -> float | None:
        if belief is not None:
            return _under_belief(belief, test, few_laws)
        if earlier is None or laws is None or life is None:
            return None
        return float(test.passes(_failing_by(laws, test.lives * life)))

    def passing(test: _Test, factors: np.ndarray) -> list[dict[str, float]]:
        failing = allowed * factors[allowed * factors < 1]
        pairs = zip(failing.tolist(), test.passes_at(failing, few_laws).tolist(), strict=True)
        return [{"reliability": round(1 - share, 15), "pass_probability": passes} for share, passes in pairs]

    others = [test]
    for option in options[1:]:
        with suppress(NoAnswerError):
            others.append(_least_test(allowed, 1 - confidence, option, laws))
    return DemonstrationPlan(
        reliability=reliability,
        confidence=confidence,
        **test._asdict(),
        time=life and life * test.lives,
        achieved_confidence=1 - float(test.passes_at(allowed, laws)),
        pass_probability=chance(test),
        passing=passing(test, 1 / np.array(_BETTER_BY)),
        trade_off=[
            own._asdict() | {"pass_probability": chance(own), "passing": passing(own, _CURVE)} for own in others
        ],
        warnings=[],
    )
