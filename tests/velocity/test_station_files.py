"""The same two stations in each layout."""

import gzip

import numpy as np
import pytest

from gridforge import InputError
from gridforge.geodesy.crs import System
from gridforge.points import ReadOptions
from gridforge.points.readers.velocities import read_stations

MIDAS = "MIDAS5 2005.1 2020.2 15.1 5000 4900 9000 {} 0.1 0.2 0.3 0.05 0.05 0.05 0.002 0.002 0.006 2 {} 100.0"
GAGE = "{} Some_Place 20170101000000 57754.0 1 2 3 {} 100.0 0 0 0 0 0 0 0 0 0 {} 0.1 0 0 20050101000000 20170101000000"
FILES = {
    "table": "id,lon,lat,v_east,v_north,v_up,sigma_east,sigma_north,sigma_up,correlation\n"
    "AAAA,0,0,20,10,1,0.2,0.3,0.6,0.1\nBBBB,-90,0,-5,15,-2,0.2,0.3,0.6,0.1\n",
    "spelled": "Site;Lat;Long;Vn (m/yr);Ve (m/yr);Vu [cm/a];Sn_mm_yr;Se;Su;RHO\n"
    "AAAA;0;0;0,010;0,020;0,1;0,3;0,2;0,6;0,1\nBBBB;0;270;0,015;-0,005;-0,2;0,3;0,2;0,6;0,1\n",
    "gmt": "# a title\n0.0 0.0 20 10 0.2 0.3 0.1 AAAA\n270.0 0.0 -5 15 0.2 0.3 0.1 BBBB\n",
    "globk": " SUMMARY VELOCITY ESTIMATES FROM GLOBK Ver 5.34\n"
    "   Long.   Lat.   E & N Rate   E & N Adj.   E & N +-   RHO   H Rate   H adj.   +-  SITE\n"
    "   (deg)   (deg)   (mm/yr)   (mm/yr)   (mm/yr)   (mm/yr)\n"
    "   0.00000 0.00000 20.00 10.00 7.00 8.00 0.20 0.30 0.100 1.00 9.00 0.60 AAAA*\n"
    " 270.00000 0.00000 -5.00 15.00 7.00 8.00 0.20 0.30 0.100 -2.00 9.00 0.60 BBBB\n",
    "midas": "AAAA " + MIDAS.format("0.020 0.010 0.001 0.0002 0.0003 0.0006", "0.0 -360.0") + "\n"
    "BBBB " + MIDAS.format("-0.005 0.015 -0.002 0.0002 0.0003 0.0006", "0.0 -90.0") + "\n",
    "gage": "PBO Velocity file\n"
    + GAGE.format("AAAA", "0.0 0.0", "0.010 0.020 0.001 0.0003 0.0002 0.0006") + "\n"
    + GAGE.format("BBBB", "0.0 270.0", "0.5 0.5 0.5 0.0003 0.0002 0.0006") + "\n"
    + GAGE.format("BBBB", "0.0 270.0", "0.015 -0.005 -0.002 0.0003 0.0002 0.0006") + "\n",
    "ssc": "ITRF2014 STATION POSITIONS AT EPOCH 2010.0 AND VELOCITIES\n"
    "DOMES NB. SITE NAME  TECH. ID.  X/Vx  Y/Vy  Z/Vz  Sigmas  SOLN DATA_START DATA_END\n"
    "10001S006 Two Words GNSS AAAA 6378137.000 0.000 0.000 0.001 0.001 0.001 1 00:000:00000 09:100:00000\n"
    "10001S006 .0900 .0900 .0900 .0006 .0002 .0003\n"
    "10001S006 Two Words GNSS AAAA 6378137.000 0.000 0.000 0.001 0.001 0.001 2 09:100:00000 00:000:00000\n"
    "10001S006 .0010 .0200 .0100 .0006 .0002 .0003\n"
    "40001M001 Place GNSS BBBB 0.000 -6378137.000 0.000 0.001 0.001 0.001\n"
    "40001M001 -.0050 .0020 .0150 .0002 .0006 .0003\n",
}  # fmt: skip


def read(tmp_path, text, crs=9000, unit=None, **options):
    (tmp_path / "stations.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_stations(tmp_path / "stations.txt", System.from_user_input(crs), ReadOptions(**options), unit)


@pytest.mark.parametrize("layout", FILES)
@pytest.mark.parametrize(
    "saved", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-8-sig"))]
)
def test_every_layout_gives_the_same_stations(tmp_path, layout, saved):
    stations, axes = read(tmp_path, saved(FILES[layout])), 2 if layout == "gmt" else 3
    assert stations.ids == ("AAAA", "BBBB")
    assert stations.position == pytest.approx(np.array([[0, 0], [-90, 0]]), abs=1e-8)
    assert stations.velocity[:, :axes] == pytest.approx(np.array([[20, 10, 1], [-5, 15, -2]])[:, :axes])
    assert stations.sigma[:, :axes] == pytest.approx(np.tile([0.2, 0.3, 0.6], (2, 1))[:, :axes])
    assert stations.correlation == pytest.approx(0 if layout in ("midas", "ssc") else 0.1)


def test_a_published_layout_serves_any_kind_of_crs(tmp_path):
    assert read(tmp_path, FILES["gmt"], 7789).position[1] == pytest.approx([0, -6378137, 0], abs=1e-6)


def test_columns_may_be_named_and_the_rest_are_listed(tmp_path):
    stations = read(
        tmp_path, "id,lon,lat,a,b,years\nA,1,2,0.02,0.01,9\n", unit=1000, columns={"v_east": "b", "v_north": "a"}
    )
    assert stations.velocity[0, :2] == pytest.approx([10, 20])
    assert "v_east = b, v_north = a; not used: years" in stations.notes[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,lon,lat,v_east,v_north\nA,1,2,0.02,0.015\n", "look like m/yr"),
        ("1.0 2.0 0.02 0.015 0.001 0.001 0 A\n", "look like m/yr"),
        ("id,lon,lat,v_east (m/yr),v_north (m/yr)\nA,1,2,20,15\n", "no plate moves so fast"),
        ("id,lon,lat,v_east,v_north\nA,1,2,20,\n", r"row 2 \(mark A\).*missing in column v_north"),
        ("id,lon,lat,ve,vn,se\nA,1,2,20,15,1\n", "no sigma_north"),
        ("id,lon,lat,ve,vn,se,sn\nA,1,2,20,15,1,-1\n", "negative"),
        ("id,lon,lat,ve,vn,corr\nA,1,2,20,15,4\n", "not a covariance"),
        ("id,lon,lat,ve,vel_e,vn\nA,1,2,20,15,4\n", "could each be v_east"),
        ("id,lon,lat,height\nA,1,2,20\n", "which columns hold v_east and v_north"),
        ("id,lon,lat,ve,vn\nA,-40,175,20,15\nB,-41,174,20,15\n", "swapped"),
        (FILES["gmt"] + "1.0 2.0 20 1O 0.2 0.3 0.1 CCCC\n", "row 4: this line does not follow"),
        (FILES["ssc"].replace("40001M001 -.0050 .0020 .0150 .0002 .0006 .0003\n", ""), "row 7: in an SSC file"),
    ],
)
def test_mistakes_are_refused_with_their_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
