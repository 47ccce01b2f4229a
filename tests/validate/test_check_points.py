from dataclasses import replace

import numpy as np
import pytest
from grid import samples as s
from pyproj import Geod, Transformer
from support import DATA, PIPELINES, ROOT, needs_data
from typer.testing import CliRunner

from gridforge.cli.app import app
from gridforge.errors import InputError
from gridforge.grid import GridKind, Lattice
from gridforge.validate import Candidate, CheckPoints, Status, check_points, validate_grid

LON, LAT = s.scattered(s.shift_grid(), 40, beyond=-0.1)
NOISE = np.random.default_rng(2).normal(0, 0.003, (2, 40))
SHIFTS, HEIGHTS = s.sampled(s.offsets), s.sampled(s.undulation)
HALF_CELL = replace(s.LATTICE, west=140.125, south=-39.1)
POSITIONS, LEVELS = "source_lon,source_lat,target_lon,target_lat", "lon,lat,source_height,target_height"


def table(path, header, *columns):
    rows = (f"M{n}," + ",".join(f"{value:.10f}" for value in row) for n, row in enumerate(zip(*columns, strict=True)))
    return s.saved(path, "\n".join([f"id,{header}", *rows]))


@pytest.fixture
def marks(tmp_path):
    return table(tmp_path / "m.csv", POSITIONS, LON, LAT, *s.shifted(LON, LAT, s.offsets(LON, LAT) + NOISE / 31))


@pytest.fixture
def levels(tmp_path):
    return table(tmp_path / "h.csv", LEVELS, LON, LAT, 0 * LON + 100, 100 - s.undulation(LON, LAT)[0] + NOISE[0])


def test_statistics_are_in_metres_and_the_gate_holds(tmp_path):
    path = s.gdal_tiff(tmp_path / "a.tif", np.zeros((2, 31, 41), "f4"))
    lon, lat, _ = Geod(ellps="GRS80").fwd(LON[:4], LAT[:4], [0, 0, 0, 90], [0.1, 0.1, 0.1, 0.5])
    marks = table(tmp_path / "m.csv", POSITIONS, [*LON[:4], 10], [*LAT[:4], 50], [*lon, 10], [*lat, 50])
    result = validate_grid(path, points=marks, tolerance=0.3)
    found = result["accuracy"].details
    figures = [found[key] for key in ("rms", "median", "max", "mean_north", "mean_east")]
    assert figures == pytest.approx([0.07**0.5, 0.1, 0.5, -0.075, -0.125], abs=2e-5) and found["worst"] == "M3"
    assert result.passed and result["coverage"].details["outside"] == ["M4"]
    assert validate_grid(path, points=marks, tolerance=0.2).named(Status.FAIL) == ("accuracy",)
    assert not validate_grid(path, points=marks, tolerance=0.3, statistic="max").passed


def test_sound_grids_get_no_diagnosis(tmp_path, marks, levels):
    for values, points in ((SHIFTS, marks), (HEIGHTS, levels)):
        result = validate_grid(s.gdal_tiff(tmp_path / "a.tif", values), points=points, tolerance=0.03)
        assert result["diagnosis"].status is result["accuracy"].status is Status.PASS


