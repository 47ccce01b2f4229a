"""Gravity less the global model, in every cell: from stations by collocation, or from a raster.

Free-air anomalies follow every hill, and stations lie in the valleys. So what is interpolated is the Bouguer anomaly,
less the global model's own, and each cell's plate is put back afterwards.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.distances import nearest
from gridforge._support.parallel import parallel_map, slices
from gridforge._support.wording import counted
from gridforge.errors import InputError
from gridforge.geodesy import area
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.gravity import normal
from gridforge.jobs.geoid.ground import Ground, sampled
from gridforge.jobs.geoid.rasters import Raster
from gridforge.points.checks.findings import Certainty, Finding, warnings_from
from gridforge.points.readers.gravity import LARGEST_ANOMALY, GravityStations, mgal_in, require_mgal
from gridforge.report.geoid import ScreenedStation, StationSection
lazy from gridforge.collocation import LinearTrend, Method, collocate, estimate_stochastic_model

_GRS80 = Ellipsoid(normal.SEMI_MAJOR, normal.FLATTENING)
_FEWEST_STATIONS = 10
_REACH = 30e3
"""Metres from a station within which a cell has its full residual: about the correlation length of Bouguer
anomalies. Sparser stations reach farther. At twice their reach the residual is zero."""
_TILE = 256
_LARGE_BIAS = 10.0
"""mGal. The Potsdam datum is 14 too high, and good data over a cap's width are within 2 or 3 of a global model."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ResidualAnomalies:
    """Fields over the cells."""

    values: Floats
    """In mGal; zero where there are no data."""
    coverage: Floats
    """1 where there are data, and fading to 0 away from them."""
    description: str
    warnings: list[str]
    stations: StationSection | None = None
    places: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """The longitudes and latitudes of the stations that were used."""


def extent_of(gravity: GravityStations | Raster, bounds: area.Bounds) -> area.Bounds:
    """Beyond these bounds, in the same turn as the geoid's, the residuals are zero."""
    if isinstance(gravity, Raster):
        return gravity.bounds_near((bounds[0] + bounds[2]) / 2)
    lon, lat = area.eastward(gravity.lon, bounds), gravity.lat
    tall = np.degrees(2 * _REACH / normal.MEAN_RADIUS)
    wide = tall / np.cos(np.radians(np.abs(lat).max()))
    if np.ptp(lon) > 270:
        wide = 360
    return lon.min() - wide, lat.min() - tall, lon.max() + wide, lat.max() + tall


