"""Point clouds and drawings, which gridforge does not read, and the programs that move them."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gridforge.errors import InputError

_START = 1 << 12


class OtherFormat(NamedTuple):
    name: str
    program: str
    """`pdal` or `ogr2ogr`, which is also the form that `gridforge pipeline` prints for it."""
    must_become_dxf: bool = False
    """Whether GDAL's usual builds read few such files, or none."""

    def first_step(self) -> str:
        return " Save it as DXF in the CAD program first." if self.must_become_dxf else ""


_BY_CONTENT = {
    rb"(?s)LASF.{20}\x01": OtherFormat("a LAS or LAZ point cloud", "pdal"),
    rb"ASTM-E57": OtherFormat("an E57 point cloud", "pdal"),
    rb"ply\r?\nformat ": OtherFormat("a PLY point cloud", "pdal"),
    rb"# \.PCD |VERSION 0?\.\d\s+FIELDS ": OtherFormat("a PCD point cloud", "pdal"),
    rb"(?:\s*999\s*\n.*\n)*\s*0\s*\nSECTION\s|AutoCAD Binary DXF": OtherFormat("a DXF drawing", "ogr2ogr"),
    rb"AC10\d\d\0": OtherFormat("a DWG drawing", "ogr2ogr", must_become_dxf=True),
    rb"[\x08\xc8]\x09\xfe\x02": OtherFormat("a DGN drawing", "ogr2ogr"),
    rb"(?i:!table\s+!version|version +\d+\s+charset )": OtherFormat("a MapInfo layer", "ogr2ogr"),
}
_BY_ENDING = {
    ".ptx": OtherFormat("a PTX point cloud", "pdal"),
    ".dgn": OtherFormat("a DGN drawing", "ogr2ogr", must_become_dxf=True),
    ".gml": OtherFormat("a GML layer", "ogr2ogr"),
}


def other_format(path: Path, start: bytes | None = None) -> OtherFormat | None:
    """By the file's first bytes, or else its name. A pipe is never looked into, since it can be read only once."""
    with suppress(OSError):
        if path.suffix.lower() == ".gdb" and path.is_dir():
            return OtherFormat("a file geodatabase", "ogr2ogr")
        if start is None and path.is_file():
            with path.open("rb") as file:
                start = file.read(_START)
    if start is None:
        return None
    start = start[:_START].removeprefix(b"\xef\xbb\xbf")
    found = (each for pattern, each in _BY_CONTENT.items() if re.match(pattern, start))
    return next(found, _BY_ENDING.get(path.suffix.lower()))


def refuse_other_format(path: Path, origin: str, wanted: str, start: bytes | None = None) -> None:
    """For a command that has no bundle to put in the other program's command. `wanted` is such as "a table"."""
    if (found := other_format(path, start)) is None:
        return
    export = "pdal translate IN points.csv" if found.program == "pdal" else "ogr2ogr points.gpkg IN"
    as_table = f" To take points from it, run `{export}`." if wanted == "a table" else ""
    raise InputError(
        f"{origin} is {found.name}, not {wanted}.{found.first_step()} To move it, give it to `gridforge transform`, "
        f"which prints the command for {found.program}, or use `gridforge pipeline BUNDLE --for {found.program}`."
        f"{as_table}"
    )
