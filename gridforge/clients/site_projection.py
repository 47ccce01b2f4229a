"""The ordinary projection that comes nearest to a site grid, for formats such as Shapefiles that hold nothing else.

An oblique Mercator can be shifted, scaled and turned at will. Its scale grows away from its central line, so by placing
that line it can also follow the map projection from which a site grid was derived.
"""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from gridforge._support.arrays import Floats
from gridforge._support.process import caught_warnings
from gridforge.clients.site_crs import SiteGrid, nearest_affine
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind
from gridforge.geodesy.longitudes import wrapped
from gridforge.proj.pipeline import decimal

_NEAR_ENOUGH = 0.0003
_FARTHEST_LINE = 1.5e6
"""Metres. No survey projection is used so far from its central line."""
_OFF_AXIS = 0.001
"""Degrees. Some programs' formulas fail for a central line that runs exactly north or east."""


@dataclass(frozen=True, eq=False)
class _Mercator:
    """An oblique Mercator with north up, and the similarity that best takes it to the site."""

    lon: float
    lat: float
    azimuth: float
    factor: complex
    shift: complex
    misfit: NDArray[np.complex128]
    bend: complex
    """How the site's scale grows from this projection's: the gradient of its logarithm, east + i north."""

    @classmethod
    def of(cls, grid: SiteGrid, away: Floats) -> _Mercator:
        """Its central line passes `away` metres east and north from the site's centre."""
        lon, lat, azimuth = *grid.centre[:2], 0.0
        if away.any():
            lon, lat, back = grid.ground.geod.fwd(lon, lat, np.degrees(np.arctan2(*away)), np.hypot(*away))
            azimuth = back % 180 - 90
        azimuth = np.copysign(np.clip(abs(azimuth), _OFF_AXIS, 90 - _OFF_AXIS), azimuth)
        lon, lat, azimuth = round(lon, 8), round(lat, 8), round(float(azimuth), 8)
        definition = f"+proj=omerc +lonc={decimal(lon)} +lat_0={decimal(lat)} +alpha={decimal(azimuth)}"
        project = Transformer.from_pipeline(f"{definition} {grid.ground.ellipsoid}")
        x, y = project.transform(*grid.pairs[0][:, :2].T)
        plane, site = x + 1j * y, grid.pairs[1][:, :2] @ [1, 1j] * grid.site.unit
        offsets = plane - plane.mean()
        _, factor = np.polynomial.polynomial.polyfit(offsets, site, 1)
        bend = np.conj(2 * np.polynomial.polynomial.polyfit(offsets, site, 2)[2] / factor)
        shift = site.mean() - factor * plane.mean()
        misfit = site - shift - factor * plane
        return cls(lon, lat, azimuth, factor=complex(factor), shift=complex(shift), misfit=misfit, bend=complex(bend))

    @property
    def error(self) -> float:
        return float(np.abs(self.misfit).max())


def esri_wkt(crs: CRS) -> str:
    """PROJ writes 0.00001 there as 1E-05.0, which it cannot read."""
    return re.sub(r"(\dE-\d+)\.0\b", r"\1", crs.to_wkt("WKT1_ESRI"))


def _own_projection_scaled(grid: SiteGrid) -> CRS | None:
    """The ground's projection with another scale and false origin, if that is the site: as for a combined factor."""
    ground = grid.ground
    if ground.kind is not CrsKind.PROJECTED:
        return None
    on_map = ground.from_geodetic(grid.pairs[0])[:, :2] * ground.unit
    matrix, _ = nearest_affine(on_map, grid.pairs[1][:, :2] * grid.site.unit)
    with caught_warnings():
        own = ground.horizontal.to_dict()
    scale = float(matrix[0, 0])
    values = {key: value for key, value in own.items() if re.fullmatch(r"proj|lat_\w+|lon_0|lonc|alpha|gamma", key)}
    if own.get("proj") == "utm":
        values = {"proj": "tmerc", "lon_0": 6 * own["zone"] - 183}
        own = {"k": 0.9996, "x_0": 500e3, "y_0": 10e6 if "south" in own else 0}
    values["k_0"] = scale * own.get("k_0", own.get("k", 1))
    values |= {
        key: round(scale * own.get(key, 0) + shift, 4)
        for key, shift in zip(("x_0", "y_0"), matrix[:, 2].tolist(), strict=True)
    }
    with suppress(CRSError):
        words = " ".join(f"+{key}={value}" for key, value in values.items())
        crs = CRS.from_json_dict(grid.described(grid.projection(words, grid.route.operation.name)))
        if grid.distance(esri_wkt(crs)) < _NEAR_ENOUGH:
            return crs
    return None


def nearest_projection(grid: SiteGrid) -> CRS:
    """Raises InputError for a left-handed site."""
    lon, lat, east, north = (column - column.mean() for side in grid.pairs for column in side[:, :2].T)
    if np.linalg.det(np.array([wrapped(lon), lat]) @ np.array([east, north]).T) < 0:
        raise InputError(
            "This site is left-handed, and a .prj file cannot hold a mirror image. Use --for crs with a GeoPackage, or "
            "exchange the site's two coordinates, in the marks and in the layers, and fit again."
        )
    best = _Mercator.of(grid, np.zeros(2))
    if best.error > _NEAR_ENOUGH and (own := _own_projection_scaled(grid)) is not None:
        return own
    away = -np.array([best.bend.real, best.bend.imag]) * grid.ground.geod.a**2
    if best.error > _NEAR_ENOUGH and np.hypot(*away) < _FARTHEST_LINE:

        def misfit(kilometres: Floats) -> Floats:
            return _Mercator.of(grid, 1000 * kilometres).misfit.view(float)

        found = scipy.optimize.least_squares(misfit, away / 1000, diff_step=[1e-3, 1e-3], max_nfev=10)
        if (other := _Mercator.of(grid, 1000 * found.x)).error < 0.8 * best.error:
            best = other
    values = {
        "lat_0": best.lat,
        "alpha": best.azimuth,
        "gamma": wrapped(best.azimuth - np.angle(best.factor, deg=True)),
        "k": abs(best.factor),
        "x_0": round(best.shift.real, 5),
        "y_0": round(best.shift.imag, 5),
    }
    words = " ".join(f"+{key}={decimal(value, 12)}" for key, value in values.items())
    crs = grid.projection(f"+proj=omerc +lonc={grid.own_longitude(best.lon)} {words}", grid.route.operation.name)
    return CRS.from_json_dict(grid.described(crs))
