import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
import zipfile

import numpy as np
import pytest
import rasterio
from pyproj import Geod, Transformer
from support import run_gridforge
from validate import bundles as b

import gridforge
from gridforge.distribution import package
from gridforge.errors import CheckError, InputError
from gridforge.proj.epsg import epsg_extent
from gridforge.validate import Status, validate_bundle

TERMS = {"agency": "au_vic", "licence": "CC-BY-4.0", "copyright": "© Département <A&B>", "date": "2025-07-01"}
UNITS = {"metre": 9001, "arc-second": 9104, "parts per million": 9202, "unity": 9201}
needs_proj = pytest.mark.skipif(not shutil.which("gie"), reason="PROJ's programs (proj-bin) are not installed")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """Each kind's package, made once and unpacked in a folder with a space and an accent."""
    folders = {}

    def unpack(kind):
        if kind not in folders:
            folder = folders[kind] = tmp_path_factory.mktemp("package") / "reçu ici"
            written = package(b.built(kind, tmp_path_factory)[0], folder.with_name("a.zip"), **TERMS)
            expected = [True] if kind == "antimeridian" else []
            assert ["crosses the antimeridian" in warning for warning in written.warnings] == expected
            shutil.unpack_archive(written.path, folder)
        return folders[kind]

    return unpack


def shell(command, folder):
    environment = {key: value for key, value in os.environ.items() if key not in ("PROJ_DATA", "PROJ_LIB")}
    return subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def marks_of(kind, tmp_path_factory):
    check = b.built(kind, tmp_path_factory)[1]
    columns = np.genfromtxt(check, delimiter=",", skip_header=1)[:, 1:].T
    return np.split(columns, 2)


@needs_proj
@pytest.mark.parametrize("kind", b.BUILDERS)
def test_gie_passes_and_would_notice_two_centimetres(unpacked, tmp_path, kind):
    folder = unpacked(kind)
    result = shell(f"gie au_vic_{kind}.gie", folder)
    text = (folder / f"au_vic_{kind}.gie").read_text(encoding="utf-8")
    count = text.count("\nexpect")
    assert result.returncode == 0 and f"{count} tests succeeded,  0 tests skipped" in result.stdout and count >= 16

    def nudged(match):
        return f"{match[1]} {float(match[2]) + (2e-7 if len(match[2].partition('.')[2]) == 10 else 0.02):.10f}"

    (tmp_path / "off.gie").write_text(re.sub(r"(?m)^(expect +\S+) ([-\d.]+)", nudged, text), encoding="utf-8")
    count -= text.count("expect    failure")
    assert f"{count} tests failed" in shell(f"gie {tmp_path / 'off.gie'}", folder).stdout.lower()


@pytest.mark.parametrize("kind", ["shift", "geoid", "site"])
def test_a_package_is_a_bundle_and_packages_to_itself(unpacked, tmp_path, tmp_path_factory, kind):
    folder, (original, check) = unpacked(kind), b.built(kind, tmp_path_factory)
    result = validate_bundle(folder, points=check)
    assert result.passed and not result.named(Status.WARNING)
    moved = (gridforge.transform(each, check).result for each in (original, folder.with_name("a.zip")))
    np.testing.assert_allclose(*(each.coordinates for each in moved), rtol=0, atol=1e-10)
    assert package(folder, tmp_path / "b.zip").path.read_bytes() == folder.with_name("a.zip").read_bytes()


def test_files_get_the_agencys_name_and_tags_and_match_their_checksums(unpacked):
    folder = unpacked("shift")
    grids = sorted(path.name for path in folder.iterdir() if path.suffix in (".tif", ".gsb"))
    assert grids == ["au_vic_shift.gsb", "au_vic_shift.tif", "au_vic_shift_folded.tif"]
    for name, target in (("au_vic_shift.tif", "4202"), ("au_vic_shift_folded.tif", "4283")):
        with rasterio.open(folder / name) as raster:
            tags, first_directory = raster.tags(), int(raster.get_tag_item("IFD_OFFSET", "TIFF", bidx=1))
            assert raster.compression.name == "deflate" and first_directory < 100
        assert tags["TIFFTAG_COPYRIGHT"] == "© Département <A&B>. Licence: CC-BY-4.0."
        assert (tags["TIFFTAG_DATETIME"], tags["target_crs_epsg_code"]) == ("2025:07:01 00:00:00", target)
        assert tags["area_of_use"] and gridforge.validate_grid(folder / name)["format"].status is Status.PASS
    listed = {line[66:]: line[:64] for line in (folder / "SHA256SUMS").read_text().splitlines()}
    files = [path for path in folder.iterdir() if path.name != "SHA256SUMS"]
    assert listed == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


