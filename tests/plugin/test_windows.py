"""Windows's shells, code pages, shares and open files, emulated."""

import os
import re
import sqlite3
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st
from plugin.kit import needs, run

from gridforge import InputError
from gridforge._support.shells import Shell
from gridforge.clients.forms import pipeline_form
from gridforge.proj.codes import own_database, read_only_uri


def through_a_western_pipe(*arguments, **variables):
    variables = {**os.environ, "PYTHONIOENCODING": "cp1252", **variables}
    return subprocess.run([sys.executable, "-m", "gridforge", *arguments], env=variables, capture_output=True)


def test_env_gives_the_true_path_or_refuses(tmp_path):
    home = {"GRIDFORGE_HOME": str(tmp_path / "Łukasz José")}
    line = through_a_western_pipe("env", "--shell", "powershell", **home).stdout.decode("ascii")
    assert f"$([char]0x0141)ukasz Jos$([char]0x00e9){os.sep}operations.db" in line
    assert "Łukasz José" in through_a_western_pipe("env", "--shell", "sh", **home).stdout.decode()
    refusal = through_a_western_pipe("env", "--shell", "cmd", **home)
    assert (refusal.returncode, refusal.stdout, b"--shell powershell" in refusal.stderr) == (2, b"", True)


def test_a_pipeline_names_its_grid_in_utf8(bundles):
    printed = through_a_western_pipe("pipeline", bundles("agd").path)
    assert printed.stdout.decode().strip() == bundles("agd").pipeline
    assert b"UTF-8" in printed.stderr


@given(st.text())
def test_powershell_gets_any_text_as_it_stands(text):
    """The string is read back by the rules of PowerShell's about_Quoting_Rules."""
    for unicode in (True, False):
        quoted = Shell("powershell", unicode).assignment("A", text).removeprefix("$env:A = ")
        assert unicode or quoted.isascii()
        if quoted[0] == "'":
            assert re.fullmatch("'([^'\u2018-\u201b]|['\u2018-\u201b]{2})*'", quoted)
            assert re.sub("(['\u2018-\u201b]).", r"\1", quoted[1:-1]) == text
        else:
            parts = re.findall(r'(?s)`([`"$])|\$\(\[char\]0x(\w{4})\)|([^`"$])|(.)', quoted[1:-1])
            assert not any(part[3] for part in parts)
            units = "".join(escaped or plain or chr(int(code, 16)) for escaped, code, plain, _ in parts)
            assert units.encode("utf-16", "surrogatepass").decode("utf-16") == text


@pytest.mark.usefixtures("as_flags")
def test_commands_for_powershell_and_cmd():
    words = ["cct", "-d", "+order=2,1", "C:/$x & y's"]
    assert Shell("powershell").command(words) == "cct -d '+order=2,1' 'C:/$x & y''s'"
    words = ["gdalwarp", "-ct", '+proj=hgridshift +grids="C:/a & b.tif"']
    assert Shell("cmd").command(words) == 'gdalwarp -ct "+proj=hgridshift +grids=""C:/a & b.tif"""'
    assert Shell("powershell").command(words) == (
        "& { $PSNativeCommandArgumentPassing = 'Legacy'; "
        r"""gdalwarp -ct '+proj=hgridshift +grids=\"C:/a & b.tif\" ' @args }"""
    )
    with pytest.raises(InputError, match="--shell powershell"):
        Shell("cmd").command(["cct", "100%"])


@needs("ogr2ogr")
def test_gdal_takes_the_space_that_powershell_needs_after_a_word(bundles):
    bundle = bundles("agd")
    words = {"-s_srs": bundle.source.crs.to_wkt(), "-t_srs": "EPSG:4326", "-ct": pipeline_form(bundle, "gdal").text}
    found = [
        run(
            ["gdaltransform", *(part for flag, word in words.items() for part in (flag, word + end * ('"' in word)))],
            text="145 -37\n",
        )
        for end in ("", " ")
    ]
    assert found[0] == found[1]
    assert pipeline_form(bundle, "ogr2ogr", shell="pwsh").text.startswith("& { $PSNative")


def test_proj_db_opens_on_a_share():
    assert (
        read_only_uri(PureWindowsPath(r"\\server\share\a b\proj.db")) == "file:////server/share/a%20b/proj.db?mode=ro"
    )
    if os.name == "posix":
        # //usr/x is /usr/x here, so SQLite can be given a true share's path.
        database = sqlite3.connect(read_only_uri(PureWindowsPath(f"/{own_database()}")), uri=True)
        assert database.execute("SELECT name FROM geodetic_crs WHERE code = 4202").fetchone() == ("AGD66",)
        database.close()


_AS_ON_WINDOWS = """
import os, pathlib, sys
import gridforge
from gridforge import plugin
def replace(self, target, real=pathlib.Path.replace):
    if str(target) in {os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")}:
        raise PermissionError(13, "Access is denied")
    return real(self, target)
pathlib.Path.replace = replace
import geopandas, rasterio.warp, shapely
def moved():
    point = geopandas.GeoSeries([shapely.Point(145, -37)], crs=4202).to_crs(4326)[0]
    print(point.x, point.y, *(axis[0] for axis in rasterio.warp.transform("EPSG:4202", "EPSG:4326", [145], [-37])))
moved()
gridforge.activate()
gridforge.install(sys.argv[1])
gridforge.activate()
moved()
plugin.uninstall("helmert")
moved()
"""


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs /proc")
def test_an_active_process_lets_go_of_the_database_and_geopandas_follows(bundles):
    pytest.importorskip("geopandas")
    from plugin.kit import metres, stock

    lines = run([sys.executable, "-c", _AS_ON_WINDOWS, bundles("helmert").path]).splitlines()
    before, during, after = ([float(word) for word in line.split()] for line in lines)
    model = stock(bundles("helmert")).transform(145, -37)
    assert max(metres(during[:2], model), metres(during[2:], model)) < 0.001 < metres(before, model)
    assert after == before
