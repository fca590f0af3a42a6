"""The stresses of an accelerated test, and how many units run at each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from irjax._analysis.conditions import Conditions
from irjax._analysis.model_names import as_model
from irjax._analysis.specification import takes_model
from irjax._decision.spread import LogVariance
from irjax._errors import InputError, NoAnswerError, whole_number
from irjax._model.model import Model
from irjax._model.sequential import Tunable
from irjax._model.stress_levels import TunableLevels
from irjax._numerics.checks import Real, library, require
from irjax._numerics.pytrees import pytree, static
from irjax._planning.information import Allocation, Outlook, outlook
from irjax._planning.plans import PlanForTarget
from irjax._planning.problem import Problem, Truths
from irjax._planning.search import Figure, descend, variance_figures
from irjax._planning.simulation import MOST_FAILURES, TOO_LARGE, Simulator, places_for
from irjax._posterior.targets import Target
from irjax._regression.relations import RELATIONS, Covariate
from irjax._running.stages import stage
from irjax._running.threads import side_by_side
from irjax._sensitivity.optimise import Box

_MIDDLE_SHARE = 0.2  # of the units in a compromise, as Meeker and Escobar (1998, chapter 20) advise
_MOST_LEVELS = 6
_RANGES = {"position": (0.0, 0.95), "share": (0.05, 0.95)}  # nearer the ends, a level would be as good as lost
_BOX, _STARTS = Box.of(_RANGES), 24
_FIRST_STEP, _STEPS = 0.1, 60  # in the angles of the box
_STRIDE, _ROUNDS = 0.1, 3  # of the simulated search, in the position and in the share
_POSITIONS_SHOWN = 24
_FEWEST_FAILURES = 1.0  # expected in all, below which no plan is of use


@dataclass(frozen=True, kw_only=True)
class AcceleratedPlan(PlanForTarget):
    """The `stresses`, mildest first, and the `allocation` of units to each, with the target's `variance`.

    `best` and `compromise` have the same figures for two levels and for more. The plan itself is one of them.
    """

    _kind = "accelerated"
    covariate: str
    in_use: float
    units: int
    end: float
    stresses: list[float]
    allocation: list[int]
    expected_failures: list[float]
    no_failure_probability: list[float]
    variance: float
    variance_mcse: float
    median_variance: float
    no_answer_probability: float
    best: dict[str, Any]
    compromise: dict[str, Any]


class _Choice(NamedTuple):
    position: Real  # of the lowest stress, from 0 in use to 1 at the highest, on the scale of the relation
    share: Real  # of the units at the two outer levels that run at the lowest


@pytree
class _Rig:
    """All that is settled before the search. Middle levels are evenly spaced, and share their units evenly."""

    covariate: Covariate
    highest: float
    end: float
    units: int
    middle_share: float
    levels: int = static()

    def exact(self, choice: _Choice) -> Allocation:
        relation, middles = RELATIONS[self.covariate.relation], self.levels - 2
        in_use, highest = relation.g(self.covariate.in_use), relation.g(self.highest)
        positions = choice.position + (1 - choice.position) * np.linspace(0, 1, self.levels)
        outer, xp = 1 - self.middle_share, library(choice.share)
        shares = xp.array([outer * choice.share, *[self.middle_share / middles] * middles, outer * (1 - choice.share)])
        stresses = relation.inverse(in_use + positions * (highest - in_use))
        return Allocation(self.units * shares, {self.covariate.column: stresses}, self.end)

    def rounded(self, choice: _Choice) -> Allocation:
        """To whole units, and to stresses that can be set."""
        exact = self.exact(choice)
        (stresses,), span = exact.columns.values(), abs(self.highest - self.covariate.in_use)
        scales = [min(span, abs(x)) if self.covariate.relation == "power" else span for x in stresses]
        stresses = [
            round(float(x), 2 - math.floor(math.log10(scale))) for x, scale in zip(stresses, scales, strict=True)
        ]
        stresses[0], stresses[-1] = stresses[0] if choice.position else self.covariate.in_use, self.highest
        units = np.maximum(np.round(exact.units), exact.units > 0)
        units[np.argmax(units)] += self.units - units.sum()
        return Allocation(units, {self.covariate.column: np.array(stresses)}, self.end)

    def scheme(self, choice: _Choice, places: int) -> TunableLevels:
        levels = self.rounded(choice)
        plans = tuple(Tunable.of(int(units), int(units), self.end, places) for units in levels.units)
        return TunableLevels(self.covariate.column, levels.columns[self.covariate.column], plans, places + self.levels)


@stage
def _descended(model: Model, target: Target, truths: Truths, rig: _Rig, start: Array) -> Array:
    """By Adam, which needs the objective compiled once where a line search needs it three times."""
    optimiser = optax.adam(optax.cosine_decay_schedule(_FIRST_STEP, _STEPS), b1=0.7, b2=0.9)

    def objective(angles: Array) -> Array:
        return jnp.log(jnp.mean(outlook(model, target, truths, rig.exact(_Choice(**_BOX.at(angles)))).variance))

    def step(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], None]:
        angles, state = carry
        change, state = optimiser.update(jnp.nan_to_num(jax.jacfwd(objective)(angles)), state)
        return (angles + change, state), None

    return jax.lax.scan(step, (start, optimiser.init(start)), length=_STEPS)[0][0]


def _tuned(problem: Problem, rig: _Rig) -> _Choice:
    """By the gradient of Fisher's information, from the best of some starts."""
    truths, starts = problem.search_truths, _BOX.starts(_STARTS)
    choices = map(_Choice, *(np.asarray(_BOX.at(starts)[name]) for name in _Choice._fields))
    variances = [problem.outlook(truths, rig.exact(choice)).variance.mean() for choice in choices]
    found = _BOX.at(_descended(problem.model, problem.target, truths, rig, starts[np.nanargmin(variances)]))
    return _Choice(**{name: round(float(value), 4) for name, value in found.items()})


