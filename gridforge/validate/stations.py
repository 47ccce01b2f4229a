"""Check stations for a velocity grid or bundle. Each becomes a mark that moves for one year."""

import os
from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import System, with_epochs_of
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.grid.bands import length_text
from gridforge.points import ReadOptions
from gridforge.points.checks.rotation import fitted_rotation
from gridforge.points.readers.velocities import read_stations
from gridforge.validate.checks import Check, Status
from gridforge.validate.points import CheckPoints, Transform

_FEWEST_FOR_FRAME = 6
_FRAME_GAIN = 2.5
"""The median error before a rotation is fitted, over that after. Noise at six stations seldom gives this much."""


def frame_check(points: CheckPoints, transform: Transform) -> Check:
    """Whether the errors are a plate's rotation, as when the grid is fixed to a plate and the stations are not."""
    errors = points.errors(transform)
    covered = np.isfinite(errors).all(axis=1)
    assert points.geod is not None
    count, ellipsoid = int(covered.sum()), Ellipsoid(points.geod.a, points.geod.f)
    if count < _FEWEST_FOR_FRAME:
        return Check("frame", Status.PASS, "Too few stations have a result to tell a difference of frames.")
    places = ellipsoid.surface(*points.source[covered].T[:2])
    rotation, left = fitted_rotation(ellipsoid, places, -errors[covered])
    before, after = (float(np.median(np.linalg.norm(e, axis=1))) for e in (errors[covered], left))
    if after > before / _FRAME_GAIN:
        return Check("frame", Status.PASS, "No rotation between the model's frame and the stations' fits far better.")
    rates = ", ".join(f"{rate:.3f}" for rate in rotation)
    message = (
        f"The stations seem to be in another frame, which differs by a rotation of {rates} mas/yr about X, Y and Z.\n"
        f"With that allowed for, the median error falls from {length_text(before)}/yr to {length_text(after)}/yr."
    )
    details = {"rotation_mas_per_yr": rotation.tolist(), "before": before, "after": after}
    return Check("frame", Status.WARNING, message, details)


def read_check_stations(
    path: str | os.PathLike[str], system: System, options: ReadOptions, epoch: float | None = None
) -> tuple[CheckPoints, tuple[str, ...]]:
    """Read stations, so that errors come out as the modelled minus the observed velocity, in metres a year.

    Parameters
    ----------
    path, system, options
        As for `read_stations`.
    epoch
        The reference epoch of a bundle, which takes each station there from a year before.

    Returns
    -------
    tuple
        The marks, whose target height is NaN where a station has no vertical velocity; and notes on the file.
    """
    stations, ellipsoid = read_stations(path, system, options), Ellipsoid.of(system)
    start = system.to_geodetic(stations.position) * [1, 1, 0]
    axes = ellipsoid.local_axes(ellipsoid.surface(*start.T[:2]))
    step = np.einsum("nij,ni->nj", axes, np.nan_to_num(stations.velocity)) / 1000
    end = ellipsoid.geocentric(ellipsoid.geocentric(start) + step, inverse=True)
    end[np.isnan(stations.velocity[:, 2]), 2] = np.nan
    points = CheckPoints(stations.ids, start, end, system.geod, per="/yr")
    if epoch is not None:
        dated: Floats = np.column_stack([start, np.full(len(start), epoch - 1)])
        points = replace(points, source=dated, target=with_epochs_of(dated, end))
    note = f"Check stations: {stations.origin}, in {system.label}. A tolerance is in metres a year."
    return points, (note, *stations.notes, *stations.warnings)
