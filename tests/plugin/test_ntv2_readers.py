"""Our NTv2 files in readers other than PROJ: the real proj4js, and the count that GeoTools' jGridShift makes."""

import json
import re
import shutil
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from grid import samples
from hypothesis import example, given
from hypothesis import strategies as st
from pandas import DataFrame
from plugin.kit import metres, run, stock, true_shift

import gridforge
from gridforge.grid import Lattice, Subgrid, write_grid

PROJ4JS = Path(__file__).with_name("proj4js")
needs_proj4js = pytest.mark.skipif(
    not (shutil.which("node") and (PROJ4JS / "node_modules").is_dir()),
    reason="needs Node.js, and `npm install` in tests/plugin/proj4js",
)


def through_proj4js(path, lon, lat):
    points = json.dumps(np.column_stack([lon, lat]).tolist())
    there, back = np.array(json.loads(run(["node", PROJ4JS / "shift.js", path], text=points)))
    return there.T, back.T


def jgridshift_takes(path):
    south, north, east, west, dy, dx, count = struct.unpack_from("<" + "8xd" * 6 + "8xi", path.read_bytes(), 240)
    return (1 + int((north - south) / dy)) * (1 + int((west - east) / dx)) == count


def town_bundle(folder, **options):
    """Simulated marks: a few over a region, and many in a town that has a bump of its own."""
    random = np.random.default_rng(3)
    lon, lat = np.vstack([random.uniform(-0.5, 0.5, (30, 2)), random.uniform(-0.01, 0.01, (40, 2))]).T
    bump = 4e-6 * np.exp(-(lon**2 + lat**2) / 0.005**2)
    lon, lat = lon + 145, lat - 37
    new_lon, new_lat, _ = true_shift(4202, 4326, lon, lat, 0 * lon)
    marks = {"id": np.arange(70), "source_lon": lon, "source_lat": lat, "target_lon": new_lon}
    marks["target_lat"] = new_lat + bump + random.normal(0, 2e-8, 70)
    return gridforge.horizontal(DataFrame(marks), 4202, 4326, folder, format=["ntv2"], **options), lon, lat


@needs_proj4js
@pytest.mark.slow
def test_what_proj4js_loses_of_subgrids_is_stated_and_the_flag_keeps_it(tmp_path):
    bundle, lon, lat = town_bundle(tmp_path / "nested")
    (warning,) = [each for each in bundle.report["warnings"] if "proj4js" in each]
    assert "--no-subgrids" in warning
    stated = float(re.search(r"up to ([\d.]+) m", warning)[1])
    lost = metres(through_proj4js(bundle.grid_file("ntv2"), lon, lat)[0], stock(bundle).transform(lon, lat)).max()
    assert 0.5 * stated < lost < stated + 0.001

    bundle, lon, lat = town_bundle(
        tmp_path / "flat", subgrids=False, bounds=(144.9, -37.1, 145.1, -36.9), spacing="4sec"
    )
    assert not any("proj4js" in each for each in bundle.report["warnings"])
    lon, lat = lon[30:], lat[30:]
    there, back = through_proj4js(bundle.grid_file("ntv2"), lon, lat)
    assert metres(there, stock(bundle).transform(lon, lat)).max() < 0.001
    assert metres(back, (lon, lat)).max() < 0.001


def zero_grid(lattice):
    return samples.shift_grid(Subgrid("MAIN", lattice, np.zeros((4, lattice.rows, lattice.columns), "f4")))


@given(
    west=st.floats(-179, 170),
    south=st.floats(-80, 70),
    step=st.floats(0.0001, 0.1),
    nodes=st.tuples(*[st.integers(2, 60)] * 2),
)
@example(west=8.5, south=49.372, step=0.004, nodes=(40, 47))
def test_geotools_counts_every_node_and_none_has_moved(tmp_path_factory, west, south, step, nodes):
    path, lattice = tmp_path_factory.getbasetemp() / "counted.gsb", Lattice(west, south, step, step, *nodes)
    write_grid(zero_grid(lattice), path)
    assert jgridshift_takes(path)
    assert gridforge.read_grid(path).bounds == pytest.approx(lattice.bounds, abs=1e-11)


def test_validate_finds_the_miscount_in_anyones_file_and_convert_mends_it(tmp_path):
    theirs, mended = tmp_path / "theirs.gsb", tmp_path / "mended.gsb"
    write_grid(zero_grid(Lattice(8.5, 49.5, 0.25, 0.25, 5, 5)), theirs)
    theirs.write_bytes(theirs.read_bytes().replace(struct.pack("<d", 900), struct.pack("<d", 900 + 1e-12)))
    assert not jgridshift_takes(theirs)
    assert "GeoTools" in gridforge.validate_grid(theirs)["format"].message
    gridforge.convert(theirs, mended)
    assert jgridshift_takes(mended)
    assert "GeoTools" not in gridforge.validate_grid(mended)["format"].message


def test_a_file_across_the_antimeridian_has_a_caution(tmp_path):
    notes = write_grid(zero_grid(Lattice(179, -18, 0.5, 0.5, 5, 5)), tmp_path / "fiji.gsb")
    assert any("on one side only" in note for note in notes)


@pytest.mark.slow
def test_a_package_tells_its_publisher_and_its_readers_what_proj4js_loses(tmp_path):
    bundle = town_bundle(tmp_path / "nested")[0]
    (loss,) = re.findall(r"proj4js .* is up to [\d.]+ m out", " ".join(bundle.warnings))
    written = gridforge.package(bundle, marks=False)
    with zipfile.ZipFile(written.path) as archive:
        assert loss in " ".join(archive.read("README.txt").decode().split())
    assert any(loss in warning for warning in written.warnings)