def _nearby(choice: _Choice) -> Iterator[_Choice]:
    for name, (least, most) in _RANGES.items():
        for stride in (_STRIDE, -_STRIDE):
            yield choice._replace(**{name: round(min(max(getattr(choice, name) + stride, least), most), 4)})


def _checked_rig(covariates: Any, at: Any, highest: float, end: float, units: int, levels: int) -> _Rig:
    if not isinstance(covariates, Mapping) or len(covariates) != 1 or not set(covariates.values()) <= set(RELATIONS):
        raise InputError(f"An accelerated plan takes one covariate, whose relation is {' or '.join(RELATIONS)}.")
    (covariate,) = Conditions.of(dict.fromkeys(covariates, np.ones(1)), covariates, at).covariates
    require([*covariate.requirements(float(highest)), (0 < end < np.inf, "The end of a test must be a positive time.")])
    if highest == covariate.in_use:
        raise InputError("The highest stress is that of use, so nothing is accelerated. Plan for precision instead.")
    if whole_number(levels, "The number of levels", 2) > _MOST_LEVELS:
        raise InputError(f"A plan takes at most {_MOST_LEVELS} levels.")
    levels = max(levels, 3)
    return _Rig(
        covariate, float(highest), float(end), whole_number(units, "The number of units", 2 * levels), 0.0, levels
    )


def _check_prospects(problem: Problem, rig: _Rig) -> None:
    ends = {rig.covariate.column: np.array([rig.covariate.in_use, *[rig.highest] * (rig.levels - 1)])}
    failing = problem.outlook(problem.fresh_truths, Allocation(np.ones(rig.levels), ends, rig.end)).failing
    ((effect, offset),) = rig.covariate.offsets({rig.covariate.column: rig.highest}).items()
    if np.median(problem.model.law.at(problem.truths)[effect]) * offset > 0:
        raise InputError(
            f"Under this truth, units live longer at {rig.highest:g} than in use. Check the sign of the effect: where "
            "stress shortens life, it is positive under arrhenius, and negative under power and linear."
        )
    if rig.units * np.median(failing[:, -1]) < _FEWEST_FAILURES:
        raise NoAnswerError(
            f"No test of this kind is of use: even with all {rig.units:,} units at {rig.highest:g}, only "
            f"{rig.units * np.median(failing[:, -1]):.2g} would fail. Allow more time, units or stress."
        )


def _figures(levels: Allocation, found: Outlook) -> dict[str, Any]:
    used, (stresses,) = levels.units > 0, levels.columns.values()
    return {
        "stresses": stresses[used].tolist(),
        "allocation": levels.units[used].astype(int).tolist(),
        "expected_failures": (levels.units * found.failing.mean(axis=0))[used].tolist(),
        "no_failure_probability": ((1 - found.failing) ** levels.units).mean(axis=0)[used].tolist(),
    }


