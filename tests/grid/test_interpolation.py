import pickle

import numpy as np
import pytest
from grid import samples as s
from hypothesis import given
from hypothesis import strategies as st

from gridforge.errors import InputError
from gridforge.grid import Lattice, Subgrid, crop, interpolate, read_grid, write_grid


class Recorded:
    """A store that allows only rectangular slices, and counts the nodes that it hands out."""

    def __init__(self, values):
        self._values, self.shape, self.largest, self.total = values, values.shape, 0, 0

    def __getitem__(self, key):
        assert all(isinstance(part, slice) for part in key)
        box = self._values[key]
        self.largest, self.total = max(self.largest, box[0].size), self.total + box[0].size
        return box


def noise(bands):
    return lambda lon, lat: np.random.default_rng(lon.size).normal(size=(bands, *lon.shape))


def test_nested_offsets_match_proj(tmp_path):
    subgrids = s.family(noise(2))
    path = s.saved(tmp_path / "a.gsb", s.gsb_bytes(s.west_positive(subgrids)))
    grid = s.shift_grid(*subgrids)
    lon, lat = s.scattered(grid, beyond=0.1)
    s.assert_within(1e-5, s.shifted(lon, lat, interpolate(grid, lon, lat)), s.proj_shifted(path, lon, lat))


def test_offsets_reach_just_past_the_edge_as_in_proj(tmp_path):
    path = s.gdal_tiff(tmp_path / "a.tif", s.sampled(s.offsets))
    lon, lat = np.array([140, 140 - 2e-6, 140 - 1e-5, 150, 150 + 2e-6]), np.array([-39, -36, -36, -33, -36.0])
    found = s.shifted(lon, lat, interpolate(s.shift_grid(), lon, lat))
    assert np.isnan(found[0]).tolist() == [False, False, True, False, False]
    s.assert_within(1e-4, found, s.proj_shifted(path, lon, lat))


def test_missing_heights_are_reweighted_as_in_proj(tmp_path):
    values = s.sampled(noise(1))
    values[values > 0.3] = np.nan
    path = s.saved(tmp_path / "a.gtx", s.gtx_bytes(np.nan_to_num(values, nan=-88.8888)))
    grid = s.geoid_grid(Subgrid("", s.LATTICE, values))
    lon, lat = s.scattered(grid, 2000, beyond=0.05)
    np.testing.assert_allclose(interpolate(grid, lon, lat)[0], s.proj_heights(path, lon, lat), atol=1e-9)


def test_a_missing_offset_gives_no_result():
    values = s.sampled(s.offsets)
    values[:, 0, 0] = np.nan
    assert np.isnan(interpolate(s.shift_grid(Subgrid("", s.LATTICE, values)), 140.2, -38.9)).all()


@pytest.mark.parametrize(("west", "columns"), [(-180, 36), (0, 36), (-180, 37), (170, 4), (-200, 5), (250, 6)])
def test_longitudes_wrap_as_in_proj(tmp_path, west, columns):
    lattice = Lattice(west, -40, 10, 10, columns, 9)
    values = s.sampled(noise(1), lattice)
    path = s.saved(tmp_path / "a.gtx", s.gtx_bytes(values, lattice))
    lon, lat = np.arange(-179.5, 180, 1.7), np.linspace(-39, 39, 212)
    for turn in (0, 360, -360):
        found = interpolate(s.geoid_grid(Subgrid("", lattice, values)), lon + turn, lat)[0]
        np.testing.assert_allclose(found, s.proj_heights(path, lon, lat), atol=1e-9)


def test_points_that_are_not_numbers_and_no_points():
    assert np.isnan(interpolate(s.geoid_grid(), [np.nan, np.inf, 145], [-36, -36, np.nan])).all()
    assert interpolate(s.shift_grid(), [], []).shape == (2, 0)


def test_a_store_is_read_only_near_the_points():
    lattice = Lattice(0, 0, 0.01, 0.01, 2000, 1500)
    store = Recorded(s.sampled(lambda x, y: np.stack([x + 2 * y]), lattice))
    x, y = np.array([0.5, 19.5, 0.5, 19.505]), np.array([0.5, 0.5, 14.5, 14.5])
    np.testing.assert_allclose(interpolate(s.geoid_grid(Subgrid("", lattice, store)), x, y)[0], x + 2 * y, atol=1e-5)
    assert store.total == 16


@pytest.mark.parametrize("name", ["a.tif", "a.gtx"])
def test_writers_read_a_store_in_strips_and_large_files_stay_on_disk(tmp_path, name):
    lattice = Lattice(0, 0, 0.01, 0.01, 2100, 2000)
    values = np.arange(lattice.nodes, dtype="f4").reshape(1, 2000, 2100) / 8192
    store = Recorded(values)
    write_grid(s.geoid_grid(Subgrid("", lattice, store)), tmp_path / name)
    assert store.largest < 0.3 * lattice.nodes
    lazy = pickle.loads(pickle.dumps(read_grid(tmp_path / name))).subgrids[0].values
    assert not isinstance(lazy, np.ndarray)
    for key in (np.s_[:, 100:300, 2000:], np.s_[0, -1], np.s_[..., 7], np.s_[:, 90:10:-7, 5:900:50], np.s_[:, 5:5]):
        np.testing.assert_array_equal(lazy[key], values[key])


@given(west=st.floats(-200, 360), south=st.floats(-80, 60), size=st.floats(0.01, 30), origin=st.sampled_from([0, -180]))
def test_cropping_a_globe_changes_no_value_in_the_window(west, south, size, origin):
    lattice = Lattice(origin, -90, 5, 5, 72, 37)
    grid = s.geoid_grid(Subgrid("", lattice, s.sampled(noise(1), lattice)))
    part = crop(grid, (west, south, west + size, south + size))
    lon, lat = west + size * np.linspace(0, 1, 9), south + size * np.linspace(1, 0, 9)
    np.testing.assert_allclose(interpolate(part, lon, lat), interpolate(grid, lon, lat), atol=1e-9)
    assert west - 10.1 < part.bounds[0] <= west and part.nodes <= 11 * 11


def test_cropping_keeps_the_children_that_it_touches():
    grid = s.shift_grid(*s.family(noise(2)))
    part = crop(grid, (149.5, -33.3, 150, -33))
    assert [subgrid.name for subgrid in part.subgrids] == ["ROOT", "A", "AA"]
    lon, lat = np.linspace(149.5, 150, 50), np.linspace(-33.3, -33, 50)
    np.testing.assert_allclose(interpolate(part, lon, lat), interpolate(grid, lon, lat), atol=1e-9)
    with pytest.raises(InputError, match="covers W 140, S -39, E 150, N -33, and none of"):
        crop(grid, (0, 0, 1, 1))
