import json

import numpy as np
import pytest
from pyproj import CRS, Transformer
from support import DATA, needs_data

from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.points import (
    CommonPoints,
    HeightPoints,
    check_common_points,
    check_height_points,
    read_common_points,
    read_height_points,
)

COUNT = 40
IDS = tuple(f"M{number}" for number in range(COUNT))
ROWS = np.arange(COUNT) + 2
VICTORIA, COLORADO = (144.5, -38, 149, -36), (-106, 38.5, -103, 40)
FOOT = 0.3048


def scattered(bounds, seed=0):
    return np.random.default_rng(seed).uniform(bounds[:2], bounds[2:], (COUNT, 2))


def marks(source, target, bounds=VICTORIA, shift=(0.0007, 0.0002)):
    """Both sides' coordinates, a made-up shift in degrees apart."""
    places = scattered(bounds)
    systems = [System.from_user_input(crs) for crs in (source, target)]
    sides = [system.from_geodetic(at) for system, at in zip(systems, (places, places + shift), strict=True)]
    return [side if system.kind == "geocentric" else side[:, :2] for side, system in zip(sides, systems, strict=True)]


def check(start, end, source, target, trust=False):
    points = CommonPoints(ids=IDS, rows=ROWS, source=start, target=end)
    return check_common_points(points, System.from_user_input(source), System.from_user_input(target), trust)


def in_row_7(values, slipped):
    return np.where((ROWS == 7).reshape(-1, *[1] * (values.ndim - 1)), slipped, values)


def swapped(values):
    return values[:, ::-1]


def west(values):
    return values * (-1, 1)


def in_feet(values):
    return values / FOOT


HONEST = {
    "plain": (4202, 4283),
    "projected": (20255, 28355),
    "mixed kinds": (4978, 20255),
    "two zones": (20254, 28355),
    "old island datum": (4734, 4326, (-12.4, -37.2, -12.2, -37.0), (0.015, -0.012)),
    "zone stretched over a country": (20253, 28353, (114, -38, 153, -12)),
    "far end of a stretched zone": (23033, 25833, (28, 69.5, 31, 71)),
    "no codes": ("+proj=tmerc +lon_0=146 +ellps=intl", "+proj=longlat +ellps=GRS80"),
    "antimeridian": (4720, 4326, (177, -19, 182, -16)),
    "antimeridian, projected": (3460, 4326, (177, -19, 182, -16)),
    "grads from Paris": (4807, 4171, (-1, 44, 6, 49)),
    "feet": (2232, 26913, COLORADO),
    "southing and westing": (2065, 4258, (13, 49, 17, 50.5)),
    "pole": (3031, 4326, (-180, -90, 180, -80)),
    "whole world": (4322, 4326, (-180, -80, 180, 80)),
    "astride Greenwich": (4277, 4258, (-2, 51, 1.5, 53)),
    "no shift": (4283, 7844, VICTORIA, (0, 0)),
}


@pytest.mark.parametrize("case", HONEST)
def test_honest_marks_pass_in_silence(case):
    assert check(*marks(*HONEST[case]), *HONEST[case][:2]) == ()


def test_blunders_are_left_to_the_fit():
    start, end = marks(20255, 28355)
    end[::8] += np.random.default_rng(1).uniform(-600, 600, (5, 2))
    assert check(start, end, 20255, 28355) == ()


def test_a_remote_island_is_no_stray():
    start, end = marks(4202, 4283)
    assert check(in_row_7(start, (159.08, -31.55)), in_row_7(end, (159.0807, -31.5498)), 4202, 4283) == ()


def test_a_large_rotation_passes():
    start, _ = marks(4978, 4978)
    turn = Transformer.from_pipeline("+proj=helmert +rx=36000 +rz=-90000 +exact +convention=position_vector")
    assert check(start, np.column_stack(turn.transform(*start.T)), 4978, 4978) == ()


