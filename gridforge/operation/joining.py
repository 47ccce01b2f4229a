"""The area, accuracy and test points of operations that are applied in turn."""

import math
from collections.abc import Sequence

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind
from gridforge.geodesy.longitudes import in_first_turn, turns_to
from gridforge.operation.chain import Chain
from gridforge.operation.reference import ROUND_TRIP, Reference, metres_between, with_test_epochs
from gridforge.operation.terms import rounded_up
from gridforge.proj.operation import area_text

_POINTS_OF_A_STEP = 200
_ACROSS = 12


def shared_area(chain: Chain) -> tuple[area.Bounds | None, Reference]:
    """The bounds within which all the links hold, and test points there. Raises InputError if they share none."""
    bounds = _common_bounds(chain)
    reference = _reference(chain, bounds)
    if any(link.operation.bounds is None for link in chain.links) and chain.source.kind is not CrsKind.LOCAL:
        bounds = area.around(*chain.source.to_geodetic(reference.source).T[:2])
    return bounds, reference


def in_quadrature(sizes: Sequence[float | None]) -> float | None:
    """None if one of them is not known."""
    known = [size for size in sizes if size is not None]
    return rounded_up(math.hypot(*known)) if len(known) == len(sizes) else None


def _common_bounds(chain: Chain) -> area.Bounds | None:
    boxes = np.array([link.operation.bounds for link in chain.links if link.operation.bounds is not None])
    if not len(boxes):
        return None
    widths, middles = boxes[:, 2] - boxes[:, 0], boxes[:, ::2].mean(axis=1)
    narrowest = boxes[widths.argmin()].copy()
    boxes[:, ::2] += turns_to(middles, middles[widths.argmin()])[:, None]
    boxes[widths >= 360, ::2] = narrowest[::2]
    (west, south), (east, north) = boxes[:, :2].max(axis=0).tolist(), boxes[:, 2:].min(axis=0).tolist()
    if west >= east or south >= north:
        raise _apart(chain)
    return in_first_turn(west, south, east, north)


def _apart(chain: Chain) -> InputError:
    areas = "; ".join(f"{link.operation.name}: {area_text(link.operation.bounds)}" for link in chain.links)
    return InputError(f"No place lies in the areas of all the bundles ({areas}). Fit them again with wider --bounds.")


def _reference(chain: Chain, bounds: area.Bounds | None) -> Reference:
    """Each step's own test points and a lattice, as far as they lie where all the steps hold."""
    source, epoch, candidates = chain.source, chain.reference_epoch, []
    for index, link in enumerate(chain.links):
        own = (link.operation.reference.target if link.inverse else link.operation.reference.source)[:, :3]
        own = with_test_epochs(epoch, own[:: max(len(own) // _POINTS_OF_A_STEP, 1)])
        candidates.append(chain.back_to_source(index, own))
    on_earth = bounds is not None and source.kind is not CrsKind.LOCAL
    if bounds is not None and on_earth:
        inset = np.array([1, 1, -1, -1]) * np.tile(np.subtract(bounds[2:], bounds[:2]), 2) / (2 * _ACROSS)
        west, south, east, north = np.add(bounds, inset)
        lon, lat = area.sample((west, south, east, north), _ACROSS)
        candidates.append(with_test_epochs(epoch, source.from_geodetic(np.column_stack([lon, lat, 0 * lon + 100]))))
    points: Floats = np.vstack(candidates)
    points = points[np.isfinite(points).all(axis=1)]
    kept = np.ones(len(points), dtype=bool)
    if bounds is not None and on_earth:
        kept = area.contains(bounds, *source.to_geodetic(points).T[:2])
    for link, before, after in chain.stages(points):
        inside = link.operation.coverage(inverse=link.inverse).outside(before[:, :3]) == 0
        # Beside a step's rim, its own inverse may fail, which is no fault of the joining.
        closure = metres_between(link.start, link.apply(after, back=True), before)
        kept &= inside & (closure <= ROUND_TRIP + link.operation.step.inverse_error)
    if not kept.any():
        raise _apart(chain)
    return Reference(points[kept], chain.apply(points[kept]))
