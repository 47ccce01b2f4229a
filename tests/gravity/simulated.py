"""Simulated models and rasters, and a geoid as stock pyproj reads it."""

import runpy

import numpy as np
import pyproj
from support import PIPELINES

from gridforge.gravity import normal
from gridforge.gravity.harmonics import GlobalModel

_SCRIPT = runpy.run_path(str(PIPELINES / "simulate_gravity.py"))
random_model, write_model, write_raster = (_SCRIPT[name] for name in ("random_model", "write_model", "write_raster"))


def model_of(disturbing):
    """The ellipsoid's field, plus these coefficients."""
    coefficients = disturbing.copy()
    coefficients[0, :, 0] += normal.zonal_coefficients(len(coefficients[0]) - 1)
    return GlobalModel(
        name="TEST", gm=normal.GM, radius=normal.SEMI_MAJOR, coefficients=coefficients, tide_system="tide_free"
    )


def stock_separation(bundle, lon, lat):
    """N = h - H. The inverse must give h back."""
    pipeline = (bundle.path / "pipeline.proj").read_text()
    transformer = pyproj.Transformer.from_pipeline(pipeline.replace("+grids=", f"+grids={bundle.path}/"))
    lon, lat = np.broadcast_arrays((np.asarray(lon, float) + 180) % 360 - 180, lat)
    there = transformer.transform(lon, lat, np.full(lon.shape, 500.0), errcheck=True)
    np.testing.assert_allclose(transformer.transform(*there, direction="INVERSE")[2], 500, atol=1e-6, rtol=0)
    return 500 - there[2]
