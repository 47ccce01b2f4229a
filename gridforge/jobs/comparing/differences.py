"""How far apart two transformations put the same points."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.output import FilePath, refuse_overwriting, replacing_folder, sha256
from gridforge.bundle import Bundle
from gridforge.errors import InputError
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.crs import CrsKind, System, own_code
from gridforge.geodesy.ellipsoid import GRS80_AXES, Ellipsoid
from gridforge.geodesy.longitudes import turns_to
from gridforge.geodesy.same_datum import shares_datum
from gridforge.grid import GridKind, Lattice
from gridforge.grid.cropping import bounds_text
from gridforge.jobs.comparing.operands import Operand, opened_operand
from gridforge.jobs.keywords import with_keywords
from gridforge.models.model import Heights
from gridforge.report.comparison import ComparisonReport, Differences, comparison_lines, statistics
from gridforge.settings.comparing import CompareSettings

_POINTS = 160_000
"""400 each way: finer than the map, and a second or two of PROJ."""
_REPORT = "comparison.json"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The second transformation's results less the first's."""

    differences: Differences
    """The lattice, and metres at its nodes by `east`, `north` and `height`, as they apply."""
    report: ComparisonReport
    """The statistics, as in comparison.json."""
    inputs: tuple[Path, ...]
    """The files that were compared."""

    @property
    def warnings(self) -> list[str]:
        """Of anything that makes the two unlike for like."""
        return self.report["warnings"]

    def summary(self) -> str:
        """The lines that the command prints."""
        return "\n".join(comparison_lines(self.report))

    def write(self, out: FilePath) -> None:
        """Write comparison.json, difference.tif, and report.html with the maps, in the folder `out`."""
        from gridforge.report.html.comparison import write_comparison_page

        refuse_overwriting([Path(out) / "difference.tif"], self.inputs)
        with replacing_folder(Path(out), _REPORT) as folder:
            (folder / _REPORT).write_text(json.dumps(self.report, indent=2) + "\n", encoding="utf-8", newline="\n")
            self.differences.write_geotiff(folder / "difference.tif")
            write_comparison_page(folder, self.report, self.differences)


@with_keywords(CompareSettings.options())
def compare(first: Bundle | FilePath, second: Bundle | FilePath, **options: Any) -> Comparison:
    """Apply two transformations through PROJ all over the area that they share, as `gridforge compare` does.

    Parameters
    ----------
    first, second
        Each a bundle, its folder or zip, or a grid file of any format. Give the one in force first.
    **options

    Returns
    -------
    Comparison
        With the `differences` in metres, the `report` of their statistics, `summary()` and `write(folder)`.

    Raises
    ------
    InputError
        If they share no area, or one moves positions and the other only heights.

    Examples
    --------
    >>> import gridforge
    >>> comparison = gridforge.compare("grids/egm96-victoria.tif", "grids/victoria-heights.tif")
    >>> list(comparison.differences.values)
    ['height']
    """
    settings = CompareSettings.from_options(options)
    kind = GridKind[settings.kind.upper()] if settings.kind else None
    with opened_operand(first, kind, settings.epoch) as one, opened_operand(second, kind, settings.epoch) as other:
        notes, warnings = [], [*one.warnings, *other.warnings]
        if settings.inverse or (
            _same(one.source, other.target) and _same(one.target, other.source) and not _same(one.source, other.source)
        ):
            other = other.inverted()
            notes += [f"{other.name} leads the other way, so its inverse is compared."] * (not settings.inverse)
        differences, reversal = _differences(one, other, settings.bounds)
        warnings += [*_unlike(one, other), *reversal]
        if {Heights.JOINT, Heights.SEPARATE} & {one.heights, other.heights}:
            notes.append("Points start at height 0.")
        inputs = (*one.files, *other.files)
        report: ComparisonReport = {
            "first": {"name": one.name, "description": one.description, "sha256": sha256(one.files[0])},
            "second": {"name": other.name, "description": other.description, "sha256": sha256(other.files[0])},
            "bounds": list(differences.lattice.bounds),
            "is_site_grid": differences.crs is None,
            "columns": differences.lattice.columns,
            "rows": differences.lattice.rows,
            "statistics": statistics(differences),
            "notes": notes,
            "warnings": warnings,
        }
    return Comparison(differences, report, inputs)


def _is_local(system: System | None) -> bool:
    return system is not None and system.kind is CrsKind.LOCAL


def _same(one: System | None, other: System | None) -> bool:
    """Whether both are known, and are one datum with one kind of height."""
    if one is None or other is None:
        return False
    heights = [system.vertical and system.vertical.datum for system in (one, other)]
    return (shares_datum(one, other) or (_is_local(one) and _is_local(other))) and heights[0] == heights[1]


def _unlike(one: Operand, other: Operand) -> list[str]:
    """An NTv2 file names its datums in eight letters, which prove nothing, so only CRSs with a code count."""
    sides = ("start from", one.source, other.source), ("lead to", one.target, other.target)
    return [
        f"They {way} different datums: {ours.label} and {theirs.label}. The differences include that."
        for way, ours, theirs in sides
        if ours
        and theirs
        and own_code(ours.geographic if not _is_local(ours) else ours.crs)
        and own_code(theirs.geographic if not _is_local(theirs) else theirs.crs)
        and not _same(ours, theirs)
    ]


