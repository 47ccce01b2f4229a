"""A datum transformation in the terms of the EPSG Dataset."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import System
from gridforge.grid.bands import length_text
from gridforge.proj.epsg import Entry, Parameter, greenwich_remarks
from gridforge.proj.helmert import Helmert, epsg_parameters
from gridforge.proj.pipeline import decimal
from gridforge.proj.rotations import Convention, Matrix

_PIVOT_CODES = (8617, 8618, 8667)
# Each method's name, and its codes in the geog2D domain and in the geocentric.
_TRANSLATIONS = "Geocentric translations ({} domain)", (9603, 1031)
_ROTATIONS = {
    Convention.POSITION_VECTOR: ("Position Vector transformation ({} domain)", (9606, 1033)),
    Convention.COORDINATE_FRAME: ("Coordinate Frame rotation ({} domain)", (9607, 1032)),
}
_MOLODENSKY_BADEKAS = {
    Convention.POSITION_VECTOR: ("Molodensky-Badekas (PV {} domain)", (1063, 1061)),
    Convention.COORDINATE_FRAME: ("Molodensky-Badekas (CF {} domain)", (9636, 1034)),
}


def datum_entry(
    helmert: Helmert, source: System, target: System, grids: Mapping[str, str], points: Floats, *, in_3d: bool
) -> Entry:
    """`points` are geocentric positions across the area."""
    if "ntv2" in grids and "grid" in grids:
        file = Parameter(8656, "Latitude and longitude difference file", grids["ntv2"])
        remarks = ["The grid holds the whole transformation. Its accuracy fields are in metres."]
        remarks += greenwich_remarks(source, target)
        return Entry(source.geographic, target.geographic, 9615, "NTv2", (file,), tuple(remarks))
    values = helmert.values
    if helmert.pivot is not None:
        method, codes = _MOLODENSKY_BADEKAS[helmert.convention]
    elif any(values[3:]):
        method, codes = _ROTATIONS[helmert.convention]
    else:
        (method, codes), values = _TRANSLATIONS, values[:3]
    pivot = [
        Parameter(_PIVOT_CODES[n], f"Ordinate {n + 1} of evaluation point", decimal(value), "metre")
        for n, value in enumerate(helmert.pivot or ())
    ]
    parameters = (*epsg_parameters(values), *pivot)
    remarks = greenwich_remarks(source, target)
    gaps = replace(helmert, matrix=Matrix.SMALL_ANGLE).apply(points) - helmert.apply(points)
    if (gap := float(np.linalg.norm(gaps, axis=1).max())) >= 0.0005:
        remarks.append(
            f"The fit used the full rotation matrix. With this method's small-angle one, results differ by up to "
            f"{length_text(gap)}. A fit with --matrix small_angle matches the method."
        )
    sides = [side.geocentric if in_3d else side.geographic for side in (source, target)]
    method = method.format("geocentric" if in_3d else "geog2D")
    lacks = f"the grid {grids['grid']}, which is applied before the Helmert" if "grid" in grids else ""
    return Entry(sides[0], sides[1], codes[in_3d], method, parameters, remarks=tuple(remarks), lacks=lacks)
