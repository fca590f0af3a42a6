"""Parquet, Stata, SAS and SPSS files, whose columns may carry date formats, value labels and missing codes."""

import io
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irjax._data.covariates import FACTOR
from irjax._errors import InputError
from irjax._io.cells.numbers import is_missing, split_unit
from irjax._io.cells.vocabulary import code_of, hints_of, role_of
from irjax._io.options import Options
from irjax._io.tables.frames import read_frame
from irjax._io.tables.sheet import Sheet, as_cell

# How each kind of file begins. Stata's older ones start with a version, a byte order, and then 1 and 0.
_SIGNATURES = {
    "Parquet": re.compile(rb"PAR1[\x00-\x1f]"),
    "Stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00"),
    "SAS": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    "SAS transport": re.compile(rb"HEADER RECORD\*{7}LIB(RARY|V[89])"),
    "SPSS": re.compile(rb"\$FL[23]@"),
}
_DAY = 86_400
# The formats of dates, each with its origin and the seconds in one of its units. pyreadstat converts only some.
_SAS_DATES = {
    r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT[A-Z]|(E|B|IS)8601D[TNZX]": ("1960-01-01", 1),
    r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDF|(E|B|IS)8601DA": (
        "1960-01-01",
        _DAY,
    ),
}
_DATES = {
    "SAS": _SAS_DATES,
    "SAS transport": _SAS_DATES,
    "SPSS": {r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR": ("1582-10-14", 1)},
}
_SPSS_DURATION = re.compile(r"[DM]?TIME")
_STATA_DATE = re.compile(r"%-?(t[cCdwmqh]|d)")
_ROLES_OF_NUMBERS = ("time", "lower", "upper", "entry", "count", "failures", "suspensions")
_ROLES_OF_CODES = ("status", "failed", "censored", "mode")
_MOST_CODES = 8  # a column with more different numbers, and no labels, holds measurements


def kind_of(content: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if signature.match(content)), None)


def load_statistics_file(content: bytes, kind: str) -> tuple[Any, Any]:
    """The file's DataFrame as it is stored, and pyreadstat's description of its columns, which Parquet lacks."""
    try:
        return _load_parquet(content) if kind == "Parquet" else _load_with_readstat(content, kind)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"The {kind} file cannot be read ({error}). Save it again, or as CSV.") from None


def _load_parquet(content: bytes) -> tuple[Any, None]:
    import pandas as pd

    try:
        # In nanoseconds, Spark's timestamp for 9999-12-31 would overflow to the year 1816.
        return pd.read_parquet(io.BytesIO(content), engine="pyarrow", coerce_int96_timestamp_unit="us"), None
    except ImportError:
        raise InputError('A Parquet file needs an extra: pip install "irjax[parquet]". Or save it as CSV.') from None


def _load_with_readstat(content: bytes, kind: str) -> tuple[Any, Any]:
    import pandas as pd
    import pyreadstat

    readers: dict[str, tuple[Any, dict[str, bool]]] = {
        "SAS": (pyreadstat.read_sas7bdat, {}),
        "SAS transport": (pyreadstat.read_xport, {}),
        "SPSS": (pyreadstat.read_sav, {"user_missing": True}),
        "Stata": (pyreadstat.read_dta, {"user_missing": True}),
    }
    reader, settings = readers[kind]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        try:
            frame, about = reader(str(path), disable_datetime_conversion=True, **settings)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):  # older files do not name their encoding
            frame, about = reader(str(path), disable_datetime_conversion=True, encoding="latin1", **settings)
    dated = [name for name, form in about.original_variable_types.items() if _STATA_DATE.match(form or "")]
    if dated:  # pandas knows all of Stata's calendars, such as months and quarters
        frame[dated] = pd.read_stata(io.BytesIO(content), columns=dated, convert_categoricals=False)
    return frame, about


