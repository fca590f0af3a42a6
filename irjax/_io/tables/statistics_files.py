"""Parquet, Stata, SAS and SPSS files, through pandas."""

import io
import re
import tempfile
from pathlib import Path
from typing import Any

from irjax._errors import InputError

# How each kind of file begins. Stata's older ones start with a version, a byte order, and then 1 and 0.
_SIGNATURES = {
    "Parquet": re.compile(rb"PAR1[\x00-\x1f]"),
    "Stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00"),
    "SAS": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    "SAS transport": re.compile(rb"HEADER RECORD\*{7}LIBRARY"),
    "SPSS": re.compile(rb"\$FL[23]@"),
}
_EXTRAS = {"Parquet": "parquet", "SPSS": "spss"}


def kind_of(content: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if signature.match(content)), None)


def _read_spss(content: bytes) -> Any:
    """pandas takes a duration for a time of day, and so drops its whole days."""
    import pandas as pd
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.sav")
        path.write_bytes(content)
        frame, (seconds, about) = pd.read_spss(path), pyreadstat.read_sav(str(path), disable_datetime_conversion=True)
    durations = [name for name, form in about.original_variable_types.items() if re.match("[DM]?TIME", str(form))]
    return frame.assign(**{name: pd.to_timedelta(seconds[name], unit="s") for name in durations})


def read_statistics_file(content: bytes, kind: str) -> Any:
    """As a DataFrame, in which a code that has a label is that label."""
    import pandas as pd

    stream = io.BytesIO(content)
    try:
        if kind == "Parquet":
            return pd.read_parquet(stream)
        if kind == "Stata":
            return pd.read_stata(stream)
        if kind == "SAS":
            return pd.read_sas(stream, format="sas7bdat", encoding="latin-1")
        if kind == "SAS transport":
            # pandas reads that format's zero as its least number, about 5e-79.
            return pd.read_sas(stream, format="xport", encoding="latin-1").replace(2.0**-260, 0.0)
        return _read_spss(content)
    except ImportError:
        raise InputError(
            f'A {kind} file needs an extra: pip install "irjax[{_EXTRAS[kind]}]". Or save it as CSV.'
        ) from None
    except Exception as error:  # each library has errors of its own
        raise InputError(f"The {kind} file cannot be read ({error}). Save it again, or as CSV.") from None
