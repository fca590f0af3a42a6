"""The line of a spec at which a fault lies. TOML parsers keep no positions, so the key is looked for in the text."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

from irjax._errors import InputError

Key = Sequence[str | int]  # names of tables and positions in lists, from the top


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Say where in the spec an error belongs."""
    try:
        yield
    except InputError as error:
        raise at_key(InputError(f"In the spec, under {key[0]}: {error}"), key) from None


def at_key(error: InputError, key: Key) -> InputError:
    error._spec_key = key
    return error


def _find(text: str, key: Key) -> int | None:
    position, found = 0, None
    for depth, part in enumerate(key):
        if isinstance(part, str):
            name = rf"[\"']?{re.escape(part)}[\"']?\s*[=.\]]"
            pattern, skipped = (rf"^[ \t\[]*{name}" if depth == 0 else rf"(?<![\w-]){name}"), 0
        else:
            header = rf"^[ \t]*\[\[\s*{re.escape(str(key[depth - 1]))}\s*\]\]"
            is_table = re.match(r"\s*\[\s*\{", text[position:])
            pattern, skipped = (header if re.search(header, text, re.M) else r"\{" if is_table else "(?!)"), part
            position = 0 if pattern == header else position
        matches = list(re.compile(pattern, re.M).finditer(text, position))
        if len(matches) <= skipped:
            break
        found, position = matches[skipped].start(), matches[skipped].end()
    return found


def line_of(text: str, key: Key) -> int | None:
    without_comments = re.sub(r"(?m)(^|\s)#[^\n\"']*$", lambda comment: comment[1], text)
    position = _find(without_comments, key)
    return None if position is None else without_comments.count("\n", 0, position) + 1


def deepest_line(text: str) -> int:
    depths = list(accumulate((character in "[{") - (character in "]}") for character in text))
    lines = text.split("\n")
    if max(depths) < max(line.count(".") for line in lines):  # a dotted key nests as well
        return max(range(len(lines)), key=lambda index: lines[index].count(".")) + 1
    return text.count("\n", 0, depths.index(max(depths))) + 1
