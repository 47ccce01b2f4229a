"""GVX, SINEX and Gama's XML, and the refusal of other formats by name."""

import gzip
import math

import numpy as np
import pytest
from pyproj import Transformer

from gridforge.errors import InputError
from gridforge.jobs.network_job import NetworkJob
from gridforge.network import NetworkSettings, adjust, read_network

CROSS = np.array([[0.3, 0.1, 0.0], [-0.05, 0.25, 0.02], [0.04, 0.0, 0.2]])
OWN = np.array([[1, -0.4, 0.3], [-0.4, 1, -0.2], [0.3, -0.2, 1]])
SIGMAS = np.array([0.004, 0.005, 0.006])
LINES = {"AB": (0.004, -0.002, 0.003), "AC": (-0.003, 0.001, 0.005), "BC": (0.002, 0.006, -0.004)}


def tags(**values):
    return "".join(f"<{tag}>{value}</{tag}>" for tag, value in values.items())


def gvx(survey, name="GDA2020", orbit=""):
    units = tags(LINEAR_UNIT=tags(NAME="meters"), ANGULAR_UNIT=tags(NAME="decimal degrees"))
    rows = [tags(REFERENCE_SYSTEM=tags(ID=key, NAME=each) + units) for key, each in (("S", name), ("724", "orbits"))]
    for key, kind in (("A", "Keyed-in"), ("B", "Float"), ("C", "Fixed"), ("B2", "Fixed")):
        lon, lat, height = survey.places[key[0]]
        place = tags(LATITUDE=lat, LONGITUDE=lon, ELLIPSOIDAL_HEIGHT=height + (kind == "Float"))
        coordinates = tags(REFERENCE_SYSTEM_ID="S", EPOCH=2020.0, GEODETIC_COORDINATES=place)
        rows.append(tags(POINT=tags(ID=f"p{key}", NAME=key[0], ARP_HEIGHT=2, POINT_TYPE=kind, COORDINATES=coordinates)))
    for (at, to), error in LINES.items():
        dx, dy, dz = survey.xyz(to) - survey.xyz(at) + error
        vector = tags(
            ID=at + to,
            INITIAL_POINT_ID="pB2" if at == "B" else "pA",
            TERMINAL_POINT_ID=f"p{to}",
            OBSERVATION_TIME=tags(START="2024-07-01T08:00:00.00"),
            QUALITY_CONTROL=tags(ORBIT=tags(REFERENCE_SYSTEM_ID=orbit)),
            ECEF_DELTAS=tags(DX=dx, DY=dy, DZ=dz),
            CORRELATION_MATRIX=tags(SDX=0.004, SDY=0.005, SDZ=0.006, PXY=-0.4, PXZ=0.3, PYZ=-0.2),
        )
        rows.append(tags(GNSS_VECTOR=vector))
    block = f'<CCM_BLOCK VECTOR_ID_ROW="AB" VECTOR_ID_COL="AC">{tags(CORRELATIONS=",".join(map(str, CROSS.ravel())))}'
    matrix = f'<CROSS_CORRELATION_MATRIX ORDER="XYZ">{block}</CCM_BLOCK></CROSS_CORRELATION_MATRIX>'
    rows.append(f'<SESSION ID="one" TOTAL_VECTORS="2">{matrix}</SESSION>')
    return '<?xml version="1.0" encoding="UTF-8"?>\n<GVX VERSION="1.0">\n' + "\n".join(rows) + "\n</GVX>\n"


@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r\n", "utf-16")])
def test_a_gvx_file_adjusts_by_itself(survey, write, dense, ending, encoding):
    def model(x):
        return np.concatenate([x[:3], x[3:], x[3:] - x[:3]])

    observed = np.concatenate([survey.xyz(to) - survey.xyz(at) + error for (at, to), error in LINES.items()])
    covariance = np.kron(np.eye(3), OWN)
    covariance[:3, 3:6], covariance[3:6, :3] = CROSS, CROSS.T
    truth = dense(model, observed, covariance * np.outer(np.tile(SIGMAS, 3), np.tile(SIGMAS, 3)), observed[:6])
    result = NetworkJob.from_files([write("job.gvx", gvx(survey).replace("\n", ending), encoding)]).run()
    truth.check(result)
    found = [np.subtract((s.x, s.y, s.z), survey.xyz("A")) for s in result.stations]
    assert np.ravel(found) == pytest.approx([0, 0, 0, *truth.x], abs=1e-6)
    assert (result.datum_marks, result.crs.name, result.warnings) == (("A",), "GDA2020", ())
    assert abs(result.station("B").shift_height) < 0.01, "the fixed solution is preferred to the float one"
    assert result.observations[-1].source == "job.gvx, row 11"