def from_raster(raster: Raster, ground: Ground, *, atmosphere: bool, trust: bool) -> ResidualAnomalies:
    """Its pixels are means of free-air anomalies. Where they are larger than the cells, the DEM adds the detail."""
    samples = []

    def in_mgal(pixels: Floats) -> Floats:
        anomalies = pixels * mgal_in(raster.unit)
        if len(known := anomalies[np.isfinite(anomalies)]):
            samples.extend([known[:: len(known) // 10_000 + 1], known[[known.argmin(), known.argmax()]]])
        return anomalies

    if raster.unit.lower() in ("m", "metre", "meter", "metres", "meters", "ft"):
        raise InputError(f"{raster.path} is in {raster.unit}, so it holds no gravity. Give anomalies in mGal.")
    expected = ground.model_anomaly + ground.relief_anomaly
    bouguer = raster.on(ground.cells.lattice, in_mgal, less=expected)
    known = np.isfinite(bouguer)
    if not known.any():
        raise _misses(str(raster.path), raster.bounds)
    sample = np.concatenate(samples)
    require_mgal(sample, str(raster.path), is_observed=False, is_table=False)
    if np.abs(sample).max() > LARGEST_ANOMALY:
        raise InputError(
            f"{raster.path} holds {sample[np.abs(sample).argmax()]:g}, and no anomaly in mGal is so large. If that "
            "marks missing data, declare it as the raster's nodata value. Otherwise give mGal."
        )
    if atmosphere:
        bouguer += normal.atmosphere(ground.height)
    return ResidualAnomalies(
        values=np.nan_to_num(bouguer + ground.relief_anomaly),
        coverage=known.astype(float),
        description=f"free-air anomalies from {raster.path.name}",
        warnings=_against_model(raster.path.name, bouguer[known], expected[known], ground.height[known], trust),
    )


def from_stations(stations: GravityStations, ground: Ground, *, atmosphere: bool, trust: bool) -> ResidualAnomalies:
    """Stations that disagree with their neighbours are screened out."""
    lattice, lon, lat = ground.cells.lattice, stations.lon, stations.lat
    terrain = sampled(ground.height, lattice, lon, lat)
    near = np.flatnonzero(np.isfinite(terrain))
    _require_enough(stations, near)
    height = np.where(np.isnan(stations.height), terrain, stations.height)
    anomaly = stations.values - normal.normal_gravity(lat, height) if stations.is_observed else stations.values
    if atmosphere:
        anomaly = anomaly + normal.atmosphere(height)
    # Where there is no DEM, no plate could be put back, so none is taken off.
    on_dem = sampled(ground.has_height.astype(float), lattice, lon, lat) > 0.5
    warnings = _against_dem(stations.origin, height[on_dem], terrain[on_dem], trust)
    expected = sampled(ground.model_anomaly + ground.relief_anomaly, lattice, lon, lat)
    # Nor is one put back below sea level, where the cells' heights are zero.
    expected += normal.PLATE * np.where(on_dem, np.maximum(height, 0) - terrain, 0)
    bouguer = anomaly - expected
    warnings += _against_model(stations.origin, bouguer[near], expected[near], height[near], trust)

    # A placeholder such as 9999 is too far out for any estimate to weigh.
    screened = np.abs(anomaly) > LARGEST_ANOMALY
    tried = near[~screened[near]]
    _require_enough(stations, tried)
    variances = None if stations.sigma is None else stations.sigma[tried, None] ** 2
    gridded = _collocated(_GRS80.surface(lon[tried], lat[tried]), bouguer[tried], variances, on_dem[tried], ground)
    misfit = bouguer.copy()
    screened[tried], misfit[tried] = gridded.flagged, gridded.one_out
    used, left_out = near[~screened[near]], near[screened[near]]
    kind = "observed gravity" if stations.is_observed else "free-air anomalies"
    return ResidualAnomalies(
        values=gridded.coverage * (gridded.values + ground.relief_anomaly),
        coverage=gridded.coverage,
        description=f"{kind} at {counted(len(used), 'station')} of {stations.origin}",
        warnings=warnings,
        stations={
            "read": len(stations),
            "used": len(used),
            "leave_one_out_rms_mgal": float(np.sqrt(np.mean(misfit[used] ** 2))),
            "screened": _listed(stations, left_out, misfit),
        },
        places=np.column_stack([lon[used], lat[used]]),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Gridded:
    values: Floats
    coverage: Floats
    flagged: Mask
    one_out: Floats
    """Each station's value less what the others predict."""


def _collocated(positions: Floats, values: Floats, variances: Floats | None, on_dem: Mask, ground: Ground) -> _Gridded:
    trend = LinearTrend(values[:, None], np.ones((len(values), 1, 1)))
    stochastic_model = estimate_stochastic_model(positions, trend, variances, Method())
    fit = collocate(trend, stochastic_model)
    lattice, used = ground.cells.lattice, stochastic_model.used_stations
    nodes = _GRS80.surface(lattice.xs, lattice.ys[:, None])
    coverage = _coverage(positions[used], on_dem[used], nodes, ground.has_height)
    signal = np.zeros(coverage.shape)

    def draw(tile: tuple[slice, slice]) -> None:
        def surface(row: Floats, column: Floats) -> Floats:
            lat = lattice.south + lattice.dy * (tile[0].start + row)
            return _GRS80.surface(lattice.west + lattice.dx * (tile[1].start + column), lat[:, None])

        drawn, _ = fit.field.on_lattice(surface, nodes[tile], lambda at: np.ones((len(at), 1, 1)), lattice.nodes)
        signal[tile] = drawn[..., 0] + fit.parameters[0]

    tiles = [(rows, columns) for rows in _even_slices(lattice.rows) for columns in _even_slices(lattice.columns)]
    list(parallel_map(draw, [tile for tile in tiles if coverage[tile].any()], "Gridding the gravity"))
    return _Gridded(
        values=signal, coverage=coverage, flagged=stochastic_model.flagged, one_out=fit.one_out.residual[:, 0]
    )


def _coverage(stations: Floats, on_dem: Mask, nodes: Floats, has_height: Mask) -> Floats:
    """A station on the DEM serves only cells on it, since its Bouguer anomaly is of no use without their heights."""
    to_fourth_neighbour = nearest(stations, stations, min(5, len(stations)))[0][:, -1]
    reach = max(_REACH, float(np.median(to_fourth_neighbour)))
    away = np.full(has_height.shape, np.inf)
    for cells, serving in ((has_height, stations), (~has_height, stations[~on_dem])):
        if cells.any() and len(serving):
            away[cells] = nearest(serving, nodes[cells], 1, 2 * reach)[0][:, 0]
    return np.asarray(np.clip(2 - away / reach, 0, 1))


def _even_slices(count: int) -> list[slice]:
    """Of about one size, so that none is a sliver."""
    return slices(count, math.ceil(count / math.ceil(count / _TILE)))


def _listed(stations: GravityStations, which: Indices, misfit: Floats) -> list[ScreenedStation]:
    """The worst first."""
    return [
        {"id": stations.ids[k], "lon": stations.lon[k], "lat": stations.lat[k], "residual_mgal": round(misfit[k], 2)}
        for k in which[np.argsort(-np.abs(misfit[which]), kind="stable")]
    ]


def _require_enough(stations: GravityStations, which: Indices) -> None:
    """Readings within a hundred metres or so count as one station."""
    lon, lat = stations.lon, stations.lat
    count = len(np.unique(np.round(lon[which] + 1j * lat[which], 3)))
    if count < _FEWEST_STATIONS:
        raise _misses(stations.origin, (lon.min(), lat.min(), lon.max(), lat.max()), count)


def _misses(origin: str, bounds: area.Bounds, stations: int = 0) -> InputError:
    found = f"only {counted(stations, 'station')}" if stations else "no gravity"
    return InputError(
        f"{origin} has {found} within a cap of the area: it reaches from {bounds[0]:g} {bounds[1]:g} to {bounds[2]:g} "
        f"{bounds[3]:g}. Check --bounds, and the order and signs of longitude and latitude. If longitudes count "
        "westward, add --west-positive."
    )


def _against_dem(origin: str, height: Floats, terrain: Floats, trust: bool) -> list[str]:
    """Stations lie somewhat below their cells' means, but never at a third of them, or at three times."""
    inland = np.maximum(height, terrain) > 100
    if inland.sum() < _FEWEST_STATIONS:
        return []
    own, cells = float(np.median(height[inland])), float(np.median(terrain[inland]))
    found = f"{origin}: the stations are typically {own:.0f} m high, where the DEM has {cells:.0f} m."
    if cells < 0.05 * own:
        remedy = "If they are at sea, give them the height 0, and not the depth. Otherwise check the DEM."
    elif own > 2.2 * cells:
        remedy = "If their heights are in feet, give --target-height-unit ft."
    elif own < cells / 2.2:
        remedy = "Check the column of heights, and that the DEM is in metres."
    else:
        return []
    return list(warnings_from([Finding(f"{found} {remedy}", Certainty.CERTAIN)], trust))


def _against_model(origin: str, residual: Floats, expected: Floats, height: Floats, trust: bool) -> list[str]:
    """Input errors of the whole set: its mean or its size is not what the global model and the terrain predict."""
    bias = float(np.median(residual))
    plate = normal.PLATE * float(np.median(height))
    size, expected_size = (float(np.median(np.abs(each))) for each in (residual + expected, expected))
    findings = []
    if plate > 2 * _LARGE_BIAS and abs(bias + plate) < plate / 4:
        text = f"{origin}: the anomalies are {-bias:.0f} mGal below the global model, as Bouguer anomalies would be."
        findings.append(Finding(f"{text} Give free-air anomalies.", Certainty.CERTAIN))
    # Even where a model expects nothing, anomalies are typically 15 mGal.
    elif size > 5 * max(expected_size, 15):
        text = f"{origin}: the anomalies are typically {size:.0f} mGal, where {expected_size:.0f} are expected."
        remedy = "Check that they are free-air anomalies, in mGal and not in µm/s2, and that heights are in metres."
        findings.append(Finding(f"{text} {remedy}", Certainty.CERTAIN))
    elif abs(bias) > _LARGE_BIAS:
        text = f"{origin}: the anomalies are typically {bias:+.0f} mGal from the global model."
        remedy = (
            "Check the gravity datum (Potsdam's is 14 mGal too high), and that the heights are levelled. Stations "
            "in valleys also need --dem."
        )
        findings.append(Finding(f"{text} Each mGal moves the geoid by about 5 cm. {remedy}", Certainty.LIKELY))
    return list(warnings_from(findings, trust))
