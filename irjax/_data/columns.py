"""A user's columns as arrays of numbers with one shape."""

from collections.abc import Mapping
from typing import Any

from irjax._data.covariates import without_labels
from irjax._errors import InputError
from irjax._numerics.checks import library


def _column(values: Any, name: str) -> Any:
    try:
        return library(values).asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be numbers: {error}.") from None


def numeric_columns(**named: Any) -> list[Any]:
    columns = {name: None if values is None else _column(values, name) for name, values in named.items()}
    shapes = {name: column.shape for name, column in columns.items() if column is not None}
    if len(set(shapes.values())) > 1:
        raise InputError(f"The columns must have one length, but their shapes are {shapes}.")
    return list(columns.values())


def covariate_columns(given: Mapping[str, Any] | None, times: Any) -> dict[str, Any] | None:
    named = without_labels(None if given is None else dict(given))
    _, *columns = numeric_columns(**{"times": times} | {f"values of {key}": values for key, values in named.items()})
    return dict(zip(named, columns, strict=True)) or None
