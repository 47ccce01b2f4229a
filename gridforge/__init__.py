"""Fit datum transformations and hybrid geoids that stock PROJ, GDAL and QGIS apply.

Names are loaded on first use, so that importing gridforge does not import pyproj.
"""

from typing import TYPE_CHECKING

from gridforge._support.lazy import lazy_names
from gridforge.errors import CheckError, GridforgeError, InputError

if TYPE_CHECKING:
    from gridforge._signatures import (
        compare,
        compose,
        fit_horizontal,
        fit_site,
        fit_velocity,
        fit_vertical,
        horizontal,
        site,
        sweep,
        transform,
        transform_file,
        velocity,
        vertical,
        write_bundle,
    )
    from gridforge.bundle import Bundle, open_bundle
    from gridforge.clients.forms import pipeline_form, pipeline_forms
    from gridforge.collocation import Covariance, Kernel, Term
    from gridforge.distribution import Package, package
    from gridforge.grid import Grid, convert, describe, interpolate, read_geoid, read_grid, write_grid
    from gridforge.jobs.adjustment_folder import write_adjustment
    from gridforge.jobs.building import build
    from gridforge.jobs.residual_layer import write_residuals
    from gridforge.models.result import Fit
    from gridforge.network import Adjustment, adjust, read_network
    from gridforge.plugin import activate, installed, uninstall
    from gridforge.plugin.installing import install
    from gridforge.points import CommonPoints, HeightPoints
    from gridforge.validate import validate_bundle, validate_grid

__version__ = "0.3.0"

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
    "compare",
    "compose",
    "convert",
    "describe",
    "fit_horizontal",
    "fit_site",
    "fit_velocity",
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
    "site",
    "sweep",
    "transform",
    "transform_file",
    "uninstall",
    "validate_bundle",
    "validate_grid",
    "velocity",
    "vertical",
    "write_adjustment",
    "write_bundle",
    "write_grid",
    "write_residuals",
]
__getattr__ = lazy_names(
    __name__,
    {
        "bundle": "Bundle open_bundle",
        "clients.forms": "pipeline_form pipeline_forms",
        "collocation": "Covariance Kernel Term",
        "distribution": "Package package",
        "grid": "Grid convert describe interpolate read_geoid read_grid write_grid",
        "jobs.adjustment_folder": "write_adjustment",
        "jobs.building": "build",
        "jobs.comparing.differences": "compare",
        "jobs.moving.files": "transform_file",
        "jobs.residual_layer": "write_residuals",
        "jobs.composing": "compose",
        "jobs.fits": "fit_horizontal fit_site fit_velocity fit_vertical "
        "horizontal site sweep velocity vertical write_bundle",
        "jobs.transforming": "transform",
        "models.result": "Fit",
        "network": "Adjustment adjust read_network",
        "plugin": "activate installed uninstall",
        "plugin.installing": "install",
        "points": "CommonPoints HeightPoints",
        "validate": "validate_bundle validate_grid",
    },
)


def __dir__() -> list[str]:
    return sorted(__all__)
