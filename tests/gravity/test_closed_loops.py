"""Fields whose geoid is known without Stokes's integral."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import scipy
from gravity.simulated import model_of, stock_separation, write_model

import gridforge
from gridforge.gravity import normal, terrain
from gridforge.gravity.harmonics import synthesise
from gridforge.gravity.kernels import StokesKernel, stokes_function
from gridforge.gravity.stokes import kernel_changes, stokes_integral

PLAIN = StokesKernel(name="stokes", degree=0, cap=1.0)
FEO = StokesKernel(name="feo", degree=100, cap=1.0)


@pytest.mark.parametrize(("centre", "dx", "reach"), [(46, 0.02, 2), (-80, 0.1, 8), (89.96, 0.5, 180)])
@pytest.mark.parametrize("kernel", [PLAIN, FEO, replace(FEO, name="wong-gore")], ids=lambda kernel: kernel.name)
def test_a_constant_gives_the_integral_of_the_kernel(kernel, centre, dx, reach):
    lon, lat = np.linspace(-reach, reach, round(2 * reach / dx) + 1), centre + 0.02 * np.arange(-55, 56)
    lat = lat[lat < 90.001]
    found = stokes_integral(np.ones((1, len(lat), len(lon))), lon, lat, kernel, slice(55, 56))[0, 0, len(lon) // 2]
    whole = scipy.integrate.quad(lambda psi: kernel(np.array(psi)) * np.sin(psi), 0, np.radians(1), epsrel=1e-5)[0]
    assert found == pytest.approx(whole * normal.MEAN_RADIUS / 2 / normal.normal_gravity(np.array(centre)), abs=0.0002)
    if kernel is PLAIN and centre == 46:
        assert found == pytest.approx(0.1192, abs=0.0002)


def test_featherstones_kernel_is_the_one_that_its_equations_give():
    """The normal equations of Vanicek and Kleusberg, by another quadrature, for a degree that they can bear."""
    kernel, n = StokesKernel(name="feo", degree=20, cap=3.0), np.arange(2, 21)
    psi = np.linspace(np.radians(3), np.pi, 40_001)
    legendre = scipy.special.eval_legendre(n[:, None], np.cos(psi))
    weighted = legendre * np.sin(psi)
    products = scipy.integrate.simpson(weighted[:, None] * legendre, x=psi)
    series = np.linalg.solve(products, scipy.integrate.simpson(weighted * stokes_function(psi), x=psi))
    inside = np.radians([0.1, 1, 2, 3])
    right = stokes_function(inside) - series @ scipy.special.eval_legendre(n[:, None], np.cos(inside))
    np.testing.assert_allclose(kernel(inside), right - right[-1], atol=1e-4)


def test_rings_give_what_the_fft_does():
    lon, lat = 10 + 0.03 * np.arange(160), 50 + 0.03 * np.arange(110)
    field = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 300, (1, 110, 160)), (0, 4, 4))
    other = replace(FEO, degree=40, cap=1.5)
    first, second = (stokes_integral(field, lon, lat, kernel, slice(55, 56))[0, 0, 80] for kernel in (FEO, other))
    change = kernel_changes(field, lon, lat, np.array([[lon[80], lat[55]]]), FEO, [other]).item()
    assert abs(second - first) > 0.02
    assert change == pytest.approx(second - first, abs=0.0001)


def test_a_mountain_over_point_masses():
    lon, lat = 0.01 * np.arange(-170, 171), 45 + 0.01 * np.arange(-120, 121)
    phi, centre = np.radians(lat)[:, None], np.radians(45)
    cos = np.minimum(np.sin(phi) * np.sin(centre) + np.cos(phi) * np.cos(centre) * np.cos(np.radians(lon)), 1)
    height = 2500 * np.exp(-((normal.MEAN_RADIUS * np.arccos(cos)) ** 2) / (2 * 12e3**2))
    r, potential, upward = normal.MEAN_RADIUS + height, 0, 0
    for gm, depth in ((3e5, 8e3), (-6e5, 16e3), (3e5, 24e3)):
        own = normal.MEAN_RADIUS - depth
        distance = np.sqrt(r**2 + own**2 - 2 * r * own * cos)
        potential, upward = potential + gm / distance, upward - gm * (r - own * cos) / distance**3
    anomaly = (-upward - 2 * potential / r) / normal.MGAL
    rows, columns = slice(100, 141), slice(140, 201)
    true = (potential / normal.normal_gravity(lat[:, None], height) / normal.MGAL)[rows, columns]

    def worst(integrands):
        integrals = stokes_integral(integrands, lon, lat, PLAIN, rows)
        return np.abs((integrals[0] + terrain.terrain_term(integrals, height[rows]))[:, columns] - true).max()

    assert true.max() == pytest.approx(0.76, abs=0.01)
    assert worst(terrain.continuation_integrands(anomaly, height, lon, lat)) < 0.007
    assert worst(anomaly[None]) == pytest.approx(0.060, abs=0.005)


def test_the_terrain_correction_is_the_sum_over_the_cells():
    lon, lat = 0.01 * np.arange(-150, 151), 60 + 0.005 * np.arange(-150, 151)
    north = normal.MEAN_RADIUS * np.radians(lat - 60)[:, None]
    east = normal.MEAN_RADIUS * np.radians(lon) / 2
    height = 1000 * np.exp(-(east**2 + north**2) / (2 * 6e3**2))
    # At the summit the slope is zero, so its own cell adds nothing. The plain beyond a disc has a closed form.
    distance, cell, disc = np.hypot(east, north) + 1e-9, (north[1] - north[0]).item() ** 2, 80e3
    total = np.sum(((height - 1000) ** 2 / distance**3)[distance < disc]) * cell + 2 * np.pi * 1000**2 / disc
    found = terrain.terrain_correction(height, lon, lat)[150, 150]
    assert found == pytest.approx(normal.PLATE / (4 * np.pi) * total, rel=0.01)


def write_fields(folder, lon, lat, **fields):
    dx, dy = lon[1] - lon[0], lat[1] - lat[0]
    place = rasterio.Affine(dx, 0, lon[0] - dx / 2, 0, -dy, lat[-1] + dy / 2)
    for name, values in fields.items():
        with rasterio.open(folder / f"{name}.tif", "w", "GTiff", len(lon), len(lat), 1, 4326, place, "float64") as file:
            file.write(values[::-1], 1)


@pytest.mark.parametrize("method", ["continuation", "faye"])
def test_terrain_that_the_model_resolves_is_not_counted_twice(tmp_path, method):
    """Ridges along the meridians at the equator, whose attraction is one harmonic of the model.

    Their whole terrain correction, 4.7 mGal on average, would add a quarter of a metre.
    """
    lon, lat = 0.02 * np.arange(-150, 150) + 0.01, 0.02 * np.arange(-75, 76)
    height = np.tile(2000 + 1500 * np.cos(np.radians(240 * lon)), (len(lat), 1))
    coefficients = np.zeros((2, 281, 281))
    coefficients[0, 240, 240] = 1.2e-7
    zeta, anomaly = synthesise(model_of(coefficients), lon, lat, height)
    write_fields(tmp_path, lon, lat, anomaly=anomaly, dem=height)
    write_model(tmp_path / "model.gfc", model_of(coefficients))
    files = {"model": tmp_path / "model.gfc", "dem": tmp_path / "dem.tif", "out": tmp_path / "out"}
    options = {"bounds": (-1.99, -0.5, 1.99, 0.5), "spacing": "0.02deg", "zero_degree": 0, "terrain": method}
    bundle = gridforge.geoid(tmp_path / "anomaly.tif", **files, **options)
    np.testing.assert_allclose(stock_separation(bundle, lon[60:240], 0), zeta[75, 60:240], atol=0.01, rtol=0)


def tscherning_rapp(degree, lat):
    """Random coefficients whose anomalies have that model's variances at this latitude's own radius."""
    n = np.arange(3.0, degree + 1)
    variances = 425.28 * (n - 1) / ((n - 2) * (n + 24)) * 0.999617 ** (n + 2)
    sizes = np.sqrt(variances / (2 * n + 1)) / (9.8e5 * (n - 1)) * (normal.geocentric(lat)[0] / normal.SEMI_MAJOR) ** n
    return (
        np.tril(np.random.default_rng(7).normal(size=(2, degree + 1, degree + 1)))
        * np.append([0, 0, 0], sizes)[:, None]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("middle", "dx", "limits"),
    [((180, 46), 0.02, {720: 0.0015, 280: 0.007}), ((20, -70), 0.05, {720: 0.002, 280: 0.009})],
    ids=["across 180 degrees", "70 S"],
)
def test_a_random_field_comes_back_through_pyproj(tmp_path, middle, dx, limits):
    lon, lat = middle[0] + dx * np.arange(-150, 151), middle[1] + 0.02 * np.arange(-100, 101)
    coefficients = tscherning_rapp(1500, middle[1])
    height = 600 + 500 * np.sin(0.13 * np.arange(301)) * np.cos(0.11 * np.arange(201))[:, None]
    zeta, anomaly = synthesise(model_of(coefficients), lon, lat, height)
    write_fields(tmp_path, lon, lat, anomaly=anomaly + normal.ellipsoidal_correction(zeta, lat), dem=height)
    write_model(tmp_path / "model.gfc", model_of(coefficients[:, :721, :721]))
    bounds, inner = (lon[75], lat[50], lon[225], lat[150]), np.s_[51:150, 76:225]
    files = {"model": tmp_path / "model.gfc", "dem": tmp_path / "dem.tif", "out": tmp_path / "out"}
    for degree, limit in limits.items():
        options = {"bounds": bounds, "spacing": "0.02deg", "model_degree": degree, "zero_degree": 0}
        bundle = gridforge.geoid(tmp_path / "anomaly.tif", **files, **options)
        error = stock_separation(bundle, lon[inner[1]], lat[inner[0], None]) - zeta[inner]
        assert np.sqrt(np.mean(error**2)) < limit
        assert np.ptp(bundle.report["geoid"]["terms_m"]["stokes"]) > 0.3
        assert bundle.warnings == []
