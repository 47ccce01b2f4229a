"""Fourteen parameters, against PROJ's own between ITRF2014 and ITRF93, where none of them is zero."""

import numpy as np
import pyproj
import pytest
from support import DATA, needs_data
from velocity.ground import stock, write_csv

import gridforge
from gridforge import InputError
from gridforge.plugin.trial import Question

TRUTH = pyproj.Transformer.from_pipeline("+proj=pipeline +step +init=ITRF2014:ITRF93")
POSITIONS = ",".join(f"{side}_{axis}" for side in ("source", "target") for axis in "xyz")
VELOCITIES = ",".join(f"{side}_v{axis}" for side in ("source", "target") for axis in "xyz")
RANDOM = np.random.default_rng(0)
PLACES = np.column_stack(
    pyproj.Transformer.from_crs(7912, 7789).transform(*RANDOM.uniform([-70, -180, 0], [70, 180, 900], (24, 3)).T)
)
VELOCITY = RANDOM.normal(0, 0.02, PLACES.shape)


def through(way, points, epoch, **direction):
    return np.column_stack(way.transform(*points.T, np.broadcast_to(epoch, len(points)).copy(), **direction))[:, :3]


def at(epoch):
    """The marks in both frames."""
    source = PLACES + np.reshape(epoch - 2010, (-1, 1)) * VELOCITY
    return np.hstack([source, through(TRUTH, source, epoch)])


def write(path, header, *columns):
    rows = np.column_stack([range(len(PLACES)), *columns])
    np.savetxt(path, rows, "%.6f", ",", header=f"id,{header}", comments="")
    return path


def with_velocities(path, positions):
    return write(path, f"{POSITIONS},{VELOCITIES}", positions, 1000 * (at(2011) - at(2010)))


def assert_is_proj_s_own(bundle):
    way = stock(bundle)
    for epoch in (1990, 2010, 2030):
        expected = through(TRUTH, PLACES, epoch)
        assert through(way, PLACES, epoch) == pytest.approx(expected, abs=1e-4)
        assert through(way, expected, epoch, direction="INVERSE") == pytest.approx(PLACES, abs=1e-4)


@pytest.fixture(scope="module")
def itrf93(tmp_path_factory):
    folder, positions = tmp_path_factory.mktemp("rates"), at(2010)
    positions[:2, 3] += 1.5
    return gridforge.horizontal(
        with_velocities(folder / "m.csv", positions), 7789, 4915, folder / "b", rates=True, epoch=2010
    )


def test_velocities_in_both_frames_give_the_published_parameters(itrf93):
    assert_is_proj_s_own(itrf93)
    assert len(itrf93.report["flagged"]) == 2
    lines = {words[0]: (words[1], words[-1]) for words in map(str.split, itrf93.summary().splitlines()) if words[1:]}
    expected = {"x": ("-50.40", "mm"), "rx": ("-2.810", "mas"), "s": ("4.290", "ppb"), "dx": ("-2.800", "mm/yr")}
    expected |= {"dry": ("-0.1900", "mas/yr"), "ds": ("0.1200", "ppb/yr")}
    assert {name: lines[name] for name in expected} == expected


def test_a_plain_sigma_is_that_of_the_positions_so_0_is_never_flagged(tmp_path):
    epochs, sigma = np.linspace(2000, 2020, len(PLACES)), np.where(np.arange(len(PLACES)) == 0, 0, 0.002)
    positions = at(epochs)
    positions[:2, 3] += 1.5
    file = write(tmp_path / "m.csv", f"{POSITIONS},epoch,sigma", positions, epochs, sigma)
    report = gridforge.horizontal(file, 7789, 4915, tmp_path / "b", rates=True, epoch=2010).report
    assert [mark["id"] for mark in report["flagged"]] == ["1.000000"]
    assert [mark["miss_m"] for mark in report["held"]["missed"]] == pytest.approx([1.5], abs=0.001)


def test_a_velocity_with_sigma_0_is_never_flagged(tmp_path):
    velocities, sigma = 1000 * (at(2011) - at(2010)), np.where(np.arange(len(PLACES)) == 0, 0, 0.1)
    velocities[:2, 3] += 20
    file = write(tmp_path / "m.csv", f"{POSITIONS},{VELOCITIES},sigma_v", at(2010), velocities, sigma)
    report = gridforge.horizontal(file, 7789, 4915, tmp_path / "b", rates=True, epoch=2010).report
    assert report["parts"]["velocity"]["flagged"] == ["1.000000"]
    assert report["held"]["missed_marks"] == 1


def test_each_side_may_have_its_own_epoch(tmp_path):
    file = with_velocities(tmp_path / "m.csv", np.hstack([at(2025.5)[:, :3], at(1997)[:, 3:]]))
    options = {"rates": True, "convention": "coordinate_frame"}
    bundle = gridforge.horizontal(file, "EPSG:7789@2025.5", "EPSG:4915@1997", tmp_path / "b", **options)
    assert bundle.model.reference_epoch == 2025.5
    assert_is_proj_s_own(bundle)


