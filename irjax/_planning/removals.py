"""The best progressive scheme: when to withdraw the units that will not be seen to fail."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from irjax._analysis.model_names import as_model
from irjax._analysis.specification import takes_model
from irjax._decision.spread import LogVariance
from irjax._errors import InputError, whole_number
from irjax._model.sequential import Tunable
from irjax._planning.plans import PlanForTarget
from irjax._planning.problem import Problem
from irjax._planning.ranks import Ranks
from irjax._planning.search import Figure, descend, variance_figures
from irjax._planning.simulation import Simulator

Removals = tuple[int, ...]
_MOST_UNITS = 500  # a search takes time as the cube of them
_MOST_LISTED = 3000  # schemes, which are then all weighed by Fisher's information
_SHORTLISTED = 4  # for simulation, of the best schemes and again of the best with a single removal
_ROUNDS = 3
_MOST_SHOWN = 200


@dataclass(frozen=True, kw_only=True)
class RemovalPlan(PlanForTarget):
    """The `removals` at each failure, with the target's `variance` and the test's mean `duration`. `type_ii` has the
    same figures for withdrawing all survivors at the last failure."""

    _kind = "removals"
    units: int
    failures: int
    removals: list[int]
    variance: float
    variance_mcse: float
    median_variance: float
    no_answer_probability: float
    duration: float
    duration_mcse: float
    type_ii: dict[str, Any]
    schemes: int  # that there are
    weighed: int  # of them, by Fisher's information


def _all_schemes(spare: int, failures: int) -> list[Removals]:
    """As the gaps between bars that are placed among the spare units."""
    places = spare + failures - 1
    cuts = itertools.combinations(range(places), failures - 1)
    return [tuple(b - a - 1 for a, b in itertools.pairwise((-1, *bars, places))) for bars in cuts]


def _moves(scheme: Removals, reach: int, divisors: tuple[int, ...]) -> Iterator[Removals]:
    """With a part of one removal moved by up to so many failures."""
    for source in np.flatnonzero(scheme).tolist():
        for place, divisor in itertools.product(range(len(scheme)), divisors):
            if 0 < abs(place - source) <= reach:
                moved, amount = list(scheme), max(scheme[source] // divisor, 1)
                moved[source], moved[place] = moved[source] - amount, moved[place] + amount
                yield tuple(moved)


def _by_information(ranks: Ranks, starts: list[Removals]) -> list[Removals]:
    """The schemes that were weighed, the best first."""
    _, tried = descend(
        starts,
        lambda scheme: _moves(scheme, len(scheme), (1, 2, 8, _MOST_UNITS)),
        lambda schemes: ranks.variances_and_durations(np.array(schemes))[0],
    )
    return sorted(tried, key=lambda scheme: tried[scheme].mean())


def _tunable(schemes: list[Removals]) -> list[Tunable]:
    return [Tunable(np.array(scheme, dtype=float), len(scheme), np.inf) for scheme in schemes]


@takes_model
def removals(
    family: Any,
    truth: Any,
    target: Any,
    *,
    units: int,
    failures: int,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    criterion: str = "posterior",
    replications: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> RemovalPlan:
    """The removals R₁, …, R_m at each of m `failures` among so many `units` that minimise E Var(log target | data).

    `truth` gives each free parameter a number or a proper prior, or is an earlier `Posterior`. The mean is over it and
    over the test's data, which are analysed under `prior`. The criterion "asymptotic" uses Fisher's information.

    >>> truth = {"scale": 1.0, "shape": 1.0}
    >>> plan = irjax.plan.removals("weibull", truth, "quantile:0.1", units=15, failures=5, criterion="asymptotic")
    >>> plan.removals, round(plan.variance, 3)
    ([0, 0, 0, 10, 0], 0.451)
    """
    spare = whole_number(units, "The number of units", 1) - whole_number(failures, "The number of failures", 1)
    if spare < 0 or units > _MOST_UNITS:
        raise InputError(f"A progressive plan takes at most {_MOST_UNITS} units, and no more failures than units.")
    problem = Problem.of(as_model(family, fix, prior), truth, target, criterion, replications, seed, progress)
    problem.require_an_end("Plan for precision instead, with an end.")
    single = [tuple(spare * (place == at) for place in range(failures)) for at in reversed(range(failures))]
    type_ii, count = single[0], math.comb(units - 1, failures - 1)
    ranks = Ranks.of(problem.model, problem.target, problem.search_truths, units)
    ranked = _by_information(ranks, _all_schemes(spare, failures) if count <= _MOST_LISTED else single)
    best, simulator = ranked[0], None
    if criterion == "asymptotic":
        shown = list(dict.fromkeys([*ranked[:_MOST_SHOWN], *single]))
        tried = dict(zip(shown, ranks.variances_and_durations(np.array(shown))[0], strict=True))
    else:
        simulator = Simulator(problem, LogVariance(problem.target), failures)
        singles = [scheme for scheme in ranked if scheme in single][:_SHORTLISTED]
        best, tried = descend(
            [*ranked[:_SHORTLISTED], *singles, type_ii, single[-1]],
            lambda scheme: _moves(scheme, 1, (1, 2)),
            lambda schemes: simulator.variances(_tunable(schemes), f"each of {len(schemes)} schemes"),
            _ROUNDS,
        )
    pair = [best, type_ii]
    fresh = Ranks.of(problem.model, problem.target, problem.fresh_truths, units)
    variances, durations = fresh.variances_and_durations(np.array(pair))
    if simulator:
        variances = simulator.answers(_tunable(pair), "the best scheme and of Type-II", fresh=True)[..., 0]
    own, plain = (
        variance_figures(terms, bool(simulator)) | Figure.of(times).under("duration")
        for terms, times in zip(variances, durations, strict=True)
    )
    lengths = ranks.variances_and_durations(np.array(list(tried)))[1].mean(axis=1).tolist()
    return RemovalPlan(
        **problem.heading(simulator.replications if simulator else None),
        units=units,
        failures=failures,
        removals=list(best),
        **own,
        type_ii={"removals": list(type_ii)} | plain,
        schemes=count,
        weighed=len(ranked),
        trade_off=[
            {"removals": list(scheme), "variance": Figure.of(terms).value, "duration": length}
            for (scheme, terms), length in zip(tried.items(), lengths, strict=True)
        ],
        warnings=[] if simulator else problem.about_information(failures),
    )
