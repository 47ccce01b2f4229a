"""`gridforge geoid` as users meet it. The data are simulated, unless a test needs the real sets."""

import json
import runpy

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from gravity.simulated import model_of, stock_separation, write_model, write_raster
from rasterio.warp import Resampling, reproject
from support import DATA, PIPELINES, needs_data, run_gridforge

import gridforge
from gridforge import InputError
from gridforge.gravity import normal
from gridforge.gravity.kernels import StokesKernel
from gridforge.grid import convert
from gridforge.jobs.geoid.scoring import swept

BOUNDS = 10, 45, 10.4, 45.4
LON, LAT = np.meshgrid(8.01 + 0.02 * np.arange(220), 43.51 + 0.02 * np.arange(170))
HILLS = 200 * np.sin(9 * LON) * np.cos(11 * LAT)
HEIGHT, ANOMALY = 800 + HILLS, normal.PLATE * HILLS + 20 * np.sin(3 * LON + 4 * LAT)
CHECKS = np.meshgrid(np.linspace(10.01, 10.39, 5), np.linspace(45.01, 45.39, 5))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A global model that is the ellipsoid's own field, a DEM and a raster of anomalies."""
    folder = tmp_path_factory.mktemp("gravity")
    write_model(folder / "model.gfc", model_of(np.zeros((2, 61, 61))))
    write_raster(folder / "dem.tif", HEIGHT, 8, 43.5, 0.02)
    write_raster(folder / "anomaly.tif", ANOMALY, 8, 43.5, 0.02)
    return folder


@pytest.fixture
def make(files, tmp_path):
    def make(gravity=files / "anomaly.tif", **options):
        usual = {"model": files / "model.gfc", "dem": files / "dem.tif", "bounds": BOUNDS, "spacing": "0.02deg"}
        usual |= {} if gravity is None else {"cap": "1deg"}
        return gridforge.geoid(gravity, **usual | {"out": tmp_path / f"b{len(list(tmp_path.iterdir()))}"} | options)

    return make


def apart(first, second):
    return np.abs(stock_separation(first, *CHECKS) - stock_separation(second, *CHECKS)).max()


def stations(count=400):
    """In the valleys, with observed gravity."""
    at = np.random.default_rng(0).choice(np.flatnonzero(HILLS < 0), count, replace=False)
    gravity = ANOMALY + normal.normal_gravity(LAT, HEIGHT) - normal.atmosphere(HEIGHT)
    columns = {"lon": LON, "lat": LAT, "height": HEIGHT, "gravity": gravity}
    return pd.DataFrame({name: values.flat[at] for name, values in columns.items()})


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "gravity", "limit"), [("auvergne", "anomaly.tif", 0.032), ("south-africa", "gravity.csv", 0.13)]
)
def test_the_defaults_on_real_sets(tmp_path, name, gravity, limit):
    folder = DATA / "gravity" / name
    about, marks = json.loads((folder / "set.json").read_text()), pd.read_csv(folder / "marks.csv")
    files = {"model": folder.parent / "models" / about["model"], "dem": folder / "dem.tif", "out": tmp_path / name}
    bundle = gridforge.geoid(folder / gravity, bounds=about["area"], marks=folder / "marks.csv", **files)
    residuals = marks.source_height - marks.target_height - stock_separation(bundle, marks.lon, marks.lat)
    assert residuals.std() < limit
    assert bundle.report["geoid"]["marks"]["result"]["std_m"] == pytest.approx(residuals.std(), abs=1e-5)


def test_stations_in_the_valleys_give_the_geoid_of_the_whole_field(make):
    survey = stations()
    survey.loc[survey.eval("(lon - 10.2) ** 2 + (lat - 45.2) ** 2").nsmallest(2).index, "gravity"] += [40, -9e5]
    whole, found = make(), make(survey)
    assert apart(found, whole) < 0.003
    assert len(found.report["geoid"]["gravity"]["stations"]["screened"]) == 2
    # With no DEM the valleys' low anomalies are taken for everywhere.
    assert apart(make(stations(), dem=None), whole) > 0.2


