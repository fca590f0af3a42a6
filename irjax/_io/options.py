"""What a user may say about how to read a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from irjax._data.lifetimes import MODES_UNDER_TRUNCATION
from irjax._errors import InputError, unknown
from irjax._io.cells.dates import ORDERS, SECONDS_IN, looks_like_date
from irjax._io.cells.numbers import to_number
from irjax._io.cells.vocabulary import code_of

# What a status can mean. `exact` is a failure at the upper bound, whatever the lower. Of the three kinds of survivor,
# `removed` has left the fleet, `running` has not, and `right` has if its row gives an end before the records' own.
FAILURES, SURVIVORS = ("failed", "exact", "left", "interval"), ("right", "removed", "running")
BLANK, ANY_OTHER = "blank", "..."  # as codes
NO_VALUE = "\0"  # stands for the value of an option that takes none
# The roles for which the value none says that no column has them.
OPTIONAL_ROLES = (
    *("status", "count", "entry", "survivors", "inspected", "at-risk", "remaining", "recorded-until", "removed"),
    *("exposure", "id"),
)
# The options that say what some column of a plain table is.
_OF_COLUMNS = (
    "time",
    "rank",
    "records",
    "lower",
    "failures",
    "codes",
    *(role for role in OPTIONAL_ROLES if role != "entry"),
)
# For each layout that only an option can state: what it is, and the only options that can go with it.
_OF_ANY_FILE = ("by", "covariates", "stepped", "drop-missing", "sheet", "decimal", "unit", "dates")
_OF_A_HISTORY = (
    *("time", "lower", "upper", "status", "failed", "codes", "removed", "count", "entry", "warranty", "start", "end"),
    *("as-of", "modes"),
)
_GOES_WITH = {
    "exposure": ("totals, which give no unit's own age or fate", (*_OF_ANY_FILE, "count")),
    "records": ("successive record values", ("by", "sheet", "decimal", "time")),
    "rank": ("ranked sets", (*_OF_ANY_FILE, "time", "set-size")),
    "id": ("the histories of units", (*_OF_ANY_FILE, *_OF_A_HISTORY)),
    "wide": ("a table in which every column holds lives", (*_OF_ANY_FILE, "warranty")),
}
_CODE = re.compile(r"(.*?)=\s*([A-Za-z-]+)\s*(?:,|$)")


def _as_codes(given: Any) -> tuple[tuple[str, str], ...]:
    pairs = list(given.items()) if isinstance(given, Mapping) else _CODE.findall(str(given or ""))
    if given and (not pairs or (isinstance(given, str) and _CODE.sub("", given).strip())):
        raise InputError(f"--codes is written like 1=failed,0=right,2=left; got {given!r}.")
    codes: dict[str, str] = {}
    for code, kind in ((code_of(str(code)), str(kind).lower()) for code, kind in pairs):
        if kind not in FAILURES + SURVIVORS:
            raise unknown("meaning in --codes", kind, FAILURES + SURVIVORS)
        if codes.setdefault("" if code == BLANK else code, kind) != kind:
            raise InputError(f"--codes gives {code or BLANK} two meanings. Give it one.")
    return tuple(codes.items())


@dataclass(frozen=True)
class Options:
    """Each field is the command line's option of that name. A column is given by its name or its number."""

    time: str | None = None
    lower: str | None = None
    upper: str | None = None
    failures: str | None = None
    exposure: str | None = None
    wide: str | None = None
    survivors: str | None = None
    id: str | None = None
    records: str | None = None
    rank: str | None = None
    set_size: str | None = None
    status: str | None = None
    failed: tuple[str, ...] = ()
    codes: tuple[tuple[str, str], ...] = ()
    removed: str | None = None
    count: str | None = None
    inspected: str | None = None
    at_risk: str | None = None
    remaining: str | None = None
    entry: str | None = None
    recorded_until: str | None = None
    warranty: str | None = None
    start: str | None = None
    end: str | None = None
    as_of: str | None = None
    cut_off: str | None = None
    dates: str | None = None
    unit: str | None = None
    modes: str | None = None
    by: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    covariates: tuple[tuple[str, str | None], ...] = ()  # each column, with its relation if that is known
    drop_missing: bool = False
    stepped: tuple[str, ...] = ()  # covariates that follow steps, and so need no column

    @classmethod
    def of(
        cls,
        failed: object = None,
        covariates: Any = None,
        codes: Any = None,
        stepped: Any = (),
        drop_missing: object = False,
        **given: object,
    ) -> "Options":
        """From a caller's values, which may be numbers or dates, and one or several for `failed`."""
        several = failed if isinstance(failed, list | tuple | set | frozenset) else [] if failed is None else [failed]
        texts = {name: None if value is None else str(value) for name, value in given.items()}
        named = [covariates] if isinstance(covariates, str | int) else [] if covariates is None else covariates
        relations = named if isinstance(named, Mapping) else dict.fromkeys(named)
        columns = tuple((str(column), relation) for column, relation in relations.items())
        return cls(
            failed=tuple(map(str, several)),
            codes=_as_codes(codes),
            covariates=columns,
            stepped=tuple(stepped),
            drop_missing=bool(drop_missing),
            **texts,
        )

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes . or , and not {self.decimal!r}.")
        if self.dates not in (None, *ORDERS):
            raise unknown("order for --dates", self.dates, ORDERS)
        if self.unit not in (None, *SECONDS_IN):
            raise unknown("--unit", self.unit, SECONDS_IN)
        if self.warranty not in (None, "none") and not 0 < to_number(str(self.warranty), ".") < float("inf"):
            raise InputError(
                f"--warranty takes a positive age in the unit of the times, or none; got {self.warranty!r}."
            )
        if self.records not in (None, "lower", "upper"):
            raise unknown("kind of record", self.records, ("lower", "upper"))
        if bool(self.rank) != bool(self.set_size) or not str(self.set_size or 1).isdecimal():
            raise InputError("A ranked-set sample needs both --rank COLUMN and --set-size K, with a whole number K.")
        if self.modes and self.by:
            raise InputError("Give either --modes or --by. For the modes within each group, split the file.")
        if self.time and (self.start or self.end):
            raise InputError("Give either --time, or --start and --end, whose difference is the time.")
        if bool(self.lower) != bool(self.upper):
            raise InputError("Give both --lower and --upper.")
        if sum(map(bool, (self.time, self.lower, self.start or self.end, self.failures))) > 1:
            remedy = " Beside a time, the number that failed is the --count." if self.failures else ""
            raise InputError(f"Give only one of --time, --lower, --start and --failures.{remedy}")
        if len({"inspected", "at-risk", "remaining"} & set(self.given)) > 1:
            raise InputError("Give only one of --inspected, --at-risk and --remaining.")
        if self.modes and "recorded-until" in self.given:
            raise InputError(f"--modes cannot go with --recorded-until. {MODES_UNDER_TRUNCATION}")
        for layout, (meaning, allowed) in _GOES_WITH.items():
            others = [option for option in self.given if option not in (layout, *allowed)]
            if layout in self.given and others:
                raise InputError(f"--{others[0]} cannot go with --{layout}, which is for {meaning}. Leave one out.")

    @property
    def given(self) -> list[str]:
        """The options that ask for something, as the command line spells them. The value none asks for nothing."""
        values = {field.name.replace("_", "-"): getattr(self, field.name) for field in fields(self)}
        return [option for option, value in values.items() if value not in (None, "none", (), False)]

    @property
    def speak_of_dates(self) -> bool:
        is_dated = looks_like_date(self.recorded_until or "") and not str(self.recorded_until).isdecimal()
        return any((self.start, self.end, self.as_of, self.unit, self.cut_off, is_dated))

    @property
    def name_columns(self) -> bool:
        """Whether they say what some column of a plain table is, or that none has some role."""
        return "entry" in self.given or any(getattr(self, option.replace("-", "_")) for option in _OF_COLUMNS)
