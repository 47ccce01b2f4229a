"""Figures are read back as a person would read them, by their graticules and keys, and compared with the results."""

import re
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from report import pages
from report.pages import columns, degrees_at, figure, metres_in_label_after, numbers
from support import PIPELINES

import gridforge
from gridforge.collocation.fit import PredictionResiduals
from gridforge.grid import Lattice, Subgrid
from gridforge.jobs.network_job import NetworkJob
from gridforge.models.result import Residuals, Role
from gridforge.report.html.colours import Classes
from gridforge.report.html.fit import write_fit_report
from gridforge.report.html.frame import ticks

GEOD = Geod(ellps="WGS84")


def arrows(item):
    """Each arrow's foot in pixels, and its east and north in metres by the key."""
    key = numbers(item, "arrow bold key")
    per_pixel = metres_in_label_after(item, "arrow bold key") / (key[2] - key[0])
    drawn = numbers(item, "arrow bold").reshape(-1, 10)
    return drawn[:, :2], (drawn[:, 2:4] - drawn[:, :2]) * [per_pixel, -per_pixel], per_pixel


def used_marks(folder):
    return [row for row in pages.table(folder / "residuals.csv") if row["status"] == "used"]


@pytest.mark.parametrize("name", ["victoria", "fiji", "site"])
def test_arrows_measure_the_residuals(built, name):
    rows = used_marks(built(name))
    item = figure(pages.read(built(name)), "What the trend leaves")
    feet, vectors, per_pixel = arrows(item)
    assert vectors == pytest.approx(columns(rows, "trend_residual_east", "trend_residual_north"), abs=0.25 * per_pixel)
    if name == "site":
        # The site grid is turned 60 degrees, and the map must be too, or the arrows would point the wrong way.
        on_site, on_page = (np.diff(points @ [1, 1j])[0] for points in (columns(rows, "east", "north"), feet * [1, -1]))
        assert np.degrees(np.angle(on_page / on_site)) == pytest.approx(60, abs=0.2)
    else:
        lon, lat = degrees_at(item, *feet.T)
        assert GEOD.inv(lon, lat, *columns(rows, "lon", "lat").T)[2].max() < 400


def test_geocentric_residuals_are_turned_to_east_and_north(built):
    rows = used_marks(built("victoria-1994"))
    _, vectors, per_pixel = arrows(figure(pages.read(built("victoria-1994")), "Leave-one-out residuals"))
    x, y, z = columns(rows, "cv_residual_x", "cv_residual_y", "cv_residual_z").T
    lon, lat = np.radians(columns(rows, "lon", "lat")).T
    east, north = y * np.cos(lon) - x * np.sin(lon), z * np.cos(lat) - np.sin(lat) * (x * np.cos(lon) + y * np.sin(lon))
    assert vectors == pytest.approx(np.column_stack([east, north]), abs=0.25 * per_pixel)


@pytest.mark.parametrize(("name", "title"), [("victoria", "Uncertainty"), ("middle-harbour", "The network")])
def test_the_scale_bar_is_true(built, name, title):
    item = figure(pages.read(built(name)), title)
    bar = numbers(item, "scale")
    lon, lat = degrees_at(item, bar[[0, -2]], float(item.find("svg/rect").get("height")) / 2)
    assert GEOD.inv(lon[0], lat, lon[1], lat)[2] == pytest.approx(metres_in_label_after(item, "scale"), rel=0.01)


