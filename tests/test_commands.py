"""The fitting commands and `transform`, as a user meets them."""

import csv
import io
import json
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from support import PIPELINES, run_gridforge
from synthetic import NEW, OLD, datum_points, metres_apart, read_columns, read_rows, stock, write_points
from typer.main import get_command

import gridforge
from gridforge.cli import app

VICTORIA = [PIPELINES / "victoria.csv", "--source", "EPSG:4326", "--target", "EPSG:4202"]
CHECK = PIPELINES / "victoria-check.csv"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built") / "victoria"
    return folder, run_gridforge("horizontal", *VICTORIA, "--bounds", 140, -40, 151, -33, "--out", folder)


def test_the_summary_says_what_was_chosen_and_warnings_go_apart(built):
    folder, result = built
    assert result.returncode == 0
    for words in (
        "6-parameter Helmert, position-vector",
        "half-value length",
        "cross-validated",
        "bounds 140 -40 151 -33",
    ):
        assert words in result.stdout
    assert len(result.stdout.splitlines()) < 30
    assert all(line.startswith("warning: ") for line in result.stderr.splitlines())
    assert "warning: The model extrapolates" in result.stderr
    names = "manifest.json model.json model.npz operation.json pipeline.proj report.html report.json residuals.csv"
    assert sorted(path.name for path in folder.iterdir()) == [*names.split(), "victoria.tif", "victoria.wkt"]
    assert not any(str(PIPELINES).encode() in path.read_bytes() for path in folder.iterdir())


def test_a_copied_bundle_works_with_no_gridforge(built, tmp_path):
    copy = shutil.copytree(built[0], tmp_path / "géodésie, 2 copies")
    script = (
        "import sys, pathlib, pyproj; bundle = pathlib.Path(sys.argv[1]); pyproj.datadir.append_data_dir(bundle); "
        "print(*pyproj.Transformer.from_pipeline((bundle / 'pipeline.proj').read_text()).transform(145, -37, 12))"
    )
    printed = subprocess.run([sys.executable, "-c", script, copy], capture_output=True, text=True, check=True).stdout
    assert [float(word) for word in printed.split()] == list(stock(built[0]).transform(145, -37, 12))
    assert gridforge.open_bundle(copy).transform([145, -37, 12]).coordinates[0].tolist() == [
        *map(float, printed.split())
    ]


def test_transform_forward_and_back(built, tmp_path):
    forward = run_gridforge("transform", built[0], CHECK)
    assert forward.returncode == 0
    assert "not used: target_lon and target_lat" in forward.stderr
    assert "warning" not in forward.stderr
    assert forward.stdout.splitlines()[0] == "id,lon,lat,sigma_east,sigma_north"
    (tmp_path / "there.csv").write_text(forward.stdout)
    start = read_columns(CHECK, "source_lon", "source_lat")
    assert (
        metres_apart(*read_columns(tmp_path / "there.csv", "lon", "lat"), *stock(built[0]).transform(*start)).max()
        < 2e-5
    )
    back = run_gridforge("transform", built[0], tmp_path / "there.csv", "--inverse", "--out", tmp_path / "back.csv")
    assert (back.returncode, back.stdout) == (0, "")
    assert metres_apart(*read_columns(tmp_path / "back.csv", "lon", "lat"), *start).max() < 0.001


def test_a_point_outside_the_grid_keeps_its_row(built, tmp_path):
    path = write_points(
        tmp_path / "p.csv", ["in", "=far()", "007"], lon=[145, 120, 146], lat=[-37, -30, -37], height=[5, 6, 7]
    )
    result = run_gridforge("transform", built[0], path)
    rows = list(csv.reader(io.StringIO(result.stdout)))
    assert result.returncode == 1
    assert "1 point outside the grid, left empty: =far()" in result.stderr
    assert rows[2] == ["'=far()", "", "", "", "", ""]
    assert [(row[0], row[3]) for row in rows[1::2]] == [("in", "5.00000"), ("007", "7.00000")]


def test_heights_through_transform(tmp_path):
    bundle = gridforge.build(PIPELINES / "victoria-heights.toml", tmp_path / "b")
    marks = PIPELINES / "victoria-heights.csv"
    gridforge.transform(bundle, marks).write_csv(tmp_path / "out.csv")
    assert list(read_rows(tmp_path / "out.csv")[0]) == ["id", "lon", "lat", "height", "sigma_height"]
    lon, lat, start, end = read_columns(marks, "lon", "lat", "source_height", "target_height")
    assert read_columns(tmp_path / "out.csv", "height")[0] == pytest.approx(
        stock(bundle.path).transform(lon, lat, start)[2], abs=1e-5
    )
    back = gridforge.transform(bundle, marks, inverse=True).result.coordinates[:, 2]
    assert back == pytest.approx(stock(bundle.path).transform(lon, lat, end, direction="INVERSE")[2])
    with pytest.raises(gridforge.InputError, match="no heights"):
        gridforge.transform(bundle, CHECK)


def test_source_and_target_files_joined_on_id(tmp_path):
    lon, lat, new_lon, new_lat = read_columns(
        datum_points(tmp_path / "p.csv", 12), "source_lon", "source_lat", "target_lon", "target_lat"
    )
    ids = [f"M{k}" for k in range(12)]
    old = write_points(tmp_path / "old.csv", ids, lon=lon, lat=lat, sigma=[0.03] * 12)
    new = write_points(tmp_path / "new.csv", ids[:0:-1], lon=new_lon[:0:-1], lat=new_lat[:0:-1], sigma=[0.04] * 11)
    result = run_gridforge("horizontal", old, new, "--source", OLD, "--target", NEW, "--out", tmp_path / "b")
    assert result.returncode == 0
    assert "M0" in result.stderr
    assert gridforge.open_bundle(tmp_path / "b").report["input"]["unpartnered"] == ["M0"]
    assert gridforge.fit_horizontal([old, new], OLD, NEW).marks.variances(2) == pytest.approx(0.05**2)


