"""Other tools on the same marks: python benchmarks/peers.py TOOL SET_FOLDER [NODES]

Each is given what a fitted Helmert or a mean leaves, with the agency's rejected marks already removed, on a map
projection in kilometres. It prints JSON: the median and RMS at the check marks and, if NODES is given, the
seconds to fit and fill a grid of that many nodes. Needs pykrige, gpboost and verde, and GMT's `gmt` program.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from marks import MarkSet, median_and_rms
from pyproj import CRS, Proj, Transformer
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator, RegularGridInterpolator

Predictor = Callable[[np.ndarray], np.ndarray]

TIMED_NODES = 5000
SURFACE_NODES = 2_000_000


def residuals(marks: MarkSet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions and values of the fitting and check marks together, and which of them are for fitting."""
    (ids, fitting), (_, check) = marks.read("points.csv"), marks.read("check.csv")
    rejected = marks.rejected
    fitting = fitting[:, [name not in rejected for name in ids]]
    x, y, a, b = np.hstack([fitting, check])
    fits = np.arange(len(x)) < fitting.shape[1]

    def geographic(side: str, *coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        crs = CRS(marks.job[side]).to_2d()
        return Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*coordinates)

    lon, lat = geographic("source", x, y)
    middle = np.degrees(np.angle(np.exp(1j * np.radians(lon)).mean()))
    plane = np.column_stack(Proj(proj="sterea", lon_0=middle, lat_0=lat.mean(), ellps="GRS80")(lon, lat)) / 1000
    if marks.job["command"] == "vertical":
        offset = a - b
        if "geoid" in marks.job:
            step = f"+proj=vgridshift +grids={(marks.folder / marks.job['geoid']).as_posix()} +multiplier=-1"
            offset = Transformer.from_pipeline(step).transform(lon, lat, offset)[2]
        return plane, (offset - offset[fits].mean())[:, None], fits

    def geocentric(side: str, *angles: np.ndarray) -> np.ndarray:
        geod = CRS(marks.job[side]).get_geod()
        return np.column_stack(
            Transformer.from_pipeline(f"+proj=cart +a={geod.a} +b={geod.b}").transform(*angles, 0 * x)
        )

    start, end = geocentric("source", lon, lat), geocentric("target", *geographic("target", a, b))
    lam, phi = np.radians([lon, lat])
    east = np.column_stack([-np.sin(lam), np.cos(lam), 0 * lam])
    north = np.column_stack([-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)])
    shift = np.column_stack([np.sum((end - start) * axis, axis=1) for axis in (east, north)])
    design = np.stack([np.hstack([axis, np.cross(start, axis) / 6e6]) for axis in (east, north)], axis=1)
    return plane, shift - design @ np.linalg.lstsq(design[fits].reshape(-1, 6), shift[fits].ravel())[0], fits


def triangulation(points: np.ndarray, values: np.ndarray, nodes: int) -> Predictor:
    linear, nearest = LinearNDInterpolator(points, values), NearestNDInterpolator(points, values)
    return lambda where: np.where(np.isnan(inside := linear(where)), nearest(where), inside)


def pykrige(points: np.ndarray, values: np.ndarray, nodes: int) -> Predictor:
    from pykrige.ok import OrdinaryKriging

    model = OrdinaryKriging(*points.T, values, variogram_model="exponential", nlags=30, weight=True)
    return lambda where: np.asarray(model.execute("points", *where.T)[0])


def gpboost(points: np.ndarray, values: np.ndarray, nodes: int) -> Predictor:
    from gpboost import GPModel

    model = GPModel(gp_coords=points, cov_function="matern", cov_fct_shape=1.5, gp_approx="vecchia", num_neighbors=20)
    model.fit(y=values)
    return lambda where: model.predict(gp_coords_pred=where, predict_var=True)["mu"]


def verde(points: np.ndarray, values: np.ndarray, nodes: int) -> Predictor:
    from verde import SplineCV

    model = SplineCV().fit(tuple(points.T), values)
    return lambda where: model.predict(tuple(where.T))


def gmt(points: np.ndarray, values: np.ndarray, nodes: int) -> Predictor:
    low, high = points.min(axis=0), points.max(axis=0)
    low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
    step = float(np.sqrt(np.prod(high - low) / nodes))
    # Sides with many small factors let `surface` use its coarse-to-fine scheme.
    counts = 64 * np.ceil((high - low) / step / 64).astype(int) + 1
    xs, ys = (start + step * np.arange(count) for start, count in zip(low, counts, strict=True))
    region = [f"-R{xs[0]}/{xs[-1]}/{ys[0]}/{ys[-1]}", f"-I{step}"]
    with tempfile.TemporaryDirectory() as folder:

        def call(*words: str, feed: bytes = b"") -> bytes:
            return subprocess.run(["gmt", *words], input=feed, capture_output=True, cwd=folder, check=True).stdout

        blocks = call("blockmedian", *region, "-bi3d", "-bo3d", feed=np.column_stack([points, values]).tobytes())
        call("surface", *region, "-T0.4", "-bi3d", "-Gsurface.nc", feed=blocks)
        grid = np.frombuffer(call("grd2xyz", "surface.nc", "-ZBLf"), np.float32).reshape(counts[::-1])
    return RegularGridInterpolator((xs, ys), grid.T.astype(float), bounds_error=False, fill_value=0.0)


TOOLS = {tool.__name__: tool for tool in (triangulation, gmt, pykrige, verde, gpboost)}


def main(tool: str, folder: str, nodes: str = "0") -> None:
    plane, values, fits = residuals(MarkSet(Path(folder)))
    start = time.perf_counter()
    models = [TOOLS[tool](plane[fits], column[fits], int(nodes) or SURFACE_NODES) for column in values.T]
    result = {"seconds": time.perf_counter() - start, "extrapolated": bool(int(nodes)) and tool != "gmt"}
    if result["extrapolated"]:
        # Two sizes of sample tell the cost of a node from the cost of setting up.
        where, costs = np.random.default_rng(0).uniform(plane.min(axis=0), plane.max(axis=0), (3 * TIMED_NODES, 2)), []
        for count in (TIMED_NODES, 3 * TIMED_NODES):
            start = time.perf_counter()
            models[0](where[:count])
            costs.append(time.perf_counter() - start)
        result["seconds"] += len(models) * (costs[0] + max(costs[1] - costs[0], 0) * int(nodes) / (2 * TIMED_NODES))
    else:
        predicted = np.column_stack([model(plane[~fits]) for model in models])
        result["median"], result["rms"] = median_and_rms(values[~fits] - predicted)
    print(json.dumps(result))


def run_peer(tool: str, marks: MarkSet, nodes: int, limit: float) -> dict[str, float] | str:
    """The tool's result from a process of its own, or why there is none."""
    if tool in ("pykrige", "verde") and len(marks.read("points.csv")[0]) > 10_000:
        return "not run: dense"
    command = [sys.executable, __file__, tool, marks.folder, str(nodes)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)
    except subprocess.TimeoutExpired:
        return f"stopped at {limit:.0f} s"
    return (
        f"failed: {done.stderr.splitlines()[-1][:60]}" if done.returncode else json.loads(done.stdout.splitlines()[-1])
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
