"""The covariates in the result of `irjax fit`: the levels tested, and how each compares with use."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from irjax._analysis.conditions import Conditions, conditions_of
from irjax._analysis.levels import Levels, values_of
from irjax._analysis.modes import System
from irjax._analysis.posterior import Posterior
from irjax._data.counting import tallies_by_row
from irjax._data.covariates import FACTOR
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._decision.questions import Exceeds, Percentiles, Question
from irjax._findings.figures import Figure, IntervalEstimate
from irjax._findings.request import Request
from irjax._findings.results import AgainstUse, CovariateSummary, Extrapolation, Level, Step
from irjax._numerics.checks import Real
from irjax._posterior.condition_targets import Acceleration, Outlives
from irjax._posterior.targets import Parameter
from irjax._regression.relations import Covariate

Comparison = Callable[[Covariate, Any], AgainstUse]
_NOTABLY_BEYOND = 0.1  # of the range at which units failed; a few units in any large fleet lie just outside it


def _bounded(quantiles: Any, level: float) -> IntervalEstimate:
    lower, median, upper = map(Figure, np.sort(quantiles).tolist())
    return IntervalEstimate(level, lower, upper, median)


def _of_system(request: Request, system: System, covariate: Covariate, value: Any) -> AgainstUse:
    """Each mode has its own effect, so every level is a question of its own."""
    offsets = [(name, x) for name, x in covariate.offsets(covariate.set_to(value)).items() if x]
    if not offsets:
        return AgainstUse(_bounded(np.ones(3), request.level))
    factor, probabilities = Acceleration(*offsets[0]), np.insert(request.two_sided, 1, 0.5)
    questions: list[Question] = [Percentiles(factor, probabilities)]
    if covariate.relation == FACTOR:
        questions += [Percentiles(Outlives(*offsets[0]), probabilities), Exceeds(factor, 1.0)]
    factors, *others = (answer.value for answer in system._plain_answers(questions))
    if not others:
        return AgainstUse(_bounded(factors, request.level))
    return AgainstUse(_bounded(factors, request.level), _bounded(others[0], request.level), 1 - float(others[1]))


class _Comparisons:
    """Each level against use. A stretch of life is monotone in its effect, whose quantiles so serve every level."""

    def __init__(self, request: Request, posterior: Posterior) -> None:
        model, probabilities = posterior._model, np.insert(request.two_sided, 1, 0.5)
        free = [name for name in model.law.effects if name in model.free]
        of_factors = [name for c in conditions_of(model.law).covariates if c.relation == FACTOR for name in c.effects]
        asked = {
            **{("effect", name): Percentiles(Parameter(name), probabilities) for name in free},
            **{("outlives", name): Percentiles(Outlives(name, 1.0), probabilities) for name in of_factors},
            **{("longer", name): Exceeds(Parameter(name), 0.0) for name in of_factors if name in free},
        }
        answers = posterior._plain_answers(list(asked.values()))
        self.level, self.found = request.level, {key: answer.value for key, answer in zip(asked, answers, strict=True)}
        self.found |= {("effect", name): value for name, value in model.fixed.items()}

    def of(self, covariate: Covariate, value: Any) -> AgainstUse:
        offsets = {name: x for name, x in covariate.offsets(covariate.set_to(value)).items() if x}
        with np.errstate(over="ignore"):
            factors = np.exp(-sum((self.found["effect", name] * x for name, x in offsets.items()), np.zeros(3)))
        if covariate.relation != FACTOR or not offsets:
            return AgainstUse(_bounded(factors, self.level))
        (name,) = offsets
        longer = float(self.found["longer", name]) if ("longer", name) in self.found else None
        return AgainstUse(_bounded(factors, self.level), _bounded(self.found["outlives", name], self.level), longer)


def _comparison(request: Request, posterior: Posterior | None) -> Comparison:
    if posterior is None:
        return lambda *_: AgainstUse()
    return (
        partial(_of_system, request, posterior)
        if isinstance(posterior, System)
        else _Comparisons(request, posterior).of
    )


def _on_scale(covariate: Covariate, values: np.ndarray) -> np.ndarray:
    """On the scale of the relation, where use is at zero."""
    (offsets,) = covariate.offsets({covariate.column: values}).values()
    return np.asarray(offsets)


def _distance_beyond(failed: np.ndarray, offsets: Real) -> np.ndarray:
    """How far these offsets lie outside the range of those at which units failed, in widths of that range."""
    gaps = np.maximum(failed.min() - offsets, offsets - failed.max())
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(gaps > 0, gaps / np.ptp(failed), 0.0)


def _extrapolation(covariate: Covariate, values: np.ndarray, compare: Comparison) -> Extrapolation:
    """To use, from the values at which units failed."""
    offsets = _on_scale(covariate, values)
    nearest, distance = np.argmin(np.abs(offsets)), _distance_beyond(offsets, 0.0)
    lowest, highest, closest = values.min().item(), values.max().item(), values[nearest].item()
    return Extrapolation(lowest, highest, closest, float(distance), compare(covariate, closest))


def about_distant_units(request: Request, data: Lifetimes, running: Lifetimes) -> Iterator[str]:
    """Units in service keep their own conditions, so their forecast can extrapolate where answers for use do not."""
    for covariate in conditions_of(request.model.law).covariates:
        column = covariate.column
        if covariate.relation == FACTOR or covariate.history or column not in (running.covariates or {}):
            continue
        failed = np.asarray((data.covariates or {})[column])[np.asarray(data._failures) > 0]
        if not len(failed):
            continue
        own = _on_scale(covariate, np.asarray((running.covariates or {})[column]))
        is_beyond = _distance_beyond(_on_scale(covariate, failed), own) > _NOTABLY_BEYOND
        if units := round(np.asarray(running._running)[is_beyond].sum()):
            yield (
                f"The forecast extrapolates. Units failed at {column} = {failed.min():.10g} to {failed.max():.10g}, "
                f"and {units:,} of those in service run beyond that range, where the relation has not been tested."
            )


def _as_stated(covariate: Covariate, step_starts: tuple[Real, ...]) -> CovariateSummary:
    steps = list(map(Step, step_starts, covariate.history))
    return CovariateSummary(covariate.column, covariate.relation, covariate.use, steps or None)


def stated(conditions: Conditions) -> list[CovariateSummary] | None:
    """The covariates with only what the user gave."""
    return [_as_stated(covariate, conditions.step_starts) for covariate in conditions.covariates] or None


def covariates_section(request: Request, data: Lifetimes, posterior: Posterior | None) -> list[CovariateSummary] | None:
    covariates, step_starts = conditions_of(request.model.law)
    if not covariates:
        return None
    rows = Rows.of(data)
    units, failures = (tally[np.asarray(data.weights) > 0] for tally in tallies_by_row(data))
    compare = _comparison(request, posterior)

    def described(covariate: Covariate) -> CovariateSummary:
        levels = Levels.of(covariate, rows, request.model.law)
        tallies = zip(levels.names, levels.values, levels.tally(units), levels.tally(failures), strict=True)
        entries = [
            Level(name, x, round(count), round(failed), compare(covariate, x)) for name, x, count, failed in tallies
        ]
        summary = replace(_as_stated(covariate, step_starts), levels=entries)
        if covariate.relation == FACTOR or not failures.any():
            return summary
        telling = values_of(covariate, rows, step_starts)[failures > 0]
        return replace(summary, extrapolation=_extrapolation(covariate, telling, compare))

    return list(map(described, covariates))
