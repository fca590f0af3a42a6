"""What a user may say about how to read a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from irjax._errors import InputError, unknown
from irjax._io.dates import ORDERS, SECONDS_IN


@dataclass(frozen=True)
class Options:
    """Each field is the command line's option of that name. A column is given by its name or its number."""

    time: str | None = None
    status: str | None = None
    failed: tuple[str, ...] = ()
    count: str | None = None
    entry: str | None = None
    start: str | None = None
    end: str | None = None
    as_of: str | None = None
    dates: str | None = None
    unit: str | None = None
    modes: str | None = None
    by: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    covariates: tuple[tuple[str, str | None], ...] = ()  # each column, with its relation if that is known
    stepped: tuple[str, ...] = ()  # covariates that follow steps, and so need no column

    @classmethod
    def of(cls, failed: object = None, covariates: Any = None, stepped: Any = (), **given: object) -> "Options":
        """From a caller's values, which may be numbers or dates, and one or several for `failed`."""
        several = failed if isinstance(failed, list | tuple | set | frozenset) else [] if failed is None else [failed]
        texts = {name: None if value is None else str(value) for name, value in given.items()}
        named = [covariates] if isinstance(covariates, str | int) else [] if covariates is None else covariates
        relations = named if isinstance(named, Mapping) else dict.fromkeys(named)
        columns = tuple((str(column), relation) for column, relation in relations.items())
        return cls(failed=tuple(map(str, several)), covariates=columns, stepped=tuple(stepped), **texts)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes . or , and not {self.decimal!r}.")
        if self.dates not in (None, *ORDERS):
            raise unknown("order for --dates", self.dates, ORDERS)
        if self.unit not in (None, *SECONDS_IN):
            raise unknown("--unit", self.unit, SECONDS_IN)
        if self.modes and self.by:
            raise InputError("Give either --modes or --by. For the modes within each group, split the file.")
        if self.time and (self.start or self.end):
            raise InputError("Give either --time, or --start and --end, whose difference is the time.")

    @property
    def speak_of_dates(self) -> bool:
        return any((self.start, self.end, self.as_of, self.unit))
