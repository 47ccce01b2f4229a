"""A bundle or a grid as the same thing: a way from geodetic coordinates to geodetic coordinates, through stock PROJ."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge._support.output import FilePath
from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.archive import is_archive
from gridforge.bundle.manifest import FILE_NAME
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, System
from gridforge.grid import GridKind, Lattice, write_grid
from gridforge.grid.bands import KIND_WORDS
from gridforge.grid.cropping import repeats_meridian, without_repeated_meridian
from gridforge.grid.reading import open_grid
from gridforge.grid.vetting import vet_file
from gridforge.jobs.moving.passage import own_files, with_heights
from gridforge.models.model import Heights
from gridforge.validate.forms import from_common, to_common
from gridforge.validate.stock import StockGrid, is_applicable, path_for_proj


@dataclass(frozen=True, eq=False)
class Operand:
    """On a site grid, coordinates are metres east and north in place of degrees."""

    name: str
    description: str
    files: tuple[Path, ...]
    apply: Callable[[Floats, bool], Floats]
    """(n, 3) points, forward or inverse; NaN where there is no result."""
    bounds: area.Bounds
    nodes: Lattice | None
    source: System | None
    target: System | None
    heights: Heights
    warnings: tuple[str, ...] = ()

    def inverted(self) -> Self:
        return replace(
            self,
            description=f"{self.description}, inverted",
            apply=lambda points, inverse: self.apply(points, not inverse),
            source=self.target,
            target=self.source,
        )


@contextmanager
def opened_operand(given: Bundle | FilePath, kind: GridKind | None, epoch: float | None) -> Iterator[Operand]:
    """`kind` is what a grid of heights holds, if its format does not say."""
    with ExitStack() as stack:
        if isinstance(given, Bundle):
            yield _of_bundle(given, epoch)
        elif Path(given).is_dir() or is_archive(Path(given)):
            yield _of_bundle(stack.enter_context(open_bundle(given)), epoch)
        else:
            yield _of_grid(Path(given), kind, stack)


def _of_bundle(bundle: Bundle, epoch: float | None) -> Operand:
    if bundle.needs_epoch and epoch is None:
        raise InputError(f"{bundle.name} depends on time. Give the epoch at which to compare, as in --epoch 2025.5.")

    def apply(points: Floats, inverse: bool) -> Floats:
        start, end = (bundle.target, bundle.source) if inverse else (bundle.source, bundle.target)
        result = bundle.transform(
            from_common(start, points), inverse=inverse, epoch=epoch if bundle.needs_epoch else None
        )
        moved = to_common(end, result.coordinates)
        if end.kind is CrsKind.LOCAL:
            moved[:, 2] *= end.height_unit
        return moved

    marks = to_common(bundle.source, bundle.reference.source)
    if bundle.source.kind is CrsKind.LOCAL:
        margin = np.ptp(marks[:, :2], axis=0).max() / 10
        (west, south), (east, north) = marks[:, :2].min(axis=0) - margin, marks[:, :2].max(axis=0) + margin
    else:
        west, south, east, north = bundle.manifest.bounds or area.around(marks[:, 0], marks[:, 1])
    nodes = bundle.grid.subgrids[0].lattice if bundle.grid is not None and bundle.grid.is_geographic else None
    name, route = (bundle.archive or bundle.path).name, f"bundle from {bundle.source.label} to {bundle.target.label}"
    files = own_files(bundle)
    return Operand(
        name, route, files, apply, (west, south, east, north), nodes, bundle.source, bundle.target, bundle.heights
    )


def _of_grid(path: Path, kind: GridKind | None, stack: ExitStack) -> Operand:
    file = open_grid(path)
    if kind is not None and file.grid.kind.is_vertical and not file.kind_is_stated:
        file = open_grid(path, kind=kind)
    vetted = vet_file(file)
    grid, warnings = vetted.grid, [f"{path.name}: {warning}" for warning in vetted.warnings]
    if not is_applicable(grid):
        raise InputError(
            f"{path} holds {KIND_WORDS[grid.kind]}, which cannot be compared. Give bundles, or grids of offsets."
        )
    if _is_part_of_a_pipeline(path):
        warnings.append(
            f"{path.name} is only the grid of a bundle, without its Helmert step. Give the bundle's folder."
        )
    is_geocentric = grid.kind is GridKind.GEOCENTRIC
    source, target = _system(grid.source_crs if is_geocentric else grid.crs), _system(grid.target_crs)
    if (is_geocentric or not grid.is_geographic) and not (source and target):
        raise InputError(f"{path} does not name both its CRSs. Add them with `gridforge convert --source --target`.")
    if vetted.warnings or repeats_meridian(grid):
        # PROJ gets the grid as vetting left it, without the markers and faults of the file.
        applied = (
            Path(stack.enter_context(TemporaryDirectory(prefix="gridforge-", ignore_cleanup_errors=True))) / "grid.tif"
        )
        write_grid(without_repeated_meridian(grid), applied)
    else:
        applied = stack.enter_context(path_for_proj(file))
    stock = StockGrid(grid, applied, method=grid.metadata.get("interpolation_method", "bilinear"))
    if is_geocentric and source and target:
        stock = replace(stock, ellipsoids=(source.ellipsoid, target.ellipsoid))

    def apply(points: Floats, inverse: bool) -> Floats:
        if grid.is_geographic or not (source and target):
            return stock(points, inverse=inverse)
        start, end = (target, source) if inverse else (source, target)
        return end.to_geodetic(stock(start.from_geodetic(points), inverse=inverse))

    bounds, nodes = grid.bounds, grid.subgrids[0].lattice if grid.is_geographic else None
    if source and not grid.is_geographic:
        lon, lat, _ = source.to_geodetic(
            np.dstack(np.meshgrid(*np.linspace(bounds[:2], bounds[2:], 9).T)).reshape(-1, 2)
        ).T
        bounds = lon.min(), lat.min(), lon.max(), lat.max()
    heights = (
        Heights.ALONE
        if grid.kind.is_vertical
        else Heights.JOINT
        if grid.kind is GridKind.GEOGRAPHIC_3D
        else Heights.CARRIED
    )
    if grid.kind.is_vertical:
        source, target = (_with_vertical(source, crs) for crs in (grid.source_crs, grid.target_crs))
        target = target if grid.target_crs else None
    description = f"{file.format} grid of {KIND_WORDS[grid.kind]}"
    return Operand(path.name, description, (path,), apply, bounds, nodes, source, target, heights, tuple(warnings))


def _system(crs: CRS | None) -> System | None:
    return None if crs is None or crs.is_vertical else System(crs)


def _with_vertical(plan: System | None, vertical: CRS | None) -> System | None:
    if plan is None or vertical is None or not vertical.is_vertical:
        return plan
    return System(with_heights(plan, System(vertical).vertical or vertical, has_z=True))


def _is_part_of_a_pipeline(path: Path) -> bool:
    if not path.with_name(FILE_NAME).is_file():
        return False
    try:
        bundle = open_bundle(path.parent)
    except InputError:
        return False
    return bundle.manifest.grids.get("grid") == path.name and bundle.heights is not Heights.ALONE
