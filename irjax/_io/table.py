"""Finding the table among titles, notes and blank rows."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from irjax._errors import InputError, unknown
from irjax._io.numbers import is_missing, looks_numeric
from irjax._io.splitting import Row, Sheet
from irjax._io.vocabulary import UNITS, role_of, words

_PREAMBLE = 200  # the most lines that may stand above a table
_SPOILT_NUMBER = re.compile(r"#[A-Z]|[\d.,]*\d\S{0,2}$|\d\S*\d$")  # such as 12O, which is no column's name
_SUMMARIES = frozenset({"total", "totals", "sum", "mean", "average", "median", "grand total"})


@dataclass(eq=False)
class Column:
    number: int
    name: str | None
    cells: list[str]

    def __str__(self) -> str:
        return f"column {self.number}" if not self.name else f"column {self.name!r}"

    @cached_property
    def values(self) -> set[str]:
        """The distinct cells that are not missing."""
        return {cell for cell in set(self.cells) if not is_missing(cell)}

    @cached_property
    def numeric(self) -> bool:
        filled = [cell for cell in self.cells[:1000] if not is_missing(cell)] or list(self.values)
        return 2 * sum(map(looks_numeric, filled)) >= max(len(filled), 1)

    @cached_property
    def serial(self) -> bool:
        """Whether it just numbers the rows."""
        first = self.cells[0]
        if not first.isdecimal() or len(self.cells) < 2 or (int(first) > 1 and len(self.cells) < 8):
            return False
        return all(cell.isdecimal() and int(cell) == int(first) + offset for offset, cell in enumerate(self.cells))


@dataclass
class Table:
    columns: list[Column]
    lines: list[int]
    sheet: Sheet

    def column(self, key: str, option: str) -> Column:
        """The column with this name, in any letter case, or this number."""
        for spell in (str, lambda name: str(name).strip().casefold()):
            named = [column for column in self.columns if column.name and spell(column.name) == spell(key)]
            if len(named) > 1:
                raise InputError(f"Several columns are named {key!r}. Give {option} a column's number instead.")
            if named:
                return named[0]
        numbered = {str(column.number): column for column in self.columns}
        if str(key) not in numbered:
            raise unknown(f"column for {option}", key, [c.name or str(c.number) for c in self.columns])
        return numbered[str(key)]

    def fault(self, column: Column, row: int, problem: str) -> InputError:
        where = f" in {column}" if len(self.columns) > 1 else ""
        return InputError(f"At {self.sheet.place} {self.lines[row]}, {column.cells[row]!r}{where} {problem}.")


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
        if 2 * sum(looks_numeric(cells[index]) for cells in tail if index < len(cells)) > len(tail)
    ]

    def is_data(cells: list[str]) -> bool:
        expected = [cells[index] for index in numeric if index < len(cells)]
        fits = all(looks_numeric(cell) or is_missing(cell) for cell in expected)
        return fits and any(map(looks_numeric, expected or cells))

    def names_roles(cells: list[str]) -> bool:
        terse = all(len(words(cell)) <= 4 for cell in cells) and not any(map(looks_numeric, cells))
        return terse and width <= len(cells) + (sheet.separator == " ") and any(map(role_of, cells))

    head = rows[:_PREAMBLE]
    start = next((index for index, (_, cells) in enumerate(head) if is_data(cells)), None)
    if start is None:
        start = 1 if len(rows) > 1 and names_roles(rows[0][1]) else len(rows)
    # A title can hold a number, so a row of known names soon after it still marks the table's top.
    for index in range(start + 1, min(start + 4, len(head) - 1)):
        if width > 1 and names_roles(head[index][1]) and all(len(cells) < width for _, cells in head[start:index]):
            start = index + 1
    if start == 0:
        return [], None, rows
    header = start - 1
    if start > 1 and names_roles(rows[start - 2][1]) and len(rows[start - 2][1]) <= max(map(len, tail)):
        below = rows[header][1]
        if all(set(words(cell)) <= UNITS or cell[0] in "([" for cell in below if cell):
            return rows[: start - 2], rows[start - 2], rows[start:]
        if not names_roles(below) and (width > 1 or len(words(rows[start - 2][1][0])) == 1):
            header -= 1  # the line below the names is a faulty row, which will be reported
    if any(_SPOILT_NUMBER.match(cell) for i, cell in enumerate(rows[header][1]) if i in numeric):
        return rows[:header], None, rows[header:]
    return rows[:header], rows[header], rows[header + 1 :]


def find_table(sheet: Sheet) -> Table:
    rows = [(number, cells) for number, cells in sheet.rows if _trimmed(cells)]
    titles, header, body = _split_off_header(rows, sheet) if rows else ([], None, [])
    if not body:
        raise InputError("There are no rows of numbers. Give one failure time a row.")
    width = max(len(cells) for _, cells in body)
    names: list[str] = header[1] if header else []
    if header and sheet.separator == " ":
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
    sheet.notes.append("a header" if names else "no header")

    for number, cells in body:
        if (
            names
            and not sheet.typed
            and (len(cells) > len(names) or (sheet.separator == " " and len(cells) < len(names)))
        ):
            raise InputError(
                f"At {sheet.place} {number}, {' | '.join(cells)!r} has {len(cells)} cells under {len(names)} names. "
                "Name every column, fill every cell, and quote any number that contains the separator."
            )
    for number, cells in body[-5:]:
        if any(cell.lower().rstrip(":") in _SUMMARIES for cell in cells):
            raise InputError(f"At {sheet.place} {number}, {' | '.join(cells)!r} is a summary, not a unit. Remove it.")
    columns = [
        Column(
            index + 1,
            names[index] if index < len(names) else None,
            [c[index] if index < len(c) else "" for _, c in body],
        )
        for index in range(max(width, len(names)))
    ]
    return Table([c for c in columns if c.name or any(c.cells)], [number for number, _ in body], sheet)
