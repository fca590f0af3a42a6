"""Rows of text cells, from a file, a stream or a DataFrame."""

import codecs
import sys
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

from irjax._errors import InputError
from irjax._io.options import Options
from irjax._io.tables.frames import read_frame
from irjax._io.tables.sheet import Sheet
from irjax._io.tables.splitting import split_text
from irjax._io.tables.statistics_files import as_sheet, kind_of, load_statistics_file
from irjax._io.tables.workbook import SIGNATURES, read_workbook, unpacked_size

MOST_BYTES = 256 * 2**20
MOST_ROWS = 5_000_000
_MARKUP_A_BYTE = 4  # a workbook's XML is about this many times the size of its CSV
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_sheet(source: Any, options: Options) -> Sheet:
    if hasattr(source, "to_frame") or hasattr(source, "columns"):
        _check_rows(len(source))
        return read_frame(source)
    content = _bytes(source)
    if content.startswith(SIGNATURES):
        _check_size(unpacked_size(content) // _MARKUP_A_BYTE)
        return read_workbook(content, options.sheet)
    if options.sheet is not None:
        raise InputError("--sheet applies to a workbook, and this is none. Leave it out.")
    if kind := kind_of(content):
        frame, about = load_statistics_file(content, kind)
        _check_rows(len(frame))
        return as_sheet(frame, about, kind, options)
    _check_rows(max(content.count(b"\n"), content.count(b"\r")))
    text, encoding = _decode(content)
    result = split_text(text, options.decimal, may_be_one_column=not options.wide)
    result.notes.insert(0, f"{encoding} text")
    return replace(result, states_decimal=options.decimal is not None)


def _check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"There are over {MOST_ROWS:,} rows. Merge equal times into one row with a count.")


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"The data exceed {MOST_BYTES >> 20} MiB. Merge equal times into one row with a count.")


def _bytes(source: Any) -> bytes:
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if hasattr(source, "read"):
        content = source.read(MOST_BYTES + 1)
        _check_size(len(content))
        return content.encode() if isinstance(content, str) else content
    if not isinstance(source, str | Path):
        raise InputError("Expected a path, a stream, a DataFrame or CensoredData. For plain arrays, use Lifetimes.")
    try:
        _check_size(Path(source).stat().st_size)
        with open(source, "rb") as stream:
            return _bytes(stream)
    except OSError as error:
        raise InputError(f"Cannot open it: {error.strerror}.") from None


def _decode(content: bytes) -> tuple[str, str]:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    head = content[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess can only garble a name.
        encoding = "windows-1252"
        text = content.decode(encoding, errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("This is neither text nor a workbook. Save it as CSV or xlsx.")
    return unicodedata.normalize("NFC", text), encoding.removesuffix("-sig").upper()
