"""One output folder of each kind, built when first asked for."""

from functools import cache

import numpy as np
import pytest
from pyproj import Geod
from report.pages import ODD_IDS
from support import PIPELINES

import gridforge
from gridforge import CommonPoints, HeightPoints
from gridforge.network import Network, NetworkSettings, Observation, ObservationType, Station

FITS = ("victoria", "victoria-1994", "victoria-heights", "fiji", "swept", "site", "trend-alone")
NETWORKS = ("middle-harbour", "victoria-levelling", "unplaced")


def fiji(out):
    """Across the antimeridian, with waves of distortion, a blunder (F5), check marks and an excluded one."""
    random = np.random.default_rng(1)
    lon, lat = random.uniform([177, -19.5], [182, -15.8], (50, 2)).T
    east, north = 100 + 0.6 * np.sin(1.3 * lon), 200 + 0.6 * np.cos(1.7 * lat + lon)
    east[5] += 9
    east, north = np.array([east, north]) + random.normal(0, 0.02, (2, 50))
    moved = Geod(ellps="WGS84").fwd(lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north))[:2]
    points = CommonPoints(
        ids=tuple(f"F{number}" for number in range(50)),
        source=np.column_stack([(lon + 180) % 360 - 180, lat]),
        target=np.column_stack(moved),
    )
    gridforge.horizontal(points, 4721, 4326, out, check="F1,F2", exclude="F7")


def swept(out):
    """One height system to another, on a projected CRS."""
    random = np.random.default_rng(2)
    position = random.uniform([3_250_000, 6_700_000], [3_550_000, 7_400_000], (70, 2))
    old = random.uniform(0, 200, 70)
    new = old + 0.3 + 0.1 * np.sin(position[:, 1] / 90_000) + random.normal(0, 0.004, 70)
    points = HeightPoints(ids=tuple(map(str, range(70))), position=position, source_height=old, target_height=new)
    gridforge.vertical(points, "EPSG:2393+5717", "EPSG:3900", out, sweep="50km,100km,200km")


def site(out):
    """A site grid turned 60 degrees from the map grid, whose marks have awkward names."""
    random = np.random.default_rng(3)
    source = random.uniform([1000, 5000], [1600, 5350], (len(ODD_IDS), 2))
    turned = (source @ [1, 1j]) * np.exp(1j * np.radians(60)) + complex(334_000, 6_250_000)
    target = np.column_stack([turned.real, turned.imag]) + random.normal(0, 0.006, source.shape)
    points = CommonPoints(ids=ODD_IDS, source=source, target=target)
    gridforge.horizontal(points, "local", 28356, out, area_of_use="<b>Lot 7</b>")


def trend_alone(out):
    gridforge.horizontal(PIPELINES / "victoria.csv", 4326, 4202, out, collocation=False, helmert=7, pivot="centroid")


def unplaced(out):
    """Levelling with no positions, awkward names and a blunder."""
    marks = [Station(ODD_IDS[0], height=10.0, orthometric=True, fix="h")]
    runs = [
        Observation(ObservationType.LEVEL, ODD_IDS[0], name, 1.5, sigma=0.002) for name in ODD_IDS[1:] for _ in range(3)
    ]
    runs.append(Observation(ObservationType.LEVEL, ODD_IDS[0], ODD_IDS[1], 1.52, sigma=0.002))
    network = Network(marks, runs, name='</style><i>"Job"')
    gridforge.write_adjustment(gridforge.adjust(network, NetworkSettings(geoid=4.8)), out)


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    makers = {"fiji": fiji, "swept": swept, "site": site, "trend-alone": trend_alone, "unplaced": unplaced}

    @cache
    def folder(name):
        out = tmp_path_factory.mktemp("reports") / name
        makers.get(name, lambda out: gridforge.build(PIPELINES / f"{name}.toml", out=out))(out)
        return out

    return folder


@pytest.fixture(params=FITS)
def bundle(request, built):
    return built(request.param)


@pytest.fixture(params=FITS + NETWORKS)
def output(request, built):
    return built(request.param)


@pytest.fixture
def outputs(built):
    return [built(name) for name in FITS + NETWORKS]
