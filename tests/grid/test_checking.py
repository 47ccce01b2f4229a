"""A grid that is read is checked: markers, units, headers that name other content, and nodes that move."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from grid import samples as s
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from gridforge.cli.app import app
from gridforge.errors import InputError
from gridforge.grid import Band, GridKind, GridWarning, Lattice, Subgrid, convert, describe, read_geoid, read_grid
from gridforge.grid.markers import find_markers
from gridforge.network import NetworkSettings
from gridforge.network.prepare.geoid import open_geoid
from gridforge.validate import Status, validate_grid

pytestmark = pytest.mark.filterwarnings("error::gridforge.grid.GridWarning")

HEIGHTS = s.sampled(s.undulation)
SEA = np.s_[0, :, :9]
WRITERS = {
    "a.tif": s.gdal_tiff,
    "a.gtx": lambda path, values: s.saved(path, s.gtx_bytes(values)),
    "a.bin": lambda path, values: s.saved(path, s.ngs_bytes(values)),
    "a.byn": lambda path, values: s.saved(path, s.byn_bytes(values)),
    "a.gri": lambda path, values: s.saved(path, s.gravsoft_text(values)),
    "a.isg": lambda path, values: s.saved(path, s.isg_text(values)),
    "a.gsb": lambda path, values: s.saved(path, s.gsb_bytes([Subgrid("A", s.LATTICE, values)], target="AHD_1971")),
}


def holding(value, where=SEA, values=HEIGHTS):
    values = values.copy()
    values[where] = value
    return values


def nodes(grid):
    return grid.subgrids[0].values[:1]


def in_memory(values):
    return s.geoid_grid(Subgrid("A", s.LATTICE, values))


@pytest.mark.parametrize("marker", [0, 999, -32768, 55.5, 99999])
@pytest.mark.parametrize("name", WRITERS)
def test_a_marker_becomes_a_gap_in_every_format(tmp_path, name, marker):
    path = WRITERS[name](tmp_path / name, holding(marker))
    with pytest.warns(GridWarning, match="279 nodes"):
        np.testing.assert_allclose(nodes(read_geoid(path)), holding(np.nan), atol=6e-4)


@pytest.mark.parametrize("marker", [9999, -88.8888, 1e30, -np.inf, 0, -1234.5])
def test_every_command_finds_a_marker(tmp_path, marker):
    path = s.gdal_tiff(tmp_path / "a.tif", holding(marker))
    assert describe(path).bands[0].missing == 279 and "undeclared" in describe(path).notes[0]
    assert validate_grid(path).named(Status.FAIL)[0] == "nodata"
    assert "undeclared" in convert(path, tmp_path / "b.tif")[0]
    assert validate_grid(tmp_path / "b.tif").passed
    assert np.isnan(s.proj_heights(tmp_path / "b.tif", [141], [-36])).all()


@given(
    marker=st.floats(-(2.0**100), 2.0**100, width=32).filter(lambda value: not -40 < value < 50),
    seed=st.integers(0, 999),
    share=st.floats(0.01, 0.3),
)
def test_scattered_markers_of_any_value_are_found(marker, seed, share):
    where = np.random.default_rng(seed).random(HEIGHTS.shape) < share
    assert find_markers(in_memory(holding(marker, where))) == {0: (marker,)}


@given(level=st.floats(-100, 80), relief=st.floats(0, 3), digits=st.integers(0, 4), noise=st.sampled_from([0, 0.3]))
def test_rounded_and_level_ground_holds_no_marker(level, relief, digits, noise):
    values = level + relief * (HEIGHTS - 8) / 3 + np.random.default_rng(0).normal(0, noise, HEIGHTS.shape)
    assert find_markers(in_memory(values.round(digits))) == {}
    assert find_markers(in_memory(np.maximum(values, level).round(digits))) == {}


def test_a_marker_is_found_in_a_window_wholly_at_sea(tmp_path):
    with pytest.warns(GridWarning, match="undeclared"):
        grid = read_geoid(s.gdal_tiff(tmp_path / "a.tif", holding(0)), window=(140.3, -37, 141, -36))
    assert np.isnan(nodes(grid)).all()


def test_a_marker_is_found_in_a_grid_of_shifts(tmp_path):
    path = s.gdal_tiff(tmp_path / "a.tif", holding(0, np.s_[:, :, :9], s.sampled(s.offsets)))
    with pytest.warns(GridWarning, match="279 nodes"):
        assert np.isnan(read_grid(path).subgrids[0].values).sum() == 2 * 279


def test_gravsoft_takes_any_9999_for_unknown(tmp_path):
    path = WRITERS["a.gri"](tmp_path / "a.gri", holding(9999.999))
    np.testing.assert_allclose(nodes(read_geoid(path)), holding(np.nan), atol=1e-4)


@pytest.mark.parametrize(("unit", "metres"), [("cm", 0.01), ("mm", 0.001), ("ft", 0.3048), ("us-ft", 1200 / 3937)])
@pytest.mark.parametrize("name", WRITERS)
def test_a_unit_can_be_given(tmp_path, name, unit, metres):
    path = WRITERS[name](tmp_path / name, (HEIGHTS + 20) / np.float32(metres))
    np.testing.assert_allclose(nodes(read_geoid(path, unit=unit)), HEIGHTS + 20, atol=2e-4)


@pytest.mark.usefixtures("as_flags")
def test_a_given_unit_replaces_the_declared_one(tmp_path):
    path = s.gdal_tiff(tmp_path / "a.tif", HEIGHTS, units=["foot"])
    assert "taken as m" in convert(path, tmp_path / "b.tif", unit="m")[0]
    np.testing.assert_allclose(nodes(read_grid(tmp_path / "b.tif")), HEIGHTS, atol=1e-5)
    with pytest.raises(InputError, match="Give m, cm"):
        read_grid(path, unit="degree")
    with pytest.raises(InputError, match="Leave out --unit"):
        read_grid(s.gdal_tiff(tmp_path / "c.tif", s.sampled(s.offsets)), unit="mm")


@pytest.mark.usefixtures("as_flags")
def test_a_gtx_in_millimetres_needs_its_unit(tmp_path):
    values = 600.0 + 100 * np.add.outer(np.arange(9), np.arange(9))[None]
    path, out = (
        s.saved(tmp_path / "mm.gtx", s.gtx_bytes(values, Lattice(254, 38, 0.25, 0.25, 9, 9))),
        tmp_path / "a.tif",
    )
    with pytest.raises(InputError, match=r"66 nodes.*--unit"):
        convert(path, out)
    assert "66 nodes" in describe(path).notes[0] and "66 nodes" in validate_grid(path)["nodata"].message
    assert any("66 nodes" in note for note in convert(path, out, unit="m"))
    for command in (["inspect"], ["validate"], ["convert", out, "--source", "EPSG:4267+7968", "--target", "EPSG:5703"]):
        result = CliRunner().invoke(app, list(map(str, [command[0], path, *command[1:], "--unit", "mm"])))
        assert result.exit_code == 0 and "66 nodes" not in result.output
    assert s.proj_heights(out, [-104.5], [39.5]) == pytest.approx([1.8])


def byn_with(path, **shorts):
    content = bytearray(s.byn_bytes(HEIGHTS))
    for field, value in shorts.items():
        struct.pack_into("<h", content, {"type": 22, "heights": 34, "data": 40, "frame": 44}[field], value)
    return s.saved(path, bytes(content))


@pytest.mark.parametrize(
    ("header", "word"),
    [
        ({"data": 1}, "error"),
        ({"data": 2}, "velocities"),
        ({"type": 6}, "sea"),
        ({"type": 7}, "sea"),
        ({"type": 9}, "9"),
    ],
)
def test_a_byn_of_other_content_is_refused(tmp_path, header, word):
    with pytest.raises(InputError, match=f"holds .*{word}.*not geoid heights"):
        validate_grid(byn_with(tmp_path / "a.byn", **header))


def test_a_byn_names_its_datums(tmp_path):
    found = describe(byn_with(tmp_path / "a.byn", heights=2, frame=1))
    assert "NAD83(CSRS)" in found.crs and "CGVD2013" in found.target_crs


def test_other_headers_that_name_other_content_are_refused(tmp_path):
    for path in (
        s.saved(tmp_path / "a.isg", s.isg_text(HEIGHTS, data_type="gravity anomaly")),
        s.saved(tmp_path / "b.isg", s.isg_text(HEIGHTS, data_type="geoid error")),
        s.gdal_tiff(tmp_path / "a.tif", HEIGHTS, names=["geoid_undulation_uncertainty"]),
        s.gdal_tiff(tmp_path / "b.tif", HEIGHTS, tags={"TYPE": "SEA_SURFACE_TOPOGRAPHY"}),
    ):
        with pytest.raises(InputError, match="not geoid heights"):
            read_geoid(path)
    assert read_geoid(s.saved(tmp_path / "a.isg", s.isg_text(HEIGHTS, data_type="quasi-geoid"))).nodes == HEIGHTS.size


def test_three_values_a_node_are_refused(tmp_path):
    with pytest.raises(InputError, match="has 3 values a node"):
        describe(s.saved(tmp_path / "a.gri", "54 56 8 10 1 1\n" + "0.1 0.2 1.5\n" * 9))


def test_isg_limits_are_kept_unless_they_contradict_the_spacing(tmp_path):
    lattice, values = Lattice(10.0007, 50.0007, 1 / 60, 1 / 60, 9, 9), np.full((1, 9, 9), 40.0)
    grid = read_grid(s.saved(tmp_path / "a.isg", s.isg_text(values, lattice)))
    assert grid.bounds == pytest.approx(lattice.bounds, abs=1e-6)
    with pytest.warns(GridWarning, match="lat limits.*77\\.792 m from where"):
        grid = read_grid(s.saved(tmp_path / "a.isg", s.isg_text(values, lattice, lat_max="50.133333")))
    assert grid.bounds[1] == pytest.approx(50, abs=1e-9)


def test_limits_that_are_no_whole_number_of_steps_apart_draw_a_warning(tmp_path):
    gsb = s.gsb_bytes([Subgrid("A", s.LATTICE, s.sampled(s.offsets))])
    for path in (
        s.saved(tmp_path / "a.gri", s.gravsoft_text(HEIGHTS).replace("-33.000000", "-32.960000")),
        s.saved(tmp_path / "a.byn", s.byn_bytes(HEIGHTS).replace(*(struct.pack("<i", n) for n in (-118800, -118656)))),
        s.saved(tmp_path / "a.gsb", gsb.replace(*(struct.pack("<d", n) for n in (-118800, -118656)))),
    ):
        with pytest.warns(GridWarning, match="4,445 m from where"):
            read_grid(path)
        assert validate_grid(path)["format"].status is Status.WARNING


def test_offsets_per_year_keep_their_unit(tmp_path):
    path = s.gdal_tiff(tmp_path / "a.tif", s.sampled(s.offsets) / 1000, units=["arc-seconds per year"] * 2)
    assert describe(path).bands[0].unit == "arc-seconds per year" and validate_grid(path).passed
    convert(path, tmp_path / "b.tif")
    assert read_grid(tmp_path / "b.tif").bands[1].unit == "arc-seconds per year"
    assert any("cannot say that the offsets are per year" in note for note in convert(path, tmp_path / "a.gsb"))


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_convert_never_replaces_its_input(tmp_path, link):
    path = s.gdal_tiff(tmp_path / "a.tif", HEIGHTS)
    content = path.read_bytes()
    getattr(tmp_path / "b.gtx", link)(path)
    for out in (path, tmp_path / "b.gtx"):
        with pytest.raises(InputError, match="is the grid being read"):
            convert(path, out)
    assert path.read_bytes() == content


def geoid_at(source, lon, **settings):
    return open_geoid(NetworkSettings(geoid=source, **settings)).require(["A"], np.array([[lon, -36.0, 0.0]]))[0, 0]


@pytest.mark.usefixtures("as_flags")
def test_an_adjustment_checks_a_file_and_a_grid_in_memory(tmp_path):
    truth = pytest.approx(s.undulation(145, -36)[0], abs=1e-5)
    for source in (in_memory(holding(9999)), s.gdal_tiff(tmp_path / "a.tif", holding(9999))):
        assert "undeclared" in open_geoid(NetworkSettings(geoid=source)).warnings[0] and geoid_at(source, 145) == truth
        with pytest.raises(InputError, match="does not cover mark A"):
            geoid_at(source, 141)
    with pytest.raises(InputError, match="--geoid-unit"):
        geoid_at(in_memory(HEIGHTS * 1000), 145)
    assert geoid_at(in_memory(HEIGHTS * 1000), 145, geoid_unit="mm") == truth
    assert geoid_at(replace(in_memory(HEIGHTS * 100), bands=(Band("geoid_undulation", "cm"),)), 145) == truth
    assert geoid_at(100, 145, geoid_unit="ft") == pytest.approx(30.48)
    for grid in (s.shift_grid(), replace(s.geoid_grid(), kind=GridKind.VERTICAL)):
        with pytest.raises(InputError, match="Give a grid of geoid heights"):
            geoid_at(grid, 145)


def test_a_spike_stops_an_adjustment_only_beside_a_mark():
    grid = in_memory(holding(50, (0, 15, 20)))
    assert "Spike" in open_geoid(NetworkSettings(geoid=grid)).warnings[0] and geoid_at(grid, 148) < 15
    with pytest.raises(InputError, match="Spike at 145 -36"):
        geoid_at(grid, 145.1)
