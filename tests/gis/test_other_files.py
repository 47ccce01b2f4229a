"""A surveyor's other files: point clouds, drawings, a data collector's points, and scans."""

import csv
import shutil
import struct
import subprocess

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from pyproj import CRS
from typer.testing import CliRunner

import gridforge
from gridforge.cli import app
from gridforge.errors import InputError

SITE = np.array([[820, 1810, 48.1], [1210, 1830, 52.9], [1190, 2220, 57.6], [790, 2190, 50.3], [1005, 2010, 55.8]])
DXF = "0 SECTION 2 ENTITIES 0 LINE 8 A 10 1000 20 2000 30 50 11 1010 21 2000 31 50 0 ENDSEC 0 EOF ".replace(" ", "\n")
needs_gdal = pytest.mark.skipif(shutil.which("ogr2ogr") is None, reason="GDAL's programs are not installed")


def on_map(points):
    """The simulated truth: a turn, and a shift."""
    return np.asarray(points) @ [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]] + [500_400, 5_770_000, 61.25]


def site(folder, source="local", target="EPSG:25832+7837", unit=1):
    header = "source_east,source_north,source_height,target_east,target_north,target_height"
    np.savetxt(folder / "m.csv", np.hstack([SITE / unit, on_map(SITE)]), "%.5f", ",", header=header, comments="")
    return gridforge.site(folder / "m.csv", source, target, folder / "the job")


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return site(tmp_path_factory.mktemp("site"))


def las(path, points, scale=0.001):
    """LAS 1.2 with point format 0, an intensity of 77, and class 2."""
    header = struct.pack("<4s20xBB68xHIIBHI20x", b"LASF", 1, 2, 227, 227, 0, 0, 20, len(points))
    records = [struct.pack("<3iHBB4x", *np.round(np.divide(each, scale)).astype(int), 77, 9, 2) for each in points]
    path.write_bytes(header + struct.pack("<12d", *np.broadcast_to(scale, 3), *[0] * 9) + b"".join(records))
    return path


def run_the_printed_command(bundle, path, out, **options):
    with pytest.raises(InputError) as refusal:
        gridforge.transform_file(bundle, path, out, **options)
    subprocess.run(["sh", "-c", str(refusal.value).splitlines()[-1]], check=True, capture_output=True)


@needs_gdal
@pytest.mark.parametrize("name", ["it's moved.gpkg", "moved.dxf"])
def test_a_drawing_is_moved_by_the_printed_command(tmp_path, job, name):
    (path := tmp_path / "site $plan.dxf").write_text(DXF)
    run_the_printed_command(job, path, tmp_path / name)
    line = shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(tmp_path / name)[2]), include_z=True)
    assert line == pytest.approx(on_map([[1000, 2000, 50], [1010, 2000, 50]]), abs=0.001)


@pytest.mark.may_skip
@pytest.mark.skipif(shutil.which("pdal") is None, reason="PDAL is not installed")
def test_a_cloud_is_moved_by_the_printed_command(tmp_path, job, datum, geoid):
    def moved(bundle, points, scale, **options):
        run_the_printed_command(bundle, las(tmp_path / "a scan.las", points, scale), tmp_path / "b.laz", **options)
        text = ["pdal", "translate", tmp_path / "b.laz", tmp_path / "b.csv", "--writers.text.precision=9"]
        subprocess.run(text, check=True)
        rows = list(csv.DictReader((tmp_path / "b.csv").read_text().splitlines()))
        assert {(float(row["Intensity"]), float(row["Classification"])) for row in rows} == {(77, 2)}
        return np.array([[row[axis] for axis in "XYZ"] for row in rows], dtype=float)

    assert moved(job, SITE, 0.001) == pytest.approx(on_map(SITE), abs=0.001)
    assert moved(job, on_map(SITE), 0.01, inverse=True) == pytest.approx(SITE, abs=0.001)
    points = np.array([[145, -37, 100], [145.1234567, -37.2, 200]])
    for bundle in (datum, geoid):
        errors = moved(bundle, points, [1e-7, 1e-7, 0.001]) - np.transpose(bundle.transformer().transform(*points.T))
        assert np.abs(errors * [111e3, 111e3, 1]).max() < 0.001


