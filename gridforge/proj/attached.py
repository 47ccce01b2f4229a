"""A transformation attached to a CRS: a bound CRS, or a PROJ string with +towgs84, +nadgrids or +geoidgrids.

Each function describes the source of its route, and raises InputError where the form cannot hold the model.
"""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from gridforge.crs import System, pipeline_text
from gridforge.errors import InputError
from gridforge.models.datum import DatumModel
from gridforge.models.heights import VerticalModel
from gridforge.models.helmert import ARC_SECOND, decimal
from gridforge.proj.codes import is_on_wgs84
from gridforge.proj.grid_paths import path_argument
from gridforge.proj.pipeline import in_crs_axis_order
from gridforge.proj.route import Route

_DATUM_WORDS = re.compile(r"\+(datum|ellps|a|b|f|rf|R|towgs84|nadgrids|geoidgrids|geoid_crs|no_defs|type)(=|$)")


def from_side_to_describe(route: Route) -> Route:
    """The route turned to start from the side that needs describing: not WGS 84, and not ellipsoidal heights."""
    bundle = route.bundle
    if bundle.manifest.kind == "vertical":
        return route.reversed() if route.source.vertical is None else route
    return route.reversed() if is_on_wgs84(route.source.horizontal) else route


def bound_crs(route: Route) -> str:
    """WKT2. It carries no code, or GDAL would look that up and ignore the binding."""
    model = route.bundle.model
    source, name = route.source, route.bundle.name
    plan = source.horizontal.to_json_dict()
    heights = None if source.vertical is None else source.vertical.to_json_dict()
    if isinstance(model, DatumModel):
        plan = _bound(plan, name, *_datum_binding(route, model))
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


def _datum_binding(route: Route, model: DatumModel) -> tuple[CRS, str, list[Any]]:
    start, hub = (System(side.horizontal.geodetic_crs or side.geographic) for side in (route.source, route.target))
    if start.prime_meridian != 0:
        # PROJ first brings such a CRS to Greenwich, in the same axes and units, and binds that.
        twin = _without_codes(start.crs.to_json_dict())
        start = System(CRS.from_json_dict(twin | {"datum": start.geographic.to_json_dict()["datum"]}))
    source, target = (hub, start) if route.inverse else (start, hub)
    steps = replace(model, source=source, target=target).steps(route.bundle.manifest.grids.get("grid"))
    pipeline = route.placed(in_crs_axis_order(route.directed(pipeline_text(steps)), start, hub))
    return hub.crs, f"PROJ-based operation method: {pipeline}", []


def towgs84(route: Route) -> str:
    """The Helmert as seven small-angle, position-vector parameters that match it at the middle of the area."""
    model = _datum_model(route, "+towgs84")
    if "grid" in route.bundle.manifest.grids:
        raise InputError(
            "+towgs84 holds a Helmert and no grid, so it would leave out this model's distortion. "
            "Use --for nadgrids or --for bound, or fit again with --no-collocation."
        )
    scale = 1 + model.helmert.values[6] / 1e6
    turn = model.helmert.linear / scale
    x, y, z = (turn[2, 1] - turn[1, 2]) / 2, (turn[0, 2] - turn[2, 0]) / 2, (turn[1, 0] - turn[0, 1]) / 2
    small = np.array([[1, -z, y], [z, 1, -x], [-y, x, 1]])
    middle = model.ellipsoid.geocentric(model.source.to_geodetic(route.bundle.reference.source)).mean(axis=0)
    shift = model.helmert.apply(middle) - scale * small @ middle
    if route.inverse:
        # PROJ goes from WGS 84 by the transposed matrix, and that is the way in which the model must be met.
        x, y, z, scale = -x, -y, -z, 1 / scale
        shift = -scale * np.linalg.solve(small, model.helmert.apply(middle) - small @ middle / scale)
    rest = [decimal(value, 7) for value in (x / ARC_SECOND, y / ARC_SECOND, z / ARC_SECOND, (scale - 1) * 1e6)]
    values = [decimal(value, 5) for value in shift] + (rest if set(rest) != {"0"} else [])
    return _proj_string(route.source, f"{route.source.ellipsoid} +towgs84={','.join(values)}")


def nadgrids(route: Route) -> str:
    _datum_model(route, "+nadgrids")
    grids = route.bundle.manifest.grids
    if route.bundle.manifest.kind == "geocentric":
        raise InputError("+nadgrids holds horizontal offsets, and this model is geocentric. Use --for bound.")
    if route.inverse:
        raise InputError(
            f"+nadgrids needs a grid that leads to WGS 84, and this one leads to {route.source.label}. "
            "Use --for bound, or fit again with source and target exchanged."
        )
    role = next((role for role in ("ntv2", "folded") if role in grids), None)
    if role is None:
        raise InputError(
            "+nadgrids applies one grid and no Helmert, so it needs the Helmert folded in. "
            "Build again with --format ntv2, or use --for bound."
        )
    route.bundle.grid_file(role)
    return _proj_string(route.source, f"{route.source.ellipsoid} +nadgrids={path_argument(route.grid_path(role))}")


def geoidgrids(route: Route) -> str:
    _require_geoid(route, "+geoidgrids")
    source = route.source
    datum = "+datum=WGS84" if is_on_wgs84(source.horizontal) else source.ellipsoid
    return _proj_string(source, f"{datum} +geoidgrids={path_argument(route.grid_path())}")


def _datum_model(route: Route, form: str) -> DatumModel:
    model = route.bundle.model
    if not isinstance(model, DatumModel):
        remedy = "Use --for geoidgrids" if isinstance(model, VerticalModel) else "Use the pipeline"
        raise InputError(f"{form} changes the horizontal datum, and this is a {model.kind} model. {remedy}.")
    return model


def _require_geoid(route: Route, form: str) -> None:
    model = route.bundle.model
    if not isinstance(model, VerticalModel):
        remedy = "Use --for bound" if isinstance(model, DatumModel) else "Use the pipeline"
        raise InputError(f"{form} cannot hold a {model.kind} model. {remedy}.")
    if not model.is_geoid:
        raise InputError(
            f"{form} ties heights to the ellipsoid, and this model joins two height systems. "
            "Use the pipeline, or `gridforge install`."
        )
    if model.height_factor:
        raise InputError(
            f"{form} applies the grid alone, and this model also has a term in height. "
            "Use the pipeline or `gridforge install`, or fit again with another --surface."
        )


def _proj_string(system: System, datum: str) -> str:
    """The CRS with `datum` in place of what it says of its own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            words = (system.crs.to_proj4() or "").split()
        except CRSError:
            words = []
    if not words:
        raise InputError(f"{system.label} cannot be written as a PROJ string. Use --for bound.")
    return " ".join([*(word for word in words if not _DATUM_WORDS.match(word)), datum, "+no_defs", "+type=crs"])
