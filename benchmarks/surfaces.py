"""The exported surface between the marks, in simulated surveys whose truth is known. It is read through stock pyproj.

The limit is collocation under the true covariance, which no method beats on average.

    error    RMS error, over the limit's
    slope    RMS error of the gradient, over the limit's
    inside   the share of new marks, anywhere in the area, inside the 95% bounds of their sigmas
    stated   the share of new marks, placed as the survey's own are, within accuracy_95_m
    reach    the largest change in the far half of the area when one mark is dropped, over the RMS error
"""

import argparse
import itertools
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from marks import east_and_north, print_row, within_bounds
from numpy.random import Generator
from pyproj import Geod, Proj, Transformer
from scipy import stats
from scipy.spatial.distance import cdist

import gridforge

# Places are kilometres east and north on this plane. Shifts are metres.
PLANE = Proj(proj="sterea", lon_0=146, lat_0=-36.5, ellps="GRS80", units="km")
GEOD = Geod(ellps="GRS80")
BOUNDS = (144.6, -37.7, 147.4, -35.3)
SURVEYS, PROBES = 3, 500
NOISE_METRES = 0.01
SLOPE_BASE_KM = 0.5
TWIN_KM, TWIN_CORRELATION = 0.01, 0.97


def markov(places: np.ndarray, length: float) -> np.ndarray:
    """The second-order Markov correlation, (1 + d / L) exp(-d / L)."""
    lengths = cdist(places, places) / length
    return (1 + lengths) * np.exp(-lengths)


def smooth(places: np.ndarray) -> np.ndarray:
    return 0.2**2 * np.exp(-((cdist(places, places) / 60) ** 2))


def rough(places: np.ndarray) -> np.ndarray:
    return 0.2**2 * markov(places, 30) + 0.03**2 * np.exp(-cdist(places, places) / 10)


def patchy(places: np.ndarray) -> np.ndarray:
    """Short waves grow from nothing in the south-west to 0.1 m in the north-east."""
    amplitude = 0.1 / (1 + np.exp(-places.sum(axis=1) / 15))
    return 0.2**2 * markov(places, 60) + np.outer(amplitude, amplitude) * markov(places, 6)


class Layout(NamedTuple):
    marks: np.ndarray
    probes: np.ndarray
    """Where the surface is judged."""
    new_marks: np.ndarray
    """Placed as the marks are."""


def scattered(random: Generator, count: int = PROBES) -> np.ndarray:
    return random.uniform(-100, 100, (count, 2))


def even(random: Generator, count: int) -> Layout:
    return Layout(scattered(random, count), scattered(random), scattered(random))


def clustered(random: Generator, centres: np.ndarray, count: int, spread: float) -> Layout:
    def near_centres(count: int) -> np.ndarray:
        return centres[random.integers(len(centres), size=count)] + random.normal(0, spread, (count, 2))

    return Layout(near_centres(count), scattered(random), near_centres(PROBES))


def towns(random: Generator) -> Layout:
    return clustered(random, 0.9 * scattered(random, 12), count=150, spread=3)


def two_ends(random: Generator) -> Layout:
    return clustered(random, np.array([[-80, -80], [80, 80]]), count=80, spread=8)


def corridor(random: Generator) -> Layout:
    def along_road(count: int, half_width: float) -> np.ndarray:
        east = random.uniform(-100, 100, count)
        return np.column_stack([east, 45 * np.sin(east / 60) + random.uniform(-half_width, half_width, count)])

    return Layout(along_road(120, 0.1), along_road(PROBES, 3), along_road(PROBES, 0.1))


def twins(random: Generator) -> Layout:
    """Each station has a reference mark beside it."""
    layout = even(random, 60)
    return layout._replace(marks=np.vstack([layout.marks, layout.marks + np.array([TWIN_KM, 0])]))


LAYOUTS: dict[str, Callable[[Generator], Layout]] = {
    "60-marks": partial(even, count=60),
    "300-marks": partial(even, count=300),
    "towns": towns,
    "corridor": corridor,
    "two-ends": two_ends,
    "twins": twins,
}
TRUTHS = {"smooth": smooth, "rough": rough, "patchy": patchy}


class Scores(NamedTuple):
    error: float
    slope: float
    inside: float
    stated: float
    reach: float

    def cells(self) -> list[str]:
        return [
            f"{self.error:.2f}",
            f"{self.slope:.2f}",
            f"{self.inside:.0%}",
            f"{self.stated:.0%}",
            f"{self.reach:.2f}",
        ]


def mean(scores: list[Scores]) -> Scores:
    """Geometric for the ratios, and arithmetic for the shares."""
    error, slope, inside, stated, reach = np.transpose(scores)
    # One reach of exactly zero would make the whole mean zero.
    return Scores(stats.gmean(error), stats.gmean(slope), inside.mean(), stated.mean(), stats.gmean(reach + 1e-9))


