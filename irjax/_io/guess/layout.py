"""A guess in the making: which column holds what."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations

from irjax._data.covariates import check_name
from irjax._errors import InputError
from irjax._io.cells.column import Column, listed
from irjax._io.cells.dates import looks_like_date
from irjax._io.cells.numbers import to_number
from irjax._io.cells.vocabulary import code_of, plainly_names_life
from irjax._io.guess.identifiers import identifiers_in
from irjax._io.options import OPTIONAL_ROLES, Options
from irjax._io.tables.table import TextTable

_CHOSEN_BY_OPTION = ("time", "lower", "upper", "failures", *OPTIONAL_ROLES, "start", "end", "rank")


@dataclass
class Layout:
    """The roles are those of `ColumnRoles`."""

    table: TextTable
    options: Options
    roles: dict[str, Column] = field(default_factory=dict)
    derived: list[Column] = field(default_factory=list)  # the totals and balances of other columns
    removal_codes: tuple[str, ...] = ()  # in the column `removed`, if not all that it holds marks a removal

    def __post_init__(self) -> None:
        self.identifiers = identifiers_in(self.table, self.options)
        for role in _CHOSEN_BY_OPTION:
            key = self.stated(role)
            if key is None or self.declined(role):
                continue
            is_value = looks_like_date(key) or to_number(key, ".") > 0
            if role == "recorded-until" and is_value and not self.table.has_column(key):
                continue  # it is one date or age for all the units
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
        return role in OPTIONAL_ROLES and self.stated(role) == "none"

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

    def unused(self) -> list[Column]:
        return [column for column in self.table.columns if column not in (*self.roles.values(), *self.derived)]

    def spare(self) -> list[Column]:
        """The columns that a guess may still give a role."""
        return [column for column in self.unused() if column not in self.identifiers]

    def named(self, *roles: str) -> list[Column]:
        return [column for column in self.spare() if column.role in roles]

    def take(self, role: str, candidates: list[Column]) -> None:
        """Give an open role to the one candidate. Between several, this refuses and names the option."""
        if not self.is_open(role) or not candidates:
            return
        # A name of one letter yields to one that can mean little else, as N does to Count and T to Hours.
        worded = [column for column in candidates if not column.lettered]
        if len(worded) == 1 and worded[0].name and (role != "time" or plainly_names_life(worded[0].name)):
            candidates = worded if worded[0].role or "calendar" in worded[0].hints else candidates
        if len(candidates) > 1:
            remedies = " ".join(_ways_to_choose(role, candidates))
            raise InputError(f"Several columns could hold the {role}: {listed(candidates)}. {remedies}")
        self.roles[role] = candidates[0]

    def warn(self, message: str) -> None:
        self.table.sheet.warnings.append(message)

    def note(self, message: str) -> None:
        self.table.sheet.notes.append(message)


def _ways_to_choose(role: str, candidates: list[Column]) -> Iterator[str]:
    if role in ("lower", "upper"):
        yield "Choose with --lower and --upper."
    else:
        yield f"Choose with --{role}." if role in _CHOSEN_BY_OPTION else "Rename all but one."
    if role in OPTIONAL_ROLES:
        yield f"If none does, say --{role} none."
    if role != "time":
        return
    counts = [column for column in candidates if column.role == "failures" and column.whole]
    if len(candidates) == 2 and len(counts) == 1:
        time, count = next(column.key for column in candidates if column not in counts), counts[0].key
        yield (
            f"If {count} counts the failures at each age, say --time {time} --count {count}. If it counts those in a "
            f"total time at risk, say --exposure {time} --count {count}."
        )
        return
    if not candidates[0].name:
        yield "If every cell is a time, say --time all."
    if sum(column.yearlike for column in candidates) > 1:
        yield "If they are calendar years, say --start COLUMN --end COLUMN."
    else:
        yield "If two are bounds on each failure, say --lower COLUMN --upper COLUMN."
    if len(candidates) == 2:
        for first, last in permutations(candidates):
            if (first.numbers <= last.numbers).all():
                yield f"If units came under observation at {first.key}, say --entry {first.key} --time {last.key}."
                break
    yield "If each holds the lives at one level of a stress or a group, say --wide NAME, with a name for that."
    if len(candidates) > 2 and any(column.partial and column.whole for column in candidates):
        yield "If this is a warranty chart, give the units shipped, then each period's returns in order."
