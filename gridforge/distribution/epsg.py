"""A bundle in the terms of the EPSG Dataset: CRSs, a method and its parameters."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from gridforge.bundle import Bundle
from gridforge.geodesy.crs import CrsKind
from gridforge.grid.bands import length_text
from gridforge.models.datum.helmert import Helmert
from gridforge.models.datum.model import DatumModel, GeocentricModel
from gridforge.models.datum.settings import Convention, Matrix
from gridforge.models.height.model import VerticalModel
from gridforge.models.site.model import PlaneModel
from gridforge.proj.operation import extent
from gridforge.proj.pipeline import decimal

_HELMERT_PARAMETERS = (
    *((8605 + n, f"{axis}-axis translation", "metre") for n, axis in enumerate("XYZ")),
    *((8608 + n, f"{axis}-axis rotation", "arc-second") for n, axis in enumerate("XYZ")),
    (8611, "Scale difference", "parts per million"),
    *((code, f"Ordinate {n} of evaluation point", "metre") for n, code in enumerate((8617, 8618, 8667), start=1)),
)
_SIMILARITY_PARAMETERS = (
    (8621, "Ordinate 1 of evaluation point in target CRS", "metre"),
    (8622, "Ordinate 2 of evaluation point in target CRS", "metre"),
    (8614, "Rotation angle of source CRS axes", "arc-second"),
    (1061, "Scale factor for source CRS axes", "unity"),
)
_HELMERT_METHODS = {
    # In the geog2D domain, then the geocentric.
    "Geocentric translations ({} domain)": (9603, 1031),
    "Position Vector transformation ({} domain)": (9606, 1033),
    "Coordinate Frame rotation ({} domain)": (9607, 1032),
    "Molodensky-Badekas (PV {} domain)": (1063, 1061),
    "Molodensky-Badekas (CF {} domain)": (9636, 1034),
}


class Parameter(NamedTuple):
    code: int
    name: str
    value: str
    unit: str = ""
    """Empty for a file."""


@dataclass(frozen=True)
class Entry:
    """One coordinate transformation, as the Dataset would list it."""

    source: CRS
    target: CRS
    method_code: int
    method: str
    parameters: tuple[Parameter, ...]
    remarks: tuple[str, ...] = ()
    lacks: str = ""
    """What the method leaves out of the model, if anything."""
    interpolation: CRS | None = None


def entry_for(bundle: Bundle) -> Entry:
    model, grids = bundle.model, bundle.manifest.grids
    if isinstance(model, VerticalModel):
        return _heights(model, grids["grid"])
    if isinstance(model, PlaneModel):
        return _similarity(model)
    assert isinstance(model, DatumModel)
    if "grid" not in grids:
        return _helmert(model, bundle)
    if "ntv2" not in grids:
        return replace(_helmert(model, bundle), lacks=f"the grid {grids['grid']}, which is applied before the Helmert")
    file = Parameter(8656, "Latitude and longitude difference file", grids["ntv2"])
    remarks = ["The grid holds the whole transformation. Its accuracy fields are in metres."]
    remarks += _greenwich_remarks(model)
    return Entry(model.source.geographic, model.target.geographic, 9615, "NTv2", (file,), tuple(remarks))


def epsg_extent(bounds: tuple[float, ...]) -> tuple[float, float, float, float]:
    """West, south, east and north, rounded outward to the Dataset's hundredths of a degree."""
    west, south, east, north = (round(100 * edge, 6) for edge in extent(bounds))
    return math.floor(west) / 100, math.floor(south) / 100, math.ceil(east) / 100, math.ceil(north) / 100


def _greenwich_remarks(model: DatumModel | VerticalModel) -> list[str]:
    return [
        f"Longitudes here are degrees from Greenwich, where {side.label} counts from another meridian."
        for side in (model.source, model.target)[: 1 + isinstance(model, DatumModel)]
        if side.prime_meridian != 0
    ]


def _helmert(model: DatumModel, bundle: Bundle) -> Entry:
    helmert, in_3d = model.helmert, isinstance(model, GeocentricModel)
    values = (*helmert.values, *(helmert.pivot or ()))
    if helmert.pivot is None and not any(helmert.values[3:]):
        values, position = values[:3], 0
    else:
        position = 1 + (helmert.convention is Convention.COORDINATE_FRAME) + 2 * (helmert.pivot is not None)
    method, codes = list(_HELMERT_METHODS.items())[position]
    parameters = tuple(
        Parameter(code, name, decimal(value), unit)
        for (code, name, unit), value in zip(_HELMERT_PARAMETERS, values, strict=False)
    )
    remarks = _greenwich_remarks(model)
    if (gap := _small_angle_gap(helmert, model, bundle)) >= 0.0005:
        remarks.append(
            f"The fit used the full rotation matrix. With this method's small-angle one, results differ by up to "
            f"{length_text(gap)}. A fit with --matrix small_angle matches the method."
        )
    sides = [side.geocentric if in_3d else side.geographic for side in (model.source, model.target)]
    method = method.format("geocentric" if in_3d else "geog2D")
    return Entry(sides[0], sides[1], codes[in_3d], method, parameters, tuple(remarks))


def _small_angle_gap(helmert: Helmert, model: DatumModel, bundle: Bundle) -> float:
    points = model.positions(bundle.reference.source)
    gaps = replace(helmert, matrix=Matrix.SMALL_ANGLE).apply(points) - helmert.apply(points)
    return float(np.linalg.norm(gaps, axis=1).max())


def _heights(model: VerticalModel, grid: str) -> Entry:
    source, target = model.source, model.target
    assert target.vertical is not None
    lacks = f"the term that depends on height: {model.formula}" if model.height_factor else ""
    remarks = ["The grid's values are metres upward, and are interpolated bilinearly.", *_greenwich_remarks(model)]
    if source.vertical is not None:
        start, code, method = source.vertical, 1129, "Vertical Offset by Grid Interpolation (gtg)"
        file, interpolation = Parameter(8732, "Vertical offset file", grid), source.geographic
    else:
        code, surface = (1123, "GravityRelatedHeight") if target.height_unit > 0 else (1127, "Depth")
        start, method = source.geographic.to_3d(), f"Geographic3D to {surface} (gtg)"
        file, interpolation = Parameter(8666, "Geoid (height correction) model file", grid), None
    return Entry(start, target.vertical, code, method, (file,), tuple(remarks), lacks, interpolation)


def _similarity(model: PlaneModel) -> Entry:
    parameters = tuple(
        Parameter(code, name, decimal(value, 14), unit)
        for (code, name, unit), value in zip(_SIMILARITY_PARAMETERS, model.values, strict=True)
    )
    sides = model.source, model.target
    in_metres = all(side.kind in (CrsKind.LOCAL, CrsKind.PROJECTED) and side.unit == 1 for side in sides)
    lacks = "" if in_metres else "the steps in pipeline.proj that bring each side to a plane in metres"
    remarks = ("The first ordinate is east, and the second north.",)
    return Entry(model.source.crs, model.target.crs, 9621, "Similarity transformation", parameters, remarks, lacks)