@pytest.mark.parametrize(
    "command",
    [
        "transform JOB FILE",
        "site FILE --out OUT",
        "vertical FILE --source 4979 --target 5711 --out OUT",
        "validate JOB --points FILE",
        "adjust FILE --out OUT",
        "inspect FILE",
    ],
)
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (DXF.encode(), ["DXF", "--for ogr2ogr"]),
        (b"999\r\nby CAD\r\n  0\r\nSECTION\r\n", ["DXF", "--for ogr2ogr"]),
        (b"AC1032\0\0\0", ["DWG", "Save it as DXF"]),
        (b"LASFAA" + bytes(18) + b"\x01\x04", ["LAS", "--for pdal"]),
        (b"ASTM-E57\x01", ["E57", "--for pdal"]),
        (b"VERSION 0.7\nFIELDS x y z\n", ["PCD", "--for pdal"]),
    ],
    ids=["dxf", "dxf with a comment", "dwg", "las", "e57", "pcd"],
)
def test_every_command_names_the_format_and_the_way(tmp_path, job, command, content, words):
    (path := tmp_path / "survey.dat").write_bytes(content)
    names = {"JOB": str(job.path), "FILE": str(path), "OUT": str(tmp_path / "out")}
    result = CliRunner().invoke(app, [names.get(word, word) for word in command.split()])
    assert result.exit_code and all(word in result.output + str(result.exception) for word in words)


@pytest.mark.parametrize(
    ("columns", "given", "expected"),
    [
        ("PNEZD", '007,2000,1000,50,1/2" PIN,FOUND\n8,2000,1000,,-EP\n', '007,N,E,Z,1/2" PIN,FOUND\n8,N,E,,-EP\n'),
        ("PENZD", '1,1000,2000,50,"BM, brass"\n2,1000,2000,50,=A1\n', '1,E,N,Z,"BM, brass"\n2,E,N,Z,\'=A1\n'),
        ("pnezd", "1 2000 1000 50 IRON PIN\n2 2000 1000 50\n", "1 N E Z IRON PIN\n2 N E Z\n"),
        ("PNEZ", "Pt;y;x;h\n1;2000,0;1000,0;50,0\n", "Pt;y;x;h\n1;N;E;Z\n"),
        ("NE", "2000\t1000\n", "N\tE\n"),
    ],
)
def test_a_collectors_file_goes_out_as_it_came_in(tmp_path, job, columns, given, expected):
    (tmp_path / "a.txt").write_text(given)
    gridforge.transform_file(job, tmp_path / "a.txt", tmp_path / "b.txt", columns=columns)
    found = (tmp_path / "b.txt").read_text()
    for letter, value in zip("ENZ", job.transformer().transform(1000, 2000, 50), strict=True):
        assert value == pytest.approx(on_map([1000, 2000, 50])["ENZ".index(letter)], abs=0.001)
        found = found.replace(f"{value:.5f}".replace(".", "," if ";" in given else "."), letter)
    assert found == expected


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_collectors_file_keeps_its_encoding_and_line_ends(tmp_path, job, encoding, line_end):
    (tmp_path / "a.txt").write_text("1,2000,1000,50,Brücke\n", encoding, newline=line_end)
    gridforge.transform_file(job, tmp_path / "a.txt", tmp_path / "b.txt", columns="PNEZD")
    east, north, height = job.transformer().transform(1000, 2000, 50)
    assert (tmp_path / "b.txt").read_bytes() == f"1,{north:.5f},{east:.5f},{height:.5f},Brücke{line_end}".encode(
        encoding
    )