@pytest.mark.parametrize(
    ("values", "lattice", "cause"),
    [
        (-SHIFTS, s.LATTICE, "sign of both"),
        (SHIFTS * [[[1]], [[-1]]], s.LATTICE, "sign of the longitude shift"),
        (SHIFTS * [[[-1]], [[1]]], s.LATTICE, "sign of the latitude shift"),
        (SHIFTS[::-1], s.LATTICE, "bands are swapped"),
        (SHIFTS / 3600, s.LATTICE, "values are in degrees, and are read as arc-seconds"),
        (SHIFTS * 30.9 * np.array([[[1]], [[0.81]]]), s.LATTICE, "shifts are in metres"),
        (SHIFTS, HALF_CELL, "half a cell south-east"),
        (SHIFTS[:, ::-1], s.LATTICE, "upside down"),
        (SHIFTS[:, :, ::-1], replace(s.LATTICE, west=-150), "sign of longitudes"),
        (-HEIGHTS, s.LATTICE, "sign is flipped"),
        (HEIGHTS / 0.3048, s.LATTICE, "values are in feet"),
        (HEIGHTS, HALF_CELL, "half a cell south-east"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(tmp_path, marks, levels, values, lattice, cause):
    result = validate_grid(
        s.gdal_tiff(tmp_path / "a.tif", values, lattice), points=marks if len(values) == 2 else levels
    )
    assert result["diagnosis"].status is Status.FAIL and cause in result["diagnosis"].message, result.to_text()


def test_swapped_axes_are_named(tmp_path):
    gtx = s.saved(tmp_path / "a.gtx", s.gtx_bytes(HEIGHTS, Lattice(50, 5, 0.1, 0.1, 41, 31)))
    marks = table(tmp_path / "h.csv", LEVELS, [6, 7], [51, 52], [9, 9], [1, 1])
    result = validate_grid(gtx, points=marks)
    assert result.named(Status.FAIL) == ("coverage", "diagnosis") and "axes are swapped" in result["diagnosis"].message


def test_projected_marks_can_check_a_geographic_grid(tmp_path):
    start = Transformer.from_crs(4202, 20255, always_xy=True).transform(LON, LAT)
    end = Transformer.from_crs(4283, 28355, always_xy=True).transform(*s.shifted(LON, LAT, s.offsets(LON, LAT)))
    marks = table(tmp_path / "m.csv", "a,b,target_east,target_north", *start, *end)
    flags = "--source EPSG:20255 --target EPSG:28355 --column source_east=a --column source_north=b --tolerance 0.02"
    path = s.gdal_tiff(tmp_path / "a.tif", SHIFTS)
    result = CliRunner().invoke(app, ["validate", str(path), "--points", str(marks), *flags.split()])
    assert result.exit_code == 0 and "within the tolerance" in result.stdout


def test_a_height_offset_passes_in_feet_once_its_kind_is_known(tmp_path):
    gtx = s.saved(tmp_path / "a.gtx", s.gtx_bytes(HEIGHTS))
    marks = table(tmp_path / "h.csv", LEVELS, LON, LAT, 0 * LON + 50, (50 + s.undulation(LON, LAT)[0]) / 0.3048)
    assert not validate_grid(gtx, points=marks, target="EPSG:8228").passed
    for how in ({"kind": GridKind.VERTICAL}, {"source": "EPSG:4283+5711"}):
        assert validate_grid(gtx, points=marks, target="EPSG:8228", tolerance=0.01, **how).passed


def test_any_transformation_can_be_scored_against_its_own_candidates():
    def helmert(convention):
        operation = Transformer.from_pipeline(
            "+proj=pipeline +step +proj=cart +ellps=GRS80 "
            f"+step +proj=helmert +x=9 +rz=1.5 +convention={convention} +step +inv +proj=cart +ellps=GRS80"
        )
        return lambda points: np.column_stack(operation.transform(*points.T))

    source = np.column_stack([LON, LAT, 0 * LON])
    points = CheckPoints(list(map(str, range(40))), source, helmert("position_vector")(source), Geod(ellps="GRS80"))
    checks = check_points(
        points, helmert("coordinate_frame"), [Candidate("other convention", helmert("position_vector"))]
    )
    assert checks[-1].status is Status.FAIL and checks[-1].details["cause"] == "other convention"


def test_a_bad_tolerance_or_statistic_is_refused(tmp_path, marks):
    path = s.gdal_tiff(tmp_path / "a.tif", SHIFTS)
    for settings in (
        {"tolerance": 1},
        {"points": marks, "tolerance": -1},
        {"points": marks, "tolerance": 1, "statistic": "x"},
    ):
        with pytest.raises(InputError, match="Give"):
            validate_grid(path, **settings)


@needs_data
def test_nadcon5_scores_its_known_figures():
    folder = DATA / "points/conus"
    result = validate_grid(folder / "us_noaa_nadcon5_nad27_nad83_1986_conus.tif", points=folder / "check.csv")
    assert result.passed and result["diagnosis"].status is Status.PASS
    assert [result["accuracy"].details[key] for key in ("median", "rms")] == pytest.approx([0.119, 0.529], abs=1e-3)


@needs_data
def test_frances_geocentric_grid_agrees_with_its_ntv2_form(tmp_path):
    lon, lat = np.linspace(-1, 6, 20), np.linspace(44, 49, 20)
    marks = table(tmp_path / "m.csv", POSITIONS, lon, lat, *s.proj_shifted(DATA / "grids/ntv2/ntf_r93.gsb", lon, lat))
    assert validate_grid(DATA / "grids/geotiff/fr_ign_gr3df97a.tif", points=marks, tolerance=0.005).passed


def test_a_height_datums_offset_is_not_taken_for_half_a_cell():
    result = validate_grid(ROOT / "grids/egm96-victoria.tif", points=PIPELINES / "simulated-heights-check.csv")
    assert next(check for check in result.checks if check.name == "diagnosis").status is Status.PASS
