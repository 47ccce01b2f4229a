"""Write a simulated global model, DEM, gravity survey and levelled marks, for the tutorial on gravity.

Run it as: python pipelines/simulate_gravity.py FOLDER

The true field is the global model, plus shorter waves: the pull of the hills, and of the rocks under them. A wave of
gravity g and wavenumber k fades upward as exp(-k H), and raises the quasigeoid by g / (k gamma).
"""

import sys
from pathlib import Path

import numpy as np
import rasterio

from gridforge.gravity import normal
from gridforge.gravity.harmonics import GlobalModel, synthesise

WEST, SOUTH, STEP, COLUMNS, ROWS = 143.0, -38.5, 0.02, 250, 175
AREA = 144.5, -37.3, 146.5, -36.2
DEGREE, STATIONS, MARKS, WAVES = 280, 1500, 40, 80
MEAN_HEIGHT = 700.0


def random_model(random: np.random.Generator, degree: int) -> GlobalModel:
    """The ellipsoid's field, and random coefficients of half the size of Kaula's rule from degree 10 on."""
    n = np.arange(degree + 1.0)[:, None]
    sizes = np.where(n >= 10, 5e-6 / np.maximum(n, 1) ** 2, 0)
    coefficients = np.tril(random.normal(size=(2, degree + 1, degree + 1))) * sizes
    coefficients[0, :, 0] += normal.zonal_coefficients(degree)
    coefficients[1, :, 0] = 0
    return GlobalModel(
        name="SIMULATED", gm=normal.GM, radius=normal.SEMI_MAJOR, coefficients=coefficients, tide_system="tide_free"
    )


def write_model(path: Path, model: GlobalModel) -> None:
    header = (
        f"product_type gravity_field\nmodelname {model.name}\nearth_gravity_constant {model.gm!r}\n"
        f"radius {model.radius!r}\nmax_degree {model.degree}\ntide_system {model.tide_system}\nend_of_head"
    )
    n, m = np.tril_indices(model.degree + 1)
    rows = np.column_stack([n, m, *model.coefficients[:, n, m]])
    np.savetxt(path, rows, "gfc %4d %4d %19.12e %19.12e", header=header, comments="")


def write_raster(path: Path, values: np.ndarray, west: float, south: float, step: float) -> None:
    """`values` have their southern row first, and `west` and `south` are the outer edges of the cells."""
    rows, columns = values.shape
    place = rasterio.Affine(step, 0, west, 0, -step, south + step * rows)
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, "EPSG:4326", place, "float32") as raster:
        raster.write(values[::-1].astype("float32"), 1)


def write_table(path: Path, prefix: str, columns: dict[str, np.ndarray]) -> None:
    rows = np.column_stack([np.arange(1, len(columns["lon"]) + 1), *columns.values()])
    formats = [f"{prefix}%d", *("%.5f" if name in ("lon", "lat") else "%.3f" for name in columns)]
    np.savetxt(path, rows, formats, ",", header=",".join(["id", *columns]), comments="")


def main(folder: Path) -> None:
    random = np.random.default_rng(1849)
    lon, lat = np.meshgrid(WEST + STEP * (np.arange(COLUMNS) + 0.5), SOUTH + STEP * (np.arange(ROWS) + 0.5))
    east = normal.MEAN_RADIUS * np.radians(lon - lon.mean()) * np.cos(np.radians(lat))
    north = normal.MEAN_RADIUS * np.radians(lat - lat.mean())
    lengths = np.geomspace(12e3, 130e3, WAVES)[:, None, None]
    k, turn, phase = 2 * np.pi / lengths, *random.uniform(0, 2 * np.pi, (2, WAVES, 1, 1))
    angles = k * (east * np.cos(turn) + north * np.sin(turn)) + phase
    hills = 32 * np.sqrt(lengths / 50e3) * np.cos(angles)
    rocks = 0.9 * (lengths / 50e3) * np.cos(angles + random.uniform(0, 2 * np.pi, phase.shape))
    height = MEAN_HEIGHT + hills.sum(axis=0)
    waves = (normal.PLATE * hills + rocks) * np.exp(-k * (height - MEAN_HEIGHT))

    model = random_model(random, DEGREE)
    zeta, anomaly = synthesise(model, lon[0], lat[:, 0], height)
    zeta += (waves / k).sum(axis=0) / normal.normal_gravity(lat)
    anomaly += waves.sum(axis=0) + normal.ellipsoidal_correction(zeta, lat[:, 0])
    gravity = anomaly + normal.normal_gravity(lat, height) - normal.atmosphere(height)

    folder.mkdir(parents=True, exist_ok=True)
    write_model(folder / "model.gfc", model)
    write_raster(folder / "dem.tif", height, WEST, SOUTH, STEP)
    # Surveys keep to the valleys. The first station has a blunder.
    liking = np.exp(-height.ravel() / 600)
    at = random.choice(height.size, STATIONS, replace=False, p=liking / liking.sum())
    observed = gravity.flat[at] + random.normal(0, 0.3, STATIONS) + 60 * (np.arange(STATIONS) == 0)
    places = {"lon": lon.flat[at], "lat": lat.flat[at]}
    write_table(folder / "gravity.csv", "G", places | {"height": height.flat[at], "gravity": observed})
    # The height datum is offset and tilted, as real ones are.
    inside = (lon > AREA[0]) & (lat > AREA[1]) & (lon < AREA[2]) & (lat < AREA[3])
    at = random.choice(np.flatnonzero(inside), MARKS, replace=False)
    levelled = height.flat[at] - 0.3 - 0.1 * (lat.flat[at] - lat.mean()) + random.normal(0, 0.01, MARKS)
    heights = {"source_height": height.flat[at] + zeta.flat[at], "target_height": levelled}
    write_table(folder / "marks.csv", "M", {"lon": lon.flat[at], "lat": lat.flat[at]} | heights)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
