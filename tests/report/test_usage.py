"""The lines to paste are run as they stand, on a copy of the bundle in an awkward folder."""

import json
import os
import re
import shutil
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import rasterio
from pyproj import CRS
from report import pages
from support import PIPELINES

import gridforge

needs_gdal = pytest.mark.skipif(
    os.name == "nt" or not shutil.which("ogr2ogr"), reason="needs GDAL's programs and a POSIX shell"
)
SYSTEM_PYTHON = "/usr/bin/python3"

# Each snippet is typed line by line, as the console takes a paste. Only the dialog and `iface` are stand-ins.
IN_QGIS = """
import code, json, sys, types
from qgis.core import *
from qgis.PyQt.QtWidgets import QFileDialog

application = QgsApplication([], False)
application.initQgis()
results = []
for case in json.load(sys.stdin):
    project = QgsProject.instance()
    project.clear()
    layer = QgsVectorLayer("PointZ", "marks", "memory")
    feature = QgsFeature()
    feature.setGeometry(QgsGeometry(QgsPoint(*case["given"])))
    layer.dataProvider().addFeatures([feature])
    QFileDialog.getExistingDirectory = lambda *_: case["folder"]
    names = {"iface": types.SimpleNamespace(activeLayer=lambda: layer)}
    console = code.InteractiveConsole(names)
    for line in case["lines"].splitlines():
        console.push(line)
    if project.count():
        geometry = next(next(iter(project.mapLayers().values())).getFeatures()).geometry()
    else:
        geometry = feature.geometry()
        geometry.transform(QgsCoordinateTransform(names["source"], names["target"], project), transformZ=True)
    point = geometry.vertexAt(0)
    results.append([point.x(), point.y(), point.z()])
print(json.dumps(results), flush=True)
"""


class Copy:
    """A copied bundle, with its report's example point and where the model itself sends that."""

    def __init__(self, bundle, tmp_path):
        self.folder = shutil.copytree(bundle, tmp_path / "Données d'été" / bundle.name)
        self.page = pages.read(self.folder)
        given, stated = re.findall(r"= \((.*?)\)", pages.words(pages.part(self.page, "usage").find("p")))
        self.given, self.stated = (list(map(float, text.split(","))) for text in (given, stated))
        self.model = gridforge.open_bundle(bundle).model
        self.tolerance = [2e-9, 2e-9, 2e-4] if self.model.target.horizontal.is_geographic else 2e-4

    def lines(self, name):
        return pages.part(self.page, name).text.lstrip("\n")

    def agrees(self, result):
        return np.allclose(result, self.stated, rtol=0, atol=self.tolerance)


def fit_bundles(outputs, tmp_path):
    return [Copy(folder, tmp_path) for folder in outputs if (folder / "pipeline.proj").exists()]


def test_the_example_point_is_where_the_model_sends_it(built, tmp_path):
    for name in ("victoria", "victoria-1994", "fiji", "swept", "site"):
        copy = Copy(built(name), tmp_path)
        assert np.allclose(
            copy.model.apply(np.array([copy.given]))[0], copy.stated, rtol=0, atol=np.multiply(copy.tolerance, 3)
        )


def test_the_pyproj_lines_give_the_stated_result(outputs, tmp_path):
    copies = fit_bundles(outputs, tmp_path)
    script = "import os, sys\n" + "".join(f"os.chdir({str(c.folder)!r})\n{c.lines('pyproj')}" for c in copies)
    script += "assert 'gridforge' not in sys.modules"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    for copy, line in zip(copies, printed.splitlines(), strict=True):
        assert copy.agrees(json.loads(f"[{line.strip('()')}]"))


def through_ogr2ogr(copy):
    (copy.folder / "in.csv").write_text("X,Y,Z\n" + ",".join(map(str, copy.given)))
    options = [f"-oo {axis}_POSSIBLE_NAMES={axis}" for axis in "XYZ"]
    script = f"ogr2ogr in.gpkg in.csv -nlt POINTZ {' '.join(options)} && {copy.lines('gdal')}"
    subprocess.run(["sh", "-c", script], cwd=copy.folder, check=True)
    with closing(sqlite3.connect(copy.folder / "out.gpkg")) as database:
        return struct.unpack("<3d", database.execute('SELECT geom FROM "in"').fetchone()[0][-24:])


@needs_gdal
def test_the_ogr2ogr_line_gives_the_stated_result(bundle, tmp_path):
    copy = Copy(bundle, tmp_path)
    assert copy.agrees(through_ogr2ogr(copy))


@needs_gdal
def test_a_crs_name_stays_text_in_the_shell(tmp_path):
    crs = CRS(4202).to_json_dict()
    del crs["id"]
    crs["name"] = 'Bob\'s $(touch made) `touch made` "old" datum'
    points = PIPELINES / "victoria.csv"
    bundle = gridforge.horizontal(points, 4326, CRS.from_json_dict(crs), tmp_path / "named", collocation=False)
    copy = Copy(bundle.path, tmp_path)
    assert copy.agrees(through_ogr2ogr(copy))
    assert not (copy.folder / "made").exists()
    compile(copy.lines("qgis"), "qgis", "exec")


@needs_gdal
def test_gdalwarp_takes_the_same_options(built, tmp_path):
    copy = Copy(built("victoria"), tmp_path)
    lon, lat, _ = copy.given
    transform = rasterio.Affine(1e-4, 0, lon - 1e-3, 0, -1e-4, lat + 1e-3)
    with rasterio.open(copy.folder / "in.tif", "w", "GTiff", 20, 20, 1, "EPSG:4326", transform, "uint8") as raster:
        raster.write(np.ones((1, 20, 20), np.uint8))
    line = copy.lines("gdal").replace("ogr2ogr", "gdalwarp -q").replace("out.gpkg in.gpkg", "in.tif out.tif")
    subprocess.run(["sh", "-c", line], cwd=copy.folder, check=True)
    with rasterio.open(copy.folder / "out.tif") as raster:
        assert (raster.bounds.left + 1e-3, raster.bounds.top - 1e-3) == pytest.approx(copy.stated[:2], abs=1e-7)


@pytest.mark.may_skip
def test_the_qgis_lines_give_the_stated_result(outputs, tmp_path):
    probe = [SYSTEM_PYTHON, "-c", "import importlib.util as u, sys; sys.exit(not u.find_spec('qgis'))"]
    if not shutil.which(SYSTEM_PYTHON) or subprocess.run(probe, check=False).returncode:
        pytest.skip("QGIS's Python bindings are not installed")
    copies = fit_bundles(outputs, tmp_path)
    cases = [{"folder": str(c.folder), "given": c.given, "lines": c.lines("qgis")} for c in copies]
    settings = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path)}
    result = subprocess.run(
        [SYSTEM_PYTHON, "-c", IN_QGIS],
        input=json.dumps(cases),
        capture_output=True,
        text=True,
        env=os.environ | settings,
        check=False,
    )
    assert "Error" not in result.stderr, result.stderr
    for copy, point in zip(copies, json.loads(result.stdout.splitlines()[-1]), strict=True):
        assert copy.agrees(point), copy.folder.name
