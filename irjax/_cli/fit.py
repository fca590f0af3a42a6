"""`irjax fit`."""

import html
import shlex
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np

from irjax._analysis.averaging import checked_average
from irjax._analysis.fitting import checked_fit
from irjax._analysis.posterior import Posterior
from irjax._cli.idle_options import idle_in_fit
from irjax._cli.request import USUAL_LIVES, read_request, read_running_units
from irjax._cli.shared import (
    arguments_for_comparing,
    check_destination,
    command_with,
    describe_data,
    emit,
    warn,
    was_given,
    with_priors,
    with_reading,
)
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError, unknown
from irjax._families.builtin import title_of
from irjax._families.composed import Composed
from irjax._findings.of_average import analyse_average
from irjax._findings.of_classical_methods import impossible_methods
from irjax._findings.of_fit import about_lost_digits, analyse, fleet_of
from irjax._findings.of_groups import analyse_groups, for_levels_in
from irjax._findings.of_modes import analyse_modes
from irjax._findings.of_outcomes import with_outcomes
from irjax._findings.of_poor_fit import PLAIN, better_model
from irjax._findings.request import Request
from irjax._findings.results import FitResult, GroupResult, GroupsResult, NoFit, Result, counts_of, has_posterior
from irjax._io.reading import Reading
from irjax._numerics.checks import require
from irjax._priors.priors import Weibayes
from irjax._report.data_phrases import describe_units
from irjax._report.extras import about_better_model
from irjax._report.files import write_atomically
from irjax._report.fit_tables import fit_blocks
from irjax._report.summary import summarise
from irjax._report.tables import Block, as_html, printable

_MOST_PICTURED_GROUPS = 12
_FEW_FAILURES = 3  # up to here, engineers quote a one-sided bound
Fit = TypeVar("Fit", bound=FitResult | NoFit)


class _Fitted(NamedTuple):
    """The result for the whole sample or for one group, with what its pictures need."""

    result: Result
    posterior: Posterior | None
    running: Lifetimes
    group: str | None = None


def _suited(request: Request, options: Namespace, reading: Reading) -> Request:
    """With what these data or this output call for, beyond what was asked."""
    data = reading.data
    failures = data._sampling.tallies(data.lower, data.upper, data.weights)[1]
    groups = [slice(None)] if options.by is None else reading.rows_by_group().values()
    few = any(failures[rows].sum() <= _FEW_FAILURES for rows in groups)
    wants_bounds = few or any(isinstance(prior, Weibayes) for prior in request.model.priors.values())
    shows_risks = options.json or (options.loss and (options.report or not options.brief))
    request = replace(request, one_sided=bool(wants_bounds) and request.level > 0.5, with_risks=bool(shows_risks))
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
    return replace(request, targets=list(dict.fromkeys(request.targets + lives)), unasked=request.unasked - telling)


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


def _with_better_model(options: Namespace, request: Request, fit: FitResult, data: Lifetimes) -> FitResult:
    better = better_model(request.model, data, request.seed) if fit.fit_check.verdict == "poor" else None
    if better is None:
        return fit
    laws = [options.model] * (1 + better.model.count(","))
    name = better.model if better.kind == PLAIN else f"{better.kind}:{','.join(laws)}"
    unsuited = ["--prior", "--engine", "--draws", "--warmup", "--chains", "--step"]
    unsuited += ["--fix"] if better.kind == PLAIN else []
    if better.kind == PLAIN or len(laws) > 1:  # its parameters have other names
        names = {target.removeprefix("inverse_") for target in options.target}
        unsuited += ["--target"] if names & set(request.model.law.in_use.parameters) else []
    better = replace(better, command=command_with(options, "--model", [name], without=unsuited))
    return replace(fit, better_model=better).with_warnings([about_better_model(better)])


def _posterior_of(request: Request, data: Lifetimes) -> Posterior:
    if request.averaged:
        return checked_average(request.averaged, data, request.engine, request.seed)
    return checked_fit(request.model, data, request.engine, request.seed)


def _by_group(options: Namespace, request: Request, reading: Reading) -> list[_Fitted]:
    groups, fleets = reading.groups(), read_running_units(options, request, reading).groups()
    for label in set(fleets) - set(groups):
        raise unknown(f"group in {options.running}", label, groups)
    running = {label: fleets.get(label) or replace(data, leaves_at=0 * data.lower) for label, data in groups.items()}

    def fitted(entry: GroupResult) -> _Fitted:
        data = groups[entry.group]
        pictured = options.report and has_posterior(entry.fit) and len(groups) <= _MOST_PICTURED_GROUPS
        posterior = _posterior_of(for_levels_in(data, request), data).at_age(request.age) if pictured else None
        fit = _with_command(options, entry.fit, "This applies it to every group")
        return _Fitted(fit, posterior, running[entry.group], entry.group)

    return list(map(fitted, analyse_groups(request, groups, running)))


