"""The fits, as Python functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridforge._support.output import FilePath
from gridforge.bundle import Bundle
from gridforge.collocation import Covariance  # noqa: F401
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsLike
from gridforge.grid import Grid  # noqa: F401
from gridforge.jobs import exporting
from gridforge.jobs.commands import FitFiles, OneCrsFiles, commands, sweep_options
from gridforge.jobs.fit_job import FitJob
from gridforge.jobs.keywords import with_keywords
from gridforge.models.height.fitting import sweep_height_points
from gridforge.models.height.sections import SweepReport
from gridforge.models.result import Fit
from gridforge.points import HeightPoints, Marks
from gridforge.points.readers.data_frames import TableLike
from gridforge.settings import ExportSettings, InputSettings

type Points = TableLike | Sequence[TableLike] | Marks
"""A file, a pandas or geopandas frame, a list of those, or marks in memory."""

_HORIZONTAL, _VERTICAL, _VELOCITY = (commands()[name] for name in ("horizontal", "vertical", "velocity"))


@with_keywords(_HORIZONTAL.options(FitFiles))
def horizontal(points: Points, source: CrsLike | None, target: CrsLike | None, out: FilePath, **options: Any) -> Bundle:
    """Fit a datum transformation, export it and check the export, as `gridforge horizontal` does.

    Parameters
    ----------
    points
        The common points: a file, a pandas or geopandas frame, or `CommonPoints`. Two files or frames are the source
        side and the target side, and are joined on id. Coordinates are in each CRS's own units.
    source, target
        The CRSs: anything that pyproj takes, or "local" for a site grid in metres. None stands for the CRS of a GIS
        layer's or a frame's geometry.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written. Its `report` holds the accuracy and any warnings.

    Raises
    ------
    InputError
        If the marks or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", "EPSG:4326", "EPSG:4202", "victoria", format="ntv2")
    >>> bundle.transform([[145.0, -37.0]]).coordinates[0, :2].round(4).tolist()
    [144.9987, -37.0015]
    """
    return _job("horizontal", points, source, target, options, out).run()


@with_keywords(_VERTICAL.options(FitFiles))
def vertical(points: Points, source: CrsLike | None, target: CrsLike, out: FilePath, **options: Any) -> Bundle:
    """Fit a hybrid geoid or a height offset, export it and check the export, as `gridforge vertical` does.

    Parameters
    ----------
    points
        Marks with a position and both heights: a file, a pandas or geopandas frame, several of those, or
        `HeightPoints`. Positions are in the source CRS, and heights in each CRS's own unit.
    source
        A geographic or projected CRS, for ellipsoidal heights, or a compound CRS, for heights in its vertical CRS.
    target
        The vertical CRS of the target heights, or "local" for a site's own datum.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written. Its `report` holds the accuracy and any warnings.

    Raises
    ------
    InputError
        If the marks, the geoid or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> base = gridforge.read_geoid("grids/egm96-victoria.tif")
    >>> bundle = gridforge.vertical("pipelines/victoria-heights.csv", "EPSG:4979", "EPSG:5711", "heights", geoid=base)
    >>> round(bundle.transform([[145.0, -37.0, 100.0]]).coordinates[0, 2])
    93
    """
    return _job("vertical", points, source, target, options, out).run()


@with_keywords(_VELOCITY.options(OneCrsFiles, InputSettings))
def velocity(points: TableLike, crs: CrsLike, out: FilePath, **options: Any) -> Bundle:
    """Fit a velocity model, export it and check the export, as `gridforge velocity` does.

    Parameters
    ----------
    points
        Stations with velocities in mm/yr: a table, a pandas or geopandas frame, or a GMT, GLOBK, MIDAS or SSC file.
    crs
        The CRS of the positions, whose frame is that of the velocities. It may end with the reference epoch, as in
        "EPSG:9000@2020.0".
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written. It takes positions at any epoch to the reference epoch.

    Raises
    ------
    InputError
        If the stations or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> plate = gridforge.velocity("pipelines/fault-velocities.csv", "EPSG:9000@2020.0", "plate", collocation=False)
    >>> plate.transform([[171.3, -43.2]], epoch=2030.0).coordinates[0, :2].round(6).tolist()
    [171.300003, -43.200003]
    """
    return FitJob.of(_VELOCITY, {"points": points, "crs": crs, "out": out, **options}).run()


@with_keywords(_VELOCITY.options(OneCrsFiles, InputSettings, ExportSettings))
def fit_velocity(points: TableLike, crs: CrsLike, **options: Any) -> Fit:
    """Fit a velocity model, and write nothing.

    Parameters
    ----------
    points, crs
        As for `velocity`.
    **options

    Returns
    -------
    Fit
        The model, its accuracy and the residuals, as metres after ten years. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_velocity("pipelines/fault-velocities.csv", 9000, epoch=2020, collocation=False)
    >>> [row["name"] for row in fit.details["trend"]["parameters"]]
    ['omega_x', 'omega_y', 'omega_z']
    """
    return FitJob.of(_VELOCITY, {"points": points, "crs": crs, **_without_export(options)}).fit()


@with_keywords(commands()["site"].options(FitFiles))
def site(
    points: Points | None, source: CrsLike | None, target: CrsLike | None, out: FilePath, **options: Any
) -> Bundle:
    """Calibrate a site grid in position and height, export it and check the export, as `gridforge site` does.

    Parameters
    ----------
    points
        The marks: a file, a pandas or geopandas frame, two of those that are joined on id, or `CommonPoints`.
        None if `origin` and `bearing` stand in for them.
    source, target
        The CRSs. The site's side is "local", or has a unit as in "local:ft".
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written. Its `report` has the scale, rotation and origin under `site`.

    Raises
    ------
    InputError
        If the marks or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> tower = gridforge.site(None, "local:mm", 7855, "tower", origin=(320500, 5813200, 31.5), bearing=90)
    >>> tower.transform([[0, 10_000, 3000]]).coordinates.round(2).tolist()
    [[320510.0, 5813200.0, 34.5]]
    """
    return _job("site", points, source, target, options, out).run()


@with_keywords(commands()["site"].options(FitFiles, ExportSettings))
def fit_site(points: Points | None, source: CrsLike | None, target: CrsLike | None, **options: Any) -> Fit:
    """Calibrate a site grid, and write nothing.

    Parameters
    ----------
    points, source, target
        As for `site`.
    **options

    Returns
    -------
    Fit
        The model, its accuracy and the residuals, with those of the heights in `parts`. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_site("pipelines/quarry.csv", "local", 7844)
    >>> fit.details["site"]["position"], fit.accuracy < 0.02
    ('similarity', True)
    """
    return _job("site", points, source, target, _without_export(options)).fit()


@with_keywords(_HORIZONTAL.options(FitFiles, ExportSettings))
def fit_horizontal(points: Points, source: CrsLike | None, target: CrsLike | None, **options: Any) -> Fit:
    """Fit a datum transformation, and write nothing.

    Parameters
    ----------
    points, source, target
        As for `horizontal`.
    **options

    Returns
    -------
    Fit
        The model, its accuracy and the residuals. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_horizontal("pipelines/victoria.csv", 4326, 4202, helmert=3, collocation=False)
    >>> [row["name"] for row in fit.details["trend"]["parameters"]]
    ['x', 'y', 'z']
    """
    return _job("horizontal", points, source, target, _without_export(options)).fit()


@with_keywords(_VERTICAL.options(FitFiles, ExportSettings))
def fit_vertical(points: Points, source: CrsLike | None, target: CrsLike, **options: Any) -> Fit:
    """Fit a hybrid geoid or a height offset, and write nothing.

    Parameters
    ----------
    points, source, target
        As for `vertical`.
    **options

    Returns
    -------
    Fit
        The model, its accuracy and the residuals. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_vertical("pipelines/victoria-heights.csv", 4979, 5711, geoid="grids/egm96-victoria.tif")
    >>> len(fit.marks), fit.accuracy < 1
    (16, True)
    """
    return _job("vertical", points, source, target, _without_export(options)).fit()


@with_keywords(ExportSettings.options())
def write_bundle(fit: Fit, out: FilePath, **options: Any) -> Bundle:
    """Export a fit, and check the export.

    Parameters
    ----------
    fit
        What `fit_horizontal`, `fit_vertical` or `fit_velocity` gave.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_horizontal("pipelines/victoria.csv", 4326, 4202, collocation=False)
    >>> "+proj=helmert" in gridforge.write_bundle(fit, "helmert").pipeline
    True
    """
    export = ExportSettings.from_options(options)
    exporting.require_writable(Path(out), export, fit.settings.files)
    return exporting.write_bundle(fit, Path(out), export, {}, {})


@with_keywords(sweep_options())
def sweep(
    points: Points, source: CrsLike | None, target: CrsLike, lengths: str | Sequence[str], **options: Any
) -> SweepReport:
    """Compare correlation lengths for a vertical fit, with no grid, as `gridforge sweep` does.

    Parameters
    ----------
    points, source, target
        As for `vertical`.
    lengths
        Half-value lengths, each with its unit, such as "25km".
    **options

    Returns
    -------
    SweepReport
        The report's `sweep` section, with the leave-one-out RMS in metres for each length, and `notes` and `warnings`.

    Examples
    --------
    >>> import gridforge
    >>> result = gridforge.sweep("pipelines/victoria-heights.csv", 4979, 5711, ["50km", "200km"])
    >>> [row["half_length_m"] for row in result["lengths"]]
    [50000.0, 200000.0]
    """
    job = _job("vertical", points, source, target, {**_without_export(options), "sweep": lengths})
    marks, request = job.marks, job.request
    assert isinstance(marks, HeightPoints)
    return sweep_height_points(marks, request.source, request.target, request.settings)


def _job(
    command: str,
    points: Points | None,
    source: CrsLike | None,
    target: CrsLike | None,
    options: Mapping[str, Any],
    out: FilePath | None = None,
) -> FitJob:
    return FitJob.of(commands()[command], {"points": points, "source": source, "target": target, "out": out, **options})


def _without_export(options: Mapping[str, Any]) -> Mapping[str, Any]:
    if misplaced := sorted({*ExportSettings.keys(), "out"} & options.keys()):
        raise InputError(f"{misplaced[0]!r} concerns the export, not the fit. Give it to write_bundle.")
    return options