def test_control_in_a_table_takes_the_place_of_a_gvx_files_points(survey, write):
    control = write("control.csv", "id,lon,lat,height,fix\nC,{},{},61,enh\n".format(*survey.places["C"]))
    result = NetworkJob.from_files([write("job.gvx", gvx(survey)), control]).run()
    assert (result.datum_marks, result.station("A").height) == ((), pytest.approx(101, abs=0.01))


def test_gvx_vectors_are_in_the_frame_of_their_orbits(survey, write):
    result = adjust(read_network(write("job.gvx", gvx(survey, orbit="724"))))
    ends = [Transformer.from_crs(7789, 7842).transform(*survey.xyz(mark), 2024.4986)[:3] for mark in "AB"]
    assert [o.observed for o in result.observations[:3]] == pytest.approx(
        np.subtract(*ends[::-1]) + LINES["AB"], abs=1e-6
    )
    unknown = write("other.gvx", gvx(survey, "Our own"))
    with pytest.raises(InputError, match=r"row 3: PROJ does not know .*'Our own'"):
        read_network(unknown)
    assert read_network(unknown, frame="ITRF2014").epoch == 2020


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("meters", "feet", "row 3: the LINEAR_UNIT is 'feet'"),
        ("<ID>pC", "<ID>pX", "row 10: this GNSS_VECTOR refers to a POINT 'pC'"),
        ("<ID>BC", "<ID>AB", "row 11: an earlier GNSS_VECTOR has the ID 'AB'"),
        ("<SDY>0.005", "<SDY>", "row 9: the SDY is missing"),
        ("<SDX>0.004", "<SDX>0", "row 9: SDX, SDY and SDZ must be positive"),
        ('VECTORS="2"', 'VECTORS="3"', "row 12: this SESSION of 3 vectors needs a CCM_BLOCK for each pair"),
        ("0.3,0.1,", "0.3,", "row 12: .* 9 correlations"),
        ('VERSION="1.0"', 'VERSION="2.0"', "GVX version '2.0'"),
        ("</GVX>", "", "the XML is broken"),
    ],
)
def test_a_bad_gvx_file_is_refused_with_its_cause(survey, write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_network(write("job.gvx", gvx(survey).replace(old, new)))


VELOCITY = [-0.04, -0.005, 0.05]


def sinex(survey, form="L COVA", velocities=False):
    """Two stations after a pole coordinate, and the covariance of the stations' own parameters."""
    names = ["STAX", "STAY", "STAZ", *["VELX", "VELY", "VELZ"] * velocities]
    rows = [("XPO", "----", "--", "mas", 0.1)]
    for mark in "AB":
        values = zip(names, [*survey.xyz(mark), *VELOCITY], strict=False)
        rows += [(name, f"{mark}000", "A", "m/y" if name[0] == "V" else "m", value) for name, value in values]
    root = np.random.default_rng(0).normal(0, 5e-4, (len(rows), 2 * len(rows)))
    covariance = root @ root.T
    sigma = covariance.diagonal() ** 0.5
    correlation = covariance / np.outer(sigma, sigma) + np.diag(sigma - 1)
    matrix = {"COVA": covariance, "CORR": correlation, "INFO": np.linalg.inv(covariance)}[form[2:]]
    lines = ["%=SNX 2.02 XYZ 21:010:00000 XYZ 20:183:00000 20:184:00000 P 00007 2 S", "+SOLUTION/ESTIMATE", "*INDEX"]
    for index, (name, code, point, unit, value) in enumerate(rows):
        lines.append(
            f" {index + 1:5} {name:6} {code} {point:>2}    1 20:184:00000 {unit:4} 2 "
            f"{value:21.14E} {sigma[index]:11.5E}"
        )
    lines += ["-SOLUTION/ESTIMATE", f"+SOLUTION/MATRIX_ESTIMATE {form}"]
    for row in range(len(rows)):
        first, last = (0, row + 1) if form[0] == "L" else (row, len(rows))
        for column in range(first, last, 3):
            values = "".join(f" {value:21.14E}" for value in matrix[row, column : min(column + 3, last)])
            lines.append(f" {row + 1:5} {column + 1:5}{values}")
    return "\n".join([*lines, f"-SOLUTION/MATRIX_ESTIMATE {form}", "%ENDSNX\n"]), covariance[1:, 1:]


@pytest.mark.parametrize("form", ["L COVA", "U COVA", "L CORR", "U INFO"])
def test_a_sinex_solution_keeps_its_covariance(survey, tmp_path, form):
    text, covariance = sinex(survey, form)
    (tmp_path / "a.snx.gz").write_bytes(gzip.compress(text.encode()))
    network = read_network(tmp_path / "a.snx.gz", frame="IGb14")
    assert (network.epoch, network.warnings) == (pytest.approx(2020.5), ())
    assert network.observations[0].covariance == pytest.approx(covariance, rel=1e-9)
    assert "not used: XPO" in network.notes[0]


def test_a_sinex_solution_and_a_baseline_adjust_together(survey, write, dense):
    (text, covariance), xyz = sinex(survey), np.concatenate([survey.xyz("A"), survey.xyz("B")])
    vector = xyz[3:] - xyz[:3] + [0.003, -0.002, 0.004]
    tie = write("tie.csv", "type,from,to,dx,dy,dz,sigma\nbaseline,A000,B000,{},{},{},0.002\n".format(*vector))
    result = NetworkJob.from_files([write("a.snx", text), tie], crs="EPSG:7789").run()
    joint = np.block([[covariance, np.zeros((6, 3))], [np.zeros((3, 6)), 4e-6 * np.eye(3)]])
    truth = dense(lambda x: [*x, *(x[3:] - x[:3])], [*[0] * 6, *(vector - xyz[3:] + xyz[:3])], joint, np.zeros(6))
    truth.check(result)
    assert np.ravel([(s.x, s.y, s.z) for s in result.stations]) == pytest.approx(xyz + truth.x, abs=1e-6)
    # The covariance's eigenvalues do not depend on its axes.
    assert np.linalg.eigvalsh(result.stations[0].covariance) == pytest.approx(
        np.linalg.eigvalsh(truth.covariance[:3, :3])
    )
    assert not result.warnings


def test_sinex_velocities_carry_the_positions_and_their_covariance(survey, write):
    text, covariance = sinex(survey, velocities=True)
    result = adjust(read_network(write("a.snx", text), crs="EPSG:7789@2030.5"))
    mark, carry = result.station("A000"), np.hstack([np.eye(3), 10 * np.eye(3)])
    assert (mark.x, mark.y, mark.z) == pytest.approx(survey.xyz("A") + np.multiply(10, VELOCITY), abs=1e-6)
    assert np.trace(mark.covariance) == pytest.approx(np.trace(carry @ covariance[:6, :6] @ carry.T))


def test_a_sinex_files_frame_is_never_assumed_in_silence(survey, write):
    text = sinex(survey)[0]
    assert "ITRF2014 was taken, the ITRF of its date" in read_network(write("a.snx", text)).warnings[0]
    with pytest.raises(InputError, match=r"Name its frame.*ITRF2014"):
        read_network(write("a.snx", text), crs=7844)
    assert not read_network(write("a.snx", text), crs=7844, frame="EPSG:7844").warnings
    commented = text.replace(
        "+SOLUTION/ESTIMATE", "+FILE/COMMENT\n Aligned to IGS20\n-FILE/COMMENT\n+SOLUTION/ESTIMATE"
    )
    assert read_network(write("b.snx", commented)).crs.name == "IGS20"
    assert "mention IGS20" in read_network(write("b.snx", commented), crs=7789).warnings[0]
    assert not read_network(write("b.snx", commented), crs=9988).warnings
    mark = adjust(read_network(write("a.snx", text), crs=7844, frame="ITRF2014")).station("A000")
    truth = Transformer.from_crs(7789, 7842).transform(*survey.xyz("A"), 2020.5)[:3]
    assert (mark.x, mark.y, mark.z) == pytest.approx(truth, abs=1e-6)


def test_two_solutions_of_one_site_are_two_marks(survey, write):
    network = read_network(write("a.snx", sinex(survey)[0].replace("B000  A    1", "A000  A    2")), frame="IGS14")
    assert [s.id for s in network.stations] == ["A000_A_1", "A000_A_2"]
    assert "several points or solutions" in network.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-SOLUTION/MATRIX_ESTIMATE", "", "does not end"),
        ("STAZ   B000", "TROTOT B000", "row 8: B000 has no STAZ"),
        (" m    2", " mm   2", "row 5: expected a STAX in m"),
        ("1 20:184:00000 m", "1 2020-07-02   m", "row 5: '2020-07-02' is not a SINEX time"),
        ("     7     7", "     8     7", "row 24: expected two of the 7 parameters"),
        ("L COVA", "L SRIF", "matrix of type 'L SRIF'"),
        ("SOLUTION/ESTIMATE", "SOLUTION/NORMAL_EQUATION_VECTOR", "It has normal equations"),
    ],
)
def test_a_bad_sinex_file_is_refused_with_its_cause(survey, write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_network(write("a.snx", sinex(survey)[0].replace(old, new)), frame="IGS14")


def gama(body, network="", defaults=""):
    return (
        '<?xml version="1.0" ?>\n<!DOCTYPE gama-local SYSTEM "gama-local.dtd">\n'
        f'<gama-local xmlns="http://www.gnu.org/software/gama/gama-local"><network {network}>\n'
        f'<parameters sigma-apr=" 2 "/><points-observations {defaults}>\n{body}'
        "</points-observations></network></gama-local>"
    )


def test_a_network_in_space_matches_gamas_results(write):
    """Caspary (2013), as in Krumm's collection of examples. The figures are those of gama-local 2.18.5."""
    points = {"1": (4000, -10000, 1600), "2": (3000, 11000, 1500), "3": (700, -700, 800), "4": (0, 0, 700)}
    lengths = {"1": (12043.305, 37.5), "2": (9224.404, 29.4), "3": (5174.910, 18.5), "4": (5496.402, 19.8)}
    body = "".join(f'<point id="{mark}" x="{x}" y="{y}" z="{z}" fix="xyz"/>' for mark, (x, y, z) in points.items())
    body += '<point id="N" adj="xyz"/><obs>'
    body += "".join(f'<s-distance from="{mark}" to="N" val="{v}" stdev="{s}"/>' for mark, (v, s) in lengths.items())
    body += '<z-angle from="4" to="N" val="87.1726" stdev="3"/></obs><vectors>'
    body += (
        '<vec from="4" to="N" dx="5000.02" dy="1999.98" dz="1099.94"/><cov-mat dim="3" band="0">256 256 3844</cov-mat>'
    )
    result = adjust(
        read_network(write("a.gkf", gama(body + "</vectors>", 'axes-xy="en"'))), NetworkSettings(scale_sigmas=True)
    )
    mark = result.station("N")
    assert (mark.east, mark.north, mark.height) == pytest.approx((5000.014823, 1999.992335, 1799.986813), abs=1e-6)
    assert 1e6 * mark.covariance.diagonal() == pytest.approx([295.67365, 344.29161, 1190.2376], rel=1e-5)
    assert result.chi_square == pytest.approx(10.967948, rel=1e-5)


def test_a_free_levelling_net_matches_gamas_results(write):
    """Niemeier (2008), from the same collection: three of the six heights define the datum."""
    heights = [68.927, 60.712, 63.193, 56.286, 44.324, 67.228]
    runs = "12 -8.206 .788110,13 -5.734 1.097643,23 2.481 .671156,24 -4.433 .894427,34 -6.909 1,35 -18.872 1.048285,"
    runs += "36 4.035 .663723,45 -11.962 .848189,56 22.904 .912871"
    body = "".join(f'<point id="{i + 1}" z="{z}" adj="{"Zz"[i % 2]}"/>' for i, z in enumerate(heights))
    body += "<height-differences>"
    for (at, to), rise, sigma in map(str.split, runs.split(",")):
        body += f'<dh from="{at}" to="{to}" val="{rise}" dist="{(float(sigma) / 2) ** 2}"/>'
    result = adjust(
        read_network(write("a.xml", gama(body + "</height-differences>"))), NetworkSettings(scale_sigmas=True)
    )
    theirs = [68.9248729, 60.7166581, 63.1951690, 56.2852262, 44.3239582, 67.2294044]
    assert [s.height for s in result.stations] == pytest.approx(theirs, abs=1e-7)
    assert (1000 * result.stations[0].sigma_height) ** 2 == pytest.approx(3.0690049, rel=1e-6)


@pytest.mark.parametrize("angles", ["left-handed", "right-handed"])
@pytest.mark.parametrize("axes", ["ne", "sw", "es", "wn", "en", "nw", "se", "ws"])
def test_every_orientation_of_gamas_axes_is_the_same_network(write, dense, axes, angles):
    ways = np.array([{"e": (1, 0), "w": (-1, 0), "n": (0, 1), "s": (0, -1)}[way] for way in axes])
    sense = 1 if angles == "left-handed" else -1

    def model(x):
        """A distance, an azimuth and an angle in arc-seconds, then the two coordinates of P."""
        azimuth = math.degrees(math.atan2(*x)) * 3600
        return [math.hypot(*x), azimuth, azimuth - 90 * 3600, *x]

    observed = [500.004, 36.8710 * 3600, -53.1297 * 3600, 300.003, 399.996]
    covariance = np.diag([25e-6, 9.0, 16.0, 36e-6, 49e-6])
    covariance[0, 1] = covariance[1, 0] = 0.006
    covariance[3, 4] = covariance[4, 3] = 20e-6
    (bx, by), (px, py), plan = ways @ [700, 0], ways @ observed[3:], 1e6 * ways @ covariance[3:, 3:] @ ways.T
    body = f"""<point id="A" x="0" y="0" fix="xy"/><point id="B" x="{bx}" y="{by}" fix="XY"/><point id="P" adj="xy"/>
        <obs from="A"><distance to="P" val="500.004"/><azimuth to="P" val="{sense * 36.8710 / 0.9}"/>
        <cov-mat dim="2" band="1">25 {sense * 6 / 0.324} {9 / 0.324**2}</cov-mat></obs>
        <obs><angle from="A" bs="B" fs="P" val="{"306-52-13.08" if sense > 0 else "53-07-46.92"}"/></obs>
        <coordinates><point id="P" y="{py}" x="{px}"/>
        <cov-mat dim="2" band="1">{plan[0, 0]} {plan[0, 1]} {plan[1, 1]}</cov-mat></coordinates>"""
    result = adjust(read_network(write("a.gkf", gama(body, f'axes-xy="{axes}" angles="{angles}"', 'angle-stdev="4"'))))
    truth, mark = dense(model, observed, covariance, [300, 400]), result.station("P")
    assert (mark.east, mark.north) == pytest.approx(truth.x, abs=1e-6)
    assert mark.covariance[:2, :2] == pytest.approx(truth.covariance, rel=1e-4)


GAMA = gama(
    """<point id="A" x="0" y="0" z="1" fix="xy"/><point id="B" x="0" y="4000" adj="xyz"/>
<obs from="A" from_dh="1.5"><distance to="B" val="4000"/>
<z-angle to="B" val="100" stdev="5"/></obs>""",
    defaults='distance-stdev="5 3 0.5"',
)


def test_gamas_default_sigmas_apply_and_passive_coordinates_are_left_out(write):
    network = read_network(write("a.gkf", GAMA))
    assert [(o.kind, o.sigma) for o in network.observations] == [("horizontal_distance", pytest.approx(0.011))]
    assert "1 observation left out" in network.warnings[0]
    assert read_network(write("a.gkf", GAMA.replace('fix="xy"', 'fix="xyz"'))).observations[1].instrument_height == 1.5
    with pytest.raises(InputError, match="holds a local network"):
        read_network(write("a.gkf", GAMA), crs=7855)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (' stdev="5"', "", "row 7: the zenith from A to B has no standard deviation"),
        ("<z-angle", "<gravity", "row 7: <gravity> does not belong in <obs>"),
        ('val="100"', 'val="1OO"', "row 7: the val '1OO' is not a number"),
        ("</obs>", '<cov-mat dim="2" band="1">1 2</cov-mat></obs>', "row 7: .* needs dim 2 and 3 numbers"),
        ('fix="xy"', 'fix="x"', "row 5: fix is 'x'"),
        ("<network ", '<network axes-xy="nn"', "row 3: axes-xy"),
    ],
)
def test_a_bad_gama_file_is_refused_with_its_cause(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_network(write("a.gkf", GAMA.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("     3.04           OBSERVATION DATA    M                   RINEX VERSION / TYPE\n", "RINEX"),
        ('<LandXML xmlns="http://www.landxml.org/schema/LandXML-1.2"/>', "LandXML"),
        ("<gama-local-adjustment/>", "the result of an adjustment by GNU Gama"),
        ("110001+0000A110 21.324+03496940 22.324+09364360 31..00+00030485\n", "Leica GSI"),
        ("# Job\n.UNITS METERS\nC 1 1000 1000 ! !\nD 1-2 100.0\n", r"STAR\*NET input"),
        ("JB,NMSITE,DT01-25-2021,TM15:16:11\n", "a Carlson or TDS raw file"),
        ("%=TRO 2.00 COD 21:010:00000\n", "a SINEX file of troposphere"),
        ('{"DnaStation": {}}', "JSON"),
        ("<survey/>", "XML of a kind that is not known here, with the root element <survey>"),
    ],
)
def test_other_formats_are_refused_by_name(write, text, name):
    with pytest.raises(InputError, match=f"job.dat is {name}"):
        read_network(write("job.dat", text))