def _as_a_whole(options: Namespace, request: Request, reading: Reading) -> _Fitted:
    running = read_running_units(options, request, reading).data
    if options.modes:
        result, system = analyse_modes(request, reading.data, reading.modes or [], running)
        opening = "This applies it to every mode"
        modes = [replace(mode, fit=_with_command(options, mode.fit, opening)) for mode in result.modes]
        return _Fitted(replace(result, modes=modes), system, running)
    if request.averaged:
        return _Fitted(*analyse_average(request, reading.data, running), running)
    fit, posterior = analyse(request, reading.data, running)
    fit = _with_command(options, _with_better_model(options, request, fit, reading.data), "This command gives one")
    return _Fitted(fit, posterior, running)


def _finished(fitted: _Fitted, reading: Reading) -> _Fitted:
    result = fitted.result
    if reading.afterwards is not None:
        rows = slice(None) if fitted.group is None else reading.rows_by_group()[fitted.group]
        waits, followed_for = reading.afterwards
        result = with_outcomes(result, np.asarray(reading.data._running[rows]), waits[rows], followed_for)
    return fitted._replace(
        result=result if isinstance(result, NoFit) else result.with_warnings(about_lost_digits(result))
    )


def _about_default_model(options: Namespace) -> str | None:
    if options.average or was_given(options, "--model"):
        return None
    command = shlex.join(["irjax", "compare", *arguments_for_comparing(options)])
    return f"No --model was given, so the {title_of(options.model)} law is used. To choose one, run: {command}"


def run(options: Namespace) -> None:
    check_destination(options.report, ".html .htm", options)
    request, reading = read_request(options, ["absolute", "squared"])
    if reading.afterwards and not request.horizons and np.any(reading.data._running):
        request = replace(request, horizons=[reading.afterwards.followed_for])
    for model in (request.averaged or [request.model]) if reading.data._is_exposure else ():
        require(model.requirements(reading.data))  # or each group would be refused in turn
    request = _suited(request, options, reading)
    warn(options, idle_in_fit(options, request), reading.warnings)
    if options.by is None and not options.modes:
        _check_methods(options, request, reading.data)
    unfinished = (
        [_as_a_whole(options, request, reading)] if options.by is None else _by_group(options, request, reading)
    )
    fitted = [_finished(each, reading) for each in unfinished]
    blocks: list[Block] = [describe_data(options, reading, options.brief)]
    if choice := _about_default_model(options):
        blocks.append(choice)
        print(f"irjax fit: {choice}\n" if options.json else "", end="", file=sys.stderr)
    for each in fitted:
        blocks += [] if each.group is None else [f"== {_heading(options, each)} =="]
        blocks.append("\n".join(summarise(each.result, request.unasked, reading.unit)))
        if not isinstance(each.result, NoFit):
            blocks += [] if options.brief else fit_blocks(each.result, request.unasked)
            blocks += [f"Warning: {warning}" for warning in each.result.warnings]
    try:
        emit(options, with_reading(_whole_result(options, request, reading, fitted), reading), blocks)
    finally:  # also if whatever reads the output has stopped
        if options.report:
            _write_report(options, request, reading, fitted)


def _whole_result(
    options: Namespace, request: Request, reading: Reading, fitted: list[_Fitted]
) -> Result | GroupsResult:
    if options.by is None:
        return fitted[0].result
    name = ",".join(model.name for model in request.averaged or [request.model])
    groups = [GroupResult(str(each.group), cast(FitResult | NoFit, each.result)) for each in fitted]
    return GroupsResult(name, reading.data.summary(), options.by, groups)


def _heading(options: Namespace, fitted: _Fitted) -> str:
    return printable(f"{options.by}: {fitted.group} ({describe_units(counts_of(fitted.result))})")


def _write_report(options: Namespace, request: Request, reading: Reading, fitted: list[_Fitted]) -> None:
    from irjax._report.canvas import page
    from irjax._report.fit_page import as_warnings, fit_section

    parts = [as_html(describe_data(options, replace(reading, warnings=[]))), *as_warnings(reading.warnings)]
    parts += [as_html(choice)] if (choice := _about_default_model(options)) else []
    for each in fitted:
        if each.group is not None:
            parts.append(f'<h2 class="group">{html.escape(_heading(options, each))}</h2>')
        parts += fit_section(request, each.result, each.posterior, fleet_of(request, each.running), reading.unit)
    title = f"Life-test analysis of {'standard input' if options.data == '-' else Path(options.data).name}"
    write_atomically(options.report, page(title, parts))
