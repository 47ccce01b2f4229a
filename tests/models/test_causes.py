"""Messages name what is wrong with the marks or the parameters, and following their advice succeeds."""

import re

import numpy as np
import pytest
from pyproj import Transformer
from synthetic import scatter, write_points

import gridforge
from gridforge import InputError
from gridforge.validate import validate_bundle

AMG = {"source": "EPSG:20255", "target": "EPSG:28355"}
MGI = {"source": "EPSG:4312", "target": "EPSG:4258"}
PUBLISHED = np.array([580, 95, 460, 5.2, 1.6, 5.4, 2.5])


def grid_marks(path, count, ring=(), turn=0.0, blunder=0.0):
    """Marks P0, P1 ... that shift by 112 and 184 m, with the targets in `ring` passed along."""
    random = np.random.default_rng(count)
    source = random.uniform(0, 3000, (count, 2)) @ [1, 1j]
    target = source * np.exp(1j * turn) + (112 + 184j) + random.normal(0, 0.004, (count, 2)) @ [1, 1j]
    target[list(ring)] = target[np.roll(ring, -1).astype(int)]
    target[:2] += blunder * np.array([1, 1j])
    rows = zip(source + (320e3 + 5811e3j), target + (320e3 + 5811e3j), strict=True)
    lines = [f"P{i},{a.real:.3f},{a.imag:.3f},{b.real:.3f},{b.imag:.3f}" for i, (a, b) in enumerate(rows)]
    path.write_text("\n".join(["id,source_east,source_north,target_east,target_north", *lines]))
    return path


def told(path, **options):
    try:
        return " ".join(gridforge.fit_horizontal(path, **options).warnings)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("count", [3, 4, 6, 9, 40])
@pytest.mark.usefixtures("as_flags")
def test_exchanged_ids_are_named_at_any_number_of_marks(tmp_path, count):
    assert "exchanged" not in told(grid_marks(tmp_path / "m.csv", count), **AMG)
    message = told(grid_marks(tmp_path / "m.csv", count, (1, 2)), **AMG)
    assert "marks P1 and P2 look exchanged" in message
    advice = re.search(r"--exclude ([\w,]+)", message)
    assert bool(advice) == (count >= 5)
    if advice:
        bundle = gridforge.horizontal(tmp_path / "m.csv", out=tmp_path / "b", exclude=advice[1], **AMG)
        assert bundle.manifest.accuracy_m < 0.05


def test_longer_rings_and_site_grids(tmp_path):
    assert "P0, P4, P3, P2 and P1 look" in told(grid_marks(tmp_path / "m.csv", 5, range(5)), **AMG)
    site = grid_marks(tmp_path / "m.csv", 5, (0, 3), turn=0.7)
    assert "P0 and P3 look exchanged" in told(site, source="local", target=AMG["target"])


def test_exchanged_ids_never_shape_a_model(tmp_path):
    with pytest.raises(InputError, match="look exchanged"):
        gridforge.fit_horizontal(grid_marks(tmp_path / "m.csv", 6, (0, 1)), keep_all=True, **AMG)


@pytest.mark.parametrize("blunder", [30, 2500])
def test_a_gross_misfit_is_blamed_on_the_marks(tmp_path, blunder):
    marks = grid_marks(tmp_path / "m.csv", 6, blunder=blunder)
    try:
        message = str(gridforge.horizontal(marks, out=tmp_path / "b", keep_all=True, **AMG).report["warnings"])
    except InputError as error:
        message = str(error)
    assert "misfit grossly" in message
    assert "PROJ" not in message
    assert "grossly" not in str(gridforge.horizontal(marks, out=tmp_path / "c", exclude="P0,P1", **AMG).report)


@pytest.fixture
def austria(tmp_path):
    lon, lat = scatter(9, (15, 47, 15.4, 47.3))
    helmert = " ".join(f"+{k}={v}" for k, v in zip(["x", "y", "z", "rx", "ry", "rz", "s"], PUBLISHED, strict=True))
    steps = f"+proj=cart +ellps=bessel +step +proj=helmert {helmert} +convention=position_vector +step +inv +proj=cart"
    end = Transformer.from_pipeline(f"+proj=pipeline +step {steps} +ellps=GRS80").transform(lon, lat, 0 * lon)
    noisy = np.array(end[:2]) + np.random.default_rng(1).normal(0, 1e-7, (2, 9))
    return write_points(tmp_path / "m.csv", source_lon=lon, source_lat=lat, target_lon=noisy[0], target_lat=noisy[1])


