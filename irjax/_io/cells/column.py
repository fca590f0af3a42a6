"""A column of cells, and what its name and its contents say about it."""

import shlex
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from irjax._io.cells.dates import PLACEHOLDER, from_day_number, looks_like_date, to_seconds
from irjax._io.cells.durations import duration_in_seconds
from irjax._io.cells.numbers import is_missing, looks_numeric, to_numbers
from irjax._io.cells.vocabulary import TRUTHS, UNITS, code_of, fate_of, hints_of, means_survivor, role_of, words

_SAMPLE = 1000  # cells enough to tell what kind a column is
_MOST_CODES = 8  # spellings of two to four codes
MOST_WORDS = 40  # a column with more different words is free text or names
SHORTEST_RUN = 4  # fewer flags or counts can run 0, 1, 2 by chance
_SERIAL_DIGITS = 4  # counts of so many digits are seldom all different and all of one length
SMALL_COUNT = 20  # a column of counts nearly always has one below this
_WIDE_RANGE = 10  # or else the greatest is this many times the least
VALUES_SHOWN = 6
_ROLES_OF_FATES = ("status", "failed", "censored", "mode", "removed")
_YEARS = (1850, 2100)
_DAY_NUMBERS = (20_000, 60_000)  # 1954 to 2064, as a spreadsheet counts days
_MOST_LEVELS, _ROWS_A_LEVEL = 6, 3  # an accelerated test has a few stresses, with several units at each


