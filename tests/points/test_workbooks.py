"""Old Excel and OpenDocument workbooks give their cells as they show them."""

import zipfile

import pytest
import xlwt

import gridforge
from gridforge.points import read_table

HEADINGS = ["id", "source_lon", "source_lat", "target_lon", "target_lat", "sigma"]
NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
)


def cell(shown, attributes=""):
    return f"<table:table-cell {attributes}><text:p>{shown}</text:p></table:table-cell>"


def ods(path, error):
    rows = [
        "".join(map(cell, HEADINGS)),
        cell("007", 'office:value="7"')
        + cell("144:57:03", 'office:time-value="PT144H57M02.5S"')
        + cell("-38.4", 'office:value="-38.375"')
        + cell("145", 'office:value="145"')
        + cell("-38<text:s/>22 30")
        + cell("#REF!", f'table:formula="of:=#REF!" {error}')
        + '<table:table-cell table:number-columns-repeated="16378"/>',
    ]
    blank = '<table:table-row table:number-rows-repeated="{}"><table:table-cell/></table:table-row>'
    table = blank.format(2).join(f"<table:table-row>{row}</table:table-row>" for row in rows) + blank.format(1048572)
    body = f'<office:spreadsheet><table:table table:name="Marks">{table}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f"<office:document-content {NAMESPACES}>{body}</office:document-content>")


def xls(path, _):
    sheet = (book := xlwt.Workbook()).add_sheet("Marks")
    for column, heading in enumerate(HEADINGS):
        sheet.write(0, column, heading)
    cells = [(7, "000"), ((144 + 57 / 60 + 2.5 / 3600) / 24, "[h]:mm:ss"), (-38.375, "0.0"), (145, "0")]
    for column, (value, shown) in enumerate([*cells, ("-38 22 30", "@")]):
        sheet.write(3, column, value, xlwt.easyxf(num_format_str=shown))
    sheet.row(3).set_cell_error(5, "#REF!")
    book.save(path)


@pytest.mark.parametrize(("write", "error"), [(xls, ""), (ods, 'office:string-value=""'), (ods, 'office:value="0"')])
def test_cells_keep_their_zeros_and_digits_and_an_error_is_no_blank(tmp_path, write, error):
    write(path := tmp_path / f"marks.{write.__name__}", error)
    table = read_table(path)
    assert [table.text(column)[0] for column in range(6)] == [
        "007",
        "144:57:02.500000",
        "-38.375",
        "145",
        "-38 22 30",
        "#REF!",
    ]
    with pytest.raises(gridforge.InputError, match=r"row 4.*#REF!"):
        gridforge.fit_horizontal(path, 4326, 4202)
