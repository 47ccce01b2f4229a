"""Finding one side's columns of position and height, and putting its coordinates in x/y order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import Heading, Rank, Side
from gridforge.points.checks.areas import Placed
from gridforge.points.checks.figures import shows_packed_angles
from gridforge.points.headings.axes import ColumnPair, in_xy_order
from gridforge.points.headings.columns import opposite
from gridforge.points.headings.gauss_krueger import in_own_zone
from gridforge.points.point_file import PointFile


def position_headings(
    file: PointFile, side: Side, systems: dict[Side, System], prefix: str | None = None
) -> tuple[Heading, ...]:
    """A side's coordinate columns, or an error that says what the file has in their place."""
    system, other = systems[side], systems.get(opposite(side))
    if headings := file.columns.position(side, system, other):
        return headings
    if prefix is None:
        prefix = "" if other is None else f"{side}_"
    names = listed([prefix + name for name in system.column_names[: 3 if system.kind is CrsKind.GEOCENTRIC else 2]])
    cause = f", which the {system.kind} CRS {system.label} needs"
    if other and file.columns.position(side, other, system) and file.columns.position(opposite(side), system, other):
        raise InputError(
            f"{file.table.origin}: its {side} columns are {other.kind}, but the {side} CRS {system.label} is "
            f"{system.kind}. Source and target look exchanged: exchange --source and --target."
        )
    if other and not any(heading.side for heading in file.columns.headings) and len(file.columns.having("lon")) < 2:
        cause += " (if the target coordinates are in a second file, give it with --target-points)"
    raise file.columns.not_found(names, cause)


def column_pair(
    file: PointFile, side: Side, system: System, headings: tuple[Heading, ...], prefix: str = ""
) -> ColumnPair:
    return ColumnPair(file, side, system, headings, file.position(headings, system, prefix), prefix)


def complete_positions(
    pairs: Sequence[ColumnPair], among: Sequence[Indices | None], partial: bool = False
) -> list[Floats]:
    """Each side's coordinates in x/y order, which must be complete `among` the marks that will be used.

    If `partial`, a mark may have none at all on one of two sides.
    """
    if partial:
        among = _with_both_positions(pairs, among)
    for file, marks in {pair.file: marks for pair, marks in zip(pairs, among, strict=True)}.items():
        own = [pair for pair in pairs if pair.file is file]
        file.require_values(np.hstack([p.values for p in own]), tuple(h for p in own for h in p.headings), marks)
    plans = ordered_positions([replace(pair, used=marks) for pair, marks in zip(pairs, among, strict=True)])
    if len(pairs) == 2:
        _refuse_packed_angles(
            pairs, [plan if marks is None else plan[marks] for plan, marks in zip(plans, among, strict=True)]
        )
    return plans


def _with_both_positions(pairs: Sequence[ColumnPair], among: Sequence[Indices | None]) -> Sequence[Indices | None]:
    """Without the marks whose position is blank on one side and complete on the other, unless all are so."""
    rows = [np.arange(len(pair.values)) if marks is None else marks for pair, marks in zip(pairs, among, strict=True)]
    first, second = (np.isnan(pair.values[marks]) for pair, marks in zip(pairs, rows, strict=True))
    is_one_sided = (first.all(axis=1) & ~second.any(axis=1)) | (second.all(axis=1) & ~first.any(axis=1))
    if is_one_sided.all() or not is_one_sided.any():
        return among
    return [marks[~is_one_sided] for marks in rows]


def ordered_positions(pairs: Sequence[ColumnPair]) -> list[Floats]:
    """Each pair's values in x/y order, and in one zone."""
    return list(map(in_own_zone, pairs, in_xy_order(pairs), strict=True))


def _refuse_packed_angles(pairs: Sequence[ColumnPair], plans: Sequence[Floats]) -> None:
    for index, pair in enumerate(pairs):
        file, is_against_site = pair.file, pairs[1 - index].system.kind is CrsKind.LOCAL
        if not (is_against_site and file.holds_plain_degrees(pair.headings, pair.system)):
            continue
        if shows_packed_angles(Placed(pair.side, pair.system, plans[index]), plans[1 - index]):
            file.refuse(
                f"{file.table.origin}: the {pair.side} angles are packed DDD.MMSS, since only then do lengths agree "
                "with those on the site. Add --packed-angles."
            )


def height_surface(system: System) -> str:
    """What the heights of a CRS are counted from: `ellipsoid` or `geoid`."""
    return "ellipsoid" if system.vertical is None and system.kind is not CrsKind.LOCAL else "geoid"


def height_surface_beside_site(system: System, other: System | None) -> str | None:
    """Between a site and a CRS with ellipsoidal heights, the site has the elevations, whichever is the source."""
    if other and CrsKind.LOCAL in (system.kind, other.kind) and height_surface(system) != height_surface(other):
        return height_surface(system)
    return None


def warn_of_other_surface(file: PointFile, heading: Heading, side: Side, surface: str) -> None:
    if heading.surface not in ("", surface) and heading.rank in (Rank.OWN_NAME, Rank.WORD):
        file.warnings.append(
            f"{file.table.origin}: the heading {file.table.label(heading.column)} suggests heights above the "
            f"{heading.surface}, but those of the {side} CRS are above the {surface}. Check the column and the CRS."
        )
