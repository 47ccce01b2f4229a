"""Marks with a known truth, and stock pyproj to apply bundles with. Nothing here uses gridforge."""

import csv
from pathlib import Path

import numpy as np
from pyproj import Geod, Transformer

GRS80 = Geod(ellps="GRS80")


def on_ellipsoid(lon, lat):
    return np.column_stack(Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform(lon, lat, 0 * lon))


def scatter(count, box=(10, 48, 14, 51), seed=0):
    return np.random.default_rng(seed).uniform(box[:2], box[2:], (count, 2)).T


def random_field(sigma, length, components=1, seed=0, smoothness=1.5):
    """A function of (n, 3) positions with a Matern covariance: 0.5 is exponential, 1.5 second-order Markov."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(600, 3)) / np.sqrt(rng.chisquare(2 * smoothness, (600, 1))) / length
    phases = rng.uniform(0, 2 * np.pi, (components, 600))

    def field(positions):
        angles = positions @ waves.T
        return sigma * np.sqrt(2 / 600) * np.column_stack([np.cos(angles + phase).sum(axis=1) for phase in phases])

    return field


def moved(lon, lat, east_north):
    east, north = np.asarray(east_north).T
    return GRS80.fwd(lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north))[:2]


def metres_apart(lon, lat, other_lon, other_lat):
    return np.asarray(GRS80.inv(lon, lat, other_lon, other_lat)[2])


def write_points(path, ids=None, **columns):
    count = len(next(iter(columns.values())))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["id", *columns])
        values = [np.asarray(column, dtype=float).tolist() for column in columns.values()]
        writer.writerows(zip(ids or [f"M{k}" for k in range(count)], *values, strict=True))
    return path


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def read_columns(path, *names):
    return np.array([[float(row[name] or "nan") for name in names] for row in read_rows(path)]).T


def stock(folder):
    """A bundle's pipeline.proj in plain pyproj. A full path keeps tests with equal grid names apart."""
    text = (Path(folder) / "pipeline.proj").read_text()
    return Transformer.from_pipeline(text.replace("+grids=", f"+grids={Path(folder).as_posix()}/"))


DATUM_SHIFT = (
    "+proj=pipeline +step +proj=cart +ellps=intl +step +proj=helmert +x=-87 +y=-98 +z=-121 +rx=0.4 +ry=-0.7 +rz=1.1 "
    "+convention=position_vector +exact +step +inv +proj=cart +ellps=GRS80"
)
DISTORTION = random_field(0.3, 80e3, components=2, seed=1)


def old_to_new(lon, lat):
    """A datum shift from the International ellipsoid, and a smooth distortion."""
    new_lon, new_lat = Transformer.from_pipeline(DATUM_SHIFT).transform(lon, lat)
    return moved(new_lon, new_lat, DISTORTION(on_ellipsoid(lon, lat)))


def datum_points(path, count=80, box=(10, 48, 12, 49.5), noise=0.005, seed=0, extra=0):
    lon, lat = scatter(count, box, seed)
    error = np.random.default_rng(seed + 1).normal(0, noise, (count, 2)) + extra
    new_lon, new_lat = moved(*old_to_new(lon, lat), error)
    return write_points(path, source_lon=lon, source_lat=lat, target_lon=new_lon, target_lat=new_lat)


OLD, NEW = "EPSG:4230", "EPSG:4258"
