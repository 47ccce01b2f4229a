"""The Python API explains itself, and takes what Python users have."""

import inspect
import pydoc
import re
import runpy
import typing

import numpy as np
import pytest
import typer
from support import PIPELINES, ROOT, run_gridforge

import gridforge
from gridforge import InputError
from gridforge.cli import app
from gridforge.errors.spelling import FLAGS, PYTHON, RECIPE
from gridforge.jobs.commands import commands

VICTORIA, HEIGHTS, GEOID = (
    PIPELINES / "victoria.csv",
    PIPELINES / "victoria-heights.csv",
    ROOT / "grids/egm96-victoria.tif",
)
PLAIN = {"collocation": False, "form": "horizontal"}


@pytest.mark.parametrize("command", ["horizontal", "vertical"])
def test_every_flag_is_a_typed_and_documented_keyword(command):
    function = getattr(gridforge, command)
    flags = {flag for each in typer.main.get_command(app).commands[command].params for flag in each.opts}
    keywords = inspect.signature(function).parameters
    assert {flag[2:].replace("-", "_") for flag in flags if flag[0] == "-"} - {"column"} == set(keywords) - {"points"}
    assert set(typing.get_type_hints(function)) == {*keywords, "return"}
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert "spacing: str | None = None" in text
    assert "Between nodes, such as 1min" in text
    assert not re.search(r"--\w", text)


def test_the_defaults_in_a_signature_can_be_given():
    for name, command in commands().items():
        defaults = {key: declared.default for key, declared in command.options().items()}
        assert command.parse(defaults) == command.parse({}), name


def test_the_stub_for_editors_is_up_to_date():
    tool = runpy.run_path(str(ROOT / "tools/write_signatures.py"))
    assert tool["STUB"].read_text(encoding="utf-8") == tool["stub"](), "Run python tools/write_signatures.py"


@pytest.mark.parametrize(
    ("flags", "python", "recipe"),
    [
        ("Add --origin LON LAT.", "Add origin=[LON, LAT].", "Add origin = [LON, LAT]."),
        ("Use --helmert 3, or --keep-all.", "Use helmert=3, or keep_all=True.", "Use helmert = 3, or keep_all = true."),
        ("--bounds lie outside it.", "`bounds` lie outside it.", "`bounds` lie outside it."),
        ("Try --no-subgrids.", "Try subgrids=False.", "Try subgrids = false."),
        ("Add --free for that.", 'Add datum="free" for that.', 'Add datum = "free" for that.'),
        ("As in --column id=3.", 'As in columns={"id": "3"}.', 'As in columns = {"id" = "3"}.'),
        ("a --b.csv: '--x' in `gridforge env --shell`", None, None),
    ],
)
def test_options_are_named_as_their_reader_gives_them(flags, python, recipe):
    assert [spelling.of(flags) for spelling in (FLAGS, PYTHON, RECIPE)] == [flags, python or flags, recipe or flags]


def test_one_fault_in_each_spelling(tmp_path):
    with pytest.raises(InputError, match=r"Add origin=\[LON, LAT\]"):
        gridforge.fit_horizontal(VICTORIA, 4326, 4202, helmert=4)
    flags = ["--source", 4326, "--target", 4202, "--helmert", 4, "--out", tmp_path / "b"]
    assert "Add --origin LON LAT." in run_gridforge("horizontal", VICTORIA, *flags).stderr
    (tmp_path / "r.toml").write_text("command='horizontal'\npoints='v.csv'\nsource=4326\ntarget=4202\nhelmert=4")
    assert "Add origin = [LON, LAT]." in run_gridforge("build", tmp_path / "r.toml").stderr


