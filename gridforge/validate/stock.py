"""Applying a grid file through stock PROJ, and checking that PROJ reads it as gridforge does."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyproj
from pyproj import Transformer
from pyproj.exceptions import ProjError

from gridforge._support.arrays import Floats, Indices
from gridforge._support.wording import counted
from gridforge.geodesy.crs import DEGREES_TO_RADIANS, RADIANS_TO_DEGREES, apply_transformer, pipeline_text
from gridforge.geodesy.longitudes import wrapped
from gridforge.grid.bands import length_text, metres_per_unit, value_bands
from gridforge.grid.cropping import repeats_meridian, without_repeated_meridian
from gridforge.grid.formats.common import GridFile, GridFormat
from gridforge.grid.interpolation import interpolate, interpolate_in, locate
from gridforge.grid.value import Grid, GridKind
from gridforge.grid.writing import write_grid
from gridforge.operation.datum import shift_steps
from gridforge.operation.grid_file import is_read_by_proj, nodes_are_in_target, sample_points
from gridforge.operation.ordering import nearby_together
from gridforge.validate.checks import Check, Status

_GRS80 = "+ellps=GRS80"
_ROUNDING_METRES = 1e-4
"""For a velocity, in a century."""
_CLOSURE_WARNED_METRES, _CLOSURE_FAILED_METRES = 0.001, 0.01
_PLAIN_PATH = re.compile(r"([\w./\\:()~-] ?)+\.(tiff?|gsb|gtx|TIFF?|GSB|GTX)")
_REPEATED_MERIDIAN = (
    "The last column repeats the first meridian, and PROJ then reads points west of that meridian one cell off. "
    "`gridforge convert` drops the column."
)


@dataclass(frozen=True, eq=False)
class StockGrid:
    """A grid file as pyproj applies it, to (n, 3) x, y and height in metres; x and y are as the grid's nodes are.

    A velocity grid moves them on by one year.
    """

    grid: Grid
    path: Path
    ellipsoids: tuple[str, str] = (_GRS80, _GRS80)
    """Of source and target, as PROJ parameters. They matter only to geocentric translations and velocities."""
    method: str = "bilinear"
    subtracts: bool = False
    """See `GridFile.is_subtracted`."""

    @property
    def sign(self) -> int:
        """For a grid of heights, target = source + sign * grid."""
        return -1 if self.grid.kind is GridKind.GEOID or self.subtracts else 1

    @cached_property
    def transformer(self) -> Transformer:
        degrees = [DEGREES_TO_RADIANS, *self.steps, RADIANS_TO_DEGREES]
        return Transformer.from_pipeline(pipeline_text(degrees if self.grid.is_geographic else self.steps))

    @property
    def steps(self) -> list[str]:
        """Between radians, if its nodes are placed in degrees."""
        grid, file, own = self.grid, f'"{self.path}"', self.ellipsoids[0]
        if grid.kind.is_vertical:
            return [f"+proj=vgridshift +grids={file} +multiplier={self.sign}"]
        if grid.kind is GridKind.VELOCITY:
            return [f"+proj=cart {own}", f"+proj=deformation +grids={file} +dt=1 {own}", f"+inv +proj=cart {own}"]
        return shift_steps(
            grid.kind,
            file,
            self.ellipsoids,
            biquadratic=self.method == "biquadratic",
            nodes_in_target=nodes_are_in_target(grid),
            on_map=not grid.is_geographic,
            heights=grid.kind is not GridKind.HORIZONTAL,
        )

    def __call__(self, points: Floats, *, inverse: bool = False) -> Floats:
        result = np.full(points.shape, np.nan)
        usable = np.flatnonzero(np.isfinite(points).all(axis=1))
        if len(usable):
            usable = usable[nearby_together(self.grid, points[usable])]
            result[usable] = apply_transformer(self.transformer, points[usable], inverse=inverse)
        return np.where(np.isfinite(result).all(axis=1)[:, None], result, np.nan)


def cell_sizes(grid: Grid, owners: Indices) -> Floats:
    """(n, 2) spacings of the given subgrids; for -1, of the first."""
    return np.array([(each.lattice.dx, each.lattice.dy) for each in grid.subgrids])[np.maximum(owners, 0)]


def constant_shift(grid: Grid) -> Floats:
    """The false easting and northing that a projected grid adds to its offsets, and no height."""
    return np.zeros(3) if grid.is_geographic else np.array([grid.bands[0].constant, grid.bands[1].constant, 0])


@contextmanager
def path_for_proj(file: GridFile) -> Iterator[Path]:
    """The file itself; a copy, if its name cannot go in a pipeline; or a GeoTIFF of it, if PROJ cannot read it."""
    path = file.path.absolute()
    with tempfile.TemporaryDirectory(prefix="gridforge-", ignore_cleanup_errors=True) as folder:
        if not is_read_by_proj(file):
            write_grid(without_repeated_meridian(file.grid), path := Path(folder) / "grid.tif")
        elif not _PLAIN_PATH.fullmatch(str(path)):
            path = Path(shutil.copyfile(path, Path(folder) / ("grid.gtx" if file.format is GridFormat.GTX else "grid")))
        yield path


def check_with_proj(stock: StockGrid, own_file: bool) -> list[Check]:
    """The checks `proj` and `round trip`. `own_file` is false where PROJ is given a conversion."""
    grid, points = stock.grid, sample_points(stock.grid)
    release = f"PROJ {pyproj.proj_version_str}"
    try:
        moved = stock(points)
    except ProjError:
        moved = np.full(points.shape, np.nan)
    if not np.isfinite(moved).any():
        has_values = np.isfinite(interpolate(grid, points[:, 0], points[:, 1])[0]).any()
        return [Check("proj", Status.FAIL, f"{release} cannot apply this grid.")] if has_values else []
    # A geocentric grid may be looked up where the point arrives.
    x, y, _ = (moved if grid.kind is GridKind.GEOCENTRIC and nodes_are_in_target(grid) else points).T
    scales = metres_per_unit(grid, points[:, 1])
    with np.errstate(invalid="ignore", over="ignore"):
        expected = interpolate_in(grid, locate(grid, x, y), x, y, len(value_bands(grid.kind))) * scales
        valid = np.isfinite(expected).all(axis=0)
        gaps = np.linalg.norm(_as_bands(stock, points, moved) * scales - expected, axis=0)
        # PROJ rounds each node to float32.
        allowed = _ROUNDING_METRES / (100 if grid.kind is GridKind.VELOCITY else 1)
        if grid.is_geographic:
            allowed += 2e-7 * np.nanmax(np.abs(expected[:, valid]), initial=0)
        wrong = valid & ~(gaps <= allowed)
    faults = []
    if wrong.any():
        place = "{:.7g} {:.7g}".format(*points[wrong.argmax()])
        faults.append(f"{release} departs from the nodes at {wrong.sum()} of {len(points)} points, as at {place}.")
        if repeats_meridian(grid):
            faults.append(_REPEATED_MERIDIAN)
    subject = "the file" if own_file else "a GeoTIFF made from the file"
    all_clear = f"{release} applies {subject} as its nodes say, at {counted(int(valid.sum()), 'point')}."
    return [Check.from_findings("proj", all_clear, faults), _round_trip(stock, points, moved)]


def _as_bands(stock: StockGrid, points: Floats, moved: Floats) -> Floats:
    """The value bands that would take `points` to `moved`."""
    grid, shifts = stock.grid, (moved - points).T
    if grid.kind.is_vertical:
        return shifts[2:] * stock.sign
    if grid.kind is GridKind.GEOCENTRIC:
        return (_geocentric(moved) - _geocentric(points)).T
    if grid.kind is GridKind.VELOCITY:
        lon, lat = np.radians(points[:, :2]).T
        x, y, z = 1000 * (_geocentric(moved) - _geocentric(points)).T
        outward = x * np.cos(lon) + y * np.sin(lon)
        north, up = z * np.cos(lat) - outward * np.sin(lat), z * np.sin(lat) + outward * np.cos(lat)
        return np.stack([y * np.cos(lon) - x * np.sin(lon), north, up])
    if not grid.is_geographic:
        return shifts[:2]
    return np.stack([shifts[1] * 3600, wrapped(shifts[0]) * 3600, shifts[2]])[: len(value_bands(grid.kind))]


def _geocentric(points: Floats) -> Floats:
    to_xyz = Transformer.from_pipeline(pipeline_text([DEGREES_TO_RADIANS, f"+proj=cart {_GRS80}"]))
    return apply_transformer(to_xyz, points)


def _round_trip(stock: StockGrid, points: Floats, moved: Floats) -> Check:
    grid = stock.grid
    # A point that a shift carries off its subgrid is left to the check `edges`, or to the grid's margin.
    x, y, _ = (moved - constant_shift(grid)).T
    owners = locate(grid, x, y)
    stays = (owners >= 0) & (owners == locate(grid, points[:, 0], points[:, 1]))
    stays &= np.isfinite(interpolate_in(grid, owners, x, y, 1)[0])
    if not stays.any():
        return Check("round trip", Status.WARNING, "The shifts carry every point off the grid, so none can return.")
    start, back = points[stays], stock(moved[stays], inverse=True)
    with np.errstate(invalid="ignore"):
        gaps = np.linalg.norm(_as_bands(stock, start, back) * metres_per_unit(grid, start[:, 1]), axis=0)
    lost, worst = int(np.isnan(gaps).sum()), float(np.nanmax(gaps, initial=0))
    x, y, _ = start[np.nan_to_num(gaps).argmax()]
    closure = f"Forward then inverse closes to {length_text(worst)}"
    faults, warnings = list[str](), list[str]()
    if lost:
        faults.append(f"PROJ's inverse finds no answer at {counted(lost, 'point')}.")
    if worst > _CLOSURE_WARNED_METRES:
        findings = faults if worst > _CLOSURE_FAILED_METRES else warnings
        findings.append(f"{closure} only, at {x:.7g} {y:.7g}.")
    return Check.from_findings(
        "round trip", f"{closure} at {counted(len(start), 'point')}.", faults, warnings, worst=worst
    )
