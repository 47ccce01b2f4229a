from dataclasses import replace

import numpy as np
import pytest
import rasterio
from grid import samples as s
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer

from gridforge.errors import InputError
from gridforge.grid import Band, Grid, GridKind, Lattice, Subgrid, flattening, interpolate, read_grid, write_grid
from gridforge.grid.formats import tiff_writer
from gridforge.grid.formats.gdal import geo_key_fields

WIDE = Lattice(140.0, -39.0, 0.01, 0.01, 1001, 601)


@pytest.mark.parametrize("name", ["a b é.tif", "a.gsb"])
def test_offsets_apply_forward_and_back(tmp_path, name):
    write_grid(s.shift_grid(Subgrid("ROOT", WIDE, s.sampled(s.offsets, WIDE))), tmp_path / name)
    lon, lat = s.scattered(s.shift_grid(), beyond=-0.01)
    truth = s.shifted(lon, lat, s.offsets(lon, lat))
    s.assert_within(1e-4, s.proj_shifted(tmp_path / name, lon, lat), truth)
    s.assert_within(1e-4, s.proj_shifted(tmp_path / name, *truth, "INVERSE"), np.array([lon, lat]))


@pytest.mark.parametrize("name", ["a.tif", "a.gtx"])
def test_heights_apply(tmp_path, name):
    write_grid(s.geoid_grid(Subgrid("", WIDE, s.sampled(s.undulation, WIDE))), tmp_path / name)
    lon, lat = s.scattered(s.geoid_grid())
    np.testing.assert_allclose(s.proj_heights(tmp_path / name, lon, lat), s.undulation(lon, lat)[0], atol=2e-5)


def test_geocentric_translations_apply(tmp_path):
    bands = tuple(
        Band(name, "metre") for name in ("x_translation", "y_translation", "z_translation", "east_uncertainty")
    )
    values = np.ones((4, 31, 41)) * np.array([-117.0, -51, 139, 0.1])[:, None, None]
    write_grid(Grid(GridKind.GEOCENTRIC, bands, (Subgrid("", s.LATTICE, values),), CRS(4202)), tmp_path / "a.tif")
    start = np.array(Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform(145, -37, 0))
    end = Transformer.from_pipeline(f'+proj=xyzgridshift +grids="{tmp_path / "a.tif"}" +ellps=GRS80').transform(*start)
    np.testing.assert_allclose(end - start, [-117, -51, 139], atol=1e-6)


@given(
    west=st.integers(-1799, 1700),
    south=st.integers(-800, 700),
    seconds=st.sampled_from([7, 30, 100, 360]),
    split=st.integers(2, 7),
    corner=st.sampled_from([(0, 0), (0, 5), (5, 0), (5, 5)]),
)
@pytest.mark.filterwarnings("ignore:.*area of use")
def test_proj_finds_a_child_that_touches_its_parents_edge(tmp_path_factory, west, south, seconds, split, corner):
    root = Lattice(west / 10, south / 10, seconds / 3600, seconds / 3600, 9, 9)
    child = s.child_of(root, *corner, cells=3, split=split)
    ones = np.ones((1, child.rows, child.columns))
    path = tmp_path_factory.getbasetemp() / "touching.tif"
    write_grid(s.geoid_grid(Subgrid("R", root, np.zeros((1, 9, 9))), Subgrid("C", child, ones, "R")), path)
    assert s.proj_heights(path, child.xs[1:3], child.ys[1:3]) == pytest.approx([1, 1])
    assert np.isfinite(s.proj_heights(path, np.round(root.xs[[0, -1]], 13), root.ys[[4, 4]])[0])
    assert read_grid(path).parents == (-1, 0)


@pytest.mark.parametrize("name", ["a.tif", "a.gsb"])
def test_proj_picks_the_right_subgrid(tmp_path, name):
    grid = s.shift_grid(*(replace(each, values=each.values + n) for n, each in enumerate(s.family(s.offsets))))
    write_grid(grid, tmp_path / name)
    lon, lat = np.array([141, 149.2, 149.9, 143.0]), np.array([-38, -33.6, -33.1, -36.0])
    expected = s.shifted(lon, lat, s.offsets(lon, lat) + np.arange(4))
    s.assert_within(0.02, s.proj_shifted(tmp_path / name, lon, lat), expected)


