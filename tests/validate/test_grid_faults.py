import json
from dataclasses import replace

import numpy as np
import pytest
from grid import samples as s
from support import DATA, needs_data
from typer.testing import CliRunner

from gridforge.cli.app import app
from gridforge.errors import InputError
from gridforge.grid import Lattice, Subgrid, read_grid, write_grid
from gridforge.validate import Status, validate_grid


def altered(field, place, value):
    values = s.sampled(field)
    values[place] = value(values[place]) if callable(value) else value
    return values


def written(tmp_path, grid):
    write_grid(grid, tmp_path / "a.tif")
    return tmp_path / "a.tif"


def assert_fails(path, name, *words):
    result = validate_grid(path)
    assert not result.passed and result[name].status is Status.FAIL, result.to_text()
    assert all(word in result[name].message for word in words), result[name].message
    assert json.loads(result.to_json())["passed"] is False


def test_sound_grids_pass_every_check(tmp_path):
    folder = tmp_path / "Zoë's, grids +x"
    folder.mkdir()
    gsb = s.saved(folder / "a.gsb", s.gsb_bytes(s.west_positive([Subgrid("A", s.LATTICE, s.sampled(s.offsets))])))
    gtx = s.saved(folder / "a.Gtx", s.gtx_bytes(s.sampled(s.undulation)))
    isg = s.saved(folder / "a.isg", s.isg_text(s.sampled(s.undulation)))
    for path in (written(folder, s.shift_grid()), gsb, gtx, isg):
        result = validate_grid(path)
        assert {"format", "nodata", "spikes", "proj", "round trip"} <= set(result.named(Status.PASS))
        assert result.to_text().endswith("\nPassed.")


@pytest.mark.parametrize(("row", "column"), [(15, 20), (0, 7), (12, 40), (30, 0), (1, 1)])
def test_a_spike_is_found_anywhere(tmp_path, row, column):
    place = f"at {s.LATTICE.xs[column]:g} {s.LATTICE.ys[row]:g}:"
    path = s.gdal_tiff(tmp_path / "a.tif", altered(s.offsets, (1, row, column), lambda v: v + 0.02))
    assert_fails(path, "spikes", place, "longitude_offset")
    path = s.saved(tmp_path / "a.gtx", s.gtx_bytes(altered(s.undulation, (0, row, column), lambda v: v - 0.2)))
    assert_fails(path, "spikes", place, "is -0.")


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_cusps_at_marks_are_not_spikes(tmp_path, power):
    rows, columns = np.indices((31, 41))
    values = s.sampled(s.undulation)
    for row, column, height, width in [
        (8, 8, 1, 1),
        (20, 12, -1, 2),
        (10.3, 25.1, 0.8, 1.5),
        (22, 33, 1.5, 4),
        (0, 18, 1, 2),
    ]:
        values += height * np.exp(-((np.hypot(rows - row, columns - column) / width) ** power))
    assert validate_grid(s.gdal_tiff(tmp_path / "a.tif", values))["spikes"].status is Status.PASS


def test_a_peak_in_a_parent_is_a_spike_only_if_its_child_lacks_it(tmp_path):
    def peaked(lon, lat):
        return s.undulation(lon, lat) + np.exp(-np.hypot(lon - 145, lat + 36) / 0.03)

    child = s.child_of(s.LATTICE, 18, 13, split=12)
    root = Subgrid("R", s.LATTICE, s.sampled(peaked))
    assert validate_grid(
        written(tmp_path, s.geoid_grid(root, Subgrid("C", child, s.sampled(peaked, child), "R")))
    ).passed
    plain = Subgrid("C", child, s.sampled(s.undulation, child), "R")
    assert_fails(written(tmp_path, s.geoid_grid(root, plain)), "spikes", "145 -36 in subgrid R")


@pytest.mark.parametrize(("value", "nodata"), [(-32768, -32768), (np.nan, None), (-9999, None), (np.inf, None)])
def test_nodata_in_a_horizontal_grid_fails(tmp_path, value, nodata):
    path = s.gdal_tiff(tmp_path / "a.tif", altered(s.offsets, (slice(None), 5, 4), value), nodata=nodata)
    assert_fails(path, "nodata", "1 node", "141 -38")


def test_nodata_in_a_vertical_grid_fails_unless_declared(tmp_path):
    values = altered(s.undulation, (0, slice(5, 9), slice(4, 9)), -88.8888)
    assert_fails(s.gdal_tiff(tmp_path / "a.tif", values), "nodata", "undeclared", "20 nodes")
    assert_fails(s.saved(tmp_path / "a.gtx", s.gtx_bytes(altered(s.undulation, (0, 5, 4), np.nan))), "nodata", "NaN")
    for path in (
        s.gdal_tiff(tmp_path / "a.tif", values, nodata=-88.8888),
        s.saved(tmp_path / "a.gtx", s.gtx_bytes(values)),
    ):
        assert validate_grid(path).passed and validate_grid(path)["nodata"].status is Status.WARNING


