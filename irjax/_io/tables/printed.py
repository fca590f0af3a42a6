"""A vector as R prints it, whether of plain times or of `Surv` objects."""

import re

from irjax._errors import InputError
from irjax._io.tables.sheet import Row, Sheet

_PREAMBLE = 20  # the most lines of commands above the output
_NUMBER = r"\d+\.?\d*(?:e[-+]?\d+)?"
_OUTPUT = re.compile(r"\s*(?:##|#>)?\s*\[(\d+)\]\s+(.*)")  # knitr and reprex put a comment sign before it
_ELEMENT = re.compile(r"[\[(][^\]]*\]|\S+")
_TIME = re.compile(rf"({_NUMBER})([-+]?)")
_INTERVAL = re.compile(rf"\[ *({_NUMBER}), *({_NUMBER}) *\]")
_AT_RISK = re.compile(rf"\( *({_NUMBER}), *({_NUMBER})(\+?) *\]")


def read_printed_vector(lines: list[str]) -> Sheet | None:
    """Its elements as rows of bounds, or None if the text is something else."""
    if not any(_OUTPUT.match(line) and "[1]" in line for line in lines[:_PREAMBLE]):
        return None
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        output = _OUTPUT.match(line)
        if output is None and rows and re.search(r"\d", line) and not line.startswith(">"):
            raise InputError(
                f"At line {number}, {line.strip()!r} is not part of R's vector. Print it whole, and alone."
            )
        if output is None:
            continue
        if int(output[1]) != len(rows) + 1:
            raise InputError(
                f"At line {number}, [{output[1]}] follows {len(rows)} values. Give one vector, with all of its lines."
            )
        rows += [(number, _bounds(element.strip('"'), number)) for element in _ELEMENT.findall(output[2])]
    names = ["lower", "upper", "entry"][: max((len(cells) for _, cells in rows), default=2)]
    return Sheet([(0, names), *rows], ["a vector printed by R"], typed=True)


def _bounds(element: str, line: int) -> list[str]:
    if match := _TIME.fullmatch(element):
        return ["0" if match[2] == "-" else match[1], "inf" if match[2] == "+" else match[1]]
    if match := _INTERVAL.fullmatch(element):
        return [match[1], match[2]]
    if match := _AT_RISK.fullmatch(element):
        return [match[2], "inf" if match[3] else match[2], match[1]]
    raise InputError(
        f"At line {line}, {element!r} is not a time such as 12, 12+, 12-, [10, 12] or (10,12]. "
        "Correct it in R, or write the data with write.csv."
    )
