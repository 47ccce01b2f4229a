"""Formats that PROJ does not read. Each file is made from its specification, and GDAL's reading is the reference."""

import struct

import numpy as np
import pytest
import rasterio.shutil
from grid import samples as s
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from support import DATA, needs_data

from gridforge.errors import InputError
from gridforge.grid import GridKind, GridWarning, Lattice, Subgrid, convert, interpolate, read_grid, write_grid
from gridforge.validate import validate_grid

LATTICE = Lattice(-100.25, 40.0, 0.025, 1 / 60, 25, 7)
HEIGHTS = s.sampled(s.undulation, LATTICE) - 100
OFFSETS = s.sampled(s.offsets, LATTICE)
SURFER_BLANK = 1.701410009187828e38
NADCON5 = "nadcon5.nad27.nad83_1986.conus.{}.trn.20160901.b"


def las_bytes(values, lattice=LATTICE, program=b"NADGRD"):
    sizes = lattice.columns, lattice.rows, 1, lattice.west, lattice.dx, lattice.south, lattice.dy, 0
    header = b"NADCON EXTRACTED REGION".ljust(56) + program.ljust(8) + struct.pack("<3i5f", *sizes)
    return header.ljust(4 * lattice.columns + 4, b"\0") + np.pad(values, ((0, 0), (1, 0))).astype("<f4").tobytes()


def b_bytes(values, lattice=LATTICE, order=">"):
    header = lattice.south, lattice.west % 360, lattice.dy, lattice.dx, lattice.rows, lattice.columns, 1
    records = [struct.pack(order + "4d3i", *header), *(row.astype(order + "f4").tobytes() for row in values)]
    return b"".join((size := struct.pack(order + "i", len(record))) + record + size for record in records)


def pgm_bytes(values):
    comments = "# Description A test\n# Offset -108\n# Scale 0.003\n# Origin 90N 0E\n"
    header = f"P5\n{comments}{values.shape[1]} {values.shape[0]}\n65535\n"
    return header.encode() + np.round((values[::-1] + 108) / 0.003).astype(">u2").tobytes()


def node_rows(values, lattice=LATTICE):
    """(rows, columns, 2 + bands): each node's longitude, latitude and values."""
    return np.dstack([*np.meshgrid(lattice.xs, lattice.ys), *values])


def lines(rows, pattern):
    return "".join(pattern.format(*row) + "\n" for row in rows.reshape(-1, rows.shape[-1]))


def limits(lattice=LATTICE):
    return " ".join(
        f"{x:.12f}" for x in (lattice.west, lattice.east, lattice.south, lattice.north, lattice.dx, lattice.dy)
    )


def by_gdal(path, driver, values=HEIGHTS, lattice=LATTICE, **options):
    s.gdal_tiff(source := path.with_name("source.tif"), values, lattice, nodata=-9999)
    if driver == "GS7BG":
        # GDAL 3.12 copies to Surfer 7 as if the rows were as many as the columns. Writing in place is sound.
        with rasterio.open(source) as dataset:
            shape = {key: dataset.profile[key] for key in ("width", "height", "count", "transform")}
            with rasterio.open(path, "w", driver=driver, dtype="float64", **shape) as copy:
                copy.write(dataset.read(masked=True).astype(float).filled(SURFER_BLANK))
    else:
        rasterio.shutil.copy(source, path, driver=driver, **options)
    return path


def assert_as_gdal_reads(path, subgrid, band=0, sign=1, degrees=1e-9, tolerance=1e-6):
    with rasterio.open(path) as dataset:
        values = dataset.read(1, masked=True).astype(float).filled(np.nan) * dataset.scales[0]
        corners = np.array([dataset.xy(dataset.height - 1, 0), dataset.xy(0, dataset.width - 1)]).ravel()
    assert corners == pytest.approx(subgrid.lattice.bounds, abs=degrees)
    np.testing.assert_allclose(sign * values[::-1], subgrid.values[band], atol=tolerance, rtol=0)


def assert_holds(grid, values, lattice=LATTICE, tolerance=1e-4):
    (subgrid,) = grid.subgrids
    assert subgrid.lattice.bounds == pytest.approx(lattice.bounds, abs=1e-9)
    np.testing.assert_allclose(subgrid.values[:], values, atol=tolerance, rtol=0)


