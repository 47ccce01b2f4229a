"""Network files as agencies and other programs write them."""

from pathlib import Path

import numpy as np
import pytest
from support import DATA, needs_data

from gridforge.errors import InputError
from gridforge.network import NetworkSettings, adjust, read_network

CASES = Path(__file__).with_name("cases")
SINEX = DATA / "networks/sinex"


def case(name, **options):
    return read_network(*sorted((CASES / name).iterdir()), **options)


def test_only_a_free_mark_may_be_listed_twice(write):
    network = case("dna-station-twice")
    result = adjust(network)
    assert result.station("B").x == pytest.approx(-4124716.2358 + 300, abs=1e-5)  # Mark A plus the baseline.
    assert any("mark B is listed twice" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="listed twice"):
        adjust(network, NetworkSettings(fix=("B",)))
    far = (CASES / "dna-station-twice/net.stn").read_text().replace("-4124416.2308", "-4125416.2308")
    with pytest.raises(InputError, match="listed twice"):
        adjust(read_network(write("a.stn", far), CASES / "dna-station-twice/net.msr"))


def test_setup_heights_that_overrun_their_columns_are_read_whole(write):
    text = (CASES / "dna-wide-heights/net.msr").read_text().replace("   0.000  0.000", "   1.562  1.437")
    distance = read_network(write("a.msr", text)).observations[-1]
    assert (distance.sigma, distance.instrument_height, distance.target_height) == (0.005, 1.562, 1.437)


@pytest.mark.parametrize(
    ("name", "format"), [("job.rw5", "RW5"), ("net.dat", r"STAR\*NET"), ("job.raw", "Nikon"), ("base.pos", "RTKLIB")]
)
@pytest.mark.parametrize("first_line", [0, 1])
def test_field_files_are_refused_by_name(write, name, format, first_line):
    lines = (CASES / "field-files-unnamed" / name).read_text().splitlines(keepends=True)
    with pytest.raises(InputError, match=f"{format}.*does not read"):
        read_network(write(name, "".join(lines[first_line:])), crs="local")


def test_a_table_with_hyphens_is_not_starnet(write):
    path = write("a.txt", "id code east north\nA BM-1 1000.0 2000.0\nB BM-2 1100.0 2000.0\n")
    assert read_network(path, crs="local").stations[1].east == 1100


def test_gamas_points_may_be_geocentric():
    mark = adjust(case("gama-geocentric")).station("B")
    assert (mark.east, mark.north, mark.height) == pytest.approx((4100500, 1100300, 4749600), abs=1e-6)


def test_what_gama_would_drop_is_named(write):
    (warning,) = (each for each in adjust(case("gama-tol-abs")).warnings if "tol-abs" in each)
    assert "row 8" in warning and "row 7" not in warning
    text = (CASES / "gama-tol-abs/levels.gkf").read_text()
    for other in (text.replace('tol-abs="1000"', 'tol-abs="31000"'), text.replace(' z="101.5"', "")):
        assert not any("tol-abs" in each for each in adjust(read_network(write("a.gkf", other))).warnings)


def test_sinex_with_blank_agencies_and_no_matrix_has_a_cluster_for_each_site():
    network = case("sinex-blank-agency", frame="ITRF2020")
    assert network.epoch == pytest.approx(2025 + 179.5 / 365)
    np.testing.assert_allclose([cluster.covariance for cluster in network.observations], [1e-6 * np.eye(3)] * 2)


@pytest.mark.parametrize("crs", [None, 7844])
def test_a_frame_that_sinex_states_is_used(crs):
    network = case("sinex-states-its-frame", crs=crs)
    assert network.observations[0].frame == "ITRF2014"
    assert not any("frame" in warning.partition(".snx")[2] for warning in network.warnings)


@needs_data
@pytest.mark.parametrize(("name", "frame"), [("ESA*", None), ("JAX*", "IGb14")])
def test_agencies_solutions_adjust_to_their_own_estimates(name, frame):
    (path,) = SINEX.glob(name)
    estimates = path.read_text("latin-1").partition("+SOLUTION/ESTIMATE")[2].partition("-SOLUTION/ESTIMATE")[0]
    expected = {line[14:18]: float(line[47:68]) for line in estimates.splitlines() if line[7:11] == "STAX"}
    found = {station.id: station.x for station in adjust(read_network(path, frame=frame)).stations}
    assert len(found) > 100 and found == pytest.approx(expected, abs=1e-5)


@needs_data
def test_auspos_in_gda2020_is_where_proj_puts_it():
    mark = adjust(read_network(SINEX / "STR1AUSPOS.SNX", crs=7844, frame="ITRF2020")).station("ALIC")
    assert (mark.x, mark.y, mark.z) == pytest.approx((-4052052.7365, 4212835.9775, -2545104.5807), abs=1e-4)
