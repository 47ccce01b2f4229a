"""The height offsets at the marks, once the base geoid is taken off, and their stochastic model."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import listed
from gridforge.collocation import Kernel, LinearTrend, StochasticModel
from gridforge.collocation.few_marks import is_least_control
from gridforge.collocation.stationary.sweep import Sweep, sweep
from gridforge.collocation.stochastic_model import without_signal
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.crs import System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.longitudes import turns_to
from gridforge.grid import Grid, GridKind, interpolate
from gridforge.grid.base import read_base, require_no_spike
from gridforge.grid.checking import CheckedGrid
from gridforge.grid.units import metres_in
from gridforge.models.height.corrector import CorrectorSurface
from gridforge.models.height.settings import Surface, VerticalSettings
from gridforge.models.result import (
    ONE_LINE_WARNING,
    Role,
    first_roles,
    on_one_line,
    require_marks,
    stochastic_model_of,
)
from gridforge.points import HeightPoints, check_height_points
from gridforge.points.sets import among

_FEWEST_FOR_PLANE = 12
_DATUM_OFFSET = 2.0
"""Metres: height datums lie within about this of the geoid."""


@dataclass(frozen=True, eq=False)
class Offsets:
    """What is left at each mark for the corrector and collocation to model."""

    points: HeightPoints
    ellipsoid: Ellipsoid
    geodetic: Floats
    positions: Floats
    values: Floats
    roles: NDArray[np.int8]
    base: Grid | None
    bounds: area.Bounds
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, points: HeightPoints, source: System, target: System, settings: VerticalSettings) -> Self:
        assert target.vertical is not None
        roles, ellipsoid = first_roles(points, settings), Ellipsoid.of(source)
        geodetic = source.to_geodetic(np.column_stack([points.position, points.source_height]))
        difference = geodetic[:, 2] - points.target_height * target.height_unit
        observed = difference if source.vertical is None else -difference
        base, separation, of_base = None, np.zeros(len(points)), list[str]()
        kept = roles != Role.EXCLUDED
        try:
            if settings.geoid is not None and kept.any() and (np.abs(geodetic[kept, 1]) <= 90).all():
                geoid = _read_base(settings, source, geodetic[kept])
                separation = interpolate(geoid.grid, geodetic[:, 0], geodetic[:, 1])[0]
                if settings.geoid_unit is None:
                    _require_metres(_label(settings), separation[kept], observed[kept])
                base, of_base = geoid.grid, list(geoid.warnings)
        finally:
            # A mistake in the coordinates explains a geoid that misfits the marks, so it is reported first.
            known = None if base is None or source.vertical is not None else separation[kept]
            mistakes = check_height_points(
                among(points, kept), source, target.vertical, known, settings.trust_coordinates
            )
        warnings = [*points.warnings, *mistakes, *of_base]
        values = observed - separation
        if (off := np.isnan(values) & kept).any():
            roles[off] = Role.OFF_GEOID
            names = listed([points.ids[index] for index in np.flatnonzero(off)])
            warnings.append(
                f"{off.sum()} mark(s) lie outside the geoid, or where it has no data, and are left out: {names}."
            )
            if not (roles == Role.USED).any():
                causes = " ".join([warnings[-1], *of_base])
                raise InputError(f"{points.origin}: {causes} Give a geoid that covers the marks.")
        positions = ellipsoid.surface(geodetic[:, 0], geodetic[:, 1])
        require_marks(points, roles == Role.USED, positions)
        if settings.three_sigma and (roles == Role.USED).sum() > 1:
            sample = values[roles == Role.USED]
            roles[(roles == Role.USED) & (np.abs(values - sample.mean()) > 3 * sample.std(ddof=1))] = Role.SCREENED
        if (roles == Role.USED).sum() > 2 and on_one_line(positions[roles == Role.USED]):
            warnings.append(ONE_LINE_WARNING)
        bounds = settings.bounds or area.default_bounds(source, *geodetic[kept & ~off, :2].T)
        if base is not None:
            bounds = _within_base(bounds, base, settings, warnings)
        return cls(
            points=points,
            ellipsoid=ellipsoid,
            geodetic=geodetic,
            positions=positions,
            values=values,
            roles=roles,
            base=base,
            bounds=bounds,
            warnings=tuple(warnings),
        )

    @property
    def fitted(self) -> Mask:
        return np.asarray(self.roles == Role.USED)

    @property
    def variances(self) -> Floats | None:
        return None if self.points.sigma is None else self.points.sigma[:, None] ** 2

    @property
    def fitted_variances(self) -> Floats | None:
        return None if self.variances is None else self.variances[self.fitted]

    def trend(self, surface: Surface) -> tuple[CorrectorSurface, LinearTrend]:
        corrector = CorrectorSurface.at(surface, self.ellipsoid, self.geodetic[self.fitted])
        require_marks(self.points, self.fitted, self.positions, corrector.size)
        return corrector, LinearTrend(self.values[:, None], corrector.design(*self.geodetic.T)[:, None])

    def first_trend(self, settings: VerticalSettings) -> LinearTrend:
        """The trend under which the covariance is found: the one asked for, else a plane if the marks allow."""
        spread = self.fitted.sum() >= _FEWEST_FOR_PLANE and not on_one_line(self.positions[self.fitted])
        return self.trend(settings.surface or (Surface.PLANE if spread else Surface.BIAS))[1].take(self.fitted)

    def stochastic_models(self, settings: VerticalSettings) -> tuple[StochasticModel, StochasticModel, Sweep | None]:
        """The stochastic model of the trend alone, that of the whole, and any sweep that gave the latter."""
        trend, variances = self.first_trend(settings), self.fitted_variances
        method = settings.method(1)
        if settings.sweep:
            # Marks with sigmas need no estimate of their noise.
            method = replace(method, signal=variances is None, kernels=None)
        stochastic_model = stochastic_model_of(self.positions[self.fitted], trend, variances, method)
        plain = without_signal(stochastic_model, trend, variances)
        if not settings.sweep:
            return plain, stochastic_model, None
        if is_least_control(trend, self.positions[self.fitted]):
            raise InputError(f"{self.points.origin}: too few marks for a sweep. Add marks.")
        noise = np.full((len(plain.used), 1), stochastic_model.sites.covariances[0].noise_variance)
        swept = sweep(trend, plain, noise if variances is None else variances, sweep_kernel(settings), settings.sweep)
        return plain, swept.best, swept


def sweep_kernel(settings: VerticalSettings) -> Kernel:
    return settings.kernel[0] if settings.kernel else Kernel.GAUSSIAN


def _label(settings: VerticalSettings) -> str:
    return str(settings.geoid) if isinstance(settings.geoid, Path) else "the geoid grid"


def _read_base(settings: VerticalSettings, source: System, geodetic: Floats) -> CheckedGrid:
    assert settings.geoid is not None
    lon, lat = geodetic[:, 0], geodetic[:, 1]
    bounds = settings.bounds or area.default_bounds(source, lon, lat)
    if bounds != area.around(lon, lat):
        lon, lat = (np.append(own, rim) for own, rim in zip((lon, lat), area.sample(bounds, 9), strict=True))
    geoid = read_base(settings.geoid, settings.geoid_unit, area.around(lon, lat))
    base, says_its_kind = geoid.grid, geoid.says_its_kind
    if base.kind is GridKind.VERTICAL and source.vertical is None and says_its_kind:
        raise InputError(
            f"{_label(settings)} holds offsets between height systems, not a geoid. Give a compound --source."
        )
    if base.kind is GridKind.GEOID and source.vertical is not None and says_its_kind:
        raise InputError(
            f"{_label(settings)} is a geoid, but the source heights are not ellipsoidal ({source.label}). "
            "Drop --geoid, or give a geographic --source."
        )
    require_no_spike(geoid, _label(settings))
    return geoid


def _require_metres(label: str, separation: Floats, observed: Floats) -> None:
    """Refuse a base that misfits the marks as it stands, and fits them in level and in shape in another unit."""
    known = np.isfinite(separation + observed)
    if not known.any():
        return

    def misfit(factor: float) -> tuple[float, float]:
        left = observed[known] - factor * separation[known]
        return abs(float(np.median(left))), float(np.mean(np.abs(left - np.median(left))))

    (level, scatter), size = misfit(1), abs(float(np.median(observed[known])))
    for unit in ("ft", "cm", "mm"):
        other_level, other_scatter = misfit(metres_in(unit))
        if other_level < min(_DATUM_OFFSET, 0.25 * size) and level > _DATUM_OFFSET and other_scatter <= scatter + 1e-6:
            raise InputError(
                f"{label} is {level:.1f} m from the marks' height differences, and {other_level:.2f} m if its values "
                f"are in {unit}. Give --geoid-unit {unit}, or --geoid-unit m if they are metres."
            )


def _within_base(bounds: area.Bounds, base: Grid, settings: VerticalSettings, warnings: list[str]) -> area.Bounds:
    west, south, east, north = base.bounds
    turn = float(turns_to((west + east) / 2, (bounds[0] + bounds[2]) / 2))
    cut = max(bounds[0], west + turn), max(bounds[1], south), min(bounds[2], east + turn), min(bounds[3], north)
    if cut[0] >= cut[2] or cut[1] >= cut[3]:
        raise InputError(f"--bounds lie outside {_label(settings)}. Give bounds that the geoid covers.")
    if settings.bounds is not None and not np.allclose(cut, bounds, rtol=0, atol=1e-8):
        warnings.append(
            "The geoid does not cover the bounds, so they are cut to " + " ".join(f"{edge:g}" for edge in cut) + "."
        )
    return cut
