"""What a user gives is used, or is said not to be."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import PIPELINES, run_gridforge
from synthetic import read_columns, stock, write_points

import gridforge
from gridforge import InputError
from gridforge.geodesy.crs import System
from gridforge.points import ReadOptions, read_common_points, read_height_points, read_positions

CASES = Path(__file__).parent / "cases"
POINT_1 = (323582.740, 5816303.192)
GK, UTM, DHDN, ETRS89, LOCAL = map(System.from_user_input, [31467, 25832, 4314, 4258, "local"])


@pytest.fixture(scope="module")
def melbourne(tmp_path_factory):
    return gridforge.horizontal(CASES / "melbourne.csv", 20355, 28355, tmp_path_factory.mktemp("m"), collocation=False)


def file(tmp_path, text):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    return tmp_path / "m.csv"


@pytest.mark.parametrize(
    "header",
    [
        "Punktnummer;Rechts alt;Hoch alt;Ost neu;Nord neu",
        "Pkt;Rechtswert_Start;Hochwert_Start;Ostwert_Ziel;Nordwert_Ziel",
        "Nr.;R_alt;H_alt;E_neu;N_neu",
        "PNr;Yalt;Xalt;Eneu;Nneu",
        "Matricule;Est ancien;Nord ancien;Est nouveau;Nord nouveau",
        "Nom du point;E départ;N départ;E arrivée;N arrivée",
        "Vértice;Este origen;Norte origen;Este destino;Norte destino",
        "Ponto;Leste (origem);Norte (origem);Leste (destino);Norte (destino)",
        "Пункт;Восток исходный, м;Север исходный, м;Восток целевой, м;Север целевой, м",
        "№;\u0423 стар;\u0425 стар;\u0423 нов;\u0425 нов",
        "点号;源东坐标;源北坐标;目标东坐标;目标北坐标",
        "點名;原Y座標;原X座標;新東(Y);新北(X)",
    ],
)
def test_map_headings_in_other_languages(tmp_path, header):
    row = "3500100.5;5540200.5;500020.5;5538420.5"
    points = read_common_points(file(tmp_path, f"{header}\n7.1;{row}\n"), GK, UTM)
    assert points.ids == ("7.1",)
    assert (*points.source[0], *points.target[0]) == (3500100.5, 5540200.5, 500020.5, 5538420.5)


@pytest.mark.parametrize(
    "header",
    [
        "Punkt;B;L;Ellipsoidische Höhe;Normalhöhe",
        "Nom;Latitude;Longitude;Hauteur ellipsoïdale;Altitude normale",
        "Punto;Latitud;Longitud;Altura elipsoidal;Cota",
        "Nome;Latitude;Longitude;Altitude geométrica;Altitude ortométrica",
        "Имя;Широта;Долгота;Высота эллипсоидальная;Отметка",
        "点号;纬度(B);经度(L);大地高;正常高",
        "id;lat;lon;alt_old;alt_new",
        "id;lat;lon;H_alt;H_neu",
    ],
)
def test_angle_and_height_headings_in_other_languages(tmp_path, header):
    points = read_height_points(file(tmp_path, f"{header}\n7.1;50.5;9.5;148.5;100.5\n"), ETRS89)
    assert (points.ids, *points.position[0], *points.source_height, *points.target_height) == (
        ("7.1",),
        *(9.5, 50.5, 148.5, 100.5),
    )


def test_local_and_grid_headings_find_their_sides(tmp_path):
    path = file(tmp_path, "Point,Grid E,Grid N,Local E,Local N\nA,500020.5,5538420.5,3500100.5,5540200.5\n")
    assert read_common_points(path, UTM, LOCAL).target[0, 0] == read_common_points(path, LOCAL, UTM).source[0, 0] > 3e6
    assert "Local E is taken for the source" in read_common_points(path, GK, UTM).warnings[0]


@pytest.mark.parametrize("cell", ["#REF!", "#N/A", "#DIV/0!", "#WERT!", "#¡REF!", "#NV", "#ЗНАЧ!", "Err:502", "######"])
@pytest.mark.parametrize("column", range(4))
@pytest.mark.parametrize("separator", [",", "  "])
def test_an_error_cell_is_not_a_blank(tmp_path, cell, column, separator):
    if (cell, column, separator) == ("######", 0, "  "):
        cell = "#NAME?"  # A row of signs and a space is how comments begin.
    rows = [["id", "lon", "lat", "height"], *([name, "9.5", "50.5", "100.5"] for name in "ABCD")]
    rows[2][column] = cell
    with pytest.raises(InputError, match=f"row 3, column {rows[0][column]}: .* is a spreadsheet's error"):
        read_positions(file(tmp_path, "\n".join(map(separator.join, rows))), ETRS89)


def test_a_whole_column_of_error_cells_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["id", "lon", "lat", "height", "note"], *([name, 9.5, 50.5, "#REF!", "#N/A"] for name in "AB")]:
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(InputError, match="row 2, column height: '#REF!'"):
        read_positions(tmp_path / "m.xlsx", ETRS89)


def test_options_that_play_no_part_are_named(tmp_path):
    options = ReadOptions(columns={"sigma": "s"}, packed_angles=True, sheet="2", x_axis="east")
    (warning,) = read_positions(file(tmp_path, "east,north,s\n500020.5,5538420.5,1\n"), UTM, options).warnings
    assert "column s, --packed-angles, --x-axis and --sheet played no part" in warning


@pytest.mark.parametrize(("name", "column"), [("emlid", "Elevation"), ("tbc", "Elevation"), ("es1", "Cota")])
def test_transform_keeps_the_height_that_goes_with_map_coordinates(melbourne, name, column):
    moved = gridforge.transform(melbourne, CASES / f"{name}.csv")
    assert moved.result.coordinates[0] == pytest.approx((*POINT_1, 95.5), abs=0.002)
    assert (f"height = {column}" in moved.notes[1], moved.warnings) == (True, ())


def test_transform_names_every_column(melbourne):
    said = run_gridforge("transform", melbourne.path, CASES / "emlid.csv").stderr
    assert "Columns: id = Name, east = Easting, north = Northing, height = Elevation; not used: Longitude" in said
    assert "Baseline and CS name" in said


def test_a_rover_export_has_its_base_station_too(tmp_path):
    for target in (5703, "local"):
        bundle = gridforge.vertical(CASES / "rover.csv", 6319, target, tmp_path / str(target))
        assert stock(bundle.path).transform(-93.405253865, 44.196400041, 285.836)[2] == pytest.approx(105.836, abs=1e-3)


def test_local_is_advised_only_where_it_works():
    with pytest.raises(InputError, match="`local`"):
        gridforge.fit_vertical(CASES / "rover.csv", 6319, "site datum")
    with pytest.raises(InputError, match="does not know the source") as refusal:
        gridforge.fit_vertical(CASES / "rover.csv", "site datum", 5703)
    assert "local" not in str(refusal.value)


def test_heights_that_a_fit_leaves_alone_are_said_to_be(tmp_path):
    fit = gridforge.fit_horizontal(CASES / "site-heights.csv", 6319, "local")
    assert fit.marks.notes[1].endswith("not used: Ellipsoidal height and Elevation")
    assert "-180.000 m" in fit.warnings[-1]
    advised = gridforge.vertical(CASES / "site-heights.csv", 6319, "local", tmp_path / "v")
    assert gridforge.transform(advised, CASES / "site-heights.csv").result.coordinates[0, 2] == pytest.approx(105.836)
    assert "-1000.000 m" in gridforge.fit_horizontal(CASES / "mine.csv", "local", "EPSG:28355+5711").warnings[-1]


def test_either_form_settles_the_warning_of_heights():
    def warned(**options):
        fit = gridforge.fit_horizontal(PIPELINES / "victoria.csv", 4326, 4202, collocation=False, **options)
        return any("heights are not used" in warning for warning in fit.warnings)

    assert (warned(), warned(form="horizontal"), warned(form="geocentric")) == (True, False, False)


def test_points_far_from_a_helmert_are_warned_of_with_the_mistake(melbourne):
    far, mistake = gridforge.transform(melbourne, CASES / "swapped.csv").warnings
    assert "outside the bundle's area" in far
    assert "easting and northing are swapped" in mistake
    advised = gridforge.transform(melbourne, CASES / "swapped.csv", columns={"east": "north", "north": "east"})
    assert (advised.result.coordinates[0, :2], advised.warnings) == (pytest.approx(POINT_1, abs=0.002), ())
    assert len(melbourne.transform([[5816118.337, 323468.92]]).warnings) == 2
    (warning,) = melbourne.transform([POINT_1, POINT_1, (323000, 6219800)]).warnings
    assert warning.startswith("1 point up to 398 km outside")


def test_points_on_the_other_side_of_a_site_grid(tmp_path):
    bundle = gridforge.horizontal(CASES / "mine.csv", "local", 28355, tmp_path / "b")
    assert "the other way" in bundle.transform([[317864.714, 5821351.892]]).warnings[1]
    assert bundle.transform([[317864.714, 5821351.892]], inverse=True).warnings == ()


def test_transform_replaces_neither_its_input_nor_the_bundle(melbourne, tmp_path):
    job = Path(shutil.copy(CASES / "job.csv", tmp_path))
    (tmp_path / "link.csv").hardlink_to(job)
    moved = gridforge.transform(melbourne, job)
    for out in (job, tmp_path / "link.csv", melbourne.path / "residuals.csv", melbourne.path / "manifest.json"):
        before = out.read_bytes()
        with pytest.raises(InputError, match="is an input"):
            moved.write_csv(out)
        assert out.read_bytes() == before
    moved.write_csv(melbourne.path / "moved.csv")
    assert read_columns(melbourne.path / "moved.csv", "east")[0, 0] == pytest.approx(POINT_1[0], abs=0.002)


def test_a_fit_does_not_replace_its_own_base_geoid(tmp_path):
    marks, out = PIPELINES / "victoria-heights.csv", tmp_path / "hybrid"
    gridforge.vertical(marks, 4979, 5711, out, collocation=False, spacing="15min")
    with pytest.raises(InputError, match=r"hybrid\.tif is an input"):
        gridforge.vertical(marks, 4979, 5711, out, geoid=out / "hybrid.tif")
    with pytest.raises(InputError, match=r"hybrid\.tif is an input"):
        gridforge.write_bundle(gridforge.fit_vertical(marks, 4979, 5711, geoid=out / "hybrid.tif"), out)


VICTORIA = read_columns(PIPELINES / "victoria.csv", "source_lon", "source_lat", "target_lon", "target_lat").T


def in_memory(**changes):
    return gridforge.CommonPoints(**{"ids": range(16), "source": VICTORIA[:, :2], "target": VICTORIA[:, 2:]} | changes)


def test_arrays_and_files_give_the_same_fit(tmp_path):
    sigma = np.linspace(0.05, 0.5, 16)
    sigma[3] = np.nan
    names = ["source_lon", "source_lat", "target_lon", "target_lat"]
    path = write_points(tmp_path / "m.csv", **dict(zip(names, VICTORIA.T, strict=True)), sigma=sigma)
    fits = [
        gridforge.fit_horizontal(marks, 4326, 4202, collocation=False)
        for marks in (
            path,
            in_memory(sigma=sigma, source=VICTORIA[:, :2].tolist()),
            in_memory(sigma=[[s] * 3 for s in sigma]),
        )
    ]
    for fit in fits:
        np.testing.assert_array_equal(fit.residuals.fitted, fits[0].residuals.fitted)
        assert "largest value, 0.5, stands in" in fit.warnings[0]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"sigma": [0.1] * 15 + [-0.1]}, {}, r"\(mark 15\): sigma is negative"),
        ({"sigma": np.ones((16, 4))}, {}, r"sigma has shape \(16, 4\)"),
        ({"ids": range(15)}, {}, "there are 15 ids"),
        ({"ids": [1] * 16}, {}, "repeated id '1'"),
        ({"source": [["a", 1]] * 16}, {}, "source is not an array of numbers"),
        ({"source": np.ma.masked_greater(VICTORIA[:, :2], 147)}, {}, "missing in column source_lon"),
        ({"target": VICTORIA[:, 2:] * np.inf}, {}, "target is infinite"),
        ({}, {"packed_angles": True}, "these marks are in memory"),
    ],
)
def test_faults_in_arrays_are_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        gridforge.fit_horizontal(in_memory(**changes), 4326, 4202, **options)


def test_heights_in_memory_get_the_checks_and_options_of_files():
    lon, lat, h, H = read_columns(PIPELINES / "victoria-heights.csv", "lon", "lat", "source_height", "target_height")

    def fit(target_height, **options):
        marks = gridforge.HeightPoints(
            ids=range(len(h)), position=np.column_stack([lon, lat]), source_height=h, target_height=target_height
        )
        return gridforge.fit_vertical(marks, 4979, 5711, collocation=False, surface="plane", **options)

    assert fit(H / 0.3048, target_height_unit="ft").accuracy == pytest.approx(fit(H).accuracy)
    with pytest.raises(InputError, match=r"\(mark 0\): the value is missing in column target_height"):
        fit([None, *H[1:]])
