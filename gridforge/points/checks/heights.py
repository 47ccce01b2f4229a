"""Catching the common mistakes in height marks before they are fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats, Mask
from gridforge.geodesy.crs import CrsKind, System, metres_per_height_unit, unbound
from gridforge.geodesy.headings import SIDES
from gridforge.geodesy.places import Area, on_sphere, typical
from gridforge.geodesy.units import FEET, LENGTH_UNITS, length_name, same_length
from gridforge.points.checks.areas import Placed, misplaced_for, misplaced_set, other_zone_number, stray_marks
from gridforge.points.checks.findings import Certainty, Finding, about_marks, sample_of, warnings_from
from gridforge.points.checks.row_mistakes import row_mistakes
from gridforge.points.headings.height_units import unit_flag
from gridforge.points.sets import HeightPoints, Marks

# Metres of misfit that height datums and geoid models can leave with no mistake.
_USUAL_MISFIT = 1.5
_LARGE_MISFIT = 4.0
HIGHEST_GEOID = 110.0
"""Metres. The geoid lies nowhere farther from the ellipsoid."""
_HIGHEST_GROUND = 30_000.0
"""Metres, with room for the false origin of a mine's levels."""
_COARSE_STEP = 3.0
_MOST_NAMED = 50
_CODES = (0, -999, -9999, -99999, -999999, 9999, 99999, -999.999, -9999.99, -9999.999, -99999.999, -32768)
"""What programs write for a height that is not known."""
_EXCHANGE_REMEDY = "Exchange the two headings, or name the columns with --column NAME=HEADER."


@dataclass(frozen=True, eq=False)
class _Mistake:
    cause: str
    remedy: str
    difference: Floats
    """Source minus target height in metres, with the mistake undone."""
    changes_slope: bool = False
    """Whether the mistake makes that difference follow the terrain, so that it shows without a geoid."""