def as_sheet(frame: Any, about: Any, kind: str, options: Options) -> Sheet:
    """The file's cells as their program shows them, except that a labelled number stays one where one is needed."""
    declared = {}
    for number, name in enumerate(frame.columns if about else (), 1):
        values, labels = frame[name], about.variable_value_labels.get(name, {})
        is_declared = _declared_missing(values, name, about)
        keys = {name.casefold(), str(number)}
        if _shows_labels(name, keys, labels, options):
            values = values.astype(object).map(lambda value, labels=labels: labels.get(value, value))
        # A blank would read as a survivor, so among codes one that is declared missing keeps its own name.
        if not _holds_codes(name, keys, values[~is_declared], options):
            values = values.mask(is_declared)
        if is_declared.any():
            declared[number] = {as_cell(value) for value in values[is_declared].dropna()} or {""}
        frame[name] = _with_dates(values, kind, (about.original_variable_types[name] or "").upper())
    article = "an" if kind == "SPSS" else "a"
    return replace(read_frame(frame), notes=[f"{article} {kind} file"], declared_missing=declared)


def _declared_missing(values: Any, name: str, about: Any) -> Any:
    """Which rows hold one of SPSS's user-missing codes, or one of Stata's .a to .z."""
    is_declared = values.isin(about.missing_user_values.get(name, []))
    for limits in about.missing_ranges.get(name, []):
        is_declared |= values.between(limits["lo"], limits["hi"])
    return is_declared


def _is_among(keys: set[str], *given: str | None) -> bool:
    return any(key.casefold() in keys for key in given if key)


def _is_measured(name: str, keys: set[str], options: Options) -> bool:
    """Whether an option or the column's name says that it holds times or counts."""
    times = (options.time, options.lower, options.upper, options.entry, options.exposure, options.recorded_until)
    counts = (options.count, options.survivors, options.inspected, options.at_risk, options.remaining)
    is_named = role_of(name) in _ROLES_OF_NUMBERS and not _is_among(keys, options.status, options.modes, options.by)
    return is_named or _is_among(keys, *times, *counts, options.failures, options.start, options.end)


def _shows_labels(name: str, keys: set[str], labels: dict[Any, str], options: Options) -> bool:
    for covariate, relation in options.covariates:
        if _is_among(keys, covariate) and relation is not None:
            return relation == FACTOR
        if _is_among(keys, covariate):
            restates_numbers = all(split_unit(label)[0] == as_cell(code) for code, label in labels.items())
            return not (restates_numbers or "measure" in hints_of(name))
    named = {code_of(value) for value in options.failed} | {code for code, _ in options.codes}
    named_by_number = named & {as_cell(code) for code in labels} and not named & set(map(code_of, labels.values()))
    may_be_status = _is_among(keys, options.status, options.modes) or not (
        options.status or _is_among(keys, options.by)
    )
    return bool(labels) and not _is_measured(name, keys, options) and not (named_by_number and may_be_status)


def _holds_codes(name: str, keys: set[str], valid: Any, options: Options) -> bool:
    """Whether the column could be a status or a failure mode."""
    if _is_measured(name, keys, options) or _is_among(keys, *(covariate for covariate, _ in options.covariates)):
        return False
    if role_of(name) in _ROLES_OF_CODES or _is_among(keys, options.status, options.modes):
        return True
    cells = {as_cell(value) for value in valid.dropna().unique()}
    return len(cells) <= _MOST_CODES and all(
        len(cell) == 1 or cell[0].isalpha() for cell in cells if not is_missing(cell)
    )


def _with_dates(values: Any, kind: str, form: str) -> Any:
    import pandas as pd

    if values.dtype.kind not in "fiu":
        return values
    if kind == "SPSS" and _SPSS_DURATION.match(form):
        return pd.to_timedelta(values, unit="s")
    for pattern, (origin, seconds) in _DATES.get(kind, {}).items():
        if re.match(pattern, form):
            return np.datetime64(origin, "s") + np.round(seconds * values.to_numpy(float)).astype("timedelta64[s]")
    return values
