"""Tables in which each column holds the lives at one level of a covariate, which its heading gives."""

import re

from irjax._data.covariates import FACTOR
from irjax._errors import InputError
from irjax._io.cells.column import Column, listed
from irjax._io.cells.numbers import is_missing
from irjax._io.options import Options
from irjax._io.tables.table import TextTable, spelling_of

_HEADING = re.compile(r"(?P<before>\D*?)(?P<value>(?:(?<!\w)[-−])?\.?\d[^()\[\]]*?)(?P<after> ?[()\[\]]\D*|)")
_ROLES_OF_LIVES = (None, "time", "failures", "lower", "upper")  # a level may well be called Low or High


def stacked(table: TextTable, options: Options) -> tuple[TextTable, list[str]]:
    """One column of times beside one of levels, and a description of where they came from."""
    name = str(options.wide)
    others = [column for column in table.columns if _holds_no_lives(column, table)]
    lives = [column for column in table.columns if column not in others]
    for column in table.columns:
        if column.worded or (column in lives and column.coded):
            raise InputError(
                f"With --wide every column holds lives, but {column} seems to hold a status. Remove it, and mark each "
                "survivor's time as in 1000+."
            )
    for column in lives:
        if not column.name or (column.role not in _ROLES_OF_LIVES and len(column.name) > 1):
            raise InputError(f"With --wide every column holds lives at a value of {name}, and {column} names none.")
    if not lives:
        raise InputError("With --wide every column holds lives, and none holds numbers. Give one time a cell.")
    levels = [str(column.name) for column in lives]
    relations = {spelling_of(covariate): relation for covariate, relation in options.covariates}
    if relations.get(spelling_of(name)) not in (FACTOR, None):
        levels = _without_common_words(levels)
    cells = [
        (line, cell, level)
        for column, level in zip(lives, levels, strict=True)
        for line, cell in zip(table.lines, column.cells, strict=True)
        if not is_missing(cell)
    ]
    lines, times, values = map(list, zip(*cells, strict=True))
    account = [f"times from the columns {listed(lives)}", f"{name} from their headings"]
    account += [f"{', '.join(map(str, others))} ignored"] if others else []
    if not (options.by or relations):
        table.sheet.warnings.append(
            f"The lives at all values of {name} are pooled. Say --by {name} to fit each apart, or "
            f"--covariate {name}:RELATION to relate them."
        )
    return TextTable([Column(1, None, times), Column(2, name, values)], lines, table.sheet), account


def _holds_no_lives(column: Column, table: TextTable) -> bool:
    """Whether it holds notes, prices, row numbers or serial numbers."""
    numbered = [other for other in table.columns if _HEADING.fullmatch(other.name or "")]
    if column in numbered:  # its heading gives a value, so any cell that is no time is a fault
        return not column.values
    if not (column.numeric or column.holds_durations) or column.names_money or column.numbers_rows:
        return True
    # Beside headings such as 100C and 125C, neither N nor Part is a level, though a word such as Ambient may be.
    if len(numbered) > 1 and (column.lettered or column.descriptive):
        return True
    return column.role in ("identifier", "amount") or (column.role == "status" and not column.coded)


def _without_common_words(headings: list[str]) -> list[str]:
    """Words that all the headings put around their number, as in "Life at 100 °C (h)", are no part of the value."""
    parts = [match for heading in headings if (match := _HEADING.fullmatch(heading))]
    is_common = len(parts) == len(headings) and len({(part["before"], part["after"]) for part in parts}) == 1
    return [part["value"] for part in parts] if is_common else headings
