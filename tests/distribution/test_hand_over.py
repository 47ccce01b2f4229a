"""What a package says, held against itself and against stock PROJ."""

import csv
import hashlib
import html
import json
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Geod, Transformer, datadir
from pyproj.crs import CoordinateOperation
from support import ROOT
from validate import bundles as b

import gridforge

pytestmark = pytest.mark.slow

OWNER = '=O\'Neill, "Survey" <A&B>'
TERMS = {"agency": "xx_nma", "licence": "CC-BY-4.0", "copyright": OWNER, "date": "2026-01-02", "version": "2'<b>"}


def unpacked(bundle, folder, **options):
    shutil.unpack_archive(gridforge.package(bundle, folder / "a.zip", **TERMS, **options).path, folder / "a")
    return folder / "a"


@pytest.fixture(scope="module")
def packaged(tmp_path_factory):
    made = {}

    def folder(kind):
        if kind not in made:
            bundle = b.built(kind, tmp_path_factory)[0]
            made[kind] = unpacked(bundle, tmp_path_factory.mktemp("package"), area_of_use="King's <Land>")
        return made[kind]

    return folder


def words(path):
    text = path.read_text(encoding="utf-8")
    return " ".join((html.unescape(re.sub(r"<[^>]*>", " ", text)) if path.suffix == ".html" else text).split())


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def numbers(rows, prefix):
    return np.array([[float(row[key]) for key in row if key.startswith(prefix)] for row in rows])


def stock(folder, text=None):
    text = text or (folder / "pipeline.proj").read_text()
    return Transformer.from_pipeline(re.sub(r"grids=(\S+)", lambda found: f'grids="{folder / found[1]}"', text))


@pytest.fixture(scope="module")
def with_blunders(tmp_path_factory):
    """Simulated bench marks, good to 1 cm, of which 7 in 80 are out by half a metre."""
    folder, random = tmp_path_factory.mktemp("blunders"), np.random.default_rng(3)
    lon, lat = random.uniform((143, -38), (147, -36), (80, 2)).T
    levelled = 95 - 0.2 * np.sin(lon) + random.normal(0, 0.01, 80) + 0.5 * (np.arange(80) < 7)
    marks = b.table(folder / "secret.csv", "lon,lat,source_height,target_height", lon, lat, 0 * lon + 100, levelled)
    return gridforge.vertical(marks, 4939, 5711, folder / "geoid", exclude=["M79"], format=["isg"]), marks


@pytest.mark.parametrize("marks", [True, False])
def test_every_document_gives_the_same_figures_names_and_checksums(with_blunders, tmp_path, marks):
    bundle = with_blunders[0]
    folder = unpacked(bundle, tmp_path, marks=marks, area_of_use="King's <Land>")
    record = json.loads((folder / "report.json").read_text(encoding="utf-8"))
    assert (record["accuracy_m"], record["accuracy_95_m"]) == (
        bundle.report["accuracy_m"],
        pytest.approx(0.5, abs=0.05),
    )
    documents = [words(folder / name) for name in ("README.txt", "EPSG-submission.txt", "report.html")]
    for text in [*documents, bundle.summary(), gridforge.open_bundle(folder).summary()]:
        text = " ".join(text.split())
        assert float(re.search(r"([\d.]+) m RMS", text)[1]) == record["accuracy_m"]
        assert (
            float(re.search(r"95% of new marks (?:should )?fall within ([\d.]+) m", text)[1]) == record["accuracy_95_m"]
        )
        assert f"{bundle.report['marks']['blunder']} flagged" in text
    for text in documents:
        assert text.startswith("xx_nma_geoid:" if text is not documents[0] else "xx_nma_geoid ")
        assert all(fact in text for fact in (*TERMS.values(), "King's <Land>", "AHD height"))
    wkt = (folder / "xx_nma_geoid.wkt").read_text(encoding="utf-8")
    operation = CoordinateOperation.from_string(wkt)
    assert (wkt.split('"')[1], operation.accuracy) == (record["name"], record["accuracy_m"])
    assert re.search(r'AREA\["(.*?)"', wkt[wkt.index("OPERATIONACC") :])[1] == record["area_of_use"] == "King's <Land>"
    assert re.search(r"creation date += +02/01/2026\n", (folder / "xx_nma_geoid.isg").read_text(encoding="utf-8"))


@pytest.mark.parametrize("kind", ["shift", "folded", "geoid"])
def test_the_report_lists_each_published_grid_with_its_own_checksum(packaged, kind):
    folder = packaged(kind)
    files = [path for path in folder.iterdir() if path.suffix in (".proj", ".tif", ".gsb", ".gtx")]
    listed = dict(re.findall(r"(\S+) ([0-9a-f]{64})", words(folder / "report.html")))
    assert listed == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


@pytest.mark.parametrize("kind", ["shift", "folded"])
def test_ntv2_is_dated_whether_the_fit_or_the_package_made_it(packaged, kind):
    with rasterio.open(packaged(kind) / f"xx_nma_{kind}.gsb") as raster:
        assert (raster.tags()["CREATED"], raster.tags()["UPDATED"]) == ("20260102", "20260102")