@pytest.mark.parametrize(
    ("factors", "convention", "cause"),
    [
        (1, "coordinate_frame", "their convention is position_vector"),
        (-1, "position_vector", "opposite direction"),
        (-1, "coordinate_frame", "opposite direction"),
        (1000, "position_vector", "millimetres, milliarc-seconds and parts per billion"),
        ([1, 1, 1, 1000, 1000, 1000, 1], "position_vector", "rotations are in milliarc-seconds"),
        ([1, 1, 1, *[4.848137] * 3, 1], "coordinate_frame", "rotations are in microradians"),
        ([1, 1, 1, *[4.848137e-6] * 3, 1], "position_vector", "rotations are in radians"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_a_mistake_in_fixed_parameters_is_named_with_flags_that_work(tmp_path, austria, factors, convention, cause):
    fixed = (PUBLISHED * factors).tolist()
    try:
        bundle = gridforge.horizontal(austria, out=tmp_path / "b", fixed=fixed, convention=convention, **MGI)
        message = bundle.report["warnings"][0]
    except InputError as error:
        message = str(error)
    assert cause in message
    values, convention = re.search(r"--fixed=(\S+) --convention (\w+)", message).groups()
    cured = gridforge.fit_horizontal(austria, fixed=values, convention=convention, collocation=False, **MGI)
    assert cured.accuracy < 0.03
    assert not cured.warnings


def test_parameters_that_are_only_rough_are_no_mistake(austria):
    rough = np.add(PUBLISHED, [1.5, -1, 0.5, 0, 0, 0, 0]).tolist()
    assert not told(austria, fixed=rough, convention="position_vector", **MGI)


def test_a_worldwide_helmert_is_written_validated_and_applied(tmp_path):
    lon, lat = scatter(40, (-180, -85, 180, 85))
    start = np.array(Transformer.from_crs(7912, 7789, always_xy=True).transform(lon, lat, 0 * lon + 300))
    end = np.add(start, [[0.0016], [0.0019], [0.0024]])
    sides = {"source": start, "target": end}
    columns = {f"{side}_{axis}": xyz[i] for side, xyz in sides.items() for i, axis in enumerate("xyz")}
    marks = write_points(tmp_path / "m.csv", **columns)
    bundle = gridforge.horizontal(marks, out=tmp_path / "b", source="EPSG:7789", target="EPSG:5332", collocation=False)
    assert all(check.status.value.lower() != "fail" for check in validate_bundle(bundle).checks)
    stock = Transformer.from_pipeline(bundle.report["pipeline"])
    assert np.array(stock.transform(*start)) == pytest.approx(end, abs=2e-4)
    assert np.array(stock.transform(*end, direction="INVERSE")) == pytest.approx(start, abs=2e-4)


@pytest.mark.parametrize("advice", [{"bounds": (0, 86, 60, 89)}, {"collocation": False}, {"form": "geocentric"}])
def test_each_remedy_for_an_area_at_a_pole_works(tmp_path, advice):
    lon, lat = scatter(8, (0, 87, 60, 89.4))
    heights = {"source_height": 0 * lon, "target_height": 0 * lon + 1}
    marks = write_points(
        tmp_path / "m.csv", source_lon=lon, source_lat=lat, target_lon=lon + 1e-4, target_lat=lat, **heights
    )
    frames = {"source": "EPSG:7912", "target": "EPSG:7911"}
    assert "reaches a pole" in told(marks, **frames)
    assert gridforge.horizontal(marks, out=tmp_path / "b", **frames, **advice).manifest.accuracy_m < 2


def test_the_exact_matrix_closes_the_round_trip_as_advised(tmp_path, austria):
    given = {"fixed": [580, 95, 460, 15, 15, 0, 0], "convention": "position_vector", "collocation": False, **MGI}
    assert "--matrix exact" in str(gridforge.horizontal(austria, out=tmp_path / "a", **given).report["warnings"])
    exact = gridforge.horizontal(austria, out=tmp_path / "b", matrix="exact", **given)
    assert exact.report["self_check"]["round_trip"]["max_m"] < 0.001