@pytest.mark.parametrize("terrain", ["continuation", "faye"])
def test_far_from_the_stations_the_model_stands_alone(make, terrain):
    bundle = make(stations(1000).query("lon < 8.9"), bounds=(9, 45, 11.6, 45.4), terrain=terrain)
    assert abs(stock_separation(bundle, 11.55, 45.2) - stock_separation(make(None), 10.2, 45.2)) < 0.0001
    assert "leaves the gravity data" in bundle.warnings[-1]


@pytest.mark.parametrize("form", ["projected", "finer", "coarser gravity", "feet", "ascii", "-32768", "-9999"])
def test_a_raster_in_another_form_gives_the_same_geoid(make, files, tmp_path, form):
    path, fine = tmp_path / "other.tif", HEIGHT.repeat(3, axis=0).repeat(3, axis=1)
    given = {"dem": path}
    if form == "projected":
        place = rasterio.Affine(700, 0, 420e3, 0, -700, 5190e3)
        with (
            rasterio.open(files / "anomaly.tif") as source,
            rasterio.open(path, "w", "GTiff", 480, 520, 1, "EPSG:32632", place, "float32", np.nan) as target,
        ):
            reproject(rasterio.band(source, 1), rasterio.band(target, 1), resampling=Resampling.cubic, tolerance=0)
        given = {"gravity": path}
    elif form == "coarser gravity":
        write_raster(path, ANOMALY.reshape(34, 5, 44, 5).mean(axis=(1, 3)), 8, 43.5, 0.1)
        given = {"gravity": path}
    elif form == "ascii":
        header = "ncols 220\nnrows 170\nxllcorner 8\nyllcorner 43.5\ncellsize 0.02"
        np.savetxt(path, HEIGHT[::-1], "%.2f", header=header, comments="")
    elif form in ("-32768", "-9999"):
        write_raster(path, np.where(np.hypot(LON - 10.2, LAT - 45.2) < 0.02, int(form), HEIGHT), 8, 43.5, 0.02)
    else:
        write_raster(path, fine / (0.3048 if form == "feet" else 1), 8, 43.5, 0.02 / 3)
        with rasterio.open(path, "r+") as raster:
            raster.units = ["ft" if form == "feet" else "m"]
    found = make(**given)
    assert apart(found, make()) < (0.0001 if form in ("finer", "feet", "ascii") else 0.002)
    assert ("voids in 4 cells" in found.summary()) == form.startswith("-")
    assert found.warnings == []


def test_a_raster_of_the_world_serves_across_its_seam(make, tmp_path):
    lon, lat = np.meshgrid(-179.75 + 0.5 * np.arange(720), -89.75 + 0.5 * np.arange(360))
    found = []
    for west in (-180, 0):
        write_raster(tmp_path / f"{west}.tif", 30 * np.sin(np.radians(20 * lon)) + lat / 9, west, -90, 0.5)
        bundle = make(tmp_path / f"{west}.tif", dem=None, terrain="none", bounds=(179.8, 0, -179.8, 0.4))
        found.append(stock_separation(bundle, [179.9, 180, -179.9], 0.2))
        assert bundle.warnings == []
    np.testing.assert_allclose(*found, atol=1e-5)


def test_the_conventions_move_the_geoid_and_are_stated(make):
    plain = stock_separation(make(None, zero_degree=0), 10.2, 45.2)
    assert plain == pytest.approx(0, abs=1e-6)
    assert stock_separation(make(None), 10.2, 45.2) == pytest.approx(0.760, abs=0.001)
    bundle = make(None, zero_degree=-0.53, tide_system="mean-tide")
    sin2 = np.sin(np.radians(45.2)) ** 2
    assert stock_separation(bundle, 10.2, 45.2) == pytest.approx(-0.53 + 1.3 * (0.099 - 0.296 * sin2), abs=0.001)
    with rasterio.open(bundle.grid_file()) as grid:
        tags = " ".join(grid.tags().values())
    for text in (bundle.summary(), (bundle.path / "report.html").read_text(encoding="utf-8"), tags):
        assert all(fact in text for fact in ("-0.530 m", "mean-tide", "GRS80"))


