"""Tables, and their forms for a terminal, HTML, Markdown and CSV. Users' text stays text in each."""

import html
import math
import re
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # how many columns on the left hold words rather than numbers
    notes: list[str] = field(default_factory=list)

    def without_column(self, heading: str) -> "Table":
        """Without the column of numbers that has this heading."""
        kept = [index for index, name in enumerate(self.header) if name != heading or index < self.labels]
        header, *rows = ([row[index] for index in kept] for row in (self.header, *self.rows))
        return replace(self, header=header, rows=rows)


Block = Table | str
_WRITTEN_OUT = 1e9  # a smaller number is no longer without its exponent


def figure(value: float | None, digits: int = 5) -> str:
    if value is None or math.isnan(value):
        return "none"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    short = f"{value:.{digits}g}"
    return f"{float(short):.0f}" if "e+" in short and abs(value) < _WRITTEN_OUT else short


def with_error(value: float | None, error: float | None) -> str:
    """A value to the precision that its Monte Carlo error supports."""
    if value is None or error is None or not (math.isfinite(value) and 0 < error < math.inf):
        return figure(value)
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    decimals = 1 - math.floor(math.log10(error))
    if digits <= 8 and -4 <= decimals <= 7:  # both then end at the same place, with any zeros that it takes
        return " ± ".join(f"{round(number, decimals) + 0.0:.{max(decimals, 0)}f}" for number in (value, error))
    return f"{figure(value, min(digits, 8))} ± {figure(error, 2)}"


def printable(text: str) -> str:
    """Text on one line, with no control character that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def as_text(blocks: list[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, str):
            parts.append("\n".join(map(printable, block.split("\n"))))
            continue
        rows = [[printable(cell) for cell in row] for row in (block.header, *block.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if index < block.labels else cell.rjust(width)
                for index, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in (rows[0], ["-" * width for width in widths], *rows[1:])
        ]
        parts.append("\n".join([printable(block.title), *(f"  {printable(line)}" for line in lines + block.notes)]))
    return "\n\n".join(parts)


def as_html(block: Block) -> str:
    if isinstance(block, str) and (heading := re.fullmatch(r"== (.*) ==", block, re.DOTALL)):
        return f"<h2>{html.escape(heading[1])}</h2>"
    if isinstance(block, str):
        return f"<p>{html.escape(block).replace(chr(10), '<br>')}</p>"

    def row(cells: list[str], tag: str) -> str:
        styles = ["" if index < block.labels else ' class="number"' for index in range(len(cells))]
        return "".join(f"<{tag}{style}>{html.escape(cell)}</{tag}>" for cell, style in zip(cells, styles, strict=True))

    body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in block.rows)
    notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in block.notes)
    table = f"<table><thead><tr>{row(block.header, 'th')}</tr></thead><tbody>{body}</tbody></table>"
    return f'<h3>{html.escape(block.title)}</h3><div class="wide">{table}</div>{notes}'


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", html.escape(printable(text), quote=False))


def as_markdown(table: Table) -> str:
    rule = ["---" if index < table.labels else "---:" for index in range(len(table.header))]
    rows = [
        list(map(markdown_text, table.header)),
        rule,
        *(list(map(markdown_text, row)) for row in table.rows),
    ]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([f"### {markdown_text(table.title)}", lines, *map(markdown_text, table.notes)]) + "\n"


def as_csv(frame: Any) -> str:
    """A DataFrame as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+@-]|['\t\r]", cell) else cell

    return (
        frame.astype(object)
        .apply(lambda column: column.map(inert))
        .rename(columns=inert)
        .to_csv(index=False, lineterminator="\n")
    )


def from_csv(path: Any, text_columns: list[str]) -> Any:
    """The inverse of `as_csv`."""
    import pandas as pd

    converters = dict.fromkeys(text_columns, lambda cell: cell.removeprefix("'"))
    # From pandas 3.1 every digit is kept by default, and the option is deprecated.
    needs_asking = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exactly: dict[str, Any] = {"float_precision": "round_trip"} if needs_asking else {}
    return pd.read_csv(path, converters=converters, **exactly)
