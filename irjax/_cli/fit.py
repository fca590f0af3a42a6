"""`irjax fit`."""

import shlex
from argparse import Namespace
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from irjax._analysis.averaging import checked_average
from irjax._analysis.fitting import checked_borrowing
from irjax._analysis.posterior import USUAL_LIVES, Posterior
from irjax._cli.each import write_each
from irjax._cli.fit_output import MOST_PICTURED_GROUPS, Fitted, Printer, write_report
from irjax._cli.idle_options import idle_in_fit
from irjax._cli.request import Inputs, read_request
from irjax._cli.shared import (
    check_destination,
    command_for_comparing,
    command_with,
    warn,
    with_priors,
)
from irjax._data.joining import GROUP, with_column
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError, unknown
from irjax._families.composed import Composed
from irjax._findings.of_average import analyse_average
from irjax._findings.of_classical_methods import impossible_methods
from irjax._findings.of_covariates import about_distant_units
from irjax._findings.of_fit import about_lost_digits, analyse
from irjax._findings.of_groups import analyse_groups, for_levels_in
from irjax._findings.of_modes import analyse_modes
from irjax._findings.of_outcomes import Outcomes
from irjax._findings.of_pool import analyse_pool
from irjax._findings.of_poor_fit import PLAIN, better_model
from irjax._findings.of_totals import about_weak_groups, totals_of
from irjax._findings.request import Request
from irjax._findings.results import FitResult, GroupResult, GroupsResult, NoFit, Result, SystemResult, has_posterior
from irjax._io.reading import Reading
from irjax._numerics.checks import require
from irjax._priors.priors import Weibayes
from irjax._report.extras import about_better_model

_FEW_FAILURES = 3  # up to here, engineers quote a one-sided bound
Fit = TypeVar("Fit", bound=FitResult | NoFit)


def _suited(request: Request, options: Namespace, reading: Reading) -> Request:
    """With what these data or this output call for, beyond what was asked."""
    data = reading.data
    failures = data._failures
    groups = [slice(None)] if options.by is None else reading.rows_by_group().values()
    few = any(failures[rows].sum() <= _FEW_FAILURES for rows in groups)
    wants_bounds = few or any(isinstance(prior, Weibayes) for prior in request.model.priors.values())
    shows_risks = options.json or (options.loss and (options.report or not options.brief))
    request = replace(request, one_sided=bool(wants_bounds) and request.level > 0.5, with_risks=bool(shows_risks))
    lists_errors = bool(options.json or options.report)
    request = replace(request, with_errors=lists_errors, with_sampler_errors=lists_errors or not options.brief)
    last_age, is_repaired = float(f"{np.max(data.lower):.4g}"), data._sampling is Sampling.REPAIRS
    if is_repaired and _can_bend(request):
        request = replace(request, trend_ages=(last_age / 2, last_age))
    needs_targets = options.target or options.modes or request.estimators or request.confidence
    if options.brief and request.looks_ahead and not (needs_targets or options.json or options.report):
        return replace(request, targets=[])  # nothing would show the parameters, which can take half of the time
    no_question = not (options.target or request.looks_ahead or options.modes)
    # A reader of sentences wants lives, which parameters are not.
    in_words = options.report or options.brief or request.age is not None or request.model.law.effects or is_repaired
    if not (no_question and in_words):
        return request
    law = request.model.law.in_use
    # If few units can fail, most fractions never will. The reliability at the last age still says something.
    lives = [f"reliability:{np.max(data.lower):.4g}"] if law.may_never_fail else USUAL_LIVES
    lives = [f"failures:{last_age:g}"] if is_repaired else lives
    telling = {*law.free} if len(law.wrapped) > 1 else {law.own} if isinstance(law, Composed) else set()
    return replace(request, targets=list(dict.fromkeys([*request.targets, *lives])), unasked=request.unasked - telling)


def _can_bend(request: Request) -> bool:
    """Whether the data have a say in how the hazard changes with age. Under a law with only a scale, they have none."""
    return any(len(set(model.free) - set(model.law.effects)) > 1 for model in request.averaged or [request.model])


def _check_methods(options: Namespace, request: Request, data: Lifetimes) -> None:
    """Say at once which classical methods the data rule out, and stop if nothing else was asked for."""
    impossible = impossible_methods(request, data)
    others = {*request.estimators, *request.confidence} - set(impossible)
    reasons = list(dict.fromkeys(impossible.values()))
    if reasons and not (others or options.loss or request.looks_ahead):
        raise InputError(" ".join(reasons))
    warn(options, reasons)


def _with_command(options: Namespace, fit: Fit, opening: str) -> Fit:
    """Where a fit has no posterior, follow its reason with the command that would give one."""
    if not fit.working_priors:
        return fit
    command = f"{opening}: {with_priors(options, fit.working_priors)}"
    if isinstance(fit, NoFit):
        return replace(fit, error=f"{fit.error} {command}")
    return replace(fit, warnings=[f"{fit.warnings[0]} {command}", *fit.warnings[1:]])


