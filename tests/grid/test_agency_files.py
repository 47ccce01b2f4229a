"""Grids in the forms in which agencies publish them."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
from grid import samples as s
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer
from support import DATA, needs_data

import gridforge
from gridforge.errors import InputError
from gridforge.grid import GridKind, GridWarning, Lattice, convert, describe, interpolate, read_grid
from gridforge.grid.reading import open_grid

pytestmark = pytest.mark.filterwarnings("error::gridforge.grid.GridWarning")
CASES = Path(__file__).with_name("cases")
ORIGINALS = DATA / "grids/originals"
SLOPE = 45 + np.add.outer([0, 0.25, 0.5], [0, 0.5, 1, 1.5])
NODES = (CASES / "xyz-latitude-first/bl.xyz").read_text().partition("\n")[2]


def assert_slope(path, west=7, south=46):
    (subgrid,) = read_grid(path).subgrids
    assert astuple(subgrid.lattice) == pytest.approx((west, south, 0.25, 0.25, 4, 3), abs=1e-12)
    np.testing.assert_allclose(subgrid.values[0], SLOPE, atol=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "austrian-csv/geoid.csv",
        "gravsoft-binary/geoid.bin",
        "ign-latitude-first/geoid.tac",
        "ngs-and-gsi-ascii/gsi.asc",
        "ngs-and-gsi-ascii/ngs.asc",
        "xyz-latitude-first/bl.xyz",
        "xyz-latitude-first/comment.xyz",
        "xyz-two-word-heading/geoid.csv",
    ],
)
def test_one_geoid_reads_alike_in_many_forms(name):
    assert_slope(CASES / name)


def test_the_spanish_header_is_not_gravsoft():
    assert_slope(CASES / "spanish-geoid/geoid.txt", west=-3.75, south=40)


@pytest.mark.parametrize(
    "header",
    [
        "Latitude Longitude Geoid height",
        "# Made in 2026\n# lat, lon, N\n# Licence: CC BY",
        "A geoid\n% phi lambda zeta",
        "Breite Länge Höhenanomalie",
        "North East N",
        "# Columns: lat lon N",
    ],
)
def test_a_header_may_put_the_latitude_first(tmp_path, header):
    assert_slope(s.saved(tmp_path / "a.txt", f"{header}\n{NODES}"))


def test_a_mistyped_first_node_is_no_title(tmp_path):
    with pytest.raises(InputError, match="line 2: 'n/a'"):
        read_grid(s.saved(tmp_path / "a.xyz", "lat lon N\n" + NODES.replace("46.00", "n/a", 1)))


def test_longitudes_that_count_westward_are_negated(tmp_path):
    assert read_grid(s.saved(tmp_path / "a.txt", f"lat lon_west N\n{NODES}")).bounds == (-7.75, 46, -7, 46.5)


def test_x_and_y_do_not_tell_the_order_and_the_advice_does(tmp_path):
    path = CASES / "xyz-latitude-first/xy.xyz"
    with pytest.warns(GridWarning, match="`lat lon N` the first line"):
        read_grid(path)
    assert_slope(s.saved(tmp_path / "a.xyz", "lat lon N\n" + path.read_text()))


def test_steps_that_fit_are_kept_as_printed():
    assert interpolate(read_grid(CASES / "esri-cell-size/geoid.asc"), 7.56, 46.002)[0, 0] == pytest.approx(46.122)
    assert read_grid(CASES / "gravsoft-step/geoid.gri").subgrids[0].lattice == Lattice(7, 46, 0.003, 0.003, 56, 3)


def steps_read(folder, step, digits, columns):
    """Of one lattice in each text format whose header has a step."""
    lattice = Lattice(7, 46, step, step, columns, 3)
    west, east, south, north, d = (f"{x:.{digits}f}" for x in (7, lattice.east, 46, lattice.north, step))
    values = "45.0 " * lattice.nodes
    files = {
        "a.gri": f"{south} {north} {west} {east} {d} {d}\n{values}",
        "a.mnt": f"{west} {east} {south} {north} {d} {d} 2 0 1 0 0. A\n{values}",
        "esri.asc": f"ncols {columns}\nnrows 3\nxllcenter 7\nyllcenter 46\ncellsize {d}\n{values}",
        "gsi.asc": f"46.0 7.0 {d} {d} 3 {columns} 1 ver2.2\n{values}",
        "a.isg": s.isg_text(np.full((1, 3, columns), 45.0), lattice, digits=digits),
    }
    return [describe(s.saved(folder / name, content)).subgrids[0].dx for name, content in files.items()]


@given(units=st.integers(1, 999), digits=st.sampled_from([3, 6, 12]), columns=st.integers(2, 300))
@settings(max_examples=40)
def test_a_decimal_step_is_kept_in_every_format(tmp_path_factory, units, digits, columns):
    step = units / (1000 if digits == 3 else 10_000)
    assert steps_read(tmp_path_factory.getbasetemp(), step, digits, columns) == pytest.approx([step] * 5, abs=1e-12)


@pytest.mark.parametrize("seconds", [15, 30, 60, 150, 300])
@pytest.mark.parametrize("digits", [4, 6, 10])
def test_a_rounded_step_is_restored_in_every_format(tmp_path, seconds, digits):
    assert steps_read(tmp_path, seconds / 3600, digits, 401) == pytest.approx([seconds / 3600] * 5, abs=1e-12)


def test_byn_takes_an_origin_that_was_rounded_for_print(tmp_path):
    notes = convert(CASES / "byn-rounded-origin/geoid.tac", tmp_path / "a.byn")
    assert any("moved by up to 0.012 arc-seconds" in note for note in notes)
    with rasterio.open(tmp_path / "a.byn") as dataset:
        assert dataset.xy(0, 3) == pytest.approx((8 + 29 / 60, 41.25), abs=1e-12)


def test_a_last_node_that_stands_twice_is_read_once(tmp_path):
    path = CASES / "ign-last-node-twice/shifts.tac"
    assert any("stands twice" in note for note in describe(path).notes)
    assert read_grid(path).subgrids[0].values[:, -1, -1] == pytest.approx([-161.1, -59.45, 315.22])
    with pytest.raises(InputError, match="promises 48 values"):
        read_grid(s.saved(tmp_path / "a.tac", path.read_text().rstrip().removesuffix("315.220 99") + "315.240 99"))


def test_mesh_codes_place_the_nodes(tmp_path):
    path = CASES / "mesh-code-grid/shifts.par"
    convert(path, tmp_path / "a.gsb", source_crs=4301, target_crs=4612)
    lon, lat = 139.75 + 45 / 3600, 35 + 40.5 / 60
    shifted = s.proj_shifted(tmp_path / "a.gsb", np.array([lon]), np.array([lat]))
    assert np.ravel(shifted) == pytest.approx([lon - 11.702 / 3600, lat + 11.601 / 3600], abs=1e-9)
    # Every fifth mesh, across the corner of four first meshes, and with heights.
    rows = "".join(f"{code} 0.1 0.2 0.3\n" for code in (53397755, 53407050, 54390705, 54400000))
    grid = read_grid(s.saved(tmp_path / "a.par", f"題\nMeshCode dB(sec)  dL(sec) dH(m)\n{rows}".encode("cp932")))
    assert grid.kind is GridKind.GEOGRAPHIC_3D and grid.bounds == pytest.approx((139.9375, 36 - 1 / 24, 140, 36))


def test_formats_that_are_not_read_are_named(tmp_path):
    with pytest.raises(InputError, match="GEOCON"):
        read_grid(CASES / "geocon-as-geoid/dslap.b")
    for start, name in {b"CTABLE V2.0": "CTable2", b"\1\0TNL GRID FILE": "GGF", b"ggxfVersion: 1.0": "GGXF"}.items():
        with pytest.raises(InputError, match=name):
            read_grid(s.saved(tmp_path / "a.dat", start + bytes(200)))


def test_the_advice_for_a_projected_geoid_succeeds(tmp_path):
    path = CASES / "projected-geoid-grid/geoid.xyz"
    with pytest.raises(InputError, match="gridforge vertical FILE --columns east,north,geoid_height"):
        convert(path, tmp_path / "a.gtx", source_crs=25832)
    gridforge.vertical(
        path, columns="east,north,geoid_height", source=25832, target=7837, format="gtx", out=tmp_path / "b"
    )
    lon, lat = Transformer.from_crs(25832, 4258, always_xy=True).transform([402_500], [5_502_500])
    assert s.proj_heights(tmp_path / "b/b.gtx", np.array(lon), np.array(lat)) == pytest.approx([49.4825], abs=2e-4)


@needs_data
@pytest.mark.parametrize(
    ("original", "twin"),
    [
        ("EGM08_REDNAP_Canarias.txt", "es_ign_egm08-rednap-canarias.tif"),
        ("GEOID_GRS80_Oesterreich.csv", "at_bev_GEOID_GRS80_Oesterreich.tif"),
        ("href2008a.bin", "no_kv_href2008a.tif"),
        ("ggm23v2.tac", "fr_ign_ggm23v2.tif"),
        ("nadcon5.nad83_1997.nad83_2002.prvi.eht.trn.20160901.b", "us_noaa_nadcon5_nad83_1997_nad83_2002_prvi.tif"),
        (None, "fr_ign_RAMART2016.tif"),
    ],
)
def test_originals_match_their_twins_in_proj_data(tmp_path, original, twin):
    path = ORIGINALS / original if original else tmp_path / "a.asc"
    if original is None:
        rasterio.shutil.copy(ORIGINALS / twin, path, driver="AAIGrid")
    grid = open_grid(path).grid
    with rasterio.open(ORIGINALS / twin) as dataset:
        expected = dataset.read(range(1, len(grid.bands) + 1), masked=True).filled(np.nan)[:, ::-1]
        corners = *dataset.xy(dataset.height - 1, 0), *dataset.xy(0, dataset.width - 1)
    # PROJ-data's twin of Spain's grid has a rounded step, and that of Norway's has rounded heights.
    assert grid.bounds == pytest.approx(corners, abs=3e-6)
    np.testing.assert_allclose(grid.subgrids[0].values[:], expected, atol=2e-5, rtol=0)
