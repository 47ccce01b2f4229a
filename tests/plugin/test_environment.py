"""`gridforge env`, and the registry's file."""

import os
import sqlite3
import sys
from contextlib import closing

import pytest
from plugin.kit import needs, run
from typer.testing import CliRunner

from gridforge import InputError, plugin
from gridforge.cli.app import app
from gridforge.plugin.registry import Registry

AWKWARD = 'it\'s "é" $(x) `y` \\ z' if os.name != "nt" else "it's é $(x)"


def env(*arguments):
    result = CliRunner().invoke(app, ["env", *arguments], catch_exceptions=False)
    return result.stdout


@pytest.mark.parametrize(
    ("shell", "form"),
    [pytest.param(shell, form, marks=needs(shell)) for shell, form in [("sh", "sh"), ("bash", "sh"), ("fish", "fish")]],
)
def test_a_shell_gets_the_path_exactly(tmp_path, monkeypatch, shell, form):
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / AWKWARD))
    value = run([shell, "-c", env("--shell", form) + "printenv PROJ_AUX_DB"])
    assert value == f"{Registry.of_user().database}\n"


def test_powershell_and_cmd_get_their_own_quoting(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / "O'Neil\u2019s & co"))
    path = str(Registry.of_user().database)
    doubled = path.replace("'", "''").replace("\u2019", "\u2019" * 2)
    assert env("--shell", "powershell") == f"$env:PROJ_AUX_DB = '{doubled}'\n"
    assert env("--shell", "cmd") == f'set "PROJ_AUX_DB={path}"\n'
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / "%PATH%"))
    with pytest.raises(InputError, match="cmd cannot"):
        env("--shell", "cmd")
    with pytest.raises(InputError, match="Choose sh, fish"):
        env("--shell", "tcsh")


def test_the_users_databases_are_kept_and_ours_is_named_once(tmp_path, monkeypatch):
    theirs = tmp_path / "theirs.db"
    theirs.touch()
    monkeypatch.setenv("PROJ_AUX_DB", str(theirs))
    value = plugin.environment()["PROJ_AUX_DB"]
    assert value.split(os.pathsep) == [str(theirs), str(Registry.of_user().database)]
    monkeypatch.setenv("PROJ_AUX_DB", value)
    assert plugin.environment()["PROJ_AUX_DB"] == value
    theirs.unlink()
    assert "does not exist" in CliRunner().invoke(app, ["env"]).stderr
    with pytest.raises(InputError, match=r"theirs\.db, which does not exist"):
        plugin.activate()


def test_with_nothing_installed_proj_still_works():
    program = "import pyproj; print(pyproj.CRS(4202).name)"
    assert run([sys.executable, "-c", program], plugin.environment()["PROJ_AUX_DB"]) == "AGD66\n"
    assert CliRunner().invoke(app, ["list"]).stdout == "Nothing is installed.\n"


@pytest.mark.parametrize("name", ["a,b", "a#b", f"a{os.pathsep}b"])
def test_a_home_that_proj_cannot_name_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path / name))
    with pytest.raises(InputError, match="Set GRIDFORGE_HOME"):
        plugin.environment()


def test_a_later_or_damaged_registry_is_left_alone():
    registry = Registry.of_user()
    registry.write([])
    with closing(sqlite3.connect(registry.database)) as database:
        database.execute("PRAGMA user_version = 4")
    with pytest.raises(InputError, match=r"format version 4.*Upgrade"):
        plugin.uninstall("any")
    registry.database.write_text("not a database")
    with pytest.raises(InputError, match=r"damaged.*Delete it"):
        plugin.environment()
    assert registry.database.read_text() == "not a database"


def test_only_our_own_files_are_cleared_away():
    registry = Registry.of_user()
    registry.grids.mkdir()
    for name in ("mine.tif", "stale-0123456789abcdef.tif"):
        (registry.grids / name).touch()
    with registry.locked():
        pass
    assert [path.name for path in registry.grids.iterdir()] == ["mine.tif"]
