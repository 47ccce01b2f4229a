"""Installing for real, and what unchanged programs then do."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import rasterio
import shapely
from plugin.kit import datum_bundle, metres, needs, numbers, placed, run, stock, through_python, true_offset, true_shift
from pyproj import Transformer
from support import run_gridforge
from typer.testing import CliRunner

from gridforge import CheckError, InputError, plugin
from gridforge.cli.app import app
from gridforge.plugin.installing import install
from gridforge.plugin.registry import Registry

HERE = (145.2, -36.4, 300.0)
OUTSIDE = [(120.0, -25.0, 0.0), (146.5, -42.0, 0.0), (149.0, -36.0, 0.0)]


@pytest.fixture(scope="module")
def home(bundles, tmp_path_factory):
    """Two bundles, installed at once from copies that are then deleted."""
    root = tmp_path_factory.mktemp("installed")
    home = root / "données de José"
    copies = [shutil.copytree(bundles(name).path, root / "à part" / name) for name in ("agd", "geoid")]
    variables = {key: value for key, value in os.environ.items() if key != "PROJ_AUX_DB"}
    variables |= {"GRIDFORGE_HOME": str(home), "PYTHONUTF8": "1"}
    commands = [[sys.executable, "-m", "gridforge", "install", copy] for copy in copies]
    running = [subprocess.Popen(line, env=variables, stdout=subprocess.PIPE, encoding="utf-8") for line in commands]
    for process in running:
        assert "PROJ picked it" in process.communicate()[0]
        assert process.returncode == 0
    shutil.rmtree(root / "à part")
    return home


@pytest.fixture
def database(home):
    return home / "operations.db"


@pytest.fixture
def own_home(home, tmp_path, monkeypatch):
    """A copy of the installed state that a test may change."""
    monkeypatch.setenv("GRIDFORGE_HOME", str(shutil.copytree(home, tmp_path / "moved home")))
    return Registry.of_user()


@contextmanager
def changing_nothing(registry):
    def contents():
        return {
            path: path.read_bytes() for path in registry.home.rglob("*") if path.is_file() and path.suffix != ".lock"
        }

    before = contents()
    yield
    assert contents() == before


def test_two_installs_at_once_are_both_listed(own_home):
    listed = json.loads(CliRunner().invoke(app, ["list", "--json"]).stdout)
    assert sorted(entry["name"] for entry in listed) == ["agd", "geoid"]
    assert "agd: AGD66 (EPSG:4202) to WGS 84 (EPSG:4326)" in CliRunner().invoke(app, ["list"]).stdout


def test_pyproj_and_rasterio_use_the_models_inside_and_nothing_new_outside(bundles, database):
    there = stock(bundles("agd")).transform(*HERE)
    assert metres(there, true_shift(4202, 4326, *HERE[:2], 0)) < 0.03
    levelled = stock(bundles("geoid")).transform(*HERE)
    assert levelled[2] == pytest.approx(HERE[2] - true_offset(HERE[0]), abs=0.03)
    old, new = (*placed(20255, *HERE[:2]), HERE[2]), (*placed(32755, *there[:2]), HERE[2])
    cases = [
        ("EPSG:4202", "EPSG:4326", HERE, there),
        ("EPSG:4326", "EPSG:4202", there, HERE),
        ("EPSG:20255", "EPSG:32755", old, new),
        ("EPSG:32755+5711", "EPSG:20255+5711", new, old),
        ("EPSG:4939", "EPSG:4283+5711", HERE, levelled),
        ("EPSG:28355+5711", "EPSG:4939", (*placed(28355, *HERE[:2]), levelled[2]), HERE),
    ]
    plain = Transformer.from_crs(4202, 4326, always_xy=True)
    cases += [("EPSG:4202", "EPSG:4326", point, plain.transform(*point)) for point in OUTSIDE[1:]]
    for case, results in zip(cases, through_python([case[:3] for case in cases], database), strict=True):
        flat = 1e-8 if abs(case[3][0]) < 360 else 1e-3
        assert (np.abs(np.subtract(results, case[3])) < [flat, flat, 1e-3]).all(), case


@needs("cs2cs")
def test_cs2cs_uses_the_installed_models(bundles, database):
    def cs2cs(source, target, point, database=database):
        return numbers(run(["cs2cs", "-f", "%.10f", source, target], database, " ".join(map(str, point))))

    lon, lat, _ = stock(bundles("agd")).transform(*HERE)
    assert cs2cs("EPSG:4202", "EPSG:4326", HERE[1::-1])[:2] == pytest.approx([lat, lon], abs=1e-8)
    back = cs2cs("EPSG:32755", "EPSG:20255", placed(32755, lon, lat))
    assert back[:2] == pytest.approx(placed(20255, *HERE[:2]), abs=1e-3)
    height = cs2cs("EPSG:4939", "EPSG:4283+5711", (HERE[1], HERE[0], HERE[2]))[2]
    assert height == pytest.approx(stock(bundles("geoid")).transform(*HERE)[2], abs=1e-3)
    assert cs2cs("EPSG:4202", "EPSG:4326", (-42, 146.5)) == cs2cs("EPSG:4202", "EPSG:4326", (-42, 146.5), None)


@needs("ogr2ogr")
@pytest.mark.parametrize("inverse", [False, True])
def test_ogr2ogr_uses_the_installed_models(bundles, database, inverse):
    sides = [("EPSG:4202", HERE[:2]), ("EPSG:32755", placed(32755, *stock(bundles("agd")).transform(*HERE[:2])))]
    (source, start), (target, end) = sides[::-1] if inverse else sides
    command = ["ogr2ogr", "-f", "GeoJSON", "-s_srs", source, "-t_srs", target, "/vsistdout/"]
    output = run([*command, json.dumps({"type": "Point", "coordinates": start})], database)
    found = json.loads(output)["features"][0]["geometry"]["coordinates"]
    assert found == pytest.approx(end, abs=1e-8 if inverse else 1e-3)


@needs("gdalwarp")
@pytest.mark.parametrize("how", ["installed", "-ct"])
def test_gdalwarp_uses_the_installed_model(bundles, database, tmp_path, how):
    """Each cell holds its own coordinates, so the warped image shows where it came from."""
    west, north = placed(20255, *HERE[:2]) if how == "installed" else HERE[:2]
    step = 10 if how == "installed" else 1e-4
    source, target = ("EPSG:20255", "EPSG:32755") if how == "installed" else ("EPSG:4202", "EPSG:4326")
    cells = np.array(np.meshgrid(west + step * (np.arange(40) + 0.5), north - step * (np.arange(40) + 0.5)))
    profile = {"width": 40, "height": 40, "count": 2, "dtype": "float64", "crs": source}
    with rasterio.open(
        tmp_path / "in.tif", "w", transform=rasterio.Affine(step, 0, west, 0, -step, north), **profile
    ) as f:
        f.write(cells)
    files = ["-r", "bilinear", "-et", "0", "-wo", "XSCALE=1", "-wo", "YSCALE=1", "in.tif", "out.tif"]
    if how == "installed":
        run(["gdalwarp", "-s_srs", source, "-t_srs", target, *files], database, cwd=tmp_path)
    else:
        printed = CliRunner().invoke(app, ["pipeline", str(bundles("agd").path), "--for", "gdalwarp"]).stdout
        run(" ".join([printed.strip(), *files]), shell=True, cwd=tmp_path)
    with rasterio.open(tmp_path / "out.tif") as warped:
        centre, origin = warped.xy(20, 20), warped.read()[:, 20, 20]
    start = Transformer.from_crs(source, 4202, always_xy=True).transform(*origin)
    end = Transformer.from_crs(target, 4326, always_xy=True).transform(*centre)
    assert metres(stock(bundles("agd")).transform(*start), end) < 0.001


_ACTIVATING = """
import json, sys
from gridforge.plugin import activate
assert "pyproj" not in sys.modules
def both():
    import pyproj, rasterio.warp
    moved = rasterio.warp.transform("EPSG:4202", "EPSG:4326", [145.2], [-36.4])
    return [pyproj.Transformer.from_crs(4202, 4326, always_xy=True).transform(145.2, -36.4), [x for x, in moved]]
