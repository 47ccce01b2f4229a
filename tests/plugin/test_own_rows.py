"""Installing a height datum under its own code, a velocity grid, and a shift whose datums have a small area."""

import sys

import numpy as np
import pytest
from pandas import DataFrame
from plugin.kit import datum_bundle, height_bundle, needs, numbers, placed, run, through_python, true_offset
from pyproj import Geod
from support import run_gridforge

import gridforge
from gridforge import InputError, plugin
from gridforge.geodesy.crs import parse_crs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("as_flags")]

LOCAL_HEIGHT = parse_crs("local", vertical=True).to_wkt()


def test_a_height_datum_takes_a_code_and_joins_any_projected_crs(tmp_path):
    bundle = height_bundle(tmp_path / "port", "EPSG:28355", LOCAL_HEIGHT)
    with pytest.raises(InputError, match="--code MINE:1"):
        gridforge.install(bundle)
    done = run_gridforge("install", bundle.path, "--code", "PORT:1")
    assert "as the CRS PORT:1, EPSG:4939 to PORT:1" in done.stdout
    assert "PROJ 9.9" in done.stdout
    here = 145.2, -36.4, 300
    there = *placed(28354, *here[:2]), 300 - true_offset(here[0])
    cases = [("EPSG:4939", "EPSG:28354+PORT:1", here), ("EPSG:28354+PORT:1", "EPSG:4939", there)]
    forward, back = through_python(cases, plugin.environment()["PROJ_AUX_DB"])
    assert np.abs(np.subtract(forward, there)).max() < 0.01
    assert (np.abs(np.subtract(back, here)) < [1e-8, 1e-8, 0.01]).all()


def test_a_code_is_offered_only_where_it_would_be_taken(tmp_path):
    bundle = height_bundle(tmp_path / "nowhere", "+proj=longlat +ellps=intl", LOCAL_HEIGHT)
    for code in (None, "PORT:1"):
        with pytest.raises(InputError, match="--for bound") as refusal:
            gridforge.install(bundle, code=code)
        assert "--code" not in str(refusal.value)


_BETWEEN_EPOCHS = """
import sys
from pyproj.transformer import Transformer, TransformerFromCRS
crss = (f"{sys.argv[1]}@{epoch}".encode() for epoch in (2035, 2015))
print(*Transformer(TransformerFromCRS(*crss, False, None, None, None, None)).transform(-37, 145, 0))
"""


def test_proj_picks_a_velocity_grid_between_any_two_epochs(tmp_path):
    """The simulated ground moves 20 mm east and 50 mm north in a year. Its CRS is a static one."""
    crs = "EPSG:7844"
    lon, lat = np.random.default_rng(0).uniform([144, -38], [146, -36], (25, 2)).T
    stations = {"id": np.arange(25), "lon": lon, "lat": lat, "v_east": 20 + 0 * lon, "v_north": 50 + 0 * lon}
    done = gridforge.install(gridforge.velocity(DataFrame(stations), crs, out=tmp_path / "moving", epoch=2020))
    assert any("--s_epoch" in warning for warning in done.warnings)
    lat, lon, _ = numbers(run([sys.executable, "-c", _BETWEEN_EPOCHS, crs], plugin.environment()["PROJ_AUX_DB"]))
    azimuth, _, distance = Geod(ellps="GRS80").inv(145, -37, lon, lat)
    moved = distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))
    assert moved == pytest.approx((-0.4, -1.0), abs=0.002)


@needs("cs2cs")
def test_a_ballpark_result_beyond_the_datums_area_is_no_route_that_works(tmp_path):
    """Debian's cs2cs has the grid for NTF. Outside France it had no shift, and now takes the bundle's."""
    bundle = datum_bundle(tmp_path / "ntf", "EPSG:4275", "EPSG:4171", box=(0, 45, 4, 48), collocation=False)
    assert gridforge.install(bundle).worst_m < 0.001