@dataclass(eq=False)
class Column:
    number: int
    name: str | None
    cells: list[str]
    day_shift: int = 0  # from the workbook's day numbers to those that count from 1900
    _seconds: dict[str, np.ndarray] = field(
        default_factory=dict, init=False, repr=False
    )  # its dates in each order tried

    def __str__(self) -> str:
        return f"column {self.number}" if not self.name else f"column {self.name!r}"

    @property
    def key(self) -> str:
        """What to type after an option to choose it."""
        return (
            shlex.quote(self.name) if self.name and self.name[0] != "-" and "=" not in self.name else str(self.number)
        )

    @cached_property
    def role(self) -> str | None:
        return role_of(self.name)

    @cached_property
    def hints(self) -> frozenset[str]:
        return hints_of(self.name)

    @property
    def descriptive(self) -> bool:
        """Whether its name says that it describes the unit or its conditions, as a site, a price or a voltage does."""
        describes = bool(self.hints & {"label", "measure"}) or self.names_money
        return self.role == "identifier" or (describes and "failure" not in self.hints)

    @property
    def lettered(self) -> bool:
        """Whether its name is one letter, such as N or T, which can mean many things."""
        return len(name := self.name or "") == 1 and name.isascii() and name.isalpha()

    @property
    def names_money(self) -> bool:
        return "money" in self.hints or bool(set("$€£¥") & set(self.name or ""))

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def values(self) -> list[str]:
        """The distinct cells that are not missing, in the file's order. Beside blanks alone, * is a tick."""
        if len(self.distinct) == 2 and {"", "*"} == set(self.distinct):
            return ["*"]
        return [cell for cell in self.distinct if not is_missing(cell)]

    @cached_property
    def codes(self) -> set[str]:
        return {code_of(value) for value in self.values}

    def where(self, cells: list[str]) -> np.ndarray:
        """Which rows hold one of these cells."""
        return np.fromiter(map(set(cells).__contains__, self.cells), bool, len(self.cells))

    @cached_property
    def filled(self) -> np.ndarray:
        return self.where(self.values)

    @cached_property
    def events(self) -> list[str]:
        """In a column of dates, those that are no placeholder, and no word such as Running."""
        worded = {cell for cell in self.values if not cell[-1].isdigit() and means_survivor(cell)}
        return [cell for cell in self.values if cell not in worded and not PLACEHOLDER.fullmatch(cell)]

    @cached_property
    def happened(self) -> np.ndarray:
        return self.where(self.events)

    @property
    def partial(self) -> bool:
        """Whether it is filled in some rows only."""
        rows = self.happened if self.calendar else self.filled
        return bool(rows.any() and not rows.all())

    @cached_property
    def numeric(self) -> bool:
        filled = [cell for cell in self.cells[:_SAMPLE] if not is_missing(cell)] or self.values
        return 2 * sum(map(looks_numeric, filled)) >= max(len(filled), 1) and not self.dated

    @cached_property
    def _decimal(self) -> str:
        return min(".,", key=lambda mark: np.isnan(to_numbers(self.values[:_SAMPLE], mark)).sum())

    @cached_property
    def numbers(self) -> np.ndarray:
        """Its cells under the decimal mark that suits most, or NaN. These serve to judge a column, not to read it."""
        return to_numbers(self.cells, self._decimal)

    @cached_property
    def whole(self) -> bool:
        """Whether all that it holds is 0, 1, 2 and so on."""
        if not self.numeric or (np.modf(to_numbers(self.values[:_SAMPLE], self._decimal))[0] != 0).any():
            return False
        held = self.numbers[self.filled]
        return bool(np.isfinite(held).all() and (held >= 0).all() and (held % 1 == 0).all())

    @cached_property
    def serial(self) -> bool:
        """Whether it numbers the rows in their order."""
        first = self.cells[0]
        if len(self.cells) < SHORTEST_RUN and self.number > 1 and self.role not in ("identifier", "amount"):
            return False
        if not first.isdecimal() or len(self.cells) < 2 or (int(first) > 1 and len(self.cells) < 8):
            return False
        return all(cell.isdecimal() and int(cell) == int(first) + offset for offset, cell in enumerate(self.cells))

    @cached_property
    def _all_different_digits(self) -> bool:
        is_long = len(self.cells) >= SHORTEST_RUN
        return is_long and all(map(str.isdecimal, self.cells)) and len(self.distinct) == len(self.cells)

    @cached_property
    def numbers_rows(self) -> bool:
        """Whether it numbers the rows, which may since have been sorted by another column."""
        if self.serial or not self._all_different_digits or len(self.cells) == SHORTEST_RUN:
            return self.serial
        return bool(self.numbers.min() <= 1 and np.ptp(self.numbers) == len(self.cells) - 1)

    @cached_property
    def holds_serial_numbers(self) -> bool:
        """Whether its cells could be those: all different, and of one length with many digits or leading zeros."""
        if not self._all_different_digits or len(set(map(len, self.cells))) > 1:
            return False
        return len(self.cells[0]) >= _SERIAL_DIGITS or any(cell[0] == "0" and cell != "0" for cell in self.cells)

    @property
    def like_counts(self) -> bool:
        """Whether its numbers start low, or else range widely. Voltages, prices and serial numbers are of one size."""
        held = self.numbers[self.filled]
        return bool(held.min() < SMALL_COUNT or held.max() >= _WIDE_RANGE * held.min())

    @property
    def holds_durations(self) -> bool:
        return bool(self.values) and duration_in_seconds(self.values[0].strip("<>+ ")) >= 0

    @property
    def levelled(self) -> bool:
        """Whether a few values recur, as the settings of a test do."""
        return len(self.values) <= min(_MOST_LEVELS, max(1, len(self.cells) // _ROWS_A_LEVEL))

    @cached_property
    def coded(self) -> bool:
        """Whether it holds only the codes that tools use for a status."""
        return 0 < len(self.values) <= _MOST_CODES and (
            self.codes <= set(TRUTHS) or self.codes <= {"-1", "0", "1", "2"}
        )

    @cached_property
    def worded(self) -> bool:
        """Whether the cells tell fates. A lone letter, or Left and Right alone, could mean anything."""
        if self.numeric or self.dated or len(self.values) > MOST_WORDS:
            return False
        fates = {value: fate_of(value) for value in self.values}
        is_named = self.role in _ROLES_OF_FATES or "end" in self.hints
        if self.partial and not is_named and not all(fates.values()):
            return False  # notes, of which one happens to say "running"
        clear = any(fate and len(value) > 1 and value.lower() not in ("left", "right") for value, fate in fates.items())
        return clear or (all(fates.values()) and "exact" in fates.values())

    @cached_property
    def marks(self) -> np.ndarray:
        """The kind that each cell claims by being written 12+, >12 or <12."""
        right = self.where([cell for cell in self.values if cell[-1] == "+" or cell[0] == ">"])
        left = self.where([cell for cell in self.values if cell[0] == "<"])
        return np.where(right, "right", np.where(left, "left", "exact"))

    @cached_property
    def _date_sample(self) -> list[str]:
        candidates = (cell for cell in self.values if not PLACEHOLDER.fullmatch(cell) and not means_survivor(cell))
        return list(islice(candidates, _SAMPLE // 10))

    def _lies_within(self, limits: tuple[int, int]) -> bool:
        sample = self._date_sample
        if not sample or not all(limits[0] <= value <= limits[1] for value in to_numbers(sample, ".")):
            return False
        held = self.numbers[self.happened]
        return not ((held < limits[0]) | (held > limits[1])).any()

    @cached_property
    def daylike(self) -> bool:
        """Whether every number in it could be a date, as a spreadsheet counts days."""
        return self._lies_within(_DAY_NUMBERS)

    @cached_property
    def _day_numbers(self) -> bool:
        """Whether it holds dates that lost their format on the way out of a spreadsheet."""
        return "calendar" in self.hints and self.role != "time" and self.daylike

    @cached_property
    def dated(self) -> bool:
        sample = self._date_sample
        dates = sum(map(looks_like_date, sample))
        if sample and all(cell.isdecimal() for cell in sample):  # 20210315 could also be a number of cycles
            return self._day_numbers or (dates == len(sample) and (self.role != "time" or "calendar" in self.hints))
        return 2 * dates >= max(len(sample), 1) or self._day_numbers

    @cached_property
    def yearlike(self) -> bool:
        """Whether every number in it could be a calendar year."""
        return self._lies_within(_YEARS)

    @cached_property
    def calendar(self) -> bool:
        """Whether it holds dates, or calendar years by its name as well as its numbers."""
        event = bool(self.hints & {"start", "end"}) and self.role in (None, "failed", "removed", "entry")
        other_unit = set(words(self.name or "")) & UNITS - {"year", "years"}
        return self.dated or (("calendar" in self.hints or event) and not other_unit and self.yearlike)

    def moments(self, order: str) -> np.ndarray:
        """Its dates in seconds, or else its numbers. A row that has none gives NaN."""
        if not self.dated:
            return np.where(self.happened, self.numbers, np.nan) if self.yearlike else self.numbers
        if self._day_numbers:
            return np.where(self.happened, from_day_number(self.numbers + self.day_shift), np.nan)
        if order not in self._seconds:
            known = {cell: to_seconds(cell, order) for cell in self.distinct}
            self._seconds[order] = np.where(self.happened, [known[cell] for cell in self.cells], np.nan)
        return self._seconds[order]


def listed(columns: list[Column]) -> str:
    return ", ".join(column.name or str(column.number) for column in columns)


def shown(values: list[str]) -> str:
    more = ", ..." if len(values) > VALUES_SHOWN else ""
    return ", ".join(map(repr, values[:VALUES_SHOWN])) + more
