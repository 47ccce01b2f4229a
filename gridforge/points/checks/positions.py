"""Catching the common mistakes in common points before they are fitted."""

from collections.abc import Iterator

import numpy as np

from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.places import Area, apart, describe_distance, on_sphere, plan_of, typical
from gridforge.points.checks.areas import Placed, misplaced_set, other_zone_number, stray_marks
from gridforge.points.checks.figures import figure_mistakes, same_figure
from gridforge.points.checks.findings import Certainty, Finding, about_marks, warnings_from
from gridforge.points.checks.gaps import WIDE_GAP, explain_gap, marks_apart
from gridforge.points.checks.known_shift import against_published_shift
from gridforge.points.checks.row_mistakes import row_mistakes
from gridforge.points.sets import CommonPoints

_LEAST_ROW_EXCHANGE = 20.0


def check_common_points(points: CommonPoints, source: System, target: System, trust: bool = False) -> tuple[str, ...]:
    """Look for mistakes in a whole file of common points, such as swapped axes or a wrong CRS.

    A mistake is certain when the coordinates make no sense as they stand and do once it is undone. Plain blunders are
    left to the fit.

    Parameters
    ----------
    points
        The marks.
    source, target
        Their CRSs.
    trust
        Make a certain mistake a warning too, unless the coordinates name no place at all.

    Returns
    -------
    tuple of str
        Warnings of mistakes that are likely.

    Raises
    ------
    InputError
        With the remedy, for a mistake that is certain.
    """
    if not len(points):
        return ()
    start = Placed("source", source, plan_of(points.source, source))
    end = Placed("target", target, plan_of(points.target, target))
    on_site = CrsKind.LOCAL in (source.kind, target.kind)
    return warnings_from((_site_findings if on_site else _datum_findings)(points, start, end), trust)


def _site_findings(points: CommonPoints, source: Placed, target: Placed) -> Iterator[Finding]:
    for side in (source, target):
        if side.system.kind is not CrsKind.LOCAL:
            finding = misplaced_set(points, [side], [side.area]) or other_zone_number(points, side)
            yield from [finding] if finding else stray_marks(points, side)
    yield from figure_mistakes(points, source, target)


def _datum_findings(points: CommonPoints, source: Placed, target: Placed) -> Iterator[Finding]:
    gap = typical(apart(source.sample_places, target.sample_places))
    if gap > WIDE_GAP and (mistake := explain_gap(points, source, target, gap)):
        yield mistake
        return
    sides = [source, target]
    # Two different projections that agree are both right, however far they are stretched.
    agree = gap <= WIDE_GAP and not np.allclose(source.sample[:, :2], target.sample[:, :2], rtol=0, atol=WIDE_GAP)
    areas = [Area.of_datum(side.system) if agree else side.area for side in sides]
    misplaced = misplaced_set(points, sides, areas)
    if not agree:
        misplaced = misplaced or other_zone_number(points, source) or other_zone_number(points, target)
    if misplaced:
        yield misplaced
    yield from _row_findings(points, source, target, gap)
    if gap > WIDE_GAP:
        yield from _unexplained_gap(points, source, target, gap)
    elif exchanged := against_published_shift(points, source, target, gap):
        yield exchanged
    elif source.system.kind is target.system.kind is CrsKind.PROJECTED and not agree:
        yield from (found for found in figure_mistakes(points, source, target) if found.certainty is Certainty.CERTAIN)


def _row_findings(points: CommonPoints, source: Placed, target: Placed, gap: float) -> Iterator[Finding]:
    positions = on_sphere(source.places)
    shifts = on_sphere(target.places) - positions
    wide = np.flatnonzero(~(np.linalg.norm(shifts, axis=1) <= max(WIDE_GAP, 20 * gap)))
    apart_findings = list(marks_apart(points, source, target, wide, gap)) if len(wide) else []
    yield from (found for found in apart_findings if found.certainty is not Certainty.LIKELY)
    # A mark that is misplaced on both sides is reported once, for the side with the stronger evidence.
    strays = (list(stray_marks(points, side)) for side in (source, target))
    yield from max(strays, key=lambda findings: max((found.certainty for found in findings), default=0))
    yield from (found for found in apart_findings if found.certainty is Certainty.LIKELY)
    for cause, marks in row_mistakes(
        positions, shifts, {"source and target are exchanged": -shifts}, _LEAST_ROW_EXCHANGE
    ).items():
        text = f"{cause}: it moves as its neighbours do, but backwards. Correct the row."
        yield about_marks(points, marks, text, Certainty.CERTAIN)


def _unexplained_gap(points: CommonPoints, source: Placed, target: Placed, gap: float) -> Iterator[Finding]:
    """A large rotation moves marks far too, but keeps their figure. With a projection, a wrong CRS does the same."""
    is_projected = CrsKind.PROJECTED in (source.system.kind, target.system.kind)
    if is_projected or not same_figure(on_sphere(source.sample_places), on_sphere(target.sample_places)):
        yield Finding(
            f"{points.origin}: source and target positions lie {describe_distance(gap)} apart, which is more than "
            "datums differ. Check both CRSs and their zones, the form of any angles, and that each row holds one mark.",
            Certainty.LIKELY,
        )
