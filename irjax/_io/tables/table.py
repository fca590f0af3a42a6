"""Finding the table among titles, notes and blank rows."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress, takewhile

import numpy as np

from irjax._errors import InputError, unknown
from irjax._io.cells.column import Column
from irjax._io.cells.dates import looks_like_date
from irjax._io.cells.durations import duration_in_seconds
from irjax._io.cells.numbers import is_missing, is_spreadsheet_fault, looks_numeric, split_unit
from irjax._io.cells.vocabulary import UNITS, fate_of, role_of, words
from irjax._io.tables.sheet import Row, Sheet

_PREAMBLE = 200  # the most lines that may stand above a table
_LINES_NAMED = 5
_SPOILT_NUMBER = re.compile(r"#[A-Z]|=|[\d.,]*\d\S{0,2}$|\d\S*\d$")  # such as 12O, which is no column's name


@dataclass
class TextTable:
    columns: list[Column]
    lines: list[int]
    sheet: Sheet

    def column(self, key: str, option: str) -> Column:
        """The column with this name, in any letter case, or this number."""
        for spell in (str, spelling_of):
            named = [column for column in self.columns if column.name and spell(column.name) == spell(key)]
            if len(named) > 1:
                raise InputError(f"Several columns are named {key!r}. Give {option} a column's number instead.")
            if named:
                return named[0]
        numbered = {str(column.number): column for column in self.columns}
        if str(key) not in numbered:
            raise unknown(f"column for {option}", key, [c.name or str(c.number) for c in self.columns])
        return numbered[str(key)]

    def has_column(self, key: str) -> bool:
        return any(spelling_of(key) in (spelling_of(c.name or ""), str(c.number)) for c in self.columns)

    def without(self, rows: np.ndarray, reason: str) -> "TextTable":
        """The table without these rows, which its notes then count and name."""
        if not rows.any():
            return self
        lines = list(dict.fromkeys(compress(self.lines, rows)))
        named = ", ".join(map(str, lines[:_LINES_NAMED])) + (", ..." if len(lines) > _LINES_NAMED else "")
        plural = "s" if len(lines) > 1 else ""
        self.sheet.notes.append(f"{len(lines):,} row{plural} left out {reason} ({self.sheet.place}{plural} {named})")
        columns = [replace(column, cells=list(compress(column.cells, ~rows))) for column in self.columns]
        return TextTable(columns, list(compress(self.lines, ~rows)), self.sheet)

    def key_of(self, column: Column) -> str:
        """Its name if that chooses it as an option's value, and otherwise its number."""
        name = column.name or "none"
        is_plain = name not in ("none", "all") and name[0] != "-" and "=" not in name and name.isprintable()
        is_alone = sum(other.name == name for other in self.columns) == 1
        return name if is_plain and is_alone else str(column.number)

    def fault(self, column: Column, row: int, problem: str) -> InputError:
        where = f" in {column}" if len(self.columns) > 1 else ""
        if is_spreadsheet_fault(column.cells[row]):
            problem = "is an error or a formula, not a value. Correct it or recalculate the sheet, and save it again"
        return InputError(f"At {self.sheet.place} {self.lines[row]}, {column.cells[row]!r}{where} {problem}.")

    def refuse(self, column: Column, faulty: np.ndarray, problem: str) -> None:
        """Raise for the first faulty row, if there is one."""
        if faulty.any():
            raise self.fault(column, int(np.argmax(faulty)), problem)


