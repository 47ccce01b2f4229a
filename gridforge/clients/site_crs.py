"""A site grid as a CRS of its own, which any program can take to and from any other. It holds positions alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from gridforge._support.arrays import Floats
from gridforge._support.process import caught_warnings
from gridforge.clients.route import Route
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, inverted, pipeline_text
from gridforge.geodesy.longitudes import wrapped
from gridforge.operation.reference import metres_between
from gridforge.operation.terms import Heights
from gridforge.proj.operation import bounding_box
from gridforge.proj.pipeline import decimal, split_steps

_EXACT = 0.0001
"""Metres within which a simpler description counts as the model itself."""
_AFFINE = {"name": "Affine parametric transformation", "id": {"authority": "EPSG", "code": 9624}}
_AFFINE_PARAMETERS = (("A0", 8623), ("A1", 8624), ("A2", 8625), ("B0", 8639), ("B1", 8640), ("B2", 8641))


@dataclass(frozen=True, eq=False)
class SiteGrid:
    route: Route
    """From the ground to the site."""

    @classmethod
    def of(cls, route: Route) -> SiteGrid:
        """Raises InputError unless just one side of the bundle is a site."""
        local = [side.kind is CrsKind.LOCAL for side in (route.source, route.target)]
        if all(local):
            raise InputError(
                "Both sides are local, so nothing places the site on the Earth. Use --for proj or --for matrix."
            )
        if not any(local):
            raise InputError(
                "This form describes a site grid, and neither side is local. For a datum, use --for bound."
            )
        return cls(route.reversed() if local[0] else route)

    @property
    def ground(self) -> System:
        return System(self.route.source.horizontal)

    @property
    def site(self) -> System:
        return self.route.target

    @cached_property
    def base(self) -> CRS:
        """The geographic CRS on the ground side's datum."""
        own = self.ground.horizontal.geodetic_crs
        return own.to_2d() if own is not None and own.is_geographic else self.ground.geographic

    @cached_property
    def pairs(self) -> tuple[Floats, Floats]:
        """Points all over the site: their longitudes and latitudes, and their site coordinates by the pipeline."""
        operation = self.route.operation
        source = operation.step.site_area.points if operation.step.site_area else operation.reference.source
        target = operation.through_proj(source)
        ground, site = (target, source) if self.route.inverse else (source, target)
        known = np.isfinite(ground + site).all(axis=1)
        return self.route.source.to_geodetic(ground[known]) * [1, 1, 0], site[known] * [1, 1, 0]

    @cached_property
    def centre(self) -> tuple[float, ...]:
        area = self.route.operation.step.site_area
        return (area and area.origin) or tuple(self.pairs[0][len(self.pairs[0]) // 2, :2].round(4).tolist())

    def distance(self, crs: str) -> float:
        """The most metres by which PROJ's positions with this CRS depart from the pipeline's, either way."""
        system, (geodetic, on_site) = System(self.base), self.pairs
        on_ground = system.from_geodetic(geodetic)
        try:
            way = Transformer.from_crs(self.base, CRS(crs), always_xy=True)
            there, back = apply_transformer(way, on_ground), apply_transformer(way, on_site, inverse=True)
        except ProjError, CRSError:
            return float("inf")
        gaps = (
            metres_between(self.site, there * [1, 1, 0], on_site),
            metres_between(system, back * [1, 1, 0], on_ground),
        )
        return float(np.max(gaps))

    def projection(self, definition: str, name: str) -> dict[str, Any]:
        """A projected CRS on the ground's datum, in metres, from PROJ parameters."""
        with caught_warnings():
            made = CRS(f"{definition} {self.ground.ellipsoid} +type=crs").to_json_dict()
        return made | {
            "name": name,
            "base_crs": self.base.to_json_dict(),
            "conversion": made["conversion"] | {"name": name},
        }

    def own_longitude(self, lon: float) -> str:
        return decimal(wrapped(lon - self.ground.prime_meridian))

    def described(self, crs: dict[str, Any]) -> dict[str, Any]:
        """With the site's name, axes and area."""
        operation = self.route.operation
        unit = self.site.horizontal.to_json_dict()["coordinate_system"]["axis"][0]["unit"]
        names = ("Easting", "E", "east"), ("Northing", "N", "north")
        axes = [{"name": name, "abbreviation": short, "direction": way, "unit": unit} for name, short, way in names]
        usage = {}
        if operation.bounds is not None:
            usage = {"scope": "Site grid.", "area": operation.area_of_use, "bbox": bounding_box(operation.bounds)}
        return crs | usage | {"name": operation.name, "coordinate_system": {"subtype": "Cartesian", "axis": axes}}

    @cached_property
    def _linear(self) -> tuple[CRS, Floats | None]:
        """A projection in metres, and its (2, 3) affine map to the site's metres if that is the model in plan."""
        lon, lat = self.centre[:2]
        about = f"+proj=tmerc +lon_0={self.own_longitude(lon)} +lat_0={decimal(lat)}"
        bases = [CRS.from_json_dict(self.projection(about, f"{self.route.operation.name} plane"))]
        is_map = self.ground.kind is CrsKind.PROJECTED and self.ground.directions == ("east", "north")
        if is_map and self.ground.unit == 1 and not self.ground.swaps_axes:
            bases.append(self.ground.crs.to_2d())
        site = self.pairs[1][:, :2] * self.site.unit
        found = [(*nearest_affine(System(base).from_geodetic(self.pairs[0])[:, :2], site), base) for base in bases]
        matrix, error, base = min(found, key=lambda each: each[1])
        # The nearest is all that positions alone can hold of a model in three dimensions.
        return base, matrix if error < _EXACT or self.route.operation.heights is Heights.JOINT else None

    def _conversion(self, start: list[str]) -> dict[str, Any]:
        """A PROJ pipeline to the site's metres. `start` are the steps to geodetic radians from what it is given."""
        route, (base, matrix) = self.route, self._linear
        if matrix is not None:
            keys = "s11", "s12", "xoff", "s21", "s22", "yoff"
            words = " ".join(f"+{key}={decimal(value, 14)}" for key, value in zip(keys, matrix.ravel(), strict=True))
            steps = without_detours([*start, *inverted(System(base).steps_to_radians), f"+proj=affine {words}"])
        else:
            own = split_steps(route.directed(route.operation.pipeline))
            if self.site.unit != 1:
                own.append(f"+proj=unitconvert +xy_in={self.site.unit!r} +xy_out=m")
            steps = without_detours([*start, *inverted(self.ground.steps_to_radians), *own])
            steps = ["+proj=push +v_3", *steps, "+proj=pop +v_3"]
        method = f"PROJ-based operation method: {route.placed(pipeline_text(steps))}"
        return {"name": "Site calibration", "method": {"name": method}}

    def _text(self, kind: str, base: CRS, conversion: dict[str, Any]) -> str:
        crs = {"type": kind, "base_crs": base.to_json_dict(), "conversion": conversion}
        return str(CRS.from_json_dict(self.described(crs)).to_wkt("WKT2_2019"))

    def wkt(self) -> str:
        """A derived projected CRS. GDAL keeps that as WKT2, where it would garble a projected one's pipeline."""
        base, matrix = self._linear
        # PROJ 9.5 ignores the unit of an affine map's result, and a later release may not.
        if matrix is None or self.site.unit != 1:
            return self._text("DerivedProjectedCRS", base, self._conversion(list(System(base).steps_to_radians)))
        parameters = [
            {"name": name, "value": value, "unit": "metre" if name[1] == "0" else "unity"}
            | {"id": {"authority": "EPSG", "code": code}}
            for (name, code), value in zip(_AFFINE_PARAMETERS, matrix[:, [2, 0, 1]].ravel().tolist(), strict=True)
        ]
        conversion = {"name": "Site calibration", "method": _AFFINE, "parameters": parameters}
        return self._text("DerivedProjectedCRS", base, conversion)

    def projected_wkt(self) -> str:
        """The same as a plain projected CRS, since proj.db can hold no derived one."""
        return self._text("ProjectedCRS", self.base, self._conversion([]))


def nearest_affine(source: Floats, target: Floats) -> tuple[Floats, float]:
    """[A | t] with the least sum of |A source + t - target|^2, and the greatest of those distances."""
    start, end = source.mean(axis=0), target.mean(axis=0)
    matrix = np.linalg.lstsq(source - start, target - end)[0].T.round(11) + 0.0
    shift = (end - matrix @ start).round(5) + 0.0
    return np.column_stack([matrix, shift]), float(np.linalg.norm(source @ matrix.T + shift - target, axis=1).max())


def without_detours(steps: list[str]) -> list[str]:
    """With no step that is at once undone."""
    kept: list[str] = []
    for step in steps:
        kept = kept[:-1] if kept[-1:] == inverted([step]) else [*kept, step]
    return kept
