"""Whether each covariate is a stress or a factor, which rows lack it, and what is doubtful about its use."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from irjax._data.covariates import FACTOR, STEPS_OVERRULE
from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.numbers import looks_numeric, split_unit, to_number
from irjax._io.cells.vocabulary import STRESS_UNITS, code_of, words
from irjax._io.guess.layout import Layout
from irjax._io.options import Options
from irjax._io.stated.covariates import gaps_in, plain_unit
from irjax._io.tables.table import TextTable

_REGION_CODE = re.compile(r"[A-Z]{2,5}")  # such as EU or APAC, among which NA is North America or Namibia
_ABOUT_REGIONS = {"region", "country", "market", "continent", "territory"}


def is_stress(column: Column, relation: str | None) -> bool:
    """Whether the covariate is a quantity. With no relation given, its cells decide."""
    if relation is not None:
        return relation != FACTOR
    if not column.numeric:
        parts = [split_unit(cell) for cell in column.values]
        return bool(parts) and all(plain_unit(unit) in STRESS_UNITS or looks_numeric(cell) for cell, unit in parts)
    # As numbers, the versions 1.1 and 1.10 would be merged, and so would the lots 7 and 007.
    numbers = [number for code in set(map(_loosely, column.values)) if not np.isnan(number := to_number(code, "."))]
    return len(set(numbers)) == len(numbers)


def _loosely(cell: str) -> str:
    """The cell without what often differs by accident: letter case and width, a final stop, and joints of words."""
    text = code_of(unicodedata.normalize("NFKC", cell)).rstrip(".")
    return re.sub(r"(?<=[^\W\d])[\s_-]+(?=\w)|(?<=\d)\s+(?=[^\W\d]|[°%])", "", text)


def twins_among(levels: Sequence[str]) -> list[str]:
    """The levels that may differ from another only by accident."""
    spellings = Counter(map(_loosely, levels))
    return [level for level in levels if spellings[_loosely(level)] > 1]


def spelt_as_in(known: Sequence[str], levels: Sequence[str]) -> dict[str, str]:
    """Each level of a second file, as the first spells it. One program writes 10 where another writes 10.0."""

    codes, written = Counter(map(code_of, known)), set(levels)
    spellings = {code_of(level): level for level in known if codes[code_of(level)] == 1 and level not in written}
    return {level: spellings.get(code_of(level), level) if looks_numeric(level) else level for level in levels}


def _doubtful_levels(column: Column) -> list[str]:
    """The cells such as NA that are read as levels, though nothing shows that they are no gaps."""
    if set(words(column.name or "")) & _ABOUT_REGIONS or all(map(_REGION_CODE.fullmatch, column.values)):
        return []
    return [cell for cell in column.distinct if cell in ("NA", "na") and not column.numeric]


def without_missing_covariates(table: TextTable, options: Options) -> TextTable:
    """The table without the rows that lack a covariate, if the user has asked for that."""
    if not options.drop_missing or not options.covariates:
        return table
    lacking = np.zeros(len(table.lines), bool)
    for name, relation in options.covariates:
        column = table.column(name, "--covariate")
        lacking |= column.where(gaps_in(column, is_stress(column, relation)) + _doubtful_levels(column))
    if lacking.all():
        raise InputError("Every row lacks a covariate, so none is left. Fill some in, or use fewer covariates.")
    return table.without(lacking, "for lack of a covariate")


def check_covariates(layout: Layout) -> None:
    """Object to a column that seems to have lost its own use to --covariate, or that --steps overrules."""
    for name, _ in layout.options.covariates:
        column = layout[f"covariate {name}"]
        if column.role == "time" and "time" in layout and layout["time"].role is None and not layout.options.time:
            raise InputError(
                f"The {column} is a covariate, which would leave the {layout['time']} as the time. "
                f"If that is meant, say so with --time {layout['time'].key}."
            )
        role = {"count": "count", "failed": "status", "censored": "status"}.get(column.role or "")
        if role and layout.is_open(role):
            layout.warn(f"The {column} is a covariate, so it is not the {role}. If that is meant, say --{role} none.")
    for column in layout.spare():
        if (column.name or "").casefold() in map(str.casefold, layout.options.stepped):
            layout.warn(f"The {column} is not used. {STEPS_OVERRULE}")


def warn_of_levels(layout: Layout) -> None:
    for name, relation in layout.options.covariates:
        column = layout[f"covariate {name}"]
        if is_stress(column, relation):
            continue
        if twins := twins_among(column.distinct):
            layout.warn(f"In the {column}, {' and '.join(twins)} count as different levels. If not, spell them alike.")
        if doubtful := _doubtful_levels(column):
            layout.warn(
                f"In the {column}, {doubtful[0]!r} counts as a level. If it marks a missing value, say --drop-missing. "
                "Otherwise spell it out."
            )
