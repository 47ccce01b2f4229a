"""The rules that hold for every command that reads points: each test is a rule, and each entry of READERS a column."""

import re
from functools import cache

import geopandas
import numpy as np
import pytest
import sites
import typer.main
from rules.readers import COUNT, IDS, LAST, READERS, write
from synthetic import read_rows

import gridforge
from gridforge import InputError
from gridforge.cli.app import app

US_FOOT = 1200 / 3937
FITS = [name for name, reader in READERS.items() if reader.is_fit]


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("rules")


@cache
def plain(name, scratch, count=COUNT):
    """What a reader makes of its first marks, in degrees and metres."""
    columns = {heading: values[:count] for heading, values in READERS[name].columns().items()}
    return READERS[name].run(write(scratch / "marks.csv", columns), scratch)


def assert_same(found, right, metres=2e-4):
    assert found.numbers.keys() == right.numbers.keys()
    for key, values in right.numbers.items():
        np.testing.assert_allclose(found.numbers[key], values, rtol=0, atol=metres, err_msg=key)


def test_every_command_that_reads_points_is_in_the_table():
    flags = {
        name: {flag for each in command.params for flag in each.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }
    metavars = {
        name: {each.metavar for each in command.params}
        for name, command in typer.main.get_command(app).commands.items()
    }
    reading = {
        name
        for name in flags
        if flags[name] & {"--column", "--points", "--marks"} or metavars[name] & {"POINTS", "POINTS..."}
    }
    assert reading == {reader.command for reader in READERS.values()}
    for name in reading:
        assert {"--source-height-unit", "--target-height-unit", "--packed-angles"} <= flags[name], name


# Rule 1. Each form takes a reader and its columns. It gives new columns and options, or None if it does not apply.


def angles_of(columns):
    return [heading for heading in columns if heading.endswith(("lon", "lat"))]


def sexagesimal(degrees, layout):
    minutes, seconds = divmod(round(abs(degrees) * 3600, 7), 60)
    return layout.format("-" if degrees < 0 else "", *divmod(int(minutes), 60), f"{seconds:010.7f}")


def in_dms(reader, columns):
    changed = {name: [sexagesimal(each, "{}{} {} {}") for each in columns[name]] for name in angles_of(columns)}
    return (columns | changed, {}) if changed else None


def packed(reader, columns):
    changed = {
        name: [re.sub(r"(?<=\.\d{4})\.", "", sexagesimal(each, "{}{}.{:02}{}")) for each in columns[name]]
        for name in angles_of(columns)
    }
    return (columns | changed, {"packed_angles": True}) if changed else None


def west_positive(reader, columns):
    changed = {name: -np.asarray(columns[name]) for name in columns if name.endswith("lon")}
    return (columns | changed, {"west_positive": True}) if changed else None


def in_unit(unit, metres, *, by_flag):
    def form(reader, columns):
        for heading in reader.heights.values():
            values = np.asarray(columns.pop(heading)) / metres
            columns[heading if by_flag else f"{heading} ({unit})"] = values
        flags = {f"{side}_height_unit": unit for side in reader.heights if by_flag}
        return (columns, flags) if reader.heights else None

    return form


def reordered(reader, columns):
    order = np.random.default_rng(3).permutation(COUNT)
    return {name: np.asarray(values)[order] for name, values in reversed(({"id": IDS} | columns).items())}, {}


FORMS = {
    "DMS": in_dms,
    "packed": packed,
    "US feet by flag": in_unit("us-ft", US_FOOT, by_flag=True),
    "feet by heading": in_unit("ft", 0.3048, by_flag=False),
    "millimetres by flag": in_unit("mm", 0.001, by_flag=True),
    "links by heading": in_unit("links", 0.201168, by_flag=False),
    "another order": reordered,
}


def applying(forms):
    return [(name, form) for name, reader in READERS.items() for form in forms if forms[form](reader, reader.columns())]


@pytest.mark.parametrize(("name", "form"), applying(FORMS))
def test_the_same_data_in_another_form_gives_the_same_result(tmp_path, scratch, name, form):
    reader = READERS[name]
    columns, options = FORMS[form](reader, reader.columns())
    found = reader.run(write(tmp_path / "marks.csv", columns), scratch, **options)
    assert_same(found, plain(name, scratch))
    assert not [warning for warning in found.warnings if "played no part" in warning]


@pytest.mark.parametrize("name", [name for name, reader in READERS.items() if reader.geometry])
def test_a_layer_gives_the_same_result(tmp_path, scratch, name):
    reader, columns = READERS[name], READERS[name].columns()
    crs, headings = reader.geometry
    points = geopandas.points_from_xy(*(columns.pop(heading) for heading in headings.split()))
    geopandas.GeoDataFrame({"id": IDS} | columns, geometry=points, crs=crs).to_file(tmp_path / "marks.gpkg")
    assert_same(reader.run(tmp_path / "marks.gpkg", scratch), plain(name, scratch))


@pytest.mark.parametrize("name", [name for name, reader in READERS.items() if reader.heights])
def test_the_unit_that_is_assumed_is_said(scratch, name):
    for side in READERS[name].heights:
        assert f"{side} heights in metres, by default" in " ".join(plain(name, scratch).notes)


# Rule 2. Each fault gives the end of the headings that it spoils, and what it makes of their last cell.

FAULTS = {
    "far": (("lon", "source_x"), lambda value: value - 3),
    "sign": (("lat", "source_z"), lambda value: -value),
    "nowhere": (("lat", "source_z"), lambda value: 999),
    "text": (("lon", "source_y"), lambda value: "see notes"),
    "blank": (("lat", "source_x"), lambda value: ""),
    "no height or epoch": (("height", "epoch", "v_east"), lambda value: ""),
}


def spoiled(reader, fault):
    """The marks with a fault in the last row, and the marks without that row."""
    endings, change = FAULTS[fault]
    whole = {
        heading: [*values[:-1], change(values[-1]) if heading.endswith(endings) else values[-1]]
        for heading, values in reader.columns().items()
    }
    return whole, {heading: values[:-1] for heading, values in whole.items()}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", [*FITS, "sweep"])
def test_excluding_a_row_equals_deleting_it(tmp_path, scratch, name, fault):
    reader, deleted = READERS[name], plain(name, scratch, COUNT - 1)
    excluded = reader.run(write(tmp_path / "marks.csv", spoiled(reader, fault)[0]), scratch, exclude=LAST)
    assert_same(excluded, deleted, metres=1e-9)
    assert [warning for warning in excluded.warnings if LAST not in warning] == list(deleted.warnings)


@pytest.mark.parametrize("name", READERS)
def test_a_row_that_is_switched_off_equals_one_that_is_deleted(tmp_path, scratch, name):
    columns = spoiled(READERS[name], "text")[0] | {"enable": [1] * (COUNT - 1) + [0]}
    found = READERS[name].run(write(tmp_path / "marks.csv", columns), scratch)
    assert_same(found, plain(name, scratch, COUNT - 1), metres=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "headings"),
    [
        ("horizontal", {}, ["source_height", "target_height", "sigma_height"]),
        ("site", {"height": "none"}, ["source_height", "target_height", "sigma_height"]),
        ("velocity", {"up": False}, ["v_up", "sigma_up", "height"]),
    ],
)
def test_a_column_that_is_switched_off_is_not_checked(tmp_path, scratch, name, options, headings):
    reader = READERS[name]
    absent = {heading: values for heading, values in reader.columns().items() if heading not in headings}
    spoilt = absent | {heading: ["#REF!", "see notes", *[-1] * (COUNT - 2)] for heading in headings}
    found, right = (reader.run(write(tmp_path / "m.csv", columns), scratch, **options) for columns in (spoilt, absent))
    assert_same(found, right, metres=1e-9)


