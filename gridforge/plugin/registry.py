"""What is installed. The list is a table in the very database that PROJ reads, so one rename changes both."""

import json
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

lazy from filelock import FileLock, Timeout
lazy from platformdirs import user_data_path

from gridforge._support.output import replacing_file
from gridforge._support.progress import log
from gridforge._support.wording import listed
from gridforge.clients.auxiliary import Row, StandIn, write_operations
from gridforge.errors import InputError
from gridforge.plugin.open_databases import released
from gridforge.proj.grid_paths import COPIES, is_nameable, path_argument, with_grid_argument
from gridforge.proj.methods import RegisteredMethod

FORMAT_VERSION = 3
"""Version 2 added CRSs under the user's own codes, and 3 point motions. The lowest that will do is written."""
TRIAL_PREFIX = ".trial-"

_OUR_GRID = re.compile(r"(\.partial-[0-9a-f]+-)?[a-z0-9_]+-[0-9a-f]{16}\.(tif|json)")
_LOCK_SECONDS = 600


@dataclass(frozen=True, kw_only=True)
class Installed:
    """An entry in the install registry."""

    name: str
    kind: str
    source: str
    """The bundle's source CRS, by name and code."""
    target: str
    accuracy_m: float | None
    """The bundle's own figure. Only one that has its own `crs` may be unchecked, and have none."""
    stated_accuracy_m: float | None
    """What PROJ is told. It differs only for a bundle installed with `prefer`."""
    area_of_use: str
    origin: str
    """Where the bundle was. Nothing depends on its staying there."""
    grid: str
    """The file name of the installed copy of its grid; empty if it has its own `crs` and needs none."""
    rows: tuple[Row, ...]
    """They name the grid by `grid` alone."""
    kept_rows: tuple[Row, ...] = ()
    """PROJ's own indirect routes, which a direct operation would hide."""
    stand_ins: tuple[StandIn, ...] = ()
    """Those CRSs of its rows that an older PROJ lacks."""
    crs: StandIn | None = None
    """The CRS that it registers under a code of the user's own. Only a height datum has rows as well."""

    def to_dict(self) -> dict[str, Any]:
        """Its record. The stand-ins are stored apart, where an earlier gridforge ignores them."""
        return {key: value for key, value in asdict(self).items() if key != "stand_ins" and (key != "crs" or value)}

    @classmethod
    def from_dict(cls, data: dict[str, Any], stand_ins: Sequence[dict[str, Any]] = ()) -> Self:
        """From its form in the registry's file."""
        rows: dict[str, Any] = {key: tuple(map(Row.from_dict, data[key])) for key in ("rows", "kept_rows")}
        rows["crs"] = StandIn(**data["crs"]) if "crs" in data else None
        return cls(**(data | rows), stand_ins=tuple(StandIn(**each) for each in stand_ins))


