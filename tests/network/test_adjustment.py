import math
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod, Transformer

from gridforge.errors import CheckError, InputError
from gridforge.grid import Band, Grid, GridKind, Lattice, Subgrid
from gridforge.network import (
    Network,
    NetworkSettings,
    Observation,
    ObservationCluster,
    ObservationType,
    Station,
    adjust,
    positions,
)

GEOD = Geod(ellps="GRS80")


def disturbed(items, errors):
    """The observations with `errors` added, in metres or arc-seconds."""
    errors = iter(errors)

    def moved(o):
        angular = o.kind in (
            ObservationType.DIRECTION,
            ObservationType.ANGLE,
            ObservationType.AZIMUTH,
            ObservationType.ZENITH,
            ObservationType.VERTICAL_ANGLE,
        )
        return replace(o, value=o.value + next(errors) / (3600 if angular else 1))

    return [
        replace(item, observations=tuple(map(moved, item.observations)))
        if isinstance(item, ObservationCluster)
        else moved(item)
        for item in items
    ]


@pytest.mark.parametrize(("east", "north"), [(0, 0), (34.99, 0), (-220, 110), (0, -52.9)])
def test_exact_observations_give_the_truth_anywhere(survey, east, north):
    survey.places = {k: ((lon + east + 180) % 360 - 180, lat + north, h) for k, (lon, lat, h) in survey.places.items()}
    if north < 0:
        survey.places = {k: (145 + 500 * (lon - 145), lat, h) for k, (lon, lat, h) in survey.places.items()}
    result = adjust(survey.network(survey.everything(), {"A": "enh"}, "BCDEF"))
    assert survey.worst_error(result) < 1e-5
    assert result.chi_square < 1e-4
    assert {o.at: round(o.azimuth, 6) for o in result.orientations} == {mark: 50 * ord(mark) % 360 for mark in "ABC"}


@pytest.mark.parametrize("datum", ["constrained", "minimum", "free"])
def test_stated_precisions_are_those_of_the_estimator(survey, datum):
    """Disturb each observation by its sigma in turn: the responses add up to the stated covariances."""
    items = survey.everything()
    network = survey.network(items, {"A": "enh", "D": "h"}, "BCEF")
    base = adjust(network, NetworkSettings(datum=datum))
    sigmas = np.array([o.sigma for o in base.observations])
    responses, own_share = [], []
    for index, errors in enumerate(np.diag(sigmas)):
        moved = adjust(replace(network, observations=disturbed(items, errors)), NetworkSettings(datum=datum))
        now, before = moved.station("F"), base.station("F")
        responses.append(
            [getattr(now, f"shift_{c}") - getattr(before, f"shift_{c}") for c in ("east", "north", "height")]
        )
        own_share.append((base.observations[index].residual - moved.observations[index].residual) / sigmas[index])
    covariance = np.transpose(responses) @ responses
    mark = base.station("F")
    assert [mark.sigma_east, mark.sigma_north, mark.sigma_height] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-3)
    squares, axes = np.linalg.eigh(covariance[:2, :2])
    assert [mark.ellipse_minor, mark.ellipse_major] == pytest.approx(squares**0.5, rel=1e-3)
    assert mark.ellipse_bearing == pytest.approx(math.degrees(math.atan2(*axes[:, 1])) % 180, abs=0.1)
    assert [o.redundancy for o in base.observations] == pytest.approx(own_share, abs=1e-3)
    assert sum(o.redundancy for o in base.observations) == pytest.approx(base.degrees_of_freedom)


def test_a_blunder_is_the_worst_outlier(survey):
    items = survey.everything()
    items[1] = replace(items[1], value=items[1].value + 0.05)
    result = adjust(survey.network(items, {"A": "enh"}, "BCDEF"))
    assert (result.outliers[0].type, result.outliers[0].at, result.outliers[0].to) == ("distance", "B", "C")
    assert result.outliers[0].residual < 0
    assert not result.test.passed
    assert "distance B to C" in result.warnings[-1]


def test_sigmas_scale_with_the_variance_factor_on_request(survey):
    network = survey.network(disturbed(survey.everything(), np.tile([0.004, -0.003], 30)), {"A": "enh"})
    plain, scaled = adjust(network), adjust(network, NetworkSettings(scale_sigmas=True))
    ratio = scaled.station("C").ellipse_major / plain.station("C").ellipse_major
    assert ratio == pytest.approx(plain.variance_factor**0.5)


