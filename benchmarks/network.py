"""Time `gridforge adjust` on a synthetic GNSS network, from files to files, and check it against the truth.

    python benchmarks/network.py [--stations 10000] [--hubs 0] [--gvx]

The marks are scattered over south-east Australia and joined by a Delaunay triangulation. With --hubs, each mark is
also joined to its nearest two reference stations, as in a campaign processed against a CORS network. With --gvx,
the baselines are read from a GVX file and not from a table.
"""

import argparse
import csv
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyproj import Transformer
from scipy.spatial import Delaunay, KDTree

SIGMAS = np.array([0.006, 0.005, 0.007])
CORRELATIONS = np.array([[1, -0.6, 0.7], [-0.6, 1, -0.5], [0.7, -0.5, 1]])


def write_network(folder: Path, count: int, hubs: int) -> tuple[np.ndarray, int]:
    """Returns the true geocentric coordinates and the number of baselines."""
    random = np.random.default_rng(1)
    geodetic = random.uniform([140, -39, 0], [152, -29, 900], (count, 3))
    xyz = np.column_stack(Transformer.from_crs(7843, 7842, always_xy=True).transform(*geodetic.T))
    triangles = Delaunay(geodetic[:, :2]).simplices
    lines = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])
    if hubs:
        nearest = KDTree(geodetic[:hubs, :2]).query(geodetic[hubs:, :2], k=2)[1]
        lines = np.vstack([lines, np.column_stack([nearest.ravel(), np.repeat(np.arange(hubs, count), 2)])])
    lines = np.unique(np.sort(lines), axis=0)
    noise = random.multivariate_normal(np.zeros(3), CORRELATIONS * np.outer(SIGMAS, SIGMAS), len(lines))
    vectors = xyz[lines[:, 1]] - xyz[lines[:, 0]] + noise

    with (folder / "stations.csv").open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["id", "lon", "lat", "height", "fix"])
        writer.writerows([mark, *geodetic[mark], "enh"] for mark in range(0, count, 500))
    with (folder / "baselines.csv").open("w", newline="") as stream:
        writer = csv.writer(stream)
        precision = ["sigma_x", "sigma_y", "sigma_z", "corr_xy", "corr_xz", "corr_yz"]
        writer.writerow(["type", "from", "to", "dx", "dy", "dz", *precision])
        writer.writerows(
            ["baseline", *ends, *vector.round(5), *SIGMAS, *CORRELATIONS[np.triu_indices(3, 1)]]
            for ends, vector in zip(lines, vectors, strict=True)
        )
    return xyz, len(lines)


def write_gvx(folder: Path, xyz: np.ndarray) -> None:
    """The baselines of the table, again."""

    def tags(**values: object) -> str:
        return "".join(f"<{tag}>{value}</{tag}>\n" for tag, value in values.items())

    parts = [tags(REFERENCE_SYSTEM=tags(ID=1, NAME="GDA2020"))]
    places = np.column_stack(Transformer.from_crs(7842, 7843, always_xy=True).transform(*xyz.T))
    for mark, (lon, lat, height) in enumerate(places):
        place = tags(LATITUDE=f"{lat:.5f}", LONGITUDE=f"{lon:.5f}", ELLIPSOIDAL_HEIGHT=f"{height:.0f}")
        coordinates = tags(REFERENCE_SYSTEM_ID=1, EPOCH=2020.0, GEODETIC_COORDINATES=place)
        parts.append(tags(POINT=tags(ID=mark, NAME=mark, POINT_TYPE="Fixed", COORDINATES=coordinates)))
    with (folder / "baselines.csv").open() as stream:
        for number, (_, at, to, *numbers) in enumerate(list(csv.reader(stream))[1:]):
            vector = tags(
                ID=f"V{number}",
                INITIAL_POINT_ID=at,
                TERMINAL_POINT_ID=to,
                OBSERVATION_TIME=tags(START=f"2024-05-{1 + number % 28:02}T08:00:00.00"),
                ECEF_DELTAS=tags(**dict(zip(["DX", "DY", "DZ"], numbers, strict=False))),
                CORRELATION_MATRIX=tags(
                    **dict(zip(["SDX", "SDY", "SDZ", "PXY", "PXZ", "PYZ"], numbers[3:], strict=True))
                ),
            )
            parts.append(tags(GNSS_VECTOR=vector))
    (folder / "baselines.gvx").write_text(f'<GVX VERSION="1.0">\n{"".join(parts)}</GVX>\n')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stations", type=int, default=10_000)
    parser.add_argument("--hubs", type=int, default=0)
    parser.add_argument("--gvx", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth, baselines = write_network(folder, arguments.stations, arguments.hubs)
        if arguments.gvx:
            write_gvx(folder, truth)
        observations = "baselines.gvx" if arguments.gvx else "baselines.csv"
        command = ["adjust", "stations.csv", observations, "--crs", "EPSG:7844", "--out", "out"]
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "gridforge", *command], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        report = json.loads((folder / "out" / "report.json").read_text(encoding="utf-8"))
        with (folder / "out" / "stations.csv").open(encoding="utf-8") as stream:
            rows = [row for row in csv.DictReader(stream) if not row["fixed"]]
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    errors = [[float(row[axis]) for axis in "xyz"] - truth[int(row["id"])] for row in rows]
    stated = [[float(row[name]) for name in ("ellipse_major", "ellipse_minor", "sigma_height")] for row in rows]
    print(f"{arguments.stations:,} stations, {baselines:,} baselines, {len(stated):,} ellipses")
    print(f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of processor time), {peak / 1e6:.0f} MB")
    print(f"variance factor {report['variance_factor']:.3f}")
    actual, expected = (1000 * np.sqrt(3 * np.mean(np.square(values))) for values in (errors, stated))
    print(f"RMS error against the truth {actual:.1f} mm; the sigmas predict {expected:.1f} mm")


if __name__ == "__main__":
    main()
