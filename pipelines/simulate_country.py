"""Write the marks, border and provinces of a simulated country, for the tutorial on a national grid.

Run it as: python pipelines/simulate_country.py FOLDER

Its two provinces were surveyed as separate networks, so their old coordinates differ by a step of 0.8 m.
"""

import json
import sys
from pathlib import Path

import numpy as np
from pyproj import Geod, Transformer

BORDER = [(10.2, 48.2), (12.0, 48.0), (13.8, 48.4), (13.6, 49.7), (12.0, 50.0), (10.6, 49.6), (10.2, 48.2)]
WEST, EAST = [*BORDER[:2], *BORDER[4:]], [*BORDER[1:5], BORDER[1]]
CAPITAL = [(12.7, 48.9), (13.1, 48.9), (13.1, 49.2), (12.7, 49.2), (12.7, 48.9)]
SHIFT = (
    "+proj=pipeline +step +proj=cart +ellps=intl +step +proj=helmert +x=-87 +y=-98 +z=-121 "
    "+step +inv +proj=cart +ellps=GRS80"
)
HEADER = "id,source_lon,source_lat,target_lon,target_lat,sigma"
random = np.random.default_rng(1)


def marks(prefix: str, count: int, box: tuple[float, float, float, float], sigma: float) -> list[str]:
    lon, lat = random.uniform(box[:2], box[2:], (count, 2)).T
    east = 0.3 * np.sin(2.1 * lon + lat) + 0.1 * np.cos(5 * lat) + 0.8 * (lon > 12) + random.normal(0, sigma, count)
    north = 0.3 * np.cos(lon - 2.7 * lat) + 0.1 * np.sin(4 * lon) + random.normal(0, sigma, count)
    shifted = Transformer.from_pipeline(SHIFT).transform(lon, lat)
    new_lon, new_lat, _ = Geod(ellps="GRS80").fwd(*shifted, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    rows = np.column_stack([lon, lat, new_lon, new_lat])
    return [f"{prefix}{k},{','.join(f'{value:.9f}' for value in row)},{sigma}" for k, row in enumerate(rows, start=1)]


def polygons(**by_name: list[tuple[float, float]]) -> str:
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for name, ring in by_name.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def main(folder: Path) -> None:
    first = [*marks("FUND", 4, (10.8, 48.4, 13.4, 49.5), 0), *marks("M", 220, (10.2, 48.0, 13.8, 50.0), 0.01)]
    files = {
        "marks-1.csv": "\n".join([HEADER, *first]),
        "marks-2.csv": "\n".join([HEADER, *first[:-1], *marks("N", 6, (10.5, 48.3, 10.9, 48.6), 0.01)]),
        "capital.csv": "\n".join([HEADER, *marks("C", 60, (12.6, 48.8, 13.2, 49.3), 0.003)]),
        "border.geojson": polygons(country=BORDER),
        "provinces.geojson": polygons(West=WEST, East=EAST),
        "capital.geojson": polygons(capital=CAPITAL),
    }
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
