"""The stated covariates as columns of numbers: a stress in its own unit, and a factor's levels as indicators."""

import re

import numpy as np

from irjax._data.covariates import indicators
from irjax._errors import InputError
from irjax._io.cells.column import Column
from irjax._io.cells.numbers import is_missing, split_unit, to_numbers
from irjax._io.stated.statement import ColumnRoles
from irjax._io.stated.values import CORRECT_IT

_WORDS_FOR_LEVELS = ("none", "na")  # elsewhere these mark a gap, but a coating may be None and a region NA
_MULTIPLIERS = ("k", "m")  # beside a bare number, 10k could be ten thousand
# The relation that takes each unit of temperature.
_ARRHENIUS_BY_UNIT = {"c": "arrhenius", "k": "arrhenius-kelvin", "f": "arrhenius-fahrenheit"}


def gaps_in(column: Column, is_stress: bool) -> list[str]:
    """The cells that give no value. Among levels that are numbers, NA is such a cell, as R writes it."""
    levels = () if is_stress else ("none",) if column.numeric else _WORDS_FOR_LEVELS
    return [cell for cell in column.distinct if is_missing(cell) and cell.lower() not in levels]


def plain_unit(unit: str) -> str:
    """One spelling for each unit, so that °C, degC and c agree. The m of milli stays apart from the M of mega."""
    bare = re.sub(r"[°º ]|^deg(rees?)?", "", unit.replace("℃", "C").replace("℉", "F"))
    return bare[0] + bare[1:].lower() if len(bare) > 1 and bare[0] in "mM" else bare.lower()


def covariates_in(statement: ColumnRoles, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Each covariate's values in these rows of the table. A row that holds no unit needs no value."""
    columns: dict[str, np.ndarray] = {}
    table = statement.table
    is_used = np.bincount(rows, minlength=len(table.lines)) > 0
    for name, relation in statement.settings.covariates:
        column, is_stress = statement.roles[f"covariate {name}"], name in statement.stresses
        problem = "gives no value. Fill it in, or leave such rows out with --drop-missing"
        table.refuse(column, is_used & column.where(gaps_in(column, is_stress)), problem)
        if is_stress:
            _check_units(statement, column, relation)
            columns[name] = _stress_in(statement, column, is_used)[rows]
        else:
            columns |= indicators(name, np.array(column.cells)[rows])
    return columns


def _stress_in(statement: ColumnRoles, column: Column, is_used: np.ndarray) -> np.ndarray:
    bare = {cell: split_unit(cell)[0] for cell in column.distinct}
    values = to_numbers([bare[cell] for cell in column.cells], statement.settings.decimal or ".")
    remedy = CORRECT_IT if column.numeric else f"If these are labels, say --covariate {column.key}:factor"
    faulty = is_used & (~np.isfinite(values) | (column.marks != "exact"))
    statement.table.refuse(column, faulty, f"is not a number. {remedy}")
    return values


def _check_units(statement: ColumnRoles, column: Column, relation: str | None) -> None:
    """Units are not converted, so all cells must have one, and it must be the one that the relation takes."""
    units = {cell: plain_unit(split_unit(cell)[1]) for cell in column.values}
    first = next((cell for cell, unit in units.items() if unit), None)
    if first is None:
        return
    agreeing = {units[first]} if units[first] in _MULTIPLIERS else {units[first], ""}
    others = column.where([cell for cell, unit in units.items() if unit not in agreeing])
    statement.table.refuse(column, others, f"is not in the unit of {first!r}. Write every value in one unit")
    suited = _ARRHENIUS_BY_UNIT.get(units[first], relation)
    if relation in _ARRHENIUS_BY_UNIT.values() and relation != suited:
        problem = f"is not in the unit that {relation} takes. Say --covariate {column.key}:{suited}"
        raise statement.table.fault(column, column.cells.index(first), problem)


def stress_units(statement: ColumnRoles) -> dict[str, str]:
    """The unit that each stress's cells carry, as it is written there, or "" for bare numbers."""
    written = {name: statement.roles[f"covariate {name}"].values for name in statement.stresses}
    return {name: next(filter(None, (split_unit(cell)[1] for cell in cells)), "") for name, cells in written.items()}


def without_unit(value: str, name: str, relation: str, unit_in_data: str) -> str:
    """The number in a value such as 28kv. Its unit must be the data's, or the one that the name or relation gives."""
    number, unit = split_unit(value)
    plain = plain_unit(unit)
    if unit_in_data:
        is_known = plain == plain_unit(unit_in_data)
    elif relation in _ARRHENIUS_BY_UNIT.values():
        is_known = _ARRHENIUS_BY_UNIT.get(plain) == relation
    else:
        is_known = plain in map(plain_unit, re.split(r"[\s_()\[\]]+", name))
    if unit and not is_known:
        wanted = f"in {unit_in_data}, as the data do" if unit_in_data else "as a bare number, in the data's own unit"
        raise InputError(f"Units are not converted, so {value!r} will not do for {name}. Give it {wanted}.")
    return number