def test_centring_errors_add_to_an_angles_variance(survey):
    angle = replace(survey.angles("BAD")[0], instrument_centring=0.003, target_centring=0.002)
    result = adjust(survey.network([angle], dict.fromkeys("ABD", "enh")))
    first, second, across = (GEOD.inv(*survey.places[a][:2], *survey.places[b][:2])[2] for a, b in ("AB", "AD", "BD"))
    centring = (0.003 * across / first / second) ** 2 + (0.002 / first) ** 2 + (0.002 / second) ** 2
    assert result.observations[0].sigma == pytest.approx(math.sqrt(1.5**2 + 206265**2 * centring), rel=1e-4)


def test_refraction_raises_the_line_of_sight(survey):
    (zenith,) = survey.zeniths("AB")
    bent = replace(zenith, value=zenith.value - math.degrees(0.13 * survey.distances("AB")[0].value / 2 / 6.372e6))
    result = adjust(survey.network([bent], {"A": "enh", "B": "en"}), NetworkSettings(refraction=0.13))
    assert survey.worst_error(result) < 2e-5


def test_reduced_distances_and_observed_coordinates_give_the_truth(survey):
    arc = GEOD.inv(*survey.places["A"][:2], *survey.places["F"][:2])[2]
    lon, lat, height = survey.places["F"]
    items = [
        Observation(ObservationType.ELLIPSOID_ARC, "A", "F", arc, 0.001),
        Observation(ObservationType.ELLIPSOID_CHORD, "A", "F", arc - arc**3 / 24 / 6.38e6**2, 0.001),
        Observation(ObservationType.SEA_LEVEL_ARC, "A", "F", arc * (1 + 50 / 6.38e6), 0.001),
        Observation(ObservationType.LATITUDE, "F", None, lat, 0.0001),
        Observation(ObservationType.LONGITUDE, "F", None, lon, 0.0001),
        Observation(ObservationType.HEIGHT, "F", None, height, 0.01),
        Observation(ObservationType.ORTHOMETRIC_HEIGHT, "F", None, height - 50, 0.01),
        positions(["F"], survey.xyz("F"), 1e-4 * np.eye(3)),
    ]
    result = adjust(survey.network(items, {"A": "enh"}, "F"), NetworkSettings(geoid=50))
    assert survey.worst_error(result) < 5e-5
    assert result.chi_square < 0.01


def tilted_geoid(north, east):
    """A plane geoid whose plumb lines lean by these arc-seconds, as the slope of any level surface requires."""
    lattice = Lattice(144.9, -37.1, 0.2, 0.2, 2, 2)
    lon, lat = np.meshgrid(lattice.xs, lattice.ys)
    separation = 5 - ((lat + 37) * 110_978 * north + (lon - 145) * 89_012 * east) / 206_265
    values = np.array([separation, np.full((2, 2), north), np.full((2, 2), east)])
    bands = [("geoid_undulation", "metre"), ("deflection_north", "arc-second"), ("deflection_east", "arc-second")]
    return Grid(GridKind.GEOID, tuple(Band(*band) for band in bands), (Subgrid("plane", lattice, values),))


@pytest.mark.parametrize("kind", [ObservationType.ZENITH, ObservationType.VERTICAL_ANGLE])
def test_deflections_make_trigonometric_heights_agree_with_levelling(survey, kind):
    """An instrument levelled on the geoid measures orthometric differences, however the geoid slopes."""
    stations = [Station(m, *survey.places[m], orthometric=True, fix="enh" if m == "A" else "en") for m in "ABD"]
    network = Network(stations, survey.zeniths("AB DA", kind), "EPSG:7844")
    result = adjust(network, NetworkSettings(geoid=tilted_geoid(10, -7)))
    assert [s.orthometric_height for s in result.stations] == pytest.approx([100, 160, 240], abs=5e-4)
    ignored = adjust(network, NetworkSettings(geoid=tilted_geoid(10, -7), deflections=False))
    assert abs(ignored.station("D").orthometric_height - 240) > 0.05


