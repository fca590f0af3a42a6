"""What `irjax fit` prints, and the page that it writes."""

import html
import sys
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from irjax._analysis.posterior import Posterior
from irjax._cli.shared import command_for_comparing, describe_data, with_reading
from irjax._data.lifetimes import Lifetimes
from irjax._families.builtin import title_of
from irjax._findings.of_fit import fleet_of
from irjax._findings.request import Request
from irjax._findings.results import FitResult, GroupsResult, NoFit, Result, counts_of
from irjax._findings.serialising import as_json
from irjax._io.reading import Reading
from irjax._report.data_phrases import describe_units
from irjax._report.files import write_atomically
from irjax._report.fit_tables import fit_blocks
from irjax._report.groups import Comparison, ranked_tables
from irjax._report.numerical_errors import numerical_blocks
from irjax._report.summary import summarise, summary_of
from irjax._report.tables import Block, as_html, as_text, printable

MOST_PICTURED_GROUPS = 12


class Fitted(NamedTuple):
    """The result for the whole sample or for one group, with what its pictures need."""

    result: Result
    posterior: Posterior | None
    running: Lifetimes
    group: str | None = None


def _about_default_model(options: Namespace, request: Request) -> str | None:
    if (
        options.average
        or options.has_model
        or (request.of_modes and set(request.of_modes) <= set(options.laws_of_modes))
    ):
        return None
    command = command_for_comparing(options)
    others = " for the other modes" if options.laws_of_modes else ""
    return f"No --model was given{others}, so the {title_of(options.model)} law is used. To choose one, run: {command}"


def _heading(options: Namespace, fitted: Fitted) -> str:
    return printable(f"{options.by}: {fitted.group} ({describe_units(counts_of(fitted.result))})")


def _ranked(request: Request, reading: Reading, whole: Result | GroupsResult) -> list[Block]:
    found = Comparison.of(whole)
    return [] if found is None else [*ranked_tables(found, request.unasked, request.level, reading.unit)]


class Printer:
    """It prints the answers as soon as they exist, and then whatever else the result holds."""

    def __init__(self, options: Namespace, request: Request, reading: Reading) -> None:
        self._options, self._request, self._reading = options, request, reading
        self._printed = ""

    def _opening(self) -> list[Block]:
        choice = _about_default_model(self._options, self._request)
        return [describe_data(self._options, self._reading, self._options.brief), *([choice] if choice else [])]

    def _go_on(self, blocks: list[Block]) -> None:
        """The blocks begin with what has been printed already."""
        text = as_text(blocks) + "\n"
        print(text.removeprefix(self._printed), end="", flush=True)
        self._printed = text

    def answers(self, result: FitResult) -> None:
        if not self._options.json:
            summary = summary_of(result, self._request.unasked, self._reading.unit)
            with suppress(BrokenPipeError):  # any files are still to be written, and the next print will raise it again
                self._go_on([*self._opening(), "\n".join(summary.fitted + summary.answers)])

    def result(self, whole: Result | GroupsResult, fitted: list[Fitted]) -> None:
        options, request, reading = self._options, self._request, self._reading
        if options.json:
            if choice := _about_default_model(options, request):
                print(f"irjax fit: {choice}", file=sys.stderr)
            print(as_json(with_reading(whole, reading)), flush=True)
            return
        blocks = self._opening()
        if isinstance(whole, GroupsResult):
            blocks += [*_ranked(request, reading, whole), *(f"Warning: {warning}" for warning in whole.warnings)]
        for each in fitted:
            blocks += [] if each.group is None else [f"== {_heading(options, each)} =="]
            blocks.append("\n".join(summarise(each.result, request.unasked, reading.unit)))
            if not isinstance(each.result, NoFit):
                blocks += _ranked(request, reading, each.result)
                if not options.brief:
                    blocks += fit_blocks(each.result, request.unasked) + numerical_blocks(each.result, in_full=False)
                blocks += [f"Warning: {warning}" for warning in each.result.warnings]
        self._go_on(blocks)


def write_report(
    options: Namespace, request: Request, reading: Reading, whole: Result | GroupsResult, fitted: list[Fitted]
) -> None:
    from irjax._report.canvas import page
    from irjax._report.fit_page import as_warnings, fit_section, folded, groups_section

    choice = _about_default_model(options, request)
    warnings = [choice] if choice else []
    account = [as_html(describe_data(options, replace(reading, warnings=[])))]
    # A file that may have been misread spoils every answer, so its reading then opens the page.
    parts = [*account, *as_warnings(reading.warnings)] if reading.warnings else []
    if isinstance(whole, GroupsResult):
        parts, warnings = parts + groups_section(request, whole, reading.unit, warnings), []
    for each in fitted:
        if each.group is not None:
            parts.append(f'<h2 class="group">{html.escape(_heading(options, each))}</h2>')
        pictured = each.posterior if len(fitted) <= MOST_PICTURED_GROUPS else None
        parts += fit_section(request, each.result, pictured, fleet_of(request, each.running), reading.unit, warnings)
    parts += folded("How the data were read", [] if reading.warnings else account)
    title = f"Life-test analysis of {'standard input' if options.data == '-' else Path(options.data).name}"
    write_atomically(options.report, page(title, parts))
