"""Small bundles with a known truth, and the stock programs that must apply them."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pyproj import CRS, Geod, Transformer

import gridforge

VICTORIA = (143, -38, 147, -35)
_HELMERT = "+proj=helmert +x=-120 +y=-50 +z=140 +rx=0.5 +ry=-0.3 +rz=0.8 +s=1.5 +convention=position_vector +exact"


def needs(*programs):
    absent = [program for program in programs if shutil.which(program) is None]
    return pytest.mark.skipif(bool(absent), reason=f"{', '.join(absent)} not installed")


def _ellipsoid(crs):
    return f"+a={crs.ellipsoid.semi_major_metre} +b={crs.ellipsoid.semi_minor_metre}"


def placed(crs, lon, lat):
    """Greenwich degrees as a CRS's own x and y, with no change of datum."""
    crs = CRS(crs)
    plan = crs.sub_crs_list[0] if crs.is_compound else crs
    return Transformer.from_crs(f"+proj=longlat {_ellipsoid(plan)}", plan.to_2d(), always_xy=True).transform(lon, lat)


def true_shift(source, target, lon, lat, height, distortion=2e-6):
    steps = f"+proj=cart {_ellipsoid(CRS(source))} +step {_HELMERT} +step +inv +proj=cart {_ellipsoid(CRS(target))}"
    lon, lat = lon + distortion * np.sin(lat), lat + distortion * np.cos(lon)
    return Transformer.from_pipeline(f"+proj=pipeline +step {steps}").transform(lon, lat, height)


def true_offset(lon):
    return 20 + 0.2 * np.sin(lon)


def _write(path, columns):
    rows = [f"P{k}," + ",".join(f"{v:.10f}" for v in row) for k, row in enumerate(zip(*columns.values(), strict=True))]
    path.write_text("\n".join([",".join(["id", *columns]), *rows]) + "\n")
    return path


def _positions(crs, prefix, lon, lat):
    names = ("east", "north") if CRS(crs).is_projected else ("lon", "lat")
    return {prefix + name: values for name, values in zip(names, placed(crs, lon, lat), strict=True)}


def datum_bundle(folder, source, target, box=VICTORIA, noise=0.003, **options):
    random = np.random.default_rng(1)
    lon, lat = random.uniform(box[:2], box[2:], (25, 2)).T
    height = random.uniform(0, 900, 25) * (options.get("form") == "geocentric")
    new_lon, new_lat, new_height = true_shift(source, target, lon, lat, height, 2e-6 * options.get("collocation", True))
    new_lat = new_lat + random.normal(0, noise / 111_000, 25)
    columns = _positions(source, "source_", lon, lat) | _positions(target, "target_", new_lon, new_lat)
    if options.get("form") == "geocentric":
        columns |= {"source_height": height, "target_height": new_height}
    points = _write(folder.with_suffix(".csv"), columns)
    return gridforge.horizontal(points, source, target, folder, trust_coordinates=True, helmert=7, **options)


def height_bundle(folder, source, target, box=VICTORIA, **options):
    random = np.random.default_rng(2)
    lon, lat = random.uniform(box[:2], box[2:], (25, 2)).T
    height = random.uniform(0, 900, 25)
    new = height * (1 + 1e-4 * ("surface" in options)) - true_offset(lon) + random.normal(0, 0.003, 25)
    units = [CRS(crs).axis_info[-1].unit_conversion_factor if CRS(crs).is_vertical else 1 for crs in (source, target)]
    columns = _positions(source, "", lon, lat) | {"source_height": height / units[0], "target_height": new / units[1]}
    points = _write(folder.with_suffix(".csv"), columns)
    return gridforge.vertical(points, source, target, folder, trust_coordinates=True, **options)


def stock(bundle):
    """The bundle's pipeline.proj in plain pyproj."""
    words = (bundle.path / "pipeline.proj").read_text(encoding="utf-8").split()
    words = [f'+grids="{(bundle.path / w[7:]).as_posix()}"' if w.startswith("+grids=") else w for w in words]
    return Transformer.from_pipeline(" ".join(words))


def metres(first, second):
    """Between two longitudes and latitudes."""
    return Geod(ellps="GRS80").inv(*first[:2], *second[:2])[2]


def run(command, database=None, text=None, **options):
    variables = {**os.environ, "PROJ_NETWORK": "OFF", **({"PROJ_AUX_DB": str(database)} if database else {})}
    result = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", env=variables, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def numbers(text):
    return [float(word) for word in text.split()[:3]]


_UNCHANGED_PROGRAM = """
import json, sys
import pyproj, rasterio.warp
print(json.dumps([
    [pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*point),
     [axis[0] for axis in rasterio.warp.transform(source, target, *[[value] for value in point])]]
    for source, target, point in json.load(sys.stdin)
]))
"""


def through_python(requests, database):
    """For each (source, target, point), what pyproj and rasterio give in a process that knows no gridforge."""
    return json.loads(run([sys.executable, "-c", _UNCHANGED_PROGRAM], database, json.dumps(requests)))