def test_astronomic_azimuth_obeys_laplace(survey):
    survey.places["B"] = (145.02, -37.001, 100.25)
    geodetic = survey.bearing("A", "B")
    items = [
        Observation(ObservationType.GEODETIC_AZIMUTH, "A", "B", geodetic, 1),
        Observation(ObservationType.AZIMUTH, "A", "B", geodetic - 7 * math.tan(math.radians(-37)) / 3600, 1),
        Observation(ObservationType.ASTRONOMIC_LATITUDE, "A", None, -37 + 10 / 3600, 1),
        Observation(ObservationType.ASTRONOMIC_LONGITUDE, "A", None, 145 - 7 / 3600 / math.cos(math.radians(37)), 1),
    ]
    result = adjust(survey.network(items, {"A": "enh", "B": "enh"}), NetworkSettings(geoid=tilted_geoid(10, -7)))
    assert max(abs(o.residual) for o in result.observations) < 0.002


def test_a_fixed_orthometric_height_follows_its_mark_over_the_geoid(survey):
    stations = [*survey.stations({"A": "enh"}), Station("B", 145.021, -37.002, 155.0, orthometric=True, fix="h")]
    network = Network(stations, survey.distances("AB") + survey.azimuths("AB"), "EPSG:7844")
    mark = adjust(network, NetworkSettings(geoid=tilted_geoid(10, -7))).station("B")
    assert abs(mark.shift_north) > 100
    assert mark.orthometric_height == pytest.approx(155, abs=1e-7)


def test_a_mark_outside_the_geoid_is_named(survey):
    survey.places["B"] = (146, -37, 0)
    with pytest.raises(InputError, match="does not cover mark B"):
        adjust(survey.network(survey.baselines("AB"), {"A": "enh"}), NetworkSettings(geoid=tilted_geoid(1, 1)))


def test_levelling_needs_no_positions():
    levels = [
        Observation(ObservationType.LEVEL, a, b, rise, 0.003)
        for a, b, rise in [("A", "B", 1), ("B", "C", 2), ("C", "A", -3.009)]
    ]
    result = adjust(Network([Station("A", height=10, orthometric=True, fix="h")], levels))
    assert [s.orthometric_height for s in result.stations] == pytest.approx([10, 11.003, 13.006])
    assert result.variance_factor == pytest.approx(3)
    mark = result.station("B")
    assert mark.sigma_height == pytest.approx(0.003 * math.sqrt(2 / 3))
    assert (mark.lon, mark.x, mark.sigma_east, mark.ellipse_major) == (None,) * 4
    assert "No geoid was given" in result.warnings[0]


def test_a_levelled_mark_keeps_its_given_position_in_a_gnss_network(survey):
    result = adjust(survey.network(survey.baselines("AB BC CA") + survey.levels("BD CD"), {"A": "enh"}, "D"))
    mark = result.station("D")
    assert (mark.lon, mark.sigma_east) == (survey.stations({}, "D")[0].lon, None)
    assert mark.height == pytest.approx(240, abs=1e-6)


def test_slope_distances_give_a_height_only_where_they_are_steep(survey):
    lines = survey.distances("AE BE CE DE")
    assert survey.worst_error(adjust(survey.network(lines, dict.fromkeys("ABCD", "enh"), "E"))) < 1e-5

    survey.places = {mark: (lon, lat, 100.0) for mark, (lon, lat, _) in survey.places.items()}
    flat = adjust(survey.network(survey.distances("AE BE CE DE"), dict.fromkeys("ABCD", "enh"), "E"))
    assert flat.station("E").sigma_height is None
    assert "height of mark E was not adjusted" in flat.warnings[0]


def test_with_no_redundancy_there_is_no_test_and_a_warning(survey):
    result = adjust(survey.network(survey.baselines("AB"), {"A": "enh"}, "B"))
    assert (result.variance_factor, result.test, result.observations[0].standardised_residual) == (None,) * 3
    assert "nothing checks" in result.warnings[0]


def test_failure_to_converge_names_a_mark_and_an_observation(survey):
    short = [replace(o, value=o.value / 3) for o in survey.distances("AE BE")]
    with pytest.raises(CheckError, match=r"did not converge.*mark E.*distance from"):
        adjust(survey.network(short, {"A": "enh", "B": "enh", "E": "h"}))


@pytest.mark.parametrize("crs", ["EPSG:7855", "EPSG:3112", "+proj=utm +zone=55 +south +ellps=GRS80 +units=us-ft"])
def test_grid_coordinates_are_projs(survey, crs):
    result = adjust(survey.network(survey.baselines("AB"), {"A": "enh"}, crs=crs))
    expected = Transformer.from_crs(result.crs.geodetic_crs, crs, always_xy=True).transform(*survey.places["B"][:2])
    assert (result.station("B").east, result.station("B").north) == pytest.approx(expected, abs=1e-5)
