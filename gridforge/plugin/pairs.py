"""A bundle's own row in the auxiliary database, for each pair of CRSs that its step names."""

import numpy as np

from gridforge.clients.auxiliary import Row
from gridforge.geodesy.longitudes import wrapped
from gridforge.operation.value import BARE, MERGED, Operation
from gridforge.proj.operation import extent
from gridforge.proj.registration import Pair


def own_row(operation: Operation, pair: Pair, grid: str, name: str, accuracy: float) -> Row:
    """`grid` is the bare name of the installed grid."""
    method, definition = operation.step.registered_operation(pair, grid)
    area = "".join(filter(str.isprintable, operation.area_of_use))[:500]
    is_fitted = operation.kind not in (BARE, MERGED)
    origin = "Fitted by gridforge. Cross-validated" if is_fitted else "A grid that gridforge installed. Stated"
    return Row(
        name=name,
        source=pair.source_code,
        target=pair.target_code,
        method=method,
        definition=definition,
        accuracy=accuracy,
        extent=extent(served_bounds(operation)),
        # PROJ passes over an operation whose area has these very characters.
        area=area.replace("- offshore", "offshore"),
        remarks=f"{origin} accuracy {operation.accuracy_m:g} m.",
        interpolation=pair.interpolation,
    )


def served_bounds(operation: Operation) -> tuple[float, ...]:
    """The bundle's bounds together with their image, since PROJ tests a point on its way back against them too."""
    assert operation.bounds is not None
    reference = operation.reference
    shift = (
        operation.target.to_geodetic(reference.target)[:, :2] - operation.source.to_geodetic(reference.source)[:, :2]
    )
    shift = np.column_stack([wrapped(shift[:, 0]), shift[:, 1]]).round(6)
    west, south, east, north = np.add(operation.bounds, [*shift.min(0, initial=0), *shift.max(0, initial=0)])
    return float(west), max(float(south), -90), float(east), min(float(north), 90)