@pytest.mark.parametrize("opened", ["conus.las", "CONUS.LOS"])
def test_nadcon_longitudes_count_westward(tmp_path, opened):
    s.saved(tmp_path / "conus.las", las_bytes(OFFSETS[0]))
    s.saved(tmp_path / "CONUS.LOS", las_bytes(-OFFSETS[1]))
    assert_holds(grid := read_grid(tmp_path / opened), OFFSETS, tolerance=0)
    # GDAL keeps the float32 rounding of the header.
    assert_as_gdal_reads(tmp_path / "conus.las", grid.subgrids[0], degrees=1e-6)
    assert_as_gdal_reads(tmp_path / "CONUS.LOS", grid.subgrids[0], 1, sign=-1, degrees=1e-6)
    convert(tmp_path / opened, tmp_path / "a.gsb")
    lon, lat = s.scattered(grid)
    s.assert_within(0.001, s.proj_shifted(tmp_path / "a.gsb", lon, lat), s.shifted(lon, lat, s.offsets(lon, lat)))


def test_half_a_nadcon_pair_names_the_other(tmp_path):
    with pytest.raises(InputError, match=r"needs conus\.los too"):
        read_grid(s.saved(tmp_path / "conus.las", las_bytes(OFFSETS[0])))


def test_nadcon5_files_are_read_together(tmp_path):
    for name, values in zip(("lat", "lon"), OFFSETS, strict=True):
        path = s.saved(tmp_path / NADCON5.format(name), b_bytes(values))
    assert_holds(grid := read_grid(path), OFFSETS, tolerance=0)
    assert (grid.kind, grid.crs.to_epsg(), grid.target_crs.to_epsg()) == (GridKind.HORIZONTAL, 4267, 4269)
    assert_as_gdal_reads(path, grid.subgrids[0], 1)
    s.saved(tmp_path / NADCON5.format("eht"), b_bytes(HEIGHTS[0] / 100))
    assert read_grid(path).kind is GridKind.GEOGRAPHIC_3D
    vertcon = s.saved(tmp_path / "vertcon.conus.oht.trn.b", b_bytes(HEIGHTS[0] / 100, order="<"))
    assert read_grid(vertcon).kind is GridKind.VERTICAL
    with pytest.raises(InputError, match="error estimates"):
        read_grid(vertcon.rename(tmp_path / "vertcon.conus.oht.err.b"))


@needs_data
def test_nadcon5_gives_what_proj_data_made_of_it(tmp_path):
    published = read_grid(official := DATA / "grids/geotiff/us_noaa_nadcon5_nad83_1997_nad83_2002_prvi.tif")
    (plan,), (height,) = published.subgrids, published.companions[0].subgrids
    for name, part, band in (("eht", height, 0), ("lat", plan, 0), ("lon", plan, 1)):
        path = tmp_path / f"nadcon5.nad83_1997.nad83_2002.prvi.{name}.trn.20160901.b"
        s.saved(path, b_bytes(part.values[band], part.lattice))
    convert(path, tmp_path / "ours.tif")
    lon, lat = s.scattered(published)
    ours, theirs = (
        Transformer.from_pipeline(f"+proj=gridshift +grids={each}").transform(lon, lat, 0 * lon)
        for each in (tmp_path / "ours.tif", official)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-10, rtol=0)


@pytest.mark.parametrize("driver", ["AAIGrid", "GSAG", "GSBG", "GS7BG"])
@pytest.mark.filterwarnings("error::gridforge.grid.GridWarning")
def test_rasters_that_gdal_wrote(tmp_path, driver):
    values = HEIGHTS.copy()
    values[0, 0, :2] = -9999
    grid = read_grid(path := by_gdal(tmp_path / "a.grd", driver, values))
    assert_holds(grid, np.where(values == -9999, np.nan, values))
    assert_as_gdal_reads(path, grid.subgrids[0], tolerance=1e-5)
    with pytest.raises(InputError, match="projected CRS"):
        read_grid(by_gdal(tmp_path / "b.grd", driver, lattice=Lattice(5e5, 6e6, 1000, 1000, 25, 7)))


def test_esri_centres_are_nodes(tmp_path):
    header = "NCOLS 3\nNROWS 2\nXLLCENTER 10\nYLLCENTER 50\nCELLSIZE 0.5\n"
    grid = read_grid(path := s.saved(tmp_path / "a.asc", header + "40.1 40.2 40.3\n40.0 40.1 40.2\n"))
    assert grid.bounds == (10, 50, 11, 50.5)
    assert_as_gdal_reads(path, grid.subgrids[0], tolerance=1e-5)


