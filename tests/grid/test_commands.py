import json

import numpy as np
import pytest
from grid import samples as s
from support import run_gridforge
from typer.testing import CliRunner

from gridforge.cli.app import app
from gridforge.errors import InputError
from gridforge.grid import GridKind, Lattice, convert, read_grid


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def gsa(tmp_path):
    return s.saved(tmp_path / "a.gsa", s.gsa_text(s.west_positive(s.family(s.offsets))))


def test_inspect_states_format_extent_and_subgrids(gsa):
    text = invoke("inspect", gsa).stdout
    assert "NTv2 text" in text and "W 140, S -39, E 150, N -33" in text and "AA (in A): 13 columns" in text
    found = json.loads(invoke("inspect", gsa, "--json").stdout)
    assert found["kind"] == "HORIZONTAL_OFFSET" and len(found["subgrids"]) == 4
    assert found["bands"][1]["minimum"] == pytest.approx(s.sampled(s.offsets)[1].min(), abs=1e-3)


def test_convert_tags_what_the_source_does_not_state(gsa, tmp_path):
    assert "--accuracy-unit" in invoke("convert", gsa, tmp_path / "a.tif").stderr
    flags = "--source", "EPSG:4202", "--target", "EPSG:28355", "--accuracy-unit", "metre", "--copyright", "Mine"
    assert invoke("convert", gsa, tmp_path / "a.tif", *flags).stderr == ""
    grid = read_grid(tmp_path / "a.tif")
    assert (grid.crs.to_epsg(), grid.target_crs.to_epsg(), grid.bands[2].unit) == (4202, 4283, "metre")
    assert grid.metadata["TIFFTAG_COPYRIGHT"] == "Mine" and grid.metadata["ntv2_version"] == "TEST"
    lon, lat = s.scattered(grid)
    s.assert_within(0.03, s.proj_shifted(tmp_path / "a.tif", lon, lat), s.shifted(lon, lat, s.offsets(lon, lat)))


def test_a_gtx_of_height_offsets_can_be_tagged_as_such(tmp_path):
    gtx = s.saved(tmp_path / "a.gtx", s.gtx_bytes(s.sampled(s.undulation)))
    assert any("--kind vertical" in note for note in convert(gtx, tmp_path / "a.tif"))
    invoke("convert", gtx, tmp_path / "b.tif", "--kind", "vertical", "--bounds", 144, -38, 145, -37)
    convert(gtx, tmp_path / "c.tif", source_crs="EPSG:4283+5711", target_crs="EPSG:9458")
    assert [read_grid(tmp_path / f"{name}.tif").kind for name in "abc"] == [GridKind.GEOID, *[GridKind.VERTICAL] * 2]
    assert read_grid(tmp_path / "b.tif").nodes < 100 and read_grid(tmp_path / "c.tif").source_crs.to_epsg() == 5711
    with pytest.raises(InputError, match="Give a vertical CRS"):
        convert(gtx, tmp_path / "a.tif", target_crs="EPSG:4283")


def test_a_globe_from_0_to_360_converts_to_one_that_proj_reads_rightly(tmp_path):
    lattice = Lattice(0, -90, 10, 10, 37, 19)
    values = s.sampled(lambda lon, lat: np.stack([50 * np.sin(np.radians(lon))]), lattice)
    notes = convert(s.saved(tmp_path / "a.grd", s.gravsoft_text(values, lattice)), tmp_path / "a.gtx")
    assert "repeated the first meridian" in notes[0]
    assert s.proj_heights(tmp_path / "a.gtx", [-30, 30], [0, 0]) == pytest.approx([-25, 25], abs=1e-4)


def test_bad_input_exits_2_with_one_message(gsa):
    result = run_gridforge("convert", gsa, gsa.with_suffix(".gtx"))
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and "GTX holds only heights" in result.stderr