def built(folder, reader, columns, **options):
    folder.mkdir()
    return reader.job(write(folder / "marks.csv", columns), out=folder / "b", **options).run()


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_an_excluded_row_leaves_no_trace_in_the_bundle_but_its_residual(tmp_path, name):
    whole, rest = spoiled(READERS[name], "far")
    excluded = built(tmp_path / "x", READERS[name], whole, exclude=LAST)
    deleted = built(tmp_path / "d", READERS[name], rest)
    assert excluded.bare_pipeline == deleted.bare_pipeline
    assert [path.read_bytes() for path in excluded.pipeline_files] == [
        path.read_bytes() for path in deleted.pipeline_files
    ]
    assert excluded.manifest.bounds == deleted.manifest.bounds
    assert excluded.manifest.accuracy_m == deleted.manifest.accuracy_m
    assert [warning for warning in excluded.warnings if LAST not in warning] == deleted.warnings
    *others, last = read_rows(excluded.path / "residuals.csv")
    assert (others, last["status"]) == (read_rows(deleted.path / "residuals.csv"), "excluded")


@pytest.mark.parametrize("kind", ["local side", "site"])
def test_a_far_mark_that_is_flagged_does_not_move_the_plane(tmp_path, kind):
    whole, rest = spoiled(READERS[kind], "far")
    flagged, deleted = (
        built(tmp_path / "f", READERS[kind], whole, trust_coordinates=True),
        built(tmp_path / "d", READERS[kind], rest),
    )
    assert read_rows(flagged.path / "residuals.csv")[-1]["status"] == "blunder"
    assert flagged.manifest.bounds == pytest.approx(deleted.manifest.bounds, abs=1e-9)
    # `site` states its scale at the median height of all the marks, which one mark can move by a metre, or 0.16 ppm.
    for found, right in zip(*(each.report["trend"]["parameters"] for each in (flagged, deleted)), strict=True):
        assert found["value"] == pytest.approx(right["value"], abs=right["sigma"])
    site = sites.scattered(50, seed=7, reach=1500)
    assert sites.apart(sites.stock(flagged, site), sites.stock(deleted, site)).max() < 1e-5
    assert sites.apart(sites.stock(flagged, site), sites.truth(site)).max() < 0.005


