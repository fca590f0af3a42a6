"""`irjax fit`."""

import html
import shlex
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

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
from irjax._errors import InputError, unknown
from irjax._families.builtin import title_of
from irjax._families.composed import Composed
from irjax._findings.of_average import analyse_average
from irjax._findings.of_classical_methods import impossible_methods
from irjax._findings.of_fit import Document, about_lost_digits, analyse, fleet_of
from irjax._findings.of_groups import analyse_groups, for_levels_in
from irjax._findings.of_modes import analyse_modes
from irjax._findings.of_poor_fit import PLAIN, better_model
from irjax._findings.request import Request
from irjax._io.reading import Reading
from irjax._numerics.checks import require
from irjax._priors.priors import Weibayes
from irjax._report.extras import about_better_model
from irjax._report.files import write_atomically
from irjax._report.fit_tables import describe_units, fit_blocks, has_posterior
from irjax._report.summary import summarise
from irjax._report.tables import Block, as_html, printable

_MOST_PICTURED_GROUPS = 12
_FEW_FAILURES = 3  # up to here, engineers quote a one-sided bound
Fitted = tuple[Document, Posterior | None, Lifetimes]  # with the units that are still running


def _suited(request: Request, options: Namespace, reading: Reading) -> Request:
    """With what these data or this output call for, beyond what was asked."""
    data = reading.data
    failures = np.asarray(data.weights) * (np.asarray(data.upper) < np.inf)
    groups = [slice(None)] if options.by is None else reading.rows_by_group().values()
    few = any(failures[rows].sum() <= _FEW_FAILURES for rows in groups)
    wants_bounds = few or any(isinstance(prior, Weibayes) for prior in request.model.priors.values())
    request = replace(request, one_sided=bool(wants_bounds) and request.level > 0.5)
    needs_targets = options.target or options.modes or request.estimators or request.confidence
    if options.brief and request.looks_ahead and not (needs_targets or options.json or options.report):
        return replace(request, targets=[])  # nothing would show the parameters, which can take half of the time
    no_question = not (options.target or request.looks_ahead or options.modes)
    # A reader of sentences wants lives, which parameters are not.
    in_words = options.report or options.brief or request.age is not None or request.model.law.effects
    if not (no_question and in_words):
        return request
    law = request.model.law.in_use
    # If few units can fail, most fractions never will. The reliability at the last age still says something.
    lives = [f"reliability:{np.max(data.lower):.4g}"] if law.may_never_fail else USUAL_LIVES
    telling = {*law.free} if len(law.wrapped) > 1 else {law.own} if isinstance(law, Composed) else set()
    return replace(request, targets=list(dict.fromkeys(request.targets + lives)), unasked=request.unasked - telling)


def _check_methods(options: Namespace, request: Request, data: Lifetimes) -> None:
    """Say at once which classical methods the data rule out, and stop if nothing else was asked for."""
    impossible = impossible_methods(request, data)
    others = {*request.estimators, *request.confidence} - set(impossible)
    reasons = list(dict.fromkeys(impossible.values()))
    if reasons and not (others or options.loss or request.looks_ahead):
        raise InputError(" ".join(reasons))
    warn(options, reasons)


def _add_command(options: Namespace, fit: Document, opening: str) -> None:
    """Where a fit has no posterior, follow its reason with the command that would give one."""
    if priors := fit.pop("working_priors", None):
        command = f"{opening}: {with_priors(options, priors)}"
        if "error" in fit:
            fit["error"] += f" {command}"
        else:
            fit["warnings"][0] += f" {command}"


def _suggest_model(options: Namespace, request: Request, fit: Document, data: Lifetimes) -> None:
    better = fit["fit_check"]["verdict"] == "poor" and better_model(request.model, data, request.seed)
    if not better:
        return
    laws = [options.model] * (1 + better["model"].count(","))
    name = better["model"] if better["kind"] == PLAIN else f"{better['kind']}:{','.join(laws)}"
    unsuited = ["--prior", "--engine", "--draws", "--warmup", "--chains", "--step"]
    unsuited += ["--fix"] if better["kind"] == PLAIN else []
    if better["kind"] == PLAIN or len(laws) > 1:  # its parameters have other names
        names = {target.removeprefix("inverse_") for target in options.target}
        unsuited += ["--target"] if names & set(request.model.law.in_use.parameters) else []
    fit["better_model"] = better | {"command": command_with(options, "--model", [name], without=unsuited)}
    fit["warnings"].append(about_better_model(fit["better_model"]))


