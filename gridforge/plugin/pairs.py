"""A bundle's own row in the auxiliary database, for each pair of CRSs that its model names."""

import numpy as np

from gridforge.bundle import Bundle
from gridforge.clients.auxiliary import Row
from gridforge.geodesy.longitudes import wrapped
from gridforge.proj.operation import extent
from gridforge.proj.registration import Pair


def own_row(bundle: Bundle, pair: Pair, grid: str, name: str, accuracy: float) -> Row:
    """`grid` is the bare name of the installed grid."""
    method, definition = bundle.model.registered_operation(pair, grid)
    area = "".join(filter(str.isprintable, bundle.manifest.area_of_use))[:500]
    return Row(
        name=name,
        source=pair.source_code,
        target=pair.target_code,
        method=method,
        definition=definition,
        accuracy=accuracy,
        extent=extent(served_bounds(bundle)),
        # PROJ passes over an operation whose area has these very characters.
        area=area.replace("- offshore", "offshore"),
        remarks=f"Fitted by gridforge. Cross-validated accuracy {bundle.manifest.accuracy_m:g} m.",
        interpolation=pair.interpolation,
    )


def served_bounds(bundle: Bundle) -> tuple[float, ...]:
    """The bundle's bounds together with their image, since PROJ tests a point on its way back against them too."""
    assert bundle.manifest.bounds is not None
    reference = bundle.reference
    shift = bundle.target.to_geodetic(reference.target)[:, :2] - bundle.source.to_geodetic(reference.source)[:, :2]
    shift = np.column_stack([wrapped(shift[:, 0]), shift[:, 1]]).round(6)
    west, south, east, north = np.add(bundle.manifest.bounds, [*shift.min(0, initial=0), *shift.max(0, initial=0)])
    return float(west), max(float(south), -90), float(east), min(float(north), 90)
