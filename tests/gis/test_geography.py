import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from gridforge.geodesy.crs import System
from gridforge.report.html.maps import Extent, Map, locator
from gridforge.report.html.outlines import Outlines


def is_drawn_as_land(sheet, point):
    """By the even-odd rule, from the SVG itself."""
    path = re.search(r'class="coast land" d="([^"]*)"', sheet.picture(""))
    rings = [
        np.array(re.findall(r"-?\d+", ring), float).reshape(-1, 2).cumsum(axis=0) / 2 for ring in path[1].split("M")[1:]
    ]
    pixel = sheet.place(np.array([point], float))[0]
    return sum(shapely.contains_xy(shapely.Polygon(ring), *pixel) for ring in rings if len(ring) > 3) % 2 == 1


@pytest.mark.parametrize(
    ("x", "y", "land", "sea"),
    [
        ((-161, -154), (18, 23), (-155.47, 19.82), (-156.2, 20.4)),  # Mauna Kea, and the channel to Maui
        ((4, 32), (57, 72), (8.31, 61.64), (20, 62)),  # Galdhøpiggen, and the Gulf of Bothnia
        ((170, 200), (60, 72), (-177, 67), (-172, 61)),  # Chukotka, across 180 degrees
        ((40, 60), (35, 50), (56, 43), (51, 42)),  # the Caspian is a hole in the land
        ((-180, 180), (-90, 90), (100, -80), (-140, 0)),
    ],
)
def test_land_and_sea_are_where_an_atlas_has_them(x, y, land, sea):
    sheet = Map.of(Extent(x, y), narrow=False)
    assert is_drawn_as_land(sheet, land) and not is_drawn_as_land(sheet, sea)
    assert len(sheet.picture("")) < 30_000


def test_a_projected_map_has_coasts_and_a_site_has_a_locator():
    zone = Extent((280e3, 360e3), (5750e3, 5830e3), 1.0, System.from_user_input(32755))
    sheet = Map.of(zone, narrow=True)
    assert is_drawn_as_land(sheet, (321e3, 5813e3)) and not is_drawn_as_land(sheet, (312e3, 5782e3))  # Port Phillip
    site = replace(zone, x=(320e3, 322e3), y=(5812e3, 5814e3))
    assert "coast" not in Map.of(site, narrow=True).picture("")
    assert "37.81" in locator(site).caption and "coast" in locator(site).picture
    assert locator(zone) is None and locator(replace(site, projection=None)) is None


@given(st.integers(0, 10_000))
def test_cutting_and_thinning_agree_with_geos(seed):
    random = np.random.default_rng(seed)
    ring = random.uniform(0.3, 2, 40) * np.exp(2j * np.pi * np.arange(40) / 40)
    ring = np.column_stack([ring.real, ring.imag])[[*range(40), 0]]
    lines, low = Outlines(ring, np.zeros(41, int)), random.uniform(-1, 0, 2)
    cut = lines.within(low, low + 1.2).points
    assert shapely.Polygon(cut).area == pytest.approx((shapely.Polygon(ring) & shapely.box(*low, *(low + 1.2))).area)
    assert shapely.distance(shapely.points(ring), shapely.LineString(ring[lines.needed(0.4)])).max() <= 0.4