@pytest.mark.parametrize(
    ("name", "title", "shown"),
    [
        ("fiji", "Distortion, east", lambda bands, lat: bands[1] * 30.93 * np.cos(np.radians(lat))),
        ("fiji", "Distortion, north", lambda bands, lat: bands[0] * 30.74),
        ("fiji", "Uncertainty", lambda bands, lat: np.hypot(bands[2], bands[3])),
        ("swept", "Height offset", lambda bands, lat: bands[0]),
    ],
)
def test_colours_are_the_values_in_the_exported_grid(built, name, title, shown):
    item = figure(pages.read(built(name)), title)
    x, y, ranges = pages.image_samples(item)
    lon, lat = degrees_at(item, x, y)
    with rasterio.open(built(name) / f"{name}.tif") as grid:
        column, row = (lon - grid.bounds.left) / grid.res[0], (grid.bounds.top - lat) / grid.res[1]
        bands = [pages.bilinear(band, row - 0.5, column - 0.5) for band in grid.read()]
    values, clear = shown(bands, lat), ~np.isnan(ranges).any(axis=1)
    slack = 0.01 * np.ptp(values)
    assert clear.mean() > 0.6
    assert ((values > ranges[:, 0] - slack) & (values < ranges[:, 1] + slack))[clear].all()


def test_hatching_covers_only_what_lies_beyond_reach(built):
    item = figure(pages.read(built("victoria")), "Uncertainty")
    x, y, ranges = pages.image_samples(item, every=13)
    lon, lat = degrees_at(item, x, y)
    marks = columns(used_marks(built("victoria")), "lon", "lat")
    away = np.min([GEOD.inv(lon, lat, *np.broadcast_arrays(*mark, lon)[:2])[2] for mark in marks], axis=0)
    reach = gridforge.open_bundle(built("victoria")).report["extrapolation"]["reach_m"]
    assert away[np.isnan(ranges[:, 0])].min() == pytest.approx(reach, rel=0.03)


def test_with_no_grid_the_uncertainty_is_the_models(built):
    item = figure(pages.read(built("trend-alone")), "Uncertainty")
    x, y, ranges = pages.image_samples(item)
    places = np.column_stack([*degrees_at(item, x, y), 0 * x])
    sigma = np.linalg.norm(gridforge.open_bundle(built("trend-alone")).model.sigma(places), axis=1)
    clear = ~np.isnan(ranges).any(axis=1)
    assert ((sigma > 0.99 * ranges[:, 0]) & (sigma < 1.01 * ranges[:, 1]))[clear].mean() == 1


def test_ellipses_have_their_size_and_bearing(built):
    item = figure(pages.read(built("middle-harbour")), "The network")
    free = [row for row in pages.table(built("middle-harbour") / "stations.csv") if not row["fixed"]]
    per_pixel = metres_in_label_after(item, "scale ellipse-key") / -numbers(item, "scale ellipse-key")[0]
    arcs = numbers(item, "ellipse").reshape(-1, 16)
    start, end = arcs[:, :2], arcs[:, 7:9]
    assert arcs[:, 2:4] * per_pixel == pytest.approx(columns(free, "ellipse_major", "ellipse_minor"), abs=3e-5)
    bearing = np.degrees(np.arctan2(*((end - start) * [1, -1]).T))
    assert bearing == pytest.approx(columns(free, "ellipse_bearing")[:, 0], abs=0.5)
    assert arcs[:, 4] == pytest.approx(bearing - 90, abs=0.5)
    assert np.column_stack(degrees_at(item, *((start + end) / 2).T)) == pytest.approx(
        columns(free, "lon", "lat"), abs=1e-5
    )
    assert len(numbers(item, "link gnss")) == 4 * 4, "four baselines"


@given(st.floats(-1e7, 1e7), st.floats(1e-4, 1e7), st.floats(2.5, 12))
def test_ticks_are_labelled_with_their_values(start, width, most):
    found = ticks((start, start + width), most)
    assert 1 <= len(found) <= most + 1
    for value, label in found:
        assert float(label.replace(",", "").replace("\N{MINUS SIGN}", "-")) == pytest.approx(value, abs=width * 1e-4)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20))
def test_any_values_get_classes_and_a_key(values):
    for make, sample in ((Classes.even, np.array(values)), (Classes.growing, np.abs(values))):
        classes = make(sample)
        assert (np.diff(classes.edges) > 0).all()
        assert classes.of(sample).max() < len(classes.colours) == classes.key(0, 0, 260).count("swatch") <= 18


