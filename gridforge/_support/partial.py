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
"""It starts each token. A shared disk may not pass locks between machines, so each clears only its own scratch."""
_OURS = re.compile(rf"\.(?:partial|writing)-({_MACHINE}[0-9a-f]{{8}})(?:-.+)?")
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
        with suppress(OSError, NotImplementedError):
            if found := _OURS.fullmatch(entry.name):
                lock = _lock_file(path, found[1])
                if entry != lock or time.time() - lock.stat().st_mtime > _UNCLAIMED_SECONDS:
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
