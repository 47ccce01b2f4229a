"""Converting a grid file to another format."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyproj import CRS

from gridforge.errors import InputError
from gridforge.geodesy.crs import System, crs_label, own_code, parse_crs, unbound
from gridforge.grid.bands import ACCURACY_NAMES, ARC_SECOND, KIND_WORDS, METRE, ONLY_A_PART, UNKNOWN_UNIT, standard_unit
from gridforge.grid.checking import check_file
from gridforge.grid.cropping import Window, repeats_meridian, without_repeated_meridian
from gridforge.grid.formats.common import GridFile, GridFormat
from gridforge.grid.formats.geotiff_writer import write_geotiff
from gridforge.grid.reading import open_from
from gridforge.grid.value import Grid, GridKind
from gridforge.grid.writing import write_grid, writer_for


def convert(
    source: str | os.PathLike[str],
    destination: str | os.PathLike[str],
    *,
    kind: GridKind | None = None,
    source_crs: Any = None,
    target_crs: Any = None,
    window: Window | None = None,
    unit: str | None = None,
    accuracy_unit: str | None = None,
    metadata: Mapping[str, str] | None = None,
) -> tuple[str, ...]:
    """Check a grid, and write it in another format. Undeclared nodata markers become gaps.

    Parameters
    ----------
    source, destination
        The files, which must differ. The extension of `destination` chooses the format.
    kind, window, unit
        As for `read_grid`.
    source_crs, target_crs, accuracy_unit, metadata
        What the source does not state: its CRSs, the unit of NTv2 accuracies, and GeoTIFF tags.

    Returns
    -------
    tuple of str
        Sentences on what was found, assumed or lost.
    """
    destination = Path(destination)
    write = writer_for(destination)
    system = None if source_crs is None else System.from_user_input(source_crs, "source CRS")
    file = open_from(source, system, kind, unit)
    if destination.exists() and destination.samefile(file.path):
        raise InputError(f"{destination} is the grid being read. Give another name for the output.")
    grid = file.grid if system is None else _with_source(file.grid, system)
    if target_crs is not None:
        grid = _with_target(grid, parse_crs(target_crs, "target CRS"))
    if file.nodes_in_target:
        grid = _laid_out_in_target(grid, system)
    if accuracy_unit is not None:
        grid = _with_accuracy_unit(grid, accuracy_unit)
    grid = replace(grid, metadata={**grid.metadata, **(metadata or {})})
    checked = check_file(replace(file, grid=grid), window)
    grid = checked.grid
    notes = [*file.notes, *(f"In {file.path.name}: {warning}" for warning in checked.warnings)]
    if ONLY_A_PART in file.grid.metadata.get("TIFFTAG_IMAGEDESCRIPTION", ""):
        notes.append(
            f"{file.path.name} is only the grid of a bundle, without its Helmert step or its term in height. Used "
            f"alone, {destination.name} gives wrong results. For a whole NTv2 file, use `gridforge package`."
        )
    if window is None and repeats_meridian(grid):
        grid = without_repeated_meridian(grid)
        notes.append("The last column repeated the first meridian, which PROJ misreads, so it was dropped.")
    notes += write_grid(grid, destination)
    if write is write_geotiff:
        notes += _unstated(file, grid, has_crs=source_crs is not None or target_crs is not None)
    return tuple(notes)


def _unstated(file: GridFile, grid: Grid, has_crs: bool) -> Iterator[str]:
    """What a GeoTIFF would state, had the source or the user said it."""
    if grid.kind.is_vertical and not file.kind_is_stated and len(grid.bands) == 1:
        yield "The values were tagged as geoid heights. For offsets between height systems, give --kind vertical."
    if any(band.name in ACCURACY_NAMES and band.unit == UNKNOWN_UNIT for band in grid.bands):
        yield "The source does not state the unit of its accuracies. Give it with --accuracy-unit."
    if (
        file.format is not GridFormat.GEOTIFF
        and not has_crs
        and not all(crs and own_code(crs) for crs in (grid.crs, grid.target_crs))
    ):
        yield "Give --source and --target to tag the GeoTIFF with the codes of its CRSs."


def _with_source(grid: Grid, system: System) -> Grid:
    if not grid.is_geographic:
        if not system.horizontal.is_projected:
            raise InputError(f"The grid's nodes are projected, and {system.label} is not. Give their projected CRS.")
        return replace(grid, crs=system.horizontal)
    metadata = _without(grid.metadata, "source_crs_", "ntv2_system_f")
    if grid.kind is GridKind.GEOCENTRIC and system.horizontal.is_geocentric:
        return replace(grid, source_crs=system.horizontal, metadata=metadata)
    keeps_height = grid.kind in (GridKind.GEOID, GridKind.GEOGRAPHIC_3D) and len(system.horizontal.axis_info) == 3
    crs = system.horizontal if keeps_height and system.horizontal.is_geographic else system.geographic
    heights = system.vertical if grid.kind is GridKind.VERTICAL else None
    return replace(grid, crs=crs, source_crs=heights or grid.source_crs, metadata=metadata)


def _with_target(grid: Grid, crs: CRS) -> Grid:
    parts = [unbound(part) for part in unbound(crs).sub_crs_list or [crs]]
    fitting = [part for part in parts if part.is_vertical == grid.kind.is_vertical]
    if not fitting:
        needed = "a vertical CRS" if grid.kind.is_vertical else "a CRS of positions"
        raise InputError(f"{crs_label(crs)} cannot be the target of {KIND_WORDS[grid.kind]}. Give {needed}.")
    target = System(fitting[0]).geographic if grid.is_geographic and fitting[0].is_projected else fitting[0]
    return replace(grid, target_crs=target, metadata=_without(grid.metadata, "target_crs_", "ntv2_system_t"))


def _laid_out_in_target(grid: Grid, source: System | None) -> Grid:
    """Geocentric translations whose nodes are on the target's datum, tagged as PROJ-data tags them."""
    target = None if grid.target_crs is None else System(grid.target_crs)
    return replace(
        grid,
        crs=target.geographic if target else None,
        source_crs=grid.source_crs if source is None else _geocentric(source),
        target_crs=_geocentric(target) if target else None,
    )


def _geocentric(system: System) -> CRS:
    return system.horizontal if system.horizontal.is_geocentric else system.geocentric


def _without(metadata: Mapping[str, str], *prefixes: str) -> dict[str, str]:
    return {key: value for key, value in metadata.items() if not key.startswith(prefixes)}


def _with_accuracy_unit(grid: Grid, spelling: str) -> Grid:
    unit, factor = standard_unit(spelling)
    if unit not in (METRE, ARC_SECOND) or factor != 1:
        raise InputError(f"The accuracy unit is {spelling!r}. Give metre or arc-second.")
    unstated = [band for band in grid.bands if band.name in ACCURACY_NAMES and band.unit == UNKNOWN_UNIT]
    if not unstated:
        raise InputError("The grid has no accuracies of unknown unit. Leave out --accuracy-unit.")
    return replace(grid, bands=tuple(replace(band, unit=unit) if band in unstated else band for band in grid.bands))
