"""The functions with which users read their data in Python."""

from typing import Any

import numpy as np

from irjax._data.lifetimes import Lifetimes
from irjax._errors import warn
from irjax._io.options import Options
from irjax._io.reading import Reading, about_idle_options, describe_reading


def _from_scipy(censored: Any) -> Lifetimes:
    # SciPy offers no public way to read CensoredData back.
    exact, left, right, interval = (getattr(censored, f"_{k}") for k in ("uncensored", "left", "right", "interval"))
    return Lifetimes.from_intervals(
        np.concatenate([exact, np.zeros_like(left), right, interval[:, 0]]),
        np.concatenate([exact, left, np.full_like(right, np.inf), interval[:, 1]]),
    )


def _read_and_warn(source: Any, options: Options, suspensions: Any) -> Reading:
    reading = describe_reading(source, options, suspensions)
    for warning in reading.warnings:
        warn(warning)
    return reading


def read(
    source: Any,
    *,
    time: str | None = None,
    status: str | None = None,
    failed: object = None,
    count: str | None = None,
    suspensions: Any = None,
    sheet: str | None = None,
    decimal: str | None = None,
    entry: str | None = None,
    start: str | None = None,
    end: str | None = None,
    as_of: object = None,
    dates: str | None = None,
    unit: str | None = None,
    covariates: Any = None,
    lower: str | None = None,
    upper: str | None = None,
    codes: Any = None,
    failures: str | None = None,
    survivors: str | None = None,
    inspected: str | None = None,
    at_risk: str | None = None,
    remaining: str | None = None,
    recorded_until: str | None = None,
    warranty: object = None,
    cut_off: object = None,
    removed: str | None = None,
    exposure: str | None = None,
    wide: str | None = None,
    drop_missing: bool = False,
    id: str | None = None,
    records: str | None = None,
    rank: str | None = None,
    set_size: int | None = None,
) -> Lifetimes:
    """Lifetimes from a file or a table.

    The keywords are the command line's reading options, which the manual's page on data files explains. Most name a
    column, and are needed only where its heading does not say what it holds. An ambiguous file is refused, or read
    with an `IrjaxWarning`. Either message names the option that settles it.

    Args:
        source: A path, "-" for standard input, a stream, a DataFrame, a Series or SciPy's `CensoredData`.
        failed: The status that means a failure, or a list of such.
        codes: What each status means, as text or a dict.
        covariates: Further columns to keep, such as a temperature or a supplier. The dictionary for `fit` will do.
        wide: The covariate that the columns' headings give. It is kept too.
        exposure: The column of totals of time at risk. Such data serve only the exponential law.
        id: The column that says which rows are of one unit.
        records: "lower" or "upper", if the times are successive record values.
        rank: The column of ranks in a ranked-set sample, whose sets have `set_size` units.

    Returns:
        One sample, whose columns are NumPy vectors.

    >>> from io import StringIO
    >>> irjax.read(StringIO("weeks\\n6\\n6+\\n7")).summary()["right"]
    1
    >>> log = StringIO("installed,failed\\n2023-01-01,2023-01-15\\n2023-02-01,")
    >>> irjax.read(log, as_of="2023-03-01", unit="weeks").lower.tolist()
    [2.0, 4.0]
    """
    options = Options.of(
        failed,
        [wide] if wide and covariates is None else covariates,
        codes,
        **{"time": time, "lower": lower, "upper": upper, "failures": failures, "survivors": survivors},
        **{"status": status, "count": count, "inspected": inspected, "at_risk": at_risk, "remaining": remaining},
        **{"entry": entry, "recorded_until": recorded_until, "warranty": warranty, "start": start, "end": end},
        **{"as_of": as_of, "cut_off": cut_off, "dates": dates, "unit": unit, "sheet": sheet, "decimal": decimal},
        **{"id": id, "records": records, "rank": rank, "set_size": set_size},
        removed=removed,
        exposure=exposure,
        wide=wide,
        drop_missing=drop_missing,
    )
    if hasattr(source, "num_censored"):
        for warning in about_idle_options(options.given + ([] if suspensions is None else ["suspensions"])):
            warn(warning)
        return _from_scipy(source)
    return _read_and_warn(source, options, suspensions).data


def read_groups(source: Any, by: str, *, suspensions: Any = None, **options: Any) -> dict[str, Lifetimes]:
    """One sample for each group in a file.

    Args:
        source: As for `read`.
        by: The column whose values name the groups.
        suspensions: A second file, of units that have not failed.
        options: The other keywords of `read`.

    Returns:
        A dict from each group's name to its `Lifetimes`, in the order in which the names first occur.

    >>> from io import StringIO
    >>> list(irjax.read_groups(StringIO("time,design\\n6,old\\n9,new"), by="design"))
    ['old', 'new']
    """
    return _read_and_warn(source, Options.of(by=by, **options), suspensions).groups()


def read_modes(source: Any, modes: str, *, suspensions: Any = None, **options: Any) -> tuple[Lifetimes, list[str]]:
    """Lifetimes with their causes of failure, ready for `fit_modes`.

    Args:
        source: As for `read`.
        modes: The column that names each failure's cause.
        suspensions: A second file, of units that have not failed.
        options: The other keywords of `read`.

    Returns:
        The sample, and a list with a cause for each of its rows. A survivor's is "".

    >>> from io import StringIO
    >>> irjax.read_modes(StringIO("hours,cause\\n6,seal\\n9,\\n11,wear"), "cause")[1]
    ['seal', '', 'wear']
    """
    reading = _read_and_warn(source, Options.of(modes=modes, **options), suspensions)
    assert reading.modes is not None
    return reading.data, reading.modes
