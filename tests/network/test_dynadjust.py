import math
from pathlib import Path

import numpy as np
import pytest

from gridforge.errors import InputError
from gridforge.network import NetworkSettings, adjust, read_network

STN = "!#=DNA 3.01 STN    01.02.2021       GDA2020    01.01.2020         4\n* a comment\n"
MSR = "!#=DNA 3.01 MSR    01.02.2021       GDA2020    01.01.2020         0\n"


def station(name, constraints, form, first, second, third, *, zone=""):
    return f"{name:20}{constraints} {form}{first:>20}{second:>20}{third:>20}{zone:>3} About {name}\n"


def scalar(letter, marks, value, sigma, heights=("", "")):
    return (
        f"{letter:2}{''.join(f'{mark:20}' for mark in marks):60}{value:>28}{sigma:>9}{heights[0]:>7}{heights[1]:>7}\n"
    )


def numbers(*values):
    return " " * 62 + "".join(f"{value:20.13e}" for value in values) + "\n"


STATIONS = (
    STN
    + station("MT Ä", "CFC", "LLH", "-37.0030", "145.3000", "10.5")
    + station("002", "CFF", "UTM", "320000.0", "5813000.0", "20", zone="55")
    + station("C", "FFC", "XYZ", "-4297030.4441", "2827160.2393", "-3759485.1905")
    + station("D", "FFF", "LLh", "-0.3000", "145", "30")
)
MEASUREMENTS = (
    MSR
    + scalar("S", ["MT Ä", "002"], "53.9280" + " " * 14, "0.005", ("1.606", "1.565"))
    + scalar("V*", ["C", "D"], "90 00 00.0000", "2.0")
    + scalar("Z", ["C", "D"], "-0 30 36.0000", "2.0", ("", "1.2"))
    + scalar("A", ["C", "D", "002"], "91 30 00.0000", "20.0")
    + scalar("D", ["C", "D", "2"], "0 00 00.0000", "1.0")
    + scalar("D*", ["", "", "MT Ä"], "10 00 00.0000", "1.0")
    + scalar("D", ["", "", "002"], "20 00 00.0000", "1.5")
    + f"X {'C':20}{'D':20}{'2':20}{'2.0':>10}{'3.0':>10}{'4.0':>10}{'5.0':>10}{'ITRF2014':>20}{'02.07.2015':>20}\n"
    + (numbers(1, 10) + numbers(2, -1, 20) + numbers(3, -2, -3, 30))
    + (numbers(0.1, 0.2, 0.3) + numbers(0.4, 0.5, 0.6) + numbers(0.7, 0.8, 0.9))
    + f"X {'C':20}002\n"
    + (numbers(4, 40) + numbers(5, 0, 50) + numbers(6, 0, 0, 60))
)


def tags(**values):
    return "".join(f"<{tag}>{value}</{tag}>" for tag, value in values.items())


def xml_station(name, constraints, form, x, y, z, *, zone=""):
    coordinates = tags(Name=name, XAxis=x, YAxis=y, Height=z, HemisphereZone=zone)
    fields = tags(Name=name, Constraints=constraints, Type=form, StationCoord=coordinates, Description=f"About {name}")
    return tags(DnaStation=fields)


