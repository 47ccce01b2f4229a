"""A geoid against GNSS and levelling, and the choice of a kernel by that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridforge._support import wording
from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import System
from gridforge.gravity.kernels import StokesKernel
from gridforge.grid import Lattice
from gridforge.points import HeightPoints, check_height_points
from gridforge.points.sets import among
from gridforge.report.geoid import KernelSweepSection, Score

_DEGREES = (20, 40, 60, 80, 100, 140, 180, 240)
_CAPS = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
"""Times the first kernel's."""
FEWEST_FOR_SWEEP = 10
_CLEAR_GAIN, _STANDARD_ERRORS = 0.1, 2.0
"""A gain is clear if it is this share of the standard deviation, and so many of its own standard errors. A smaller one
is what the best of many kernels wins by chance."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelledMarks:
    """The marks within the grid."""

    points: HeightPoints
    lon: Floats
    lat: Floats
    separation: Floats
    """h - H, in metres."""

    @classmethod
    def of(cls, points: HeightPoints, source: System, target: System, nodes: Lattice, *, trust: bool) -> Self:
        assert target.vertical is not None
        points = points.in_units(source.height_unit, target.height_unit)
        warnings = [*points.warnings, *check_height_points(points, source, target.vertical, None, trust)]
        lon, lat, ellipsoidal = source.to_geodetic(np.column_stack([points.position, points.source_height])).T
        west, south, east, north = nodes.bounds
        inside = area.contains((west - 1e-9, south - 1e-9, east + 1e-9, north + 1e-9), lon, lat)
        if not inside.any():
            raise InputError(f"{points.origin}: no mark lies within the bounds. Check --bounds, or drop --marks.")
        if not inside.all():
            warnings.append(
                f"{points.origin}: outside the bounds, and not scored: {wording.marks(points.ids, ~inside)}."
            )
        return cls(
            points=replace(among(points, inside), warnings=tuple(warnings)),
            lon=area.eastward(lon, nodes.bounds)[inside],
            lat=lat[inside],
            separation=(ellipsoidal - points.target_height * target.height_unit)[inside],
        )


def score(residuals: Floats) -> Score:
    """Of h - H - N."""
    return {
        "mean_m": float(residuals.mean()),
        "std_m": float(residuals.std(ddof=1)) if len(residuals) > 1 else None,
        "rms_m": float(np.sqrt(np.mean(residuals**2))),
        "min_m": float(residuals.min()),
        "max_m": float(residuals.max()),
    }


def kernels_to_try(first: StokesKernel, model_degree: int) -> list[StokesKernel]:
    """The first, and others of its kind."""
    degrees = {first.degree, *(degree for degree in _DEGREES if degree <= model_degree and first.name != "stokes")}
    others = [
        replace(first, degree=degree, cap=min(first.cap * cap, 180)) for degree in sorted(degrees) for cap in _CAPS
    ]
    return list(dict.fromkeys([first, *others]))


def swept(kernels: Sequence[StokesKernel], residuals: Floats) -> tuple[StokesKernel, KernelSweepSection]:
    """The first kernel, unless the best is clearly better. `residuals` are (kernels, marks).

    The best score of many is too optimistic. So each mark is also left out in turn, and is scored with the kernel and
    the bias that the other marks choose.
    """
    count = residuals.shape[1]
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    unseen = centred * count / (count - 1)
    squares = np.sum(centred**2, axis=1)
    choices = np.argmin(squares[:, None] - centred * unseen, axis=0)
    of_choice, of_first = unseen[choices, np.arange(count)] ** 2, unseen[0] ** 2
    gain = of_first - of_choice
    is_clear = gain.mean() > _STANDARD_ERRORS * gain.std(ddof=1) / np.sqrt(count)
    is_clear &= of_choice.mean() < (1 - _CLEAR_GAIN) ** 2 * of_first.mean()
    trials = zip(kernels, np.sqrt(squares / (count - 1)).tolist(), strict=True)
    return kernels[int(squares.argmin()) if is_clear else 0], {
        "trials": [{"degree": kernel.degree, "cap_deg": kernel.cap, "std_m": std} for kernel, std in trials],
        "held_out_m": float(np.sqrt(of_choice.mean())),
        "first_held_out_m": float(np.sqrt(of_first.mean())),
        "adopted": bool(is_clear),
    }