def _differences(one: Operand, other: Operand, wanted: Bounds | None) -> tuple[Differences, list[str]]:
    kinds = one.heights, other.heights
    if kinds.count(Heights.ALONE) == 1:
        heights, positions = (one, other) if one.heights is Heights.ALONE else (other, one)
        raise InputError(
            f"{heights.name} changes only heights, and {positions.name} moves positions. Give two of one kind."
        )
    on_site = _is_local(one.source)
    if on_site != _is_local(other.source) or _is_local(one.target) != _is_local(other.target):
        raise InputError(
            f"Of {one.name} and {other.name}, only one has a site grid on that side. Give two of one kind."
        )
    if on_site and wanted:
        raise InputError("A site grid has no longitudes and latitudes. Drop --bounds.")
    lattice = _lattice(one, other, wanted, on_site)
    x, y = (axis.ravel() for axis in np.meshgrid(lattice.xs, lattice.ys))
    points = np.column_stack([x, y, np.zeros(len(x))])
    with np.errstate(invalid="ignore"):
        start, end = one.apply(points, False), other.apply(points, False)
        apart = _apart(one, start, end)
        known = np.isfinite(apart).all(axis=1)
        if not known.any():
            raise InputError(f"{one.name} and {other.name} have no place where both give a result. Check their areas.")
        some = np.flatnonzero(known)[:: max(1, known.sum() // 500)]
        turned = np.nan_to_num(_apart(one, start[some], other.apply(points[some], True)), nan=np.inf)
    reversal = []
    if np.median(np.linalg.norm(turned, axis=1)) < np.median(np.linalg.norm(apart[some], axis=1)) / 3:
        remedy = "--inverse, or --kind for a grid of heights" if Heights.ALONE in kinds else "--inverse"
        reversal.append(f"They agree far better if {other.name} is applied the other way. See {remedy}.")
    names = ("east", "north") * (Heights.ALONE not in kinds) + ("height",) * (Heights.CARRIED not in kinds)
    apart[~known] = np.nan
    layers = dict(zip(("east", "north", "height"), apart.T.reshape(3, lattice.rows, lattice.columns), strict=True))
    coded = [each.source.geographic for each in (one, other) if each.source and not on_site]
    crs = None if on_site else next(filter(own_code, coded), System.from_user_input(4326).crs)
    return Differences(lattice, {name: layers[name] for name in names}, crs), reversal


def _apart(one: Operand, start: Floats, end: Floats) -> Floats:
    """East, north and up metres."""
    if _is_local(one.target):
        return end - start
    shape = Ellipsoid(GRS80_AXES[0], 1 - GRS80_AXES[1] / GRS80_AXES[0])
    return np.column_stack([shape.offset(start, end), end[:, 2] - start[:, 2]])


def _lattice(one: Operand, other: Operand, wanted: Bounds | None, on_site: bool) -> Lattice:
    """Over the shared area. It runs through the nodes of the finer grid, where differences are at their greatest."""
    areas = sorted((_eastward(each) for each in (one.bounds, other.bounds, wanted) if each), key=lambda b: b[2] - b[0])
    west, south, east, north = areas[0]
    for left, bottom, right, top in areas[1:]:
        south, north = max(south, bottom), min(north, top)
        if on_site or right - left < 359:
            turn = 0 if on_site else float(turns_to((left + right) / 2, (west + east) / 2))
            west, east = max(west, left + turn), min(east, right + turn)
    if not (west < east and south < north):
        within = f", within {bounds_text(wanted)}" if wanted else ""
        raise InputError(
            f"{one.name} covers {bounds_text(one.bounds)}, and {other.name} covers {bounds_text(other.bounds)}. "
            f"They share no area{within}."
        )
    turn = 0 if on_site else float(turns_to(west))
    west, east = west + turn, east + turn
    width, height = east - west, north - south
    even = min(math.sqrt(width * height / _POINTS), min(width, height) / 20)
    nodes = min(filter(None, (one.nodes, other.nodes)), key=lambda each: each.dx * each.dy, default=None)
    origins = (
        (nodes.west + float(turns_to((nodes.west + nodes.east) / 2, west)), nodes.south) if nodes else (west, south)
    )
    axes = []
    for low, high, origin, own in zip(
        (west, south), (east, north), origins, (nodes.dx, nodes.dy) if nodes else (even, even), strict=True
    ):
        step = own * round(even / own) if even > own else own / round(own / even)
        # The rim is left out, since rounding decides whether PROJ finds a point there inside.
        first, last = math.floor((low - origin) / step + 1e-6) + 1, math.ceil((high - origin) / step - 1e-6) - 1
        axes.append((origin + first * step, step, last - first + 1))
    (x, dx, columns), (y, dy, rows) = axes
    return Lattice(x, y, dx, dy, columns, rows)


def _eastward(bounds: Bounds) -> Bounds:
    west, south, east, north = bounds
    return west, south, east + 360 * (east < west), north
