"""Choosing the surface for a site's heights, and the geoid under it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation import LinearTrend, UndeterminedError
from gridforge.collocation.selection import LEAST_BLUNDER, Trial, is_clearly_smaller, is_narrow, ordinary_marks
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System
from gridforge.grid import GridKind
from gridforge.grid.base import read_base, require_no_spike
from gridforge.grid.checking import CheckedGrid
from gridforge.models.site.settings import Height, SiteSettings

_STEEPEST_GEOID = 2e-4
"""40 arc-seconds, which the vertical's deflection seldom passes even in high mountains."""
_STEEPEST_SITE = 0.035
"""Two degrees: about the most by which a scan or a drone's model is tilted while it passes for level."""


@dataclass(frozen=True, eq=False)
class HeightCandidate:
    form: Height
    directions: Floats
    """(k, 2): the unit vectors along which it slopes."""
    trend: LinearTrend
    trial: Trial


def surface_design(directions: Floats, offsets: Floats) -> Floats:
    """(n, 1, parameters), at points that lie so far from the centre."""
    return np.column_stack([np.ones(len(offsets)), offsets[:, :2] @ directions.T])[:, None]


def choose(
    offsets: Floats, values: Floats, variances: Floats | None, used: Mask, asked: Height | None
) -> tuple[HeightCandidate, list[HeightCandidate]]:
    """The surface for height differences at marks that lie at `offsets` from the centre, and all that were tried."""
    spread, axes = np.linalg.eigh(np.cov(offsets[used].T, ddof=0))
    narrow = is_narrow(offsets[used])
    directions = {Height.CONSTANT: np.zeros((0, 2)), Height.SLOPE: axes.T[1:], Height.PLANE: np.eye(2)}
    trends = {form: LinearTrend(values[:, None], surface_design(own, offsets)) for form, own in directions.items()}
    used = ordinary_marks(trends[Height.SLOPE if narrow else Height.PLANE], used) if spread[1] > 0 else used

    def surface(form: Height) -> HeightCandidate:
        return HeightCandidate(form, directions[form], trends[form], Trial.of(trends[form], used, variances))

    tried = [best := surface(asked or Height.CONSTANT)]
    if asked:
        return best, tried
    for form in [Height.SLOPE, Height.PLANE] if narrow else [Height.PLANE]:
        with suppress(UndeterminedError):
            tried.append(other := surface(form))
            # Across a narrow band of marks a plane is poorly determined, so there it must do clearly better.
            clearly = is_clearly_smaller(other.trial.rms, best.trial.rms, other.trial.freedom)
            if clearly or (other.trial.beats(best.trial) and (form is Height.SLOPE or not narrow)):
                best = other
    return best, tried


def screened(
    offsets: Floats, values: Floats, variances: Floats | None, used: Mask, asked: Height | None
) -> tuple[HeightCandidate, list[HeightCandidate], Mask]:
    """As `choose`, and then the marks that are blunders."""
    kept = used.copy()
    while True:
        blunder = None
        for surface in reversed(choose(offsets, values, variances, kept, None)[1]):
            # A constant must not blame a far mark for the tilt that it reveals.
            reach = np.linalg.norm(offsets[kept] - offsets[kept].mean(axis=0), axis=1)
            tilt = _STEEPEST_GEOID if surface.form is Height.CONSTANT else 0.0
            least = LEAST_BLUNDER + tilt * reach
            blunder = surface.trial.blunder(least) if blunder is None else blunder
        if blunder is None:
            return *choose(offsets, values, variances, kept, asked), used & ~kept
        kept[blunder] = False


def unseen_tilt(offsets: Floats, noise: float) -> Floats:
    """The standard deviation of a tilt across a line of marks, as a plane in x, y and 1 that is zero along the line."""
    middle = offsets.mean(axis=0)
    spread, axes = np.linalg.eigh((offsets - middle).T @ (offsets - middle))
    tilt = min(noise / np.sqrt(max(spread[0], 1e-12)), _STEEPEST_SITE)
    return np.asarray(tilt * np.append(axes[:, 0], -axes[:, 0] @ middle))


def geoid_side(source: System, target: System) -> int:
    """Which side has ellipsoidal heights: 0 for the source."""
    found = [side.kind is not CrsKind.LOCAL and side.vertical is None for side in (source, target)]
    if sum(found) != 1:
        raise InputError(
            f"--geoid needs ellipsoidal heights on just one side, and {'both have' if all(found) else 'neither has'} "
            "them. Drop it, or check the CRSs."
        )
    return found.index(True)


def read_geoid(settings: SiteSettings, corners: Floats) -> CheckedGrid:
    """The part of the geoid around some longitudes and latitudes."""
    assert settings.geoid is not None
    label = str(settings.geoid_name)
    geoid = read_base(settings.geoid, settings.geoid_unit, area.around(corners[:, 0], corners[:, 1]))
    if geoid.grid.kind is GridKind.VERTICAL and not label.lower().endswith(".gtx"):
        raise InputError(f"{label} holds offsets between height systems. Give --geoid a geoid.")
    require_no_spike(geoid, label)
    return geoid
