"""A pandas DataFrame or Series, as cells."""

from typing import Any

from irjax._errors import InputError
from irjax._io.cells.vocabulary import hints_of, role_of
from irjax._io.tables.sheet import Sheet, as_cell


def read_frame(source: Any) -> Sheet:
    frame = _series_as_frame(source) if hasattr(source, "to_frame") else source
    named = list(frame.columns) != list(range(frame.shape[1]))
    names = [as_cell(name) if named else "" for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    # The index comes last, so that the columns keep their numbers.
    for level in _telling_levels(frame, names):
        names.append(str(frame.index.names[level] or "time"))
        columns.append(frame.index.get_level_values(level).to_series())
    rows = [(number, list(cells)) for number, cells in enumerate(zip(*map(_cells, columns), strict=True), 1)]
    return Sheet(([(0, names)] if any(names) else []) + rows, ["a DataFrame"], typed=True, place="row")


def _series_as_frame(series: Any) -> Any:
    if series.name == "proportion":
        raise InputError("Proportions do not say how many units there were. Leave out normalize=True.")
    sizes = series.name is None and series.dtype.kind in "iu" and "time" in map(role_of, _index_names(series))
    return series.to_frame("count") if sizes else series.to_frame()  # groupby(...).size() has no name


def _index_names(frame: Any) -> list[str]:
    return [str(name or "") for name in frame.index.names]


def _telling_levels(frame: Any, names: list[str]) -> list[int]:
    """The levels of the index that hold data, as after `value_counts` or `set_index`, and do not just label rows."""
    roles = set(map(role_of, names))
    if roles == {"count"} and (frame.index.name or list(frame.index[:2]) != [0, 1][: len(frame)]):
        return list(range(frame.index.nlevels))
    if frame.index.dtype.kind == "f" and not roles & {"time", "lower"}:
        return [0]
    return [
        level
        for level, name in enumerate(_index_names(frame))
        if name not in names
        and (role_of(name) not in (None, "identifier", "amount", *roles) or hints_of(name) & {"start", "end"})
    ]


def _cells(column: Any) -> list[str]:
    values = column.astype(str) if column.dtype.kind == "M" else column  # far quicker than each Timestamp alone
    return [as_cell(value) if present else "" for value, present in zip(values.tolist(), column.notna(), strict=True)]
