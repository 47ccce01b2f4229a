"""A pipeline as a coordinate operation in PROJJSON and WKT2."""

from collections.abc import Sequence
from typing import Any

from pyproj.crs.coordinate_operation import CoordinateOperation  # type: ignore[attr-defined]

from gridforge.geodesy.crs import System, unbound
from gridforge.proj.pipeline import in_crs_axis_order


def operation_json(
    name: str,
    pipeline: str,
    source: System,
    target: System,
    *,
    accuracy: float | None,
    bounds: tuple[float, ...] | None,
    area_of_use: str,
    remarks: str,
    is_fitted: bool,
) -> dict[str, Any]:
    """`pipeline` is in x/y order; the operation takes each CRS's own."""
    if is_fitted and accuracy is None:
        # A released bundle must print the WKT that it always did, so these words stay.
        remarks += ". Unchecked: no mark was to spare."
    operation = {
        "type": "Transformation",
        "name": name,
        "source_crs": unbound(source.crs).to_json_dict(),
        "target_crs": unbound(target.crs).to_json_dict(),
        "method": {"name": f"PROJ-based operation method: {in_crs_axis_order(pipeline, source, target)}"},
        "parameters": [],
        **({} if accuracy is None else {"accuracy": f"{accuracy:g}"}),
        "remarks": remarks,
    }
    if bounds is None:
        return operation
    scope = "Transformation fitted to common points." if is_fitted else "Transformation by a grid."
    return operation | {"scope": scope, "area": area_of_use, "bbox": bounding_box(bounds)}


def bounding_box(bounds: tuple[float, ...]) -> dict[str, float]:
    """As PROJJSON has it."""
    west, south, east, north = extent(bounds)
    return {"south_latitude": south, "west_longitude": west, "north_latitude": north, "east_longitude": east}


def extent(bounds: tuple[float, ...]) -> tuple[float, float, float, float]:
    """Bounds as PROJ states an extent: within -180..180, so west exceeds east across the antimeridian."""
    west, south, east, north = (round(edge, 9) for edge in bounds)
    if east - west >= 360:
        return -180.0, south, 180.0, north
    if west < -180:
        west = round(west + 360, 9)
    if east > 180:
        east = round(east - 360, 9)
    return west, south, east, north


def operation_wkt(operation: dict[str, Any]) -> str:
    return str(CoordinateOperation.from_json_dict(operation).to_wkt("WKT2_2019", pretty=True))


def area_text(bounds: Sequence[float] | None) -> str:
    """The name of an area that the user has not named."""
    if bounds is None:
        return "The site"
    west, south, east, north = extent(tuple(bounds))
    return f"Longitudes {west:.6g} to {east:.6g}, latitudes {south:.6g} to {north:.6g}"
