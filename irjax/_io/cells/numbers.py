"""Numbers as people type them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from math import inf, nan

import numpy as np

from irjax._errors import InputError

MISSING = frozenset({"", "na", "n/a", "nan", "nat", "<na>", "null", "none", "-", "--", "–", "—", ".", "*"})
_INFINITE = frozenset({"inf", "+inf", "infinity", "∞"})
_FAULTY = re.compile(r"#(N/A|[A-Z/0_]+[!?]|#+)|=.+|Err:\d+")
_LOOSE = re.compile(r"[<>]? ?[-+−]?(\d[\d., \xa0\u202f\u2009'’]*|[.,]\d+)([eE][-+]?\d+)? ?\+?")
# A number and then a unit, as in 28kv, 85 °C or 1.5 N/mm2.
_QUANTITY = re.compile(r"([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*((?:[^\W\d_]|[°%℃℉])[\w°%/²³·. ]{0,9})")
_GROUPING = "[ \xa0\u202f\u2009'’{}]"
_STRICT = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}({_GROUPING.format(other)}\d{{3}})+|[1-9]\d?({_GROUPING.format(other)}\d\d)+"
        rf"{_GROUPING.format(other)}\d{{3}})(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def looks_numeric(cell: str) -> bool:
    return bool(_LOOSE.fullmatch(cell)) or cell.lower() in _INFINITE


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_spreadsheet_fault(cell: str) -> bool:
    """Whether it is an error such as #REF!, or a formula in place of its value."""
    return bool(_FAULTY.fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as 28kv. Any other cell comes back whole, with "" for its unit."""
    match = None if looks_numeric(cell) else _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def _bare(cell: str) -> str:
    return cell.strip("<> ").removesuffix("+").strip().replace("−", "-")


def to_number(cell: str, decimal: str) -> float:
    """The value, without any mark of censoring, or NaN if the cell is not a number."""
    if cell.lower() in _INFINITE:
        return inf
    bare = _bare(cell)
    if not _STRICT[decimal].fullmatch(bare):
        return nan
    return float(re.sub(_GROUPING.format("," if decimal == "." else "."), "", bare).replace(",", "."))


def to_numbers(cells: list[str], decimal: str) -> np.ndarray:
    """`to_number` of each cell."""
    if not re.search(rf"[^-0-9e{decimal}]", "".join(cells)):
        with suppress(ValueError):  # plain numbers need no pattern each
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    known = {cell: to_number(cell, decimal) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def decimal_mark(cells: Iterable[tuple[int, str]], typed: bool, separator: str | None, place: str) -> str:
    """The decimal mark that these cells, each with its line, use. It refuses to guess about 1,234."""
    unsettled: tuple[int, str] | None = None
    integers, dotted = [], []
    for line, cell in cells:
        bare = _bare(cell)
        if bare.isdecimal():
            integers.append(float(bare))
            continue
        readings = [mark for mark in ".," if _STRICT[mark].fullmatch(bare)]
        if len(readings) == 1:
            return readings[0]
        if readings and ("," in bare or ("." in bare and not typed)):
            unsettled = unsettled or (line, cell)
            dotted += [to_number(bare, ".")] if "." in bare else [inf]
    if unsettled is None:
        return "."
    # 1.150 is read as it stands, unless semicolons or neighbours such as 450 suggest thousands.
    among_hundreds = any(value >= 100 for value in integers) and max(dotted) < 100
    if inf not in dotted and separator != ";" and not among_hundreds:
        return "."
    line, cell = unsettled
    raise InputError(
        f"At {place} {line}, {cell!r} could hold a decimal mark or a thousands separator. "
        "Name the decimal mark with --decimal . or --decimal ,"
    )