@pytest.mark.parametrize("name", ["au_vic_shift.gsb", "au_vic_shift_folded.tif"])
def test_added_grids_are_the_whole_transformation(unpacked, tmp_path_factory, name):
    source, target = marks_of("shift", tmp_path_factory)
    shift = Transformer.from_pipeline(f'+proj=hgridshift +grids="{unpacked("shift") / name}"')
    for start, end, direction in ((source, target, "FORWARD"), (target, source, "INVERSE")):
        misses = Geod(ellps="GRS80").inv(*shift.transform(*start[:2], direction=direction), *end[:2])[2]
        assert np.sqrt(np.mean(misses**2)) < 0.03


@needs_proj
@pytest.mark.parametrize("kind", ["feet", "geoid"])
def test_the_readme_works_as_written(unpacked, tmp_path, kind):
    folder = shutil.copytree(unpacked(kind), tmp_path / "reçu ici")
    readme = (folder / "README.txt").read_text(encoding="utf-8")
    checks, cct, python, gdal = map(textwrap.dedent, re.findall(r"(?<=\n\n)(?:    \S.*\n)+", readme))
    expected = pytest.approx([float(word) for word in re.search(r"to 1 mm: (.*)", readme)[1].split()], abs=1e-3)
    assert shell(" && ".join(checks.splitlines()), folder).returncode == 0
    assert [float(word) for word in shell(cct, folder).stdout.split()[:3]] == expected
    (folder / "use.py").write_text(python, encoding="utf-8")
    assert [
        float(word) for word in shell(f'"{sys.executable}" use.py', folder).stdout.strip("()\n").split(",")
    ] == expected
    if shutil.which("ogr2ogr"):
        (folder / "in.csv").write_text(f'id,WKT\n1,"POINT Z ({cct[5 : cct.index(" |")]})"\n')
        shell(gdal.replace("out.gpkg in.gpkg", "out.csv in.csv -lco GEOMETRY=AS_XYZ"), folder)
        assert [float(word) for word in (folder / "out.csv").read_text().split()[1].split(",")[:3]] == expected


def as_operation(entry, folder):
    """What PROJ makes of the entry, knowing it only by its EPSG codes."""

    def coded(name, code):
        return {"name": name, "id": {"authority": "EPSG", "code": code}}

    def value(parameter):
        if not parameter.unit:
            return {"value": str(folder / parameter.value)}
        return {"value": float(parameter.value), "unit": "metre" if parameter.unit == "metre" else unit(parameter.unit)}

    def unit(name):
        kind, factor = {9104: ("AngularUnit", np.pi / 648_000), 9202: ("ScaleUnit", 1e-6), 9201: ("ScaleUnit", 1)}[
            UNITS[name]
        ]
        return {"type": kind, "conversion_factor": factor, **coded(name, UNITS[name])}

    operation = {
        "type": "Transformation",
        "name": "entry",
        "source_crs": entry.source.to_json_dict(),
        "target_crs": entry.target.to_json_dict(),
        "method": coded(entry.method, entry.method_code),
        "parameters": [coded(each.name, each.code) | value(each) for each in entry.parameters],
    }
    return Transformer.from_pipeline(json.dumps(operation))


@pytest.mark.parametrize(("kind", "code"), [("shift", 9615), ("helmert", 9607), ("site", 9621)])
def test_the_epsg_entry_gives_the_marks_through_projs_own_method(unpacked, tmp_path_factory, kind, code):
    folder, (source, target) = unpacked(kind), marks_of(kind, tmp_path_factory)
    bundle = gridforge.open_bundle(folder)
    entry = bundle.model.epsg_entry(bundle.manifest.grids, bundle.reference.source)
    order, metres = ([0, 1], 1) if kind == "site" else ([1, 0], 111_000)
    misses = (np.array(as_operation(entry, folder).transform(*source[order])) - target[order]) * metres
    assert entry.method_code == code and not entry.lacks and np.sqrt(np.mean(misses**2)) < 0.03
    sheet = " ".join((folder / "EPSG-submission.txt").read_text(encoding="utf-8").split())
    assert all(f"(EPSG:{each.code}): {each.value}" in sheet for each in entry.parameters)


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("geoid", ["Source CRS GDA94 (EPSG:4939)", "AHD height (EPSG:5711)", "(EPSG:1123)", "au_vic_geoid.tif"]),
        ("depths", ["(EPSG:1129)", "Interpolation CRS GDA94 (EPSG:4283)"]),
        ("feet", ["Source CRS NAD27 (EPSG:4267)", "Target CRS NAD83(2011) (EPSG:6318)"]),
        ("geocentric", ["NOT THE WHOLE MODEL", "(EPSG:1033)"]),
    ],
)
def test_the_epsg_sheet_gives_the_method_and_its_parameters(unpacked, kind, phrases):
    sheet = " ".join((unpacked(kind) / "EPSG-submission.txt").read_text(encoding="utf-8").split())
    assert [phrase for phrase in phrases if phrase not in sheet] == []


def test_extents_round_outward_and_cross_the_antimeridian():
    assert epsg_extent((177.999, -18.3, 182.004, -15.991)) == (177.99, -18.3, -177.99, -15.99)