def test_geographiclib_starts_at_the_north_pole_and_greenwich(tmp_path):
    lon, lat = np.meshgrid(np.arange(0, 360, 10), np.arange(-90, 91, 10))
    heights = 30 * np.sin(np.radians(lon)) * np.cos(np.radians(lat)) + lat / 5
    grid = read_grid(s.saved(tmp_path / "egm.pgm", pgm_bytes(heights)))
    assert interpolate(grid, [90, -90, -5], [0, 60, 0])[0] == pytest.approx([30, -3, -2.605], abs=0.002)
    with pytest.raises(InputError, match="PGM picture"):
        read_grid(s.saved(tmp_path / "photo.pgm", b"P5\n2 2\n255\nabcd"))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("placed", [0, 1])
def test_ign_heights_in_each_order(tmp_path, order, placed):
    rows = node_rows(HEIGHTS)[:: -1 if order in (2, 3) else 1]
    body = lines(rows.swapaxes(0, 1) if order in (1, 3) else rows, "{0:.8f} {1:.8f} " * placed + "{2:.4f} 99")
    text = f"{limits()} {order} {placed} 1 1 0. Corse - géoïde\n{body}"
    assert_holds(read_grid(s.saved(tmp_path / "a.mnt", text.encode("latin-1"))), HEIGHTS)
    if placed:
        with pytest.raises(InputError, match="stands where its header calls for"):
            read_grid(s.saved(tmp_path / "a.mnt", text.replace(f" {order} 1 1 1", f" {5 - order} 1 1 1", 1)))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        (" GR3D  002025 025 20370201\n GR3D1 {}\n GR3D2 BILINEAIRE\n GR3D3 PREC\n", "00002 {} {} {} {} {} 99 L0158"),
        ("{} 1 1 3 1 0. 0. 0. Translations\n", "{} {} {} {} {} 01"),
    ],
)
def test_ign_translations_are_laid_out_in_the_target(tmp_path, header, pattern):
    values = np.concatenate([OFFSETS - 160, HEIGHTS + 300])
    path = s.saved(tmp_path / "a.txt", header.format(limits()) + lines(node_rows(values).swapaxes(0, 1), pattern))
    convert(path, tmp_path / "a.tif", source_crs=4267, target_crs=4269)
    assert_holds(grid := read_grid(tmp_path / "a.tif"), values)
    assert (grid.kind, grid.crs) == (GridKind.GEOCENTRIC, CRS(4269))
    assert grid.source_crs.is_geocentric and grid.source_crs.datum == CRS(4267).datum


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("", "{0:.5f} {1:.5f} {2:.4f}"),
        ("", "{1:.8f}\t{0:.8f}\t{2:.4f}"),
        ("N (m),Latitude,Longitude\n", "{2:.4f},{1:.6f},{0:.6f}"),
        ("id;lon;lat;sigma;geoid (cm)\n", '"1";{0:.6f};{1:.6f};0.1;{2:.4f}e2'),
    ],
)
@pytest.mark.filterwarnings("error")
def test_xyz_in_any_order_and_rounded(tmp_path, header, pattern):
    rows = np.random.default_rng(0).permutation(node_rows(HEIGHTS).reshape(-1, 3))
    assert_holds(read_grid(s.saved(tmp_path / "a.txt", header + lines(rows, pattern))), HEIGHTS)


def test_xyz_says_what_it_cannot_know(tmp_path):
    europe, pacific = Lattice(10, 50, 0.025, 1 / 60, 25, 7), Lattice(179.8, 0, 0.025, 1 / 60, 25, 7)
    with pytest.warns(GridWarning, match="which column is the longitude"):
        read_grid(s.saved(tmp_path / "a.xyz", lines(node_rows(HEIGHTS, europe), "{} {} {}")))
    rows = node_rows(HEIGHTS, pacific)
    rows[..., 0] -= 360 * (rows[..., 0] > 180)
    assert_holds(read_grid(s.saved(tmp_path / "a.xyz", lines(rows, "{:.4f} {:.7f} {}"))), HEIGHTS, pacific)
    marks = np.random.default_rng(0).uniform([140, -39, 0], [150, -34, 9], (50, 3))
    for pattern in ("{} {} {}", "{:.2f} {:.2f} {}"):
        with pytest.raises(InputError, match="not on an even lattice"):
            read_grid(s.saved(tmp_path / "a.xyz", lines(marks, pattern)))


