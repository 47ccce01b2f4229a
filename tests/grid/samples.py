"""Grids for tests, files of them written without gridforge, and stock PROJ's reading of a file."""

import struct

import numpy as np
import rasterio
from pyproj import CRS, Geod, Transformer

from gridforge.grid import Band, Grid, GridKind, Lattice, Subgrid

LATTICE = Lattice(140.0, -39.0, 0.25, 0.2, 41, 31)
OFFSET_BANDS = (Band("latitude_offset", "arc-second"), Band("longitude_offset", "arc-second"))
ACCURACY_BANDS = (Band("latitude_offset_accuracy", "metre"), Band("longitude_offset_accuracy", "metre"))
GEOID_BANDS = (Band("geoid_undulation", "metre"),)
TAGS = {
    "area_of_use": "Victoria",
    "TIFFTAG_IMAGEDESCRIPTION": "A test grid",
    "TIFFTAG_COPYRIGHT": "Public domain",
    "TIFFTAG_DATETIME": "2024:05:06 07:08:09",
}


def offsets(lon, lat):
    """Arc-seconds north and east."""
    return np.stack([5.4 + 0.05 * np.sin(lon) + 0.03 * (lat + 36), 4.1 + 0.06 * np.cos(lat) - 0.02 * (lon - 145)])


def undulation(lon, lat):
    return np.stack([8 + 2 * np.sin(lon / 2) + 1.5 * (lat + 36) + 0.5 * np.cos(lat)])


def sampled(field, lattice=LATTICE):
    return field(*np.meshgrid(lattice.xs, lattice.ys)).astype("f4")


def child_of(lattice, column, row, cells=4, split=3):
    corner = lattice.west + column * lattice.dx, lattice.south + row * lattice.dy
    return Lattice(*corner, lattice.dx / split, lattice.dy / split, cells * split + 1, cells * split + 1)


def shift_grid(*subgrids):
    subgrids = subgrids or (Subgrid("ROOT", LATTICE, sampled(offsets)),)
    bands = (OFFSET_BANDS + ACCURACY_BANDS)[: subgrids[0].values.shape[0]]
    return Grid(GridKind.HORIZONTAL, bands, subgrids, CRS(4202), None, CRS(4283), TAGS)


def geoid_grid(*subgrids):
    subgrids = subgrids or (Subgrid("ROOT", LATTICE, sampled(undulation)),)
    return Grid(GridKind.GEOID, GEOID_BANDS, subgrids, CRS(4939), None, CRS(5711), TAGS)


def family(field):
    """A root, a child in its north-east corner, a grandchild in that one's, and a second child."""
    corner = child_of(LATTICE, 36, 26)
    members = [("ROOT", LATTICE, None), ("A", corner, "ROOT"), ("AA", child_of(corner, 8, 8), "A")]
    members.append(("B", child_of(LATTICE, 10, 10, cells=8, split=2), "ROOT"))
    return [Subgrid(name, lattice, sampled(field, lattice), parent) for name, lattice, parent in members]


def scattered(grid, count=200, beyond=0.0):
    """Points in every subgrid, and up to a share `beyond` past its edges."""
    random = np.random.default_rng(1)
    corners = np.array([subgrid.lattice.bounds for subgrid in grid.subgrids]).repeat(count, axis=0)
    shares = random.uniform(-beyond, 1 + beyond, (len(corners), 2))
    return (corners[:, :2] + shares * (corners[:, 2:] - corners[:, :2])).T


def proj_heights(path, lon, lat):
    operation = Transformer.from_pipeline(f'+proj=vgridshift +grids="{path}" +multiplier=1')
    heights = operation.transform(lon, lat, np.zeros(len(lon)))[2]
    return np.where(np.isfinite(heights), heights, np.nan)


def proj_shifted(path, lon, lat, direction="FORWARD"):
    operation = Transformer.from_pipeline(f'+proj=hgridshift +grids="{path}"')
    moved = np.array(operation.transform(lon, lat, direction=direction))
    return np.where(np.isfinite(moved), moved, np.nan)


def shifted(lon, lat, seconds):
    return np.array([lon + seconds[1] / 3600, lat + seconds[0] / 3600])


def assert_within(metres, found, expected):
    """Two (2, n) sets of positions agree, and lack a result at the same points."""
    known = np.isfinite(expected[0])
    assert known.any() and (np.isfinite(found[0]) == known).all()
    assert Geod(ellps="GRS80").inv(*found[:, known], *expected[:, known])[2].max() < metres


def gdal_tiff(path, values, lattice=LATTICE, *, names=None, units=None, tags=None, band_tags=None, **profile):
    """A GeoTIFF by GDAL. By default it follows PROJ's profile for a geoid (one band) or offsets (two)."""
    is_geoid = len(values) == 1
    bands = GEOID_BANDS if is_geoid else OFFSET_BANDS
    corner = lattice.west - lattice.dx / 2, lattice.north + lattice.dy / 2
    profile = {"crs": "EPSG:4202", "compress": "deflate", "dtype": values.dtype, **profile}
    scale = profile.pop("scale", None)
    transform = rasterio.Affine(lattice.dx, 0, corner[0], 0, -lattice.dy, corner[1])
    with rasterio.open(
        path, "w", "GTiff", lattice.columns, lattice.rows, len(values), transform=transform, **profile
    ) as out:
        out.descriptions = names or [band.name for band in bands]
        out.units = units or [band.unit for band in bands]
        kind, code = (GridKind.GEOID, 5711) if is_geoid else (GridKind.HORIZONTAL, 4283)
        out.update_tags(
            **{"TYPE": kind.value, "AREA_OR_POINT": "Point", "target_crs_epsg_code": code, **TAGS, **(tags or {})}
        )
        out.update_tags(len(values), **(band_tags or {}))
        if scale:
            out.scales, out.offsets = [scale[0]] * len(values), [scale[1]] * len(values)
        out.write(values[:, ::-1])
    return path


