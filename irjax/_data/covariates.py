"""The conditions under which each row's units ran, as columns of numbers.

A column of labels is held as one column of zeros and ones for each label, under the key "COLUMN:LABEL".
"""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from irjax._errors import InputError, unknown
from irjax._numerics.checks import Real, is_concrete

Columns: TypeAlias = Mapping[str, Real]
FACTOR = "factor"
STEPS_OVERRULE = "The steps say that all units had one history. If each ran at its own value, leave the steps out."
MOST_LEVELS = 50  # of a factor; more are names of units, not of groups


def label_of(value: object) -> str:
    """The name of a level. Text stays as written, so that 1.1 and 1.10 differ, but has one Unicode form."""
    if isinstance(value, str) or not np.isfinite(number := _as_number(str(value))):
        return unicodedata.normalize("NFC", str(value).strip())
    return f"{number:.15g}"


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def level_named(column: str, value: object, levels: Sequence[str]) -> str:
    """The level that is written as `value` is, or else the only one that equals it as a number."""
    label = label_of(value)
    matches = [label] if label in levels else [level for level in levels if _as_number(level) == _as_number(label)]
    if len(matches) != 1:
        raise unknown(f"level of {column}", label, levels)
    return matches[0]


def shortest_spellings(levels: Sequence[str]) -> dict[str, str]:
    """For each level such as 10.0 that no other equals as a number: that number's own label, here 10."""
    numbers = [_as_number(level) for level in levels]
    return {
        level: label_of(number)
        for level, number in zip(levels, numbers, strict=True)
        if np.isfinite(number) and numbers.count(number) == 1 and label_of(number) not in levels
    }


def indicators(column: str, values: Any) -> dict[str, np.ndarray]:
    if not is_concrete(values):
        raise InputError(f"The levels of {column} name parameters, so they must be known. Give them as text.")
    given = np.asarray(values)
    _, first, slot = np.unique(given.astype(str), return_index=True, return_inverse=True)
    labels = np.array([label_of(value) for value in given.ravel()[first]])
    missing = np.isin(labels, ["", "nan", "<NA>"])[slot]
    if (labels == "None").any():  # which as text is a level like any other
        missing |= np.array([value is None for value in values])
    if missing.any():
        raise InputError(f"Row {np.argmax(missing) + 1} has no value of {column}. Fill it in, or remove the row.")
    if len(set(labels)) > MOST_LEVELS:
        raise InputError(
            f"{column} has {len(set(labels)):,} different values, and a factor may have {MOST_LEVELS}. "
            "Merge some, or give a column of numbers a relation such as linear."
        )
    return {f"{column}:{label}": (labels == label)[slot].astype(float) for label in sorted(set(labels))}


def without_labels(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """The same columns, with `indicators` in place of any that holds text."""
    columns: dict[str, Any] = {}
    for name, values in (given or {}).items():
        is_text = is_concrete(values) and any(isinstance(value, str) for value in _objects_in(values))
        columns |= indicators(name, values) if is_text else {name: values}
    return columns


def _objects_in(values: Any) -> Any:
    array = np.asarray(values)
    return array.flat if array.dtype.kind in "OU" else ()


def check_name(column: str) -> None:
    if not isinstance(column, str) or not column or set(column) & set(":="):
        raise InputError(f"A covariate's name is text without : or =, not {column!r}. Rename it, or give its number.")


def names_in(columns: Columns) -> list[str]:
    return list(dict.fromkeys(key.partition(":")[0] for key in columns))


def levels_in(columns: Columns, column: str) -> list[str]:
    return sorted(key.removeprefix(f"{column}:") for key in columns if key.startswith(f"{column}:"))


def at_rows(columns: Columns | None, rows: Any) -> dict[str, Real] | None:
    return None if columns is None else {key: values[rows] for key, values in columns.items()}


def joined(parts: Sequence[Columns | None], lengths: Sequence[int]) -> dict[str, np.ndarray] | None:
    """One after another. A level that some part lacks is zero there."""
    keys = sorted({key for part in parts for key in part or ()})
    filled = [dict.fromkeys(keys, np.zeros(n)) | dict(part or {}) for part, n in zip(parts, lengths, strict=True)]
    return {key: np.concatenate([part[key] for part in filled]) for key in keys} or None


def cells_of(columns: Columns | None, rows: int) -> np.ndarray:
    """A number for each row, counting from 0, which rows under the same conditions share."""
    cells = np.zeros(rows, dtype=int)
    for values in (columns or {}).values():
        distinct, slot = np.unique(values, return_inverse=True)
        cells = np.unique(cells * len(distinct) + slot, return_inverse=True)[1]
    return cells
