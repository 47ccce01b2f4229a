"""Write the simulated marks that the README and the first two tutorials use. No real survey gave them.

Run it as: python pipelines/simulate_marks.py [FOLDER]

Each set is a trend, plus a smooth distortion, plus noise, with two blunders. A further set of check marks has none.
It uses only numpy and pyproj, so its values owe nothing to gridforge.
"""

import sys
from pathlib import Path

import numpy as np
from pyproj import Geod, Transformer

HERE = Path(__file__).resolve().parent
HELMERT = (
    "+proj=pipeline +step +proj=cart +ellps=intl +step +proj=helmert +x=-84 +y=-107 +z=-120 +rx=0.3 +ry=-0.2 +rz=0.5 "
    "+convention=position_vector +exact +step +inv +proj=cart +ellps=GRS80"
)
MARKS, CHECKS, WAVES = 400, 150, 400


def distortion(random: np.random.Generator, lon: np.ndarray, lat: np.ndarray, sigma: float, km: float) -> np.ndarray:
    """Metres of a random surface with a second-order Markov covariance, as a sum of waves."""
    places = 111.2 * np.column_stack([(lon - lon.mean()) * np.cos(np.radians(lat.mean())), lat - lat.mean()])
    waves = random.normal(size=(WAVES, 2)) / np.sqrt(random.chisquare(3, (WAVES, 1))) / km
    return sigma * np.sqrt(2 / WAVES) * np.cos(places @ waves.T + random.uniform(0, 2 * np.pi, WAVES)).sum(axis=1)


def write(marks: Path, checks: Path, what: str, columns: dict[str, np.ndarray]) -> None:
    formats = ["{:.9f}" if name.endswith(("lon", "lat")) else "{:.3f}" for name in columns]
    rows = [",".join(map(str.format, formats, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for path, letter, own in ((marks, "M", rows[:MARKS]), (checks, "C", rows[MARKS:])):
        lines = [f"# Simulated by simulate_marks.py: {what}", ",".join(["id", *columns])]
        lines += [f"{letter}{number},{row}" for number, row in enumerate(own, start=1)]
        path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


def datum(folder: Path) -> None:
    """An old triangulation that is distorted by about 0.4 m, with 0.02 m of noise."""
    random = np.random.default_rng(1)
    lon, lat = random.uniform((-6, 38.5), (-1.5, 42), (MARKS + CHECKS, 2)).T
    east, north = (distortion(random, lon, lat, 0.35, 90) + random.normal(0, 0.02, len(lon)) for _ in range(2))
    east[[16, 211]] += 1.5, -2.0
    shifted = Transformer.from_pipeline(HELMERT).transform(lon, lat)
    new_lon, new_lat, _ = Geod(ellps="GRS80").fwd(*shifted, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    columns = {"source_lon": lon, "source_lat": lat, "target_lon": new_lon, "target_lat": new_lat}
    write(folder / "simulated-marks.csv", folder / "simulated-check.csv", "ED50 to ETRS89", columns)


def heights(folder: Path) -> None:
    """A height datum that is offset and tilted from EGM96, and distorted by about 0.15 m, with 0.015 m of noise."""
    random = np.random.default_rng(2)
    lon, lat = random.uniform((142, -38), (148, -35.8), (MARKS + CHECKS, 2)).T
    levelled = random.uniform(20, 900, len(lon))
    geoid = Transformer.from_pipeline(
        f'+proj=vgridshift +grids="{HERE.parent / "grids/egm96-victoria.tif"}" +multiplier=1'
    )
    offset = 0.3 + 0.08 * (lat + 37) + distortion(random, lon, lat, 0.15, 70) + random.normal(0, 0.015, len(lon))
    offset[[40, 305]] += 0.6, -0.9
    ellipsoidal = geoid.transform(lon, lat, levelled)[2] + offset
    columns = {"lon": lon, "lat": lat, "source_height": ellipsoidal, "target_height": levelled}
    write(folder / "simulated-heights.csv", folder / "simulated-heights-check.csv", "WGS 84 to AHD", columns)


if __name__ == "__main__":
    out = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE
    datum(out)
    heights(out)