@pytest.mark.parametrize("collocation", [False, True])
def test_the_sheets_method_and_parameters_give_its_example_and_accuracy(tmp_path, monkeypatch, collocation):
    monkeypatch.setattr(b, "HELMERT", (120, 45, -140, 16, -11, 15, 1.5))
    marks = b.common_marks(tmp_path / "marks.csv", 4202, 4283, distortion=collocation)
    options = {"covariance": b.COVARIANCE, "spacing": "10min"} if collocation else {"collocation": False}
    bundle = gridforge.horizontal(marks, 4202, 4283, tmp_path / "helmert", helmert=7, **options)
    sheet = words(unpacked(bundle, tmp_path, fold=False) / "EPSG-submission.txt")
    values = zip(["x", "y", "z", "rx", "ry", "rz", "s"], re.findall(r"\(EPSG:86\d\d\): (\S+)", sheet), strict=True)
    method = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=aust_SA +step +proj=helmert +convention=position_vector "
        + " ".join(f"+{name}={value}" for name, value in values)
        + " +step +inv +proj=cart +ellps=GRS80"
    )
    start, end = np.array(re.findall(r"latitude (\S+), longitude (\S+)", sheet), dtype=float)[:, ::-1]
    assert Geod(ellps="GRS80").inv(*method.transform(*start), *end)[2] < 0.0003
    source, target = (numbers(rows_of(marks), side)[:, :2].T for side in ("source", "target"))
    misses = Geod(ellps="GRS80").inv(*method.transform(*source), *target)[2]
    assert float(re.search(r"Accuracy (\S+) metre", sheet)[1]) == pytest.approx(np.sqrt(np.mean(misses**2)), rel=0.4)


@pytest.mark.parametrize("kind", ["shift", "feet", "antimeridian", "geocentric", "geoid", "depths"])
def test_the_table_of_test_points_passes_and_fails_where_it_says(packaged, kind):
    folder = packaged(kind)
    rows = rows_of(folder / f"xx_nma_{kind}_test_points.csv")
    passing, failing = ([row for row in rows if row["outcome"] == word] for word in ("result", "must fail"))
    assert len(passing) >= 8 and len(failing) >= 4
    source, target = numbers(passing, "source_"), numbers(passing, "target_")
    for start, end, direction, side in (source, target, "FORWARD", "target"), (target, source, "INVERSE", "source"):
        metres = [111_000, 111_000, 1] if f"{side}_lon" in rows[0] else 1
        assert np.abs((np.array(stock(folder).transform(*start.T, direction=direction)).T - end) * metres).max() < 0.004
    assert np.isinf(stock(folder).transform(*numbers(failing, "source_").T)[0]).all()


def test_intermediate_values_are_what_a_calculation_by_hand_gives(packaged):
    rows = rows_of(packaged("geoid") / "xx_nma_geoid_test_points.csv")[:8]
    with rasterio.open(packaged("geoid") / "xx_nma_geoid.tif") as raster:
        at_nodes = np.array(list(raster.sample(numbers(rows, "source_")[:, :2], 1)))
    np.testing.assert_allclose(numbers(rows, "step2_vgridshift_dheight_m"), -at_nodes, atol=1e-4)
    rows = rows_of(packaged("shift") / "xx_nma_shift_test_points.csv")[:8]
    rows = [{re.sub(r"step\d+_", "", key): value for key, value in row.items()} for row in rows]
    start = np.hstack([numbers(rows, "source_lon"), numbers(rows, "source_lat")])
    shifted = start + np.hstack([numbers(rows, "hgridshift_dlon"), numbers(rows, "hgridshift_dlat")]) / 3600
    cartesian = Transformer.from_pipeline("+proj=cart +ellps=aust_SA").transform(*shifted.T, np.zeros(8))
    np.testing.assert_allclose([numbers(rows, f"cart_{axis}")[:, 0] for axis in "xyz"], cartesian, rtol=0, atol=1e-4)


_LOOK_UP = """
import json, sys
from pyproj import datadir
from pyproj.transformer import TransformerGroup
folder, source, target, points = json.load(sys.stdin)
datadir.set_data_dir(folder)
[way] = [each for each in TransformerGroup(source, target, always_xy=True).transformers if "xx_nma" in each.description]
moved = way.transform(*points)
print(json.dumps([moved, way.transform(*moved, direction="INVERSE")]))
"""