def spelling_of(name: object) -> str:
    """A column's name in one letter case and one Unicode form."""
    return unicodedata.normalize("NFC", str(name)).strip().casefold()


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_date(cell) or duration_in_seconds(cell.strip("<>+ ")) >= 0


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_off_header(rows: list[Row], sheet: Sheet) -> tuple[list[Row], Row | None, list[Row]]:
    """The titles, the header if there is one, and the data."""
    tail = [cells for _, cells in rows[-max(len(rows) // 2, 1) :][-1000:]]
    width = Counter(map(len, tail)).most_common(1)[0][0]
    numeric = [
        index
        for index in range(max(map(len, tail)))
        if 2 * sum(_is_value(cells[index]) for cells in tail if index < len(cells)) > len(tail)
    ]

    def is_data(cells: list[str]) -> bool:
        expected = [cells[index] for index in numeric if index < len(cells)]
        fits = all(_is_value(cell) or is_missing(cell) or fate_of(cell) == "right" for cell in expected)
        return fits and any(map(_is_value, expected if any(expected) else cells))

    def is_partly_data(cells: list[str]) -> bool:
        values = [_is_value(cells[index]) for index in numeric if index < len(cells)]
        return len(cells) >= width > 1 and 2 * sum(values) >= len(numeric) > 1

    def names_roles(cells: list[str]) -> bool:
        terse = all(len(words(cell)) <= 4 for cell in cells) and not any(map(_is_value, cells))
        return terse and width <= len(cells) + (sheet.separator == " ") and any(map(role_of, cells))

    head = rows[:_PREAMBLE]
    start = next((index for index, (_, cells) in enumerate(head) if is_data(cells)), None)
    if start is None:
        start = 1 if len(rows) > 1 and names_roles(rows[0][1]) else len(rows)
    # A title can hold a number, so a row of known names soon after it still marks the table's top.
    for index in range(start + 1, min(start + 4, len(head) - 1)):
        if width > 1 and names_roles(head[index][1]) and all(len(cells) < width for _, cells in head[start:index]):
            start = index + 1
    # A column of labels may turn to numbers only further down, as from the lot 7A to the lot 8.
    alike = len(list(takewhile(lambda row: is_partly_data(row[1]), reversed(rows[:start]))))
    start -= alike if alike > 1 else 0
    if start == 0:
        return [], None, rows
    header = start - 1
    # One unit under every heading, as (h) may stand under 100C and 125C, is no row of names.
    repeated = set(rows[header][1]) if start > 1 and len(rows[start - 2][1]) == len(rows[header][1]) > 1 else set()
    if len(repeated) == 1 and set(words(*repeated)) <= UNITS:
        return rows[: start - 2], rows[start - 2], rows[start:]
    if start > 1 and names_roles(rows[start - 2][1]) and len(rows[start - 2][1]) <= max(map(len, tail)):
        below = rows[header][1]
        if all(set(words(cell)) <= UNITS or cell[0] in "([" for cell in below if cell):
            return rows[: start - 2], rows[start - 2], rows[start:]
        if not names_roles(below) and (width > 1 or len(words(rows[start - 2][1][0])) == 1):
            header -= 1  # the line below the names is a faulty row, which will be reported
    above_numbers = [cell for index, cell in enumerate(rows[header][1]) if index in numeric]
    names_levels = sum(bool(split_unit(cell)[1]) for cell in above_numbers) > 1  # such as 100C and 125C
    if any(map(_SPOILT_NUMBER.match, above_numbers)) and not names_levels:
        return rows[:header], None, rows[header:]
    return rows[:header], rows[header], rows[header + 1 :]


def find_table(sheet: Sheet, has_header: bool = False) -> TextTable:
    """With `has_header`, the user has said that there is one, so it may hold numbers."""
    widths = {number: len(cells) for number, cells in sheet.rows}  # before blank cells at the ends are trimmed
    rows = [(number, cells) for number, cells in sheet.rows if _trimmed(cells)]
    titles, header, body = _split_off_header(rows, sheet) if rows else ([], None, [])
    if has_header and body and (header is None or sum(map(bool, header[1])) == 1 < len(body[0][1])):
        titles, header, body = [*titles, *filter(None, [header])], body[0], body[1:]
    if not body:
        raise InputError("There are no rows of numbers. Give one failure time a row.")
    width = max(len(cells) for _, cells in body)
    names: list[str] = header[1] if header else []
    even = header is not None and all(widths[number] == widths[header[0]] for number, _ in body)
    if header and sheet.separator == " " and not even:
        usual = Counter(len(cells) for _, cells in body[:1000]).most_common(1)[0][0]
        if len(names) == usual - 1 > 0 and Column(0, None, [cells[0] for _, cells in body]).serial:
            names = ["", *names]  # R leaves its row names unnamed
        elif len(names) != usual:
            titles, names = [*titles, header], []
    elif header and len(names) == 1 < width and sum(bool(cell) for cell in body[0][1]) > 1:
        titles, names = [*titles, header], []
    if titles:
        first, last = titles[0][0], titles[-1][0]
        span = f"{sheet.place} {first}" if first == last else f"{sheet.place}s {first} to {last}"
        sheet.notes.append(f"{span} skipped as a title")
    if not names:
        sheet.notes.append("no header")

    for number, cells in body if names and not sheet.typed and not even else ():
        is_short = sheet.separator == " " and len(cells) < len(names)
        if len(cells) > len(names) or is_short:
            raise InputError(
                f"At {sheet.place} {number}, {' | '.join(cells)!r} has {len(cells)} cells under {len(names)} names. "
                "Name every column, fill every cell, and quote any number that contains the separator."
            )
    columns = [
        Column(
            index + 1,
            names[index] if index < len(names) else None,
            [c[index] if index < len(c) else "" for _, c in body],
            sheet.day_shift,
        )
        for index in range(max(width, len(names)))
    ]
    return TextTable([c for c in columns if c.name or any(c.cells)], [number for number, _ in body], sheet)
