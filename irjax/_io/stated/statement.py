"""What each column and code of a table means."""

from dataclasses import dataclass, fields

from irjax._io.cells.column import Column
from irjax._io.options import ANY_OTHER, BLANK, NO_VALUE, OPTIONAL_ROLES, Options
from irjax._io.tables.table import TextTable

_WORDING = {"right": "right-censored", "left": "left-censored", "interval": "interval-censored"}


def _meaning_of(code: str, meaning: str) -> str:
    """A code that is a word is quoted, or it could not be told from the words around it."""
    is_word = code != ANY_OTHER and any(letter.isalpha() for letter in code)
    return f"'{code}' means {meaning}" if is_word else f"{code or BLANK} {meaning}"


_STATED_IF_ABSENT = ("status", "count", "entry")  # or a guess might give them a column after all


@dataclass(frozen=True)
class ColumnRoles:
    """A role is named as its option is. The time is one of: `time`; `lower` and `upper`; `start`, with `end` or
    `as-of`; `exposure`; or the lists `failures` and `survivors`, each with any `count of` it. Beside any other time,
    `survivors` is a count. The other roles are `mode`, and `covariate NAME`."""

    table: TextTable
    roles: dict[str, Column]
    codes: dict[str, str]  # what each code of the status means
    modes: dict[str, str]  # the failure mode that each cell of that column names, if any
    chosen_modes: frozenset[str]  # the codes of the modes that count as failures, if not all do
    stresses: frozenset[str]  # the covariates that are numbers, and not labels
    removal_codes: tuple[str, ...]  # that mark a unit as `removed`; with none, any entry does, or counts such units
    settings: Options  # in which `decimal` is settled, as are `dates` and `warranty` if they matter

    def has(self, *roles: str) -> bool:
        """Whether any of these is taken."""
        return any(role in self.roles for role in roles)

    @property
    def recording_limit(self) -> str | None:
        """The date or the age that --recorded-until gives in place of a column."""
        is_value = "recorded-until" in self.settings.given and "recorded-until" not in self.roles
        return self.settings.recorded_until if is_value else None

    def in_words(self) -> list[str]:
        meanings = (_meaning_of(code, _WORDING.get(kind, kind)) for code, kind in self.codes.items())
        details = {"status": f" ({', '.join(meanings)})"}
        details |= {"removed": f" ({', '.join(self.removal_codes)})"} if self.removal_codes else {}
        roles = {role: c for role, c in self.roles.items() if role != "mode" or c is not self.roles.get("status")}
        called = {"by": "groups", "id": "units"}
        called |= {"count": "count of failures"} if self.has("id") else {}
        if self.has("exposure", "inspected", "at-risk", "remaining", "survivors") and not self.has(
            "status", "failures"
        ):
            called["count"] = "count of failures"
        in_order = sorted(roles.items(), key=lambda pair: pair[1].number)
        notes = [f"{called.get(role, role)} from {column}{details.get(role, '')}" for role, column in in_order]
        if self.chosen_modes:
            notes.append(f"modes other than {', '.join(sorted(self.chosen_modes))} are right-censored")
        return notes

    def as_options(self) -> list[tuple[str, str]]:
        """Those that would have the table read in just this way, each with its value."""
        settings, named = self.settings, {role: self.table.key_of(column) for role, column in self.roles.items()}
        for role in ("failures", "survivors"):
            named |= {role: f"{named[role]}+{named.pop(f'count of {role}')}"} if f"count of {role}" in named else {}
        named = {role: key for role, key in named.items() if role not in ("mode", "by") and " " not in role}
        declined = [role for role in OPTIONAL_ROLES if getattr(settings, role.replace("-", "_")) == "none"]
        named |= {role: "none" for role in (*_STATED_IF_ABSENT, *declined) if role not in named}
        named |= {"removed": f"{named['removed']}={','.join(self.removal_codes)}"} if self.removal_codes else {}
        codes, failed = self.codes, sorted(self.chosen_modes)
        if failed and self.roles["mode"] is self.roles.get("status"):
            codes, failed = {c: "removed" if k == "failed" and c not in failed else k for c, k in codes.items()}, []
        named |= {"codes": ",".join(f"{code or BLANK}={kind}" for code, kind in codes.items())} if codes else {}
        plain = {
            "as-of": None if "as-of" in named else settings.as_of,
            "records": settings.records,
            "set-size": settings.set_size,
            "cut-off": settings.cut_off,
            "dates": settings.dates,
            "unit": settings.unit if self.has("start") else None,
            "warranty": settings.warranty,
            "recorded-until": self.recording_limit,
            "drop-missing": NO_VALUE if settings.drop_missing and settings.covariates else None,
            "sheet": settings.sheet if self.table.sheet.is_workbook else None,
            "decimal": settings.decimal if settings.decimal == "," or self.table.sheet.states_decimal else None,
        }
        named |= {option: value for option, value in plain.items() if value is not None}
        order = [field.name.replace("_", "-") for field in fields(Options)]
        return sorted([*named.items(), *(("failed", mode) for mode in failed)], key=lambda pair: order.index(pair[0]))
