"""Choosing the model for a site's positions, and the plane in which it is fitted."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation import UndeterminedError
from gridforge.collocation.selection import FEW_MARKS, Trial, is_clearly_smaller, ordinary_marks
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind
from gridforge.models.site.control import FAR_FROM_ONE, Control
from gridforge.models.site.local_frames import LocalFrame, near_the_rest
from gridforge.models.site.placement import Placement, bearing_of, turned_to
from gridforge.models.site.settings import Plane, Position, SiteSettings


@dataclass(frozen=True, eq=False)
class PositionCandidate:
    form: Position
    plane: Plane
    frames: tuple[LocalFrame, LocalFrame]
    trend: Placement
    """At every mark in the file."""
    trial: Trial


def variances_of(control: Control, size: int) -> Floats | None:
    """A site may be turned any way, so east and north share their mean variance."""
    variances = control.points.variances(size)
    if variances is not None:
        variances[:, :2] = variances[:, :2].mean(axis=1, keepdims=True)
    return variances


def candidate(control: Control, settings: SiteSettings, form: Position, plane: Plane, used: Mask) -> PositionCandidate:
    """Raises UndeterminedError if the marks do not determine this form."""
    first, second = (
        replace(frame.on_map() if plane is Plane.MAP else frame, spatial=form.is_spatial) for frame in control.frames
    )
    size = 3 if form.is_spatial else 2
    metres = control.metres((first, second))
    other = (first, second)[1 - control.site]
    middle = np.append(metres[1 - control.site][used, :2].mean(axis=0), 0)
    north = np.linalg.inv(other.towards(other.reference, middle))[:2, 1].astype(float)
    held = (settings.scale or 1) * turned_to((settings.bearing or 0) + bearing_of(north))
    held = np.linalg.inv(held).astype(float) if control.site else held
    trend = Placement.between(form, metres[0][:, :size], metres[1][:, :size], used, held)
    return PositionCandidate(form, plane, (first, second), trend, Trial.of(trend, used, variances_of(control, size)))


def choose(control: Control, settings: SiteSettings, used: Mask) -> tuple[PositionCandidate, list[PositionCandidate]]:
    """The model in plan, or the one that was asked for, and all that were tried."""
    forms = _forms(control, settings, int(used.sum()))
    has_map = any(frame.system.kind is CrsKind.PROJECTED for frame in control.frames)
    if settings.plane is Plane.MAP and not has_map:
        raise InputError("--plane map needs a projected CRS on one side. Drop it.")
    planes = [Plane.GROUND, Plane.MAP] if has_map and not settings.plane else [settings.plane or Plane.GROUND]
    # The usual model comes first, and its failure is the one to report.
    usual = Position.SIMILARITY if Position.SIMILARITY in forms else forms[-1]
    # From a first guess that a far blunder has turned and stretched, the robust fit would not find its way back.
    near = used.copy()
    if used.sum() > FEW_MARKS:
        near[used] = near_the_rest(np.hstack([side[used, :2] for side in control.metres(control.frames)]))
    used = ordinary_marks(candidate(control, settings, usual, planes[0], near).trend, used)
    tried, winners = [], []
    for plane in planes[: 1 if usual.is_spatial else 2]:
        found = {usual: candidate(control, settings, usual, plane, used)}
        for form in set(forms) - {usual}:
            with suppress(UndeterminedError):
                found[form] = candidate(control, settings, form, plane, used)
        tried += [found[form] for form in forms if form in found]
        winners.append(_best(found, usual))
    ground, other = winners[0].trial, winners[-1].trial
    # Where no mark can tell, a scale near 1 is a surveyor's combined factor, which leads from ground to grid.
    is_combined = settings.scale is not None and 0 < abs(settings.scale - 1) < FAR_FROM_ONE
    on_map = (
        is_clearly_smaller(other.rms, ground.rms, other.freedom)
        if ground.checked
        else is_combined or settings.is_about_zero
    )
    return winners[-1 if on_map else 0], tried


def _forms(control: Control, settings: SiteSettings, count: int) -> list[Position]:
    if settings.position:
        return [settings.position]
    if control.tilted:
        return [Position.RIGID3D if settings.scale else Position.SIMILARITY3D]
    if settings.bearing is not None or count == 1:
        return [Position.SHIFT]
    if settings.scale:
        return [Position.RIGID]
    # Two marks would check a shift, but one that agrees only roughly must not pass for the site's model.
    simpler = [Position.SHIFT, Position.RIGID] if count > 2 and not control.unit_is_fitted else []
    return [*simpler, Position.SIMILARITY, Position.AFFINE]


def _best(found: dict[Position, PositionCandidate], usual: Position) -> PositionCandidate:
    """A simpler form needs only to predict as well as the usual one. An affine one must do clearly better."""
    best = found[usual]
    if not best.trial.checked:
        return best
    affine = found.get(Position.AFFINE)
    if affine and is_clearly_smaller(affine.trial.rms, best.trial.rms, affine.trial.freedom):
        return affine
    for form in (Position.RIGID, Position.SHIFT):
        if form in found and not best.trial.beats(found[form].trial):
            best = found[form]
    return best


def screened(
    control: Control, settings: SiteSettings, used: Mask
) -> tuple[PositionCandidate, list[PositionCandidate], Mask]:
    """As `choose`, and then the marks that are blunders."""
    kept = used.copy()
    while True:
        chosen, tried = choose(control, settings, kept)
        # Under too simple a form, a far mark would be blamed for the scale or rotation that it reveals.
        fuller = {Position.SHIFT: Position.SIMILARITY, Position.RIGID: Position.SIMILARITY}.get(chosen.form)
        trial = candidate(control, settings, fuller, chosen.plane, kept).trial if fuller and kept.sum() > 3 else None
        blunder = (trial or chosen.trial).blunder() if trial or not fuller else None
        if blunder is None:
            return chosen, tried, used & ~kept
        kept[blunder] = False