def test_the_same_input_gives_the_same_bytes(built, tmp_path):
    for name in ("one", "two"):
        arguments = ["--name", "v", "--format", "ntv2", "--out", tmp_path / name]
        assert run_gridforge("horizontal", *VICTORIA, *arguments, env={"SOURCE_DATE_EPOCH": "86400"}).returncode == 0
    for path in (tmp_path / "one").iterdir():
        assert path.read_bytes() == (tmp_path / "two" / path.name).read_bytes(), path.name
    assert b"1970:01:02 00:00:00" in (tmp_path / "one" / "v.tif").read_bytes()
    other_name = gridforge.horizontal(VICTORIA[0], 4326, 4202, tmp_path / "three", bounds=(140, -40, 151, -33))
    assert other_name.grid_file().read_bytes() == (built[0] / "victoria.tif").read_bytes()


def test_the_saved_model_is_the_fitted_one(tmp_path):
    fitted = gridforge.fit_horizontal(datum_points(tmp_path / "p.csv", 40), OLD, NEW)
    saved = gridforge.write_bundle(fitted, tmp_path / "b").model
    points = np.array([[10.5, 48.5, 0], [11.9, 49.1, 0]])
    assert saved.apply(points).tolist() == fitted.model.apply(points).tolist()
    assert saved.sigma(points) == pytest.approx(fitted.model.sigma(points))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--target", "EPSG:99999"], "does not know the target CRS 'EPSG:99999'"),
        (["--source", "EPSG:32755"], "victoria.csv"),
        (["--spacing", "5"], "such as 1min"),
        (["--bounds", "151", "-40", "140", "-33"], "West lies east of east"),
        (["--name", "a +proj=noop"], "letters, digits"),
        (["--format", "gtx"], "GTX holds heights only"),
        (["--helmert", "4"], "--origin LON LAT"),
        (["--fixed", "1,2,3,0.1,0.2,0.3,4"], "--convention"),
        (["--exclude", "cann"], "Did you mean 'CANN'?"),
        (["--covariance", "gaussian(sigma=1, length=5km)"], "half_length="),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, arguments, message):
    result = run_gridforge("horizontal", *VICTORIA, *arguments, "--out", tmp_path / "b")
    assert (result.returncode, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) == 1
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_rebuild_replaces_the_bundle_and_nothing_else(built, tmp_path):
    folder = shutil.copytree(built[0], tmp_path / "b")
    (folder / "notes.txt").write_text("mine")
    gridforge.horizontal(VICTORIA[0], 4326, 4202, folder, name="new")
    assert sorted(path.name for path in folder.iterdir() if path.suffix in (".tif", ".txt")) == ["new.tif", "notes.txt"]
    with pytest.raises(gridforge.InputError, match="not empty"):
        gridforge.horizontal(VICTORIA[0], 4326, 4202, tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_build_leaves_the_earlier_one_whole(built, tmp_path, stop):
    folder = shutil.copytree(built[0], tmp_path / "b")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    command = [sys.executable, "-m", "gridforge", "horizontal", *VICTORIA, "--spacing", "5sec", "--out", folder]
    # A test run in the background would pass on its deafness to Ctrl-C.
    hearing = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hearing) as process:
        while process.poll() is None and not list(tmp_path.glob("b/.partial-*/new/*/main")):
            time.sleep(0.05)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode not in (0, 2)
    assert list(tmp_path.iterdir()) == [folder]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_bad_source_date_epoch_is_named(tmp_path):
    result = run_gridforge("horizontal", *VICTORIA, "--out", tmp_path / "b", env={"SOURCE_DATE_EPOCH": "today"})
    assert (result.returncode, "SOURCE_DATE_EPOCH is 'today'" in result.stderr) == (2, True)


def test_sweep_prints_json():
    arguments = ["--source", "EPSG:4979", "--target", "EPSG:5711", "--lengths", "50km,200km", "--json"]
    result = json.loads(run_gridforge("sweep", PIPELINES / "victoria-heights.csv", *arguments).stdout)
    assert [row["half_length_m"] for row in result["lengths"]] == [50_000, 200_000]
    best = min(result["lengths"], key=lambda row: row["leave_one_out_rms_m"])
    assert result["best_half_length_m"] == best["half_length_m"]


def test_every_command_has_an_example():
    for name, command in get_command(app).commands.items():
        assert f"gridforge {name}" in command.help.partition("Example")[2], name


def test_help_imports_nothing_heavy():
    script = "import sys, gridforge.cli; print(*{'numpy', 'scipy', 'pyproj', 'rasterio'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.strip() == ""
    )


def test_every_public_name_loads():
    assert all(getattr(gridforge, name).__name__ == name for name in gridforge.__all__)


def test_a_small_job_loads_none_of_the_heavy_libraries(built, tmp_path):
    """They would take longer than all the rest. So `import scipy`, and name its parts where they are used."""
    for words in ["transform", built[0], CHECK], ["horizontal", *VICTORIA, "--out", tmp_path / "victoria"]:
        result = run_gridforge(*words, env={"PYTHONPROFILEIMPORTTIME": "1"})
        loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
        assert result.returncode == 0
        assert "pyproj" in loaded
        assert ("jinja2" in loaded) == (words[0] == "horizontal")
        # Python does not list a package that scipy loads on first use, only the modules within it.
        heavy = ("rasterio", "numba") if words[0] == "horizontal" else ("rasterio", "numba", "scipy.optimize")
        assert not [name for name in loaded if name.startswith(heavy)]
