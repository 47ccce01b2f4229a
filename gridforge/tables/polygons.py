"""Polygons from a GIS layer, as regions. GeoJSON is read with no further library."""

from __future__ import annotations

import json
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
lazy import shapely
lazy from shapely import affinity

from gridforge._support.arrays import Floats
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.crs import CrsKind, System, parse_crs
from gridforge.geodesy.longitudes import turns_to
from gridforge.geodesy.region import Region
from gridforge.tables.layers import VectorFile

_NAME_FIELDS = ("zone", "name", "id")
_PIECES = 200
"""An edge that is straight on a map is curved in degrees, so none is left longer than this part of its polygon."""
_WANTED = "Give polygons as GeoJSON, GeoPackage, Shapefile, FlatGeobuf or KML."

type _Feature = tuple[shapely.Geometry | None, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Polygons:
    origin: str
    """The file's name, for messages."""
    by_name: dict[str, Region]
    """Features of one name are joined. One with no name has its number."""
    warnings: tuple[str, ...]

    @cached_property
    def whole(self) -> Region:
        return Region.joined(list(self.by_name.values()))


def read_polygons(given: Any, system: System, near: Bounds) -> Polygons:
    """Read a file, or anything with a `__geo_interface__`, into degrees on the datum of `system`.

    A layer that names no CRS is in those degrees already, or else in `system`, if its numbers are too large for them.
    Some part of it must lie within the bounds `near`.
    """
    origin = given.name if isinstance(given, Path) else "the polygons in memory"
    features, crs = _from_file(given) if isinstance(given, Path) else _from_memory(given, origin)
    shapes: dict[str, list[shapely.Polygon]] = defaultdict(list)
    mended = []
    for name, (geometry, _) in zip(_names(features), features, strict=True):
        for part in shapely.get_parts(shapely.get_parts(geometry)):
            if isinstance(part, shapely.Polygon) and not part.is_empty:
                shapes[name].append(part)
    crs = _crs_of(crs, [part for parts in shapes.values() for part in parts], system, origin)
    to_degrees = None if crs is None else _transformer(crs, system, origin)
    by_name, near_lon = {}, (near[0] + near[2]) / 2
    for name, parts in shapes.items():
        placed = [_in_degrees(part, to_degrees, near_lon, f"{origin}, polygon {name}") for part in parts]
        if not shapely.is_valid(placed).all():
            mended.append(name)
        region = Region.of(shapely.union_all(shapely.make_valid(placed, method="structure")))
        if not region.is_empty:
            by_name[name] = region
    if not by_name:
        raise InputError(f"{origin} holds no polygon that has an area. {_WANTED} Lines and points will not do.")
    if all((Region.of_bounds(near) & region).is_empty for region in by_name.values()):
        lies, should = (" ".join(f"{edge:.6g}" for edge in box) for box in (next(iter(by_name.values())).bounds, near))
        raise InputError(
            f"{origin} lies at {lies} (west, south, east, north), outside the area {should}. "
            "Check its CRS, and that each longitude comes before its latitude."
        )
    warning = f"{origin}: the outline crosses itself in polygon {listed(mended)}. All that it encloses is taken."
    return Polygons(origin, by_name, (warning,) if mended else ())


def _from_file(path: Path) -> tuple[list[_Feature], CRS | None]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. {_WANTED}")
    file = VectorFile.of(path, path.name)
    if file is None or file.format == "GeoJSON":
        try:
            content = json.loads(path.read_bytes())
        except ValueError, RecursionError:
            cause = "is not a GIS layer" if file is None else "is not valid JSON"
            raise InputError(f"{path} {cause}. {_WANTED}") from None
        return _from_geojson(content, path.name)
    layers = file.layers(None)
    names = [name for name, kind in layers.items() if "Polygon" in (kind or "")]
    names = names or [name for name, kind in layers.items() if kind == "Unknown"] or list(layers)[:1]
    if len(names) > 1:
        raise InputError(f"{path} has polygons in the layers {listed(names)}. Save one of them in a file of its own.")
    with file.reading() as pyogrio:
        meta, _, shapes, columns = pyogrio.raw.read(file.for_gdal, layer=names[0], force_2d=True)
    geometries = [] if shapes is None else shapely.from_wkb(shapes, on_invalid="fix")
    fields = dict(zip(meta["fields"], (column.tolist() for column in columns), strict=True))
    features = [(shape, {key: values[row] for key, values in fields.items()}) for row, shape in enumerate(geometries)]
    return features, file.crs(names[0])


def _from_memory(given: Any, origin: str) -> tuple[list[_Feature], CRS | None]:
    features, crs = _from_geojson(getattr(given, "__geo_interface__", given), origin)
    return features, getattr(given, "crs", crs)


def _from_geojson(content: Any, origin: str) -> tuple[list[_Feature], CRS | None]:
    try:
        features: list[_Feature] = []
        for item in content["features"] if content["type"] == "FeatureCollection" else [content]:
            geometry = item["geometry"] if item["type"] == "Feature" else item
            with np.errstate(invalid="ignore"):
                shape = None if geometry is None else shapely.force_2d(shapely.geometry.shape(geometry))
            features.append((shape, dict(item.get("properties") or {})))
        name = content["crs"]["properties"]["name"] if content.get("crs") else None
    except LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError:
        raise InputError(f"{origin} is not GeoJSON with whole polygons. Export it again from a GIS.") from None
    return features, None if name is None else parse_crs(name, f"CRS of {origin}")


def _names(features: list[_Feature]) -> list[str]:
    """From a field that is headed as names are, or else from the first whose text tells the features apart."""
    keys = list(dict.fromkeys(key for _, fields in features for key in fields))
    headed = [key for wanted in _NAME_FIELDS for key in keys if str(key).lower() == wanted]
    wordy = [key for key in keys if all(isinstance(fields.get(key), str) for _, fields in features)]
    distinct = [key for key in wordy if len({fields[key] for _, fields in features}) == len(features)]
    key = next(iter(headed + distinct), "")
    texts = ["" if fields.get(key) is None else str(fields[key]) for _, fields in features]
    names = ["".join(filter(str.isprintable, " ".join(text.split()))) for text in texts]
    return [name or str(number) for number, name in enumerate(names, start=1)]


def _crs_of(stated: CRS | None, shapes: list[shapely.Polygon], system: System, origin: str) -> CRS | None:
    """None for degrees that need no conversion."""
    points = shapely.get_coordinates(shapes)
    if not np.isfinite(points).all():
        raise InputError(f"{origin} has a vertex that is not a number. Export it again from a GIS.")
    if stated is not None or (np.abs(points) <= (360, 90)).all():
        return stated
    if system.kind is CrsKind.PROJECTED and np.abs(points).max() > 360:
        return system.horizontal
    raise InputError(
        f"{origin} names no CRS, and its coordinates are not longitudes and latitudes, in that order. "
        "Export it with its CRS, or in degrees with the longitude first."
    )


def _transformer(crs: CRS, system: System, origin: str) -> Transformer:
    try:
        return Transformer.from_crs(crs.to_2d(), system.geographic, always_xy=True)
    except ProjError:
        raise InputError(f"{origin} is in {crs.name}, which has no place on the Earth. Export it in degrees.") from None


def _in_degrees(polygon: shapely.Polygon, to_degrees: Transformer | None, near_lon: float, label: str) -> Any:
    if to_degrees is not None and to_degrees.source_crs and to_degrees.source_crs.is_projected and polygon.length:
        polygon = shapely.segmentize(polygon, polygon.length / _PIECES)
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    if to_degrees is not None:
        rings = [np.column_stack(to_degrees.transform(*ring.T)) for ring in rings]
    if not all((np.abs(ring) <= (720, 90)).all() for ring in rings):
        raise InputError(f"{label}: its coordinates do not fit the CRS that the file names. Correct that CRS.")
    shell, *holes = (_unbroken(ring, label) for ring in rings)
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    holes = [hole + np.array([turns_to(hole[0, 0], middle), 0]) for hole in holes]
    return affinity.translate(shapely.Polygon(shell, holes), turns_to(middle, near_lon))


def _unbroken(ring: Floats, label: str) -> Floats:
    """With no jump at the antimeridian. An edge from -180 to 180 is no jump: it goes round the Earth."""
    steps = np.diff(ring[:, 0], prepend=ring[0, 0])
    turns = np.cumsum(np.where(np.abs(steps) < 360, turns_to(steps), 0))
    if turns[-1]:
        raise InputError(f"{label} goes round a pole, which a grid in degrees cannot do. Cut it along a meridian.")
    return np.column_stack([ring[:, 0] + turns, ring[:, 1]])