def test_ntv2_without_accuracies(tmp_path):
    subgrids = s.family(s.offsets)
    content = s.gsb_bytes(stored := s.west_positive(subgrids))
    for key, nodes in s.ntv2_records(stored):
        if key is None:
            content = content.replace(nodes.astype("<f4").tobytes(), nodes[:, :2].astype("<f4").tobytes())
    assert any(
        "lack the two accuracies" in note for note in convert(s.saved(tmp_path / "a.gsb", content), tmp_path / "b.gsb")
    )
    lon, lat = s.scattered(s.shift_grid(*subgrids))
    whole = s.saved(tmp_path / "whole.gsb", s.gsb_bytes(stored))
    s.assert_within(1e-6, s.proj_shifted(tmp_path / "b.gsb", lon, lat), s.proj_shifted(whole, lon, lat))


@pytest.mark.parametrize("ending", ["isg", "byn", "xyz"])
@pytest.mark.parametrize("lattice", [LATTICE, s.LATTICE])
def test_gdal_reads_what_is_written_for_receivers(tmp_path, ending, lattice):
    subgrid = Subgrid("", lattice, s.sampled(lambda lon, lat: s.undulation(lon, lat % 10 - 40), lattice))
    write_grid(s.geoid_grid(subgrid), path := tmp_path / f"a.{ending}")
    assert_as_gdal_reads(path, subgrid, degrees=1e-8, tolerance=6e-5)
    assert all(check.status != "FAIL" for check in validate_grid(path).checks)


@pytest.mark.filterwarnings("ignore::gridforge.grid.GridWarning")
@pytest.mark.parametrize("ending", ["isg", "byn", "xyz"])
@given(west=st.integers(-648_000, 640_000), south=st.integers(-300_000, 300_000), step=st.integers(1, 900))
@settings(max_examples=15)
def test_written_nodes_and_gaps_come_back(tmp_path_factory, ending, west, south, step):
    lattice, values = Lattice(west / 3600, south / 3600, step / 3600, step / 3600, 25, 7), HEIGHTS.copy()
    values[0, 2, 3] = np.nan
    write_grid(s.geoid_grid(Subgrid("", lattice, values)), path := tmp_path_factory.getbasetemp() / f"back.{ending}")
    (subgrid,) = read_grid(path).subgrids
    assert subgrid.lattice.bounds == pytest.approx(lattice.bounds, abs=1e-7)
    np.testing.assert_allclose(subgrid.values, values, atol=6e-5)


def test_geoid_formats_refuse_what_they_would_misstate(tmp_path):
    s.saved(gtx := tmp_path / "a.gtx", s.gtx_bytes(HEIGHTS, LATTICE))
    with pytest.raises(InputError, match="subtracted from heights"):
        convert(gtx, tmp_path / "a.isg", kind=GridKind.VERTICAL)
    with pytest.raises(InputError, match="whole arc-seconds"):
        write_grid(s.geoid_grid(Subgrid("", Lattice(140, -39, 1 / 7, 1 / 7, 25, 7), HEIGHTS)), tmp_path / "a.byn")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exchange")
    s.saved(folder / "a.geo", las_bytes(HEIGHTS[0], program=b"GEOGRD"))
    s.saved(folder / "a.oht.trn.b", b_bytes(HEIGHTS[0]))
    s.saved(folder / "a.pgm", pgm_bytes(HEIGHTS[0]))
    s.saved(folder / "a.mnt", f"{limits()} 4 0 1 0 0. A\n" + lines(node_rows(HEIGHTS), "{2:.4f}"))
    s.saved(folder / "a.xyz", lines(node_rows(HEIGHTS), "{:.6f} {:.6f} {:.4f}"))
    for driver in ("AAIGrid", "GSAG", "GSBG", "GS7BG"):
        by_gdal(folder / f"a.{driver}", driver)
    return folder


@pytest.mark.filterwarnings("error", "ignore::gridforge.grid.GridWarning")
@pytest.mark.parametrize("ending", ["geo", "oht.trn.b", "pgm", "mnt", "xyz", "AAIGrid", "GSAG", "GSBG", "GS7BG"])
@given(at=st.integers(0, 160), edit=st.binary(min_size=1, max_size=4) | st.sampled_from([b"\xff" * 8, b"9e9", b"nan"]))
@settings(max_examples=20)
def test_damage_is_refused_by_name(whole, ending, at, edit):
    content = (whole / f"a.{ending}").read_bytes()
    if ending != "xyz":
        with pytest.raises(InputError, match="cut"):
            read_grid(s.saved(whole / f"cut.{ending}", content[: 2 * at]))
    try:
        read_grid(s.saved(whole / f"bad.{ending}", content[:at] + edit + content[at + len(edit) :]))
    except InputError as error:
        assert "bad." in str(error)
