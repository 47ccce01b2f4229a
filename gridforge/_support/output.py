"""Writing results so that a failed or interrupted run leaves earlier output whole."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from gridforge._support.partial import scratch_beside
from gridforge.errors import InputError

type FilePath = str | os.PathLike[str]


def fixed_build_time() -> datetime | None:
    """The time in SOURCE_DATE_EPOCH, if it is set."""
    text = os.environ.get("SOURCE_DATE_EPOCH", "").strip()
    if not text:
        return None
    try:
        return datetime.fromtimestamp(int(text), UTC)
    except ValueError, OverflowError, OSError:
        raise InputError(f"SOURCE_DATE_EPOCH is {text!r}. Set it to whole seconds since 1970, or unset it.") from None


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def spreadsheet_text(text: str) -> str:
    """Guard a CSV cell with a leading apostrophe where a spreadsheet would run it as a formula."""
    if not text.startswith(("=", "+", "-", "@", "\t", "\r")):
        return text
    return text if text[0] in "+-" and text[1:].replace(".", "", 1).isdigit() else "'" + text


def refuse_overwriting(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """No output replaces an input. Links count as the same file, as do names that a system takes for one."""
    for output in filter(Path.is_file, outputs):
        if any(path.is_file() and output.samefile(path) for path in inputs):
            raise InputError(f"{output} is an input, and the output would replace it. Give another place with --out.")


@contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write ({error.strerror or error}). Choose another place.") from error


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same extension; it becomes `path` only if the block completes."""
    path = path.resolve()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    with _naming_failures(path), scratch_beside(path) as scratch:
        yield scratch
        scratch.replace(path)


def require_replaceable(path: Path, marker: str) -> None:
    """Refuse an output folder that holds something other than an earlier result, which `marker` identifies."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder for the output.")
    if path.is_dir() and any(path.iterdir()) and not (path / marker).is_file():
        raise InputError(f"{path} is not empty and is not an earlier result (no {marker}). Give a new or empty folder.")


@contextmanager
def replacing_folder(path: Path, marker: str, earlier_files: frozenset[str] = frozenset()) -> Iterator[Path]:
    """Yield a scratch folder that takes the place of `path` only if the block completes.

    Files that the user keeps in `path` survive: only those written anew or named in `earlier_files` go.
    """
    path = path.resolve()
    with _naming_failures(path):
        require_replaceable(path, marker)
        with scratch_beside(path) as scratch:
            scratch.mkdir()
            yield scratch
            if path.exists():
                retired = scratch.with_name(scratch.name.replace("partial", "earlier", 1))
                _replace_contents(path, scratch, retired, earlier_files)
            else:
                scratch.rename(path)


def _replace_contents(path: Path, scratch: Path, retired: Path, earlier_files: frozenset[str]) -> None:
    # The folder itself stays, since a shell may be standing in it.
    new = sorted(entry.name for entry in scratch.iterdir())
    old = [entry.name for entry in path.iterdir() if entry.name in earlier_files or entry.name in new]
    moves = [(path / name, retired / name) for name in old] + [(scratch / name, path / name) for name in new]
    retired.mkdir()
    started = 0
    try:
        for origin, destination in moves:
            started += 1
            origin.rename(destination)
    except BaseException:
        for origin, destination in reversed(moves[:started]):
            if destination.exists() and not origin.exists():
                destination.rename(origin)
        retired.rmdir()
        raise
    shutil.rmtree(retired, ignore_errors=True)