if sys.argv[1] == "late":
    both()
print(json.dumps([sorted(activate()), both()]))
"""


@pytest.mark.parametrize("when", ["early", "late"])
def test_activate_before_or_after_the_libraries_are_used(bundles, own_home, when):
    names, results = json.loads(run([sys.executable, "-c", _ACTIVATING, when]))
    assert names == ["agd", "geoid"]
    assert max(metres(found, stock(bundles("agd")).transform(*HERE)) for found in results) < 0.001


def test_uninstall_restores_everything_and_leaves_the_variable_valid(own_home):
    database = plugin.environment()["PROJ_AUX_DB"]
    assert "Uninstalled agd" in CliRunner().invoke(app, ["uninstall", "agd"]).stdout
    assert [entry.grid for entry in plugin.installed()] == [path.name for path in own_home.grids.iterdir()]
    with pytest.raises(InputError, match=r"'agd' is not installed.*geoid"):
        plugin.uninstall("agd")
    plugin.uninstall("geoid")
    assert not own_home.grids.exists()
    ((found, _),) = through_python([("EPSG:4202", "EPSG:4326", HERE)], database)
    assert tuple(found) == Transformer.from_crs(4202, 4326, always_xy=True).transform(*HERE)


@pytest.mark.usefixtures("as_flags")
def test_a_better_operation_is_named_and_prefer_beats_it_openly(bundles, own_home):
    bundle = bundles("rough")
    with changing_nothing(own_home), pytest.raises(CheckError, match=r"GDA94 to GDA2020 \(1\).*0\.01 m(?s:.*)--prefer"):
        install(bundle.path)
    done = install(bundle, prefer=True)
    assert done.installed.stated_accuracy_m < 0.01 < done.installed.accuracy_m
    assert f"true accuracy {bundle.manifest.accuracy_m:g} m" in done.installed.rows[0].name
    assert any("PROJ is told" in warning for warning in done.warnings)
    (results,) = through_python([("EPSG:4283", "EPSG:7844", HERE)], own_home.database)
    assert max(metres(found, stock(bundle).transform(*HERE)) for found in results) < 0.001


@pytest.mark.parametrize("flag", ["--as-alternative", "--keep-rivals"])
def test_an_alternative_is_installed_behind_a_better_operation(bundles, monkeypatch, tmp_path, flag):
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path))
    result = CliRunner().invoke(app, ["install", str(bundles("rough").path), flag])
    assert result.exit_code == 0
    assert "PROJ picks 'GDA94 to GDA2020 (1)'" in result.output


def test_the_part_of_the_box_outside_an_extent_is_warned_of(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / "home"))
    half = shapely.Polygon([(144, -37), (146, -37), (144, -36)])
    bundle = datum_bundle(tmp_path / "half", "EPSG:4202", "EPSG:4326", collocation=False, extent=half)
    assert any("picks half in the 50% of its box" in warning for warning in install(bundle).warnings)


def test_indirect_routes_still_serve_points_outside(bundles):
    """EPSG has no operation from AGD66 to ITRF2014, so PROJ goes by way of GDA94: until there is one."""
    bundle = bundles("indirect")
    assert install(bundle).warnings == ()
    points = [HERE, *OUTSIDE]
    plain = Transformer.from_crs(4202, 9000, always_xy=True)
    expected = [stock(bundle).transform(*HERE), *(plain.transform(*point) for point in OUTSIDE)]
    program = f"import pyproj; print(*pyproj.Transformer.from_crs(4202, 9000, True).itransform({points}), sep='\\n')"
    lines = run([sys.executable, "-c", program], Registry.of_user().database).splitlines()
    for line, point, end in zip(lines, points, expected, strict=True):
        assert metres(json.loads(f"[{line[1:-1]}]"), end) < 0.001
        assert metres(point, end) > 100


@pytest.mark.parametrize("name", ["agd.tif", "pipeline.proj", "model.json", "operation.json"])
def test_a_changed_bundle_is_refused(bundles, own_home, tmp_path, name):
    copy = shutil.copytree(bundles("agd").path, tmp_path / "copy")
    with (copy / name).open("ab") as file:
        file.write(b" ")
    with changing_nothing(own_home), pytest.raises(InputError, match=f"{name}.*checksum"):
        install(copy)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("site", {}, "site grid.*pipeline"),
        ("uncoded", {}, "none for the datum.*--for bound"),
        ("one_datum", {}, "within one datum"),
        ("rough", {"name": "agd"}, "in use for AGD66.*--name"),
        ("rough", {"name": "../up"}, "letters, digits"),
        ("rough", {"prefer": True, "keep_rivals": True}, "Give one"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_what_cannot_be_installed_is_explained(bundles, own_home, name, options, message):
    with changing_nothing(own_home), pytest.raises(InputError, match=message):
        install(bundles(name), **options)


def test_an_interrupted_install_changes_nothing(bundles, own_home, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(subprocess, "run", interrupt)
    with changing_nothing(own_home), pytest.raises(KeyboardInterrupt):
        install(bundles("kkj"))


def test_a_deleted_database_is_put_back_before_proj_needs_it(bundles):
    result = run_gridforge("install", bundles("site").path, env={"PROJ_AUX_DB": str(Registry.of_user().database)})
    assert result.returncode == 2
    assert result.stderr.startswith("error: A site grid has no")
