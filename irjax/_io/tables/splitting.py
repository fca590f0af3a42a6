"""Text into cells. The hard part is a comma, which may separate cells, decimals or thousands."""

import csv
import io
import re

from irjax._errors import InputError
from irjax._io.tables.aligned import realigned, split_words
from irjax._io.tables.printed import read_printed_vector
from irjax._io.tables.sheet import Sheet

_SAMPLE = 400
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_NUMBER = re.compile(r"[<>]?(\d{1,3}([., \xa0\u202f']\d{3})+([.,]\d+)?|\d*[.,]?\d+([eE][-+]?\d+)?) ?\+?")
_SPACED_THOUSANDS = re.compile(r"\d{1,3}( \d{3})+([.,]\d+)?\+?")
_RULER = re.compile(r"\s*|[-=_*~+|:\s]{3,}|```\w*\s*")
_FRAMED = re.compile(r"\s*(\d+\.)?\s*\|[^|]*\|\s*")  # a row of a listing by Stata
# A spreadsheet's #VALUE! and a unit numbered #12 are data, which must not vanish as comments.
_COMMENT = re.compile(r"\s*#(?![,;\t\d]|[A-Z/0]+[!?]|N/A|#+([,;\t]|$))")


def split_text(text: str, decimal: str | None, may_be_one_column: bool) -> Sheet:
    lines = io.StringIO(text, newline=None).read().split("\n")
    if printed := read_printed_vector(lines):
        return printed
    declared = re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], flags=re.IGNORECASE)
    if declared:
        lines[0] = ""
    # A comment may be the header, as NumPy writes it. One that holds no words is dropped like a ruler.
    first_number = next((i for i, line in enumerate(lines) if line.lstrip()[:1].isdigit()), 0)
    for index, line in enumerate(lines):
        if "#" in line and _COMMENT.match(line):
            lines[index] = line.lstrip("# ") if index == first_number - 1 and not re.search(r"\d", line) else ""
        elif not line[:1].isdigit() and _RULER.fullmatch(line):
            lines[index] = ""
    if all(_FRAMED.fullmatch(line) for line in lines if line):
        lines = [line.partition("|")[2].rstrip().removesuffix("|") for line in lines]
    separator = (
        declared.group(1) if declared else _separator([line for line in lines if line], decimal, may_be_one_column)
    )
    if separator is None:
        return Sheet([(n, [line.strip().strip('"').strip()]) for n, line in enumerate(lines, 1)], ["one column"])
    note = f"separated by {_NAMES.get(separator, repr(separator))}"
    if separator == " ":
        spaced = realigned(lines, [split_words(line) for line in lines], tabbed=False)
        return Sheet(list(enumerate(spaced, 1)), [note], separator=" ")
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"At line {reader.line_num}: {error}. Check its quotation marks.") from None
    # An unclosed quote would swallow the rows after it.
    for number, cells in rows if '"' in text else ():
        if any(re.search(rf"\n\d[\d.]*({re.escape(separator)}|\n|$)", cell) for cell in cells):
            raise InputError(f"A quotation mark opened before line {number} is not closed on its own line.")
    if separator == "\t" and len(rows) == len(lines):
        rows = list(enumerate(realigned(lines, [cells for _, cells in rows], tabbed=True), 1))
    return Sheet(rows, [note], separator=separator)


def _separator(lines: list[str], decimal: str | None, may_be_one_column: bool) -> str | None:
    """The character between cells, or None for a single column."""
    if not lines:
        return None
    sample = lines if len(lines) <= 2 * _SAMPLE else lines[:_SAMPLE] + lines[-_SAMPLE:]
    numeric = [
        line.strip(" ") for line in sample if re.search(r'(^|[\s,;|"])[<>]?\.?\d[\d.eE+/:TZ-]*($|[\s,;|"])', line)
    ]
    numeric = numeric or [line for line in sample if re.search(r"\d", line)]  # dates such as 15-Jan-2021
    body = numeric[len(numeric) // 4 :]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in body]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in bare) > len(bare):
            return separator
    header = next((line for line in reversed(sample[: sample.index(_first_raw(sample))])), None)
    plain = [line.strip() for line in sample[sample.index(_first_raw(sample)) :] if line.strip()[:1].isdigit()]
    if may_be_one_column and 2 * sum(bool(_ONE_NUMBER.fullmatch(line)) for line in plain) > len(plain):
        return _one_column_or_more(plain, header, decimal)
    names = header or ("" if sample[0].strip() in numeric else sample[0])  # rows need not start with a digit
    if any(re.search(r"(?<!\d),|,(?!\d)", line) for line in bare) or ("," in names and "," in "".join(bare)):
        return ","
    if 2 * sum(" " in line.strip() for line in bare) > len(bare):
        return " "
    return "," if any("," in line for line in bare) else None


def _first_raw(sample: list[str]) -> str:
    """The first line made of digits and punctuation alone, or else the first with a leading digit."""
    starting = [line for line in sample if line.strip()[:1].isdigit()]
    return next((line for line in starting if not re.search(r"[a-df-zA-DF-Z]", line)), (starting or sample)[0])


def _one_column_or_more(lines: list[str], header: str | None, decimal: str | None) -> str | None:
    """Each line could be one number, such as 12,5 or 1 150, or several."""
    for mark in ", ":
        marked = [line for line in lines if mark in line and (mark == "," or _SPACED_THOUSANDS.fullmatch(line))]
        if not marked:
            continue
        names = re.split(
            mark if mark == "," else r" +", re.sub(r'"[^"]*"|\([^)]*\)|\[[^]]*\]', "", header or "").strip()
        )
        # "Life, hours" above 12,5 is one name more often than two.
        loosely_named = mark == "," and header is not None and header.count(", ") == header.count(",") == 1
        codes = all(line.rpartition(mark)[2] in ("0", "1") for line in marked)
        if len(names) > 1 and (mark == " " or not loosely_named or codes) and len(marked) == len(lines):
            return mark
        if mark == "," and len(names) > 1 and not loosely_named:
            return mark
        uneven = any(mark not in line for line in lines[:-1])
        if decimal == "," or (uneven and not codes) or (header and len(names) == 1 and not codes):
            return None
        if decimal == "." or (codes and not uneven) or mark == " " or len(lines) == 1 < lines[0].count(mark):
            return None if decimal and header and len(names) == 1 and not codes else mark
        raise InputError(
            f"{marked[0]!r} could be one number or two. Say --decimal , if the comma is a decimal mark, "
            "or --decimal . if it separates cells."
        )
    return None
