"""Points with their results, by which a recipient can tell that their PROJ applies a package rightly."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.bundle import Bundle
from gridforge.errors import CheckError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.grid.reading import open_grid
from gridforge.grid.triangulation import is_triangulation
from gridforge.operation.reference import AGREEMENT, inverse_allowance, metres_between
from gridforge.validate.agreement import cell_centres
from gridforge.validate.forms import Form, opened_form

_AT_NODES, _BETWEEN_NODES = 8, 4
_SPARE_METRES = 0.0005
"""For the rounding of printed coordinates, and for other releases of PROJ."""


@dataclass(frozen=True, eq=False)
class Examples:
    """For one form. Coordinates are (n, 3), or (n, 4) with epochs, in x/y order and the CRSs' own units."""

    file: str
    pipeline: str
    source: Floats
    target: Floats
    """The model's own results for the first `from_model` points; then the form's, between its nodes."""
    from_model: int
    inverse_tolerance: float
    """Metres."""

    tolerance = AGREEMENT + _SPARE_METRES

    @classmethod
    def of(cls, bundle: Bundle, role: str) -> Self:
        """`role` is `pipeline`, or that of a grid which stands in for it."""
        path = bundle.grid_file("grid" if role == "pipeline" else role)
        with opened_form(bundle, role, open_grid(path) if path and not is_triangulation(path) else None) as form:
            allowance = float(inverse_allowance(bundle.step, bundle.reference).max())
            parts = [_spread(form, bundle.reference.source, bundle.reference.target, _AT_NODES, allowance)]
            if form.stock is not None:
                centres = cell_centres(bundle, form.stock.grid)[1::2]
                parts.append(_spread(form, centres, form.apply(centres), _BETWEEN_NODES, allowance))
        source, target, gaps = map(np.concatenate, zip(*parts, strict=True))
        if not len(source):
            raise CheckError(f"No test point returns through {form.file}. Build the bundle with wider --bounds.")
        tolerance = math.ceil(1000 * (gaps.max() + _SPARE_METRES)) / 1000
        return cls(form.file, form.pipeline, source, target, len(parts[0][0]), tolerance)


def _spread(form: Form, source: Floats, target: Floats, count: int, allowance: float) -> tuple[Floats, Floats, Floats]:
    """A few points from all along the list, of those that the inverse brings back; and each one's closure."""
    gaps = metres_between(form.source, form.apply(target, inverse=True), source)
    sound = np.flatnonzero(gaps <= allowance)
    shares = min(count, len(sound))
    chosen = sound[(2 * np.arange(shares) + 1) * len(sound) // (2 * shares or 1)]
    return source[chosen], target[chosen], gaps[chosen]


def coordinate_text(system: System, point: Floats) -> str:
    """To about 0.01 mm, with any epoch."""
    places = 10 if system.kind is CrsKind.GEOGRAPHIC else 5
    return " ".join(
        f"{round(float(value), n) + 0.0:.{n}f}" for value, n in zip(point, (places, places, 5, 3), strict=False)
    )
