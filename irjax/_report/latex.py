"""Tables for pdfLaTeX. They need only booktabs, fit the text block of the article class, and keep text as text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace

from irjax._report.tables import Table, printable

# The article class has 345 by 550 points. In \small a digit is 4.6 points wide, and columns stand 8 apart.
_CHARACTERS_ACROSS, _GAP, _MOST_LINES = 73, 2, 36
_WIDEST_LABEL, _NARROWEST_HEADING = 18, 12
_TABLES_BETWEEN_BREAKS = 12  # LaTeX holds only so many floats that wait for a place: 52, or 18 in older versions

_SPECIAL = {character: f"\\{character}" for character in "&%$#{}_"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "*": "{*}",
    "`": "{`}",
    "–": "--",
    "—": "---",
    "’": "'",
    "‘": "{`}",
    "“": "``",
    "”": "''",
}
_SPECIAL |= {
    letter: f"\\{name}{{}}"
    for letter, name in zip("ßøØæÆœŒłŁı", ["ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L", "i"], strict=True)
}
_SYMBOLS = {
    "±": "pm",
    "×": "times",
    "≤": "leq",
    "≥": "geq",
    "≈": "approx",
    "≠": "neq",
    "∞": "infty",
    "·": "cdot",
    "→": "to",
}
_SPECIAL |= {symbol: f"$\\{name}$" for symbol, name in _SYMBOLS.items()} | {"−": "$-$", "°": r"$^\circ$"}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_LATIN_CAPITALS = dict(
    zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)
)  # Greek letters with no command of their own


def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    if character in _LATIN_CAPITALS:
        return _LATIN_CAPITALS[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if "Α" <= character <= "ω":
            return f"$\\{name if greek[1] == 'SMALL' else name.title()}$"
    if script := re.fullmatch(r"<(sub|super)> (003\d)", unicodedata.decomposition(character)):
        return f"${'_' if script[1] == 'sub' else '^'}{chr(int(script[2], 16))}$"
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base != character and all(mark in _ACCENTS for mark in marks):
        return "".join(f"\\{_ACCENTS[mark]}{{" for mark in marks) + _character(base) + "}" * len(marks)
    return f"{{[}}U+{ord(character):04X}]"  # pdfLaTeX has no glyph for it


def escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _figure(cell: str) -> str:
    """With true minus signs and powers of ten."""
    text = re.sub(
        r"(?<=\d)e([+-])0*(\d+)", lambda power: f"$\\times10^{{{power[1].strip('+')}{power[2]}}}$", escaped(cell)
    )
    return re.sub(r"(?<![^(])-", "$-$", text)


def _wrapped(text: str, width: int) -> list[str]:
    """A list of removals may break after any comma, and a name after a colon or a hyphen between its words."""
    marked = re.sub(r",(?=\S)|(?<=[a-z])[:-](?=[a-z])", "\\g<0> \0", text) if len(text) > width else text
    lines = textwrap.wrap(marked, width + 1 if marked != text else width, break_on_hyphens=False) or [""]
    return [line.replace(" \0", "").replace("\0", "") for line in lines]


def _stacked(lines: list[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _figure_lines(cell: str) -> list[str]:
    """An error or a remark in brackets stands below its figure."""
    return re.split(r" (?=[\[(])", cell)


def _longest_line(texts: Iterable[str], width: int) -> int:
    return max(1, *(len(line) for text in texts for line in _wrapped(text, width)))


def _widths(table: Table) -> list[int]:
    def width(index: int, cells: tuple[str, ...]) -> int:
        if index < table.labels:
            return _longest_line((table.header[index], *cells), _WIDEST_LABEL)
        # A power of ten is set about as wide as it is written, and a ± as two digits.
        widest = max(len(line) + line.count("e") for cell in cells for line in _figure_lines(cell))
        return max(widest, _longest_line([table.header[index]], _NARROWEST_HEADING))

    return [width(index, cells) for index, cells in enumerate(zip(*table.rows, strict=True))]


def _pieces(table: Table) -> Iterator[Table]:
    """The table cut into as few pieces as fit a page. Each repeats the columns of labels."""
    widths, labels = [width + _GAP for width in _widths(table)], list(range(table.labels))
    groups: list[list[int]] = [[]]
    for column in range(table.labels, len(widths)):
        if groups[-1] and sum(widths[index] for index in (*labels, *groups[-1], column)) > _CHARACTERS_ACROSS + _GAP:
            groups.append([])
        groups[-1].append(column)
    tallest = max(len(_wrapped(row[column], widths[column] - _GAP)) for row in table.rows for column in labels or [0])
    tallest = max(tallest, *(len(_figure_lines(cell)) for row in table.rows for cell in row[table.labels :]))
    heading = max(len(_wrapped(text, width - _GAP)) for text, width in zip(table.header, widths, strict=True))
    pages = -(-len(table.rows) * tallest // max(_MOST_LINES - heading, _MOST_LINES // 4))
    length = -(-len(table.rows) // pages)
    for group in groups:
        for first in range(0, len(table.rows), length):
            header, *rows = (
                [row[index] for index in labels + group] for row in (table.header, *table.rows[first : first + length])
            )
            continued = ", continued" if first > 0 or group is not groups[0] else ""
            yield replace(table, title=table.title + continued, header=header, rows=rows)


def _float(table: Table) -> str:
    widths = _widths(table)
    sides = "l" * table.labels + "r" * (len(table.header) - table.labels)

    def words(text: str, column: int, anchor: str) -> str:
        return _stacked(list(map(escaped, _wrapped(text, widths[column]))), sides[column], anchor)

    lines = [" & ".join(words(text, column, "b") for column, text in enumerate(table.header)) + r" \\", r"\midrule"]
    for above, row in zip([None, *table.rows], table.rows, strict=False):
        cells = [words(text, column, "t") for column, text in enumerate(row[: table.labels])]
        cells += [_stacked(list(map(_figure, _figure_lines(cell))), "r", "t") for cell in row[table.labels :]]
        if above and table.labels > 1:  # the first label heads its group of rows
            cells[0] = "" if row[0] == above[0] else r"\addlinespace[2pt] " + cells[0]
        lines.append(" & ".join(cells) + r" \\")
    caption = escaped(" ".join(f"{part.removesuffix('.')}." for part in (table.title, *table.notes)))
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{caption}}}\smallskip",
            rf"\begin{{tabular}}{{@{{}}{sides}@{{}}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    )


def as_latex(tables: Iterable[Table]) -> str:
    floats = [_float(piece) for table in tables for piece in _pieces(table)]
    runs = [floats[first : first + _TABLES_BETWEEN_BREAKS] for first in range(0, len(floats), _TABLES_BETWEEN_BREAKS)]
    return "% These tables need \\usepackage{booktabs}.\n" + "\n\\clearpage\n\n".join(map("\n".join, runs))