def degrees(places: np.ndarray) -> np.ndarray:
    return np.column_stack(PLANE(*places.T, inverse=True))


def fitted(marks: np.ndarray, shifts: np.ndarray, covariance: str, out: Path) -> gridforge.Bundle:
    lon, lat = degrees(marks).T
    moved_lon, moved_lat, _ = GEOD.fwd(lon, lat, np.degrees(np.arctan2(*shifts.T)), np.hypot(*shifts.T))
    table, path = np.column_stack([np.arange(len(marks)), lon, lat, moved_lon, moved_lat]), out.with_suffix(".csv")
    header = "id,source_lon,source_lat,target_lon,target_lat"
    np.savetxt(path, table, "M%d,%.11f,%.11f,%.11f,%.11f", header=header, comments="")
    with warnings.catch_warnings(action="ignore"):
        return gridforge.horizontal(path, 4283, 7844, out, bounds=BOUNDS, covariance=covariance)


def shifts_at(bundle: gridforge.Bundle, places: np.ndarray) -> np.ndarray:
    lon, lat = degrees(places).T
    return east_and_north(GEOD, lon, lat, *Transformer.from_pipeline(bundle.pipeline).transform(lon, lat))


def drawn(random: Generator, covariance: np.ndarray) -> np.ndarray:
    """Random shifts east and north, each with this covariance."""
    return np.linalg.cholesky(covariance) @ random.normal(size=(len(covariance), 2))


def rms(vectors: np.ndarray) -> float:
    return float(np.linalg.norm(vectors) / np.sqrt(len(vectors)))


def survey(random: Generator, layout: str, truth: str, covariance: str, folder: Path) -> Scores:
    marks, probes, new_marks = LAYOUTS[layout](random)
    angle = random.uniform(0, 7, PROBES)
    beside = probes + SLOPE_BASE_KM * np.column_stack([np.cos(angle), np.sin(angle)])
    places, count = np.vstack([marks, probes, beside, new_marks]), len(marks)
    signal = TRUTHS[truth](places)
    # A smooth covariance is singular without a little on its diagonal.
    true = drawn(random, signal + 1e-11 * np.eye(len(places)))
    correlation = np.where(cdist(marks, marks) < 1.1 * TWIN_KM, TWIN_CORRELATION, 0.0)
    np.fill_diagonal(correlation, 1)
    noise = NOISE_METRES**2 * correlation
    observed = true[:count] + drawn(random, noise)
    new_noise = random.normal(0, NOISE_METRES, (PROBES, 2))

    best = signal[count:, :count] @ np.linalg.solve(signal[:count, :count] + noise, observed)
    limit, limit_beside, _ = np.split(best - true[count:], 3)
    bundle = fitted(marks, observed, covariance, folder / "all")
    error, error_beside, error_at_new = np.split(shifts_at(bundle, places[count:]) - true[count:], 3)
    sigma = bundle.transform(degrees(probes)).sigma

    from_dropped = np.linalg.norm(probes - marks[0], axis=1)
    far = probes[from_dropped > np.median(from_dropped)]
    change = shifts_at(fitted(marks[1:], observed[1:], covariance, folder / "fewer"), far) - shifts_at(bundle, far)
    return Scores(
        error=rms(error) / rms(limit),
        slope=rms(error_beside - error) / rms(limit_beside - limit),
        inside=within_bounds(error + new_noise, np.column_stack([sigma["east"], sigma["north"]])),
        stated=np.mean(np.linalg.norm(error_at_new + new_noise, axis=1) <= bundle.report["accuracy_95_m"]),
        reach=np.linalg.norm(change, axis=1).max() / rms(error),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    parser.add_argument("--truths", nargs="+", choices=TRUTHS, default=TRUTHS)
    parser.add_argument("--covariance", default="local")
    parser.add_argument("--seed", type=int, default=0, help=f"the first of each row's {SURVEYS} seeds")
    arguments = parser.parse_args()
    rows = []
    print_row(["layout", "truth", *Scores._fields])
    # A row is seeded by its number in the whole table, so that a part of the table has the same figures.
    for number, (layout, truth) in enumerate(itertools.product(LAYOUTS, TRUTHS)):
        if layout not in arguments.layouts or truth not in arguments.truths:
            continue
        scores = []
        for seed in range(arguments.seed, arguments.seed + SURVEYS):
            with tempfile.TemporaryDirectory() as folder:
                random = np.random.default_rng([seed, number])
                scores.append(survey(random, layout, truth, arguments.covariance, Path(folder)))
        rows.append(mean(scores))
        print_row([layout, truth, *rows[-1].cells()])
    print_row(["all", "", *mean(rows).cells()])


if __name__ == "__main__":
    main()