def test_recipes_of_fits_and_networks_take_any_case_and_backslashes(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("victoria.csv", "victoria-levelling-stations.csv", "victoria-levelling-observations.csv"):
        (tmp_path / "data" / name).write_bytes((PIPELINES / name).read_bytes())
    fit = "command='Horizontal'\npoints='data\\victoria.csv'\nsource=4326\ntarget=4202\ncollocation=false\nout='a\\b'"
    files = "['data\\victoria-levelling-stations.csv', 'data\\victoria-levelling-observations.csv']"
    network = f"command='ADJUST'\nfiles={files}\ncrs=4283\ndatum='Free'\nout='a\\n'\ndefaults.level.sigma=0.01"
    for text, written in ((fit, "a/b/pipeline.proj"), (network, "a/n/stations.csv")):
        (tmp_path / "r.toml").write_text(text)
        gridforge.build(tmp_path / "r.toml")
        assert (tmp_path / written).is_file()


def test_a_grid_in_memory_is_the_same_base_as_its_file(tmp_path):
    bundles = [
        gridforge.vertical(HEIGHTS, 4979, 5711, tmp_path / name, geoid=geoid, collocation=False)
        for name, geoid in (("file", GEOID), ("memory", gridforge.read_geoid(GEOID)))
    ]
    np.testing.assert_array_equal(*(bundle.grid.subgrids[0].values[:] for bundle in bundles))
    assert gridforge.validate_bundle(bundles[1]).passed


def test_a_data_frame_gives_the_fit_of_its_file():
    table = pytest.importorskip("pandas").read_csv(VICTORIA, float_precision="round_trip")
    expected = gridforge.fit_horizontal(VICTORIA, 4326, 4202, **PLAIN)
    sides = [table.filter(regex=f"^id|{side}") for side in ("source", "target")]
    for given in (table, table.set_index("id"), [sides[0], sides[1][::-1]]):
        fit = gridforge.fit_horizontal(given, 4326, 4202, **PLAIN)
        assert (fit.marks.ids, fit.model.helmert) == (expected.marks.ids, expected.model.helmert)
    table.loc[3, "target_lat"] = None
    with pytest.raises(InputError, match=r"the data frame, row 3 .*missing in column target_lat"):
        gridforge.fit_horizontal(table, 4326, 4202)


def test_a_geometry_is_the_side_whose_crs_it_has(tmp_path):
    geopandas, table = pytest.importorskip("geopandas"), pytest.importorskip("pandas").read_csv(VICTORIA)
    expected = gridforge.fit_horizontal(table, 4326, 4202, **PLAIN).model.helmert
    for side, crs in (("target", 4202), ("source", 4326)):
        points = geopandas.points_from_xy(table[f"{side}_lon"], table[f"{side}_lat"], crs=crs)
        marks = geopandas.GeoDataFrame(table.drop(columns=[f"{side}_lon", f"{side}_lat"]), geometry=points)
        bundle = gridforge.horizontal(marks, 4326, 4202, tmp_path / side, **PLAIN)
        assert bundle.model.helmert == expected
    moved = gridforge.transform(bundle, marks[["id", "geometry"]]).result.coordinates
    np.testing.assert_allclose(moved[:, :2], table[["target_lon", "target_lat"]], atol=2e-5, rtol=0)
    with pytest.raises(InputError, match="geometry is in WGS 84 / Pseudo-Mercator"):
        gridforge.fit_horizontal(marks.to_crs(3857), 4326, 4202)


def test_a_bundle_shows_its_summary_in_a_notebook(tmp_path):
    marks = tmp_path / "a&b.csv"
    marks.write_bytes(VICTORIA.read_bytes())
    shown = gridforge.horizontal(marks, 4326, 4202, tmp_path / "b", **PLAIN)._repr_html_()
    assert "6-parameter Helmert" in shown
    assert "a&amp;b.csv" in shown


def test_a_term_takes_its_kernel_by_name():
    assert gridforge.Term("markov", 1.0, 2.0) == gridforge.Term(gridforge.Kernel.MARKOV, 1.0, 2.0)
    for arguments, message in ((("markof", 1, 2), "no kernel 'markof'"), (("markov", -1, 2), "square metres from 0")):
        with pytest.raises(InputError, match=message):
            gridforge.Term(*arguments)
