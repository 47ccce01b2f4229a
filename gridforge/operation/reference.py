"""An operation's test points, and distances from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gridforge._support.arrays import Floats, Mask
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.operation.step import Step
lazy from gridforge.collocation.layout.thinning import compact_blocks

AGREEMENT = 0.0005
"""Metres allowed between PROJ and the model where no interpolation stands between them."""
ROUND_TRIP = 0.002
"""Metres within which PROJ's inverse is to bring a point back."""
TEST_HEIGHTS = (0.0, 750.0, 2500.0)
"""Metres. Test points take them in turn."""
_YEARS = (-20.0, -3.5, 5.25, 25.0)
"""From the reference epoch, for an operation that depends on time."""


@dataclass(frozen=True, eq=False)
class Reference:
    """Source coordinates, and where the model itself sends them. Both end with an epoch, if the model needs one."""

    source: Floats
    target: Floats

    @classmethod
    def of_rows(cls, source: ArrayLike, target: ArrayLike) -> Self:
        """From saved rows. Raises ValueError unless they are pairs of points."""
        start, end = np.array(source, dtype=float), np.array(target, dtype=float)
        if start.shape != end.shape or start.shape[1:] not in ((3,), (4,)) or not len(start):
            raise ValueError("The test points are not in pairs.")
        if not np.isfinite([start, end]).all():
            raise ValueError("A test point is not a number.")
        return cls(start, end)

    @classmethod
    def of(cls, model: Any, source: Floats) -> Self:
        """The results of a fitted model at (n, 3) source coordinates."""
        # Neighbours go together, since PROJ keeps only a few blocks of a grid in memory.
        source = source[np.isfinite(source).all(axis=1)]
        source = source[np.argsort(compact_blocks(source * [1, 1, 0], 8), kind="stable")] if len(source) else source
        source = with_test_epochs(model.step.reference_epoch, source)
        target = model.apply(source) if len(source) else source
        # A base geoid may have gaps, and the corners of an area may lie off a projection.
        known = np.isfinite(target).all(axis=1)
        return cls(source[known], target[known])

    @classmethod
    def joined(cls, parts: Sequence[Reference]) -> Self:
        return cls(np.vstack([part.source for part in parts]), np.vstack([part.target for part in parts]))

    def take(self, which: Mask) -> Self:
        return type(self)(self.source[which], self.target[which])


def with_test_epochs(reference_epoch: float | None, points: Floats) -> Floats:
    """(n, 3) points, each followed by one of several epochs if there is a reference epoch."""
    if reference_epoch is None:
        return points
    return np.column_stack([points, reference_epoch + np.resize(_YEARS, len(points))])


def metres_between(system: System, first: Floats, second: Floats) -> Floats:
    """3D distances between rows of coordinates in one CRS; inf where either is missing."""
    if system.kind is CrsKind.LOCAL:
        gap = (first - second)[:, :3] * [system.unit, system.unit, system.height_unit]
    else:
        start, end = (Ellipsoid.of(system).geocentric(system.to_geodetic(side)) for side in (first, second))
        with np.errstate(invalid="ignore"):
            gap = start - end
    return np.asarray(np.nan_to_num(np.linalg.norm(gap, axis=1), nan=np.inf, posinf=np.inf))


def inverse_allowance(step: Step, reference: Reference) -> Floats:
    """Metres by which PROJ's inverse may be out at each test point."""
    own = projection_closure(step.source, reference.source) + projection_closure(step.target, reference.target)
    return ROUND_TRIP + step.inverse_error + 2 * own


def projection_closure(system: System, coordinates: Floats) -> Floats:
    """Metres by which a CRS's own round trip is out, which is no fault of the transformation."""
    if system.kind is CrsKind.LOCAL:
        return np.zeros(len(coordinates))
    return metres_between(system, coordinates, system.from_geodetic(system.to_geodetic(coordinates)))
