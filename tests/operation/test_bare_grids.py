"""Grids with no bundle, against values that are written out here, and against stock pyproj on agencies' files."""

import json
import struct
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from grid import samples as s
from pyproj import CRS, Geod, Transformer
from pyproj.transformer import TransformerGroup
from support import DATA, needs_data, run_gridforge

import gridforge
from gridforge import InputError
from gridforge.grid import Grid, GridKind, Subgrid, write_grid
from gridforge.grid.bands import value_bands
from gridforge.operation.value import Operation

pytestmark = pytest.mark.usefixtures("as_flags")
POINT = [145.0, -37.0, 100.0]
GRIDS = DATA / "grids"


def constant(path, kind, values, *crss):
    nodes = np.ones((len(values), 31, 41), "f4") * np.array(values, "f4")[:, None, None]
    write_grid(Grid(kind, value_bands(kind), (Subgrid("A", s.LATTICE, nodes),), *(c and CRS(c) for c in crss)), path)
    return path


def gtx(path, value):
    path.write_bytes(struct.pack(">4d2i", -39, 140, 1, 1, 7, 11) + np.full(77, value, ">f4").tobytes())
    return path


def tin(path, offset, **crss):
    content = {
        "file_type": "triangulation_file",
        "format_version": "1.0",
        **crss,
        "transformed_components": ["vertical"],
        "vertices_columns": ["source_x", "source_y", "offset_z"],
        "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
        "triangles": [[0, 1, 2]],
        "vertices": [[144, -38, offset], [148, -38, offset], [144, -34, offset]],
    }
    path.write_text(json.dumps(content))
    return path


def both_ways(path, point=POINT, epoch=None, **labels):
    """The result of `transform`, which the printed pipeline must give through stock pyproj, and must undo."""
    operation = Operation.from_grid(path, **labels)
    moved = operation.transform([point], epoch=epoch).coordinates[0]
    stock = Transformer.from_pipeline(gridforge.pipeline_form(path, **labels).text)
    assert stock.transform(*point, *filter(None, [epoch]))[:3] == pytest.approx(moved, abs=1e-9)
    back = operation.inverse().transform([moved], epoch=epoch).coordinates[0]
    assert back[:2] == pytest.approx(point[:2], abs=1e-3 if operation.source.is_plane else 1e-8)
    assert back[2] == pytest.approx(point[2], abs=1e-3)
    return moved


def test_a_geoid_is_subtracted_and_an_offset_is_added(tmp_path):
    path = gtx(tmp_path / "a.gtx", 8)
    assert both_ways(path, source=4939, target=5711)[2] == pytest.approx(92)
    assert both_ways(path, source=4939, target=8228)[2] == pytest.approx(92 / 0.3048)
    assert both_ways(path, source="EPSG:4283+5711", target=9458)[2] == pytest.approx(108)
    offsets = constant(tmp_path / "b.tif", GridKind.VERTICAL, [0.5], 4283, 5711, 9458)
    assert both_ways(offsets)[2] == pytest.approx(100.5)
    assert both_ways(tin(tmp_path / "c.json", 0.25, input_crs="EPSG:4283+5711"), target=9458)[2] == 100.25


@pytest.mark.parametrize(("name", "labels"), [("a.tif", {}), ("a.gsb", {"source": 4202, "target": 4283})])
def test_offsets_are_positive_north_and_east(tmp_path, name, labels):
    path = constant(tmp_path / name, GridKind.HORIZONTAL, [3.6, 7.2], 4202, None, 4283)
    assert both_ways(path, **labels) == pytest.approx([145.002, -36.999, 100], abs=1e-9)
    start = Transformer.from_crs(4202, 20255, always_xy=True).transform(*POINT)
    end = Transformer.from_crs(4283, 28355, always_xy=True).transform(145.002, -36.999, 100)
    assert both_ways(path, start, source=20255, target=28355) == pytest.approx(end, abs=1e-4)
    with pytest.raises(InputError, match="leads the other way"):
        Operation.from_grid(path, source=4283, target=4202)


