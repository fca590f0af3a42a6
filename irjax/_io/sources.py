"""Rows of text cells, from a file, a stream or a DataFrame."""

import codecs
import io
import sys
from pathlib import Path
from typing import Any

from irjax._errors import InputError, unknown
from irjax._io.splitting import Sheet, split_text

MOST_BYTES = 256 * 2**20
MOST_ROWS = 5_000_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def load_sheet(source: Any, sheet: str | None, decimal: str | None) -> Sheet:
    if hasattr(source, "to_frame"):
        source = source.to_frame()
    if hasattr(source, "columns"):
        _check_rows(len(source))
        cells = source.astype(object).where(source.notna(), None).itertuples(index=False)
        names = [] if list(source.columns) == list(range(source.shape[1])) else [(0, list(map(str, source.columns)))]
        rows = [(number, [_cell(value) for value in row]) for number, row in enumerate(cells, 1)]
        return Sheet(names + rows, ["a DataFrame"], typed=True, place="row")
    content = _bytes(source)
    if content.startswith(_WORKBOOK_SIGNATURES):
        return _workbook(content, sheet)
    if sheet is not None:
        raise InputError("--sheet applies to a workbook, and this is a text file.")
    _check_rows(max(content.count(b"\n"), content.count(b"\r")))
    text, encoding = _decode(content)
    result = split_text(text, decimal)
    result.notes.insert(0, f"{encoding} text")
    return result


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
    return text, encoding.removesuffix("-sig").upper()


def _cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value).strip()


def _workbook(content: bytes, name: str | None) -> Sheet:
    from zipfile import BadZipFile, ZipFile

    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_size(sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist()) // 4)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if name is None:
            filled = [title for title in book.sheet_names if book.get_sheet_by_name(title).height]
            if len(filled) > 1:
                raise InputError(f"The workbook has several sheets. Choose with --sheet from: {', '.join(filled)}.")
            name = (filled or book.sheet_names)[0]
        if name not in book.sheet_names:
            raise unknown("sheet", name, book.sheet_names)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, BadZipFile) as error:
        raise InputError(f"The workbook cannot be read ({error}). Save it again as xlsx or CSV.") from None
    numbered = [(number, [_cell(value) for value in row]) for number, row in enumerate(rows, 1)]
    return Sheet(numbered, [f"sheet {name!r} of a workbook"], typed=True, place="row")
