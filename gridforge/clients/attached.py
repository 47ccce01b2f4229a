"""A transformation attached to a CRS: a bound CRS, or a PROJ string with +towgs84, +nadgrids or +geoidgrids.

Each function describes the source of its route, and raises Unsuited where the form cannot hold the model.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from gridforge._support.arrays import Floats
from gridforge._support.process import caught_warnings
from gridforge.clients.route import TOLERANCE, Route, gaps
from gridforge.clients.towgs84 import SmallAngle
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, pipeline_text
from gridforge.geodesy.ellipsoid import GRS80_AXES
from gridforge.grid.value import GridKind
from gridforge.operation.datum import GridShift
from gridforge.operation.height import HeightShift
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.proj.codes import is_on_wgs84
from gridforge.proj.grid_paths import path_argument
from gridforge.proj.helmert import DatumChange
from gridforge.proj.pipeline import in_crs_axis_order
from gridforge.proj.rotations import Matrix

_DATUM_WORDS = re.compile(r"\+(datum|ellps|a|b|f|rf|R|towgs84|nadgrids|geoidgrids|geoid_crs|no_defs|type)(=|$)")


class Unsuited(InputError):
    """A form cannot hold a model. The message gives the cause, and the forms that do are added to it."""


def from_side_to_describe(route: Route, *, equivalents: bool) -> Route:
    """The route that starts from the side which needs describing: not WGS 84, and not ellipsoidal heights.

    With `equivalents`, a datum that PROJ takes for WGS 84 counts as that, unless the way was asked for.
    """
    if route.operation.heights is Heights.ALONE:
        return route.reversed() if route.source.vertical is None else route
    if is_on_wgs84(route.source.horizontal):
        return route.reversed()
    if equivalents and not route.inverse and not leads_to_wgs84(route) and leads_to_wgs84(route.reversed()):
        return route.reversed()
    return route


def leads_to_wgs84(route: Route) -> bool:
    """Whether the route's target has WGS 84's ellipsoid, and PROJ moves no point of the area between the two."""
    target, reference = route.target, route.operation.reference
    if target.kind is CrsKind.LOCAL or math.dist((target.geod.a, target.geod.b), GRS80_AXES) > TOLERANCE:
        return False
    points = target.to_geodetic(reference.source if route.inverse else reference.target)
    try:
        moved = apply_transformer(Transformer.from_crs(4326, target.geographic, always_xy=True), points)
    except ProjError:
        return False
    return bool(gaps(System(target.geographic), moved, points, heights=False).max() <= TOLERANCE)


def not_wgs84(route: Route) -> str:
    return f"It leads to WGS 84, which PROJ does not take for {route.target.label}."


def changes_datum(operation: Operation) -> bool:
    """Whether it leads from one datum to another, whatever the CRSs on them and whatever the epoch."""
    step = operation.step
    return not step.on_map if isinstance(step, GridShift) else step.datum_change is not None


def bound_crs(route: Route) -> str:
    """WKT2. It carries no code, or GDAL would look that up and ignore the binding."""
    source, name = route.source, route.operation.name
    plan = source.horizontal.to_json_dict()
    heights = None if source.vertical is None else source.vertical.to_json_dict()
    if changes_datum(route.operation):
        plan = _bound(plan, name, *_datum_binding(route))
    else:
        _require_geoid(route, "A bound CRS")
        assert heights is not None
        file = {"name": "Geoid (height correction) model file", "id": {"authority": "EPSG", "code": 8666}}
        parameters = [file | {"value": route.grid_path()}]
        hub = route.target.geographic.to_3d()
        heights = _bound(heights, name, hub, "GravityRelatedHeight to Geographic3D", parameters)
    whole = {"type": "CompoundCRS", "name": f"{source.crs.name} ({name})", "components": [plan, heights]}
    return str(CRS.from_json_dict(plan if heights is None else whole).to_wkt("WKT2_2019"))


def _bound(crs: dict[str, Any], name: str, hub: CRS, method: str, parameters: list[Any]) -> dict[str, Any]:
    return {
        "type": "BoundCRS",
        "source_crs": _without_codes(crs) | {"name": f"{crs['name']} ({name})"},
        "target_crs": hub.to_json_dict(),
        "transformation": {"name": name, "method": {"name": method}, "parameters": parameters},
    }


def _without_codes(crs: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in crs.items() if key not in ("id", "ids")}
    return kept | ({"base_crs": _without_codes(kept["base_crs"])} if "base_crs" in kept else {})


def _datum_binding(route: Route) -> tuple[CRS, str, list[Any]]:
    start, hub = (System(side.horizontal.geodetic_crs or side.geographic) for side in (route.source, route.target))
    if start.prime_meridian != 0:
        # PROJ first brings such a CRS to Greenwich, in the same axes and units, and binds that.
        twin = _without_codes(start.crs.to_json_dict())
        start = System(CRS.from_json_dict(twin | {"datum": start.geographic.to_json_dict()["datum"]}))
    source, target = (hub, start) if route.inverse else (start, hub)
    steps = replace(route.operation.step, source=source, target=target).steps(route.operation.files.get("grid"))
    pipeline = route.placed(in_crs_axis_order(route.directed(pipeline_text(steps)), start, hub))
    return hub.crs, f"PROJ-based operation method: {pipeline}", []


@dataclass(frozen=True)
class Towgs84:
    text: str
    forward: float
    """The most by which PROJ's positions differ from the model's with it, from the bundle's source to its target."""
    back: float
    refitted: bool


