"""What a merge has done: how far the two disagreed, the strain that closing that cost, and how well each is kept."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import distance
from gridforge.errors import InputError
from gridforge.export.blending import least_fade
from gridforge.export.merging import Merge
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import wrapped
from gridforge.operation.reference import AGREEMENT
from gridforge.operation.terms import ResidualUnit
from gridforge.operation.value import Operation
from gridforge.report.seam_sections import MergedSide, SeamSection

_ALONG_THE_SEAM = 2000
_MOST_CELLS = 200_000


def seam_section(merge: Merge) -> SeamSection:
    """Raises InputError if there is no seam."""
    lon, lat = merge.region.along_border(_ALONG_THE_SEAM)
    apart = merge.disagreement(lon, lat)
    if not (shared := np.isfinite(apart)).any():
        raise InputError(
            f"{merge.inside.name} and {merge.outside.name} share no place on the border of the polygons, so there is "
            "no seam to close. Draw the border where both have values."
        )
    lon, lat, apart = lon[shared], lat[shared], apart[shared]
    strain, worst = _strain_in_cells(merge), int(apart.argmax())
    return {
        "fade_m": max(merge.fade_m, least_fade(merge.main)),
        "points": len(apart),
        "disagreement_rms_m": float(np.sqrt(np.mean(apart**2))),
        "disagreement_max_m": float(apart[worst]),
        "disagreement_max_at": [round(float(wrapped(lon[worst])), 6), round(float(lat[worst]), 6)],
        "strain_rms_ppm": 1e6 * float(np.sqrt(np.mean(strain**2))) if len(strain) else 0.0,
        "strain_max_ppm": 1e6 * float(strain.max(initial=0)),
    }


def added_strain(merge: Merge, lon: Floats, lat: Floats) -> Floats:
    """The disagreement times the slope of the weight: |inside - outside| |grad w|. For heights it is a slope."""
    main = merge.main
    east, north = Ellipsoid.of(merge.step.source).metres_per_degree(lat)
    across = merge.weights_at(lon + main.dx / 2, lat) - merge.weights_at(lon - main.dx / 2, lat)
    up = merge.weights_at(lon, lat + main.dy / 2) - merge.weights_at(lon, lat - main.dy / 2)
    strain = np.hypot(across / (main.dx * np.maximum(east, 1)), up / (main.dy * north))
    if (fades := strain > 0).any():
        strain[fades] *= merge.disagreement(lon[fades], lat[fades], in_fade=True)
    return np.asarray(strain)


def _strain_in_cells(merge: Merge) -> Floats:
    """At the middle of each cell of the fade."""
    weights, main = merge.weights, merge.main
    rows, columns = np.nonzero((weights[:-1, :-1] != weights[1:, 1:]) | (weights[:-1, 1:] != weights[1:, :-1]))
    some = slice(None, None, len(rows) // _MOST_CELLS + 1)
    strain = added_strain(merge, main.xs[columns[some]] + main.dx / 2, main.ys[rows[some]] + main.dy / 2)
    return np.asarray(strain[np.isfinite(strain)])


def side_section(operation: Operation, departures: Floats) -> MergedSide:
    """`departures` are the metres between it and the result, at points on its own side."""
    return {
        "name": operation.name,
        "accuracy_m": operation.accuracy_m,
        "points": len(departures),
        "departure_max_m": float(departures.max(initial=0)),
    }


def side_warnings(side: MergedSide, unit: ResidualUnit) -> list[str]:
    if side["departure_max_m"] <= 2 * AGREEMENT:
        return []
    return [
        f"The grid departs from {side['name']} by up to {unit.text(side['departure_max_m'])} on that one's own side, "
        "where that one has a step or a gap, or nodes or a Helmert that the grid cannot share."
    ]


def merge_lines(seam: SeamSection, inside: MergedSide, outside: MergedSide, unit: ResidualUnit) -> dict[str, list[str]]:
    """For the summary."""
    lines = {
        label: [f"{side['name']}, kept to {side['departure_max_m'] * 1000:.2f} mm {unit.basis}".strip()]
        for label, side in (("Inside", inside), ("Outside", outside))
    }
    rms, most = unit.text(seam["disagreement_rms_m"]), unit.text(seam["disagreement_max_m"])
    lon, lat = seam["disagreement_max_at"]
    strain = f"{seam['strain_rms_ppm']:.2f} ppm RMS and {seam['strain_max_ppm']:.2f} ppm at most {unit.basis}".strip()
    return lines | {
        "Seam": [
            f"they disagree by {rms} RMS, and by {most} at {lon:.4f} {lat:.4f}",
            f"closing that over {distance(seam['fade_m'])} adds a strain of {strain}",
        ]
    }
