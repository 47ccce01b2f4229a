"""Fit datum transformations and hybrid geoids that stock PROJ, GDAL and QGIS apply.

Names are loaded on first use, so that importing gridforge does not import pyproj.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridforge.errors import CheckError, GridforgeError, InputError

if TYPE_CHECKING:
    from gridforge.bundle import Bundle, open_bundle
    from gridforge.collocation import Covariance, Kernel, Term
    from gridforge.distribution import Package, package
    from gridforge.grid import Grid, convert, describe, interpolate, read_geoid, read_grid, write_grid
    from gridforge.jobs import fit_horizontal, fit_vertical, horizontal, sweep, vertical, write_bundle
    from gridforge.models.result import Fit
    from gridforge.network import Adjustment, adjust, read_network, write_adjustment
    from gridforge.plugin import activate, installed, uninstall
    from gridforge.plugin.installing import install
    from gridforge.points import CommonPoints, HeightPoints
    from gridforge.proj.forms import pipeline_form, pipeline_forms
    from gridforge.recipe import build
    from gridforge.transforming import transform
    from gridforge.validate import validate_bundle, validate_grid

__version__ = "0.1.0"

_HOMES = {
    "bundle": ["Bundle", "open_bundle"],
    "collocation": ["Covariance", "Kernel", "Term"],
    "grid": ["Grid", "convert", "describe", "interpolate", "read_geoid", "read_grid", "write_grid"],
    "jobs": ["fit_horizontal", "fit_vertical", "horizontal", "sweep", "vertical", "write_bundle"],
    "models.result": ["Fit"],
    "network": ["Adjustment", "adjust", "read_network", "write_adjustment"],
    "points": ["CommonPoints", "HeightPoints"],
    "recipe": ["build"],
    "transforming": ["transform"],
    "validate": ["validate_bundle", "validate_grid"],
    "distribution": ["Package", "package"],
    "plugin": ["activate", "installed", "uninstall"],
    "plugin.installing": ["install"],
    "proj.forms": ["pipeline_form", "pipeline_forms"],
}

__all__ = [
    "Adjustment",
    "Bundle",
    "CheckError",
    "CommonPoints",
    "Covariance",
    "Fit",
    "Grid",
    "GridforgeError",
    "HeightPoints",
    "InputError",
    "Kernel",
    "Package",
    "Term",
    "activate",
    "adjust",
    "build",
    "convert",
    "describe",
    "fit_horizontal",
    "fit_vertical",
    "horizontal",
    "install",
    "installed",
    "interpolate",
    "open_bundle",
    "package",
    "pipeline_form",
    "pipeline_forms",
    "read_geoid",
    "read_grid",
    "read_network",
    "sweep",
    "transform",
    "uninstall",
    "validate_bundle",
    "validate_grid",
    "vertical",
    "write_adjustment",
    "write_bundle",
    "write_grid",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
