"""A bundle's residuals as a layer of points."""

import csv
from pathlib import Path

import numpy as np

from gridforge._support.output import FilePath, spreadsheet_text
from gridforge.bundle import Bundle
from gridforge.bundle.subjects import opened_bundle
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind
from gridforge.geodesy.same_datum import flat_crs
from gridforge.tables.layer_writing import write_points
from gridforge.tables.writing import Column

_FILE = "residuals.csv"


def write_residuals(bundle: Bundle | FilePath, out: FilePath) -> tuple[str, ...]:
    """Write the marks of a bundle as points with their residuals, to look at in a GIS.

    Parameters
    ----------
    bundle
        A bundle, or its folder or zip.
    out
        A .gpkg, .geojson or .fgb file. It has the columns of residuals.csv, and for each mark the size of its
        cross-validated residual as `cv_size`, in `cv_sigmas` too, and for a horizontal one its `cv_bearing` in degrees.

    Returns
    -------
    tuple of str
        Warnings of what the format could not hold.

    Raises
    ------
    InputError
        If the bundle has no residuals, or the file cannot be written.
    """
    if Path(out).suffix.lower() == ".shp":
        raise InputError(f"{out}: a Shapefile would cut the columns' names to ten letters. Write a .gpkg or .geojson.")
    with opened_bundle(bundle) as opened:
        return _written(opened, Path(out))


def _written(bundle: Bundle, out: Path) -> tuple[str, ...]:
    if _FILE not in bundle.manifest.files:
        raise InputError(f"{bundle.name} has no {_FILE}. Give a bundle that was fitted to marks.")
    with bundle.file(_FILE).open(encoding="utf-8", newline="") as stream:
        columns = [_column(name, cells) for name, *cells in zip(*csv.reader(stream), strict=True)]
    numbers, system = {each.name: each.values for each in columns if isinstance(each.values, np.ndarray)}, bundle.source
    points = np.column_stack([numbers[name] for name in system.column_names if name in numbers])
    crs = flat_crs(system)
    if system.kind is CrsKind.GEOCENTRIC:
        points, crs = system.to_geodetic(points), system.geographic
    axes = [name.removeprefix("cv_residual_") for name in numbers if name.startswith("cv_residual_")]
    residual, sigma = (np.array([numbers[f"cv_{part}_{axis}"] for axis in axes]) for part in ("residual", "sigma"))
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.fmax.reduce(np.abs(residual) / sigma)
    size = np.where(np.isnan(residual).all(axis=0), np.nan, np.sqrt(np.nansum(residual**2, axis=0)))
    columns += [Column("cv_size", size, 5), Column("cv_sigmas", ratio, 2)]
    if axes[:2] == ["east", "north"]:
        columns.append(Column("cv_bearing", np.degrees(np.arctan2(residual[0], residual[1])) % 360, 1))
    return write_points(out, crs, points[:, :2], columns, bundle.operation.store.inputs)


def _column(name: str, cells: list[str]) -> Column:
    if name == "id" or name.startswith("status"):
        return Column(name, [cell[1:] if spreadsheet_text(cell[1:]) == cell else cell for cell in cells])
    decimals = 0 if name.startswith("flagged") else 10
    return Column(name, np.array([cell or "nan" for cell in cells], dtype=float), decimals)