def _with_command_for_mode(options: Namespace, mode: str, fit: Fit) -> Fit:
    """The example priors go to this mode alone, beside those that the user gave."""
    own = [f"{mode}.{prior}" for prior in fit.working_priors if "=" in prior and prior not in options.prior]
    if not own:
        return _with_command(options, fit, "This applies it to every mode")
    named = {prior.partition("=")[0] for prior in own}
    priors = [prior for prior in options.prior if prior.partition("=")[0] not in named] + own
    return _with_command(options, replace(fit, working_priors=priors), "This gives it to that mode alone")


def _with_better_model(options: Namespace, request: Request, fit: FitResult, data: Lifetimes) -> FitResult:
    """Programs rely on `better_model` in JSON, so there the usual law is tried unasked. It is quick to try."""
    better = better_model(request.model, data, request.seed, options.search) if options.search or options.json else None
    if better is None:
        return fit.with_warnings(["A search found no model that fits clearly better."] if options.search else [])
    laws = [options.model] * (1 + better.model.count(","))
    name = better.model if better.kind == PLAIN else f"{better.kind}:{','.join(laws)}"
    unsuited = ["--prior", "--engine", "--draws", "--warmup", "--chains", "--step"]
    unsuited += ["--fix"] if better.kind == PLAIN else []
    options = Namespace(**vars(options) | {"as_typed": [word for word in options.as_typed if word != "--search"]})
    if better.kind == PLAIN or len(laws) > 1:  # its parameters have other names
        names = {target.removeprefix("inverse_") for target in options.target}
        unsuited += ["--target"] if names & set(request.model.law.in_use.parameters) else []
    better = replace(better, command=command_with(options, "--model", [name], without=unsuited))
    return replace(fit, better_model=better).with_warnings([about_better_model(better)])


def _is_poor(fit: Result) -> bool:
    return isinstance(fit, FitResult) and fit.fit_check.verdict == "poor"


def _with_remedy_for_misfit(options: Namespace, request: Request, reading: Reading, fit: Result) -> Result:
    """After a poor fit: a better model, or the command that looks for one."""
    if isinstance(fit, SystemResult):
        return fit.with_warnings(
            [
                f"To compare other laws for the mode {mode.mode}, run: {command_for_comparing(options, mode.mode)}"
                for mode in fit.modes
                if _is_poor(mode.fit)
            ]
        )
    if isinstance(fit, NoFit) or not _is_poor(fit):
        return fit
    if _can_search(options, request):
        fit = _with_better_model(options, request, fit, reading.data)
        if options.search or (fit.better_model and not fit.better_model.fits_badly):
            return fit
        command = shlex.join(["irjax", *options.as_typed, "--search"])
        return fit.with_warnings([f"To look for a better model, which can take a minute, run: {command}"])
    command = command_for_comparing(options)
    return fit if request.averaged else fit.with_warnings([f"To compare other laws, run: {command}"])


def _can_search(options: Namespace, request: Request) -> bool:
    is_plain = not (options.by or options.modes or options.pool or options.earlier or request.averaged)
    return is_plain and not request.model.law.search.simpler


def _posterior_of(request: Request, data: Lifetimes) -> Posterior:
    if request.averaged:
        return checked_average(request.averaged, data, request.engine, request.seed)
    return checked_borrowing(request.model, data, request.sharing, request.engine, request.seed)


def _by_group(options: Namespace, request: Request, inputs: Inputs) -> list[Fitted]:
    groups, fleets = inputs.reading.groups(), inputs.running.groups()
    for label in set(fleets) - set(groups):
        raise unknown(f"group in {options.running}", label, groups)
    running = {label: fleets.get(label) or replace(data, leaves_at=0 * data.lower) for label, data in groups.items()}
    keeps_posteriors = options.each or (options.report and len(groups) <= MOST_PICTURED_GROUPS)

    def fitted(entry: GroupResult) -> Fitted:
        data = groups[entry.group]
        is_kept = keeps_posteriors and has_posterior(entry.fit)
        posterior = _posterior_of(for_levels_in(data, request), data).at_age(request.age) if is_kept else None
        fit = _with_command(options, entry.fit, "This applies it to every group")
        return Fitted(fit, posterior, running[entry.group], entry.group)

    return list(map(fitted, analyse_groups(replace(request, is_part_of_total=True), groups, running)))


