"""A site grid as the IfcMapConversion that places a building model on a map."""

import json
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import metres
from gridforge.clients.route import TOLERANCE, Route
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.operation.terms import Heights

_COARSEST = 0.01
"""Metres: the usual tolerance in setting out a building. Only a bundle that is no better may be further off."""
_STOREYS = 100.0
"""Metres of height over which the note gives the effect of the scale."""


@dataclass(frozen=True, kw_only=True)
class MapConversion:
    """The attributes of an IfcMapConversion (ISO 16739-1), by their own names. Lengths are in the map's unit.

    With c = XAxisAbscissa and s = XAxisOrdinate, a point of the model goes to

        E = Eastings + Scale (c x - s y),  N = Northings + Scale (s x + c y),  H = OrthogonalHeight + Scale z
    """

    Eastings: float
    Northings: float
    OrthogonalHeight: float
    XAxisAbscissa: float
    XAxisOrdinate: float
    Scale: float

    @classmethod
    def nearest(cls, model: Floats, on_map: Floats) -> Self:
        """By least squares, from (n, 3) points that have one unit on each side.

        With z = x + iy and w = E + iN taken about their means, Scale (c + is) = sum(conj(z) w) / sum(|z|^2).
        """
        start, end = model[:, :2] @ [1, 1j], on_map[:, :2] @ [1, 1j]
        offsets = start - start.mean()
        factor = complex(np.vdot(offsets, end - end.mean()) / np.vdot(offsets, offsets))
        origin, scale = complex(end.mean() - factor * start.mean()), abs(factor)
        return cls(
            Eastings=round(origin.real, 5) + 0.0,
            Northings=round(origin.imag, 5) + 0.0,
            OrthogonalHeight=round(float(np.mean(on_map[:, 2] - scale * model[:, 2])), 5) + 0.0,
            XAxisAbscissa=round(factor.real / scale, 12) + 0.0,
            XAxisOrdinate=round(factor.imag / scale, 12) + 0.0,
            Scale=float(f"{scale:.12g}"),
        )

    def apply(self, model: Floats) -> Floats:
        cos, sin = self.XAxisAbscissa, self.XAxisOrdinate
        rotated = model @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return np.asarray(self.Scale * rotated + [self.Eastings, self.Northings, self.OrthogonalHeight])


def map_conversion(shown: Route, readable: Route) -> tuple[str, str]:
    """The JSON and its note. It leads from the site to the map, whichever of them is the bundle's source."""
    route, operation = shown, shown.operation
    if route.target.kind is CrsKind.LOCAL and route.source.kind is not CrsKind.LOCAL:
        route = route.reversed()
    site, ground = route.source, route.target
    if operation.needs_epoch or not (site.is_plane and ground.is_plane):
        raise InputError(
            "An IfcMapConversion leads from a site grid to a map. Fit one with `gridforge site`, to a projected CRS."
        )
    model, on_map = _pairs(route)
    conversion = MapConversion.nearest(model, on_map)
    gaps = (conversion.apply(model) - on_map) * ground.unit
    distances, limit = np.hypot(gaps[:, 0], gaps[:, 1]), max(_COARSEST, operation.accuracy_m or 0)
    in_plan, in_height = float(distances.max()), float(np.abs(gaps[:, 2]).max())
    # The area reaches far beyond the marks, and at its corners even the map projection departs from a similarity.
    if np.median(distances) > limit:
        raise InputError(
            f"An IfcMapConversion holds a shift, a rotation and a scale, and the nearest is up to {metres(in_plan)} "
            f"from {operation.name}. Fit a right-handed site again, to a CRS of eastings and northings, with "
            "--position similarity --plane map --no-collocation, or use --for proj."
        )
    notes = [
        f"It is for a model whose length unit is the {_unit_name(site)}, and an IfcProjectedCRS of {ground.label} "
        f"whose MapUnit is the {_unit_name(ground)}. Over the site its positions are within "
        f"{metres(max(in_plan, 0.0001))} of the bundle's, and its heights within {metres(max(in_height, 0.0001))}."
    ]
    if max(in_plan, in_height) > limit:
        notes.append("That is more than the bundle's own error: --for proj keeps all of it.")
    if operation.heights is Heights.CARRIED:
        notes.append("The bundle has no model for heights, so set OrthogonalHeight yourself.")
    factor = conversion.Scale * ground.unit / site.unit
    if operation.heights is not Heights.JOINT and abs(factor - 1) * _STOREYS > TOLERANCE:
        notes.append(
            f"IFC scales heights too, by {metres(abs(factor - 1) * _STOREYS)} in {_STOREYS:g} m. The "
            "IfcMapConversionScaled of IFC 4.3 can undo that."
        )
    return json.dumps(asdict(conversion), indent=2), " ".join(notes)


def _pairs(route: Route) -> tuple[Floats, Floats]:
    """Points all over the site, on each side of the route. Their heights are in that side's unit for x and y."""
    operation, area = route.operation, route.operation.step.site_area
    source = area.points if area else operation.reference.source
    target = operation.through_proj(source)
    known = np.isfinite(target).all(axis=1)
    model, on_map = (target[known], source[known]) if route.inverse else (source[known], target[known])
    site, ground = route.source, route.target
    model, on_map = model * [1, 1, site.height_unit / site.unit], on_map * [1, 1, ground.height_unit / ground.unit]
    if operation.heights is Heights.CARRIED:
        model[:, 2] = on_map[:, 2] = 0
    return model, on_map


def _unit_name(system: System) -> str:
    return str(system.horizontal.axis_info[0].unit_name)
