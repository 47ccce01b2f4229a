"""Writing a geoid in version 2.0 of the International Service for the Geoid's format."""

import os
from pathlib import Path

import numpy as np

from gridforge._support.output import fixed_build_time, replacing_file
from gridforge.geodesy.crs import own_code
from gridforge.grid.formats.single_lattice import height_strips, single_lattice
from gridforge.grid.value import Grid, Lattice

_NODATA = -9999.0
_UNKNOWN = "---"


def write_isg(grid: Grid, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write a geoid to 0.1 mm, and return sentences on what ISG could not hold.

    The limits are the outer nodes. In version 1 they were the cells' edges.
    """
    path = Path(path)
    flat, notes = single_lattice(grid, path, "ISG", geoid_only=True, lacks="")
    credit = grid.metadata.get("isg_comment") or grid.metadata.get("TIFFTAG_COPYRIGHT", "")
    lines = [
        *(line for line in credit.splitlines() if "_of_head" not in line.lower()),
        "begin_of_head ".ljust(62, "="),
        *(f"{key:<15}: {' '.join(value.split()) or _UNKNOWN}" for key, value in _words(grid, path).items()),
        *(f"{key:<15}= {value:>11}" for key, value in _numbers(flat.lattice).items()),
        "end_of_head ".ljust(62, "="),
    ]
    with replacing_file(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)
        for heights in height_strips(flat, "ISG", north_first=True):
            np.savetxt(file, np.nan_to_num(heights, nan=_NODATA), "%10.4f")
    return notes


def _words(grid: Grid, path: Path) -> dict[str, str]:
    """What the grid says of itself. Entries that came from an ISG file are kept."""
    crs, code = grid.crs, own_code(grid.crs) or "" if grid.crs else ""
    words = {
        "model name": path.stem,
        "model year": "",
        "model type": "",
        "data type": "geoid",
        "data units": "meters",
        "data format": "grid",
        "data ordering": "N-to-S, W-to-E",
        "ref ellipsoid": crs.ellipsoid.name if crs and crs.ellipsoid else "",
        "ref frame": crs.name if crs else "",
        "height datum": grid.target_crs.name if grid.target_crs else "",
        "tide system": "",
        "coord type": "geodetic",
        "coord units": "deg",
        "map projection": "",
        "EPSG code": code.removeprefix("EPSG:") if code.startswith("EPSG:") else "",
    }
    return {key: grid.metadata.get(f"isg_{key.replace(' ', '_')}", value) for key, value in words.items()}


def _numbers(lattice: Lattice) -> dict[str, str]:
    date = fixed_build_time()
    angles = lattice.south, lattice.north, lattice.west, lattice.east, lattice.dy, lattice.dx
    # The usual six decimals would round a step of one minute, and misplace the far nodes.
    places = 6 if all(abs(round(angle, 6) - angle) < 1e-12 for angle in angles) else 12
    keys = "lat min", "lat max", "lon min", "lon max", "delta lat", "delta lon"
    return {key: f"{angle:z.{places}f}" for key, angle in zip(keys, angles, strict=True)} | {
        "nrows": str(lattice.rows),
        "ncols": str(lattice.columns),
        "nodata": f"{_NODATA:.4f}",
        "creation date": f"{date:%d/%m/%Y}" if date else _UNKNOWN,
        "ISG format": "2.0",
    }