# Rule 3. A velocity's residuals are rates, and a station's table has no second position to compare with.


@pytest.mark.parametrize("name", [name for name in FITS if READERS[name].command != "velocity"])
def test_transform_of_a_fits_own_input_gives_its_residuals(tmp_path, name):
    reader, truth = READERS[name], READERS[name].columns()
    columns, flags = FORMS["US feet by flag"](reader, dict(truth)) or (truth, {})
    columns, more = packed(reader, columns) or (columns, {})
    bundle = built(tmp_path / "fit", reader, columns, spacing=None, **flags, **more)
    moved = gridforge.transform(bundle, tmp_path / "fit" / "marks.csv", **flags, **more).result.coordinates
    rows = read_rows(bundle.path / "residuals.csv")
    residuals = np.array([[float(row[key]) for key in row if re.fullmatch("residual_[a-z]+", key)] for row in rows])
    errors = []
    if "target_x" in truth:
        errors.append(np.linalg.norm(moved - np.column_stack([truth[f"target_{axis}"] for axis in "xyz"]), axis=1))
    if "target_lon" in truth:
        errors.append(sites.apart(moved, np.column_stack([truth["target_lon"], truth["target_lat"]])))
    if "target" in reader.heights:
        errors.append(moved[:, 2] * US_FOOT - truth["target_height"])
    # Between its nodes a grid departs from the model, by as much as the bundle reports.
    between_nodes = bundle.report["self_check"].get("marks", {"max_m": 0})["max_m"]
    assert between_nodes < 0.005
    expected = pytest.approx(np.linalg.norm(residuals, axis=1), abs=between_nodes + 0.0005)
    assert np.linalg.norm(errors, axis=0) == expected


# Rule 4. Each slip is a form whose options the user has left out.


def one_side_in(unit, metres, side):
    def form(reader, columns):
        if len(reader.heights) < 2 or reader.command == "validate" or "position" in reader.options:
            return None
        heading = reader.heights[side]
        return columns | {heading: columns[heading] / metres}, {}

    return form


SLIPS = {
    "source in feet": one_side_in("ft", 0.3048, "source"),
    "target in feet": one_side_in("ft", 0.3048, "target"),
    "target in millimetres": one_side_in("mm", 0.001, "target"),
    # The other readers' marks lie in their CRS's area with either sign, or are only scored.
    "west-positive": lambda reader, columns: (
        reader.command in ("vertical", "site", "sweep", "transform", "adjust", "geoid")
        and west_positive(reader, columns)
    ),
    "packed": lambda reader, columns: "source_east" in columns and packed(reader, columns),
}


@pytest.mark.parametrize(("name", "slip"), applying(SLIPS))
def test_following_the_advice_succeeds(tmp_path, scratch, as_flags, name, slip):
    reader = READERS[name]
    path = write(tmp_path / "marks.csv", SLIPS[slip](reader, reader.columns())[0])
    try:
        said = " ".join(reader.run(path, scratch).warnings)
    except InputError as refusal:
        said = str(refusal)
    flag, value = re.search(r"(?:Give|Add|give|add) --([a-z-]+)(?: (ft|us-ft|mm|m)\b)?", said).groups()
    assert_same(reader.run(path, scratch, **{flag.replace("-", "_"): value or True}), plain(name, scratch))