@pytest.mark.parametrize("kind", ["shift", "feet", "antimeridian", "geoid", "depths"])
def test_proj_finds_the_grid_through_the_sql(packaged, tmp_path, kind):
    folder = packaged(kind)
    [licence] = rows_of(folder / "copyright_and_licenses.csv")
    assert (licence["copyright"], licence["license"]) == ("'" + OWNER, "CC-BY-4.0")
    shutil.copy(folder / licence["filename"], tmp_path)
    with closing(sqlite3.connect(shutil.copy(Path(datadir.get_data_dir(), "proj.db"), tmp_path))) as database:
        database.executescript("PRAGMA foreign_keys = 1;" + (folder / f"xx_nma_{kind}.sql").read_text(encoding="utf-8"))
    bundle = gridforge.open_bundle(folder)
    source, target = bundle.reference.source[:20].T, bundle.reference.target[:20].T
    crss = bundle.manifest.source, bundle.manifest.target
    if kind == "depths":
        # PROJ does not change the unit of heights on both sides, so this asks for metres upward.
        crss = "EPSG:4283+5703", "EPSG:4283+5714"
        source, target = source * [[1], [1], [0.3048]], target * [[1], [1], [-1]]
    question = json.dumps([str(tmp_path), *crss, source.tolist()])
    answer = subprocess.run([sys.executable, "-c", _LOOK_UP], input=question, capture_output=True, text=True)
    assert answer.returncode == 0, answer.stderr
    for found, truth, side in zip(
        json.loads(answer.stdout), (target, source), (bundle.target, bundle.source), strict=True
    ):
        metres = [111_000, 111_000, 1] if side.horizontal.is_geographic else 1
        gaps = (np.array(found) - truth).T
        gaps[np.isclose(np.abs(gaps), 360, rtol=0, atol=1e-8)] = 0  # Two names of one meridian.
        assert np.abs(gaps * metres).max() < 0.003


def test_a_meridian_that_proj_would_misapply_gets_no_row(packaged):
    assert "INTO grid_transformation" not in (packaged("grads") / "xx_nma_grads.sql").read_text(encoding="utf-8")


def everything_in(folder):
    for step in list(folder.glob("*.zip")):
        shutil.unpack_archive(step, folder.parent / step.stem)
    return b" ".join(path.read_bytes() for path in folder.parent.glob("*/*") if path.suffix != ".zip")


@pytest.mark.parametrize("kind", ["blunders", "helmert", "site", "geoid", "composed"])
def test_without_marks_nothing_names_or_places_one(with_blunders, tmp_path, tmp_path_factory, kind):
    if kind == "composed":
        (first, check), second = b.built("helmert", tmp_path_factory), with_blunders[0]
        bundle, marks = gridforge.compose([first, second], tmp_path_factory.mktemp("c") / "both"), check.with_stem("0")
    else:
        bundle, check = with_blunders if kind == "blunders" else b.built(kind, tmp_path_factory)
        marks = check if kind == "blunders" else check.with_stem("0")
    folder = unpacked(bundle, tmp_path, marks=False)
    assert not [path for path in folder.iterdir() if path.stem in ("model", "residuals")]
    content = everything_in(folder)
    assert not re.search(rb"[\s\">]M\d+[,\"<]|secret|0\.csv", content)
    printed = np.unique(np.array(re.findall(rb"-?\d+\.\d{4,}", content), dtype=float))
    for place in np.genfromtxt(marks, delimiter=",", skip_header=1)[:, 1:3]:
        assert max(np.abs(printed - value).min() for value in place) > 1e-6
    assert gridforge.validate_bundle(tmp_path / "a.zip").passed
    source = bundle.reference.source
    np.testing.assert_allclose(
        np.array(stock(folder).transform(*source.T)).T, bundle.reference.target, rtol=0, atol=5e-4
    )
    np.testing.assert_array_equal(
        *(each.transform(source).coordinates for each in (bundle, gridforge.open_bundle(folder)))
    )


def test_a_triangulation_cannot_hide_its_marks(tmp_path):
    with pytest.raises(gridforge.InputError, match="a vertex at each mark"):
        gridforge.package(ROOT / "tests/released/format-2/site.zip", tmp_path / "a.zip", marks=False)


def test_a_bare_grid_gets_the_table_and_the_rows_too(tmp_path):
    folder = unpacked(b.GEOID, tmp_path)
    [grid], [table], [sql] = (list(folder.glob(pattern)) for pattern in ("*.tif", "*points.csv", "*.sql"))
    rows = rows_of(table)
    heights = stock(folder, f"+proj=vgridshift +grids={grid.name}").transform(*numbers(rows, "source_").T)[2]
    np.testing.assert_allclose(heights, [float(row["target_height"] or "inf") for row in rows], rtol=0, atol=1e-4)
    assert np.isinf(heights).sum() == 4 and f"'{grid.name}', 'GTiff', 'geoid_like'" in sql.read_text()


@pytest.mark.parametrize("marks", [True, False])
def test_the_documents_say_that_an_extent_is_smaller_than_its_box(tmp_path, tmp_path_factory, marks):
    fitted = b.built("shift", tmp_path_factory)
    west, south, east, north = fitted[0].manifest.bounds
    triangle = shapely.Polygon([(west, south), (east, south), (west, north)])
    sides = fitted[0].source.crs, fitted[0].target.crs
    bundle = gridforge.horizontal(fitted[1].with_stem("0"), *sides, tmp_path / "b", extent=triangle, fade="60km")
    folder = unpacked(bundle, tmp_path, marks=marks)
    for name in ("README.txt", "EPSG-submission.txt", "report.html"):
        assert re.search(r"polygons of extent\.geojson.*fades to the trend alone within 60 km", words(folder / name))
