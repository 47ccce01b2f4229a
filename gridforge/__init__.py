"""Fit datum transformations and hybrid geoids that stock PROJ, GDAL and QGIS apply.

Names are loaded on first use, so that importing gridforge does not import pyproj.
"""

from typing import TYPE_CHECKING

lazy from gridforge.bundle import Bundle, open_bundle
lazy from gridforge.clients.forms import pipeline_form, pipeline_forms
lazy from gridforge.collocation import Covariance, Kernel, Term
lazy from gridforge.distribution import Package, package
lazy from gridforge.errors import CheckError, GridforgeError, InputError
lazy from gridforge.grid import Grid, convert, describe, interpolate, read_geoid, read_grid, write_grid
lazy from gridforge.jobs.adjustment_folder import write_adjustment
lazy from gridforge.jobs.building import build
lazy from gridforge.jobs.residual_layer import write_residuals
lazy from gridforge.models.result import Fit
lazy from gridforge.network import Adjustment, adjust, read_network
lazy from gridforge.plugin import activate, installed, uninstall
lazy from gridforge.plugin.installing import install
lazy from gridforge.points import CommonPoints, HeightPoints
lazy from gridforge.validate import validate_bundle, validate_grid

if TYPE_CHECKING:
    # The stub spells out the keywords that these take from the options' declarations.
    from gridforge._signatures import (
        compare,
        compose,
        fit_horizontal,
        fit_site,
        fit_velocity,
        fit_vertical,
        geoid,
        horizontal,
        merge,
        site,
        sweep,
        transform,
        transform_file,
        velocity,
        vertical,
        write_bundle,
    )
else:
    lazy from gridforge.jobs.comparing.differences import compare
    lazy from gridforge.jobs.composing import compose
    lazy from gridforge.jobs.fits import (
        fit_horizontal,
        fit_site,
        fit_velocity,
        fit_vertical,
        horizontal,
        site,
        sweep,
        velocity,
        vertical,
        write_bundle,
    )
    lazy from gridforge.jobs.geoid.job import geoid
    lazy from gridforge.jobs.moving.files import transform_file
    lazy from gridforge.jobs.seams.merging import merge
    lazy from gridforge.jobs.transforming import transform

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
    "geoid",
    "horizontal",
    "install",
    "installed",
    "interpolate",
    "merge",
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


def __dir__() -> list[str]:
    return sorted(__all__)
