"""The one way to write: whole or not at all, whenever it is stopped."""

import errno
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest
from support import PIPELINES, run_gridforge

import gridforge
from gridforge import InputError
from gridforge._support.output import read_back, replacing_file, replacing_folder, settle

EARLIER = {"a.shp": "old", "a.dbf": "old", "a.qix": "old", "notes.txt": "mine"}
LATER = {"a.shp": "new", "a.dbf": "new", "a.prj": "new", "notes.txt": "mine"}


def filled(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def contents(folder, *, hidden=True):
    return {path.name: path.read_text() for path in folder.iterdir() if hidden or path.name[0] != "."}


def as_file(folder, text="new"):
    with replacing_file(folder / "a.shp", [".dbf", ".prj", ".qix"]) as scratch:
        filled(scratch.parent, dict.fromkeys(["a.shp", "a.dbf", "a.prj"], text))


def as_folder(folder, text="new"):
    with replacing_folder(folder, "a.shp", lambda _: ["a.shp", "a.dbf", "a.qix"]) as scratch:
        filled(scratch, dict.fromkeys(["a.shp", "a.dbf", "a.prj"], text))


def before_each_change(monkeypatch, action):
    def watched(real):
        return lambda *arguments, **keywords: (action(), real(*arguments, **keywords))[1]

    for name in ("rename", "replace", "unlink", "rmdir"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))


def states_on_the_way(monkeypatch, folder, work):
    """Copies of the folder as a kill at each step would leave it."""
    states = []

    def copy():
        place = folder.with_name(f"{folder.name}-{len(states)}")
        states.append(shutil.copytree(folder, place, ignore=shutil.ignore_patterns("*.lock", ".writing-*")))

    with monkeypatch.context() as patch:
        before_each_change(patch, copy)
        work(folder)
    return states


def test_a_kill_at_any_step_of_a_swap_or_of_its_undoing_is_put_right(tmp_path, monkeypatch):
    states = states_on_the_way(monkeypatch, filled(tmp_path / "b", EARLIER), as_folder)
    mixed = [state for state in states if contents(state, hidden=False) not in (EARLIER, LATER)]
    assert len(mixed) == 5
    assert not any((state / "a.shp").exists() for state in mixed)
    for state in states:
        for again in states_on_the_way(monkeypatch, state, settle):
            settle(again)
            assert contents(again, hidden=False) == contents(state, hidden=False)
        assert contents(state, hidden=False) in (EARLIER, LATER)


@pytest.mark.parametrize("write", [as_file, as_folder])
def test_the_next_run_writes_over_a_killed_one(tmp_path, monkeypatch, write):
    for state in states_on_the_way(monkeypatch, filled(tmp_path / "b", EARLIER), write):
        write(state)
        assert contents(state) == LATER


@pytest.mark.parametrize("write", [as_file, as_folder])
@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", range(8))
def test_a_swap_that_fails_is_undone_at_once(tmp_path, monkeypatch, write, failure, step):
    steps = count()

    def fail():
        if next(steps) == step:
            raise failure

    folder = filled(tmp_path / "b", EARLIER)
    before_each_change(monkeypatch, fail)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write(folder)
    assert contents(folder) == EARLIER


@pytest.mark.parametrize("write", [as_file, as_folder])
def test_runs_take_turns(tmp_path, monkeypatch, write):
    before_each_change(monkeypatch, lambda: threading.Event().wait(0.002))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda text: write(tmp_path / "b", text), "abcdefghijkl"))
    found = contents(tmp_path / "b")
    assert (len(found), len(set(found.values()))) == (3, 1)


@pytest.mark.parametrize(("counter", "words"), [(lambda: 1000, "1,000 of 2,000"), (lambda: 1 // 0, "cannot be read")])
def test_what_is_not_read_back_whole_replaces_nothing(tmp_path, counter, words):
    filled(tmp_path, EARLIER)
    with pytest.raises(InputError, match=f"a.shp: cannot write .*{words}"), replacing_file(tmp_path / "a.shp") as new:
        new.write_text("half")
        read_back(counter, 2000, "features")
    assert contents(tmp_path) == EARLIER


def test_what_gdal_and_sqlite_attached_goes_with_the_earlier_file(tmp_path):
    filled(tmp_path, dict.fromkeys(["a.gpkg", "a.gpkg-wal", "a.gpkg-shm", "a.gpkg.aux.xml", "a.csv"], "old"))
    with replacing_file(tmp_path / "a.gpkg") as new:
        new.write_text("new")
    assert contents(tmp_path) == {"a.gpkg": "new", "a.csv": "old"}


def test_a_volume_is_written_from_inside(tmp_path):
    (tmp_path / "b" / "lost+found").mkdir(parents=True)
    with replacing_folder(tmp_path / "b", "marker") as new:
        (new / "marker").touch()
        assert list(tmp_path.iterdir()) == [tmp_path / "b"]
    assert sorted(path.name for path in (tmp_path / "b").iterdir()) == ["lost+found", "marker"]


def test_a_folder_of_the_users_is_never_taken_for_an_earlier_file(tmp_path):
    filled(tmp_path / "a.dbf", {"kept": "mine"})
    with pytest.raises(InputError, match="is a folder"):
        as_file(tmp_path)
    assert contents(tmp_path / "a.dbf") == {"kept": "mine"}


def fitted(out, **options):
    return gridforge.horizontal(PIPELINES / "victoria.csv", 4326, 4202, out, **{"collocation": False, **options})


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("")])
def test_a_bundle_whose_manifest_is_damaged_can_be_built_again(tmp_path, damage):
    folder = filled(fitted(tmp_path / "b", name="first").path, {"notes.txt": "mine"})
    damage(folder / "manifest.json")
    files = fitted(folder, name="second").manifest.files
    assert {path.name for path in folder.iterdir()} == {*files, "manifest.json", "notes.txt"}


def test_opening_a_bundle_undoes_a_killed_swap(tmp_path, monkeypatch):
    earlier = fitted(tmp_path / "b").bare_pipeline
    states = states_on_the_way(monkeypatch, tmp_path / "b", lambda folder: fitted(folder, helmert=3))
    [*_, killed] = (state for state in states if not (state / "manifest.json").exists())
    assert gridforge.open_bundle(killed).bare_pipeline == earlier


@pytest.mark.slow
def test_redirected_output_is_utf8_and_a_full_disk_is_an_error(tmp_path):
    (tmp_path / "in.csv").write_text("id,lon,lat\nŁódź,145,-37\n", encoding="utf-8")
    arguments = "transform", fitted(tmp_path / "b").path, tmp_path / "in.csv"
    assert "\nŁódź," in run_gridforge(*arguments, env={"PYTHONIOENCODING": "cp1252"}).stdout
    if Path("/dev/full").exists():
        with Path("/dev/full").open("w") as full:
            done = subprocess.run([sys.executable, "-m", "gridforge", *arguments], stdout=full, stderr=subprocess.PIPE)
        assert done.returncode == 2 and done.stderr.endswith(b"in the temporary folder.\n")


_STOPPED_AT_IMPORT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Stop:
    def find_spec(self, name, *_):
        if name == "{module}":
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                {then}
sys.meta_path.insert(0, Stop())
from gridforge.cli import main
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "then"), [("gridforge.errors", "raise"), ("typer", "raise"), ("numpy", "raise ImportError")]
)
def test_ctrl_c_while_libraries_load_prints_nothing(module, then):
    script = _STOPPED_AT_IMPORT.format(module=module, then=then)
    done = subprocess.run([sys.executable, "-c", script, "inspect", "a.tif"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")
