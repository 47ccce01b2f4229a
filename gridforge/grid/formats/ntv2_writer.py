"""Writing little-endian NTv2."""

import os
import re
import struct
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pyproj import CRS

from gridforge._support.output import fixed_build_time, replacing_file
from gridforge._support.progress import track
from gridforge.errors import InputError
from gridforge.geodesy.ellipsoid import GRS80_AXES
from gridforge.grid.bands import ACCURACY_NAMES, ARC_SECONDS_PER_YEAR, KIND_WORDS, UNKNOWN_UNIT
from gridforge.grid.formats.common import require_writable, unique_names
from gridforge.grid.formats.ntv2 import FILE_RECORDS, SUBGRID_RECORDS, Header
from gridforge.grid.formats.ntv2_readers import countable_step, reader_cautions
from gridforge.grid.nodes import strips
from gridforge.grid.value import Grid, Lattice, Subgrid

_NO_ACCURACY = -1.0


def write_ntv2(grid: Grid, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write horizontal offsets with their accuracies as NTv2.

    Parameters
    ----------
    grid
        A grid of latitude and longitude offsets.
    path
        The file to write. A failure leaves an earlier one as it was.

    Returns
    -------
    tuple of str
        Sentences on anything that the format could not hold.
    """
    path = Path(path)
    if not (grid.kind.is_horizontal and grid.is_geographic):
        raise InputError(
            f"{path}: NTv2 holds only offsets of latitude and longitude, and this grid holds {KIND_WORDS[grid.kind]}"
            f"{'' if grid.is_geographic else ' on a projected lattice'}. "
            f"Write a {'.gtx or ' if grid.kind.is_vertical else ''}.tif instead."
        )
    require_writable(grid, path)
    # NONE is taken: it means that a subgrid has no parent.
    names = unique_names(["NONE", *(_ascii(subgrid.name) for subgrid in grid.subgrids)], 8)[1:]
    band_names = [band.name for band in grid.bands]
    accuracies = [band_names.index(name) if name in band_names else None for name in ACCURACY_NAMES]
    dates = _dates(grid.metadata)
    family = list(zip(grid.subgrids, names, grid.parents, strict=True))
    with replacing_file(path) as scratch, scratch.open("wb") as file:
        _write_records(file, FILE_RECORDS, _overview(grid))
        for subgrid, name, parent in track(family, len(family), "Writing NTv2"):
            header = {"SUB_NAME": name, "PARENT": names[parent] if parent >= 0 else "NONE", **dates}
            _write_records(file, SUBGRID_RECORDS, {**header, **_limits(subgrid.lattice, grid.bounds[0] >= 180)})
            _write_nodes(file, subgrid, accuracies, path)
        file.write(b"END     " + bytes(8))
    cautions = reader_cautions(grid, "this file", remedy="It reads the subgrids of a .tif.")
    return (*_losses(grid, names), *cautions)


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", "", unicodedata.normalize("NFKD", text))


def _write_records(file: BinaryIO, layout: Mapping[str, type], header: Header) -> None:
    for key, kind in layout.items():
        if kind is str:
            value = _ascii(header[key])[:8].ljust(8).encode()
        else:
            value = struct.pack("<i4x" if kind is int else "<d", header[key])
        file.write(key.ljust(8).encode() + value)


def _overview(grid: Grid) -> Header:
    header = {"NUM_OREC": 11, "NUM_SREC": 11, "NUM_FILE": len(grid.subgrids), "GS_TYPE": "SECONDS"}
    header["VERSION"] = grid.metadata.get("ntv2_version", "NTv2.0")
    for side, crs in (("F", grid.crs), ("T", grid.target_crs)):
        header[f"SYSTEM_{side}"] = grid.metadata.get(f"ntv2_system_{side.lower()}") or _short_name(crs)
        ellipsoid = crs.ellipsoid if crs else None
        axes = (ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre) if ellipsoid else GRS80_AXES
        header[f"MAJOR_{side}"], header[f"MINOR_{side}"] = axes
    return header


def _short_name(crs: CRS | None) -> str:
    return (crs.geodetic_crs or crs).name.replace(" ", "") if crs else "UNKNOWN"


def _dates(metadata: Mapping[str, str]) -> dict[str, str]:
    stamp = fixed_build_time()
    day = re.sub(r"\D", "", metadata.get("TIFFTAG_DATETIME", ""))[:8] or (f"{stamp:%Y%m%d}" if stamp else "")
    return {key: metadata.get(f"ntv2_{key.lower()}", day) for key in ("CREATED", "UPDATED")}


def _limits(lattice: Lattice, past_180: bool) -> Header:
    def seconds(degrees: float) -> float:
        # Other programs test that limits are whole multiples of the step.
        rounded = round(degrees * 3600, 5)
        return (rounded if abs(rounded - degrees * 3600) < 1e-9 else degrees * 3600) + 0.0

    turn = 360 if past_180 else 0
    south, north, east, west = map(seconds, (lattice.south, lattice.north, turn - lattice.east, turn - lattice.west))
    return {
        "S_LAT": south,
        "N_LAT": north,
        "E_LONG": east,
        "W_LONG": west,
        "LAT_INC": countable_step(north - south, seconds(lattice.dy), lattice.rows),
        "LONG_INC": countable_step(west - east, seconds(lattice.dx), lattice.columns),
        "GS_COUNT": lattice.nodes,
    }


def _write_nodes(file: BinaryIO, subgrid: Subgrid, accuracies: list[int | None], path: Path) -> None:
    for rows in strips(subgrid.lattice):
        values = subgrid.values[:, rows][:, :, ::-1]
        if not np.isfinite(values[:2]).all():
            raise InputError(f"{path}: NTv2 has no way to mark the grid's nodes with no data. Fill them, or use .tif.")
        nodes = np.empty((*values.shape[1:], 4), "<f4")
        nodes[..., 0], nodes[..., 1] = values[0], -values[1]
        for column, band in enumerate(accuracies, start=2):
            nodes[..., column] = _NO_ACCURACY if band is None else np.nan_to_num(values[band], nan=_NO_ACCURACY)
        file.write(nodes.data)


def _losses(grid: Grid, names: list[str]) -> list[str]:
    losses = []
    if dropped := [band.name for band in grid.bands[2:] if band.name not in ACCURACY_NAMES]:
        losses.append(f"NTv2 has no place for these bands, so they are left out: {', '.join(dropped)}.")
    losses += [f"NTv2 cannot hold the file's {KIND_WORDS[companion.kind]}." for companion in grid.companions]
    if units := {band.unit for band in grid.bands if band.name in ACCURACY_NAMES} - {UNKNOWN_UNIT}:
        losses.append(f"NTv2 does not state the unit of its accuracies: it is {' and '.join(sorted(units))}.")
    if grid.metadata.get("interpolation_method", "bilinear") != "bilinear":
        method = grid.metadata["interpolation_method"]
        losses.append(f"NTv2 is interpolated bilinearly, so results between nodes differ from the {method} ones.")
    if renamed := [
        f"{s.name} is {new}" for s, new in zip(grid.subgrids, names, strict=True) if s.name not in ("", new)
    ]:
        shown = renamed if len(renamed) <= 5 else [*renamed[:5], "..."]
        losses.append(f"NTv2 names have 8 ASCII characters: {', '.join(shown)}.")
    if any(crs is None or crs.ellipsoid is None for crs in (grid.crs, grid.target_crs)):
        losses.append("The grid does not name both its CRSs, so the NTv2 header gives GRS80 for what is missing.")
    if any(not key.startswith("ntv2_") for key in grid.metadata):
        losses.append("NTv2 holds no description, copyright or CRS code, only short datum names and ellipsoids.")
    if grid.bands[0].unit == ARC_SECONDS_PER_YEAR:
        losses.append("NTv2 cannot say that the offsets are per year.")
    return losses