def test_a_true_height_may_equal_the_gtx_marker(tmp_path):
    values = s.sampled(s.undulation)
    values += np.float32(-88.8888) - values[0, 9, 9]
    values[0, 9, 9] = -88.8888
    assert validate_grid(s.gdal_tiff(tmp_path / "a.tif", values)).passed


@pytest.mark.parametrize("name", ["a.tif", "a.gsb", "a.gtx"])
def test_a_truncated_file_fails(tmp_path, name):
    write_grid(s.geoid_grid() if name == "a.gtx" else s.shift_grid(*s.family(s.offsets)), tmp_path / name)
    assert_fails(s.saved(tmp_path / name, (tmp_path / name).read_bytes()[:-40]), "truncation", "truncated")


def test_a_corrupted_block_fails(tmp_path):
    content = written(tmp_path, s.shift_grid()).read_bytes()
    assert_fails(s.saved(tmp_path / "a.tif", content[:-200] + b"\x55" + content[-199:]), "format", "cannot be decoded")


def test_a_step_at_a_childs_edge_fails(tmp_path):
    subgrids = s.family(s.offsets)
    assert validate_grid(written(tmp_path, s.shift_grid(*subgrids))).passed
    subgrids[3] = replace(subgrids[3], values=subgrids[3].values + 0.001)
    assert_fails(s.saved(tmp_path / "a.gsb", s.gsb_bytes(subgrids)), "edges", "Step of 0.0", "subgrid B")


def test_a_child_that_names_no_parent_fails(tmp_path):
    root, *_, child = s.family(s.offsets)
    path = s.saved(tmp_path / "a.gsb", s.gsb_bytes([root, replace(child, parent=None)]))
    assert_fails(path, "nesting", "never uses subgrid B")


def test_repeated_ntv2_names_are_kept_from_proj(tmp_path):
    subgrids = [replace(each, name="B") if each.name == "AA" else each for each in s.family(s.offsets)]
    result = validate_grid(s.saved(tmp_path / "a.gsb", s.gsb_bytes(subgrids)))
    assert result.passed and "share a name" in result["format"].message and "made from" in result["proj"].message


@pytest.mark.may_skip
def test_a_globe_that_repeats_its_first_meridian_fails(tmp_path):
    lattice = Lattice(0, -90, 10, 10, 37, 19)
    values = s.sampled(lambda lon, lat: np.stack([50 * np.sin(np.radians(lon))]), lattice)
    path = s.saved(tmp_path / "a.gtx", s.gtx_bytes(values, lattice))
    if s.proj_heights(path, [-30, 30], [0, 0]) == pytest.approx([-25, 25], abs=1e-3):
        pytest.skip("this PROJ wraps such grids rightly")
    assert_fails(path, "proj", "repeats the first meridian")


def test_a_fold_fails(tmp_path):
    lattice = Lattice(140, -39, 1 / 3600, 1 / 3600, 41, 31)
    values = np.zeros((2, 31, 41), "f4")
    values[1, :, 20:] = -0.2
    assert validate_grid(s.gdal_tiff(tmp_path / "a.tif", values, lattice))["folding"].status is Status.PASS
    values[1, :, 20:] = -1.1
    assert_fails(s.gdal_tiff(tmp_path / "a.tif", values, lattice), "folding", "folds 30 cells")


def test_an_inverse_that_does_not_close_fails(tmp_path):
    lattice = Lattice(140, -39, 1 / 3600, 1 / 3600, 41, 31)
    values = s.sampled(lambda lon, lat: np.stack([0 * lon, 1.5 * (3600 * (lon - 140) - 20)]), lattice)
    assert_fails(s.gdal_tiff(tmp_path / "a.tif", values, lattice), "round trip")


