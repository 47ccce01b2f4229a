"""What the notes and checks say of GDAL's epochs, PROJ's WKT parser and older PROJs, against those programs."""

import json
import shlex

import numpy as np
import pytest
from pandas import DataFrame
from plugin.kit import metres, needs, run
from pyproj import Transformer

import gridforge
from gridforge.export.triangulating import MOST_VERTICES
from gridforge.grid.triangulation import Triangulation, write_triangulation

MIB = 1024**2


@needs("ogr2ogr")
@pytest.mark.slow
def test_gdal_passes_on_the_epoch_that_the_note_names(tmp_path):
    lon, lat, epoch = np.random.default_rng(0).uniform([120, -35, 2005], [150, -15, 2025], (12, 3)).T
    truth = Transformer.from_crs(7912, 7843, always_xy=True)
    columns = [f"{side}_{axis}" for side in ("source", "target") for axis in ("lon", "lat", "height")]
    marks = np.transpose([lon, lat, 0 * lon, *truth.transform(lon, lat, 0 * lon, epoch)])
    bundle = gridforge.horizontal(
        DataFrame(marks, columns=[*columns, "epoch"]), 7912, 7843, tmp_path / "b", rates=True, epoch=2020
    )
    for inverse, flag in ((False, "-s_coord_epoch"), (True, "-t_coord_epoch")):
        printed = gridforge.pipeline_form(bundle, "ogr2ogr", inverse=inverse, shell="sh")
        assert flag in printed.note
        point = json.dumps({"type": "Point", "coordinates": [135, -25, 0]})
        layer = json.loads(run([*shlex.split(printed.text), flag, "2000", "-f", "GeoJSON", "/vsistdout/", point]))
        expected = truth.transform(135, -25, 0, 2000, direction="INVERSE" if inverse else "FORWARD")
        assert metres(layer["features"][0]["geometry"]["coordinates"], expected) < 0.002


def test_proj_reads_the_area_from_projjson_alone(bundles):
    wkt, projjson = (gridforge.pipeline_form(bundles("helmert"), form) for form in ("wkt", "projjson"))
    assert Transformer.from_pipeline(projjson.text).area_of_use is not None
    assert "projjson alone" in wkt.note


@pytest.mark.slow
def test_the_largest_triangulation_suits_proj_9_1_and_a_larger_one_is_named(tmp_path):
    """Every number has as many digits as a map's coordinates can, and each vertex has two triangles."""
    random = np.random.default_rng(0)
    vertices = random.uniform(-4e7, -1e7, (MOST_VERTICES, 5)).round(5)
    triangles = random.integers(MOST_VERTICES, size=(2 * MOST_VERTICES, 3))
    path, offsets = tmp_path / "tin.json", (vertices[:, 4] / 1e4).round(5)
    write_triangulation(Triangulation(vertices[:, :2], vertices[:, 2:4], offsets, triangles), path)
    assert 9 * MIB < path.stat().st_size < 10 * MIB

    corners = np.array([[0.0, 0], [100, 0], [0, 100]])
    write_triangulation(
        Triangulation(corners, corners + 1, None, np.array([[0, 1, 2]]), {"name": "x" * 10 * MIB}), path
    )
    assert "before 9.2.1" in gridforge.validate_grid(path)["format"].message