def test_gdal_reads_the_tags_and_the_layout_is_cloud_optimised(tmp_path):
    subgrids = [
        replace(each, values=np.concatenate([each.values, 0 * each.values + 0.1])) for each in s.family(s.offsets)
    ]
    subgrids[0] = Subgrid("ROOT", WIDE, np.ones((4, 601, 1001)))
    awkward = 'Côte <d\'Or> & "more" &amp;\nlines'
    path = tmp_path / "a.tif"
    assert write_grid(replace(s.shift_grid(*subgrids), metadata={**s.TAGS, "area_of_use": awkward}), path) == ()
    with rasterio.open(path) as first:
        expected = {**s.TAGS, "area_of_use": awkward, "AREA_OR_POINT": "Point", "TYPE": "HORIZONTAL_OFFSET"}
        assert first.tags() == expected | {
            "grid_name": "ROOT",
            "number_of_nested_grids": "2",
            "target_crs_epsg_code": "4283",
        }
        assert first.crs.to_epsg() == 4202 and first.nodata is None and max(first.block_shapes[0]) <= 256
        assert first.xy(0, 0) == pytest.approx((140, -33), abs=1e-11)
        assert first.units == ("arc-second", "arc-second", "metre", "metre") and first.tags(2) == {
            "positive_value": "east"
        }
        names = first.subdatasets
    places = []
    for name, subgrid in zip(names, subgrids, strict=True):
        with rasterio.open(name) as image:
            np.testing.assert_array_equal(image.read()[:, ::-1], subgrid.values)
            places.append([int(image.get_tag_item(key, "TIFF", 1)) for key in ("IFD_OFFSET", "BLOCK_OFFSET_0_0")])
    assert places[0][0] < 100 and places[-1][0] < min(data for _, data in places)
    assert read_grid(path).metadata["area_of_use"] == awkward


def test_crss_with_no_code_survive(tmp_path):
    source, target = CRS("+proj=longlat +ellps=bessel +type=crs"), CRS("+proj=longlat +a=6378200 +rf=298.3 +type=crs")
    write_grid(replace(s.shift_grid(), crs=source, target_crs=target), tmp_path / "a.tif")
    grid = read_grid(tmp_path / "a.tif")
    assert grid.crs == source and grid.target_crs == target
    assert np.isfinite(s.proj_shifted(tmp_path / "a.tif", [145, 146], [-36, -36])).all()


def test_files_too_large_for_classic_tiff(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_writer, "_CLASSIC_LIMIT", 1000)
    grid = s.geoid_grid(*s.family(s.undulation))
    write_grid(grid, tmp_path / "a.tif")
    lon, lat = s.scattered(grid)
    assert (tmp_path / "a.tif").read_bytes()[:3] == b"II+"
    np.testing.assert_allclose(s.proj_heights(tmp_path / "a.tif", lon, lat), interpolate(grid, lon, lat)[0], atol=1e-8)


