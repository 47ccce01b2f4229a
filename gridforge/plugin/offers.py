"""The operations that PROJ has for a pair of CRSs."""

import ctypes
import os
from collections.abc import Sequence
from contextlib import suppress
from ctypes.util import find_library
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyproj.datadir import get_data_dir, get_user_data_dir  # type: ignore[attr-defined]
from pyproj.transformer import TransformerGroup

from gridforge.plugin.libraries import library_of

_WORLD = (-180.0, -90.0, 180.0, 90.0)
_PARTIAL_INTERSECTION = _DISCARD_IF_GRID_MISSING = 1


@dataclass(frozen=True)
class Offer:
    name: str
    accuracy: float | None
    extent: Sequence[float]
    area: str
    pipeline: str
    available: bool
    """Whether its grids are on this machine."""


def overlap(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two of PROJ's extents share any area."""
    widths = [(box[2] - box[0]) % 360 or 360 for box in (first, second)]
    across = (second[0] - first[0]) % 360 < widths[0] or (first[0] - second[0]) % 360 < widths[1]
    return across and first[1] < second[3] and second[1] < first[3]


def offers(source: str, target: str) -> list[Offer]:
    """Those that PROJ would choose among if it had every grid, and those that it chooses among here."""
    group = TransformerGroup(source, target)
    found = [_offer(each, each.description, available=True) for each in group.transformers]
    missing = [_offer(each, each.name, available=False) for each in group.unavailable_operations]
    return [*found, *missing, *(usable_offers(source, target) if missing else [])]


def usable_offers(source: str, target: str) -> list[Offer]:
    """Those that pyproj's PROJ chooses among here, if its library can be reached. The CRSs may have epochs."""
    proj = library_of("pyproj._transformer", "proj", "proj_create_operations")
    folders = [*get_data_dir().split(os.pathsep), get_user_data_dir()]
    return _with_grids_at_hand(proj, folders, source, target) if proj else []


def other_offers(source: str, target: str) -> dict[str, list[Offer]]:
    """Those that rasterio's PROJ and the system's choose among, where their libraries can be reached."""
    import rasterio._env

    found = {}
    bundled = Path(rasterio.__file__).with_name("proj_data")
    # Some wheels rename PROJ's functions.
    for prefix in ("proj", "internal_proj") if bundled.is_dir() else ():
        if proj := library_of("rasterio._env", "proj", f"{prefix}_create_operations"):
            found["rasterio"] = _with_grids_at_hand(proj, [str(bundled)], source, target, prefix)
    with suppress(OSError, AttributeError):
        if name := find_library("proj"):
            found["cs2cs"] = _with_grids_at_hand(ctypes.CDLL(name), [], source, target)
    return found


def _offer(operation: Any, name: str, *, available: bool) -> Offer:
    area, accuracy = operation.area_of_use, operation.accuracy
    extent, where = (area.bounds, area.name or "") if area else (_WORLD, "World")
    return Offer(name, accuracy if accuracy >= 0 else None, extent, where, operation.to_proj4() or "", available)


def _with_grids_at_hand(
    proj: ctypes.CDLL, folders: Sequence[str], source: str, target: str, prefix: str = "proj"
) -> list[Offer]:
    """Where grids are missing, `from_crs` turns to indirect routes. pyproj has no way to list those."""

    def call(name: str, result: Any, *arguments: Any) -> Any:
        function = getattr(proj, f"{prefix}_{name}")
        function.restype = result
        value = function(*arguments)
        return ctypes.c_void_p(value) if result is ctypes.c_void_p else value

    # This runs in a process that ends at once, so nothing is freed.
    handle = ctypes.c_void_p
    context = call("context_create", handle)
    paths = (ctypes.c_char_p * len(folders))(*(folder.encode() for folder in folders))
    call("context_set_search_paths", None, context, len(folders), paths)
    factory = call("create_operation_factory_context", handle, context, None)
    call("operation_factory_context_set_spatial_criterion", None, context, factory, _PARTIAL_INTERSECTION)
    call("operation_factory_context_set_grid_availability_use", None, context, factory, _DISCARD_IF_GRID_MISSING)
    sides = [call("create", handle, context, crs.encode()) for crs in (source, target)]
    if not all(sides):
        return []
    listing = call("create_operations", handle, context, *sides, factory)
    found = []
    for index in range(call("list_get_count", ctypes.c_int, listing)):
        operation = call("list_get", handle, context, listing, index)
        edges, area = [ctypes.c_double(edge) for edge in _WORLD], ctypes.c_char_p(b"World")
        call("get_area_of_use", ctypes.c_int, context, operation, *map(ctypes.byref, (*edges, area)))
        accuracy = call("coordoperation_get_accuracy", ctypes.c_double, context, operation)
        name = call("get_name", ctypes.c_char_p, operation)
        pipeline = call("as_proj_string", ctypes.c_char_p, context, operation, 0, None)
        name, where, pipeline = ((text or b"").decode() for text in (name, area.value, pipeline))
        extent = [edge.value for edge in edges]
        found.append(Offer(name, accuracy if accuracy >= 0 else None, extent, where, pipeline, available=True))
    return found
