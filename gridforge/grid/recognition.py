"""Telling a grid file's format, by its content where that can be done."""

import re
from pathlib import Path

from gridforge._support.other_files import refuse_other_format
from gridforge.errors import InputError
from gridforge.grid.formats import (
    byn,
    counted,
    esri,
    geotiff,
    gravsoft,
    gtx,
    ign,
    isg,
    mesh,
    nadcon,
    ngs,
    ntv2,
    ntv2_text,
    pgm,
    surfer,
    text,
    tiff,
    xyz,
)
from gridforge.grid.formats.common import GridFile
from gridforge.grid.value import GridKind

_COMMENTS = r"(?:\s*#[^\r\n]*[\r\n])*\s*"
_BY_FIRST_WORDS = (
    (r"DSAA\s", surfer.read_text),
    (r"GR3D\s", ign.read_gr3d),
    (rf"(?:{esri.KEYS})[ \t]+[-+\d.]", esri.read),
)
_BY_EXTENSION = {
    ".gtx": gtx.read,
    ".byn": byn.read,
    ".bin": ngs.read,
    ".b": nadcon.read_b,
    ".gri": gravsoft.read_text,
    ".xyz": xyz.read,
}
_BY_FIRST_NUMBERS = (
    (r"(?:[-+]?[\d.]+[ \t]+){5}[\d.]+[ \t]*[\r\n]", gravsoft.read_text),
    (counted.FIRST_LINE, counted.read),
    (ign.FIRST_LINE, ign.read_mnt),
    (xyz.FIRST_LINES, xyz.read),
)
"""Tried last, since bare numbers are weaker evidence than an extension."""
_UNREAD = "which gridforge does not read."
_NOT_GRIDS = {
    rb"version https://git-lfs": "a Git LFS pointer, not the grid itself. Run `git lfs pull`.",
    rb"PK\x03\x04|\x1f\x8b|BZh|7z\xbc\xaf": "a compressed archive. Unpack it, and give the grid inside.",
    rb"CDF|\x89HDF": f"a netCDF or HDF file, {_UNREAD} Make a GeoTIFF of it with gdal_translate.",
    rb"HEADER  .{88}W GRID": f"an NTv1 grid, {_UNREAD} Give its NTv2 or GeoTIFF edition.",
    rb"CTABLE V2": f"a CTable2 grid, {_UNREAD} Give its GeoTIFF edition from PROJ-data.",
    rb"..TNL GRID FILE": f"a Trimble GGF geoid, {_UNREAD} Give the agency's own file.",
    rb".{0,2000}ggxfVersion": f"a GGXF file, {_UNREAD} Give its GeoTIFF edition.",
}


def open_by_content(path: Path, kind: GridKind | None) -> GridFile:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    refuse_other_format(path, str(path), "a grid", start)
    if not start:
        raise InputError(f"{path} is empty. Fetch or export it again.")
    return _open_binary(path, start, kind) or _open_other(path, start, kind)


def _open_binary(path: Path, start: bytes, kind: GridKind | None) -> GridFile | None:
    """The formats that their first bytes identify."""
    if start.startswith(tiff.SIGNATURES):
        return geotiff.read(path, kind)
    if start.startswith(b"NUM_OREC") and b"\0" in start[8:12]:
        return ntv2.read(path, kind)
    if start[56:].startswith(nadcon.PROGRAMS):
        return nadcon.read_las_los(path)
    if start[:4] in surfer.DRIVERS:
        return surfer.read_binary(path, start[:4])
    if start[:4] in gravsoft.BYTE_ORDERS:
        return gravsoft.read_binary(path)
    return pgm.read(path) if pgm.SIGNATURE.match(start) else None


def _open_other(path: Path, start: bytes, kind: GridKind | None) -> GridFile:
    """Text formats, and those that only their extension identifies."""
    words = start.decode(text.encoding_of(start), errors="replace")
    if "earth_gravity_constant" in words.lower():
        raise InputError(f"{path} is a global gravity model, not a grid. Make one with `gridforge geoid --model`.")
    if "begin_of_head" in words.lower():
        return isg.read(path)
    if re.search(mesh.HEADING, words):
        return mesh.read(path)
    words = re.sub(_COMMENTS, "", words, count=1)
    if words[:8].upper() == "NUM_OREC":
        return ntv2_text.read(path, kind)
    for signature, refusal in _NOT_GRIDS.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {refusal}")
    readers = [read for pattern, read in _BY_FIRST_WORDS if re.match(pattern, words, re.IGNORECASE)]
    readers += [read for ending, read in _BY_EXTENSION.items() if ending == path.suffix.lower()]
    readers += [read for pattern, read in _BY_FIRST_NUMBERS if re.match(pattern, words[:2000])]
    if readers:
        return readers[0](path)
    raise InputError(
        f"{path} is not a grid that gridforge reads. Give a GeoTIFF, NTv2 (.gsb, .gsa), GTX (.gtx), ISG, BYN (.byn), "
        "NGS, NADCON (.las, .los), GRAVSOFT, IGN, GSI, REDNAP, XYZ, ESRI ASCII, Surfer or GeographicLib file."
    )
