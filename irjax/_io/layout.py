"""Which column holds what."""

from dataclasses import dataclass, field

from irjax._data.covariates import check_name
from irjax._errors import InputError
from irjax._io.column import Column, listed
from irjax._io.options import Options
from irjax._io.table import Table

_CHOSEN_BY_OPTION = ("time", "status", "count", "entry", "start", "end")
_OPTIONAL = ("status", "count", "entry")


@dataclass
class Layout:
    """The columns in use, by role.

    The time is one of: `time`; `lower` and `upper`; `start`, with `end` or `as-of`; `failures` and `suspensions`.
    The other roles are `status`, `mode`, `count`, `removed`, `entry`, `by`, a count for each of two lists, and
    `covariate NAME`.
    """

    table: Table
    options: Options
    roles: dict[str, Column] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for role in _CHOSEN_BY_OPTION:
            key = getattr(self.options, role)
            if key is not None and not self.declined(role):
                self.roles[role] = self.table.column(key, f"--{role}")
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError("One column cannot serve two of --time, --status, --count, --entry, --start and --end.")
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

    def declined(self, role: str) -> bool:
        return role in _OPTIONAL and getattr(self.options, role) == "none"

    def is_open(self, role: str) -> bool:
        """Whether no column has this role, and the user has not said that none should."""
        return role not in self and not self.declined(role)

    def has(self, *roles: str) -> bool:
        """Whether any of these is taken."""
        return any(role in self for role in roles)

    def spare(self) -> list[Column]:
        return [column for column in self.table.columns if column not in self.roles.values()]

    def named(self, *roles: str) -> list[Column]:
        return [column for column in self.spare() if column.role in roles]

    def take(self, role: str, candidates: list[Column]) -> None:
        """Give an open role to the one candidate. Between several, this refuses and names the option."""
        if not self.is_open(role) or not candidates:
            return
        if len(candidates) > 1:
            remedy = f"Choose with --{role}." if role in _CHOSEN_BY_OPTION else "Rename all but one."
            remedy += f" If none does, say --{role} none." * (role in _OPTIONAL)
            if role == "time":
                remedy += " If every cell is a time, say --time all." * (not candidates[0].name)
                years = sum(column.yearlike for column in candidates) > 1
                remedy += " If they are calendar years, say --start COLUMN --end COLUMN." * years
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
