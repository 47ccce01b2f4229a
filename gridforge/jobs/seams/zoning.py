"""`--zones`: each zone is fitted to its own marks, under the trend of them all."""

from dataclasses import fields, is_dataclass, replace
from itertools import combinations, compress
from typing import Any

import numpy as np

from gridforge._support.arrays import Indices, Mask
from gridforge._support.wording import counted, listed
from gridforge.bundle.operation_file import ZONES_FILE
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import System
from gridforge.geodesy.region import Region, nearest_region
from gridforge.jobs.seams.common_trend import fit_under
from gridforge.jobs.seams.updating import Published
from gridforge.models.blended import BlendedFit, Zone, mark_places
from gridforge.models.kinds import FittedKind, Request
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit, Residuals, Role
from gridforge.points.sets import among
from gridforge.tables.polygons import Polygons, read_polygons

_FEWEST_MARKS = 5
"""With fewer, a zone's marks hardly check one another."""
_SLIVER = 0.001
"""Of the smaller zone's area. Borders that were digitised twice overlap by less."""
_STRAY_SHARE = 0.1
"""Up to this share of the marks, those outside every polygon are taken to lie just off its coast or border."""
_REST = "elsewhere"


def read_zones(given: Any, published: Published | None, source: System, of_marks: area.Bounds) -> Polygons | None:
    """Those given, or else those of the version before."""
    before = None
    if published is not None and ZONES_FILE in published.bundle.manifest.files:
        before = read_polygons(published.bundle.file(ZONES_FILE), source, of_marks)
    if given is None:
        return before
    zones = read_polygons(given, source, of_marks)
    for (first, one), (second, other) in combinations(zones.by_name.items(), 2):
        shared = one & other
        if shared.square_metres > _SLIVER * min(one.square_metres, other.square_metres):
            raise InputError(
                f"{zones.origin}: the zones {first} and {second} overlap, by {shared.square_km:,.12g} square km. "
                "Cut the overlap out of one of them."
            )
    if published is not None and not (before and _are_among(zones, before)):
        warning = (
            f"These zones are not those of {published.bundle.name}. They apply only near the marks that differ, and "
            "elsewhere the published values stay. To apply them everywhere, drop --update."
        )
        return replace(zones, warnings=(*zones.warnings, warning))
    return zones


def _are_among(zones: Polygons, others: Polygons) -> bool:
    """Whether each has the outline of one of the others, under any name."""
    return all(any(map(zone.is_same_as, others.by_name.values())) for zone in zones.by_name.values())


def with_zones(whole: BlendedFit, polygons: Polygons, kind: FittedKind, request: Request) -> BlendedFit:
    """The fit to all the marks, with a fit for each zone, whose residuals take the place of its own."""
    regions, warnings = _regions(whole, polygons)
    numbers = nearest_region(list(regions.values()), *np.nan_to_num(mark_places(whole), posinf=0))
    zones = []
    for number, (name, region) in enumerate(regions.items()):
        fit = _fit_zone(whole, numbers == number, f"{polygons.origin}: zone {name}", kind, request)
        # What is said of the file has been said of all its marks together.
        own = [text for text in fit.warnings if text not in whole.warnings and not text.startswith(fit.marks.origin)]
        warnings += [f"Zone {name}: {text}" for text in own]
        zones.append(Zone(name, region, fit, numbers == number))
    rows = [np.flatnonzero(numbers == number) for number in range(len(zones))]
    parts = {
        name: replace(part, residuals=_gathered(part.residuals, [z.fit.parts[name].residuals for z in zones], rows))
        for name, part in whole.parts.items()
    }
    residuals = _gathered(whole.residuals, [zone.fit.residuals for zone in zones], rows)
    return replace(whole, zones=tuple(zones), residuals=residuals, parts=parts, warnings=(*whole.warnings, *warnings))


def _regions(whole: BlendedFit, polygons: Polygons) -> tuple[dict[str, Region], list[str]]:
    """The zones, with one more for all the rest if many marks lie in none; and warnings."""
    assert whole.bounds is not None
    regions, warnings = dict(polygons.by_name), list(polygons.warnings)
    usable = whole.residuals.shaping | whole.residuals.flagged
    if whole.extent is not None:
        # A zone of marks from abroad would put a step on the border.
        usable &= whole.extent.contains(*mark_places(whole))
    outside = ~polygons.whole.contains(*mark_places(whole, usable))
    if outside.sum() >= _FEWEST_MARKS and (len(regions) == 1 or outside.mean() > _STRAY_SHARE):
        rest = (whole.extent or Region.of_bounds(whole.bounds)) - polygons.whole
        regions[_REST] = regions[_REST] | rest if _REST in regions else rest
    elif len(regions) == 1:
        raise InputError(
            f"{polygons.origin} makes one zone of nearly all the marks. Give each zone a feature and a name of its own."
        )
    elif outside.any():
        names = listed(list(compress(compress(whole.marks.ids, usable), outside)))
        warnings.append(f"No zone holds {counted(int(outside.sum()), 'mark')}, so each joins the nearest: {names}.")
    return regions, warnings


def _fit_zone(whole: Fit, inside: Mask, label: str, kind: FittedKind, request: Request) -> Fit:
    roles, marks = whole.residuals.roles[inside], replace(among(whole.marks, inside), skipped=(), warnings=())
    count = int(np.sum((whole.residuals.shaping | whole.residuals.flagged)[inside]))
    remedy = "Join it to a neighbour, by giving both one name, or take it out."
    if count < _FEWEST_MARKS:
        raise InputError(f"{label} has {counted(count, 'mark')} to fit, and a zone needs {_FEWEST_MARKS}. {remedy}")
    settings = replace(
        request.settings,
        bounds=whole.bounds,
        exclude=tuple(compress(marks.ids, roles == Role.EXCLUDED)),
        check=tuple(compress(marks.ids, roles == Role.CHECK)),
        # All the marks together have been checked for input errors.
        trust_coordinates=True,
    )
    try:
        fit = fit_under(whole.model.step, kind, marks, replace(request, settings=settings))
    except InputError as error:
        raise InputError(f"{label} cannot be fitted. {error}") from None
    if not (isinstance(fit.model, GriddedModel) and fit.model.kind == whole.model.kind and fit.checked):
        raise InputError(f"{label} has too few marks apart from one another to fit and check this model. {remedy}")
    return fit


def _gathered(whole: Residuals, of_zones: list[Residuals], rows: list[Indices]) -> Residuals:
    """The zones' residuals in the order of the file. What the common trend leaves stays as it is."""
    order = np.argsort(np.concatenate(rows))

    def joined(parts: list[Any]) -> Any:
        if is_dataclass(first := parts[0]) and not isinstance(first, type):
            names = [field.name for field in fields(first) if field.name != "suspects"]
            return replace(first, **{name: joined([getattr(part, name) for part in parts]) for name in names})
        return np.concatenate(parts)[order]

    suspects = [int(own[row]) for own, zone in zip(rows, of_zones, strict=True) for row in zone.suspects]
    residuals: Residuals = joined(of_zones)
    alone = np.where(np.isnan(whole.trend_alone), whole.trend, whole.trend_alone)
    return replace(residuals, trend=whole.trend, trend_alone=alone, suspects=tuple(suspects))