class Ramp:
    """A huge grid that refuses to be read whole."""

    shape = (4, 14_001, 22_001)

    def __getitem__(self, key):
        bands, rows, cells = (np.arange(size)[part] for size, part in zip(self.shape, key, strict=True))
        assert len(rows) * len(cells) < 500_000
        return np.broadcast_to(cells / 1e6 + 0.01, (len(bands), len(rows), len(cells)))


def test_180_000_marks_and_a_huge_grid_make_a_small_file(tmp_path):
    fit = gridforge.fit_horizontal(PIPELINES / "victoria.csv", 4326, 4202, bounds=(140, -40, 151, -33))
    bundle = gridforge.write_bundle(fit, tmp_path / "big")
    count, random = 180_000, np.random.default_rng(0)
    noise = random.standard_t(3, (count, 2))
    roles = np.where(random.random(count) < 0.03, Role.BLUNDER, Role.USED).astype(np.int8)
    cv_residuals, none = PredictionResiduals(noise, np.ones_like(noise)), np.zeros(count, dtype=bool)
    fit = replace(
        fit,
        marks=replace(fit.marks, ids=tuple(map(str, range(count))), source=noise, target=noise, rows=None),
        coordinates=random.uniform([140, -40, 0], [151, -33, 0], (count, 3)),
        residuals=Residuals(
            roles, noise, noise, noise, cv_residuals, cv_residuals, noise, np.ones(count), held=none, disputed=none
        ),
    )
    huge = Subgrid("main", Lattice(140, -40, 0.0005, 0.0005, 22_001, 14_001), Ramp())
    grid = replace(gridforge.read_grid(bundle.grid_file()), subgrids=(huge,))
    write_fit_report(bundle.path, fit, bundle.report, grid, bundle.reference.source)
    assert (bundle.path / "report.html").stat().st_size < 2_000_000
    page = pages.read(bundle.path)
    assert 300 < len(numbers(figure(page, "What the trend leaves"), "arrow")) / 10 < 800
    span = re.search(r"from (\S+) m to (\S+) m", pages.words(figure(page, "Distortion, north"))).groups()
    assert np.array(span, dtype=float) == pytest.approx(np.array([0.01, 0.032]) * 30.82, abs=0.003)


def test_10_000_stations_make_a_small_file(tmp_path):
    small = NetworkJob.from_files([PIPELINES / "middle-harbour.toml"]).run()
    random = np.random.default_rng(0)
    places = random.uniform([170, -45], [190, -30], (10_000, 2)).tolist()
    stations = [
        replace(small.station("6"), id=str(number), lon=(lon + 180) % 360 - 180, lat=lat)
        for number, (lon, lat) in enumerate(places)
    ]
    pairs = random.integers(10_000, size=(30_000, 2)).tolist()
    observations = [replace(small.observations[0], at=str(at), to=str(to)) for at, to in pairs]
    gridforge.write_adjustment(replace(small, stations=tuple(stations), observations=tuple(observations)), tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 2_000_000
    page = pages.read(tmp_path)
    assert 150 < len(numbers(figure(page, "The network"), "ellipse")) / 16 < 400
    assert "180°" in pages.words(figure(page, "The network"))
    assert "stations.csv has all 10,000" in pages.words(page)


def test_a_knot_of_marks_is_enlarged_and_named_there(tmp_path):
    small = NetworkJob.from_files([PIPELINES / "middle-harbour.toml"]).run()
    far = replace(small.station("6"), id="FAR", lon=153.0)
    link = replace(small.observations[0], at="FAR", to="6")
    result = replace(small, stations=(*small.stations, far), observations=(*small.observations, link))
    gridforge.write_adjustment(result, tmp_path)
    whole, detail = (
        {label.text for label in figure(pages.read(tmp_path), title).iter("text")}
        for title in ("The network", "Detail A")
    )
    assert {"FAR", "A"} <= whole - detail
    assert {"4", "5", "6"} <= detail - whole