def _as_a_whole(options: Namespace, request: Request, inputs: Inputs, printer: Printer) -> Fitted:
    reading, running = inputs.reading, inputs.running.data
    if (groups := request.sharing.groups) is not None:
        running = with_column(running, GROUP, groups.numbered(inputs.running.labels or []))
        return Fitted(*analyse_pool(request, options.pool, reading.data, running, options.json), running)
    if options.modes:
        result, system = analyse_modes(request, reading.data, reading.modes or [], running)
        modes = [replace(mode, fit=_with_command_for_mode(options, mode.mode, mode.fit)) for mode in result.modes]
        return Fitted(replace(result, modes=modes), system, running)
    if request.averaged:
        return Fitted(*analyse_average(request, reading.data, running), running)
    # The sentences about earlier data, a cut-off or a derived law's extra part rest on more than the answers.
    is_final = not (options.earlier or reading.afterwards or isinstance(request.model.law.in_use, Composed))
    fit, posterior = analyse(request, reading.data, running, on_answers=printer.answers if is_final else None)
    return Fitted(_with_command(options, fit, "This command gives one"), posterior, running)


def _outcomes_in(reading: Reading) -> Outcomes | None:
    if reading.afterwards is None:
        return None
    rows_by_group = {} if reading.labels is None else reading.rows_by_group()
    return Outcomes(np.asarray(reading.data._running), *reading.afterwards, rows_by_group)


def _finished(fitted: Fitted, outcomes: Outcomes | None) -> Fitted:
    result = fitted.result if outcomes is None else outcomes.of(fitted.group).beside(fitted.result)
    return fitted._replace(
        result=result if isinstance(result, NoFit) else result.with_warnings(about_lost_digits(result))
    )


def _of_all_groups(
    options: Namespace, request: Request, reading: Reading, fitted: list[Fitted], outcomes: Outcomes | None
) -> GroupsResult:
    name = ",".join(model.name for model in request.averaged or [request.model])
    groups = [GroupResult(str(each.group), cast(FitResult | NoFit, each.result)) for each in fitted]
    totals = totals_of(groups, [bool(np.any(each.running._running)) for each in fitted], request)
    totals = totals if outcomes is None else list(map(outcomes.beside_forecast, totals))
    warnings = about_weak_groups(groups, options.by)
    if any(_is_poor(group.fit) for group in groups):
        command = command_for_comparing(options)
        warnings.append(f"The model fits some groups badly. To compare other laws, run: {command}")
    return GroupsResult(name, reading.data.summary(), options.by, groups, totals, warnings)


def _with_horizon(options: Namespace, request: Request, reading: Reading) -> Request:
    """Where none is given: the time that the records go on after a cut-off, or else the rest of a warranty."""
    if not request.horizons and np.any(reading.data._running):
        if reading.afterwards:
            return replace(request, horizons=[reading.afterwards.followed_for])
        if request.warranty and (options.pool or options.cost or options.each):
            return replace(request, horizons=[request.warranty])
    if options.each and not request.horizons:
        raise InputError(
            "--each ranks the running units by their chance of failing soon. Say how soon with --forecast."
        )
    return request


def _write_each(options: Namespace, request: Request, running: Reading, fitted: list[Fitted]) -> None:
    rows: dict[Any, Any] = {None: np.arange(len(running.lines))} if options.by is None else running.rows_by_group()
    parts = [(each.posterior, each.running, np.array(rows[each.group])) for each in fitted if each.group in rows]
    warn(options, write_each(options, running, parts, request.horizons))


def run(options: Namespace) -> None:
    check_destination(options.report, ".html .htm", options)
    check_destination(options.each, ".csv", options)
    request, inputs = read_request(options, ["absolute", "squared"])
    reading = inputs.reading
    for model in (request.averaged or [request.model]) if reading.data._is_exposure else ():
        require(model.requirements(reading.data))  # or each group would be refused in turn
    request = _suited(_with_horizon(options, request, reading), options, reading)
    warn(options, idle_in_fit(options, request), reading.warnings)
    if options.by is None and not options.modes:
        _check_methods(options, request, request.sharing.joined(reading.data))
    if options.running and (request.horizons or request.waits):
        warn(options, about_distant_units(request, reading.data, inputs.running.data), reading.warnings)
    if options.search and not _can_search(options, request):
        warn(
            options,
            ["--search serves one plain law for the whole sample, and is not used. Run irjax compare."],
            reading.warnings,
        )
    printer, outcomes = Printer(options, request, reading), _outcomes_in(reading)
    if options.by is None:
        fitted = [_finished(_as_a_whole(options, request, inputs, printer), outcomes)]
        if options.search and not options.json:
            printer.result(fitted[0].result, fitted)
        fitted = [fitted[0]._replace(result=_with_remedy_for_misfit(options, request, reading, fitted[0].result))]
    else:
        fitted = [_finished(each, outcomes) for each in _by_group(options, request, inputs)]
    whole = fitted[0].result if options.by is None else _of_all_groups(options, request, reading, fitted, outcomes)
    try:
        printer.result(whole, fitted)
    finally:  # also if whatever reads the output has stopped
        if options.each:
            _write_each(options, request, inputs.running, fitted)
        if options.report:
            write_report(options, request, reading, whole, fitted)