def test_positions_at_several_epochs_are_enough_and_sigmas_grow_away_from_them(tmp_path):
    epochs = np.linspace(2000, 2020, len(PLACES))
    noisy = at(epochs) + np.random.default_rng(1).normal(0, 1e-5, (len(PLACES), 6))
    file = write(tmp_path / "m.csv", f"{POSITIONS},epoch", noisy, epochs)
    bundle = gridforge.horizontal(file, 7789, 4915, tmp_path / "b", rates=True, epoch=2005)
    assert_is_proj_s_own(bundle)
    sigma = bundle.transform(PLACES[[0, 0, 0]], epoch=[2010, 2050, 2100]).sigma["east"]
    assert sigma[0] < sigma[1] < sigma[2]
    assert gridforge.validate_bundle(bundle, points=file, tolerance=0.0002).passed


def test_two_files_each_give_their_own_velocities(tmp_path):
    positions, velocities = np.hsplit(at(2010), 2), np.hsplit(1000 * (at(2011) - at(2010)), 2)
    files = [write(tmp_path / f"{k}.csv", "x,y,z,vx,vy,vz", positions[k], velocities[k]) for k in range(2)]
    rates = gridforge.fit_horizontal(files, 7789, 4915, rates=True, epoch=2010).model.rates
    assert 1000 * np.array(rates) == pytest.approx([-2.8, -0.1, -2.5, -0.11, -0.19, 0.07, 0.12], abs=1e-3)


def test_an_epoch_is_needed_to_use_it_and_the_package_lists_the_rates(itrf93, tmp_path):
    with pytest.raises(InputError, match="need an epoch"):
        itrf93.transform(PLACES)
    with pytest.raises(InputError, match="gives no epoch"):
        gridforge.validate_bundle(itrf93, points=write(tmp_path / "c.csv", POSITIONS, at(2030)))
    assert gridforge.validate_bundle(itrf93, points=tmp_path / "c.csv", source="EPSG:7789@2030", tolerance=2e-4).passed
    entry = itrf93.model.epsg_entry({}, PLACES)
    assert (entry.method_code, [each.code for each in entry.parameters[6:]]) == (1053, [8611, *range(1040, 1048)])


def test_install_registers_the_rates_and_tries_them_where_no_epoch_is_given(itrf93):
    """A whole trial between two ITRFs takes half a minute, as PROJ has so many routes there."""
    pair = next(pair for pair in itrf93.model.registered_pairs() if pair.source_code == "EPSG:7789")
    definition = itrf93.model.registered_operation(pair, "null")[1]
    expected = through(TRUTH, PLACES, 2030)
    assert through(pyproj.Transformer.from_pipeline(definition), PLACES, 2030) == pytest.approx(expected, abs=1e-4)
    question = Question.of(itrf93.operation, pair.source, pair.target, heights=True)
    assert question.end[question.inside] == pytest.approx(
        through(TRUTH, question.start[question.inside], 2010), abs=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": True}, "epoch at which the parameters hold"),
        ({"rates": True, "epoch": 2010}, "finds no source_vx"),
        ({"epoch": 2010}, "after its CRS"),
        ({"rates": True, "epoch": 2010, "pivot": "centroid"}, "three dimensions"),
    ],
)
def test_what_cannot_give_rates_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        gridforge.fit_horizontal(write(tmp_path / "m.csv", POSITIONS, at(2010)), 7789, 4915, **options)


def test_metres_a_year_are_caught(tmp_path):
    file = write_csv(tmp_path / "m.csv", f"{POSITIONS},{VELOCITIES}", at(2010), at(2011) - at(2010))
    with pytest.raises(InputError, match="look like m/yr"):
        gridforge.fit_horizontal(file, 7789, 4915, rates=True, epoch=2010)
    fit = gridforge.fit_horizontal(file, 7789, 4915, rates=True, epoch=2010, velocity_unit="m/yr")
    assert fit.model.rates[0] == pytest.approx(-0.0028, abs=1e-6)


@needs_data
def test_itrf2014_to_itrf2008_is_within_4_mm_of_proj_s_own(tmp_path):
    marks = DATA / "points" / "itrf2014-itrf2008" / "points.csv"
    way = stock(gridforge.horizontal(marks, 7789, 5332, tmp_path / "b", rates=True, epoch=2010))
    own = pyproj.Transformer.from_pipeline("+proj=pipeline +step +init=ITRF2014:ITRF2008")
    for epoch in (2010, 2020):
        assert np.linalg.norm(through(way, PLACES, epoch) - through(own, PLACES, epoch), axis=1).max() < 0.004
