import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

import irjax


def workbook(rows, merged=()):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(stream)
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "=A2*2"])
def test_an_error_or_a_formula_with_no_value_is_no_blank(quietly, cell):
    for rows in ([["time"], [4], [cell], [7]], [["time"], [4], [cell]], [["lower", "upper"], [4, 5], [6, cell]]):
        with pytest.raises(irjax.InputError, match=r"row 3, .* is an error or a formula"):
            quietly(workbook(rows))
    assert quietly(workbook([["time", "price"], [4, cell], [7, 2.5]])) == "4 7"


def test_a_formula_gives_its_stored_value_even_if_that_is_empty(quietly):
    source, saved = zipfile.ZipFile(workbook([["lower", "upper"], [4, "=5"], [6, "=T(1)"]])), io.BytesIO()
    with zipfile.ZipFile(saved, "w") as copy:
        for name in source.namelist():
            content = source.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            content = content.replace(b"<f>5</f><v/>", b"<f>5</f><v>5</v>")
            copy.writestr(name, content.replace(b"><f>T(1)", b' t="str"><f>T(1)'))
    assert quietly(io.BytesIO(saved.getvalue())) == "4..5 6+"


def test_merged_cells_take_their_value(quietly):
    rows = [["Life test"], ["lower", "upper", "count"], [4, None, 2], [5, 8, None], [9, None, 1]]
    with pytest.warns(irjax.IrjaxWarning, match="'count' are merged"):
        assert irjax.read(workbook(rows, ["A1:C1", "A3:B3", "C3:C4"])).weights.tolist() == [2, 2, 1]
    rows[3][2] = 2
    assert quietly(workbook(rows, ["A1:C1", "A3:B3"])) == "4*2 5..8*2 9+"


def test_an_open_document_sheet_is_read_although_its_merged_cells_cannot_be(quietly):
    cells = ['office:value-type="string"><text:p>time</text:p>']
    cells += [f'office:value-type="float" office:value="{time}">' for time in (4, 7)]
    rows = "".join(f"<table:table-row><table:table-cell {cell}</table:table-cell></table:table-row>" for cell in cells)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="lives">{rows}</table:table>')
    assert quietly(io.BytesIO(stream.getvalue())) == "4 7"


def test_dates_in_workbooks_and_frames(quietly):
    day = datetime.datetime
    rows = [["fitted", "failed"], [day(2021, 2, 1), day(2021, 2, 3, 12)], [day(2021, 3, 1), None]]
    for source in (workbook(rows), pd.DataFrame(rows[1:], columns=rows[0])):
        assert quietly(source, as_of=pd.Timestamp("2021-03-11")) == "2.5 10+"


def test_dates_that_a_spreadsheet_half_converted_are_doubted(quietly):
    rows = [["fitted", "failed"], [datetime.date(2021, 2, 1), "20/03/2021"], ["15/03/2021", "20/03/2021"]]
    with pytest.raises(irjax.IrjaxWarning, match=r"swapped.*--dates dmy"):
        quietly(workbook(rows))
    assert quietly(workbook(rows), dates="dmy") == "47 5"


def test_an_index_that_holds_data_is_read(quietly):
    frame = pd.DataFrame({"hours": [50, 50, 50, 80], "status": [1, 1, 1, 0]})
    counted = [frame["hours"].value_counts(), pd.Series([50, 50, 50, 80]).value_counts(), frame.groupby("hours").size()]
    assert {quietly(series) for series in counted} == {"50*3 80"}
    assert quietly(frame.value_counts()) == "50*3 80+"
    assert quietly(frame.set_index("hours")) == "50 50 50 80+"
    assert quietly(frame["hours"].iloc[[3, 0]]) == "80 50"
    with pytest.raises(irjax.InputError, match="normalize"):
        quietly(frame["hours"].value_counts(normalize=True))


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return io.BytesIO(stream.getvalue())


def test_durations_day_numbers_and_marks_as_a_workbook_keeps_them(quietly):
    hours = datetime.timedelta(hours=1)
    assert quietly(workbook([["run time"], [125.5 * hours], [6 * hours]])) == "125.5 6"

    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    first = (datetime.date(2021, 2, 1) - datetime.date(1904, 1, 1)).days
    for row in [["install date", "failure date"], [first, first + 3], [first, None]]:
        book.active.append(row)
    assert quietly(saved(book), as_of="2021-02-11") == "3 10+"

    book = openpyxl.Workbook()
    for row in [["hours"], [300], [500]]:
        book.active.append(row)
    book.active["A3"].number_format = '0"+"'
    with pytest.warns(irjax.IrjaxWarning, match="number format"):
        irjax.read(saved(book))
