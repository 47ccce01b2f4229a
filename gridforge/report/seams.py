"""What the report says of a fit's extent, its zones, and the version that it replaces."""

import math

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.distances import nearest
from gridforge._support.wording import distance
from gridforge.export.blended import Blended
from gridforge.export.blending import in_metres
from gridforge.export.seams import published_values
from gridforge.geodesy import area
from gridforge.geodesy.region import Region
from gridforge.grid import Grid
from gridforge.models.blended import BlendedFit, Update, Zone, mark_places
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit
from gridforge.operation.sampling import values_of_grid
from gridforge.operation.terms import rounded_up
from gridforge.report.content import fit_report
from gridforge.report.schema import FitSections
from gridforge.report.seam_sections import ExtentSection, SeamSections, UpdateSection, ZoneSection

KEPT_WITHIN = 0.0001
"""Metres."""
_FEWEST_INSIDE = 5
"""From so many on, a zone's figures come from its marks within the extent, as the stated accuracy does."""


def corrected_for_polygons(sections: FitSections, fit: Fit) -> FitSections:
    """With the extent's own share of extrapolation, and the covariance of the zone that has the most marks."""
    if not isinstance(fit, BlendedFit):
        return sections
    sections = sections.copy()
    if fit.extent is not None and (beyond := sections["extrapolation"]):
        marks, reach = fit.model.positions(fit.coordinates[fit.residuals.shaping]), beyond["reach_m"]
        away = nearest(marks, fit.model.ellipsoid.surface(*fit.extent.sample(80)), 1, reach + 1)[0]
        sections["extrapolation"] = {"reach_m": reach, "share_of_area": float(np.mean(away > reach))}
    largest = max(fit.zones, key=lambda zone: len(zone.fit.marks), default=None)
    if largest and (covariance := fit_report(largest.fit)["covariance"]):
        source = f"{covariance['source']}, for each zone; shown for zone {largest.name}"
        sections["covariance"] = {**covariance, "source": source}
    return sections


def seam_sections(fit: Fit, blended: Blended | None) -> SeamSections:
    sections: SeamSections = {}
    if not isinstance(fit, BlendedFit):
        return sections
    if fit.extent is not None:
        sections["extent"] = _extent(fit, fit.extent, blended)
    if blended and fit.zones:
        sections["zones"] = [_zone(fit, zone, *blended.zone_losses.get(zone.name, (0, 0))) for zone in fit.zones]
    if blended and fit.update is not None:
        sections["update"] = _update(fit, fit.update, blended)
    return sections


def seam_warnings(fit: Fit, sections: SeamSections) -> list[str]:
    """Of a fade that is wider than the one asked for."""
    extent, update = sections.get("extent"), sections.get("update")
    drawn = max((extent and extent["fade_m"]) or 0, update["fade_m"] if update else 0)
    return [] if fit.settings.fade is None else widening_warnings(fit.settings.fade, drawn)


def widening_warnings(asked_m: float, drawn_m: float) -> list[str]:
    if drawn_m <= asked_m:
        return []
    return [
        f"A fade needs three cells, so it is {distance(drawn_m)} wide and not {distance(asked_m)}. "
        "A finer --spacing would narrow it."
    ]


def _extent(fit: BlendedFit, extent: Region, blended: Blended | None) -> ExtentSection:
    inside = extent.contains(*mark_places(fit, fit.residuals.in_fit))
    misses = fit.residuals.one_out.size[fit.residuals.in_fit][inside]
    return {
        "area_km2": extent.square_km,
        "marks_inside": int(inside.sum()),
        "marks_outside": int((~inside).sum()),
        "rms_inside_m": float(np.sqrt(np.mean(misses**2))) if fit.checked and inside.any() else None,
        "gives_accuracy": not fit.scored.all(),
        "fade_m": blended.fade_m if blended else None,
    }


def _zone(fit: BlendedFit, zone: Zone, loss: float, loss_95: float) -> ZoneSection:
    """From the residuals of the whole, which in an update are partly the published ones."""
    residuals, marks = fit.residuals, zone.marks
    if np.sum(marks & fit.scored & residuals.in_fit) >= _FEWEST_INSIDE:
        marks = marks & fit.scored
    accuracy, accuracy_95 = fit.accuracy_among(marks, zone.fit.optimism)
    sizes = residuals.one_out.size[marks & residuals.in_fit]
    return {
        "name": zone.name,
        "marks": len(sizes),
        "flagged": int(residuals.flagged[marks].sum()),
        "accuracy_m": rounded_up(math.hypot(accuracy, loss)),
        "accuracy_95_m": rounded_up(math.hypot(accuracy_95, loss_95)),
        "median_m": float(np.median(sizes)),
    }


def _update(fit: BlendedFit, update: Update, blended: Blended) -> UpdateSection:
    lon, lat = (fit.extent or Region.of_bounds(blended.unclipped.bounds)).sample(150)
    evenly = len(lon)
    lon, lat = np.append(lon, update.places[:, 0]), np.append(lat, update.places[:, 1])
    change = change_from_published(fit, update, blended.unclipped, lon, lat)
    if fit.extent is not None:
        change[~fit.extent.contains(lon, lat)] = np.nan
    worst = int(np.nan_to_num(change).argmax())
    return {
        "replaces": update.published.name,
        "sha256": update.checksum,
        "accuracy_before_m": update.published.accuracy_m,
        "new": update.marks["new"],
        "changed": update.marks["changed"],
        "gone": update.marks["gone"],
        "fade_m": blended.update_fade_m,
        "kept_share": float(np.mean(change[:evenly] <= KEPT_WITHIN)),
        "largest_change_m": float(np.nan_to_num(change[worst])),
        "largest_change_at": [round(float(area.eastward(lon[worst], (-180, -90, 180, 90))), 6), round(lat[worst], 6)],
    }


def change_from_published(fit: Fit, update: Update, grid: Grid, lon: Floats, lat: Floats) -> Floats:
    """Metres between the published values and those of the new `grid`, which is less any base; NaN if either lacks."""
    model = fit.model
    assert isinstance(model, GriddedModel)
    apart = values_of_grid(grid)(lon, lat) - published_values(update, model)(lon, lat)
    return np.asarray(np.linalg.norm(in_metres(grid, lat, apart[:, : model.value_count]), axis=1))