def gtx_bytes(values, lattice=LATTICE):
    header = struct.pack(">4d2i", lattice.south, lattice.west, lattice.dy, lattice.dx, lattice.rows, lattice.columns)
    return header + values.astype(">f4").tobytes()


def ngs_bytes(values, lattice=LATTICE, order="<"):
    header = lattice.south, lattice.west % 360, lattice.dy, lattice.dx, lattice.rows, lattice.columns, 1
    return struct.pack(order + "4d3i", *header) + values.astype(order + "f4").tobytes()


def byn_bytes(values, lattice=LATTICE, order="<", width=4):
    limits = [round(3600 * each) for each in (lattice.south, lattice.north, lattice.west, lattice.east)]
    header = struct.pack("<4i4hdh", *limits, round(3600 * lattice.dy), round(3600 * lattice.dx), 0, 1, 1000.0, width)
    stored = np.nan_to_num(np.round(values[0, ::-1] * 1000), nan=32767 if width == 2 else 9999000)
    return (header.ljust(48, b"\0") + bytes([order == "<"])).ljust(80, b"\0") + stored.astype(
        f"{order}i{width}"
    ).tobytes()


def ntv2_records(subgrids, target="GDA94", unit="SECONDS"):
    """(key, value) records, and an (n, 4) array of nodes after each subgrid's. Values are written as they stand."""
    per_degree = {"SECONDS": 3600.0, "MINUTES": 60.0}[unit]
    yield from {"NUM_OREC": 11, "NUM_SREC": 11, "NUM_FILE": len(subgrids), "GS_TYPE": unit, "VERSION": "TEST"}.items()
    yield from {"SYSTEM_F": "AGD66", "SYSTEM_T": target, "MAJOR_F": 6378160.0, "MINOR_F": 6356774.719}.items()
    yield from {"MAJOR_T": 6378137.0, "MINOR_T": 6356752.314}.items()
    for each in subgrids:
        lattice = each.lattice
        yield from {
            "SUB_NAME": each.name,
            "PARENT": each.parent or "NONE",
            "CREATED": "20240506",
            "UPDATED": "",
        }.items()
        limits = lattice.south, lattice.north, -lattice.east, -lattice.west, lattice.dy, lattice.dx
        keys = "S_LAT", "N_LAT", "E_LONG", "W_LONG", "LAT_INC", "LONG_INC"
        yield from ((key, limit * per_degree) for key, limit in zip(keys, limits, strict=True))
        yield "GS_COUNT", lattice.nodes
        nodes = np.zeros((lattice.nodes, 4))
        nodes[:, : len(each.values)] = each.values[:, :, ::-1].reshape(len(each.values), -1).T
        yield None, nodes
    yield "END", ""


def west_positive(subgrids, scale=1.0):
    signs = np.array([scale, -scale])[:, None, None]
    return [Subgrid(each.name, each.lattice, each.values * signs, each.parent) for each in subgrids]


def gsb_bytes(subgrids, order="<", padding="4x", **header):
    parts = []
    for key, value in ntv2_records(subgrids, **header):
        if key is None:
            parts.append(value.astype(order + "f4").tobytes())
        elif isinstance(value, str):
            parts.append(f"{key:8}{value:8}".encode())
        else:
            parts.append(
                f"{key:8}".encode() + struct.pack(order + ("d" if isinstance(value, float) else f"i{padding}"), value)
            )
    return b"".join(parts)


def gsa_text(subgrids, **header):
    lines = []
    for key, value in ntv2_records(subgrids, **header):
        lines += [f"{key:8}{value}"] if key else ["".join(f"{each:10.6f}" for each in node) for node in value]
    return "\n".join(lines) + "\n"


def rows_text(values, nodata):
    return "".join(" ".join(f"{each:.4f}" for each in row) + "\n" for row in np.nan_to_num(values[0, ::-1], nan=nodata))


def gravsoft_text(values, lattice=LATTICE):
    header = lattice.south, lattice.north, lattice.west, lattice.east, lattice.dy, lattice.dx
    return " ".join(f"{each:.6f}" for each in header) + "\n" + rows_text(values, 9999)


def isg_text(values, lattice=LATTICE, *, cells=False, digits=6, **entries):
    x, y = (lattice.dx / 2, lattice.dy / 2) if cells else (0, 0)
    angles = lattice.south - y, lattice.north + y, lattice.west - x, lattice.east + x, lattice.dy, lattice.dx
    keys = "lat min", "lat max", "lon min", "lon max", "delta lat", "delta lon"
    header = {"model name": "TEST", "data units": "meters"}
    header |= {key: f"{angle:.{digits}f}" for key, angle in zip(keys, angles, strict=True)}
    header |= {"nrows": lattice.rows, "ncols": lattice.columns, "nodata": "-9999.0000", "ISG format": "2.0"}
    header |= {key.replace("_", " "): value for key, value in entries.items()}
    lines = "".join(f"{key:15}= {value}\n" for key, value in header.items())
    return f"Licence: CC BY 4.0\nbegin_of_head ====\n{lines}end_of_head ====\n" + rows_text(values, -9999)


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
