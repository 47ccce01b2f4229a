"""What the readers share: their result, and the refusal of headers that cannot be true."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from pyproj import CRS

from gridforge._support.limits import MAX_GRID_NODES
from gridforge.errors import InputError
from gridforge.grid.bands import METRES_PER_ARC_SECOND, length_text, value_bands
from gridforge.grid.value import Grid, GridKind, Lattice, NodeValues, Subgrid

MAX_SUBGRIDS = 50_000
MAX_BANDS = 64
_CANADIAN_DIFFERENCE = re.compile(r"HT2_\d{4}(v\d+)?_CGG2013", re.IGNORECASE)
"""Natural Resources Canada's name for a grid of CGVD28 less CGVD2013."""


class GridFormat(StrEnum):
    GEOTIFF = "GeoTIFF"
    GTX = "GTX"
    NTV2 = "NTv2"
    NTV2_TEXT = "NTv2 text"
    ISG = "ISG"
    BYN = "BYN"
    NGS = "NGS binary"
    NGS_TEXT = "NGS or GSI text"
    REDNAP = "REDNAP text"
    MESH = "GSI mesh codes"
    GRAVSOFT = "GRAVSOFT text"
    GRAVSOFT_BINARY = "GRAVSOFT binary"
    NADCON = "NADCON"
    NADCON5 = "NGS .b"
    IGN = "IGN text"
    XYZ = "XYZ text"
    ESRI = "ESRI ASCII"
    SURFER = "Surfer"
    PGM = "GeographicLib PGM"


class DamagedGridError(InputError):
    """The file is a grid of a known format, and breaks that format's rules."""


class TruncatedGridError(DamagedGridError):
    """The header promises more than the file holds."""


@dataclass(frozen=True, eq=False)
class GridFile:
    """A grid, with what reading it showed of the file."""

    path: Path
    format: GridFormat
    grid: Grid
    storage: str = ""
    """Byte order, data type and compression, in words."""
    kind_is_stated: bool = False
    notes: tuple[str, ...] = ()
    """What was assumed, converted or passed over."""
    faults: tuple[str, ...] = ()
    """Departures from the format for which PROJ refuses or misreads the file."""
    remarks: tuple[str, ...] = ()
    """Departures that do not change PROJ's results."""
    warnings: tuple[str, ...] = ()
    """Concerns about the reading itself, such as nodes placed elsewhere than the header says."""
    stated_factor: float = 1.0
    """The metres or arc-seconds in the unit that the file declares."""
    given_unit: str | None = None
    """The unit of the stored heights, where the user named it."""
    crashes_proj: bool = False
    """Whether handing this very file to PROJ may end the process."""
    missing_tags: tuple[str, ...] = ()
    """Descriptive tags that PROJ-data asks for."""
    nodes_in_target: bool = False
    """Whether the format lays its nodes out in the CRS that the grid leads to."""

    def is_subtracted(self, target: CRS | None = None) -> bool:
        """Canada's grids are tagged as offsets from CGVD28, like any that are added. EPSG and PROJ subtract them.

        `target` is the vertical CRS that it leads to, if that is not the one that it names.
        """
        target = target or self.grid.target_crs
        if self.grid.kind is not GridKind.VERTICAL or (target and target.name.startswith("CGVD28")):
            return False
        names = f"{self.path.name} {self.grid.metadata.get('TIFFTAG_IMAGEDESCRIPTION', '')}"
        return bool(_CANADIAN_DIFFERENCE.search(names))


def geoid_file(path: Path, format: GridFormat, lattice: Lattice, values: NodeValues, storage: str) -> GridFile:
    """The result for a format that holds one lattice of heights in metres."""
    grid = Grid(GridKind.GEOID, value_bands(GridKind.GEOID), (Subgrid("", lattice, values),))
    return GridFile(path, format, grid, storage)


def not_heights(path: Path | str, content: str) -> InputError:
    return InputError(f"{path} holds {content}, not geoid heights. Give the geoid's own file.")


def moved_nodes(cause: str, degrees: float) -> str:
    """The warning for a header whose limits and spacing disagree."""
    metres = length_text(abs(degrees) * 3600 * METRES_PER_ARC_SECOND)
    return f"{cause}, so nodes are placed up to {metres} from where the header puts them. Check the header."


def uneven_spans(lattice: Lattice, width: float, height: float) -> tuple[str, ...]:
    """A warning if a header's limits, `width` and `height` degrees apart, miss the lattice by 1% of a cell."""
    misfits = (lattice.east - lattice.west - width, lattice.dx), (lattice.north - lattice.south - height, lattice.dy)
    worst = max((abs(misfit) for misfit, step in misfits if abs(misfit) > 0.01 * step), default=0)
    return (moved_nodes("The limits are not a whole number of steps apart", worst),) if worst else ()


def truncated(path: Path, detail: str) -> TruncatedGridError:
    return TruncatedGridError(f"{path} is truncated, or its header is wrong: {detail}. Fetch or export it again.")