BLOCK = tags(**{f"m{i + 1}{j + 1}": (3 * i + j + 1) / 10 for i in range(3) for j in range(3)})
XML_MEASUREMENTS = [
    tags(Type="S", First="MT Ä", Second="002", Value=53.928, StdDev=0.005, InstHeight=1.606, TargHeight=1.565),
    tags(Type="V", Ignore="*", First="C", Second="D", Value=90, StdDev=2),
    tags(Type="Z", First="C", Second="D", Value=-0.3036, StdDev=2, TargHeight=1.2),
    tags(Type="A", First="C", Second="D", Third="002", Value=91.3, StdDev=20),
    tags(Type="D", First="C", Second="D", Value=0, StdDev=1, Total=2)
    + tags(Directions=tags(Ignore="*", Target="MT Ä", Value=10, StdDev=1))
    + tags(Directions=tags(Ignore="", Target="002", Value=20, StdDev=1.5)),
    tags(Type="X", ReferenceFrame="ITRF2014", Epoch="02.07.2015", Vscale=2, Pscale=3, Lscale=4, Hscale=5, Total=2)
    + tags(First="C", Second="D")
    + tags(
        GPSBaseline=tags(X=1, Y=2, Z=3, SigmaXX=10, SigmaXY=-1, SigmaXZ=-2, SigmaYY=20, SigmaYZ=-3, SigmaZZ=30)
        + tags(GPSCovariance=BLOCK)
    )
    + tags(First="C", Second="002")
    + tags(GPSBaseline=tags(X=4, Y=5, Z=6, SigmaXX=40, SigmaXY=0, SigmaXZ=0, SigmaYY=50, SigmaYZ=0, SigmaZZ=60)),
]
XML = "\n".join(
    [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<DnaXmlFormat type="Combined File" referenceframe="GDA2020" epoch="01.01.2020">',
        xml_station("MT Ä", "CFC", "LLH", "-37.0030", "145.3000", "10.5"),
        xml_station("002", "CFF", "UTM", "320000.0", "5813000.0", "20", zone="55"),
        xml_station("C", "FFC", "XYZ", "-4297030.4441", "2827160.2393", "-3759485.1905"),
        xml_station("D", "FFF", "LLh", "-0.3000", "145", "30"),
        *(tags(DnaMeasurement=fields) for fields in XML_MEASUREMENTS),
        "</DnaXmlFormat>",
    ]
)


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
@pytest.mark.parametrize("texts", [[STATIONS, MEASUREMENTS], [XML]], ids=["DNA", "DynaML"])
def test_every_field_is_read(write, texts, ending, encoding):
    network = read_network(*(write(str(i), text.replace("\n", ending), encoding) for i, text in enumerate(texts)))
    first, grid, geocentric, last = network.stations
    assert (first.id, first.lon, first.lat, first.fix) == ("MT Ä", 145.5, pytest.approx(-37 - 30 / 3600), "nh")
    assert (grid.id, grid.fix, round(grid.lat, 2), grid.description) == ("002", "e", -37.81, "About 002")
    assert [s.orthometric for s in network.stations] == [True, True, False, False]
    assert (round(geocentric.height), last.lat) == (443, -0.5)

    held, distance, vertical, angle, reference, direction, cluster = network.observations
    assert (held.kind, held.value) == ("z", -3759485.1905)
    assert (distance.marks, distance.value, distance.sigma) == (("MT Ä", "002"), 53.928, 0.005)
    assert (distance.instrument_height, distance.target_height) == (1.606, 1.565)
    assert (vertical.value, vertical.instrument_height, vertical.target_height) == (-0.51, 0, 1.2)
    assert (angle.at, angle.backsight, angle.to, angle.value) == ("C", "D", "002", 91.5)
    assert (reference.to, direction.to, direction.value, direction.sigma) == ("D", "002", 20, 1.5)
    assert reference.set == direction.set
    assert [o.value for o in cluster.observations] == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(cluster.covariance[[1, 5]] / 2, [[-1, 20, -3, 0.4, 0.5, 0.6], [0.3, 0.6, 0.9, 0, 0, 60]])
    assert (cluster.frame, round(cluster.epoch, 2), cluster.local_scale) == ("ITRF2014", 2015.5, (4, 3, 5))


def test_a_declared_encoding_is_used(write):
    text = XML.replace("UTF-8", "ISO-8859-2").replace("MT Ä", "Łódź")
    assert read_network(write("a.xml", text, "iso-8859-2")).stations[0].id == "Łódź"


def test_names_padded_by_bytes_are_read(write):
    text = MEASUREMENTS.replace("S MT Ä ", "S MT Ä").partition("V*")[0]
    (distance,) = read_network(write("a.msr", text)).observations
    assert (distance.marks, distance.value, distance.target_height) == (("MT Ä", "002"), 53.928, 1.565)


def test_dna_version_1_columns_are_read(write):
    stations = f"!#=DNA 1.00 STN\n{'A':10}CCC UTM{'500000.0':>14}{'5000000.0':>14}{'10.0':>14}N32\n"
    levels = f"!#=DNA 1.00 MSR\nL {'A':10}{'B':20}{'1.5':>14}{'0.01':>23}\n"
    network = read_network(write("a.stn", stations), write("a.msr", levels))
    assert (round(network.stations[0].lon, 6), round(network.stations[0].lat)) == (9, 45)
    assert adjust(network).station("B").orthometric_height == 11.5


