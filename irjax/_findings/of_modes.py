"""What `irjax fit --modes` reports: a result for each mode, and one for the system."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import repeat

import numpy as np

from irjax._analysis.modes import System, about_modes, fit_system, rows_by_mode
from irjax._analysis.question_names import as_target
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._decision.questions import Estimate, Percentiles
from irjax._engines.system import one_mode
from irjax._errors import InputError
from irjax._findings.entries import TargetInterval
from irjax._findings.figures import Numbers
from irjax._findings.of_covariates import covariates_section
from irjax._findings.of_fit import about_unproved, analyse, answered, fleet_of, numbers_of, setting_of
from irjax._findings.request import Request, usual_targets
from irjax._findings.results import ModeResult, NoFit, SystemResult, WholeSystem
from irjax._posterior.condition_targets import AgainstUse
from irjax._posterior.mode_targets import Gain, Share

INDEPENDENT = "This assumes independent modes: that how soon one would strike says nothing about the others."


def _typical_age(request: Request, data: Lifetimes, system: System | None) -> float:
    """That of the failures or, since those may have been under stress, the system's median life in use."""
    typical = np.median(np.asarray(data.upper)[np.asarray(data.upper) < np.inf])
    if system is not None and request.model.law.effects:
        (in_use,) = system._plain_answers([Estimate("quantile:0.5", "absolute")])
        typical = in_use.value if np.isfinite(in_use.value) else typical
    return float(f"{typical:.2g}")


def system_request(request: Request, data: Lifetimes, system: System | None = None) -> Request:
    """The questions that concern life. Without any, the B10 life, the median life and a reliability stand in."""
    named = {name: request.target_named(name) for name in request.targets}
    targets = [name for name, target in named.items() if target._concerns_life or isinstance(target, AgainstUse)]
    targets = targets or [f"reliability:{_typical_age(request, data, system):g}", "quantile:0.1", "quantile:0.5"]
    losses = ["absolute"] if request.losses[0] in request.unasked else request.losses
    return replace(request, targets=targets, losses=losses, unasked=frozenset(), one_sided=False)


def _of_one_mode(request: Request, mode: str) -> Request:
    """Which unit fails next is a matter for the system, since the modes compete for it."""
    own = replace(request, futures=[], horizons=[], waits=[], cost_ratio=None, of_modes={})
    if not request.of_modes:
        return own
    model = request.of_modes[mode]

    def has(target: str) -> bool:
        with suppress(InputError):
            return as_target(target, model) is not None
        return False

    usual = usual_targets(model)
    targets = list(filter(has, request.targets))
    if not targets or set(request.targets) <= request.unasked:
        targets = list(dict.fromkeys(usual + targets))
    return replace(own, model=model, targets=targets, unasked=request.unasked | (set(usual) - set(request.targets)))


def _with_effects(mode: ModeResult, request: Request, system: System) -> ModeResult:
    """The mode with its share of the failures, and what each of the system's targets would gain without it."""
    if len(system.modes) == 1:
        return replace(mode, share=Numbers([1.0] * 3).interval(request.level, has_median=True), gains=[])
    lives = [name for name in request.targets if request.target_named(name)._concerns_life]
    targets = [Share(mode.mode), *(Gain(mode.mode, name) for name in lives)]
    questions = [Percentiles(target, np.array([*request.two_sided, 0.5])) for target in targets]
    answers = system._plain_answers(questions, request.with_errors)
    share, *gains = (
        numbers_of(answer, request.with_errors).interval(request.level, has_median=True) for answer in answers
    )
    return replace(mode, share=share, gains=list(map(TargetInterval, lives, repeat(None), gains)))


def analyse_modes(
    request: Request, data: Lifetimes, labels: Sequence[str], running: Lifetimes
) -> tuple[SystemResult, System]:
    rows, fleet = rows_by_mode(data, labels), fleet_of(request, running)
    system_request(request, data).asked(fleet)  # a question that cannot be put is refused before any fit
    system, refused = fit_system(request.model, data, rows, request.engine, request.seed, request.of_modes)
    system = system.at_age(request.age)
    whole = system_request(request, data, system)

    def described(name: str) -> ModeResult:
        own, of_one_mode = as_lifetimes(one_mode(data, rows[name])), _of_one_mode(request, name)
        if name not in refused:
            return _with_effects(
                ModeResult(name, analyse(of_one_mode, own, fitted=system.modes[name])[0]), whole, system
            )
        if request.estimators or request.confidence:
            return ModeResult(name, analyse(of_one_mode, own)[0])
        return ModeResult(name, NoFit(own.summary(), str(refused[name]), getattr(refused[name], "_working_priors", ())))

    modes = list(map(described, rows))
    answers = answered(whole.asked(fleet), system, request.with_errors, system._joint.law.may_never_fail)
    warnings = about_modes(data, rows, list(refused)) + about_unproved(answers)
    for mode in modes:
        warnings += [] if isinstance(mode.fit, NoFit) else [f"{mode.mode}: {warning}" for warning in mode.fit.warnings]
    setting = setting_of(request, data, next(iter(system.modes.values())).engine, fleet)
    setting = replace(setting, covariates=covariates_section(request, data, system))
    if request.of_modes:
        laws = ",".join(dict.fromkeys(model.name for model in request.of_modes.values()))
        setting = replace(setting, model=laws, prior="each mode's own", propriety=system.propriety)
    summary = WholeSystem(answers, INDEPENDENT, list(refused))
    return SystemResult(setting=setting, modes=modes, system=summary, warnings=warnings), system
