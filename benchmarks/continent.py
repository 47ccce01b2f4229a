"""A simulated continent of GNSS/levelling marks, for timing. By default it has as many marks as AUSGeoid09."""

import argparse
import json
from pathlib import Path

import numpy as np
from marks import MarkSet

MARKS, CHECKS, TOWNS, WAVES = 6871, 2000, 60, 1000
RADIUS_KM, HALF_LENGTH_KM = 6371, 75
COLUMNS = {"id": "M%d", "lon": "%.8f", "lat": "%.8f", "source_height": "%.4f", "target_height": "%.4f", "sigma": "%.3f"}


def places(random: np.random.Generator, count: int) -> np.ndarray:
    """Longitudes and latitudes over Australia. About half are in towns."""
    towns = random.uniform((114, -38), (152, -13), (TOWNS, 2))
    in_town = towns[random.integers(TOWNS, size=count)] + random.normal(0, 0.7, (count, 2))
    in_country = random.uniform((113, -39), (153, -12), (count, 2))
    return np.where(random.random((count, 1)) < 0.5, in_town, in_country).T


def random_field(random: np.random.Generator, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """sqrt(2 / n) sum cos(k . x + phase) over n random waves: a Gaussian covariance, with a variance of 1."""
    lon, lat = np.radians(lon), np.radians(lat)
    points = RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    total = np.zeros(len(points))
    for wave in random.normal(0, np.sqrt(2 * np.log(2)) / HALF_LENGTH_KM, (WAVES, 3)):
        total += np.cos(points @ wave + random.uniform(0, 2 * np.pi))
    return total * np.sqrt(2 / WAVES)


def simulated_continent(folder: Path, marks: int = MARKS) -> MarkSet:
    """Write a set whose two heights differ by a tilt, a random field, and noise of two classes."""
    random, count = np.random.default_rng(2009), marks + CHECKS
    lon, lat = places(random, count)
    signal = 0.025 * (lat + 26) + 0.12 * random_field(random, lon, lat)
    sigma = np.where(random.random(count) < 0.4, 0.015, 0.035)
    offset = signal + sigma * random.normal(size=count)
    height = random.uniform(0, 900, count)
    table = np.column_stack([np.arange(count), lon, lat, height + offset, height, sigma])
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in (("points.csv", table[:marks]), ("check.csv", table[marks:, :-1])):
        headings = list(COLUMNS)[: rows.shape[1]]
        np.savetxt(folder / name, rows, [COLUMNS[key] for key in headings], ",", header=",".join(headings), comments="")
    (folder / "set.json").write_text(json.dumps({"command": "vertical", "source": "EPSG:4939", "target": "EPSG:5711"}))
    return MarkSet(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("marks", nargs="?", type=int, default=MARKS)
    simulated_continent(**vars(parser.parse_args()))
