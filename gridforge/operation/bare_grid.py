"""Anyone's grid or triangulation, as the parts of an operation."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System, own_code, parse_crs
from gridforge.geodesy.longitudes import in_first_turn
from gridforge.grid.bands import KIND_WORDS, ONLY_A_PART
from gridforge.grid.checking import check_file
from gridforge.grid.cropping import repeats_meridian, without_repeated_meridian
from gridforge.grid.formats.common import GridFile, GridFormat
from gridforge.grid.interpolation import interpolate
from gridforge.grid.reading import loaded, open_grid
from gridforge.grid.triangulation import is_triangulation, read_triangulation
from gridforge.grid.value import Grid, GridKind
from gridforge.grid.writing import write_grid
from gridforge.operation.datum import GridShift
from gridforge.operation.grid_file import (
    is_applicable,
    is_read_by_proj,
    nodes_are_in_target,
    sample_points,
    stated_system,
)
from gridforge.operation.grid_sides import Sides
from gridforge.operation.height import HeightShift
from gridforge.operation.motion import VelocityGrid
from gridforge.operation.step import PlainStep, Step
from gridforge.operation.store import Scratch, Store
from gridforge.operation.terms import Heights
from gridforge.operation.tin_frame import TinSteps
from gridforge.proj.grid_paths import plain_name

_ENDINGS = {GridFormat.GEOTIFF: (".tif", ".tiff"), GridFormat.GTX: (".gtx",), GridFormat.NTV2: (".gsb",)}
_TRIANGLES = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class BareGrid:
    step: Step
    formula: str
    file: str
    store: Store
    bounds: tuple[float, ...] | None
    points: Floats
    """(n, 3) source coordinates all over it."""
    warnings: tuple[str, ...]
    area_of_use: str | None = None
    accuracy: float | None = None


def read_bare_grid(
    path: Path,
    *,
    source: Any = None,
    target: Any = None,
    kind: str | None = None,
    unit: str | None = None,
    assume: bool = False,
    as_geotiff: bool = False,
) -> BareGrid:
    """Read and check a file. If PROJ would not read it rightly as it stands, a temporary GeoTIFF takes its place.

    Parameters
    ----------
    path, unit
        As for `read_grid`, or a `tinshift` file.
    source, target
        Its CRSs, if the file does not name them; or others on the same datums, such as projections.
    kind
        `horizontal`, `geoid`, `vertical` or `geocentric`, if the format does not say.
    assume
        Take any CRS where none is named. That serves only to compare grids.
    as_geotiff
        Give PROJ a file that ends in .tif, even if it reads the grid's own.
    """
    sides = Sides(path, source, target, is_named=True, assume=assume)
    if is_triangulation(path):
        if kind is not None or unit is not None:
            raise InputError(f"{path} is a triangulation, which says what it holds. Leave out --kind and --unit.")
        return _triangulation(path, sides)
    file = _opened(path, source, kind, unit)
    checked = check_file(file)
    grid, warnings = loaded(checked.grid), [f"{path.name}: {warning}" for warning in checked.warnings]
    if ONLY_A_PART in grid.metadata.get("TIFFTAG_IMAGEDESCRIPTION", ""):
        partial_grid = "is only the grid of a bundle, without its Helmert step or its term in height"
        if not assume:
            raise InputError(f"{path} {partial_grid}. Give the bundle's folder.")
        warnings.append(f"{path.name} {partial_grid}. Give the bundle's folder.")
    stated = [crs for crs in (grid.crs, grid.source_crs, grid.target_crs) if crs is not None]
    sides.is_named = file.format is GridFormat.GEOTIFF or all(map(own_code, stated))
    points = sample_points(grid)
    step, formula = _step(file, grid, points, sides)
    step = replace(step, title=f"{file.format} grid of {KIND_WORDS[grid.kind]}")
    if _serves_as_it_is(file, checked.grid) and (path.suffix == ".tif" or not as_geotiff):
        name, store = _stored(path, path.suffix, None)
    else:
        name, store = _stored(path, ".tif", partial(write_grid, without_repeated_meridian(grid)))
    return BareGrid(
        step=step,
        formula=formula,
        file=name,
        store=replace(store, grid=lambda: grid),
        bounds=_bounds_in_degrees(grid, step.source),
        points=step.source.from_geodetic(points) if grid.is_geographic else points,
        warnings=(*warnings, *sides.warnings),
        area_of_use=grid.metadata.get("area_of_use"),
        accuracy=_tagged_accuracy(grid),
    )


def _opened(path: Path, source: Any, kind: str | None, unit: str | None) -> GridFile:
    """A grid of heights that does not say what it holds is a geoid, unless the source is a height system."""
    file = open_grid(path, kind=GridKind[kind.upper()] if kind else None, unit=unit)
    is_unlabelled = file.grid.kind.is_vertical and not file.kind_is_stated
    if is_unlabelled and source and parse_crs(source, "source CRS", vertical=True).is_vertical:
        file = open_grid(path, kind=GridKind.VERTICAL, unit=unit)
    if not is_applicable(file.grid):
        raise InputError(f"{path} holds {KIND_WORDS[file.grid.kind]}, which PROJ cannot apply. Give another grid.")
    return file


def _bounds_in_degrees(grid: Grid, source: System) -> tuple[float, ...] | None:
    west, south, east, north = grid.bounds
    if grid.is_geographic:
        return in_first_turn(west, max(south, -90), east, min(north, 90))
    return _bounds_of(source, np.dstack(np.meshgrid(*np.linspace((west, south), (east, north), 9).T)))


def _step(file: GridFile, grid: Grid, points: Floats, sides: Sides) -> tuple[Step, str]:
    """The step and its formula. `points` lie all over the grid."""
    if grid.kind.is_vertical:
        is_geoid = grid.kind is GridKind.GEOID
        source, target = sides.of_heights(
            grid.crs, None if is_geoid else grid.source_crs, grid.target_crs, is_geoid=is_geoid
        )
        subtracts = file.is_subtracted(target.vertical)
        shift = HeightShift(source=source, target=target, title="", heights=Heights.ALONE, subtracts=subtracts)
        return shift, shift.formula
    if grid.kind is GridKind.VELOCITY:
        source, target = sides.of_velocities(grid.crs)
        # PROJ needs an up band, so a horizontal model has one of zeros.
        has_up = np.nan_to_num(interpolate(grid, points[:, 0], points[:, 1])[2]).any()
        motion = VelocityGrid(
            source=source, target=target, title="", heights=Heights.JOINT if has_up else Heights.CARRIED
        )
        return motion, motion.formula
    in_target = grid.kind is GridKind.GEOCENTRIC and (file.nodes_in_target or nodes_are_in_target(grid))
    own = [grid.crs, grid.target_crs]
    has_heights = grid.kind is GridKind.GEOGRAPHIC_3D or GridKind.ELLIPSOIDAL_HEIGHT in (
        c.kind for c in grid.companions
    )
    heights, formula = Heights.SEPARATE if has_heights else Heights.CARRIED, "target = source + grid"
    if grid.kind is GridKind.GEOCENTRIC:
        own = [grid.source_crs, grid.target_crs or grid.crs] if in_target else [grid.source_crs or grid.crs, own[1]]
        # Users of such a grid have longitudes and latitudes, though it names geocentric CRSs.
        own = [crs and System(crs).geographic.to_3d() for crs in own]
        heights, formula = Heights.JOINT, "target XYZ = source XYZ + grid"
    if grid.kind is GridKind.GEOCENTRIC or not grid.is_geographic:
        # Its results depend on the CRSs, so no other will do in their place.
        sides.assume = False
    source, target = sides.of_positions(own[0], own[1], on_map=not grid.is_geographic)
    _require_fitting_heights(file.path, source, target, heights)
    step = GridShift(
        source=source,
        target=target,
        title="",
        heights=heights,
        content=grid.kind,
        biquadratic=grid.metadata.get("interpolation_method") == "biquadratic",
        nodes_in_target=in_target,
        on_map=not grid.is_geographic,
    )
    return step, formula


def _require_fitting_heights(path: Path, source: System, target: System, heights: Heights) -> None:
    """A grid that moves positions changes no levelled height."""
    verticals = [side.vertical for side in (source, target) if side.vertical is not None]
    if verticals and heights is not Heights.CARRIED:
        raise InputError(f"{path} changes ellipsoidal heights, which a compound CRS lacks. Give a 2D or 3D CRS.")
    if len(verticals) == 2 and verticals[0] != verticals[1]:
        raise InputError(
            f"{path} leaves heights as they are, so it cannot lead from {verticals[0].name} to {verticals[1].name}. "
            "Give both sides the same vertical CRS, or none."
        )


def _triangulation(path: Path, sides: Sides) -> BareGrid:
    tin = read_triangulation(path)
    start, end = (stated_system(tin, key) for key in ("input_crs", "output_crs"))
    own = [side.crs if side else None for side in (start, end)]
    plan, verticals = start.horizontal if start else None, [side.vertical if side else None for side in (start, end)]
    # Its vertices may be in any CRS, so that one is never assumed.
    if start is None and not sides.source:
        sides.assume = False
    if tin.target is None:
        given = parse_crs(sides.source, "source CRS", vertical=True) if sides.source else own[0]
        is_geoid = not (given and given.is_vertical)
        source, target = sides.of_heights(plan, verticals[0], verticals[1], is_geoid=is_geoid)
        sides.require_same_plan("--source", source, plan)
        heights = Heights.ALONE
    else:
        sides.assume = False
        source, target = sides.of_positions(own[0], own[1], on_map=True)
        heights = Heights.CARRIED if tin.offset is None else Heights.SEPARATE
    if heights is not Heights.CARRIED and not source.height_unit == target.height_unit == 1:
        raise InputError(f"{path} does not state the unit of its heights. Give --source and --target in metres upward.")
    chosen = np.arange(len(tin.triangles))[:: max(len(tin.triangles) // _TRIANGLES, 1)]
    name, store = _stored(path, ".json", None)
    return BareGrid(
        step=PlainStep(
            source=source, target=target, title="Triangulation", heights=heights, proj_steps=None, tin_steps=TinSteps()
        ),
        formula="target = source + shift, which is linear within each triangle",
        file=name,
        store=store,
        bounds=_bounds_of(source, tin.source),
        points=tin.within(chosen, np.full((len(chosen), 3), 1 / 3))[0],
        warnings=tuple(sides.warnings),
    )


def _serves_as_it_is(file: GridFile, checked: Grid) -> bool:
    """Whether PROJ reads from the file the values that are left after its checks."""
    pairs = zip((file.grid, *file.grid.companions), (checked, *checked.companions), strict=True)
    has_markers = any(stored.subgrids is not sound.subgrids for stored, sound in pairs)
    # vgridshift takes any unit for metres.
    is_rescaled = checked.kind.is_vertical and file.stated_factor != 1
    is_misread = has_markers or is_rescaled or bool(file.faults) or repeats_meridian(checked)
    return is_read_by_proj(file) and file.path.suffix.lower() in _ENDINGS[file.format] and not is_misread


def _stored(path: Path, ending: str, write: Callable[[Path], object] | None) -> tuple[str, Store]:
    """The name and place of the file that PROJ is given. `write` makes it, unless the grid's own will do."""
    name, path = (plain_name(path.stem) or "grid") + ending, path.absolute()
    store = Store(folder=path.parent, origin=path, file=path.parent.joinpath, inputs=(path,))
    if write is None and name == path.name:
        return name, store
    scratch = Scratch()
    if write is None:
        shutil.copyfile(path, scratch.file(name))
        cause = f"The name of {path} cannot stand in a pipeline. Rename it, as to {name}."
    else:
        write(scratch.file(name))
        cause = f"PROJ does not read {path} rightly as it stands. Make a GeoTIFF of it with `gridforge convert`."
    return name, replace(store, folder=scratch.folder, file=scratch.file, why_temporary=cause)


def _bounds_of(system: System, places: Floats) -> tuple[float, ...] | None:
    if system.kind is CrsKind.LOCAL:
        return None
    return area.around(*system.to_geodetic(places.reshape(-1, 2)).T[:2])


def _tagged_accuracy(grid: Grid) -> float | None:
    try:
        accuracy = float(grid.metadata.get("accuracy", ""))
    except ValueError:
        return None
    return accuracy if 0 < accuracy < math.inf else None
