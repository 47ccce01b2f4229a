"""A site grid as a CRS of its own, which any program can take to and from any other. It holds positions alone."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from gridforge._support.arrays import Floats
from gridforge.clients.route import Route
from gridforge.errors import InputError
from gridforge.export.selfcheck import metres_between
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, inverted, pipeline_text
from gridforge.models.model import Heights
from gridforge.proj.operation import bounding_box
from gridforge.proj.pipeline import decimal, opened, split_steps

_EXACT = 0.0001
"""Metres within which a simpler description counts as the model itself."""
_AFFINE = {"name": "Affine parametric transformation", "id": {"authority": "EPSG", "code": 9624}}
_AFFINE_PARAMETERS = (("A0", 8623), ("A1", 8624), ("A2", 8625), ("B0", 8639), ("B1", 8640), ("B2", 8641))


@dataclass(frozen=True, eq=False)
class SiteGrid:
    route: Route
    """From the ground to the site."""

    @classmethod
    def of(cls, route: Route) -> "SiteGrid":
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
        bundle = self.route.bundle
        source = bundle.model.site_area.points if bundle.model.site_area else bundle.reference.source
        with opened(bundle.bare_pipeline, bundle.grid_file()) as transformer:
            sides = [source, apply_transformer(transformer, source)][:: -1 if self.route.inverse else 1]
        known = np.isfinite(sides[1] + sides[0]).all(axis=1)
        return self.route.source.to_geodetic(sides[0][known]) * [1, 1, 0], sides[1][known] * [1, 1, 0]

    @cached_property
    def centre(self) -> tuple[float, ...]:
        area = self.route.bundle.model.site_area
        return (area and area.origin) or tuple(self.pairs[0][len(self.pairs[0]) // 2, :2].round(4).tolist())

    def distance(self, crs: str) -> float:
        """The most metres by which PROJ's positions with this CRS depart from the pipeline's, either way."""
        system, (geodetic, on_site) = System(self.base), self.pairs
        on_ground = system.from_geodetic(geodetic)
        try:
            way = Transformer.from_crs(self.base, CRS(crs), always_xy=True)
            there, back = apply_transformer(way, on_ground), apply_transformer(way, on_site, inverse=True)
        except (ProjError, CRSError):
            return float("inf")
        gaps = (
            metres_between(self.site, there * [1, 1, 0], on_site),
            metres_between(system, back * [1, 1, 0], on_ground),
        )
        return float(np.max(gaps))

    def projection(self, definition: str, name: str) -> dict[str, Any]:
        """A projected CRS on the ground's datum, in metres, from PROJ parameters."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            made = CRS(f"{definition} {self.ground.ellipsoid} +type=crs").to_json_dict()
        return made | {
            "name": name,
            "base_crs": self.base.to_json_dict(),
            "conversion": made["conversion"] | {"name": name},
        }

    def own_longitude(self, lon: float) -> str:
        return decimal((lon - self.ground.prime_meridian + 180) % 360 - 180)

    def described(self, crs: dict[str, Any]) -> dict[str, Any]:
        """With the site's name, axes and area."""
        manifest = self.route.bundle.manifest
        unit = self.site.horizontal.to_json_dict()["coordinate_system"]["axis"][0]["unit"]
        names = ("Easting", "E", "east"), ("Northing", "N", "north")
        axes = [{"name": name, "abbreviation": short, "direction": way, "unit": unit} for name, short, way in names]
        usage = {}
        if manifest.bounds is not None:
            usage = {"scope": "Site grid.", "area": manifest.area_of_use, "bbox": bounding_box(manifest.bounds)}
        return crs | usage | {"name": manifest.name, "coordinate_system": {"subtype": "Cartesian", "axis": axes}}

    def _linear(self) -> tuple[float, dict[str, Any], Floats]:
        """The nearest affine map of a projection: its greatest error, that projection, and the (2, 3) coefficients."""
        lon, lat = self.centre[:2]
        about = f"+proj=tmerc +lon_0={self.own_longitude(lon)} +lat_0={decimal(lat)}"
        bases = [self.projection(about, f"{self.route.bundle.name} plane")]
        if self.ground.kind is CrsKind.PROJECTED and self.ground.directions == ("east", "north"):
            bases += [self.ground.crs.to_2d().to_json_dict()] * (self.ground.unit == 1 and not self.ground.swaps_axes)
        found = []
        for base in bases:
            plane = System(CRS.from_json_dict(base)).from_geodetic(self.pairs[0])[:, :2]
            matrix, error = nearest_affine(plane, self.pairs[1][:, :2] * self.site.unit)
            found.append((error, base, matrix))
        return min(found, key=lambda each: each[0])

    def by_pipeline(self) -> str:
        """WKT2 of a projected CRS whose method is a PROJ pipeline. It is what proj.db can hold."""
        route, model = self.route, self.route.bundle.model
        if model.heights is Heights.JOINT:
            return self._as_pipeline(self._linear_steps())
        steps = split_steps(route.directed(route.bundle.bare_pipeline))
        steps = without_detours([*inverted(self.ground.steps_to_radians), *steps])
        steps += [f"+proj=unitconvert +xy_in={self.site.unit!r} +xy_out=m"] * (self.site.unit != 1)
        if model.heights is not Heights.CARRIED or self.ground.kind is CrsKind.GEOCENTRIC:
            steps = ["+proj=push +v_3", *steps, "+proj=pop +v_3"]
        return self._as_pipeline(steps)

    def _linear_steps(self) -> list[str]:
        _, base, matrix = self._linear()
        keys = "s11", "s12", "xoff", "s21", "s22", "yoff"
        words = " ".join(f"+{key}={decimal(value, 14)}" for key, value in zip(keys, matrix.ravel(), strict=True))
        return [*inverted(System(CRS.from_json_dict(base)).steps_to_radians), f"+proj=affine {words}"]

    def _as_pipeline(self, steps: list[str]) -> str:
        # PROJ hands such a method radians on the CRS's own meridian.
        meridian = [step for step in self.ground.steps_to_radians if step.startswith("+inv +proj=longlat")]
        method = self.route.placed(pipeline_text(without_detours([*meridian, *steps])))
        conversion = {"name": "Site calibration", "method": {"name": f"PROJ-based operation method: {method}"}}
        crs = {"type": "ProjectedCRS", "base_crs": self.base.to_json_dict(), "conversion": conversion}
        return str(CRS.from_json_dict(self.described(crs)).to_wkt("WKT2_2019"))

    def wkt(self) -> str:
        """In the standard's own terms where those hold the model, and otherwise round its pipeline."""
        # PROJ releases disagree over the unit of an affine map's result, unless that is the metre.
        with suppress(CRSError):
            error, base, matrix = self._linear()
            if self.site.unit == 1 and (error < _EXACT or self.route.bundle.model.heights is Heights.JOINT):
                parameters = [
                    {"name": name, "value": value, "unit": "metre" if name[1] == "0" else "unity"}
                    | {"id": {"authority": "EPSG", "code": code}}
                    for (name, code), value in zip(
                        _AFFINE_PARAMETERS, matrix[:, [2, 0, 1]].ravel().tolist(), strict=True
                    )
                ]
                conversion = {"name": "Site calibration", "method": _AFFINE, "parameters": parameters}
                derived = {"type": "DerivedProjectedCRS", "base_crs": base, "conversion": conversion}
                return str(CRS.from_json_dict(self.described(derived)).to_wkt("WKT2_2019"))
        return self.by_pipeline()


def nearest_affine(source: Floats, target: Floats) -> tuple[Floats, float]:
    """The matrix, with its shift for a last column, that best takes some points to others; and its greatest error."""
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
