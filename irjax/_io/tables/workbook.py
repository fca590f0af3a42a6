"""A workbook's sheet, with the cells that a CSV saved from it would hold."""

import io
import posixpath
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from irjax._errors import InputError, unknown
from irjax._io.cells.numbers import looks_numeric
from irjax._io.tables.sheet import Sheet, as_cell

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INDEX, _STYLES = "xl/workbook.xml", "xl/styles.xml"
_FROM_1904 = re.compile(rb"""date1904=["'](1|true)|\x22\x00\x02\x00\x01\x00\x0e\x00""")  # in xlsx, and in xls
_DAYS_TO_1904 = 1462
_MARKING_FORMAT = re.compile(rb'formatCode="([^";]*[0#l] ?(&quot;|\\)? ?\+ ?(&quot;)?["; ]|(&quot;|\\)?&[lg]t;)')
_MARKED_BY_FORMAT = (
    "A number format in this workbook shows +, < or > beside a number. Such a mark is not part of the cell, and is "
    "not read. If it marks censored times, add a status column, or save the sheet as CSV."
)
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(\w+:)?f[ />]""")
Corner = tuple[int, int]  # a row and a column, from 0


def unpacked_size(content: bytes) -> int:
    try:
        return sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist())
    except BadZipFile:
        return len(content)


def read_workbook(content: bytes, name: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if name is None:
            titles = book.sheet_names
            filled = [
                title
                for title in titles
                if len(titles) == 1 or book.get_sheet_by_name(title, load_merged_cells=False).height
            ]
            if len(filled) > 1:
                raise InputError(f"The workbook has several sheets. Choose with --sheet from: {', '.join(filled)}.")
            name = (filled or titles)[0]
        if name not in book.sheet_names:
            raise unknown("sheet", name, book.sheet_names)
        is_open_document = archive is not None and "content.xml" in archive.namelist()  # whose merges cannot be read
        sheet = book.get_sheet_by_name(name, load_merged_cells=not is_open_document)
        rows = [[as_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
        is_xlsx = archive is not None and _INDEX in archive.namelist()
        for corner, text in _valueless_cells(_sheet_xml(archive, name)) if archive and is_xlsx else ():
            _put(rows, corner, text)
        merged = () if is_open_document else sheet.merged_cell_ranges or ()
        for first, last in merged:
            _fill_merged(rows, first, last)
        index, styles = (archive.read(n) if archive and n in archive.namelist() else b"" for n in (_INDEX, _STYLES))
    except (CalamineError, BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(f"The workbook cannot be read ({error}). Save it again as xlsx or CSV.") from None
    return Sheet(
        list(enumerate(rows, 1)),
        [f"sheet {name!r} of a workbook"],
        typed=True,
        place="row",
        is_workbook=True,
        hides_errors=not is_xlsx,
        day_shift=_DAYS_TO_1904 * bool(_FROM_1904.search(index if archive else content)),
        merged={first[1] + 1 for first, last in merged if last[0] > first[0]},
        warnings=[_MARKED_BY_FORMAT] if _MARKING_FORMAT.search(styles) else [],
    )


def _put(rows: list[list[str]], corner: Corner, text: str) -> None:
    row, column = corner
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = text


def _fill_merged(rows: list[list[str]], first: Corner, last: Corner) -> None:
    top = rows[first[0]] if first[0] < len(rows) else []
    text = top[first[1]] if first[1] < len(top) else ""
    is_title = sum(map(bool, top)) == 1 and not looks_numeric(text)
    if text and not is_title:
        for row in range(first[0], min(last[0] + 1, len(rows))):
            for column in range(first[1], min(last[1] + 1, len(top))):
                _put(rows, (row, column), text)


def _sheet_xml(archive: ZipFile, name: str) -> bytes:
    sheets = ElementTree.fromstring(archive.read(_INDEX)).iterfind(".//{*}sheet")
    links = {sheet.get("name"): value for sheet in sheets for key, value in sheet.items() if key.endswith("}id")}
    targets = {
        link.get("Id"): link.get("Target", "")
        for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    return archive.read(posixpath.normpath(posixpath.join("xl", targets[links[name]])).lstrip("/"))


def _valueless_cells(xml: bytes) -> Iterator[tuple[Corner, str]]:
    """Errors, and formulas with no stored value. Calamine gives both as blanks, and openpyxl is ten times slower."""
    if not _ERROR_OR_FORMULA.search(xml):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column, space = int(element.get("r", row + 1)), 0, element.tag.removesuffix("row")
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")
            column = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1])) or column + 1
            value, formula = cell.findtext(f"{space}v"), cell.findtext(f"{space}f")
            stores_text = cell.get("t") == "inlineStr" or (cell.get("t") == "str" and value is not None)
            if cell.get("t") == "e":
                yield (row - 1, column - 1), value or "#N/A"
            elif formula is not None and not value and not stores_text:
                yield (row - 1, column - 1), f"={formula or 'formula'}"
        element.clear()