@pytest.mark.parametrize(
    ("case", "mistake", "cause"),
    [
        ((4202, 4283), swapped, "latitude and longitude are swapped"),
        ((4230, 4258, (5, 45, 12, 52)), swapped, "latitude and longitude are swapped"),
        ((4267, 4269, COLORADO), west, "west-positive"),
        ((4202, 4283), lambda values: values * (1, -1), "latitude has the wrong sign"),
        ((20255, 28355), swapped, "easting and northing are swapped"),
        ((20255, 28355), in_feet, "in feet"),
        ((26954, 26913, COLORADO), in_feet, "in feet"),
    ],
)
def test_mistakes_on_either_side_or_both_or_in_one_row(case, mistake, cause):
    start, end = marks(*case)
    for ours, theirs, where in (
        (mistake(start), end, "the source"),
        (start, mistake(end), "the target"),
        (mistake(start), mistake(end), "both sides"),
        (start, in_row_7(end, mistake(end)), r"row 7 \(mark M5\): the target"),
        (in_row_7(start, mistake(start)), in_row_7(end, mistake(end)), "row 7"),
    ):
        with pytest.raises(InputError, match=f"{where}.*{cause}"):
            check(ours, theirs, *case[:2])


@pytest.mark.parametrize(
    ("case", "given", "message"),
    [
        ((4202, 28355), (4202, 28354), "target CRS is the wrong zone.*EPSG:28355"),
        ((31468, 4258, (11, 48, 13, 50)), (31467, 4258), "source CRS is the wrong zone.*EPSG:31468"),
        ((31468, 5678, (11, 48, 13, 50)), (31467, 5677), "zone number 4"),
        ((4202, 28355), (4202, "+proj=utm +zone=56 +south"), "wrong zone.*6 degrees to the west"),
        ((4267, 26954, COLORADO), (4267, 2232), "in metres"),
        ((3067, 2393, (22, 61, 29, 66)), (2393, 3067), "source and target are exchanged"),
        ((4202, 4283), (4123, 4258), "outside the area of KKJ"),
        ((20255, 28355), (4202, 4283), "far outside"),
    ],
)
def test_a_wrong_crs_is_refused(case, given, message):
    with pytest.raises(InputError, match=message):
        check(*marks(*case), *given)


def test_a_gap_that_no_mistake_explains_is_a_warning():
    (warning,) = check(*marks(4275, 4171, (-1, 44, 6, 49)), 4807, 4171)
    assert "more than datums differ" in warning


def test_one_row_in_the_next_zone_is_refused():
    start, end = marks(4202, 28355)
    with pytest.raises(InputError, match=r"row 7.*another zone"):
        check(start, in_row_7(end, marks(4202, 28354)[1]), 4202, 28355)


@pytest.mark.usefixtures("as_flags")
def test_an_exchange_shows_against_the_published_shift():
    start = scattered(VICTORIA)
    helmert = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=aust_SA +step +proj=helmert +x=-128 +y=-52 +z=153 "
        "+step +inv +proj=cart +ellps=GRS80"
    )
    end = np.column_stack(helmert.transform(*start.T))
    assert check(start, end, 4202, 4283) == ()
    with pytest.raises(InputError, match=r"source and target are exchanged.*--source"):
        check(end, start, 4202, 4283)
    with pytest.raises(InputError, match=r"row 7.*exchanged"):
        check(in_row_7(start, end), in_row_7(end, start), 4202, 4283)


def test_a_mistyped_figure_is_a_warning_and_a_row_of_zeros_a_refusal():
    start, end = marks(4202, 4283)
    (warning,) = check(start, in_row_7(end, end + 1), 4202, 4283)
    assert "row 7" in warning
    with pytest.raises(InputError, match=r"row 7.*far outside"):
        check(in_row_7(start, 0), in_row_7(end, 0), 4202, 4283)


def test_trust_turns_refusals_into_warnings_unless_no_fit_could_run():
    start, end = marks(4267, 4269, COLORADO)
    assert "--west-positive" in check(west(start), west(end), 4267, 4269, trust=True)[0]
    with pytest.raises(InputError, match="swapped"):
        check(swapped(start), end, 4267, 4269, trust=True)