def check_height_points(
    points: HeightPoints, source: System, target_crs: CRS, separation: Floats | None, trust: bool = False
) -> tuple[str, ...]:
    """Look for mistakes in a whole file of heights, such as exchanged columns or a wrong unit.

    Parameters
    ----------
    points
        The marks.
    source
        The CRS of their positions and source heights.
    target_crs
        The CRS of their target heights.
    separation
        The base geoid's N in metres at each mark, NaN off the geoid; or None with no geoid.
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
    return warnings_from(_findings(points, source, unbound(target_crs), separation), trust)


def _findings(points: HeightPoints, source: System, target: CRS, separation: Floats | None) -> Iterator[Finding]:
    side = Placed("", source, points.position[:, :2])
    on_earth = source.kind is not CrsKind.LOCAL
    if on_earth:
        misplaced = misplaced_set(points, [side], [side.area]) or other_zone_number(points, side)
        misplaced = misplaced or misplaced_for(points, side, Area.of(target))
        yield from [misplaced] if misplaced else []
        yield from stray_marks(points, side)
    units = source.height_unit, metres_per_height_unit(target)
    points = points.in_units(*units)
    start, end = points.source_height * units[0], points.target_height * units[1]
    is_ellipsoidal = source.vertical is None
    mistakes = _mistakes(points, units, is_ellipsoidal)
    yield from placeholder_findings(points, points.source_height, points.target_height, units)
    geoid = separation if is_ellipsoidal and separation is not None and np.isfinite(separation).any() else None
    whole = _against_geoid(points, start - end, mistakes, geoid) if geoid is not None else None
    whole = whole or _against_terrain(points, start - end, mistakes)
    whole = whole or off_the_ground(points.origin, (start, end))
    if whole is None and geoid is None and is_ellipsoidal and on_earth:
        whole = _against_world_geoid(points, start - end, side)
    if whole:
        yield whole
        return
    base = np.zeros(len(points)) if geoid is None else geoid
    positions = on_sphere(side.places) if on_earth else side.coordinates
    undone = {mistake.cause: (mistake.difference - base)[:, None] for mistake in mistakes}
    for cause, marks in row_mistakes(positions, (start - end - base)[:, None], undone, _LARGE_MISFIT).items():
        values = f"{points.source_height[marks[0]]:.10g} and {points.target_height[marks[0]]:.10g}"
        yield about_marks(
            points, marks, f"{cause} ({values}), going by its neighbours. Correct the row.", Certainty.CERTAIN
        )


def _mistakes(points: HeightPoints, units: tuple[float, float], is_ellipsoidal: bool) -> list[_Mistake]:
    start, end = points.source_height * units[0], points.target_height * units[1]
    # The factor that puts right a height given in the other of feet and metres.
    others = [FEET.size if same_length(unit, 1) else 1.0 for unit in units]
    start_factor, end_factor = (other / abs(unit) for other, unit in zip(others, units, strict=True))
    start_unit, end_unit = ("feet, not metres" if same_length(unit, 1) else "metres, not feet" for unit in units)
    start_flag, end_flag = unit_flag("source", others[0]), unit_flag("target", others[1])
    exchanged = points.target_height * units[0] - points.source_height * units[1]
    names = "h and H (source and target height)" if is_ellipsoidal else "source and target height"
    mistakes = [
        _Mistake(f"{names} are exchanged", _EXCHANGE_REMEDY, exchanged, changes_slope=units[0] != units[1]),
        _Mistake(
            f"the source height is in {start_unit}",
            f"Give {start_flag}.",
            start * start_factor - end,
            changes_slope=True,
        ),
        _Mistake(
            f"the target height is in {end_unit}", f"Give {end_flag}.", start - end * end_factor, changes_slope=True
        ),
        _Mistake(
            "heights and depths are mixed", "Change one column's sign, or its CRS.", start + end, changes_slope=True
        ),
    ]
    for size in (LENGTH_UNITS["cm"], LENGTH_UNITS["mm"]):
        differences = points.source_height * size - end, start - points.target_height * size
        for side, corrected, other in zip(SIDES, differences, (end, start), strict=True):
            # Any heights scatter less in a smaller unit, so they must also follow those of the other side.
            if 5 * _scatter(corrected) < _scatter(other):
                cause = f"the {side} height is in {length_name(size)}"
                mistakes.append(_Mistake(cause, f"Give {unit_flag(side, size)}.", corrected, changes_slope=True))
    if start_unit == end_unit:
        mistakes.append(
            _Mistake(
                f"both heights are in {start_unit}",
                f"Give {start_flag} {end_flag}.",
                start * start_factor - end * end_factor,
            )
        )
    return mistakes


def placeholder_heights(source: Floats, target: Floats, units: Sequence[float]) -> Mask:
    """(n, 2): the heights that stand for "not known", as 0 or -9999 do. `units` are the metres in each side's.

    Such a height is a true one if it agrees with the other side as the other marks do.
    """
    sides = np.column_stack([source, target])
    is_code, difference = np.isin(sides, _CODES), target * units[1] - source * units[0]
    sound = difference[np.isfinite(difference) & ~is_code.any(axis=1)]
    if len(sound):
        departs = np.abs(difference - np.median(sound)) > max(_USUAL_MISFIT, 5 * np.std(sound))
        return np.asarray(is_code & departs[:, None])
    known = difference[np.isfinite(difference)]
    return np.asarray(is_code & (len(known) > 0 and np.ptp(known) > _USUAL_MISFIT))


def placeholder_findings(points: Marks, source: Floats, target: Floats, units: Sequence[float]) -> Iterator[Finding]:
    """For a fit that needs both heights of every mark."""
    unknown = np.flatnonzero(placeholder_heights(source, target, units).any(axis=1))
    if 0 < len(unknown) < len(points):
        names = ",".join(points.ids[mark] for mark in unknown[:_MOST_NAMED])
        text = f"a height is a code for one that is not known. Leave such marks out, with --exclude {names}."
        # The fit flags a few such marks by itself.
        certainty = Certainty.CERTAIN if len(unknown) > len(points) / 4 else Certainty.LIKELY
        yield about_marks(points, unknown, text, certainty)
    # Marks that give only N have 0 for every target height, and then differ by no more than the geoid does.
    elif len(unknown) and np.abs(source * units[0] - target * units[1]).max() > HIGHEST_GEOID:
        text = "every mark has a code, such as 0, in place of one of its heights. Give the true heights."
        yield Finding(f"{points.origin}: {text}", Certainty.CERTAIN)


def _size(misfits: Floats) -> float:
    return typical(np.abs(misfits[np.isfinite(misfits)])) if np.isfinite(misfits).any() else np.nan


def _scatter(misfits: Floats) -> float:
    finite = misfits[np.isfinite(misfits)]
    return typical(np.abs(finite - np.median(finite)), 0.75) if len(finite) else np.nan


def _against_geoid(points: HeightPoints, difference: Floats, mistakes: list[_Mistake], geoid: Floats) -> Finding | None:
    """With a geoid, h - H - N is a metre or so; a mistake that brings it down to that is the cause."""
    before = _size(difference - geoid)
    mistake = min(mistakes, key=lambda mistake: _size(mistake.difference - geoid))
    after = _size(mistake.difference - geoid)
    # A true offset between datums leaves less scatter than any of these changes would.
    scatters = _scatter(mistake.difference - geoid) > 1.5 * _scatter(difference - geoid) + 0.01
    if not (before > _USUAL_MISFIT and after < min(before / 3, 2 * _USUAL_MISFIT)) or scatters:
        return None
    return Finding(
        f"{points.origin}: {mistake.cause}. As they stand, h - H differs from the geoid by {before:,.2f} m; "
        f"put right, by {after:.2f} m. {mistake.remedy}",
        Certainty.CERTAIN if before > _LARGE_MISFIT and after < before / 5 else Certainty.LIKELY,
    )


def _against_terrain(points: HeightPoints, difference: Floats, mistakes: list[_Mistake]) -> Finding | None:
    """The difference between two height systems hardly follows the terrain, unless their units differ."""
    before = _scatter(difference)
    mistake = min(
        (mistake for mistake in mistakes if mistake.changes_slope), key=lambda mistake: _scatter(mistake.difference)
    )
    after = _scatter(mistake.difference)
    if len(points) < 4 or not (before > _USUAL_MISFIT and after < before / 5):
        return None
    return Finding(
        f"{points.origin}: {mistake.cause}. As they stand, the differences between the two heights scatter by "
        f"{before:,.2f} m; put right, by {after:.2f} m. {mistake.remedy}",
        Certainty.CERTAIN if after < before / 10 else Certainty.LIKELY,
    )


def off_the_ground(origin: str, heights: tuple[Floats, Floats]) -> Finding | None:
    """Source or target heights, in metres, that no ground has. This shows even if both sides are in a wrong unit."""
    sizes = {side: size for side, each in zip(SIDES, heights, strict=True) if (size := _size(each)) > _HIGHEST_GROUND}
    if not sizes:
        return None
    flags = " ".join(unit_flag(side, LENGTH_UNITS["mm"]) for side in sizes)
    return Finding(
        f"{origin}: as they are read, the {' and '.join(sizes)} heights are about {max(sizes.values()):,.0f} m, far "
        f"from any ground. If they are in millimetres, give {flags}.",
        Certainty.CERTAIN,
    )


def _against_world_geoid(points: HeightPoints, difference: Floats, side: Placed) -> Finding | None:
    """With no geoid given, a coarse one still tells the sign and rough size of h - H, though not for certain."""
    observed, expected = difference[sample_of(len(points))], _world_geoid(side.sample_places)
    size = _size(expected)
    for cause, remedy, corrected, least in (
        ("h and H (source and target height) may be exchanged", _EXCHANGE_REMEDY, -observed, _LARGE_MISFIT),
        (
            "both heights may be in feet",
            "Give --source-height-unit ft --target-height-unit ft.",
            observed * FEET.size,
            2 * _LARGE_MISFIT,
        ),
    ):
        if size > least and _size(corrected - expected) < min(size / 2, 3.0):
            return Finding(
                f"{points.origin}: {cause}. Source minus target height is about {np.nanmedian(observed):.1f} m, where "
                f"the geoid is about {np.nanmedian(expected):.0f} m above the ellipsoid. {remedy}",
                Certainty.LIKELY,
            )
    return None


def _world_geoid(places: Floats) -> Floats:
    """EGM96's N in metres, good to a few metres."""
    grid = np.loadtxt((files("gridforge.points.checks") / "egm96_coarse.txt").read_text(encoding="ascii").splitlines())
    lon, lat = np.nan_to_num(places).T
    column, across = np.divmod((lon + 180) / _COARSE_STEP, 1)
    row, down = np.divmod(np.clip((90 - lat) / _COARSE_STEP, 0, len(grid) - 1.000001), 1)
    west, east, top = column.astype(int) % grid.shape[1], (column.astype(int) + 1) % grid.shape[1], row.astype(int)
    north, south = (grid[at, west] * (1 - across) + grid[at, east] * across for at in (top, top + 1))
    return np.where(np.isnan(places[:, 0]), np.nan, north * (1 - down) + south * down)