def towgs84(route: Route) -> Towgs84:
    """The small-angle parameters that best match the Helmert over the area, tried through PROJ."""
    change, operation = _datum_change(route, "+towgs84"), route.operation
    # A horizontal model is its Helmert at height 0.
    level = [1, 1, 1] if operation.heights is Heights.JOINT else [1, 1, 0]
    start = operation.source.to_geodetic(operation.reference.source) * level
    points = change.source.geocentric(start)
    end = change.apply(start) * level
    nearest = SmallAngle.nearest(change.helmert, points)
    misfit = float(np.linalg.norm(nearest.apply(points) - change.helmert.apply(points), axis=1).max())
    side, hub = System(route.source.horizontal), System(route.target.horizontal)
    if side.kind is CrsKind.GEOCENTRIC:
        # PROJ ignores +towgs84 in a geocentric string.
        side = System(side.geographic)
    text = _proj_string(side, f"{side.ellipsoid} +towgs84={nearest.undone_by_proj() if route.inverse else nearest}")
    # A PROJ string has its angles in degrees, whatever the CRS's unit.
    described = System(CRS(text)) if side.kind is CrsKind.GEOGRAPHIC else side
    source, target = (hub, described) if route.inverse else (described, hub)
    try:
        transformer = Transformer.from_crs(CRS(text), hub.crs, always_xy=True)
    except ProjError:
        raise Unsuited(f"PROJ finds no way from a +towgs84 string to {hub.label}.") from None

    def departure(origin: System, given: Floats, goal: System, wanted: Floats, inverse: bool) -> float:
        moved = goal.to_geodetic(apply_transformer(transformer, origin.from_geodetic(given), inverse=inverse))
        return float(gaps(System(goal.geographic), moved, wanted, heights=False).max())

    forward = departure(source, start, target, end, route.inverse)
    if not forward <= misfit + TOLERANCE:
        cause = f"A PROJ string cannot describe {side.label}." if leads_to_wgs84(route) else not_wgs84(route)
        found = f"is up to {forward:.4f} m from the model" if np.isfinite(forward) else "gives no result"
        raise Unsuited(f"Through PROJ, the towgs84 form of {operation.name} {found}. {cause}")
    if "grid" in operation.files:
        raise Unsuited(
            "+towgs84 holds a Helmert and no grid, so it would leave out this model's distortion. "
            "For the Helmert alone, fit again with --no-collocation."
        )
    back = departure(target, end, source, start, not route.inverse)
    rotates = any(change.helmert.values[3:6])
    return Towgs84(text, forward, back, refitted=rotates and change.helmert.matrix is Matrix.EXACT)


def nadgrids(route: Route) -> str:
    step = route.operation.step
    if not changes_datum(route.operation) or step.grid_kind is not GridKind.HORIZONTAL:
        raise Unsuited(f"+nadgrids holds horizontal offsets, and this model is {route.operation.kind}.")
    whole = ("grid",) if step.grid_is_whole else ("ntv2", "folded")
    role = next((role for role in whole if role in route.operation.files), None)
    if (route.inverse or role is None) and not leads_to_wgs84(route):
        raise Unsuited(f"+nadgrids cannot hold this model. {not_wgs84(route)}")
    if route.inverse:
        raise Unsuited(
            f"+nadgrids needs a grid that leads to WGS 84, and this one leads to {route.source.label}. "
            "For such a grid, fit again with source and target exchanged, and with --format ntv2."
        )
    if role is None:
        raise Unsuited(
            "+nadgrids applies one grid and no Helmert, so it needs the Helmert folded in. "
            "For such a grid, build again with --format ntv2."
        )
    route.operation.grid_file(role)
    return _proj_string(route.source, f"{route.source.ellipsoid} +nadgrids={path_argument(route.grid_path(role))}")


def geoidgrids(route: Route) -> str:
    _require_geoid(route, "+geoidgrids")
    source = route.source
    datum = "+datum=WGS84" if is_on_wgs84(source.horizontal) else source.ellipsoid
    return _proj_string(source, f"{datum} +geoidgrids={path_argument(route.grid_path())}")


def _datum_change(route: Route, form: str) -> DatumChange:
    operation = route.operation
    if not changes_datum(operation):
        raise Unsuited(f"{form} changes the horizontal datum, and this is a {operation.kind} model.")
    if operation.step.datum_change is None:
        raise Unsuited(f"{form} holds a Helmert, and {operation.name} has none.")
    return operation.step.datum_change


def _require_geoid(route: Route, form: str) -> None:
    if not isinstance(route.operation.step, HeightShift):
        raise Unsuited(f"{form} cannot hold a {route.operation.kind} model.")
    if cause := route.operation.step.not_a_geoid:
        raise Unsuited(f"{form} {cause}.")


def _proj_string(system: System, datum: str) -> str:
    """The CRS with `datum` in place of what it says of its own."""
    with caught_warnings():
        try:
            words = (system.crs.to_proj4() or "").split()
        except CRSError:
            words = []
    if not words:
        raise Unsuited(f"{system.label} cannot be written as a PROJ string.")
    return " ".join([*(word for word in words if not _DATUM_WORDS.match(word)), datum, "+no_defs", "+type=crs"])
