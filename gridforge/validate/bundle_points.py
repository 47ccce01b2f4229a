"""Check points for a bundle: its errors there, and whether its sigmas cover them."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from pyproj import CRS

from gridforge._support.arrays import Floats, Mask
from gridforge._support.distances import nearest
from gridforge._support.wording import counted, listed
from gridforge.bundle import Bundle
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, own_code
from gridforge.grid.bands import length_text
from gridforge.operation.chain import Chain
from gridforge.operation.motion import Motion
from gridforge.operation.sides import from_common, height_systems, plain_systems, to_common, with_height_axis
from gridforge.operation.terms import Heights, ResidualUnit
from gridforge.operation.value import Operation
from gridforge.points import CommonPoints, ReadOptions, read_common_points, read_height_points
from gridforge.points.headings.epochs import epochs_of
from gridforge.points.headings.extras import EPOCH
from gridforge.points.headings.rates import VELOCITY_SIGMA
from gridforge.validate.agreement import common_points
from gridforge.validate.bundle_mistakes import form_mistakes
from gridforge.validate.checks import Check
from gridforge.validate.forms import ExportedForm
from gridforge.validate.grid_points import in_metres, remembering
from gridforge.validate.points import CheckPoints, Gate, check_points, height_accuracy
from gridforge.validate.stations import frame_check, read_check_stations

_SAME_MARK_METRES = 0.001
_CHANCE = 0.001


@dataclass(frozen=True, eq=False)
class BundlePoints:
    points: CheckPoints
    has_heights: Mask | None
    """Which marks have a height on both sides, for a transformation of all three coordinates; else None."""
    notes: tuple[str, ...]


def read_bundle_points(
    bundle: Bundle | Operation, path: str | os.PathLike[str], source: Any, target: Any, options: ReadOptions
) -> BundlePoints:
    """`source` and `target` are the marks' CRSs, where they are not the bundle's own."""
    vertical = bundle.heights is Heights.ALONE
    crss = source or bundle.source, target or bundle.target
    start, end = height_systems(*crss) if vertical else map(with_height_axis, plain_systems(*crss))
    for flag, given, system, own in (("source", source, start, bundle.source), ("target", target, end, bundle.target)):
        if given is not None and _datums(system, vertical) != _datums(own, vertical):
            raise InputError(
                f"--{flag} {system.label} is not on the datum of {bundle.name}, {own.label}. Leave it out."
            )
    if source is None and target is None:
        operation = bundle.operation if isinstance(bundle, Bundle) else bundle
        options = replace(options, fitted_height_units=operation.height_units)
    note = f"Check points: {path}, from {start.label} to {end.label}."
    if vertical:
        levels = read_height_points(path, start, options, target=end)
        return BundlePoints(
            in_metres(levels, start, [start.height_unit, end.height_unit]),
            None,
            (note, *levels.notes, *levels.warnings),
        )
    if isinstance(bundle.step, Motion):
        stations, notes = read_check_stations(path, start, options, bundle.target.epoch)
        has_up = np.isfinite(stations.target[:, 2]) if bundle.heights is Heights.JOINT else None
        return BundlePoints(stations, has_up, notes)
    extras = (EPOCH, VELOCITY_SIGMA) if bundle.needs_epoch else ()
    marks = read_common_points(path, start, end, options, extras=extras)
    sides = to_common(start, _filled(marks.source)), to_common(end, _filled(marks.target))
    if bundle.needs_epoch:
        epochs = _epochs(marks, start)
        sides = np.column_stack([sides[0], epochs]), np.column_stack([sides[1], epochs])
    heights = _have_heights(marks) if bundle.heights in (Heights.JOINT, Heights.SEPARATE) else None
    return BundlePoints(common_points(bundle, marks.ids, *sides), heights, (note, *marks.notes, *marks.warnings))


def _epochs(marks: CommonPoints, source: System) -> Floats:
    if source.epoch is None and EPOCH.name not in marks.extras:
        raise InputError(
            f"{marks.origin} gives no epoch, and this transformation depends on time. Add a column named epoch, or "
            f"put one after the marks' CRS, as in --source {own_code(source.crs) or 'CRS'}@2025.5."
        )
    epochs = epochs_of(marks, source.epoch, needed=np.ones(len(marks), dtype=bool))
    assert epochs is not None
    return epochs


def _datums(system: System, vertical: bool) -> list[str | None]:
    parts: list[CRS | None] = [system.horizontal, system.vertical if vertical else None]
    return [part.datum.name.removesuffix(" ensemble") if part and part.datum else None for part in parts]


def _filled(coordinates: Floats) -> Floats:
    """With a height of 0 where there is none."""
    return np.asarray(np.nan_to_num(np.column_stack([coordinates, np.zeros(len(coordinates))])[:, :3]))


def _have_heights(marks: CommonPoints) -> Mask:
    both = np.hstack([marks.source, marks.target])
    return np.asarray(np.isfinite(both).all(axis=1) & (both.shape[1] == 6))


def check_bundle_points(
    bundle: Bundle, form: ExportedForm, marks: BundlePoints, gate: Gate | None, *, blame_grid: bool
) -> list[Check]:
    """Marks outside its extent are not scored, since its accuracy is not stated for them."""
    points, extent = marks.points, bundle.operation.extent
    inside = None if extent is None else extent.contains(points.source[:, 0], points.source[:, 1])
    if inside is None or inside.all() or not inside.any():
        return _scored(bundle, form, marks, gate, blame_grid=blame_grid)
    ids = np.array(points.ids)
    within = replace(points, ids=ids[inside].tolist(), source=points.source[inside], target=points.target[inside])
    marks = replace(marks, points=within, has_heights=None if marks.has_heights is None else marks.has_heights[inside])
    outside = ids[~inside].tolist()
    text = f"Outside the extent, and so not scored: {len(outside):,} of {len(ids):,} marks, {listed(outside)}."
    return [
        Check.from_findings("extent", "", warnings=[text], outside=outside[:1000]),
        *_scored(bundle, form, marks, gate, blame_grid=blame_grid),
    ]


def _scored(
    bundle: Bundle, form: ExportedForm, marks: BundlePoints, gate: Gate | None, *, blame_grid: bool
) -> list[Check]:
    points, transform = marks.points, remembering(form)
    candidates = form_mistakes(form, blame_grid=blame_grid)
    *checks, diagnosis = check_points(points, transform, candidates, gate)
    errors = points.errors(transform)
    covered = np.isfinite(errors).all(axis=1)
    if not covered.any():
        return [*checks, diagnosis]
    source = from_common(bundle.source, points.source[covered])
    sigma = bundle.sigma_at(source)
    axes = ["height"] if points.vertical else ["east", "north"]
    if marks.has_heights is not None:
        checks += height_accuracy(points, transform, marks.has_heights, gate)
    if isinstance(bundle.step, Motion):
        checks.append(frame_check(points, transform))
    if bundle.manifest.accuracy_m is None or not sigma:
        return [*checks, _independence(bundle, source), diagnosis]
    sigmas = _sigmas(
        errors[covered],
        np.column_stack([sigma[axis] for axis in axes]),
        bundle.manifest.accuracy_m,
        bundle.step.unit,
    )
    return [*checks, sigmas, _independence(bundle, source), diagnosis]


def _sigmas(errors: Floats, sigma: Floats, accuracy: float, unit: ResidualUnit) -> Check:
    """Count the marks inside the interval or ellipse that their sigmas give, for the probabilities p = 0.68 and 0.95.

    A mark with k components is inside if sum((error / sigma)^2) is at most the p-quantile of chi-squared with k degrees
    of freedom. The sigmas are too small if under 90% are inside at p = 0.95, and a binomial test rules out chance.
    """
    squares = np.sum((errors / np.maximum(np.nan_to_num(sigma), 1e-9)) ** 2, axis=1)
    count = len(squares)
    inside = {level: int(np.sum(squares <= scipy.special.chdtri(errors.shape[1], 1 - level))) for level in (0.68, 0.95)}
    wide, narrow = inside[0.95] / count, inside[0.68] / count
    stated = unit.text(accuracy) if unit.basis else length_text(accuracy)
    text = (
        f"{wide:.1%} of the marks are inside their 95% {'ellipse' if errors.shape[1] == 2 else 'interval'}, and "
        f"{narrow:.1%} inside their 68% one. The bundle states an accuracy of {stated}."
    )
    too_small = wide < 0.9 and scipy.special.bdtr(inside[0.95], count, 0.95) < _CHANCE
    warnings = [f"{text}\nThe sigmas are too small for these marks, or the marks are worse than those fitted."]
    return Check.from_findings(
        "sigmas", text, (), warnings if too_small else (), inside_95=wide, inside_68=narrow, stated_accuracy=accuracy
    )


def _independence(bundle: Bundle, source: Floats) -> Check:
    parts = [(bundle, source)]
    if isinstance(bundle.step, Chain):
        stages = zip(bundle.steps, bundle.step.stages(source), strict=True)
        parts = [(step, after if inverse else before) for (step, inverse), (_, before, after) in stages]
    fits = [(part.model.field.sites.positions, part.model.positions(at[:, :3])) for part, at in parts if part.is_fitted]
    on_marks = [nearest(marks, places, 1, within=1)[0][:, 0] <= _SAME_MARK_METRES for marks, places in fits]
    seen = int(np.any(on_marks, axis=0).sum())
    text = f"{seen:,} of {counted(len(source), 'mark')} lie on marks of the fit."
    warnings = []
    if seen > len(source) / 20:
        warnings.append(f"{text} The errors there flatter the model: use marks that it did not see.")
    return Check.from_findings("independence", text if seen else "No mark was in the fit.", (), warnings, seen=seen)