@pytest.mark.parametrize("name", ["a.tif", "a.gsb"])
def test_dates_come_only_from_the_grid_or_the_environment(tmp_path, monkeypatch, name):
    grid, contents = replace(s.shift_grid(*s.family(s.offsets)), metadata={}), []
    for epoch in ("", "", "1000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        write_grid(grid, tmp_path / name)
        contents.append((tmp_path / name).read_bytes())
        assert "TIFFTAG_DATETIME" not in read_grid(tmp_path / name).metadata or epoch
    assert contents[0] == contents[1] and (b"2001:09:09" if name == "a.tif" else b"CREATED 20010909") in contents[2]


def test_ntv2_is_written_again_byte_for_byte(tmp_path):
    original = s.gsb_bytes(s.west_positive([Subgrid("ROOT", s.LATTICE, s.sampled(s.offsets))]))
    write_grid(read_grid(s.saved(tmp_path / "a.gsb", original)), tmp_path / "b.gsb")
    assert (tmp_path / "b.gsb").read_bytes()[:-8] == original[:-8]


def test_ntv2_names_stay_distinct(tmp_path):
    names = {"ROOT": "NONE", "A": "Melbourne north", "AA": "Melbourne city", "B": "Geelong", None: None}
    subgrids = [replace(each, name=names[each.name], parent=names[each.parent]) for each in s.family(s.offsets)]
    notes = write_grid(s.shift_grid(*subgrids), tmp_path / "a.gsb")
    assert read_grid(tmp_path / "a.gsb").parents == (-1, 0, 1, 0)
    assert any("Melbourne city is Melbour2" in note for note in notes)


@pytest.mark.parametrize("name", ["a.tif", "a.gtx"])
def test_nodata_is_marked_and_a_true_height_of_the_markers_value_is_kept(tmp_path, name):
    values = np.full((1, 31, 41), -88.8888)
    values[0, :2, :2] = np.nan
    write_grid(s.geoid_grid(Subgrid("", s.LATTICE, values)), tmp_path / name)
    heights = s.proj_heights(tmp_path / name, [140.1, 140.3, 145], [-38.9, -38.9, -36])
    np.testing.assert_allclose(heights, [np.nan, -88.8888, -88.8888], atol=2e-5)


def test_a_nested_geoid_flattens_to_gtx_with_projs_results_unchanged(tmp_path):
    subgrids = []
    for each in s.family(s.undulation):
        if each.parent:
            rim = interpolate(s.geoid_grid(*subgrids), *np.meshgrid(each.lattice.xs, each.lattice.ys))
            values = rim.reshape(each.values.shape)
            values[:, 1:-1, 1:-1] += np.random.default_rng(0).normal(size=values[:, 1:-1, 1:-1].shape)
            each = replace(each, values=values)
        subgrids.append(each)
    grid = s.geoid_grid(*subgrids)
    write_grid(grid, tmp_path / "a.tif")
    notes = write_grid(grid, tmp_path / "a.gtx")
    assert "721 by 541" in notes[0] and not any("change" in note for note in notes)
    lon, lat = s.scattered(grid, beyond=0.2)
    np.testing.assert_allclose(*(s.proj_heights(tmp_path / name, lon, lat) for name in ("a.tif", "a.gtx")), atol=1e-5)


def test_flattening_says_what_it_loses_or_refuses(tmp_path, monkeypatch):
    root, child = Subgrid("R", s.LATTICE, np.zeros((1, 31, 41))), s.child_of(s.LATTICE, 5, 5)
    raised = Subgrid("C", child, np.full((1, 13, 13), 0.25), "R")
    assert "up to 0.2500 m" in write_grid(s.geoid_grid(root, raised), tmp_path / "a.gtx")[1]
    with pytest.raises(InputError, match="subgrids share none"):
        write_grid(s.geoid_grid(root, replace(raised, lattice=replace(child, west=141.2512345))), tmp_path / "a.gtx")
    monkeypatch.setattr(flattening, "MAX_GRID_NODES", 5000)
    with pytest.raises(InputError, match="11,011 nodes; the limit is 5,000"):
        write_grid(s.geoid_grid(root, raised), tmp_path / "a.gtx")


def test_refusals_leave_an_earlier_file_whole(tmp_path):
    holed = s.shift_grid(Subgrid("", s.LATTICE, np.full((2, 31, 41), np.nan)))
    for name, grid, message in [
        ("a.gtx", s.shift_grid(), "GTX holds only heights"),
        ("a.gsb", s.geoid_grid(), "NTv2 holds only offsets"),
        ("a.gsb", holed, "no data"),
        ("a.gtx", s.geoid_grid(Subgrid("", s.LATTICE, np.full((1, 31, 41), 2000.0))), "beyond 1000 m"),
        ("a.tif", s.geoid_grid(Subgrid("", s.LATTICE, np.ones((1, 41, 31)))), "must agree"),
        ("a.png", s.geoid_grid(), "extension chooses the format"),
    ]:
        path = s.saved(tmp_path / name, "earlier")
        with pytest.raises(InputError, match=message):
            write_grid(grid, path)
        assert path.read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("code", [4202, 4326, 4807, 4979, 7844, 28355])
def test_the_geotiff_keys_of_a_crs_with_a_code_are_gdals(code):
    ours, gdals = (geo_key_fields(CRS.from_epsg(code), known) for known in (code, None))
    assert {tag: each.tobytes() for tag, each in ours.items()} == {tag: each.tobytes() for tag, each in gdals.items()}