def test_a_position_cluster_in_angles_has_variances_in_radians(write):
    head = f"Y {'A':20}{'LLH':20}{'1':20}{'1.0':>10}{'4.0':>10}{'9.0':>10}{'1.0':>10}\n"
    body = numbers(-37.3, 1e-18) + numbers(145, 0, 1e-18) + numbers(10, 0, 0, 0.04)
    mark = adjust(read_network(write("a.msr", MSR + head + body)), NetworkSettings(geoid=4)).station("A")
    assert (mark.lat, mark.height, mark.sigma_height) == pytest.approx((-37.5, 14, 0.2))
    assert (mark.sigma_north, mark.sigma_east) == pytest.approx(
        (2e-9 * 6.359e6, 3e-9 * 6.386e6 * math.cos(math.radians(37.5))), rel=1e-3
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MEASUREMENTS.replace("\nA ", "\nW "), "row 5: gridforge does not handle measurement type 'W'"),
        (XML.replace("<Type>A<", "<Type>W<"), "row 10: gridforge does not handle measurement type 'W'"),
        (MEASUREMENTS.rsplit("\n", 2)[0], "row 9: this X measurement is incomplete"),
        (MEASUREMENTS.replace("    0.005", "       0.005"), "row 2: a number lies across column 99"),
        (MEASUREMENTS.replace("91 30", "91 70"), "row 5: '91 70 00.0000' is not an angle"),
        (MEASUREMENTS.replace("4.0000000000000e+01", "forty"), "row 17: expected 2 numbers"),
        (STATIONS.replace("UTM", "ENU"), "row 4: gridforge does not read 'ENU' stations"),
        (STATIONS.replace("3.01", "9.00"), "does not read DNA '9.00 STN'"),
        (STATIONS.split("\n", 1)[1], "has no DNA header"),
        (XML[:-40], "the XML is broken"),
        (XML.replace("<Total>2", "<Total>3"), "row 11: the Total is 3, but 2 follow"),
        (XML.replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), "declares XML entities"),
        ("<kml/>", "is KML, which"),
    ],
    ids=lambda value: value[:20].replace("\n", " "),
)
def test_bad_files_name_their_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write("a.msr", text))


def test_a_short_file_is_suspected(write):
    assert "counts 4 records, but there are 3" in read_network(write("a.stn", STATIONS.rsplit("\n", 2)[0])).warnings[0]


CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("case", "count", "chi_square"),
    [
        ("3-02", 9, 2.50),
        ("ignored-cluster", 9, 2.50),
        ("ids-on-vector-rows", 12, 2.52),
        ("blank-defaults", 12, 3.02),
        ("header-count", 15, 4.99),
        ("latitude-longitude", 11, 2.51),
    ],
)
def test_files_as_dynadjust_writes_them_are_read(case, count, chi_square):
    result = adjust(read_network(*sorted((CASES / f"dna-{case}").iterdir())))
    assert (len(result.observations), result.warnings) == (count, ())
    assert result.chi_square == pytest.approx(chi_square, abs=0.01)


def test_packed_coordinates_and_variances_that_touch_an_id_keep_their_values():
    latitude, longitude = read_network(CASES / "dna-latitude-longitude" / "n.msr").observations[-2:]
    assert (latitude.value, longitude.value, longitude.sigma) == pytest.approx((-36, 146.01, 0.001))
    assert read_network(CASES / "dna-ids-on-vector-rows" / "n.msr").observations[0].covariance[2, 2] == 1e-5


@pytest.mark.parametrize("texts", [[STATIONS, MEASUREMENTS], [XML]], ids=["DNA", "DynaML"])
def test_blank_and_short_constraints_are_free(write, texts):
    texts = [text.replace("FFF", "   ").replace("CFF", "C  ") for text in texts]
    network = read_network(*(write(str(i), text) for i, text in enumerate(texts)))
    assert [s.fix for s in network.stations] == ["nh", "e", "", ""]


def test_blank_letters_and_epochs_are_read_as_dynadjust_reads_them(write):
    text = MEASUREMENTS.replace(f"D {'':40}002", f"  {'C':40}002").replace(f"X {'C':20}002", f"  {'C':20}002")
    text = text.replace("  1.565", "   1.565").replace("02.07.2015", "")
    network = read_network(write("a.msr", text))
    distance, *_, direction, cluster = network.observations
    assert (distance.target_height, direction.to, len(cluster.observations)) == (1.565, "002", 6)
    assert cluster.epoch == pytest.approx(2020, abs=0.002)
    assert "row 9: this names its own frame but no epoch" in network.warnings[0]
