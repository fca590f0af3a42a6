"""What `irjax fit` prints, and the page that it writes."""

import html
import shlex
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from irjax._analysis.posterior import Posterior
from irjax._cli.shared import arguments_for_comparing, describe_data, emit, with_reading
from irjax._data.lifetimes import Lifetimes
from irjax._families.builtin import title_of
from irjax._findings.of_fit import fleet_of
from irjax._findings.request import Request
from irjax._findings.results import GroupsResult, NoFit, Result, SystemResult, counts_of
from irjax._io.reading import Reading
from irjax._report.data_phrases import describe_units
from irjax._report.files import write_atomically
from irjax._report.fit_tables import fit_blocks
from irjax._report.groups import Comparison, ranked_tables
from irjax._report.summary import summarise
from irjax._report.tables import Block, as_html, printable


class Fitted(NamedTuple):
    """The result for the whole sample or for one group, with what its pictures need."""

    result: Result
    posterior: Posterior | None
    running: Lifetimes
    group: str | None = None


def _about_default_model(options: Namespace, whole: Result | GroupsResult) -> str | None:
    modes = {mode.mode for mode in whole.modes} if isinstance(whole, SystemResult) else None
    if options.average or options.has_model or (modes and modes <= set(options.laws_of_modes)):
        return None
    command = shlex.join(["irjax", "compare", *arguments_for_comparing(options)])
    others = " for the other modes" if options.laws_of_modes else ""
    return f"No --model was given{others}, so the {title_of(options.model)} law is used. To choose one, run: {command}"


def _heading(options: Namespace, fitted: Fitted) -> str:
    return printable(f"{options.by}: {fitted.group} ({describe_units(counts_of(fitted.result))})")


def _ranked(request: Request, reading: Reading, whole: Result | GroupsResult) -> list[Block]:
    found = Comparison.of(whole)
    return [] if found is None else [*ranked_tables(found, request.unasked, request.level, reading.unit)]


def print_result(
    options: Namespace, request: Request, reading: Reading, whole: Result | GroupsResult, fitted: list[Fitted]
) -> None:
    blocks: list[Block] = [describe_data(options, reading, options.brief)]
    if choice := _about_default_model(options, whole):
        blocks.append(choice)
        print(f"irjax fit: {choice}\n" if options.json else "", end="", file=sys.stderr)
    if isinstance(whole, GroupsResult):
        blocks += [*_ranked(request, reading, whole), *(f"Warning: {warning}" for warning in whole.warnings)]
    for each in fitted:
        blocks += [] if each.group is None else [f"== {_heading(options, each)} =="]
        blocks.append("\n".join(summarise(each.result, request.unasked, reading.unit)))
        if not isinstance(each.result, NoFit):
            blocks += _ranked(request, reading, each.result)
            blocks += [] if options.brief else fit_blocks(each.result, request.unasked)
            blocks += [f"Warning: {warning}" for warning in each.result.warnings]
    emit(options, with_reading(whole, reading), blocks)
    sys.stdout.flush()  # a page or a file may take far longer


def write_report(
    options: Namespace, request: Request, reading: Reading, whole: Result | GroupsResult, fitted: list[Fitted]
) -> None:
    from irjax._report.canvas import page
    from irjax._report.fit_page import as_warnings, fit_section, groups_section

    parts = [as_html(describe_data(options, replace(reading, warnings=[]))), *as_warnings(reading.warnings)]
    parts += [as_html(choice)] if (choice := _about_default_model(options, whole)) else []
    parts += groups_section(request, whole, reading.unit) if isinstance(whole, GroupsResult) else []
    for each in fitted:
        if each.group is not None:
            parts.append(f'<h2 class="group">{html.escape(_heading(options, each))}</h2>')
        parts += fit_section(request, each.result, each.posterior, fleet_of(request, each.running), reading.unit)
    title = f"Life-test analysis of {'standard input' if options.data == '-' else Path(options.data).name}"
    write_atomically(options.report, page(title, parts))
