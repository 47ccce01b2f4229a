from dataclasses import astuple

import numpy as np
import pytest
from grid import samples as s

from gridforge.errors import InputError
from gridforge.grid import GridKind, Lattice, Subgrid, interpolate, read_geoid, read_grid
from gridforge.grid.formats import text
from gridforge.grid.reading import open_grid

pytestmark = pytest.mark.filterwarnings("ignore:.*(no data in this format|PROJ):gridforge.grid.GridWarning")

MINUTES = Lattice(-106.0, 37.0, 1 / 60, 1 / 60, 400, 7)


def assert_holds(grid, values, lattice=s.LATTICE, atol=1e-6):
    (subgrid,) = grid.subgrids
    found = astuple(subgrid.lattice)
    np.testing.assert_allclose([found[0] % 360, *found[1:]], [lattice.west % 360, *astuple(lattice)[1:]], atol=1e-9)
    np.testing.assert_allclose(subgrid.values[: len(values)], values, atol=atol, rtol=0)


GEOID_FILES = {
    "a.gtx": lambda v, lattice: s.gtx_bytes(np.nan_to_num(v, nan=-88.8888), lattice),
    "huge-nodata.gtx": lambda v, lattice: s.gtx_bytes(np.nan_to_num(v, nan=-2147479936), lattice),
    "little.bin": s.ngs_bytes,
    "big.bin": lambda v, lattice: s.ngs_bytes(v, lattice, ">"),
    "little.byn": s.byn_bytes,
    "big-short.byn": lambda v, lattice: s.byn_bytes(v, lattice, ">", 2),
    "a.gri": s.gravsoft_text,
    "gravsoft.grd": s.gravsoft_text,
    "nodes.isg": s.isg_text,
    "cells.isg": lambda v, lattice: s.isg_text(v, lattice, cells=True),
    "rounded-nodes.isg": lambda v, lattice: s.isg_text(v, lattice, digits=4),
    "rounded-cells.txt": lambda v, lattice: s.isg_text(v, lattice, cells=True, digits=4),
    "feet.isg": lambda v, lattice: s.isg_text(v / 0.3048, lattice, data_units="feet"),
    "northward.isg": lambda v, lattice: s.isg_text(v[:, ::-1], lattice, data_ordering="S-to-N, W-to-E"),
    "windows.isg": lambda v, lattice: s.isg_text(v, lattice).replace("\n", "\r\n").encode("utf-16"),
    "aus.gsb": lambda v, lattice: s.gsb_bytes([Subgrid("A", lattice, np.nan_to_num(v, nan=-999))], target="AHD_1971"),
}


@pytest.mark.parametrize("lattice", [s.LATTICE, MINUTES])
@pytest.mark.parametrize("name", GEOID_FILES)
def test_each_geoid_format_gives_the_same_heights(tmp_path, name, lattice):
    values = s.sampled(lambda lon, lat: s.undulation(lon, lat - lattice.south - 38), lattice)
    values[0, 1, 2] = np.nan
    grid = read_geoid(s.saved(tmp_path / name, GEOID_FILES[name](values, lattice)))
    assert grid.kind is GridKind.GEOID and grid.bands[0].unit == "metre"
    assert_holds(grid, values, lattice, atol=6e-4 if name.endswith("byn") else 6e-5)


def test_isg_angles_in_degrees_and_minutes(tmp_path):
    lattice = Lattice(-0.5, 39 + 50 / 60, 1 / 3, 1 / 3, 4, 3)
    values = s.sampled(s.undulation, lattice)
    angles = dict.fromkeys(["delta_lat", "delta_lon"], "0°20'00\"")
    angles |= {"lat_min": "39°50'00\"", "lat_max": "40°30'00\"", "lon_min": "-0°30'00\"", "lon_max": "0°30'00\""}
    grid = read_grid(s.saved(tmp_path / "a.isg", s.isg_text(values, lattice, **angles).encode("latin-1")))
    assert_holds(grid, values, lattice, atol=6e-5)
    assert "CC BY 4.0" in grid.metadata["isg_comment"]


@pytest.mark.parametrize(
    "profile",
    [
        {"compress": None},
        {"compress": None, "endianness": "big", "interleave": "band"},
        {"predictor": 3},
        {"predictor": 3, "dtype": "float64", "interleave": "band", "bigtiff": "yes"},
        {"predictor": 3, "tiled": True, "blockxsize": 16, "blockysize": 16},
        {"predictor": 2, "blockysize": 4},
        {"compress": "lzw", "predictor": 3},
        {"compress": "zstd", "tiled": True, "blockxsize": 32, "blockysize": 16},
    ],
    ids=str,
)
def test_each_geotiff_storage_gives_the_same_values(tmp_path, profile):
    values = s.sampled(s.offsets)
    path = s.gdal_tiff(tmp_path / "é #1!.tif", values, **profile)
    assert_holds(read_grid(path), values)
    assert_holds(
        read_grid(path, window=(144.6, -36.1, 146.1, -35.1)),
        values[:, 13:22, 17:27],
        Lattice(144.25, -36.4, 0.25, 0.2, 10, 9),
    )