def test_the_command_needs_no_flag_and_repeats_its_bytes(tmp_path_factory, tmp_path):
    folder = b.copy_of("shift", tmp_path_factory)
    (folder / "private.txt").write_text("Not for the zip.")
    result = run_gridforge("package", folder, env={"TZ": "Pacific/Fiji"})
    assert result.returncode == 0 and "--agency, --licence and --date" in result.stderr
    again = package(b.built("shift", tmp_path_factory)[0].path, tmp_path / "b.zip")
    assert again.path.read_bytes() == folder.with_name("shift.zip").read_bytes() and again.sha256 in result.stdout
    with zipfile.ZipFile(again.path) as archive:
        assert "shift.tif" in archive.namelist() and b"No licence is stated" in archive.read("README.txt")


def test_without_folding_the_sheet_says_that_the_helmert_is_not_all(tmp_path_factory, tmp_path):
    written = package(b.built("shift", tmp_path_factory)[0], tmp_path / "a.zip", fold=False)
    assert [name for name in written.files if name.endswith((".tif", ".gsb"))] == ["shift.tif"]
    with zipfile.ZipFile(written.path) as archive:
        sheet = archive.read("EPSG-submission.txt")
    assert b"NOT THE WHOLE MODEL" in sheet and b"small-angle" in sheet


def test_a_shift_too_large_to_fold_is_packaged_without(tmp_path):
    lon, lat = np.random.default_rng(0).uniform((143, -38), (147, -36), (20, 2)).T
    moved = lon + 2 + 1e-6 * np.sin(lat), lat + 1e-6 * np.cos(lon)
    marks = b.table(tmp_path / "m.csv", "source_lon,source_lat,target_lon,target_lat", lon, lat, *moved)
    options = {"covariance": b.COVARIANCE, "helmert": 7, "spacing": "10min", "trust_coordinates": True}
    written = package(gridforge.horizontal(marks, "EPSG:4202", "EPSG:4283", tmp_path / "far", **options))
    assert "folded in are left out" in written.warnings[0] and "far.gsb" not in written.files
    assert validate_bundle(written.path).passed


def test_users_text_stays_text_and_names_become_ascii(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    marks, area = b.built("site", tmp_path_factory)[1], 'A "B"],\n</gie> {{ 1 }}\x1b'
    bundle = gridforge.horizontal(marks, "local", "EPSG:28355", tmp_path / "Zürich")
    written = package(bundle, agency="ch_zh", area_of_use=area)
    assert written.path == tmp_path / "ch_zh_Zurich.zip" and validate_bundle(written.path).passed
    with zipfile.ZipFile(written.path) as archive:
        assert b' A "B"], </gie> {{ 1 }}\n' in archive.read("README.txt")
        assert archive.getinfo("README.txt").date_time[:3] == (2023, 11, 14)
    assert package(written.path, agency="ch_other").name == "ch_other_Zurich"


def test_a_faulty_bundle_is_not_packaged_and_an_earlier_zip_stays(tmp_path_factory):
    folder = b.copy_of("shift", tmp_path_factory)
    earlier = package(folder).path.read_bytes()
    pipeline = folder / "pipeline.proj"
    pipeline.write_text(pipeline.read_text().replace("position_vector", "coordinate_frame"))
    with pytest.raises(CheckError, match="does not match its checksum"):
        package(folder)
    b.reseal(folder)
    with pytest.raises(CheckError, match=r"agreement \(pipeline"):
        package(folder)
    assert folder.with_name("shift.zip").read_bytes() == earlier


def test_a_crs_changed_in_the_manifest_is_not_published(tmp_path_factory):
    folder = b.copy_of("geoid", tmp_path_factory)
    b.edit_json(folder / "manifest.json", lambda data: data.update(target="EPSG:4283+5712"))
    with pytest.raises(InputError, match="its target CRS is not that of manifest"):
        package(folder)


def test_a_changed_manifest_shows_in_a_package(unpacked, tmp_path):
    folder = shutil.copytree(unpacked("site"), tmp_path / "a")
    b.edit_json(folder / "manifest.json", lambda data: data["publication"].update(licence="CC0-1.0"))
    assert validate_bundle(folder)["checksums"].details["changed"] == ["manifest.json"]


@pytest.mark.parametrize(
    ("out", "options", "message"),
    [
        ("a.zip", {"agency": "../ICSM"}, "--agency"),
        ("a.zip", {"date": "1/7/2025"}, "YYYY-MM-DD"),
        ("site/model.npz", {}, "being packaged"),
        ("notes.txt", {}, "not a zip"),
        ("site", {}, "is a folder"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_a_bad_option_is_refused_with_its_remedy(tmp_path_factory, out, options, message):
    folder = b.copy_of("site", tmp_path_factory)
    folder.with_name("notes.txt").write_text("Mine.")
    with pytest.raises(InputError, match=message):
        package(folder, folder.parent / out, **options)