def test_the_geoid_lies_below_the_quasigeoid_by_the_bouguer_anomaly(make):
    lon, lat, bounds = LON[85, 110], LAT[85, 110], (10.01, 45.01, 10.41, 45.41)
    geoid, quasigeoid = (stock_separation(make(surface=s, bounds=bounds), lon, lat) for s in ("geoid", "quasigeoid"))
    height = HEIGHT[85, 110]
    assert geoid - quasigeoid == pytest.approx((ANOMALY[85, 110] - 0.1119 * height) * height / 980_600, abs=1e-4)


def test_a_sweep_leaves_the_first_kernel_only_for_a_clear_gain():
    kernels = [StokesKernel(name="feo", degree=degree, cap=1.0) for degree in range(2, 202)]
    random = np.random.default_rng(0)
    chance = random.normal(0, 0.03, 40) + random.normal(0, 0.01, (200, 40))
    chosen, section = swept(kernels, chance)
    assert chosen is kernels[0]
    assert section["held_out_m"] > min(trial["std_m"] for trial in section["trials"])
    chance[7] /= 3
    assert swept(kernels, chance)[0] is kernels[7]


def test_a_sweep_finds_the_kernel_that_made_the_marks(make):
    true = stock_separation(make(kernel_degree=40, cap="0.5deg"), *CHECKS).ravel()
    noisy = true + np.random.default_rng(0).normal(0, 0.0002, 25)
    marks = pd.DataFrame(
        {"lon": CHECKS[0].ravel(), "lat": CHECKS[1].ravel(), "source_height": noisy, "target_height": 0}
    )
    bundle = make(marks=marks, sweep_kernel=True, trust_coordinates=True)
    found = bundle.report["geoid"]
    assert (found["gravity"]["cap_deg"], found["marks"]["sweep"]["adopted"]) == (0.5, True)
    assert found["marks"]["result"]["std_m"] < 0.001 < found["marks"]["sweep"]["first_held_out_m"]


def test_a_projected_source_and_a_target_in_feet(make):
    bundle = make(source=32632, target=6360)
    east, north = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(10.2, 45.2)
    feet = pyproj.Transformer.from_pipeline(bundle.pipeline).transform(east, north, 100)[2]
    assert 100 - feet * 1200 / 3937 == pytest.approx(stock_separation(make(), 10.2, 45.2), abs=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.assign(gravity=s.gravity / 1e5), "gravity in m/s2"),
        (lambda s: s.assign(gravity=s.gravity * 10), "gravity in um/s2"),
        (lambda s: s.rename(columns={"gravity": "anomaly"}), "observed gravity and not an anomaly"),
        (lambda s: s.assign(gravity=s.lon), "head it anomaly"),
        (lambda s: s.drop(columns="gravity").assign(anomaly=s.lon / 1e5), "in m/s2 or Gal"),
        (lambda s: s.drop(columns="gravity").assign(anomaly=300 * np.sin(3 * s.lon)), "µm/s2"),
        (lambda s: s.drop(columns="gravity").assign(anomaly=s.lon - 100), "as Bouguer anomalies would be"),
        (lambda s: s.rename(columns={"gravity": "bouguer"}), "cannot tell which column"),
        (lambda s: s.drop(columns="height"), "needs each station's height"),
        (lambda s: s.assign(height=-4 * s.height), "row 0.*not the depth"),
        (lambda s: s.assign(height=s.height / 0.3048), "in feet"),
        (lambda s: s.assign(lon=10, lat=45), "only 1 station"),
        (lambda s: s.assign(lon=-s.lon), "no gravity within a cap"),
        (lambda s: s.assign(gravity=s.gravity.where(s.index != 3)), "row 3.*missing"),
    ],
)
def test_bad_stations_are_refused(make, change, message):
    with pytest.raises(InputError, match=message):
        make(change(stations(60)))


def test_a_unit_in_the_heading_is_heeded(make):
    survey = stations(60)
    assert apart(make(survey), make(survey.drop(columns="gravity").assign(**{"g (m/s²)": survey.gravity / 1e5}))) < 1e-4


