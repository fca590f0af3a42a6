"""What a user may say about how to read a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from irjax._errors import InputError, unknown
from irjax._io.cells.dates import ORDERS, SECONDS_IN
from irjax._io.cells.numbers import to_number
from irjax._io.cells.vocabulary import code_of

# What a status can mean. `exact` is a failure at the upper bound, whatever the lower. Of the three kinds of survivor,
# `removed` has left the fleet, `running` has not, and `right` has if its row gives an end before the records' own.
FAILURES, SURVIVORS = ("failed", "exact", "left", "interval"), ("right", "removed", "running")
BLANK, ANY_OTHER = "blank", "..."  # as codes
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
    survivors: str | None = None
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
    stepped: tuple[str, ...] = ()  # covariates that follow steps, and so need no column

    @classmethod
    def of(
        cls, failed: object = None, covariates: Any = None, codes: Any = None, stepped: Any = (), **given: object
    ) -> "Options":
        """From a caller's values, which may be numbers or dates, and one or several for `failed`."""
        several = failed if isinstance(failed, list | tuple | set | frozenset) else [] if failed is None else [failed]
        texts = {name: None if value is None else str(value) for name, value in given.items()}
        named = [covariates] if isinstance(covariates, str | int) else [] if covariates is None else covariates
        relations = named if isinstance(named, Mapping) else dict.fromkeys(named)
        columns = tuple((str(column), relation) for column, relation in relations.items())
        return cls(
            failed=tuple(map(str, several)), codes=_as_codes(codes), covariates=columns, stepped=tuple(stepped), **texts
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
        if self.modes and self.by:
            raise InputError("Give either --modes or --by. For the modes within each group, split the file.")
        if self.time and (self.start or self.end):
            raise InputError("Give either --time, or --start and --end, whose difference is the time.")
        if bool(self.lower) != bool(self.upper):
            raise InputError("Give both --lower and --upper.")
        if sum(map(bool, (self.time, self.lower, self.start or self.end, self.failures))) > 1:
            remedy = " Beside a time, the number that failed is the --count." * bool(self.failures)
            raise InputError(f"Give only one of --time, --lower, --start and --failures.{remedy}")
        if sum(given not in (None, "none") for given in (self.inspected, self.at_risk, self.remaining)) > 1:
            raise InputError("Give only one of --inspected, --at-risk and --remaining.")

    @property
    def speak_of_dates(self) -> bool:
        return any((self.start, self.end, self.as_of, self.unit, self.cut_off))

    @property
    def name_columns(self) -> bool:
        """Whether they say what some column of a plain table is."""
        chosen = (self.time, self.lower, self.failures, self.survivors, self.status, self.count, self.inspected)
        return any(
            (*chosen, self.at_risk, self.remaining, self.removed, self.recorded_until, self.codes, self.covariates)
        )
