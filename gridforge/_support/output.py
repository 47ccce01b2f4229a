"""The one way to write: in hidden scratch, read back and flushed to the disk, and only then in the output's place.

A run that fails, is interrupted or is killed leaves earlier output whole.
"""

import errno
import hashlib
import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
lazy import resource

from gridforge._support.partial import scratch_beside
from gridforge._support.swap import Swap
from gridforge.errors import GridforgeError, InputError

type FilePath = str | os.PathLike[str]

_ATTACHED = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
"""Added to a file's whole name by GDAL and SQLite, which would lay an earlier file's over the new one."""
_ON_EMPTY_VOLUMES = ("lost+found", "System Volume Information", "$RECYCLE.BIN", "desktop.ini", "Thumbs.db")
_FULL = "Free some space, or choose another place."
_REMEDIES = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EFBIG: "Raise the limit, or choose another place.",
    errno.EBUSY: "If the file is mounted by itself, mount its folder instead.",
}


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
def replacing_file(path: Path, side_endings: Collection[str] = ()) -> Iterator[Path]:
    """Yield a path of the same name in an empty folder. If the block completes, all that is there takes `path`'s place.

    The earlier file's side files go with it: those that GDAL and SQLite attach, and those with one of `side_endings`
    in place of its extension, such as ".shx". End the block with `read_back`.
    """
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a {'folder' if path.is_dir() else 'device or a pipe'}. Give a file name.")
    earlier = [path.name + ending for ending in _ATTACHED] + [path.stem + ending for ending in side_endings]
    with _naming_failures(path), _replacing(Swap(path.parent, path.name), path.name, lambda: earlier) as new:
        yield new / path.name


@contextmanager
def replacing_folder(
    path: Path, marker: str, earlier_files: Callable[[Path], Collection[str]] | None = None
) -> Iterator[Path]:
    """Yield an empty folder whose files take their places in `path` only if the block completes.

    Files that the user keeps in `path` survive: only those written anew or named by `earlier_files` go. That refuses a
    folder of something else; by default, one that is in use and lacks the file `marker`. The folder itself stays, since
    it may be a volume, or a shell may stand in it.
    """
    path = path.resolve()

    def earlier() -> Collection[str]:
        if earlier_files is not None:
            return earlier_files(path)
        require_replaceable(path, marker)
        return ()

    with _naming_failures(path):
        earlier()
        is_new = not path.exists()
        try:
            with _replacing(Swap(path), marker, earlier) as new:
                yield new
        except BaseException:
            if is_new:
                with suppress(OSError):
                    path.rmdir()
            raise


def read_back(count: Callable[[], int], written: int, what: str) -> None:
    """End a block that writes with this. `count` reads the closed file and counts `what`, such as "features".

    Some libraries, GDAL among them, do not report every write that fails.
    """
    try:
        found = count()
    except MemoryError:
        raise
    except Exception as error:
        raise OSError(errno.ENOSPC, f"its {what} cannot be read back, so the disk may be full") from error
    if found != written:
        raise OSError(errno.ENOSPC, f"{found:,} of {written:,} {what} were read back, so the disk may be full")


def read_back_table(path: Path, rows: int) -> None:
    """`read_back` for a CSV file with one row of headings."""

    def count() -> int:
        line_ends = in_quotes = 0
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                parts = block.split(b'"')
                line_ends += sum(part.count(b"\n") for part in parts[in_quotes::2])
                in_quotes = (in_quotes + len(parts) - 1) % 2
        return line_ends - 1

    read_back(count, rows, "rows")


def settle(folder: Path) -> None:
    """Before an output folder is read: wait for a run that is replacing its files, or undo what a killed one began."""
    with _naming_failures(folder):
        Swap(folder).settle()


def require_replaceable(path: Path, marker: str) -> None:
    """Refuse an output folder that holds something other than an earlier result, which `marker` identifies."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder for the output.")
    settle(path)
    in_use = any(not entry.name.startswith((".", *_ON_EMPTY_VOLUMES)) for entry in path.glob("*"))
    if in_use and not (path / marker).is_file():
        raise InputError(f"{path} is not empty and is not an earlier result (no {marker}). Give a new or empty folder.")


@contextmanager
def _replacing(swap: Swap, main: str, earlier: Callable[[], Collection[str]]) -> Iterator[Path]:
    with scratch_beside(swap.folder / "output") as scratch:
        (new := scratch / "new").mkdir(parents=True)
        try:
            yield new
        except GridforgeError as error:
            error.args = (str(error.args[0]).replace(str(new), str(swap.folder)), *error.args[1:])
            raise
        for file in {new / main, *new.iterdir()}:
            _flush(file)
        with swap.locked():
            # Asked only now, since another run may have written here meanwhile.
            swap.exchange(scratch, main, earlier())


def _flush(path: Path) -> None:
    """A network disk may report only now that it is full. And after a power cut, a renamed file could be empty."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


@contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose another place.")
        cause = _size_limit() if error.errno == errno.EFBIG else error.strerror or error
        raise InputError(f"{path}: cannot write ({cause}). {remedy}") from error


def _size_limit() -> str:
    if sys.platform != "win32" and (limit := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
        return f"`ulimit -f` limits a file to {limit:,} bytes"
    return "it is over the disk's limit for a file, which on FAT32 is 4 GB"