@pytest.mark.parametrize(
    ("field", "profile", "check", "word"),
    [
        (s.offsets, {"units": ["arcsec"] * 2}, "format", "unit 'arcsec'"),
        (s.offsets, {"units": ["metre"] * 2}, "format", "unit 'metre'"),
        (s.offsets, {"units": ["degree", "arc-second"]}, "format", "different units"),
        (s.offsets, {"units": ["degree"] * 2}, "size", "unit tag is probably wrong"),
        (s.offsets, {"names": ["dlat", "dlon"]}, "format", "band names 'dlat', 'dlon'"),
        (s.offsets, {"band_tags": {"positive_value": "left"}}, "format", "positive_value=left"),
        (s.offsets, {"compress": "zstd"}, "format", "ZSTD"),
        (s.undulation, {"units": ["US survey foot"]}, "format", "take its values for metres"),
        (s.undulation, {"names": ["height"]}, "format", "geoid_undulation"),
        (s.undulation, {"names": ["vertical_offset"]}, "format", "contradicts TYPE"),
        (s.undulation, {"crs": None}, "format", "CRS"),
        (lambda lon, lat: 100 * s.undulation(lon, lat), {}, "size", "not metres"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_departures_from_the_profile_fail(tmp_path, field, profile, check, word):
    assert_fails(s.gdal_tiff(tmp_path / "a.tif", s.sampled(field), **profile), check, word)


def test_ntv2_in_minutes_and_gtx_with_too_few_rows_fail(tmp_path):
    assert_fails(s.saved(tmp_path / "a.gsb", s.gsb_bytes(s.family(s.offsets), unit="MINUTES")), "format", "SECONDS")
    path = s.saved(tmp_path / "a.gtx", s.gtx_bytes(s.sampled(s.undulation), replace(s.LATTICE, rows=30)))
    assert_fails(path, "format", "164 bytes follow")


def test_the_command_gives_one_verdict_as_text_and_json(tmp_path):
    path = s.gdal_tiff(tmp_path / "a.tif", altered(s.undulation, (0, 9, 9), 50))
    text, data = (CliRunner().invoke(app, ["validate", str(path), *flags]) for flags in ([], ["--json"]))
    assert text.exit_code == data.exit_code == 1 and text.stdout.endswith("Failed: spikes.\n")
    assert {check["name"]: check["status"] for check in json.loads(data.stdout)["checks"]}["spikes"] == "fail"
    assert CliRunner().invoke(app, ["validate", str(written(tmp_path, s.geoid_grid()))]).exit_code == 0
    with pytest.raises(InputError, match="not a grid"):
        validate_grid(s.saved(tmp_path / "b.tif", "id,lon,lat"))


AGENCY_GRIDS = [
    path
    for pattern in (
        "grids/geotiff/*",
        "grids/gtx/*",
        "grids/ntv2/*",
        "grids/other/*",
        "points/*/*.tif",
        "networks/*/*.gsb",
    )
    for path in sorted(DATA.glob(pattern))
    if path.suffix != ".md" and not path.parent.name.startswith("vel-")
]


@needs_data
@pytest.mark.parametrize("path", AGENCY_GRIDS, ids=lambda path: path.name)
def test_agency_grids_raise_no_false_alarm(path):
    result = validate_grid(path)
    assert result.passed and result["proj"].status is Status.PASS, result.to_text()


@needs_data
@pytest.mark.parametrize(
    ("name", "size"), [("ntv2/ntf_r93.gsb", 0.05), ("ntv2/BETA2007.gsb", 0.1), ("gtx/g2018p0.gtx", 0.1)]
)
def test_a_spike_seeded_in_an_agency_grid_is_found(tmp_path, name, size):
    grid = read_grid(DATA / "grids" / name)
    grid.subgrids[0].values[0, 40, 30] += size
    assert_fails(written(tmp_path, grid), "spikes")


def side_by_side(tmp_path, second_west, first_values=None):
    lattices = replace(s.LATTICE, columns=21), replace(s.LATTICE, west=second_west, columns=21)
    first, second = (s.sampled(s.undulation, lattice) for lattice in lattices)
    if first_values is not None:
        first[:, :, 16:] = first_values
    grid = s.geoid_grid(Subgrid("a", lattices[0], first), Subgrid("b", lattices[1], second))
    return written(tmp_path, grid)


def test_a_gap_between_subgrids_is_named(tmp_path):
    path = side_by_side(tmp_path, 145.25)
    assert np.isnan(s.proj_heights(path, [145.1], [-36])).all()
    assert "A gap lies between subgrids a and b" in validate_grid(path)["edges"].message
    for west in (145, 147):
        assert validate_grid(side_by_side(tmp_path, west))["edges"].status is Status.PASS


def test_nodata_that_hides_another_subgrids_values_is_named(tmp_path):
    path = side_by_side(tmp_path, 144, np.nan)
    assert np.isnan(s.proj_heights(path, [144.6], [-36])).all()
    assert "Nodata in subgrid a hides 155 nodes of b" in validate_grid(path)["nesting"].message


def test_a_grid_outside_the_areas_of_its_crss_fails_or_warns(tmp_path):
    def german(west, south):
        lattice, tags = Lattice(west, south, 0.1, 0.1, 41, 31), {"target_crs_epsg_code": 7837}
        return s.gdal_tiff(tmp_path / "a.tif", s.sampled(s.undulation), lattice, crs="EPSG:4258", tags=tags)

    assert_fails(german(48, 7), "area", "DHHN2016", "exchanged")
    assert validate_grid(german(-14, 48)).named(Status.WARNING) == ("area",)
    assert validate_grid(german(7, 48)).to_text().endswith("\nPassed.")