def test_a_geodatabase_gets_a_command_and_an_unread_raster_a_remedy(tmp_path, datum):
    (tmp_path / "a.gdb").mkdir()
    with pytest.raises(InputError, match=r"file geodatabase.*\nogr2ogr .*b\.gpkg.* .*a\.gdb"):
        gridforge.transform_file(datum, tmp_path / "a.gdb", tmp_path / "b.gpkg")
    (tmp_path / "a.vrt").write_text("<VRTDataset/>")
    with pytest.raises(InputError, match=r"not a raster that gridforge reads.*gdal_translate"):
        gridforge.transform_file(datum, tmp_path / "a.vrt", tmp_path / "b.tif")


def test_a_collectors_file_gets_sigmas_on_request_and_is_never_written_as_a_cloud(tmp_path, job):
    (path := tmp_path / "a.txt").write_text("1,2000,1000,50,PEG\n")
    gridforge.transform_file(job, path, tmp_path / "b.csv", columns="PNEZD", keep_columns=True)
    assert (tmp_path / "b.csv").read_text().startswith("id,east,north,height,sigma_east")
    with pytest.raises(InputError, match=r"not written as \.las"):
        gridforge.transform_file(job, path, tmp_path / "b.las", columns="PNEZD")


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_plain_scan_is_placed_by_its_site_fit(tmp_path, job, sign):
    def place(column, row):
        return on_map([2.5 * column, -2.5 * row, 0])[:2]

    rows = [
        ",".join(map(str, [*place(x, y), x, sign * y, 1])) for x, y in [(3, 4), (56, 2), (57, 38), (2, 37), (30, 9)]
    ]
    lines = [f"#CRS: {CRS(25832).to_wkt()}", "mapX,mapY,pixelX,pixelY,enable", *rows]
    (tmp_path / "scan.points").write_text("\n".join(lines))
    bundle = gridforge.site(tmp_path / "scan.points", "local", None, tmp_path / "scan")
    row, column = np.indices((40, 60))
    picture = (255 * np.exp(-((row - 10) ** 2 + (column - 15) ** 2) / 8)).round().astype("u1")[None]
    with rasterio.open(tmp_path / "scan.png", "w", "PNG", 60, 40, 1, dtype="uint8") as out:
        out.write(picture)
    gridforge.transform_file(bundle, tmp_path / "scan.png", tmp_path / "b.tif", resampling="bilinear")
    with rasterio.open(tmp_path / "b.tif") as placed:
        centres = placed.xy(*np.indices(placed.shape).reshape(2, -1))
        assert np.average(centres, 1, placed.read().ravel()) == pytest.approx(place(15.5, 10.5), abs=0.05)
        assert placed.crs.to_epsg() == 25832
    with pytest.raises(InputError, match="not on its pixels"):
        gridforge.transform_file(job, tmp_path / "scan.png", tmp_path / "b.tif")


@needs_gdal
@pytest.mark.parametrize(
    ("source", "target", "flag", "height", "words"),
    [
        ("local", "EPSG:25832", "", 50, "as they are"),
        ("local", "EPSG:25832", "-vshift", 111.25, "add -vshift"),
        ("local", "EPSG:25832+7837", "", 111.25, "for heights"),
        ("local:ft", "EPSG:25832+7837", "", 50, "transform --heights"),
    ],
)
def test_the_gdalwarp_command_says_what_it_does_to_a_sites_heights(tmp_path, source, target, flag, height, words):
    unit = 0.3048 if source.endswith("ft") else 1
    form = gridforge.pipeline_form(site(tmp_path, source, target, unit), "gdalwarp")
    corner = rasterio.Affine(1, 0, 1000 / unit, 0, -1, 2000 / unit)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 9, 9, 1, None, corner, "float32") as out:
        out.write(np.full((1, 9, 9), 50))
    subprocess.run(["sh", "-c", f"{form.text} {flag} a.tif b.tif"], cwd=tmp_path, check=True, capture_output=True)
    with rasterio.open(tmp_path / "b.tif") as moved:
        assert moved.read().max() == pytest.approx(height, abs=0.002) and words in form.note
