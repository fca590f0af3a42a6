"""`irjax law`."""

from argparse import Namespace

from irjax._analysis.names import number
from irjax._cli.shared import check_destination, emit
from irjax._errors import InputError
from irjax._families.builtin import title_of
from irjax._families.naming import law_of
from irjax._findings.of_law import LawResult, at_truths, properties_of
from irjax._report.files import write_atomically
from irjax._report.latex import as_latex
from irjax._report.tables import Table, figure

_COLUMNS = ("mean", "variance", "skewness", "kurtosis", "median", "mode", "entropy")


def _truths(texts: list[str]) -> dict[str, list[float]]:
    truths = {}
    for text in texts:
        name, equals, values = (part.strip() for part in text.partition("="))
        if not equals or name in truths:
            raise InputError(f"--truth takes NAME=VALUE or NAME=VALUE,VALUE,..., once for each name; got {text!r}.")
        truths[name] = list(dict.fromkeys(number(value, text) for value in values.split(",")))
    return truths


def _table(result: LawResult) -> Table:
    first = result.rows[0]
    varied = [name for name in first.truth if any(row.truth[name] != first.truth[name] for row in result.rows)]
    held = ", ".join(f"{name} = {value:.10g}" for name, value in first.truth.items() if name not in varied)
    header = [*_COLUMNS, *(f"Rényi {entry.order:g}" for entry in first.renyi or [])]
    rows, notes = [], ["A normal law has the kurtosis 3. The entropy is Shannon's"]
    for row in result.rows:
        figures = [*(getattr(row, name) for name in _COLUMNS), *(entry.value for entry in row.renyi or [])]
        rows.append([*(f"{row.truth[name]:.10g}" for name in varied), *(figure(own.value) for own in figures)])
        missing = [(name, own) for name, own in zip(header, figures, strict=True) if figure(own.value) == "none"]
        notes += [f"Where it is none, the {name} {own.reason.text}" for name, own in missing if own.reason]
    title = f"Properties of the {title_of(result.model)} law" + (f" at {held}" if held else "")
    return Table(title, [*varied, *header], rows, len(varied), [f"{note}." for note in dict.fromkeys(notes)])


def run(options: Namespace) -> None:
    check_destination(options.plot, ".png", options)
    check_destination(options.latex, ".tex", options)
    law = at_truths(law_of(options.model), _truths(options.truth))
    if options.plot:
        from irjax._report.law_plots import shapes_picture

        write_atomically(options.plot, shapes_picture(law.as_family()))
    result = properties_of(law, list(dict.fromkeys(options.renyi)))
    if options.latex:
        write_atomically(options.latex, as_latex([_table(result)]))
    emit(options, result, [_table(result)])
