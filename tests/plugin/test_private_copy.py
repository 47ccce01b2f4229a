"""pyproj's copy of its database, which `activate` makes."""

import json
import os
import shutil
import sqlite3
import sys
from contextlib import closing

import pytest
from plugin.kit import run

from gridforge import plugin
from gridforge.clients.auxiliary import Row, write_operations
from gridforge.plugin.private_copy import merged_copy
from gridforge.plugin.registry import Installed, Registry
from gridforge.proj.codes import own_database, select
from gridforge.proj.methods import RegisteredMethod

pytestmark = pytest.mark.slow


def row(name, source):
    """It adds one degree to the latitude."""
    ends = {"source": source, "target": "EPSG:4326", "extent": (140, -40, 150, -30), "area": "Test"}
    return Row(name=name, method=RegisteredMethod.PIPELINE, definition="+proj=affine +xoff=1", accuracy=0.01, **ends)


def register(*rows):
    words = dict.fromkeys(["kind", "source", "target", "area_of_use", "origin", "grid"], "")
    entries = [Installed(name=r.name, accuracy_m=0.01, stated_accuracy_m=0.01, rows=(r,), **words) for r in rows]
    Registry.of_user().write(entries)


_ACTIVATED = """
import json, subprocess, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import gridforge, pyproj
pyproj.datadir.append_data_dir(sys.argv[1])
with warnings.catch_warnings(record=True) as caught:
    gridforge.activate()
def found():
    groups = [pyproj.transformer.TransformerGroup(source, 4326) for source in (4202, 4203)]
    return sorted(each.description for group in groups for each in group.transformers if each.accuracy == 0.01)
child = "import pyproj; print(pyproj.Transformer.from_crs(4202, 4326).transform(-37, 145)[0])"
print(json.dumps({
    "here": found(),
    "thread": ThreadPoolExecutor().submit(found).result(),
    "child": float(subprocess.check_output([sys.executable, "-c", child])),
    "folders": pyproj.datadir.get_data_dir(),
    "warnings": [str(each.message) for each in caught if "pyproj will" in str(each.message)],
}))
"""


def activated(tmp_path, variable=None):
    return json.loads(run([sys.executable, "-W", "always", "-c", _ACTIVATED, tmp_path], variable))


def test_every_thread_and_child_gets_each_operation_once_and_the_users_own_too(tmp_path):
    register(row("ours", "EPSG:4202"))
    with closing(sqlite3.connect(tmp_path / "theirs.db", autocommit=True)) as database:
        write_operations(database, [row("theirs", "EPSG:4203")])
    found = activated(tmp_path, os.pathsep.join([str(tmp_path / "theirs.db"), str(Registry.of_user().database)]))
    assert found["here"] == found["thread"] == ["ours", "theirs"]
    assert found["child"] == -36
    copy, own, appended = found["folders"].split(os.pathsep)
    assert copy.startswith(str(Registry.of_user().home))
    assert (os.path.samefile(own, own_database().parent), appended) == (True, str(tmp_path))  # noqa: PTH121


def test_it_follows_later_installs_and_goes_with_the_last(tmp_path):
    register(row("first", "EPSG:4202"))
    assert activated(tmp_path)["here"] == ["first"]
    register(row("second", "EPSG:4203"))
    assert activated(tmp_path)["here"] == ["second"]
    plugin.uninstall("second")
    assert activated(tmp_path)["here"] == []
    assert {path.name for path in Registry.of_user().home.iterdir()} <= {"operations.db", "operations.lock"}


def test_it_follows_an_upgrade_of_proj_in_place_and_old_copies_go(tmp_path):
    register(row("ours", "EPSG:4202"))
    registry, original = Registry.of_user(), shutil.copy(own_database(), tmp_path / "proj.db")
    for release in "ABCDEF":
        with closing(sqlite3.connect(original, autocommit=True)) as database:
            database.execute("UPDATE metadata SET value = ? WHERE key = 'PROJ.VERSION'", [release])
        copy = merged_copy(original, [str(registry.database)], registry.home) / "proj.db"
        assert select(copy, "SELECT value FROM metadata WHERE key = 'PROJ.VERSION'") == [(release,)]
    assert select(copy, "SELECT count(*) FROM other_transformation WHERE name = 'ours'") == [(1,)]
    assert len(list(copy.parent.parent.iterdir())) == 4


def test_where_no_copy_can_be_made_the_variable_serves(tmp_path):
    register(row("ours", "EPSG:4202"))
    (Registry.of_user().home / "proj-copies").touch()
    found = activated(tmp_path)
    assert found["here"] == ["ours"]
    assert len(found["warnings"]) == 1
