"""Maps of strain and slope, from grids whose strain is known."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Proj, Transformer
from report import pages
from report.pages import degrees_at, figure
from support import PIPELINES

import gridforge
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.strain import Strain
from gridforge.grid import Lattice, Subgrid
from gridforge.report.html.fit import write_fit_report

PLANE = Proj(proj="sterea", lon_0=145.5, lat_0=-36.5, ellps="WGS84")
SPACE = Transformer.from_pipeline("+proj=cart +ellps=WGS84")
BOUNDS = (140, -40, 151, -33)
FINE, COARSE = Lattice(140, -40, 0.01, 0.01, 1101, 701), Lattice(140, -40, 0.5, 0.5, 23, 15)


@pytest.fixture(scope="module")
def fits():
    marks = PIPELINES / "victoria.csv"
    lon, lat, heights = np.random.default_rng(0).uniform([141, -39, 0], [150, -34, 0.1], (20, 3)).T
    levelled = gridforge.HeightPoints(
        ids=tuple(map(str, range(20))),
        position=np.column_stack([lon, lat]),
        source_height=heights + np.sin(lon),
        target_height=np.zeros(20),
    )
    return {
        "horizontal": gridforge.fit_horizontal(marks, 4326, 4202, bounds=BOUNDS),
        "geocentric": gridforge.fit_horizontal(marks, 4326, 4202, bounds=BOUNDS, form="geocentric"),
        "vertical": gridforge.fit_vertical(levelled, 4979, 5711, bounds=BOUNDS),
    }


@pytest.fixture
def page_of(fits, tmp_path):
    def page(kind, bands, *lattices):
        """A fit's report, with its grid's values replaced by `bands(lon, lat)`. The first lattice is the parent."""
        bundle = gridforge.write_bundle(fits[kind], tmp_path / kind)
        grid, subgrids = gridforge.read_grid(bundle.grid_file()), []
        for number, lattice in enumerate(lattices):
            values = np.array(bands(*np.meshgrid(lattice.xs, lattice.ys)))
            sigmas = np.ones((len(grid.bands) - len(values), *values.shape[1:]))
            subgrids.append(Subgrid(str(number), lattice, np.vstack([values, sigmas]), "0" if number else None))
        grid = replace(grid, subgrids=tuple(subgrids))
        write_fit_report(bundle.path, fits[kind], bundle.report, grid, bundle.reference.source)
        return pages.read(bundle.path)

    return page


def span(page, title):
    """The least and greatest ppm in a map's caption."""
    caption = pages.words(figure(page, title).find("figcaption")).rpartition(". ")[2]
    values = [float(value) for value in re.findall(r"(\S+) ppm", caption)]
    return min(values), max(values)


def on_plane(move):
    """Latitude and longitude offsets, in seconds, of a movement of east + i north on a conformal map."""

    def offsets(lon, lat):
        east, north = PLANE(lon, lat)
        moved = move(east + 1j * north)
        moved_lon, moved_lat = PLANE(moved.real, moved.imag, inverse=True)
        return 3600 * (moved_lat - lat), 3600 * (moved_lon - lon)

    return offsets


def test_a_similarity_has_its_scale_and_its_clockwise_rotation(page_of):
    page = page_of("horizontal", on_plane(lambda z: z * (1 + 3e-6) * np.exp(-5e-6j)), FINE)
    assert span(page, "Scale") == pytest.approx((3, 3), abs=0.05)
    assert span(page, "Rotation") == pytest.approx((5, 5), abs=0.05)


def test_a_stretch_one_way_is_half_scale_and_half_shear(page_of):
    page = page_of("horizontal", on_plane(lambda z: z - 8e-6 * z.real), FINE)
    assert span(page, "Scale") == pytest.approx((-4, -4), abs=0.05)
    assert span(page, "Shear") == pytest.approx((4, 4), abs=0.05)


def test_a_geocentric_grid_has_its_scale_and_a_translation_adds_none(page_of):
    def shifts(lon, lat):
        return 2e-6 * np.array(SPACE.transform(lon, lat, 0 * lon)) + np.reshape([30, -20, 10], (3, 1, 1))

    page = page_of("geocentric", shifts, FINE)
    assert span(page, "Scale") == pytest.approx((2, 2), abs=0.01)


