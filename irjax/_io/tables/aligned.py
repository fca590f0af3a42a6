"""Columns that were lined up for the eye, with runs of spaces or tabs."""

import re
from itertools import pairwise

from irjax._io.cells.dates import looks_like_date
from irjax._io.cells.numbers import looks_numeric

_PREAMBLE = 200  # the most lines in which to seek the header
_WIDE_GAP = re.compile(r"\s*\t\s*| {2,}")
_TWO_NUMBERS = re.compile(r"[\d.]+\+? +[\d.]+\+?")


def split_words(line: str) -> list[str]:
    """Cells separated by spaces. A line of names keeps them whole if wider gaps divide them."""
    line = line.strip()
    if '"' in line:
        return [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|([^ \t]+)', line)]
    if "  " in line and not re.search(r"\d", line) and re.search(r"\S \S", line):
        return re.split(r" {2,}", line)
    return re.split(r"[ \t]+", line) if line else []


def realigned(lines: list[str], rows: list[list[str]], tabbed: bool) -> list[list[str]]:
    """The lines' cells. `rows` is the plain split, which stands unless it is ragged and another way is not."""
    used = [index for index, line in enumerate(lines) if line.strip()]
    wordy = [at for at, index in enumerate(used[:-1][:_PREAMBLE]) if not any(map(_is_value, lines[index].split()))]
    used = used[wordy[-1] :] if wordy else used
    plain, block = [rows[index] for index in used], [lines[index] for index in used]
    if not plain or (_is_even(plain) and not (tabbed and _has_cells_under_gaps(plain))):
        return rows
    if tabbed and all(plain[0][1:]) and all(len(row) <= len(plain[0]) for row in plain):
        # Each tab is a separator, and rows just lack their last ones, unless spaces stand in for some.
        ways = [_at_wide_gaps, _at_any_gap] if plain[0][0] and any(" " in line for line in block[1:]) else []
    else:
        ways = [_at_wide_gaps, _at_any_gap, _keeping_clocks, _by_position] if not _is_even(plain) else [_at_wide_gaps]
    for way in ways:
        cells = way(block)
        if _is_even(cells) and len(cells[0]) > 1:
            found = dict(zip(used, cells, strict=True))
            return [found.get(index, row) for index, row in enumerate(rows)]
    return rows


def _is_value(word: str) -> bool:
    return looks_numeric(word) or looks_like_date(word)


def _is_even(rows: list[list[str]]) -> bool:
    return len(set(map(len, rows))) == 1


def _has_cells_under_gaps(rows: list[list[str]]) -> bool:
    """Whether a column between two names has none, and is filled in some rows only."""
    return any(not name and len(set(map(bool, cells))) > 1 for name, *cells in list(zip(*rows, strict=True))[1:-1])


def _keeping_clocks(lines: list[str]) -> list[list[str]]:
    """At any gap but that between a date and its time of day."""
    return [re.split(r"\s+(?!\s|\d\d?:\d\d|[AP]M\b)", line.strip()) for line in lines] if ":" in lines[-1] else []


def _at_wide_gaps(lines: list[str]) -> list[list[str]]:
    rows = [[cell.strip('"') for cell in _WIDE_GAP.split(line.strip())] for line in lines]
    return [] if any(_TWO_NUMBERS.fullmatch(cell) for row in rows for cell in row) else rows


def _at_any_gap(lines: list[str]) -> list[list[str]]:
    """Only where no name holds a space, or words could line up with the wrong names by chance."""
    names = lines[0].strip()
    return [line.split() for line in lines] if names.split() == _WIDE_GAP.split(names) and '"' not in names else []


def _by_position(lines: list[str]) -> list[list[str]]:
    """Cut wherever no line has a character, which keeps a blank cell in its place."""
    lines = [line.expandtabs() for line in lines]
    shapes = {re.sub(r"\S", "x", line) for line in lines}
    inked = {place for shape in shapes for place, character in enumerate(shape) if character == "x"}
    starts = sorted(place for place in inked if place - 1 not in inked)
    cuts = starts[:1]
    for start, end in pairwise([*starts[1:], None]):
        # A single space also parts the words of one name or one cell.
        named, held = lines[0][start:end].strip(), any(line[start:end].strip() for line in lines[1:])
        before_is_held = any(line[cuts[-1] : start].strip() for line in lines[1:])
        if start is not None and (start - 2 not in inked or (named and held and before_is_held)):
            cuts.append(start)
    rows = [[line[start:end].strip().strip('"') for start, end in pairwise([*cuts, None])] for line in lines]
    has_names = all(rows[0][1:]) and not any(map(looks_numeric, rows[0][:2]))
    crowded = any("  " in cell or _TWO_NUMBERS.fullmatch(cell) for row in rows for cell in row)
    return rows if has_names and not crowded else []