def test_a_site_grid_may_be_turned_but_not_mirrored():
    site = scattered((1000, 5000, 3000, 6000))
    turned = (site @ (1, 1j)) * np.exp(2j) + (330e3 + 5810e3j)
    grid = np.column_stack([turned.real, turned.imag])
    assert check(site, grid, "local", 28355) == check(grid, site, "local", "local") == ()
    assert check(site, in_row_7(grid, grid + 300), "local", 28355) == ()
    assert "feet" in check(in_feet(site), grid, "local", 28355)[0]
    with pytest.raises(InputError, match="mirror image"):
        check(swapped(site), grid, "local", 28355)
    with pytest.raises(InputError, match=r"row 7.*swapped"):
        check(in_row_7(site, swapped(site)), grid, "local", 28355)


PLACES = scattered(COLORADO)
GEOID = -18 + 0.1 * (PLACES[:, 0] + 105)
LEVELLED = np.random.default_rng(2).uniform(1200, 3000, COUNT)
ELLIPSOIDAL = LEVELLED + GEOID - 0.8 + np.random.default_rng(3).normal(0, 0.03, COUNT)


def check_heights(h=ELLIPSOIDAL, H=LEVELLED, geoid=GEOID, position=PLACES, source=6319, target=5703, **fields):
    points = HeightPoints(ids=IDS, rows=ROWS, position=position, source_height=h, target_height=H, **fields)
    return check_height_points(points, System.from_user_input(source), CRS(target), geoid)


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"geoid": None},
        {"geoid": in_row_7(GEOID, np.nan)},
        {"geoid": GEOID * np.nan},
        {"H": in_feet(LEVELLED), "target": 6360, "stated_units": (1.0, FOOT)},
        {"H": -LEVELLED, "target": 6357},
        {"H": LEVELLED + 100},
        {"H": in_row_7(LEVELLED, LEVELLED + 250)},
        {"h": LEVELLED + 0.1, "geoid": None},
        {"h": LEVELLED - 0.9, "geoid": None, "source": "EPSG:4269+7968"},
        {"h": GEOID, "H": LEVELLED * 0},
        {"position": PLACES * 1000, "source": "local", "geoid": None},
    ],
)
def test_honest_heights_pass_in_silence(case):
    assert check_heights(**case) == ()


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"h": LEVELLED, "H": ELLIPSOIDAL}, "h and H .* are exchanged"),
        ({"h": in_row_7(ELLIPSOIDAL, LEVELLED), "H": in_row_7(LEVELLED, ELLIPSOIDAL)}, "row 7.*exchanged"),
        ({"H": in_feet(LEVELLED)}, "target height is in feet"),
        ({"h": in_feet(ELLIPSOIDAL), "geoid": None}, "source height is in feet"),
        ({"h": in_feet(ELLIPSOIDAL), "H": in_feet(LEVELLED)}, "both heights are in feet"),
        ({"H": in_row_7(LEVELLED, in_feet(LEVELLED)), "geoid": None}, "row 7.*feet"),
        ({"target": 6360}, "target height is in metres, not feet"),
        ({"target": 6357}, "depths"),
        ({"stated_units": (None, FOOT)}, "height is in feet, not metres"),
        ({"position": swapped(PLACES)}, "swapped"),
        ({"position": west(PLACES), "source": 4979, "geoid": GEOID * np.nan}, "--west-positive"),
        ({"position": in_row_7(PLACES, west(PLACES))}, "row 7.*west-positive"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_mistakes_in_heights_are_named(case, message):
    with pytest.raises(InputError, match=message):
        check_heights(**case)


def test_without_a_geoid_an_exchange_is_only_likely():
    assert "may be exchanged" in check_heights(LEVELLED, ELLIPSOIDAL, None)[0]


@needs_data
@pytest.mark.parametrize(
    "name", ["victoria", "finland", "colorado", "norway", "conus", "colorado-geoid", "finland-heights"]
)
def test_the_agencies_sets_pass_in_silence(name):
    folder = DATA / "points" / name
    settings = json.loads((folder / "set.json").read_text())
    source = System.from_user_input(settings["source"])
    if settings["command"] == "horizontal":
        target = System.from_user_input(settings["target"])
        points = read_common_points(folder / "points.csv", source, target)
        assert points.warnings + check_common_points(points, source, target) == ()
    else:
        points = read_height_points(folder / "points.csv", source)
        assert points.warnings + check_height_points(points, source, CRS(settings["target"]), None) == ()