@dataclass(frozen=True)
class Registry:
    home: Path

    @classmethod
    def of_user(cls) -> Self:
        """Under $GRIDFORGE_HOME, else in the user's data folder."""
        home = os.environ.get("GRIDFORGE_HOME") or user_data_path("gridforge", appauthor=False)
        return cls(Path(home).expanduser().resolve())

    @property
    def database(self) -> Path:
        return self.home / "operations.db"

    @property
    def grids(self) -> Path:
        return self.home / "installed-grids"

    def read(self) -> tuple[Installed, ...]:
        return self._contents()[1]

    def prepare(self) -> None:
        """Make sure that the database exists and its paths hold, as they do not once the folder has moved."""
        self._make_home()
        if not self.database.exists():
            # An empty file is a valid database, and appending cannot harm one that has just been put there.
            self.database.open("ab").close()
        if self._contents()[0] != str(self.home):
            with self.locked():
                self.write(self.read())

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other gridforge processes out. On leaving, files that no entry uses are removed."""
        self._make_home()
        lock = FileLock(self.home / "operations.lock")
        try:
            lock.acquire(timeout=1)
        except Timeout:
            log.info("Waiting for another install to finish")
            try:
                lock.acquire(timeout=_LOCK_SECONDS)
            except Timeout:
                raise InputError(f"Another gridforge holds {lock.lock_file}. End it, and try again.") from None
        try:
            # Under the lock, any trial is that of an install which was killed.
            for trial in self.home.glob(f"{TRIAL_PREFIX}*"):
                shutil.rmtree(trial, ignore_errors=True)
            yield
        finally:
            with suppress(InputError, OSError):
                self._remove_unused_files()
            lock.release()

    def write(self, entries: Sequence[Installed], path: Path | None = None) -> None:
        """Replace the database, or write one for trial at `path`. The caller holds the lock."""
        rows = [self._placed(row, entry.grid) for entry in entries for row in entry.rows]
        rows += [row for entry in entries for row in entry.kept_rows]
        stand_ins = {entry.name: [asdict(each) for each in entry.stand_ins] for entry in entries}
        own = [self._placed_crs(entry.crs, entry.grid) for entry in entries if entry.crs]
        listing = [entry.to_dict() for entry in entries]
        record = json.dumps({"home": str(self.home), "installed": listing, "stand_ins": stand_ins})
        version = 2 if own else 1
        if any(row.method is RegisteredMethod.POINT_MOTION for row in rows):
            version = 3
        try:
            with (
                nullcontext() if path else released(self.database),
                replacing_file(path or self.database) as scratch,
                closing(sqlite3.connect(scratch)) as database,
            ):
                database.execute(f"PRAGMA user_version = {version}")
                database.execute("CREATE TABLE gridforge_registry (record TEXT)")
                database.execute("INSERT INTO gridforge_registry VALUES (?)", [record])
                write_operations(database, rows, [each for entry in entries for each in entry.stand_ins], own)
                database.commit()
        except (sqlite3.Error, InputError) as error:
            raise InputError(
                f"{self.database} cannot be written ({error.__cause__ or error}). Close the programs that use it, "
                "or set GRIDFORGE_HOME to a folder of your own."
            ) from None

    def _placed(self, row: Row, grid: str) -> Row:
        path = (self.grids / grid).as_posix()
        if row.method is not RegisteredMethod.PIPELINE:
            return replace(row, definition=path)
        return replace(row, definition=with_grid_argument(row.definition, grid, path_argument(path)))

    def _placed_crs(self, crs: StandIn, grid: str) -> StandIn:
        in_wkt = path_argument((self.grids / grid).as_posix()).replace('"', '""')
        return replace(crs, definition=crs.definition.replace(f"={grid}", f"={in_wkt}")) if grid else crs

    def _contents(self) -> tuple[str, tuple[Installed, ...]]:
        """The folder for which the database was written, and its entries."""
        if not self.database.is_file() or not self.database.stat().st_size:
            return str(self.home), ()
        try:
            with closing(sqlite3.connect(self.database)) as database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version <= FORMAT_VERSION:
                    data = json.loads(database.execute("SELECT record FROM gridforge_registry").fetchone()[0])
                    extra = data.get("stand_ins", {})
                    entries = (Installed.from_dict(each, extra.get(each["name"], ())) for each in data["installed"])
                    return data["home"], tuple(entries)
        except sqlite3.Error, ValueError, LookupError, TypeError:
            raise InputError(
                f"{self.database} is damaged or cannot be read. Delete it, and install the bundles again."
            ) from None
        raise InputError(
            f"{self.database} has format version {version}, and this gridforge reads up to version {FORMAT_VERSION}. "
            "Upgrade gridforge."
        )

    def _make_home(self) -> None:
        if os.pathsep in str(self.home) or not is_nameable(str(self.home)):
            raise InputError(
                f"PROJ cannot use the folder {str(self.home)!r}, whose path has a comma, semicolon, #, control "
                f"character or {os.pathsep!r}. Set GRIDFORGE_HOME to another folder."
            )
        try:
            self.home.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The folder {self.home} cannot be made ({error.strerror}). Set GRIDFORGE_HOME to another."
            ) from None

    def _remove_unused_files(self) -> None:
        entries = self.read()
        if not entries:
            shutil.rmtree(self.home / COPIES, ignore_errors=True)
        used = {entry.grid for entry in entries if entry.grid}
        for path in self.grids.iterdir():
            if path.name not in used and _OUR_GRID.fullmatch(path.name):
                # Windows keeps a file that a program has open. It goes the next time.
                with suppress(OSError):
                    path.unlink()
        if not used:
            self.grids.rmdir()


def grid_name(name: str, digest: str, suffix: str = ".tif") -> str:
    """A running PROJ remembers grids by name, so new contents get a new name."""
    return f"{re.sub(r'[^a-z0-9]+', '_', name.lower())[:40]}-{digest[:16]}{suffix}"


def installed() -> tuple[Installed, ...]:
    """List the installed transformations.

    Returns
    -------
    tuple of Installed
        Oldest first.
    """
    return Registry.of_user().read()


def uninstall(name: str) -> Installed:
    """Remove a transformation and its grid. The database stays, since PROJ_AUX_DB may still name it.

    Parameters
    ----------
    name
        As `installed` lists it.

    Returns
    -------
    Installed
        The entry that was removed.

    Raises
    ------
    InputError
        If nothing is installed under that name.
    """
    registry = Registry.of_user()
    _named(registry.read(), name)
    with registry.locked():
        entries = registry.read()
        leaving = _named(entries, name)
        registry.write([entry for entry in entries if entry is not leaving])
    return leaving


def _named(entries: Sequence[Installed], name: str) -> Installed:
    for entry in entries:
        if entry.name == name:
            return entry
    names = [entry.name for entry in entries]
    remedy = f"Give one of these names: {listed(names, most=30)}." if names else "Nothing is."
    raise InputError(f"{name!r} is not installed. {remedy}")
