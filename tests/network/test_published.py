"""Agreement with Harvey's worked example, and with DynAdjust's results for its two sample networks."""

import re

import numpy as np
import pytest
from support import DATA, PIPELINES, needs_data

from gridforge.jobs.network_job import NetworkJob
from gridforge.points import parse_angle

# Harvey, Elford and Turner (1998): east, north, AHD height; sigmas and semi-axes in millimetres; bearing.
HARVEY_MARKS = {
    "3": ((337185.551, 6257725.832, 0.847), (1.7, 2.7, 4.3, 2.8, 1.6), 163),
    "4": ((336689.614, 6258171.007, 4.038), (2.9, 4.1, 7.0, 4.1, 2.9), 8),
    "5": ((336867.085, 6257702.868, 0.700), (4.1, 4.3, 8.4, 4.4, 3.9), 33),
    "6": ((336231.821, 6258490.674, 1.261), (3.8, 5.1, 8.5, 5.4, 3.4), 24),
}
HARVEY_XYZ = [
    (-4651118.768, 2552079.134, -3528601.849),
    (-4651098.159, 2552003.590, -3528686.105),
    (-4650764.743, 2552447.987, -3528796.953),
    (-4650753.375, 2552998.750, -3528421.797),
    (-4650602.683, 2552722.742, -3528811.426),
    (-4650693.411, 2553481.779, -3528148.113),
]
HARVEY_RESIDUALS = """
    -1.35 -0.67 -0.90 -1.16 -1.82 1.72
    -0.17 0.49 0.47 -1.39 0.86 -3.22 2.45 0.82 -2.53 1.81 -1.48 1.61 -1.13 1.07
    -14.51 4.69 -0.71 -1.21 0.49 15.33 -7.01 -7.32 1.31 2.92 -0.66 3.57
    -0.34 4.37 3.38 -4.66 -3.51 6.13"""
SAMPLES = DATA / "networks" / "dynadjust"
FORMS = pytest.mark.parametrize("endings", [(".stn", ".msr"), ("stn.xml", "msr.xml")], ids=["DNA", "DynaML"])


def test_middle_harbour_matches_the_published_results():
    result = NetworkJob.from_files([PIPELINES / "middle-harbour.toml"]).run()
    assert (round(result.variance_factor, 2), result.degrees_of_freedom, result.warnings) == (1.48, 20, ())
    np.testing.assert_allclose([(s.x, s.y, s.z) for s in result.stations], HARVEY_XYZ, rtol=0, atol=0.0005)
    for mark, (coordinates, sigmas, bearing) in HARVEY_MARKS.items():
        s = result.station(mark)
        assert (s.east, s.north, s.orthometric_height) == pytest.approx(coordinates, abs=0.0005)
        ours = np.array([s.sigma_east, s.sigma_north, s.sigma_height, s.ellipse_major, s.ellipse_minor])
        assert 1000 * ours == pytest.approx(sigmas, abs=0.05)
        assert s.ellipse_bearing == pytest.approx(bearing, abs=1)
    residuals = [o.residual * (1000 if o.unit == "m" else 1) for o in result.observations]
    assert residuals == pytest.approx([float(text) for text in HARVEY_RESIDUALS.split()], abs=0.01)


def expected(name):
    """DynAdjust's H, h, x, y, z and sigmas by mark, and its correction, sigmas and N-statistic by observation."""
    (path,) = SAMPLES.glob(f"{name}.*.adj.expected")
    measurements, coordinates = path.read_text().split("Adjusted Measurements")[1].split("Adjusted Coordinates")
    marks = {m[1].strip(): m[2].split()[2:10] for m in re.finditer(r"^(.{20})[CF]{3} (.*)", coordinates, re.MULTILINE)}
    rows = [line.replace("*", "").split() for line in measurements.splitlines() if re.match("[A-Z] (?!Station)", line)]
    return {mark: np.array(values, dtype=float) for mark, values in marks.items()}, rows


def run(name, endings=(".stn", ".msr"), **options):
    files = [SAMPLES / f"{name}-network{ending}" for ending in endings]
    return NetworkJob.from_files(files, **{"geoid": SAMPLES / f"{name}-network-geoid.gsb", **options}).run()


def worst_gap(result, marks):
    assert {s.id for s in result.stations} == set(marks)
    for s in result.stations:
        assert (s.sigma_east, s.sigma_north, s.sigma_height) == pytest.approx(marks[s.id][5:], abs=6e-5)
    return max(np.linalg.norm((s.x, s.y, s.z) - marks[s.id][2:5]) for s in result.stations)


@needs_data
@FORMS
def test_the_gnss_network_matches_dynadjust(endings):
    result, (marks, rows) = run("gnss", endings), expected("gnss")
    assert worst_gap(result, marks) < 1e-4
    assert (round(result.chi_square, 2), result.degrees_of_freedom) == (336.64, 288)
    for observation, row in zip(result.observations, rows, strict=True):
        assert observation.residual == pytest.approx(float(row[-7]), abs=6e-5)
        assert observation.standardised_residual == pytest.approx(float(row[-3]), abs=0.006)


@needs_data
@FORMS
def test_the_urban_network_matches_dynadjust_given_its_sign_for_zenith_angles(endings):
    result = run("urban", endings, transform=False, reverse_zenith_deflections=True)
    assert worst_gap(result, expected("urban")[0]) < 0.002
    assert (round(result.variance_factor, 3), result.degrees_of_freedom) == (0.845, 742)


@needs_data
def test_the_rest_of_the_urban_difference_is_the_geoids_interpolation(tmp_path):
    marks, _ = expected("urban")
    listed = [line.split() for line in (SAMPLES / "urban-network.geo").read_text().splitlines()[1:]]
    lines = [f"{mark} {marks[mark][1] - marks[mark][0]} {north} {east}" for mark, _, north, east in listed]
    (tmp_path / "theirs.geo").write_text("\n".join(lines))
    assert worst_gap(run("urban", geoid=tmp_path / "theirs.geo", reverse_zenith_deflections=True), marks) < 3e-4


@needs_data
def test_only_the_right_sign_makes_zenith_and_vertical_angles_complementary():
    def excess(angles):
        assert len(angles) == 2
        return 3600 * (sum(angles) - 90)

    ours = [o for o in run("urban").observations if (o.at, o.to) == ("4000", "1050")]
    assert excess([o.adjusted for o in ours if o.type in ("zenith", "vertical_angle")]) == pytest.approx(0, abs=1e-6)
    theirs = [row for row in expected("urban")[1] if row[0] in "VZ" and row[1:3] == ["4000", "1050"]]
    assert excess([parse_angle(" ".join(row[6:9])) for row in theirs]) == pytest.approx(3.44, abs=0.01)