@pytest.mark.parametrize("middle", [(0, 0), (180, -40), (25, 85)])
def test_a_rotation_of_the_sphere_has_no_strain_and_turns_by_its_part_along_the_vertical(middle):
    sphere, axis = Ellipsoid(6_371_000, 0), np.array([2e-6, -3e-6, 4e-6])
    lon, lat = np.meshgrid(*(centre + np.array([-0.01, 0, 0.01]) for centre in middle))
    points = sphere.surface(lon, lat).reshape(-1, 3)
    shift = np.einsum("nij,nj->ni", sphere.local_axes(points), np.cross(axis, points))
    strain = Strain.of(sphere, lon, lat, shift.reshape(3, 3, 3))
    assert strain.second_invariant[1, 1] < 1e-11
    assert strain.rotation[1, 1] == pytest.approx(-axis @ points[4] / sphere.a, abs=1e-11)


def test_a_plane_has_its_slope(page_of):
    page = page_of("vertical", lambda lon, lat: [np.tensordot([3e-6, -4e-6], PLANE(lon, lat), 1)], COARSE)
    assert span(page, "Slope") == pytest.approx((5, 5), abs=0.03)


def test_a_level_surface_has_no_map_of_slope(page_of):
    page = page_of("vertical", lambda lon, lat: [np.full(lon.shape, 0.3)], COARSE)
    assert "no surface to map" in pages.words(page)


def slopes(page):
    """Longitudes and latitudes all over the map, and the least and greatest ppm that the key gives there."""
    item = figure(page, "Slope")
    x, y, ranges = pages.image_samples(item, every=3)
    clear = ~np.isnan(ranges).any(axis=1)
    return *degrees_at(item, x[clear], y[clear]), *ranges[clear].T * 1e6


def bowl(lon, lat):
    """Its slope grows by 1 ppm in each 100 km from the middle."""
    return np.hypot(*PLANE(lon, lat)) ** 2 / 2e11


def assert_is_the_bowls(lon, lat, low, high):
    true = np.hypot(*PLANE(lon, lat)) / 1e5
    assert len(np.unique(low)) >= 5
    assert ((true > low - 0.05) & (true < high + 0.05)).all()


def test_coarse_cells_are_not_drawn(page_of):
    # Within one cell, the bilinear surface's own slope is up to 0.3 ppm from the bowl's.
    lon, lat, low, high = slopes(page_of("vertical", lambda lon, lat: [bowl(lon, lat)], COARSE))
    inner = (abs(lon - 145.5) < 5.2) & (abs(lat + 36.5) < 3.2)
    assert_is_the_bowls(lon[inner], lat[inner], low[inner], high[inner])


def test_a_spike_leaves_the_colours_to_the_rest(page_of):
    def spiked(lon, lat):
        return [bowl(lon, lat) + 100 * (np.hypot(lon - 144, lat + 37) < 0.03)]

    page = page_of("vertical", spiked, FINE)
    lon, lat, low, high = slopes(page)
    away = np.hypot(lon - 144, lat + 37) > 0.15
    assert span(page, "Slope")[1] > 10_000
    assert_is_the_bowls(lon[away], lat[away], low[away], high[away])


def test_a_step_far_narrower_than_a_pixel_shows_all_along_a_subgrid(page_of):
    def stepped(lon, lat):
        # It lies within one cell of the parent, whose nodes know nothing of it.
        return [bowl(lon, lat) + 0.2 * np.clip(145.5 - lon, 0, None) * (lon > 145.2)]

    child = Lattice(145, -38, 0.002, 0.01, 251, 301)
    lon, lat, _, high = slopes(page_of("vertical", stepped, COARSE, child))
    on_step = (abs(lon - 145.2) < 0.03) & (abs(lat + 36.5) < 1.4)
    rows = np.unique(lat[on_step])
    assert len(rows) > 50
    assert np.mean([high[on_step & (lat == row)].max() > 7 for row in rows]) > 0.95
    assert high[(abs(lon - 145.1) < 0.03) & (abs(lat + 36.5) < 1.4)].max() < 3
