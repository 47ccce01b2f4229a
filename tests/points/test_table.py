import csv
import datetime
import gzip
import io
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridforge._support import limits
from gridforge._support.output import spreadsheet_text
from gridforge.errors import InputError
from gridforge.points import ReadOptions, read_table
from gridforge.tables.writing import Column, write_table

HEADER = ("id", "east", "north")
IDS = ["007", "Tête Rouge 3", "C"]
VALUES = [[1234.5, -20.25], [2345.125, 30.0], [3456.75, 40.5]]
CLEAN = "id,east,north\n007,1234.5,-20.25\nTête Rouge 3,2345.125,30\nC,3456.75,40.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ALIGNED = """\
id                east   north
007             1234.5  -20.25
Tête Rouge 3  2345.125      30
C              3456.75    40.5
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options))

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


WAYS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "padding tabs": "id\t\teast\tnorth\n007\t\t1234.5\t-20.25\nTête Rouge 3\t2345.125\t30\nC\t\t\t3456.75\t40.5\n",
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in SEMICOLONS.splitlines()),
    "thousands points": SEMICOLONS.replace("1234", "1.234").replace("2345", "2.345"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "id as a formula": CLEAN.replace("007", '="007"'),
    "odd minus": CLEAN.replace("-20.25", "\u221220.25"),
    "brackets": CLEAN.replace("-20.25", "(20.25)"),
    "units in cells": CLEAN.replace("5,", "5 m,"),
    "aligned": ALIGNED,
    "aligned with decimal commas": ALIGNED.replace(".", ","),
    "aligned under a title and a rule": "Marks of 1994, zone 55\n\n"
    + ALIGNED.replace("north\n", "north\n---- ----- ----\n"),
    "single spaces": CLEAN.replace(",", " "),
    "single spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "quoted names": CLEAN.replace(",", " ").replace("Tête Rouge 3", '"Tête Rouge 3"'),
    "commented header": "# made by a script\n# " + CLEAN,
    "commented aligned header": "# " + CLEAN.replace(",", " "),
    "title and comments": "Survey, 1994\nZone,55\n,,\n# note\n" + CLEAN.replace("\nC,", "\n\n// remark\nC,"),
    "long comments": "# remark\n" * 500 + CLEAN,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "trailing separators": CLEAN.replace("5\n", "5,,\n") + ",,\n",
    "repeated header": CLEAN.replace("\nC,", "\nid,east,north\nC,"),
    "footer": CLEAN + "End of listing\n",
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n") + "\x1a",
    "decomposed accents": CLEAN.replace("ê", "e\u0302"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(SEMICOLONS.encode("utf-16")),
    "xlsx": saved(
        workbook(About=[["Notes"]], Marks=[["Title"], [], HEADER, *([i, *v] for i, v in zip(IDS, VALUES, strict=True))])
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_table(read, way):
    table = read(WAYS[way])
    assert table.header == HEADER
    assert table.text(0) == IDS
    assert np.column_stack([table.numbers(1), table.numbers(2)]).tolist() == VALUES


@pytest.mark.parametrize("way", ["clean", "decimal commas", "aligned", "single spaces", "aligned with decimal commas"])
def test_a_table_needs_no_header(read, way):
    table = read(WAYS[way].split("\n", 1)[1])
    assert (table.header, table.text(0), table.numbers(2).tolist()) == ((), IDS, [-20.25, 30, 40.5])


@pytest.mark.parametrize(
    "text",
    [
        "id lon lat\nPM 3 144 30 00.0 -38 15 00.0\nB 145 00 36.0 -0 30 00.0\n",
        "id lon lat\nPM 3 144 30 00 E 38 15 00 S\nB 145 00 36 E 0 30 00 S\n",
        "id lon lat\nPM 3 E 144 30 00.0 S 38 15 00.0\nB E 145 00 36.0 S 0 30 00.0\n",
        "id    lon          lat\nPM 3  144 30 00.0  -38 15 00.0\nB     145 00 36.0   -0 30 00.0\n",
        "Mark name   Lon (dms)   Lat (dms)\nPM 3      144 30  0.0  -38 15  0.0\nB         145  0 36.0   -0 30  0.0\n",
        "PM 3  144 30 00.0  -38 15 00.0\nB     145 00 36.0   -0 30 00.0\n",
        "  id         lon         lat\nPM 3 144 30  0.0 -38 15  0.0\n   B 145  0 36.0  -0 30  0.0\n",
        "id,lon,lat\nPM 3,144 30 00,-38 15 00\nB,145 00 36,-0 30 00\n",
        "id,lon,lat\nPM 3,144°30'00\"E,38°15'00\"S\nB,145°00'36\"E,0°30'00\"S\n",
        "id;lon;lat\nPM 3;144 30 00,0;-38 15 00,0\nB;145 00 36,0;-0 30 00,0\n",
        *(
            "id,lon,lat\nPM 3,144°30',-38°15'\nB,145°0.6',-0°30'\n".encode(page)
            for page in ("cp1252", "cp437", "mac_roman")
        ),
    ],
)
def test_angles_with_spaces_and_symbols_stay_whole(read, text):
    table = read(text)
    assert (table.text(0), table.warnings) == (["PM 3", "B"], ())
    assert [*table.angles(1), *table.angles(2)] == pytest.approx([144.5, 145.01, -38.25, -0.5])


def test_a_blank_in_aligned_text_stays_in_its_column(read):
    table = read("id     east  north  height\nPM 3   10.5           7.25\nB      11.5   21.5    8.25\n")
    assert next(table.records()) == (2, ("PM 3", "10.5", "", "7.25"))


def test_names_and_remarks_may_hold_single_spaces(read):
    table = read("id x y remark\n12 A 1.5 2.5 ok\nB 3.5 4.5 on the hill\nC 5.5 6.5\n")
    assert (table.text(0), table.text(3)) == (["12 A", "B", "C"], ["ok", "on the hill", ""])


def test_whole_numbers_between_commas_are_columns(read):
    assert read("x,y\n" + "144,38\n" * 200).numbers(1).tolist() == [38] * 200


def test_without_a_header_a_title_is_skipped_but_a_mistyped_row_is_not(read):
    assert read("Victoria, 1994 survey\nA,1.5,2.5\nB,3.5,4.5\n", columns={"id": "1"}).text(0) == ["A", "B"]
    with pytest.raises(InputError, match="row 1"):
        read("A,1.5x,2.5x\nB,3.5,4.5\nC,5.5,6.5\n").numbers(1)


def test_aligned_columns_that_only_look_like_an_angle_stay_apart(read):
    assert read("id  x  y    h\nA  12 34 56.7\nB  13 35 57.7\n").numbers(3).tolist() == [56.7, 57.7]


def test_rows_are_numbered_as_an_editor_shows_them(read):
    table = read('Title\n\nid,x,y\n"two\nlines",1.5,2.5\n# note\n\nB,3.5,oops\nC,4.5,5.5\n')
    assert table.rows.tolist() == [4, 8, 9]
    with pytest.raises(InputError, match=r"table.txt, row 8, column y: 'oops' is not a number"):
        table.numbers(2)


def test_units_and_group_names_join_the_headings(read):
    table = read(",Old,,New,\nid,E,N,E,N\n,m,m,(ft),(ft)\nA,1.5,2.5,3.5,4.5\n")
    assert table.header == ("id", "Old E (m)", "Old N (m)", "New E (ft)", "New N (ft)")


@pytest.mark.parametrize("cell", ["", " ", "NaN", "n/a", "-", "NULL"])
def test_missing_values_are_nan(read, cell):
    table = read(f"id,x,y\nA,{cell},2.5\nB,3.5,4.5\n")
    np.testing.assert_array_equal([table.numbers(1), table.angles(1)], [[np.nan, 3.5]] * 2)


@pytest.mark.parametrize("cell", ["inf", "1e999", "1_000", "1.2.3", "12 34", "0x10", "5 ft"])
def test_what_only_python_would_read_is_refused(read, cell):
    with pytest.raises(InputError, match="row 3, column x"):
        read(f"id,x,y\nA,1.5,2.5\nB,{cell},4.5\n").numbers(1)


@pytest.mark.usefixtures("as_flags")
def test_an_ambiguous_separator_needs_the_option(read):
    text = "id\tx\ty\nA\t1,234\t5,678\nB\t2,345\t6,789\n"
    with pytest.raises(InputError, match=r"row 2.*1\.234 or 1234.*--decimal"):
        read(text).numbers(1)
    assert read(text, decimal="comma").numbers(1).tolist() == [1.234, 2.345]
    assert read(text, decimal=".").numbers(1).tolist() == [1234, 2345]
    assert read(text.replace("\t", ";")).numbers(1).tolist() == [1.234, 2.345]
    with pytest.raises(InputError, match=r"row 3.*--decimal"):
        read("id;x;y\nA;1,5;2,5\nB;2.345;6,5\n").numbers(1)


def test_a_commented_mark_is_reported_unless_all_names_begin_so(read):
    table = read('id,x,y\n#A,1.5,2.5\n"#B",3.5,4.5\nC,5.5,6.5\n')
    assert table.text(0) == ["#B", "C"]
    assert "row 2" in table.warnings[0]
    assert read("#,x,y\n#1,1.5,2.5\n#2,3.5,4.5\n").text(0) == ["#1", "#2"]


def test_a_guessed_code_page_is_reported_and_can_be_given(read):
    content = "id,x,y\nПулково,1.5,2.5\nМосква,3.5,4.5\n".encode("cp1251")  # noqa: RUF001
    assert "--encoding" in read(content).warnings[0]
    table = read(content, encoding="cp1251")
    assert (table.text(0)[0], table.warnings) == ("Пулково", ())


def test_workbook_cells_read_as_they_are_shown(read):
    book = workbook(A=[HEADER, [7, datetime.timedelta(hours=144, minutes=30, seconds=36), 1.5], [8, 145.5, 2.5]])
    book["A"]["A2"].number_format = "0000"
    table = read(saved(book))
    assert table.text(0) == ["0007", "8"]
    assert table.angles(1) == pytest.approx([144.51, 145.5])


def test_a_sheet_can_be_chosen(read):
    content = saved(workbook(One=[HEADER, ["A", 1, 2], ["B", 3, 4]], Two=[HEADER, ["C", 5, 6.125], ["D", 7, 8]]))
    assert "--sheet" in read(content).warnings[0]
    assert read(content, sheet="two").text(0) == read(content, sheet="2").text(0) == ["C", "D"]
    assert read(content, sheet="Two", decimal=",").numbers(2).tolist() == [6.125, 8]
    with pytest.raises(InputError, match="'One' and 'Two'"):
        read(content, sheet="Three")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("just some words\n", "no columns"),
        ("id,x,y\nA,1,5,2,5\n", "row 2: has 5 cells"),
        ('id,x,y\n"A,1.5,2.5\nB,3.5,4.5\n', "row 2: a quote"),
        (gzip.compress(CLEAN.encode())[:-12], "incomplete gzip"),
        (WAYS["xlsx"][:900], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "xls"),
        (bytes(range(256)) * 4, "not a text table"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_unreadable_files_name_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.usefixtures("as_flags")
def test_missing_files_and_bad_options_are_input_errors(tmp_path):
    for path, cause in ((tmp_path / "absent.csv", "cannot read"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=cause):
            read_table(path)
    for option, value in (("encoding", "klingon"), ("encoding", "hex"), ("decimal", ";")):
        with pytest.raises(InputError, match=f"--{option}"):
            ReadOptions(**{option: value})


def test_limits_hold_for_packed_files_too(read, monkeypatch):
    large = CLEAN + "D,1.5,2.5\n" * 5000
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr("xl/sharedStrings.xml", large)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_TABLE_BYTES", 10_000)
        for content in (large, gzip.compress(large.encode()), archive.getvalue()):
            with pytest.raises(InputError, match="limit of 10,000 bytes"):
                read(content)
    monkeypatch.setattr(limits, "MAX_MARKS", 2)
    for content in (CLEAN, large, WAYS["xlsx"]):
        with pytest.raises(InputError, match="limit of 2"):
            read(content)


def test_options_import_without_numpy():
    code = "import sys; import gridforge.tables.options; print({'numpy', 'pyproj'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


names = st.text("ABab019 ,;\"'=+-@é.", min_size=1, max_size=8).map(lambda text: text.strip() + "k")
numbers = st.floats(-1e7, 1e7).map(lambda value: round(value, 4))


@given(
    st.lists(st.tuples(names, numbers, numbers), min_size=1, max_size=6),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", ",,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_a_csv_writer_saves_reads_back(read, rows, marks, encoding):
    separator, decimal = marks
    stream = io.StringIO()
    cells = [
        [spreadsheet_text("=" + name), *(f"{v:.4f}".replace(".", decimal) for v in values)] for name, *values in rows
    ]
    csv.writer(stream, delimiter=separator).writerows([HEADER, *cells])
    table = read(stream.getvalue().encode(encoding))
    assert list(zip(table.text(0), table.numbers(1), table.numbers(2), strict=True)) == [
        ("=" + n, x, y) for n, x, y in rows
    ]


@given(st.binary(max_size=60) | st.text('01.,; \t\n"#-aN', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_an_input_error(read, content):
    try:
        table = read(content)
        assert all(len(table.numbers(column)) == len(table) for column in range(table.width))
    except InputError as error:
        assert "table.txt" in str(error)


def test_a_first_row_whose_only_value_is_a_quadrant_bearing_is_no_header(tmp_path):
    (tmp_path / "a.csv").write_text("type,to,value,sigma\nbearing,B,N 25 10 30 W,fixed\nangle,C,85 12 41,5\n")
    assert read_table(tmp_path / "a.csv").header == ("type", "to", "value", "sigma")


@pytest.mark.parametrize(
    "title", [None, "IGS20: 2015.0 1 2 3 4.5 5.25 6.125 17-JAN-23 10:00", "Week 2162 day 3 mask 5 A"]
)
def test_a_bernese_file_is_read_whatever_its_title(tmp_path, title):
    first, _, rest = (Path(__file__).parent / "cases/bernese-coordinates/week.CRD").read_text().partition("\n")
    (tmp_path / "a.CRD").write_text(f"{title or first}\n{rest}")
    table = read_table(tmp_path / "a.CRD")
    assert table.header == ("NUM", "STATION NAME", "X (M)", "Y (M)", "Z (M)", "FLAG")
    assert (len(table), table.text(1)[2], table.numbers(4)[2]) == (6, "CCCC 99902M001", 5486350.75615)


def test_an_empty_last_column_shifts_no_heading(tmp_path):
    (tmp_path / "a.txt").write_text(
        "Sta  Lat(deg)   Long(deg) Hgt(m)  X(m)          NumSol StaOrigName\n"
        "AAAA -12.4666   130.8440  104.851 -4073662.2759   3190\n"
        "BBBB  37.6539   358.3132 1364.999  5054086.6804     11\n"
    )
    table = read_table(tmp_path / "a.txt")
    assert (table.header[:2], table.numbers(1).tolist()) == (("Sta", "Lat(deg)"), [-12.4666, 37.6539])


@given(st.lists(st.tuples(st.text(), st.floats(), st.floats(-1e-3, 1e-3)), max_size=5))
def test_a_table_reads_back_as_it_was_meant(rows):
    names, numbers = [row[0] for row in rows], np.array([row[1:] for row in rows]).reshape(-1, 2)
    stream = io.StringIO(newline="")
    write_table(stream, [Column('a "b", c', names), Column("x", numbers[:, 0], 2), Column("y", numbers[:, 1], 4)])
    expected = [[spreadsheet_text(name), f"{x:z.2f}" if np.isfinite(x) else "", f"{y:z.4f}"] for name, x, y in rows]
    assert list(csv.reader(io.StringIO(stream.getvalue(), newline=""))) == [['a "b", c', "x", "y"], *expected]
