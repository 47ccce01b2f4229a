"""Where an operation's files are."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gridforge.grid.value import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class Store:
    folder: Path
    origin: Path
    """What the user gave: a bundle's folder or zip, or a grid."""
    file: Callable[[str], Path]
    """The path for a file's name. It raises InputError if the file is no longer what it was."""
    inputs: tuple[Path, ...] = ()
    """What no output may replace. The first identifies it."""
    grid: Callable[[], Grid | None] = lambda: None
    """Reads the pipeline's one grid, if there is one."""
    why_temporary: str | None = None
    """If the folder will not last, and so cannot be named to other programs: the cause, with the remedy."""


class Scratch:
    """A temporary folder that lasts as long as this object does."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="gridforge-")).resolve()
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def file(self, name: str) -> Path:
        return self.folder / name
