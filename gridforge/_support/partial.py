"""Hidden scratch beside an output, and clearing away what killed runs left there.

A run holds a lock for as long as its scratch exists. The system drops the lock however the run ends.
"""

import hashlib
import platform
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

lazy from filelock import FileLock

_MACHINE = hashlib.sha256(platform.node().encode(errors="replace")).hexdigest()[:4]
"""It starts each token. A shared disk may not pass locks between machines, so another's scratch is left until old."""
_SCRATCH = re.compile(r"\.(?:partial|writing)-([0-9a-f]{12})(?:-.+)?")
_ABANDONED_SECONDS = 7 * 24 * 3600
"""No job takes a week. Each container counts as another machine, so scratch would otherwise pile up in a volume."""
_UNCLAIMED_SECONDS = 60
"""A lock that is younger than this, and has no scratch yet, may be about to be taken."""


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """An unused path in the same folder, with the same extension. Whatever is left there at the end is removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        _sweep(path)
    token = _MACHINE + secrets.token_hex(4)
    scratch = path.with_name(f".partial-{token}-{path.name}")
    with ExitStack() as stack:
        stack.callback(_remove, _lock_file(path, token))
        # Where the disk has no locks, no sweep can take one either.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(_locked(_lock_file(path, token)))
        stack.callback(_remove, scratch)
        yield scratch


def _lock_file(path: Path, token: str) -> Path:
    return path.with_name(f".writing-{token}")


@contextmanager
def _locked(file: Path) -> Iterator[None]:
    """Raises an OSError if it is held."""
    with FileLock(file, timeout=0):
        yield


def _sweep(path: Path) -> None:
    for entry in list(path.parent.iterdir()):
        if found := _SCRATCH.fullmatch(entry.name):
            with suppress(OSError, NotImplementedError):
                _remove_if_dead(entry, _lock_file(path, found[1]), is_local=found[1].startswith(_MACHINE))


def _remove_if_dead(entry: Path, lock: Path, *, is_local: bool) -> None:
    age = time.time() - entry.lstat().st_mtime
    if (not is_local and age < _ABANDONED_SECONDS) or (entry == lock and age < _UNCLAIMED_SECONDS):
        return
    with _locked(lock):
        if entry != lock:
            _remove(entry)
    _remove(lock)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
