import numpy as np
import pytest
import rasterio
from grid import samples as s
from pyproj import Transformer
from support import DATA, needs_data

from gridforge.errors import InputError
from gridforge.grid import GridKind, convert, interpolate, read_geoid, read_grid

pytestmark = needs_data
GRIDS = DATA / "grids"


def files(*patterns):
    found = sorted(path for pattern in patterns for path in GRIDS.glob(pattern) if path.suffix != ".md")
    return pytest.mark.parametrize("path", found, ids=lambda path: path.name)


def applied(path, grid, x, y):
    """What stock PROJ gives, in metres or near enough."""
    if grid.kind.is_vertical:
        return s.proj_heights(path, x, y)
    if grid.kind is GridKind.GEOCENTRIC:
        steps = f"+proj=pipeline +step +proj=cart +ellps=GRS80 +step +proj=xyzgridshift +grids={path} +ellps=GRS80"
        return np.array(Transformer.from_pipeline(steps).transform(x, y, 0 * x))
    if grid.is_geographic:
        return s.proj_shifted(path, x, y) * 111_000
    return np.array(Transformer.from_pipeline(f"+proj=gridshift +grids={path}").transform(x, y))


@files("geotiff/*", "gtx/*", "ntv2/*")
def test_conversions_leave_projs_results_unchanged(tmp_path, path):
    grid = read_grid(path)
    x, y = s.scattered(grid, 60, beyond=-0.001)
    # PROJ crashes on this file's repeated subgrid names, so its twin stands in.
    expected = applied(GRIDS / "geotiff/ca_nrc_NVI93_05.tif" if path.stem == "NVI93_05" else path, grid, x, y)
    assert np.isfinite(expected).any()
    other = ".gtx" if grid.kind.is_vertical else ".gsb" if grid.kind.is_horizontal and grid.is_geographic else None
    for suffix in filter(None, (".tif", other)):
        convert(path, tmp_path / f"a{suffix}")
        np.testing.assert_allclose(applied(tmp_path / f"a{suffix}", grid, x, y), expected, atol=1e-4, rtol=0)
    if grid.kind.is_vertical:
        np.testing.assert_allclose(interpolate(grid, x, y)[0], expected, atol=1e-4, rtol=0)


@files("format-fixtures/proj/*vgrid*", "format-fixtures/proj/*.gtx", "format-fixtures/proj/us_*")
def test_vertical_fixtures_read_as_in_proj(path):
    grid = read_geoid(path)
    lon, lat = s.scattered(grid, beyond=0.1)
    np.testing.assert_allclose(interpolate(grid, lon, lat)[0], s.proj_heights(path, lon, lat), atol=1e-4, rtol=0)


@files("format-fixtures/*/*.gsb", "format-fixtures/proj/*hgrid*.tif")
def test_horizontal_fixtures_read_as_in_proj(path):
    grid = read_grid(path)
    lon, lat = s.scattered(grid, beyond=-0.1)
    found = s.shifted(lon, lat, interpolate(grid, lon, lat))
    s.assert_within(0.03, found, s.proj_shifted(path, lon, lat))  # PROJ rounds their shifts of degrees to float32.


@files("other/*.byn", "other/*.bin", "format-fixtures/gdal/test.isg", "format-fixtures/isg/example.2.isg")
@pytest.mark.may_skip
def test_other_geoids_read_as_in_gdal(path):
    try:
        dataset = rasterio.open(path)
    except rasterio.RasterioIOError:
        pytest.skip("this GDAL has no reader for it")
    with dataset:
        expected = (dataset.read(1, masked=True).astype(float) * dataset.scales[0]).filled(np.nan)
        rows, columns = np.nonzero(np.isfinite(expected))
        lon, lat = dataset.xy(rows, columns)
    np.testing.assert_allclose(interpolate(read_geoid(path), lon, lat)[0], expected[rows, columns], atol=1e-4, rtol=0)


def test_the_two_forms_of_the_isg_example_agree_and_gravsoft_is_the_right_way_up():
    cells, nodes = (read_geoid(GRIDS / f"format-fixtures/isg/example.{number}.isg") for number in (1, 2))
    assert cells.bounds == pytest.approx(nodes.bounds, abs=1e-9)
    assert interpolate(read_geoid(GRIDS / "other/geoid.gri"), 7, 57.5)[0, 0] == pytest.approx(40.4529, abs=1e-5)


def test_an_australian_geoid_gives_dynadjusts_values():
    grid = read_geoid(DATA / "networks/dynadjust/urban-network-geoid.gsb")
    lon, lat = Transformer.from_crs(28355, 4283, always_xy=True).transform(320236.2750, 5813988.8399)
    height, *deflections = interpolate(grid, lon, lat)[:, 0]
    # The deflections change by 0.1" a cell, so they show the method of interpolation.
    assert height == pytest.approx(4.780, abs=1e-3) and deflections == pytest.approx([-7.168, -4.144], abs=0.02)


def test_nadcon5_keeps_its_heights_in_geotiff_and_says_that_ntv2_cannot(tmp_path):
    path = GRIDS / "geotiff/us_noaa_nadcon5_nad83_1997_nad83_2002_prvi.tif"
    convert(path, tmp_path / "a.tif")
    old, new = (Transformer.from_pipeline(f"+proj=gridshift +grids={each}") for each in (path, tmp_path / "a.tif"))
    assert new.transform(-66.13, 18.21, 0) == pytest.approx(old.transform(-66.13, 18.21, 0), abs=1e-10)
    notes = " ".join(convert(path, tmp_path / "a.gsb"))
    assert "ellipsoidal height offsets" in notes and "biquadratic" in notes


@files("ntv2/*")
def test_no_agency_shift_grid_passes_for_a_geoid(path):
    with pytest.raises(InputError, match="not a geoid"):
        read_geoid(path)
