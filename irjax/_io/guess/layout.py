"""A guess in the making: which column holds what."""

from dataclasses import dataclass, field

from irjax._data.covariates import check_name
from irjax._errors import InputError
from irjax._io.cells.column import Column, listed
from irjax._io.cells.vocabulary import code_of
from irjax._io.options import Options
from irjax._io.tables.table import Table

_OPTIONAL = ("status", "count", "entry", "survivors", "inspected", "at-risk", "remaining", "recorded-until", "removed")
_CHOSEN_BY_OPTION = ("time", "lower", "upper", "failures", *_OPTIONAL, "start", "end")


@dataclass
class Layout:
    """The roles are those of a `Statement`."""

    table: Table
    options: Options
    roles: dict[str, Column] = field(default_factory=dict)
    derived: list[Column] = field(default_factory=list)  # the totals and balances of other columns
    removal_codes: tuple[str, ...] = ()  # in the column `removed`, if not all that it holds marks a removal

    def __post_init__(self) -> None:
        for role in _CHOSEN_BY_OPTION:
            key = self.stated(role)
            if key is None or self.declined(role):
                continue
            if role in ("failures", "survivors") and "+" in key and all(c.name != key for c in self.table.columns):
                key, _, count = key.rpartition("+")
                self.roles[f"count of {role}"] = self.table.column(count, f"--{role}")
            if role == "removed" and "=" in key and all(c.name != key for c in self.table.columns):
                key, _, codes = key.rpartition("=")
                self.removal_codes = tuple(map(code_of, codes.split(",")))
            self.roles[role] = self.table.column(key, f"--{role}")
        for role, column in self.roles.items():
            if (other := next(name for name, taken in self.roles.items() if taken is column)) != role:
                raise InputError(f"One column cannot serve both --{other} and --{role}.")
        for role, option in (("by", "by"), ("mode", "modes")):
            if (key := getattr(self.options, option)) is not None:
                column = self.table.column(key, f"--{option}")
                if any(column is self.get(other) for other in ("time", "count", "end")):
                    raise InputError(f"One column cannot serve both --{option} and one of --time, --count and --end.")
                self.roles[role] = column
        for name, _ in self.options.covariates:
            check_name(name)
            column = self.table.column(name, "--covariate")
            if column in self.roles.values():
                raise InputError(f"The {column} cannot be a covariate and have another use as well.")
            self.roles[f"covariate {name}"] = column

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Column:
        return self.roles[role]

    def get(self, role: str) -> Column | None:
        return self.roles.get(role)

    def stated(self, role: str) -> str | None:
        """What the user gave as this role's option."""
        return getattr(self.options, role.replace("-", "_"), None)

    def declined(self, role: str) -> bool:
        return role in _OPTIONAL and self.stated(role) == "none"

    def is_open(self, role: str) -> bool:
        """Whether no column has this role, and the user has not said that none should."""
        return role not in self and not self.declined(role)

    def has(self, *roles: str) -> bool:
        """Whether any of these is taken."""
        return any(role in self for role in roles)

    @property
    def tells_survivors_apart(self) -> bool:
        """Whether the survivors have a column of their own, so that no status is needed."""
        return self.has("failures", "inspected", "at-risk", "remaining") or (
            self.has("survivors") and self.has("count")
        )

    def spare(self) -> list[Column]:
        return [column for column in self.table.columns if column not in (*self.roles.values(), *self.derived)]

    def named(self, *roles: str) -> list[Column]:
        return [column for column in self.spare() if column.role in roles]

    def take(self, role: str, candidates: list[Column]) -> None:
        """Give an open role to the one candidate. Between several, this refuses and names the option."""
        if not self.is_open(role) or not candidates:
            return
        if len(candidates) > 1:
            remedy = f"Choose with --{role}." if role in _CHOSEN_BY_OPTION else "Rename all but one."
            remedy = "Choose with --lower and --upper." if role in ("lower", "upper") else remedy
            remedy += f" If none does, say --{role} none." * (role in _OPTIONAL)
            if role == "time":
                remedy += " If every cell is a time, say --time all." * (not candidates[0].name)
                years = sum(column.yearlike for column in candidates) > 1
                remedy += " If they are calendar years, say --start COLUMN --end COLUMN." * years
                remedy += " If two are bounds on each failure, say --lower COLUMN --upper COLUMN." * (not years)
                if len(candidates) > 2 and any(column.partial and column.whole for column in candidates):
                    remedy += (
                        " If this is a warranty chart, give the units shipped, then each period's returns in order."
                    )
            raise InputError(f"Several columns could hold the {role}: {listed(candidates)}. {remedy}")
        self.roles[role] = candidates[0]

    def doubt(self, message: str) -> None:
        self.table.sheet.doubts.append(message)

    def note(self, message: str) -> None:
        self.table.sheet.notes.append(message)
