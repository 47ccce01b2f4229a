"""A copy of pyproj's proj.db with the auxiliary databases merged in. Their rows then cost a look-up nothing."""

import hashlib
import os
import shutil
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from gridforge._support.output import replacing_file, sha256
from gridforge.errors import InputError
from gridforge.proj.grid_paths import COPIES

_COPIES_KEPT = 4
"""Each takes 10 MB. A running program, or another environment's pyproj, may still use one that is not the latest."""


def merged_copy(original: Path, auxiliaries: Sequence[str], home: Path) -> Path:
    """The folder of the copy, which is made if need be.

    It is named after the contents of all the databases, so an install or an upgrade of PROJ leads to a new one.
    """
    contents = [Path(each).read_bytes() for each in auxiliaries]
    digests = [sha256(original), *(hashlib.sha256(each).hexdigest() for each in contents)]
    folder = home / COPIES / hashlib.sha256(" ".join(digests).encode()).hexdigest()[:16]
    copy = folder / "proj.db"
    if not copy.is_file():
        try:
            _write(copy, original, contents)
        except InputError:
            # Windows cannot replace the same copy, if another process has just made it and opened it.
            if not copy.is_file():
                raise
    with suppress(OSError):
        os.utime(folder)
        by_last_use = sorted(folder.parent.iterdir(), key=lambda each: each.stat().st_mtime_ns, reverse=True)
        for old in by_last_use[_COPIES_KEPT:]:
            shutil.rmtree(old, ignore_errors=True)
    return folder


def _write(copy: Path, original: Path, auxiliaries: Sequence[bytes]) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    with replacing_file(copy) as scratch:
        shutil.copyfile(original, scratch)
        with closing(sqlite3.connect(scratch, autocommit=True)) as database:
            # PROJ holds an auxiliary database to none of these rules.
            database.executescript("PRAGMA ignore_check_constraints = ON; PRAGMA synchronous = OFF")
            for trigger in _names(database, "trigger"):
                database.execute(f'DROP TRIGGER "{trigger}"')
            database.execute("ATTACH ':memory:' AS auxiliary")
            merged = set()
            for content in filter(None, auxiliaries):
                database.deserialize(content, name="auxiliary")
                merged |= {table for table in _names(database, "table") if _merge(database, table)}
            # PROJ_AUX_DB stays set, for GDAL and child processes, and pyproj reads it anew in each new thread.
            # PROJ passes over an auxiliary table that lacks a column, so this keeps it from joining them again.
            for table in sorted(merged):
                database.execute(f'ALTER TABLE main."{table}" ADD COLUMN merged_by_gridforge TEXT')


def _names(database: sqlite3.Connection, kind: str) -> list[str]:
    query = "SELECT name FROM main.sqlite_master WHERE type = ? AND name NOT LIKE 'sqlite_%' AND name != 'metadata'"
    return [name for (name,) in database.execute(query, [kind]).fetchall()]


def _merge(database: sqlite3.Connection, table: str) -> bool:
    """Add the auxiliary database's rows, if PROJ would read them. A code that is already there keeps its own row."""
    own, added = (
        [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?, ?)", [table, schema])]
        for schema in ("main", "auxiliary")
    )
    if not set(own) <= set(added):
        return False
    columns = ", ".join(f'"{name}"' for name in own)
    database.execute(f'INSERT OR IGNORE INTO main."{table}" SELECT {columns} FROM auxiliary."{table}"')
    return True