@pytest.mark.parametrize(
    ("role", "values", "west", "message"),
    [
        ("gravity", ANOMALY / 1e5, 8, "in m/s2"),
        ("gravity", ANOMALY + 980_000, 8, "observed gravity"),
        ("gravity", np.where(HILLS > 199, -9999, ANOMALY), 8, "nodata"),
        ("gravity", ANOMALY, 28, "no gravity within a cap"),
        ("dem", HEIGHT, 10.2, "no heights for all or part of the area"),
        ("dem", HEIGHT * 100, 8, "above any ground"),
    ],
)
def test_bad_rasters_are_refused(make, tmp_path, role, values, west, message):
    write_raster(tmp_path / "bad.tif", values, west, 43.5, 0.02)
    with pytest.raises(InputError, match=f"bad.tif.*{message}"):
        make(**{role: tmp_path / "bad.tif"})


def test_a_cut_raster_is_refused(make, files, tmp_path):
    (tmp_path / "cut.tif").write_bytes((files / "dem.tif").read_bytes()[:40_000])
    with pytest.raises(InputError, match=r"cut\.tif is (cut short or )?damaged"):
        make(dem=tmp_path / "cut.tif")


def test_sea_depths_count_as_zero(make, tmp_path):
    for name, sea in (("depths", -3000), ("zeros", 0)):
        write_raster(tmp_path / f"{name}.tif", np.where(LON > 10.2, sea, HEIGHT), 8, 43.5, 0.02)
    found = make(dem=tmp_path / "depths.tif")
    assert apart(found, make(dem=tmp_path / "zeros.tif")) < 1e-6
    assert "sea depths" in found.summary()


def test_a_basin_below_sea_level_is_not_filled_with_rock(make, tmp_path):
    height = -300 * np.exp(-((LON - 10.2) ** 2 + (LAT - 45.2) ** 2) / 0.3**2)
    anomaly = normal.PLATE * height
    write_raster(tmp_path / "basin.tif", height, 8, 43.5, 0.02)
    write_raster(tmp_path / "anomaly.tif", anomaly, 8, 43.5, 0.02)
    columns = {"lon": LON, "lat": LAT, "height": height, "anomaly": anomaly}
    survey = pd.DataFrame({name: values[::4, ::5].ravel() for name, values in columns.items()})
    found, whole = (make(gravity, dem=tmp_path / "basin.tif") for gravity in (survey, tmp_path / "anomaly.tif"))
    assert apart(whole, make(None)) > 0.5
    assert apart(found, whole) < 0.005


def test_isg_and_byn_keep_the_surface_and_the_tide_system(make, tmp_path):
    grid = make(None, tide_system="zero-tide").grid_file()
    for path in (tmp_path / "geoid.isg", tmp_path / "geoid.byn"):
        convert(grid, path)
        header = gridforge.read_grid(path).metadata
        assert (header["isg_data_type"], header["isg_tide_system"]) == ("quasi-geoid", "zero-tide")


@pytest.mark.slow
def test_from_a_recipe_to_a_hybrid_geoid_that_is_installed_and_packaged(tmp_path):
    runpy.run_path(str(PIPELINES / "simulate_gravity.py"))["main"](tmp_path)
    bounds, sides = [144.5, -37.3, 146.5, -36.2], {"source": 4939, "target": 5711}
    recipe = {"command": "geoid", "model": "model.gfc", "dem": "dem.tif", "bounds": bounds, "spacing": "5min"} | sides
    (tmp_path / "base.toml").write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in recipe.items()))
    base = gridforge.build(tmp_path / "base.toml", tmp_path / "base")
    flags = "--model", "model.gfc", "--dem", "dem.tif", "--bounds", *bounds, "--spacing", "5min", "--out", "flags"
    assert run_gridforge("geoid", *flags, cwd=tmp_path).returncode == 0
    assert np.array_equal(
        gridforge.open_bundle(tmp_path / "flags").grid.subgrids[0].values, base.grid.subgrids[0].values
    )
    assert gridforge.validate_bundle(base.path).passed
    zipped = gridforge.package(base.path, tmp_path / "base.zip").path
    fits = [
        gridforge.fit_vertical(tmp_path / "marks.csv", geoid=each, bounds=bounds, collocation=False, **sides)
        for each in (base, base.path, zipped, base.grid_file())
    ]
    assert len({fit.accuracy for fit in fits}) == 1
    env = {"GRIDFORGE_HOME": str(tmp_path / "home")}
    assert "--accuracy" in run_gridforge("install", base.path, env=env).stderr
    assert run_gridforge("install", base.path, "--accuracy", "0.01", env=env).returncode == 0