@pytest.mark.parametrize("endianness", ["little", "big"])
def test_scaled_integers_with_nodata(tmp_path, endianness):
    values = s.sampled(s.undulation)
    stored = np.round((values - 10) / 0.001).astype("i2")
    stored[0, 3, 4], values[0, 3, 4] = -32768, np.nan
    path = s.gdal_tiff(tmp_path / "a.tif", stored, scale=(0.001, 10), nodata=-32768, predictor=2, endianness=endianness)
    assert_holds(read_geoid(path), values, atol=5.1e-4)


def test_geotiff_bands_are_put_in_order_unit_and_sign(tmp_path):
    values = s.sampled(s.offsets)
    stored = values * np.array([1, -1], "f4")[:, None, None] / 3600
    west = s.gdal_tiff(tmp_path / "a.tif", stored, units=["degree"] * 2, band_tags={"positive_value": "west"})
    assert_holds(read_grid(west), values)
    assert_holds(
        read_grid(s.gdal_tiff(tmp_path / "b.tif", values[::-1], names=["longitude_offset", "latitude_offset"])), values
    )


def test_a_sidecar_is_ignored_as_proj_ignores_it(tmp_path):
    values = s.sampled(s.undulation)
    path = s.gdal_tiff(tmp_path / "a.tif", values, compress="lzw")
    sidecar = "<PAMDataset><SRS>EPSG:4326</SRS><GeoTransform>0,1,0,0,0,-1</GeoTransform></PAMDataset>"
    s.saved(tmp_path / "a.tif.aux.xml", sidecar)
    assert_holds(read_grid(path), values)
    assert read_grid(path).crs.to_epsg() == 4202


NTV2_FILES = {
    "little.gsb": lambda subgrids: s.gsb_bytes(s.west_positive(subgrids)),
    "big.GSB": lambda subgrids: s.gsb_bytes(s.west_positive(subgrids), ">"),
    "unpadded.gsb": lambda subgrids: s.gsb_bytes(s.west_positive(subgrids), padding=""),
    "minutes.gsb": lambda subgrids: s.gsb_bytes(s.west_positive(subgrids, 1 / 60), unit="MINUTES"),
    "a.gsa": lambda subgrids: s.gsa_text(s.west_positive(subgrids)),
    "commented.asc": lambda subgrids: (
        "# A note\n\n" + s.gsa_text(s.west_positive(subgrids)).replace("  0.000000" * 2, "")
    ),
}


@pytest.mark.parametrize("name", NTV2_FILES)
def test_each_form_of_ntv2_gives_the_same_offsets(tmp_path, name):
    # Shifts of ten seconds or more fill a text column, so that values run together.
    subgrids = s.family(lambda lon, lat: s.offsets(lon, lat) + 10)
    grid = read_grid(s.saved(tmp_path / name, NTV2_FILES[name](subgrids)))
    assert [(each.name, each.parent) for each in grid.subgrids] == [(each.name, each.parent) for each in subgrids]
    assert grid.crs.ellipsoid.semi_major_metre == 6378160 and grid.target_crs.name == "GDA94"
    lon, lat = s.scattered(grid)
    np.testing.assert_allclose(
        interpolate(grid, lon, lat)[:2], interpolate(s.shift_grid(*subgrids), lon, lat), atol=3e-6
    )


def test_an_ntv2_geoid_keeps_the_signs_of_its_deflections(tmp_path):
    values = np.concatenate([s.sampled(s.undulation), -s.sampled(s.offsets)])
    path = s.saved(tmp_path / "a.gsb", s.gsb_bytes([Subgrid("A", s.LATTICE, values)]))
    grid = read_grid(path)
    assert [band.name for band in grid.bands] == ["geoid_undulation", "deflection_north", "deflection_east"]
    assert_holds(grid, values)
    assert read_grid(path, kind=GridKind.HORIZONTAL).kind is GridKind.HORIZONTAL


def test_offsets_are_not_taken_for_a_geoid(tmp_path):
    for path in (
        s.saved(tmp_path / "a.gsb", s.gsb_bytes(s.family(s.offsets))),
        s.gdal_tiff(tmp_path / "a.tif", s.sampled(s.offsets)),
    ):
        with pytest.raises(InputError, match="holds horizontal offsets, not a geoid"):
            read_geoid(path)


def test_a_window_moves_longitudes_to_its_own_turn(tmp_path):
    values = s.sampled(s.undulation, MINUTES)
    grid = read_geoid(s.saved(tmp_path / "a.bin", s.ngs_bytes(values, MINUTES)), window=(-105.51, 36, -105.39, 38))
    assert grid.bounds == pytest.approx((-105.5 - 2 / 60, 37, -105.4 + 2 / 60, 37.1))
    np.testing.assert_array_equal(grid.subgrids[0].values, values[:, :, 28:39])


def test_a_large_text_grid_is_kept_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_IN_MEMORY_VALUES", 100)
    values = s.sampled(s.undulation)
    grid = open_grid(s.saved(tmp_path / "a.gri", s.gravsoft_text(values))).grid
    assert isinstance(grid.subgrids[0].values, np.memmap)
    assert_holds(grid, values, atol=6e-5)
