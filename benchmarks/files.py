"""Time and memory of `transform` on simulated layers and rasters, beside ogr2ogr and gdalwarp with the same pipeline.

GDAL's command is the one that `gridforge pipeline` prints, so gdalwarp keeps its default approximation, of an eighth of
a pixel. The rasters are uncompressed, and so are both outputs. With --deflate, all three are deflated.
Times are the middle of the turns, and the programs take turns.
"""

import argparse
import os
import shlex
import struct
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyogrio
import rasterio
from marks import ROOT, measured, print_row

import gridforge

LAYERS = {"lots": (30_000, 500), "coasts": (15, 1_000_000), "points": (2_000_000, 1)}
"""Features, and the vertices of each."""
RASTERS = ("dem-nearest", "dem-bilinear", "dem-cubic", "photo-nearest", "photo-bilinear", "photo-cubic", "dem-heights")
SIDE = 7000
DEFLATED = ["-co", "TILED=YES", "-co", "COMPRESS=DEFLATE"]


def write_layer(path: Path, features: int, vertices: int) -> None:
    angles = np.append(np.linspace(0, 2 * np.pi, vertices - 1, endpoint=False), 0)
    ring = 0.001 * np.column_stack([np.cos(angles), np.sin(angles)])
    header = struct.pack("<BI", 1, 1) if vertices == 1 else struct.pack("<BIII", 1, 3, 1, vertices)
    centres = np.random.default_rng(1).uniform([144.5, -37.5], [146.5, -36.5], (features, 2))
    shapes = pa.array((header + (ring + centre).tobytes() for centre in centres), pa.large_binary())
    kind = "Point" if vertices == 1 else "Polygon"
    table = pa.table({"lot": np.arange(features), "geom": shapes})
    pyogrio.write_arrow(table, path, geometry_name="geom", geometry_type=kind, crs="EPSG:4326")


def write_raster(path: Path, side: int, *, deflate: bool = False) -> None:
    """Hills with noise, in pixels of about 10 m: one band of heights, or three of a photograph."""
    row, column = np.ogrid[:side, :side]
    hills = (120 + 100 * np.sin(column / 300) * np.cos(row / 200)).astype("float32")
    is_photo = path.stem == "photo"
    noise = np.random.default_rng(0).standard_normal((3 if is_photo else 1, side, side), "float32")
    values = (hills + 3 * noise).astype("uint8") if is_photo else hills + 0.2 * noise
    profile = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-4, 0, 145, 0, -1e-4, -36.5), "dtype": values.dtype}
    profile |= {"tiled": True, "compress": "deflate"} if deflate else {}
    with rasterio.open(
        path, "w", "GTiff", side, side, len(values), nodata=None if is_photo else -9999, **profile
    ) as out:
        out.write(values)


def commands(job: str, folder: Path, scale: float, *, deflate: bool) -> list[list[str | Path]]:
    """Ours, and then GDAL's. The input is made if it is not there."""
    name, _, how = job.partition("-")
    bundle, ending = folder / ("geoid" if how == "heights" else "datum"), ".tif" if how else ".gpkg"
    given, out = folder / f"{name}{ending}", folder / f"out{ending}"
    ours = [sys.executable, "-m", "gridforge", "transform", bundle, given, "--out", out]
    theirs = shlex.split(gridforge.pipeline_form(bundle, "gdalwarp" if how else "ogr2ogr", shell="sh").text)
    if not how:
        write_layer(given, round(LAYERS[name][0] * scale), LAYERS[name][1])
        return [ours, [*theirs, out, given]]
    if not given.exists():
        write_raster(given, round(SIDE * scale**0.5), deflate=deflate)
    if how != "heights":
        ours, theirs = [*ours, "--resampling", how], [*theirs, "-r", how.removesuffix("est")]
    return [ours, [*theirs, *(DEFLATED if deflate else []), given, out]]


def timed(command: list[str | Path], folder: Path) -> tuple[float, float, float]:
    """Seconds by the clock and of CPU, and megabytes."""
    for earlier in folder.glob("out.*"):
        earlier.unlink()
    before = os.times()
    run, after = measured(command), os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return run.seconds, cpu, 1000 * run.gigabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=[*LAYERS, *RASTERS])
    parser.add_argument("--scale", type=float, default=1, help="times as many features or pixels")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--deflate", action="store_true", help="compress the rasters")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, examples = Path(scratch), ROOT / "pipelines"
        gridforge.horizontal(examples / "victoria.csv", 4326, 4202, folder / "datum")
        geoid = ROOT / "grids" / "egm96-victoria.tif"
        gridforge.vertical(examples / "victoria-heights.csv", 4979, 5711, folder / "geoid", geoid=geoid)
        print("| job | input, MB | seconds | CPU | memory, MB | time / GDAL's | CPU / GDAL's |")
        for job in arguments.jobs:
            both = commands(job, folder, arguments.scale, deflate=arguments.deflate)
            turns = [[timed(command, folder) for command in both] for _ in range(arguments.turns)]
            ours, theirs = np.median(turns, axis=0)
            size = Path(both[0][5]).stat().st_size / 1e6
            cells = [job, f"{size:.0f}", f"{ours[0]:.1f}", f"{ours[1]:.1f}", f"{ours[2]:.0f}"]
            cells += [f"{ours[k] / theirs[k]:.2f}" for k in (0, 1)]
            print_row(cells)


if __name__ == "__main__":
    main()
