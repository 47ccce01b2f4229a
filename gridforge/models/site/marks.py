"""A site's marks, and which of them serve for position and which for height."""

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge._support.wording import marks as mark_list
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System
from gridforge.models.kinds import Request
from gridforge.models.result import Role, first_roles, named_marks
from gridforge.models.site.placement import turned_to
from gridforge.models.site.settings import Handedness, SiteSettings
from gridforge.points import CommonPoints, Marks, read_common_points
from gridforge.points.readers.in_memory import checked_common_points


def site_index(source: System, target: System) -> int:
    """Which side is the site: 0 for the source, unless only the target is local."""
    return int(target.kind is CrsKind.LOCAL and source.kind is not CrsKind.LOCAL)


def site_marks(request: Request) -> CommonPoints:
    """Marks in memory, one table with both sides, two tables that are joined on id, or the origin alone."""
    files, source, target, settings = request.files, request.source, request.target, request.settings
    if files.extra_sigma:
        raise InputError("--extra-sigma belongs to vertical fits. Drop it.")
    tables = [*request.points, *files.target_points]
    if settings.origin:
        if tables:
            raise InputError("--origin stands in for marks. Drop it, or the point file; --bearing serves with either.")
        return checked_common_points(_origin(settings, source, target), source, target, request.reading)
    if len(tables) == 1 and isinstance(tables[0], CommonPoints):
        return checked_common_points(tables[0], source, target, request.reading, partial=True)
    if any(isinstance(table, Marks) for table in tables):
        raise InputError("A site takes files, data frames, or one set of CommonPoints by itself.")
    if not 1 <= len(tables) <= 2:
        raise InputError("Give one file of marks, or a source file and a target file, or --origin and --bearing.")
    heights = settings.height != "none"
    return read_common_points(tables[0], source, target, request.reading, *tables[1:], heights=heights, partial=True)


def _origin(settings: SiteSettings, source: System, target: System) -> CommonPoints:
    assert settings.origin is not None
    on_site = settings.site_origin or (0.0,) * len(settings.origin)
    if len(on_site) != len(settings.origin):
        raise InputError("--origin and --site-origin must both have a height, or neither. Correct one.")
    order = -1 if site_index(source, target) else 1
    (site, other), sides = (source, target)[::order], np.array([[on_site], [settings.origin]])
    usage = other.horizontal.area_of_use
    if settings.is_about_zero and usage and other.kind is CrsKind.PROJECTED and other.directions == ("east", "north"):
        # The zero may be no place at all, so the same definition is stated amid the map's area.
        lon, lat = area.sample(area.around(*np.reshape(usage.bounds, (2, 2)).T), 3)
        sides[1, 0, :2] = middle = other.from_geodetic([lon[4], lat[4]])[0, :2].round(-3)
        step = middle @ turned_to(settings.bearing or 0) * other.unit / site.unit / (settings.scale or 1)
        sides[0, 0, :2] += step[::-1] if settings.handedness is Handedness.LEFT else step
    sides = sides[::order]
    return CommonPoints(ids=("origin",), origin="--origin", source=sides[0], target=sides[1])


def with_blank_heights(coordinates: Floats) -> Floats:
    """(n, 3), with NaN for any height that is not given."""
    return np.column_stack([coordinates, np.full(len(coordinates), np.nan)])[:, :3]


def roles_of(points: CommonPoints, settings: SiteSettings) -> tuple[NDArray[np.int8], NDArray[np.int8]]:
    """Each mark's role for position, and for height. One that lacks the coordinates serves for the other alone."""
    known = np.isfinite(with_blank_heights(points.source) + with_blank_heights(points.target))
    no_position = named_marks(points, "--height-only", settings.height_only) | ~known[:, :2].all(axis=1)
    no_height = named_marks(points, "--position-only", settings.position_only) | ~known[:, 2]
    roles = first_roles(points, settings)
    no_position, no_height = no_position & (roles != Role.EXCLUDED), no_height & (roles != Role.EXCLUDED)
    if (unusable := no_position & no_height).any():
        raise InputError(
            f"{points.origin}: {mark_list(points.ids, unusable)} would serve for neither position nor height. Give "
            "both positions or both heights, or leave the mark out with --exclude."
        )
    position, height = roles.copy(), roles.copy()
    position[no_position], height[no_height] = Role.HEIGHT_ONLY, Role.POSITION_ONLY
    return position, height