def test_geocentric_translations_are_added(tmp_path):
    path = constant(tmp_path / "a.tif", GridKind.GEOCENTRIC, [10, -20, 30], 4283, 4938, 7842)
    start = Transformer.from_crs(4939, 4938, always_xy=True).transform(*POINT)
    end = Transformer.from_crs(7842, 7843, always_xy=True).transform(*np.add(start, [10, -20, 30]))
    assert both_ways(path) == pytest.approx(end, abs=1e-8)


def test_velocities_take_a_point_to_the_target_s_epoch(tmp_path):
    path = constant(tmp_path / "a.tif", GridKind.VELOCITY, [30, 40, -2], 9000)
    lon, lat, height = both_ways(path, epoch=2010, target="EPSG:9000@2020")
    bearing, _, length = Geod(ellps="GRS80").inv(*POINT[:2], lon, lat)
    assert (bearing, length, height) == pytest.approx((np.degrees(np.arctan2(3, 4)), 0.5, 99.98), abs=1e-4)
    with pytest.raises(InputError, match="--target EPSG:9000@2020"):
        Operation.from_grid(path)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({}, "with --source"),
        ({"source": 4939}, "with --target"),
        ({"source": 4939, "target": 5711, "kind": "vertical"}, "--source has ellipsoidal heights"),
        ({"source": "EPSG:4283+5711", "target": 9458, "kind": "geoid"}, "is a geoid"),
        ({"source": 4939, "target": 4283}, "not a vertical CRS"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(tmp_path, labels, message):
    with pytest.raises(InputError, match=message):
        gridforge.pipeline_form(gtx(tmp_path / "a.gtx", 8), **labels)


def test_a_format_that_proj_cannot_read_is_applied_but_not_printed(tmp_path):
    path, labels = constant(tmp_path / "a.isg", GridKind.GEOID, [8], 4939), {"source": 4939, "target": 5711}
    (tmp_path / "p.csv").write_text("id,lon,lat,height\nA,145,-37,100\nB,10,50,100\n")
    result = run_gridforge("transform", path, tmp_path / "p.csv", "--source", "EPSG:4939", "--target", "EPSG:5711")
    rows = [line.split(",") for line in result.stdout.splitlines()]
    assert (result.returncode, float(rows[1][3]), rows[2][3]) == (1, 92, "")
    with pytest.raises(InputError, match="gridforge convert"):
        gridforge.pipeline_form(path, **labels)


def test_a_gap_in_horizontal_offsets_gives_no_result(tmp_path):
    path = constant(tmp_path / "a.tif", GridKind.HORIZONTAL, [3.6, 7.2], 4202, None, 4283)
    with rasterio.open(path, "r+") as raster:
        values = raster.read()
        values[:, :, :10] = raster.nodata = -32768
        raster.write(values)
    moved = Operation.from_grid(path).transform([[141, -37], [142.4, -37], [145, -37]])
    assert moved.outside.tolist() == [True, True, False]


def test_grids_compose_and_the_bundle_stands_alone(tmp_path):
    geoid = gtx(tmp_path / "my geoid.gtx", 8)
    shift = constant(tmp_path / "shift.tif", GridKind.HORIZONTAL, [3.6, 7.2], 4202, None, 4283)
    joined = Operation.from_grid(geoid, source=4939, target=5711).then(Operation.from_grid(shift).inverse())
    bundle = gridforge.compose([geoid, shift], tmp_path / "both", source=4939, target=5711, invert=2)
    expected = pytest.approx([144.998, -37.001, 92], abs=1e-9)
    assert joined.transform([POINT]).coordinates[0] == expected
    geoid.unlink(), shift.unlink()
    assert bundle.transformer().transform(*POINT) == expected
    assert bundle.target.label == "AGD66 + AHD height"
    assert gridforge.validate_bundle(gridforge.package(bundle).path).passed
    step = bundle.steps[0][0]
    assert not step.is_fitted and "AHD height" in step.summary()
    assert "README.txt" in gridforge.package(step, tmp_path / "step.zip").files
    with pytest.raises(InputError, match="has no model"):
        step.model  # noqa: B018


def test_a_grid_is_packaged_with_its_labels(tmp_path):
    packed = gridforge.package(gtx(tmp_path / "a.gtx", 0.5), source="EPSG:4283+5711", target=9458)
    assert both_ways(Path(zipfile.ZipFile(packed.path).extract("a.tif", tmp_path)))[2] == pytest.approx(100.5)


def test_a_triangulation_is_packaged_as_a_bundle(tmp_path):
    path = tin(tmp_path / "a.json", 0.25, input_crs="EPSG:4283+5711")
    packed = gridforge.package(path, target=9458, agency="au_test")
    assert packed.path == tmp_path / "au_test_a.zip" and "au_test_a.json" in packed.files
    with gridforge.open_bundle(packed.path) as bundle:
        assert bundle.transformer().transform(*POINT) == pytest.approx((145, -37, 100.25))


@pytest.mark.slow
def test_an_installed_geoid_is_picked_by_stock_pyproj(tmp_path):
    path, labels = gtx(tmp_path / "a.gtx", 8), {"source": 4939, "target": 5711}
    with pytest.raises(InputError, match="--accuracy"):
        gridforge.install(path, **labels)
    done = gridforge.install(path, accuracy=0.01, **labels)
    assert done.test_points > 20 and done.worst_m < 1e-4 and done.installed.grid.endswith(".tif")


def test_the_distortion_of_a_bundle_is_no_transformation(tmp_path):
    tags = {"TIFFTAG_IMAGEDESCRIPTION": "Distortion of AGD66. This grid alone is not the transformation."}
    write_grid(replace(s.shift_grid(), metadata=tags), tmp_path / "a.tif")
    with pytest.raises(InputError, match="Give the bundle's folder"):
        gridforge.pipeline_form(tmp_path / "a.tif")


def mean_height(comparison):
    return next(row["mean_m"] for row in comparison.report["statistics"] if row["component"] == "height")


def test_triangulations_are_compared(tmp_path):
    paths = [tin(tmp_path / f"{offset}.json", offset, input_crs="EPSG:4326") for offset in (0.2, 0.25)]
    assert mean_height(gridforge.compare(*paths)) == pytest.approx(0.05)


def test_a_triangulation_is_scored_at_marks(tmp_path):
    path = tin(tmp_path / "a.json", 0.25, input_crs="EPSG:4283+5711", output_crs="EPSG:4283+9458")
    (tmp_path / "m.csv").write_text("id,lon,lat,source_height,target_height\nA,145,-37,10,10.25\nB,146,-37,20,20.25\n")
    assert gridforge.validate_grid(path, points=tmp_path / "m.csv", tolerance=1e-6).passed


@pytest.mark.parametrize(
    ("name", "source", "target", "height"),
    [
        ("HT2_2010v70_CGG2013a", 5713, 9245, 99.5),
        ("HT2_2010v70_CGG2013a", 9245, 5713, 100.5),
        ("other", 5713, 9245, 100.5),
    ],
)
def test_canada_s_differences_are_subtracted_from_cgvd28(tmp_path, name, source, target, height):
    path, labels = gtx(tmp_path / f"{name}.gtx", 0.5), {"source": f"EPSG:4283+{source}", "target": target}
    assert both_ways(path, **labels)[2] == pytest.approx(height)
    still = constant(tmp_path / "still.tif", GridKind.HORIZONTAL, [0, 0], 4283, None, 7844)
    gridforge.compose([path, still], tmp_path / "both", **labels)
    assert gridforge.open_bundle(tmp_path / "both").transform([POINT]).coordinates[0, 2] == pytest.approx(height)
    assert gridforge.validate_bundle(tmp_path / "both").passed


def test_canada_s_differences_are_validated_and_described_with_their_sign(tmp_path):
    path = constant(tmp_path / "HT2_1997_CGG2013a.tif", GridKind.VERTICAL, [0.5], 4283, 5713, 20035)
    (tmp_path / "m.csv").write_text("id,lon,lat,source_height,target_height\nA,145,-37,10,9.5\nB,146,-37,20,19.5\n")
    result = gridforge.validate_grid(path, points=tmp_path / "m.csv", tolerance=1e-6)
    assert [check.status.name for check in result.checks if check.name in ("proj", "accuracy")] == ["PASS", "PASS"]
    assert "target height = source - grid" in " ".join(result.notes)
    assert "source height - offset" in gridforge.describe(path).to_text()


@pytest.mark.parametrize(
    ("kind", "values", "target", "message"),
    [
        (GridKind.GEOCENTRIC, [1, 2, 3], "EPSG:7844+5711", "changes ellipsoidal heights"),
        (GridKind.GEOGRAPHIC_3D, [1, 2, 3], "EPSG:7844", "changes ellipsoidal heights"),
        (GridKind.HORIZONTAL, [1, 2], "EPSG:7844+6360", "leaves heights as they are"),
    ],
)
def test_a_grid_of_positions_changes_no_levelled_height(tmp_path, kind, values, target, message):
    path = constant(tmp_path / "a.tif", kind, values, 4283, None, 7844)
    with pytest.raises(InputError, match=message):
        Operation.from_grid(path, source="EPSG:4283+5711", target=target)


def test_another_prime_meridian_is_no_other_datum(tmp_path):
    path = constant(tmp_path / "a.tif", GridKind.HORIZONTAL, [1, 2], 4275, None, 4171)
    for source, is_other in (4807, False), (4230, True):
        assert ("another datum" in " ".join(Operation.from_grid(path, source=source).warnings)) == is_other
    with pytest.raises(InputError, match="leads the other way"):
        Operation.from_grid(path, target=4807)


def test_heights_on_a_lattice_of_their_own_are_compared():
    paths = [next((Path(__file__).with_name("cases") / side).glob("*.eht.*")) for side in "ab"]
    assert mean_height(gridforge.compare(*paths)) == pytest.approx(0.5, abs=1e-4)


@needs_data
@pytest.mark.parametrize(
    ("file", "labels", "twin", "point"),
    [
        ("geotiff/de_adv_BETA2007.tif", {}, "de_adv_BETA2007.tif", (10, 51, 0)),
        ("ntv2/BETA2007.gsb", {"source": 31467, "target": 25832}, "de_adv_BETA2007.tif", (3_500_000, 5_600_000, 0)),
        ("geotiff/fr_ign_gr3df97a.tif", {"source": 4275, "target": 4171}, "fr_ign_gr3df97a.tif", (2, 47, 0)),
        ("geotiff/us_nga_egm96_15.tif", {}, "us_nga_egm96_15.tif", (-179.9, 10, 50)),
        ("gtx/g2018p0.gtx", {"source": 6319, "target": 6641}, "us_noaa_g2018p0.tif", (-66.5, 18.2, 50)),
        ("other/g2018p0.bin", {"source": 6319, "target": 6641}, "us_noaa_g2018p0.tif", (-66.5, 18.2, 50)),
        ("geotiff/nz_linz_auckht1946-nzvd2016.tif", {}, "nz_linz_auckht1946-nzvd2016.tif", (174.8, -36.9, 50)),
        (
            "gtx/auckht1946-nzvd2016.gtx",
            {"source": "EPSG:4167+7839", "target": 5759},
            "nz_linz_auckht1946-nzvd2016.tif",
            (174.8, -36.9, 50),
        ),
        ("geotiff/ca_nrc_HT2_1997_CGG2013a.tif", {}, "ca_nrc_HT2_1997_CGG2013a.tif", (-63.6, 44.6, 50)),
        ("geotiff/cz_cuzk_table_-y-x_3_v1710.tif", {}, "cz_cuzk_table_-y-x_3_v1710.tif", (-700_000, -1_100_000, 0)),
        ("originals/fi_nls_n60_n2000.json", {}, "fi_nls_n60_n2000.json", (3_400_000, 6_800_000, 50)),
        (
            "originals/nadcon5.nad83_1997.nad83_2002.prvi.lat.trn.20160901.b",
            {"source": 8544, "target": 8542},
            "us_noaa_nadcon5_nad83_1997_nad83_2002_prvi.tif",
            (-66.5, 18.2, 50),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Best transformation is not available")
def test_an_agency_s_grid_gives_what_the_epsg_operation_does(file, labels, twin, point):
    """PROJ's own database says how each is applied, signs included."""
    operation = Operation.from_grid(GRIDS / file, **labels)
    group = TransformerGroup(operation.source.crs, operation.target.crs)
    known = [each.to_proj4() for each in (*group.transformers, *group.unavailable_operations)]
    pipeline = next(text for text in known if twin in text).replace(twin, str(next(GRIDS.glob(f"*/{twin}"))))
    into, out_of = (
        [1, 0, 2] if side.crs.axis_info[0].direction == "north" else [0, 1, 2]
        for side in operation.sides(inverse=False)
    )
    expected = np.array(Transformer.from_pipeline(pipeline).transform(*np.array(point, float)[into]))[out_of]
    found = operation.transform([point]).coordinates[0]
    assert found[:2] == pytest.approx(expected[:2], abs=1e-4 if operation.target.is_plane else 1e-9)
    # Between 2D CRSs, EPSG's operation leaves heights alone.
    if len(operation.source.crs.axis_info) == 3:
        assert found[2] == pytest.approx(expected[2], abs=1e-4)


def test_an_input_may_count_its_longitudes_from_another_meridian(tmp_path):
    path = constant(tmp_path / "a.tif", GridKind.HORIZONTAL, [0, 0], 4275, None, 4171)
    grads = ((145 - 2.33722917) / 0.9, -37 / 0.9)
    (tmp_path / "p.csv").write_text(f"id,lon,lat\nA,{grads[0]},{grads[1]}\n")
    moved = gridforge.transform(path, tmp_path / "p.csv", from_crs=4807).result.coordinates[0, :2]
    assert moved == pytest.approx([145, -37], abs=1e-8)
    stock = Transformer.from_pipeline(gridforge.pipeline_form(path, from_crs=4807).text)
    assert stock.transform(*grads) == pytest.approx([145, -37], abs=1e-8)


def test_two_datums_that_count_from_ferro_are_not_one(tmp_path):
    path = constant(tmp_path / "a.tif", GridKind.HORIZONTAL, [0, 0], 4312, None, 4258)
    with pytest.raises(InputError, match=r"is in S-JTSK \(Ferro\).*starts from MGI \(Ferro\)"):
        gridforge.pipeline_form(path, source=4805, from_crs=2065)


@needs_data
def test_a_lambert_zone_from_paris_goes_through_the_french_grid(tmp_path):
    (tmp_path / "p.csv").write_text("id,east,north\nA,600000,2400000\n")
    moved = gridforge.transform(GRIDS / "geotiff/fr_ign_ntf_r93.tif", tmp_path / "p.csv", from_crs=27572, to=2154)
    # PROJ's own route, by IGN's geocentric grid, which agrees with this one to 2 mm.
    assert moved.result.coordinates[0, :2] == pytest.approx([651078.0276, 6833369.0185], abs=0.002)


@needs_data
def test_krovak_is_converted_with_the_czech_grid_on_the_search_path(tmp_path):
    grid = GRIDS / "geotiff/cz_cuzk_table_-y-x_3_v1710.tif"
    (tmp_path / "p.csv").write_text("id,east,north\nA,-740000,-1045000\n")
    env = {"PROJ_USER_WRITABLE_DIRECTORY": str(grid.parent)}
    result = run_gridforge("transform", grid, tmp_path / "p.csv", env=env)
    assert result.stdout.splitlines()[1:] == ["A,-5740000.07475,-6044999.95087"], result.stderr


@needs_data
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_projected_grid_with_gaps_is_composed(tmp_path):
    grid, point = GRIDS / "geotiff/cz_cuzk_table_-y-x_3_v1710.tif", [-740_300, -1_045_400, 0]
    gridforge.compose([grid, grid], tmp_path / "both", invert=[2])
    assert gridforge.open_bundle(tmp_path / "both").transform([point]).coordinates[0] == pytest.approx(point, abs=1e-4)
