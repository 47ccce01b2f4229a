"""A site whose true coordinates come from pyproj and complex numbers, with no help from gridforge."""

from pathlib import Path

import numpy as np
import pyproj

from gridforge import CommonPoints

CASES = Path(__file__).with_name("site") / "cases"
GROUND = pyproj.Proj("+proj=tmerc +lon_0=144.3 +lat_0=-36.8 +ellps=GRS80")
GEOD = pyproj.Geod(ellps="GRS80")
ORIGIN = 5000 + 10_000j
BEARING, SCALE = 23.5, 1 - 85e-6
SIX = np.array([[-700, -650], [690, -720], [740, 610], [20, 750], [-750, 480], [90, -30]])


def on_site(offsets, seed=0):
    """Site coordinates in metres, with heights, for metres from the origin."""
    heights = np.random.default_rng(seed).uniform(1170, 1240, len(offsets))
    return np.column_stack([np.add(offsets, [ORIGIN.real, ORIGIN.imag]), heights])


def scattered(count, seed=1, reach=750):
    return on_site(np.random.default_rng(seed).uniform(-reach, reach, (count, 2)), seed)


def truth(site, crs=7844, tilt=(30e-6, 20e-6), warp=0.0):
    """Where site points are in a CRS on GDA2020. `warp` is the size in metres of a smooth distortion."""
    z = site[:, 0] + 1j * site[:, 1] - ORIGIN
    z = (z + warp * (np.sin(z.imag / 300) + 1j * np.cos(z.real / 350))) * SCALE * np.exp(-1j * np.radians(BEARING))
    lon, lat = GROUND(z.real, z.imag, inverse=True)
    heights = site[:, 2] - 1000 + tilt[0] * z.real + tilt[1] * z.imag
    crs = pyproj.CRS(crs)
    if crs.is_geocentric:
        return np.column_stack(pyproj.Transformer.from_crs(7843, crs, always_xy=True).transform(lon, lat, heights))
    return np.column_stack(
        [*pyproj.Transformer.from_crs(7844, crs.to_2d(), always_xy=True).transform(lon, lat), heights]
    )


def noisy(points, seed=0, sigma=0.003):
    return points + np.random.default_rng(seed).normal(0, sigma, points.shape)


def marks(source, target):
    return CommonPoints(ids=[f"M{number}" for number in range(len(source))], source=source, target=target)


def stock(bundle, points, direction="FORWARD"):
    """Through pipeline.proj, as a user with no gridforge would."""
    text = (bundle.path / "pipeline.proj").read_text().replace("+file=", f"+file={bundle.path.as_posix()}/")
    return np.column_stack(pyproj.Transformer.from_pipeline(text).transform(*points.T, direction=direction))


def apart(first, second):
    """Metres between rows of longitude and latitude."""
    return GEOD.inv(*first[:, :2].T, *second[:, :2].T)[2]


def one_out_of_similarity(source, target):
    """The leave-one-out RMS of target = a + b source, for east + i north, by refitting without each mark."""
    design = np.column_stack([np.ones(len(source)), source - source.mean()])
    misses = [
        target[k] - design[k] @ np.linalg.lstsq(np.delete(design, k, axis=0), np.delete(target, k))[0]
        for k in range(len(source))
    ]
    return np.sqrt(np.mean(np.abs(misses) ** 2))
