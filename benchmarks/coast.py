"""What it costs to clip a large grid to a coast of 100,000 vertices: conus, with and without `--extent`.

The coast is simulated: a rough outline of the 48 states, with bays and capes of every size down to 100 m.
"""

import argparse
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import shapely
from marks import SHARED, MarkSet

VERTICES = 100_000
OUTLINE = [
    *[(-124.5, 48.5), (-124.2, 40.5), (-120.5, 34.5), (-117.0, 32.5), (-106.5, 31.5), (-97.5, 26.0), (-94.0, 29.5)],
    *[(-84.0, 30.0), (-80.5, 25.2), (-81.0, 31.5), (-75.5, 35.5), (-74.0, 40.5), (-67.0, 44.8), (-69.0, 47.3)],
    *[(-82.5, 42.0), (-84.5, 46.5), (-95.0, 49.0), (-124.5, 48.5)],
]


def coast() -> shapely.Geometry:
    """Each vertex is moved by noise whose amplitude is in proportion to its wavelength, as a real coast's is."""
    along = shapely.line_interpolate_point(shapely.LineString(OUTLINE), np.arange(VERTICES) / VERTICES, normalized=True)
    waves = np.fft.rfftfreq(VERTICES, 1 / VERTICES)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, len(waves)))
    noise = np.fft.irfft(np.exp(1j * phases) * (waves > 30) / np.maximum(waves, 1) ** 1.4).T
    rough = shapely.Polygon(shapely.get_coordinates(along) + 0.1 * noise / noise.std())
    return shapely.make_valid(rough, method="structure")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    marks = MarkSet(parser.parse_args().shared / "data" / "points" / "conus")
    with tempfile.TemporaryDirectory() as scratch:
        polygon, path = coast(), Path(scratch, "coast.geojson")
        path.write_text(json.dumps(shapely.geometry.mapping(polygon)))
        print(f"{shapely.get_num_coordinates(polygon):,} vertices")
        # The first large job compiles the loops, which is no part of either time.
        MarkSet(marks.folder.with_name("norway")).run("--out", Path(scratch, "warm"), "--spacing", "1min")
        for name, flags in (("whole", ()), ("clipped", ("--extent", path))):
            before = os.times()
            run = marks.run("--out", Path(scratch, name), *flags)
            processor = sum(os.times()[2:4]) - sum(before[2:4])
            print(f"{name:8} {run.seconds:6.1f} s, {processor:6.1f} s of processor, {run.gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