def _add_outcomes(reading: Reading, fits: list[Document]) -> None:
    """After a cut-off: beside each forecast, the failures that the records went on to show."""
    if reading.afterwards is None:
        return
    waits, followed_for = reading.afterwards
    for fit in fits:
        rows = reading.rows_by_group()[fit["group"]] if "group" in fit else slice(None)
        for entry in fit.get("system", fit).get("forecasts", []):
            failed = reading.data._running * (waits <= entry["horizon"] * (1 + 1e-12))
            entry |= {"observed": round(failed[rows].sum()), "observed_for": min(entry["horizon"], followed_for)}


def _posterior_of(request: Request, data: Lifetimes) -> Posterior:
    if request.averaged:
        return checked_average(request.averaged, data, request.engine, request.seed)
    return checked_fit(request.model, data, request.engine, request.seed)


def _by_group(options: Namespace, request: Request, reading: Reading) -> list[Fitted]:
    groups, fleets = reading.groups(), read_running_units(options, request, reading).groups()
    for label in set(fleets) - set(groups):
        raise unknown(f"group in {options.running}", label, groups)
    running = {label: fleets.get(label) or replace(data, leaves_at=0 * data.lower) for label, data in groups.items()}
    fitted: list[Fitted] = []
    for fit, (label, data) in zip(analyse_groups(request, groups, running), groups.items(), strict=True):
        _add_command(options, fit, "This applies it to every group")
        pictured = options.report and has_posterior(fit) and len(groups) <= _MOST_PICTURED_GROUPS
        posterior = _posterior_of(for_levels_in(data, request), data) if pictured else None
        fitted.append((fit, posterior and posterior.at_age(request.age), running[label]))
    return fitted


def _by_mode(
    options: Namespace, request: Request, reading: Reading, running: Lifetimes
) -> tuple[Document, Posterior | None]:
    assert reading.modes is not None
    document, system = analyse_modes(request, reading.data, reading.modes, running)
    for mode in document["modes"]:
        _add_command(options, mode, "This applies it to every mode")
    return document, system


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
    if options.by is not None:
        fitted = _by_group(options, request, reading)
        groups, name = [fit for fit, _, _ in fitted], ",".join(m.name for m in request.averaged or [request.model])
        document = {"model": name, "data": reading.data.summary(), "by": options.by, "groups": groups}
    else:
        running = read_running_units(options, request, reading).data
        if options.modes:
            document, posterior = _by_mode(options, request, reading, running)
        elif request.averaged:
            document, posterior = analyse_average(request, reading.data, running)
        else:
            document, posterior = analyse(request, reading.data, running)
            _suggest_model(options, request, document, reading.data)
            _add_command(options, document, "This command gives one")
        fitted = [(document, posterior, running)]
    _add_outcomes(reading, [fit for fit, _, _ in fitted])
    for fit, _, _ in fitted:
        fit.get("warnings", []).extend(about_lost_digits(fit))
    blocks: list[Block] = [describe_data(options, reading, options.brief)]
    if choice := _about_default_model(options):
        blocks.append(choice)
        print(f"irjax fit: {choice}\n" if options.json else "", end="", file=sys.stderr)
    for fit, _, _ in fitted:
        blocks += [f"== {_heading(options, fit)} =="] if options.by is not None else []
        blocks.append("\n".join(summarise(fit, request.unasked, reading.unit)))
        if options.brief:
            blocks += [f"Warning: {warning}" for warning in fit.get("warnings", [])]
        elif "error" not in fit:
            blocks += fit_blocks(fit, request.unasked)
    try:
        emit(options, with_reading(document, reading), blocks)
    finally:  # also if whatever reads the output has stopped
        if options.report:
            _write_report(options, request, reading, fitted)


def _heading(options: Namespace, fit: Document) -> str:
    return printable(f"{options.by}: {fit['group']} ({describe_units(fit['data'])})")


def _write_report(options: Namespace, request: Request, reading: Reading, fitted: list[Fitted]) -> None:
    from irjax._report.canvas import page
    from irjax._report.fit_page import as_warnings, fit_section

    parts = [as_html(describe_data(options, replace(reading, warnings=[]))), *as_warnings(reading.warnings)]
    parts += [as_html(choice)] if (choice := _about_default_model(options)) else []
    for fit, posterior, running in fitted:
        if options.by is not None:
            parts.append(f'<h2 class="group">{html.escape(_heading(options, fit))}</h2>')
        parts += fit_section(request, fit, posterior, fleet_of(request, running), reading.unit)
    title = f"Life-test analysis of {'standard input' if options.data == '-' else Path(options.data).name}"
    write_atomically(options.report, page(title, parts))
