"""Velocity files as analysts publish them, and networks that span the globe."""

from pathlib import Path

import numpy as np
import pytest
from pyproj import Transformer

import gridforge
from gridforge import InputError
from gridforge.geodesy.crs import System
from gridforge.grid import read_grid
from gridforge.points.readers.velocities import read_stations

CASES = Path(__file__).with_name("cases")
ITRF = System.from_user_input("EPSG:7912")
FIT = {"crs": "EPSG:7912", "epoch": 2020}


def test_a_far_station_has_a_mistake_only_if_its_velocity_says_so(tmp_path):
    path = CASES / "far-station-called-wrong/stations.csv"
    (warning,) = read_stations(path, ITRF).warnings
    assert "from the other marks" in warning and "wrong sign" not in warning
    rows = [row for row in path.read_text().splitlines() if not row.startswith("S030")]
    (tmp_path / "a.csv").write_text("\n".join(rows).replace(",27.5358,", ",-27.5358,"))
    (warning,) = read_stations(tmp_path / "a.csv", ITRF).warnings
    assert "S000" in warning and "wrong sign" in warning


@pytest.mark.parametrize("above", ["", "PBO Velocity file from pbo.final\nFormat Version: 1.1.0\n"])
def test_a_gage_file_is_read_with_its_heading(tmp_path, above):
    (tmp_path / "a.vel").write_text(above + (CASES / "gage-heading/stations.vel").read_text())
    stations = read_stations(tmp_path / "a.vel", ITRF)
    assert len(stations) == 8 and stations.velocity[0] == pytest.approx([8.8, -7.34, 0])


@pytest.mark.parametrize("heading", ["Stat", "GPS", "Site"])
def test_the_last_column_of_globk_is_the_id(tmp_path, heading):
    (tmp_path / "a.vel").write_text((CASES / "stat-heading-not-id/stations.vel").read_text().replace("Stat", heading))
    assert read_stations(tmp_path / "a.vel", ITRF).ids[1] == "S001_GPS"


def test_midas_takes_its_positions_from_a_second_file(tmp_path):
    midas, holdings = CASES / "midas-24-columns/midas.txt", tmp_path / "DataHoldings.txt"
    with pytest.raises(InputError, match="holds no positions"):
        read_stations(midas, ITRF)
    header = (
        "Sta  Lat(deg)   Long(deg) Hgt(m)  X(m)           Y(m)         Z(m)          Dtbeg      Dtend      Dtmod      "
        "NumSol StaOrigName\n"
    )
    rest = " 104.851 -4073662.2759  4712064.7454 -1367874.5096 2008-03-27 2018-09-25 2019-08-15   3190"
    rows = [f"T{k:03} {36 + k / 2:8.4f} {250 + k % 3:10.4f} {rest}\n" for k in reversed(range(12))]
    holdings.write_text(header + "".join(rows))
    stations = read_stations(midas, ITRF, positions=holdings)
    assert stations.position[1] % 360 == pytest.approx([251, 36.5])
    assert stations.velocity[1] == pytest.approx([7.792, -7.256, 0])
    gridforge.velocity([midas, holdings], **FIT, collocation=False, out=tmp_path / "b")
    holdings.write_text(header + "".join(rows[:-1]))
    with pytest.raises(InputError, match="no position for mark T000"):
        read_stations(midas, ITRF, positions=holdings)


def test_vertical_columns_that_are_switched_off_are_not_checked():
    path = CASES / "no-up-still-checks-up/stations.csv"
    with pytest.raises(InputError, match="sigma_up"):
        read_stations(path, ITRF)
    assert np.isnan(read_stations(path, ITRF, up=False).velocity[:, 2]).all()


def test_stations_round_the_globe_leave_no_slit(tmp_path):
    gridforge.velocity(CASES / "global-grid-slit/stations.csv", **FIT, elastic=False, out=tmp_path / "b")
    (grid,) = (tmp_path / "b").glob("*.tif")
    steps = f"+proj=pipeline +step +proj=cart +ellps=GRS80 +step +proj=deformation +dt=1 +grids={grid} +ellps=GRS80"
    lon = np.arange(-180.0, 181)
    assert np.isfinite(Transformer.from_pipeline(steps).transform(lon, 0 * lon + 10, 0 * lon)).all()


@pytest.mark.filterwarnings("ignore::gridforge.grid.GridWarning")
def test_a_grid_that_reaches_a_pole_has_subgrids(tmp_path):
    path = CASES / "pole-drops-subgrids/stations.csv"
    gridforge.velocity(path, **FIT, elastic=False, bounds=(-180, -90, 180, 85), out=tmp_path / "b")
    (grid,) = (tmp_path / "b").glob("*.tif")
    assert len(read_grid(grid).subgrids) > 1