def damaged(path: Path, detail: str) -> DamagedGridError:
    return DamagedGridError(f"{path} is damaged: {detail}. Fetch or export it again.")


def require_bytes(path: Path, needed: int, size: int) -> None:
    if needed > size:
        raise truncated(path, f"the header promises {needed:,} bytes and the file holds {size:,}")


def require_node_limit(path: Path | str, nodes: int) -> None:
    if nodes > MAX_GRID_NODES:
        raise InputError(f"{path} has {nodes:,} nodes, and the limit is {MAX_GRID_NODES:,}. Crop or thin it first.")


def projected_heights(subject: Path | str) -> InputError:
    return InputError(
        f"{subject} has its nodes in a projected CRS, and PROJ applies heights only on a lattice in degrees. List the "
        "nodes as east, north and height, and fit them with `gridforge vertical FILE --columns east,north,geoid_height "
        "--source CRS --target HEIGHT_CRS --out FOLDER`. For a GeoTIFF, ESRI or Surfer file, `gdalwarp -r bilinear "
        "-s_srs CRS -t_srs GEOGRAPHIC_CRS` also serves."
    )


def require_degrees(path: Path, bounds: Iterable[float]) -> None:
    """For formats that serve maps in any CRS, and name none."""
    if max(map(abs, bounds)) > 720:
        raise projected_heights(path)


def require_lattice(path: Path, lattice: Lattice, geographic: bool = True) -> None:
    """Refuse a lattice that is empty, runs backwards, leaves the globe or is over the limit."""
    if min(lattice.columns, lattice.rows) < 2:
        raise damaged(path, f"it has {lattice.columns} columns and {lattice.rows} rows, and needs two of each")
    if not (all(map(math.isfinite, lattice.bounds)) and min(lattice.dx, lattice.dy) > 1e-8):
        raise damaged(path, f"its spacing is {lattice.dx:g} by {lattice.dy:g}, from {lattice.west:g} {lattice.south:g}")
    require_node_limit(path, lattice.nodes)
    pole = 90 + min(lattice.dy, 90)
    if geographic and (max(-lattice.south, lattice.north) > pole or max(-lattice.west, lattice.east) > 720):
        raise damaged(
            path,
            f"its nodes span longitude {lattice.west:g} to {lattice.east:g} and latitude {lattice.south:g} to "
            f"{lattice.north:g}, which is off the globe (are the axes swapped, or the units not degrees?)",
        )


def unique_names(names: Iterable[str], width: int | None = None) -> list[str]:
    """The names, cut to `width`, with a number for any that is blank or repeated."""
    wanted = [name[:width].strip() for name in names]
    reserved, given = set(wanted), dict[str, None]()
    number = 0
    for name in wanted:
        if not name or name in given:
            stem = name or "GRID"
            while not name or name in reserved:
                number += 1
                name = stem[: width and width - len(str(number))] + str(number)
            reserved.add(name)
        given[name] = None
    return list(given)


def crs_on_ellipsoid(name: str, semi_major: float, semi_minor: float) -> CRS:
    """Longitude and latitude on a datum of which only a name and the ellipsoid are known."""
    ellipsoid = {"name": "unknown", "semi_major_axis": semi_major, "semi_minor_axis": semi_minor}
    axes = [("Latitude", "lat", "north"), ("Longitude", "lon", "east")]
    return CRS.from_json_dict(
        {
            "type": "GeographicCRS",
            "name": name,
            "datum": {"type": "GeodeticReferenceFrame", "name": name, "ellipsoid": ellipsoid},
            "coordinate_system": {
                "subtype": "ellipsoidal",
                "axis": [{"name": n, "abbreviation": a, "direction": d, "unit": "degree"} for n, a, d in axes],
            },
        }
    )


def require_writable(grid: Grid, path: Path | str) -> None:
    """Refuse a Grid whose parts disagree, or that is over the limit."""
    if not grid.subgrids or len(grid.bands) < len(value_bands(grid.kind)):
        raise InputError(f"{path}: the grid has no subgrid, or too few bands for {grid.kind.value}.")
    require_node_limit(path, grid.nodes)
    for subgrid, parent in zip(grid.subgrids, grid.parents, strict=True):
        lattice = subgrid.lattice
        expected = (len(grid.bands), lattice.rows, lattice.columns)
        if tuple(subgrid.values.shape) != expected or min(expected[1:]) < 2 or not min(lattice.dx, lattice.dy) > 0:
            raise InputError(
                f"{path}: subgrid {subgrid.name!r} has values of shape {subgrid.values.shape} on a lattice of "
                f"{expected}. They must agree, with a positive spacing and at least two rows and columns."
            )
        if subgrid.parent is not None and parent < 0:
            raise InputError(f"{path}: subgrid {subgrid.name!r} must come after its parent {subgrid.parent!r}.")