def _trade_off(problem: Problem, rig: _Rig, choice: _Choice) -> Iterator[dict[str, Any]]:
    """By Fisher's information, as the lowest stress moves."""
    for position in np.linspace(*_RANGES["position"], _POSITIONS_SHOWN).tolist():
        levels = rig.rounded(choice._replace(position=position))
        variance = Figure.of(np.asarray(problem.outlook(problem.search_truths, levels).variance)).value
        lowest = float(levels.columns[rig.covariate.column][0])
        yield {"plan": "compromise" if rig.middle_share else "best", "lowest": lowest, "variance": variance}


def _refined(simulator: Simulator, rig: _Rig, start: _Choice, places: int) -> _Choice:
    def variances_of(choices: list[_Choice]) -> np.ndarray:
        what = f"each of {len(choices)} {'compromises' if rig.middle_share else 'plans with two levels'}"
        return simulator.variances([rig.scheme(choice, places) for choice in choices], what)

    return descend([start, *_nearby(start)], _nearby, variances_of, _ROUNDS)[0]


@takes_model
def accelerated(
    family: Any,
    truth: Any,
    target: Any,
    *,
    covariates: Mapping[str, str],
    at: Mapping[str, Any],
    highest: float,
    end: float,
    units: int,
    levels: int = 2,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    criterion: str = "posterior",
    replications: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> AcceleratedPlan:
    """The stresses up to `highest`, and the units at each, that minimise E Var(log target | data) in use.

    All units run until `end`. With more than two `levels`, the middle ones are evenly spaced and get a fifth of the
    units. `covariates` and `at` are those of `irjax.fit`, and the other arguments are those of `removals`.

    >>> truth = {"scale": 11533.0, "shape": 1.667, "effect:celsius": 0.726}
    >>> heat = {"covariates": {"celsius": "arrhenius"}, "at": {"celsius": 50}, "highest": 120}
    >>> test = {"end": 183, "units": 300, "criterion": "asymptotic"}
    >>> plan = irjax.plan.accelerated("weibull", truth, "quantile:0.1", **heat, **test)
    >>> plan.stresses, plan.allocation
    ([94.6, 120.0], [212, 88])
    """
    rig = _checked_rig(covariates, at, highest, end, units, levels)
    model = as_model(family, fix, prior, Conditions((rig.covariate,)))
    problem = Problem.of(model, truth, target, criterion, replications, seed, progress)
    _check_prospects(problem, rig)
    rigs = [rig, replace(rig, middle_share=_MIDDLE_SHARE)]
    choices = side_by_side(partial(_tuned, problem), rigs)
    tuned = rig.rounded(choices[0])
    failing = problem.outlook(problem.fresh_truths, tuned).failing
    typical, simulator = np.median(failing @ tuned.units), None
    if criterion == "posterior" and typical <= MOST_FAILURES:
        simulator = Simulator(problem, LogVariance(problem.target), typical)
        places = places_for(units, np.asarray(failing))
        choices = [_refined(simulator, own, start, places) for own, start in zip(rigs, choices, strict=True)]
    plans = [own.rounded(choice) for own, choice in zip(rigs, choices, strict=True)]
    outlooks = [problem.outlook(problem.fresh_truths, plan) for plan in plans]
    variances: Any = [found.variance for found in outlooks]
    if simulator:
        schemes = [own.scheme(choice, places) for own, choice in zip(rigs, choices, strict=True)]
        variances = simulator.answers(schemes, "the best plan and of the compromise", fresh=True)[..., 0]
    best, compromise = (
        _figures(plan, found) | variance_figures(terms, bool(simulator))
        for plan, found, terms in zip(plans, outlooks, variances, strict=True)
    )
    warning = rig.covariate.warning_about_unit(np.array(best["stresses"]))
    warnings = [] if simulator else problem.about_information(typical)
    return AcceleratedPlan(
        **problem.heading(simulator.replications if simulator else None),
        covariate=rig.covariate.column,
        in_use=float(rig.covariate.in_use),
        units=units,
        end=rig.end,
        **(best if levels == 2 else compromise),
        best=best,
        compromise=compromise,
        trade_off=[row for own, choice in zip(rigs, choices, strict=True) for row in _trade_off(problem, own, choice)],
        warnings=warnings
        + ([TOO_LARGE] if criterion == "posterior" and not simulator else [])
        + ([warning] if warning else []),
    )
