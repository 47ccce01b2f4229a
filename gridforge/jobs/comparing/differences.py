"""How far apart two transformations put the same points."""

from __future__ import annotations

import json
import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.output import FilePath, refuse_overwriting, replacing_folder, sha256
from gridforge.bundle import Bundle
from gridforge.bundle.subjects import is_bare_grid, opened_operation
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.crs import CrsKind, System, own_code
from gridforge.geodesy.ellipsoid import GRS80_AXES, Ellipsoid
from gridforge.geodesy.longitudes import turns_to
from gridforge.geodesy.same_datum import shares_datum
from gridforge.grid import Lattice
from gridforge.grid.cropping import bounds_text
from gridforge.grid.reading import open_grid
from gridforge.grid.triangulation import is_triangulation
from gridforge.jobs.keywords import with_keywords
from gridforge.operation.sides import from_common, to_common
from gridforge.operation.terms import Heights
from gridforge.operation.value import BARE, Operation
from gridforge.report.comparison import ComparisonReport, Differences, comparison_lines, statistics
from gridforge.settings.comparing import CompareSettings
lazy from gridforge.report.html.comparison import write_comparison_page

_POINTS = 160_000
"""400 each way: finer than the map, and a second or two of PROJ."""
_REPORT = "comparison.json"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The second transformation's results minus the first's."""

    differences: Differences
    """The lattice, and metres at its nodes by `east`, `north` and `height`, as they apply."""
    report: ComparisonReport
    """The statistics, as in comparison.json."""
    inputs: tuple[Path, ...]
    """The files that were compared."""

    @property
    def warnings(self) -> list[str]:
        """Of anything that makes the comparison unfair, such as different datums."""
        return self.report["warnings"]

    def summary(self) -> str:
        """The lines that the command prints."""
        return "\n".join(comparison_lines(self.report))

    def write(self, out: FilePath) -> None:
        """Write comparison.json, difference.tif, and report.html with the maps, in the folder `out`."""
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
        Each a bundle, its folder or zip, a grid of any format or a triangulation. Give the one in force first.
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
    with _opened(first, settings) as one, _opened(second, settings) as other:
        notes, warnings = [], [*one.warnings, *other.warnings]
        is_opposite = _same(one.source, other.target) and _same(one.target, other.source)
        backwards = settings.inverse or (is_opposite and not _same(one.source, other.source))
        if backwards and not settings.inverse:
            notes.append(f"{_name(other)} leads the other way, so its inverse is compared.")
        differences, reversal = _differences(one, other, backwards, settings)
        warnings += [*_unlike(one, other.sides(inverse=backwards)), *reversal]
        if {Heights.JOINT, Heights.SEPARATE} & {one.heights, other.heights}:
            notes.append("Points start at height 0.")
        report: ComparisonReport = {
            "first": {
                "name": _name(one),
                "description": _description(one, False),
                "sha256": sha256(one.store.inputs[0]),
            },
            "second": {
                "name": _name(other),
                "description": _description(other, backwards),
                "sha256": sha256(other.store.inputs[0]),
            },
            "bounds": list(differences.lattice.bounds),
            "is_site_grid": differences.crs is None,
            "columns": differences.lattice.columns,
            "rows": differences.lattice.rows,
            "statistics": statistics(differences),
            "notes": notes,
            "warnings": warnings,
        }
    return Comparison(differences, report, (*one.store.inputs, *other.store.inputs))


def _opened(given: Bundle | FilePath, settings: CompareSettings) -> AbstractContextManager[Operation]:
    """The labels are for each grid whose file does not say."""
    labels = settings.labels if is_bare_grid(given) else {}
    if (
        "kind" in labels
        and not isinstance(given, Bundle)
        and (is_triangulation(Path(given)) or open_grid(given).kind_is_stated)
    ):
        del labels["kind"]
    return opened_operation(given, labels, assume=True)


def _name(operation: Operation) -> str:
    return operation.store.origin.name


def _description(operation: Operation, backwards: bool) -> str:
    route = f"bundle from {operation.source.label} to {operation.target.label}"
    text = operation.step.title if operation.kind == BARE else route
    return f"{text}, inverted" if backwards else text


def _applied(operation: Operation, points: Floats, settings: CompareSettings, *, inverse: bool) -> Floats:
    """Between geodetic coordinates, or metres on a site grid; NaN where there is no result."""
    start, end = operation.sides(inverse=inverse)
    epoch = settings.epoch if operation.needs_epoch else None
    if operation.step.reference_epoch is not None and operation.kind == BARE and settings.target is None:
        # Velocity grids name no epoch, and are compared by one year's motion.
        epoch = operation.step.reference_epoch - 1
    if operation.needs_epoch and epoch is None:
        raise InputError(f"{operation.name} depends on time. Give the epoch at which to compare, as in --epoch 2025.5.")
    return to_common(end, operation.transform(from_common(start, points), inverse=inverse, epoch=epoch).coordinates)


def _area(operation: Operation, *, on_site: bool) -> Bounds:
    """In degrees, or metres on a site grid."""
    sides = (operation.source, operation.reference.source), (operation.target, operation.reference.target)
    marks = next(to_common(side, points)[:, :2] for side, points in sides if _is_local(side) == on_site)
    if on_site:
        margin = np.ptp(marks, axis=0).max() / 10
        (west, south), (east, north) = marks.min(axis=0) - margin, marks.max(axis=0) + margin
    else:
        west, south, east, north = operation.bounds or area.around(*marks.T)
    return west, south, east, north


def _is_local(system: System) -> bool:
    return system.kind is CrsKind.LOCAL


def _same(one: System, other: System) -> bool:
    """Whether they are one datum with one kind of height."""
    heights = [system.vertical and system.vertical.datum for system in (one, other)]
    return (shares_datum(one, other) or (_is_local(one) and _is_local(other))) and heights[0] == heights[1]


def _is_coded(system: System) -> bool:
    """An NTv2 file names its datums in eight letters, which prove nothing, so only CRSs with a code count."""
    plan = system.crs if _is_local(system) else system.geographic
    return all(own_code(crs) for crs in (plan, system.vertical) if crs is not None)


def _unlike(one: Operation, others: tuple[System, System]) -> list[str]:
    return [
        f"They {way} different datums: {ours.label} and {theirs.label}. The differences include that."
        for way, ours, theirs in zip(("start from", "lead to"), (one.source, one.target), others, strict=True)
        if _is_coded(ours) and _is_coded(theirs) and not _same(ours, theirs)
    ]


def _refuse_incomparable(one: Operation, other: Operation, backwards: bool, bounds: Bounds | None) -> None:
    if (one.heights is Heights.ALONE) != (other.heights is Heights.ALONE):
        heights, positions = (one, other) if one.heights is Heights.ALONE else (other, one)
        raise InputError(
            f"{_name(heights)} changes only heights, and {_name(positions)} moves positions. Give two of one kind."
        )
    source, target = other.sides(inverse=backwards)
    if _is_local(one.source) != _is_local(source) or _is_local(one.target) != _is_local(target):
        raise InputError(
            f"Of {_name(one)} and {_name(other)}, only one has a site grid on that side. Give two of one kind."
        )
    if _is_local(one.source) and bounds:
        raise InputError("A site grid has no longitudes and latitudes. Drop --bounds.")


def _differences(
    one: Operation, other: Operation, backwards: bool, settings: CompareSettings
) -> tuple[Differences, list[str]]:
    """With a warning if they would agree far better in the other direction."""
    _refuse_incomparable(one, other, backwards, settings.bounds)
    kinds, on_site = (one.heights, other.heights), _is_local(one.source)
    lattice = _lattice(one, other, settings.bounds, on_site)
    x, y = (axis.ravel() for axis in np.meshgrid(lattice.xs, lattice.ys))
    points = np.column_stack([x, y, np.zeros(len(x))])
    with np.errstate(invalid="ignore"):
        start = _applied(one, points, settings, inverse=False)
        apart = _apart(one, start, _applied(other, points, settings, inverse=backwards))
        known = np.isfinite(apart).all(axis=1)
        if not known.any():
            raise InputError(
                f"{_name(one)} and {_name(other)} have no place where both give a result. Check their areas."
            )
        some = np.flatnonzero(known)[:: max(1, known.sum() // 500)]
        turned = np.full((1, 3), np.inf)
        if _is_local(other.source) == _is_local(other.target):
            other_way = _applied(other, points[some], settings, inverse=not backwards)
            turned = np.nan_to_num(_apart(one, start[some], other_way), nan=np.inf)
    reversal = []
    if np.median(np.linalg.norm(turned, axis=1)) < np.median(np.linalg.norm(apart[some], axis=1)) / 3:
        remedy = "--inverse, or --kind for a grid of heights" if Heights.ALONE in kinds else "--inverse"
        reversal.append(f"They agree far better if {_name(other)} is applied the other way. See {remedy}.")
    apart[~known] = np.nan
    layers = dict(zip(("east", "north", "height"), apart.T.reshape(3, lattice.rows, lattice.columns), strict=True))
    if Heights.ALONE in kinds:
        del layers["east"], layers["north"]
    if Heights.CARRIED in kinds:
        del layers["height"]
    if on_site:
        return Differences(lattice, layers, None), reversal
    sources = one.source.geographic, other.sides(inverse=backwards)[0].geographic
    return Differences(lattice, layers, next(filter(own_code, sources), System.from_user_input(4326).crs)), reversal


def _apart(one: Operation, start: Floats, end: Floats) -> Floats:
    """East, north and up metres."""
    if _is_local(one.target):
        return end - start
    shape = Ellipsoid(GRS80_AXES[0], 1 - GRS80_AXES[1] / GRS80_AXES[0])
    return np.column_stack([shape.offset(start, end), end[:, 2] - start[:, 2]])


def _shared_area(one: Operation, other: Operation, wanted: Bounds | None, on_site: bool) -> Bounds:
    own_areas = [_area(each, on_site=on_site) for each in (one, other)]
    areas = sorted((_eastward(each) for each in (*own_areas, wanted) if each), key=lambda b: b[2] - b[0])
    west, south, east, north = areas[0]
    for left, bottom, right, top in areas[1:]:
        south, north = max(south, bottom), min(north, top)
        if on_site or right - left < 359:
            turn = 0 if on_site else float(turns_to((left + right) / 2, (west + east) / 2))
            west, east = max(west, left + turn), min(east, right + turn)
    if not (west < east and south < north):
        within = f", within {bounds_text(wanted)}" if wanted else ""
        raise InputError(
            f"{_name(one)} covers {bounds_text(own_areas[0])}, and {_name(other)} covers {bounds_text(own_areas[1])}. "
            f"They share no area{within}."
        )
    turn = 0 if on_site else float(turns_to(west))
    return west + turn, south, east + turn, north


def _lattice(one: Operation, other: Operation, wanted: Bounds | None, on_site: bool) -> Lattice:
    """Over the shared area. It runs through the nodes of the finer grid, where differences are at their greatest."""
    west, south, east, north = _shared_area(one, other, wanted, on_site)
    width, height = east - west, north - south
    spacing = min(math.sqrt(width * height / _POINTS), min(width, height) / 20)
    lattices = [each.grid.subgrids[0].lattice for each in (one, other) if each.grid and each.grid.is_geographic]
    node_x, node_y, dx, dy = west, south, spacing, spacing
    if lattices:
        nodes = min(lattices, key=lambda each: each.dx * each.dy)
        node_x = nodes.west + float(turns_to((nodes.west + nodes.east) / 2, west))
        node_y, dx, dy = nodes.south, nodes.dx, nodes.dy
    x, dx, columns = _axis(west, east, node_x, dx, spacing)
    y, dy, rows = _axis(south, north, node_y, dy, spacing)
    return Lattice(x, y, dx, dy, columns, rows)


def _axis(low: float, high: float, node: float, cell: float, spacing: float) -> tuple[float, float, int]:
    """Start, step and count of points through `node`. The step is near `spacing`: a multiple of `cell`, or a part."""
    step = cell * round(spacing / cell) if spacing > cell else cell / round(cell / spacing)
    # The edge is left out, since rounding decides whether PROJ finds a point there inside.
    first, last = math.floor((low - node) / step + 1e-6) + 1, math.ceil((high - node) / step - 1e-6) - 1
    return node + first * step, step, last - first + 1


def _eastward(bounds: Bounds) -> Bounds:
    west, south, east, north = bounds
    return west, south, east + 360 if east < west else east, north
