"""A fit with `--extent`, `--zones` or `--update`."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.export.blending import default_fade
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.region import Region
from gridforge.jobs.seams.common_trend import fit_under, require_grid
from gridforge.jobs.seams.updating import Published, with_update
from gridforge.jobs.seams.zoning import read_zones, with_zones
from gridforge.models.blended import BlendedFit
from gridforge.models.kinds import FittedKind, Request
from gridforge.models.result import Fit, Role, first_roles
from gridforge.operation.terms import Heights
from gridforge.points import Marks
from gridforge.settings.values import WITH_POLYGONS, FitSettings
from gridforge.tables.polygons import read_polygons

_MOST_GROWTH = 4.0
"""In area. Up to this, a grid with an extent keeps the bounds that it would have had with none."""


def fit_with_polygons(kind: FittedKind, marks: Marks, request: Request) -> Fit:
    """What `kind.fit` gives, shaped by those three settings."""
    settings: FitSettings = request.settings
    if settings.extent is None and settings.zones is None and settings.update is None:
        return kind.fit(marks, request)
    if kind.command not in WITH_POLYGONS or CrsKind.LOCAL in (request.source.kind, request.target.kind):
        raise InputError("A site grid has no polygons or versions. Drop --extent, --zones and --update.")
    lon, lat = _places(marks, request.source, settings)
    if not len(lon):
        return kind.fit(marks, request)
    published = None if settings.update is None else Published.open(settings.update, request)
    extent, fade, warnings = _extent(request, published, area.around(lon, lat))
    zones = read_zones(settings.zones, published, request.source, area.around(lon, lat))
    margin = 0.0 if kind.model_for(request).heights is Heights.ALONE else 2 * fade
    covered = None if extent is None else area.padded(extent.bounds, margin)
    if published is not None:
        bounds = _bounds_of_update(published, None if extent is published.operation.extent else covered, lon, lat)
    else:
        bounds = _usual_bounds(covered, request, lon, lat)
    request = replace(request, settings=replace(settings, bounds=settings.bounds or bounds))

    plain = fit_under(published.operation.step if published else None, kind, marks, request)
    fit = BlendedFit.of(plain, warnings=(*warnings, *plain.warnings), fade_m=fade)
    if extent is not None:
        fit = replace(fit, extent=_within_bounds(extent, plain))
    if zones is not None:
        require_grid(fit, "--zones")
        fit = with_zones(fit, zones, kind, request)
    if published is not None:
        require_grid(fit, "--update")
        fit = with_update(fit, published, settings.fade)
    return replace(fit, settings=replace(fit.settings, bounds=settings.bounds))


def _places(marks: Marks, source: System, settings: FitSettings) -> tuple[Floats, Floats]:
    """Of the marks that are not excluded, and that have one. The fit itself names any input error."""
    lon, lat, _ = source.to_geodetic(marks.source_positions).T
    placed = (first_roles(marks, settings) != Role.EXCLUDED) & np.isfinite(lon) & (np.abs(lat) <= 90)
    return lon[placed], lat[placed]


def _extent(
    request: Request, published: Published | None, of_marks: area.Bounds
) -> tuple[Region | None, float, tuple[str, ...]]:
    """The extent that is given, or else that of the version before; its fade in metres; and warnings."""
    settings, before = request.settings, published.operation.extent if published else None
    given = None if settings.extent is None else read_polygons(settings.extent, request.source, of_marks)
    warnings = given.warnings if given else ()
    if published and before and (given is None or given.whole.is_same_as(before)):
        return before, published.fade_m or default_fade(before), warnings
    if given is None:
        return None, settings.fade or 0.0, warnings
    return given.whole, settings.fade or default_fade(given.whole), warnings


def _bounds_of_update(
    published: Published, covered: area.Bounds | None, lon: Floats, lat: Floats
) -> area.Bounds | None:
    """Those of the published grid, widened to hold what a new extent needs, or with no extent all the marks."""
    before = published.grid_bounds
    if covered is None and published.operation.extent is None and not area.contains(before, lon, lat).all():
        covered = area.around(lon, lat)
    return before if covered is None else area.round_both(before, covered)


def _usual_bounds(covered: area.Bounds | None, request: Request, lon: Floats, lat: Floats) -> area.Bounds | None:
    """With the marks' own bounds too, if that costs little. The nodes inside are then as they are with no extent."""
    # A base geoid sets the nodes, and may end just beyond the extent.
    if covered is None or request.settings.has_base:
        return covered
    both = area.round_both(covered, area.default_bounds(request.source, lon, lat))
    sizes = [(east - west) * (north - south) for west, south, east, north in (covered, both)]
    return both if sizes[1] <= _MOST_GROWTH * sizes[0] else covered


def _within_bounds(extent: Region, fit: Fit) -> Region:
    """Given bounds, or a base geoid, may end within the polygons."""
    assert fit.bounds is not None
    box = Region.of_bounds(fit.bounds)
    if (Region.of_bounds(extent.bounds) - box).is_empty:
        return extent
    if (inside := extent & box).is_empty:
        raise InputError("The polygons of --extent lie outside the bounds. Drop --bounds, or give wider ones.")
    return inside
