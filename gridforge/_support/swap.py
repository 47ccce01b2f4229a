"""Putting several new files in the place of earlier ones, all or none.

No system renames two files at once. So the state of a swap is kept on the disk, in a hidden folder beside the files,
and whoever next holds the lock can undo a swap that was cut short:

    new/     the new files that are not yet in place
    names/   an empty file for each new one
    old/     the earlier files that have been taken away
"""

import errno
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

lazy from filelock import FileLock, Timeout

from gridforge.errors import InputError

_PATIENCE_SECONDS = 120
"""A swap takes milliseconds, so a run that holds the lock for this long has been suspended."""
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP)
"""What a disk says that has no locks. Runs there cannot take turns, but one alone is safe."""


@dataclass(frozen=True)
class Swap:
    """Of one output's files."""

    folder: Path
    output: str = "folder"
    """It tells apart the outputs that share a folder."""

    @property
    def _state(self) -> Path:
        return self.folder / f".earlier-{self.output}"

    def settle(self) -> None:
        """Wait for a swap that is under way, or undo one whose run was killed."""
        if self._state.exists():
            with self.locked():
                pass

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Take turns with other runs. The files are whole within the block, and after it however it ends."""
        file = self._state.with_name(f"{self._state.name}.lock")
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(file, timeout=_PATIENCE_SECONDS, fallback_to_soft=False))
            except Timeout:
                raise InputError(f"Another gridforge is writing in {self.folder}. End it, and try again.") from None
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
            try:
                self._undo()
                yield
            finally:
                self._undo()
                # While it is held, so that a waiting run sees that it has gone, and makes another.
                with suppress(OSError):
                    file.unlink()

    def exchange(self, scratch: Path, main: str, earlier: Collection[str]) -> None:
        """Under the lock, move in the files of `scratch`/new, and take away those named in `earlier`.

        The `main` file goes first and comes last, so that no program takes half an output for a whole one.
        """
        new = sorted((entry.name for entry in (scratch / "new").iterdir()), key=lambda name: (name == main, name))
        present = [entry for entry in self.folder.iterdir() if entry.name in earlier]
        old = {entry.name for entry in present} | {name for name in new if os.path.lexists(self.folder / name)}
        for name in old:
            if (self.folder / name).is_dir():
                raise InputError(f"{self.folder / name} is a folder, where a file must go. Move it away.")
        if new == [main] and old <= {main}:
            (scratch / "new" / main).replace(self.folder / main)
            return
        (scratch / "old").mkdir()
        (scratch / "names").mkdir()
        for name in new:
            (scratch / "names" / name).touch()
        scratch.rename(self._state)
        for name in sorted(old, key=lambda name: (name != main, name)):
            # Where case is ignored, two names may be one file.
            with suppress(FileNotFoundError):
                (self.folder / name).rename(self._state / "old" / name)
        for name in new:
            (self._state / "new" / name).rename(self.folder / name)
        self._state.rename(scratch)

    def _undo(self) -> None:
        """It may itself be cut short at any step, and run again."""
        new, names, old = (self._state / part for part in ("new", "names", "old"))
        # The folder may have come from anyone, and a link could lead to the user's other files.
        if not self._state.is_dir() or any(part.is_symlink() for part in (self._state, new, names, old)):
            return
        for entry in list(names.glob("*")):
            if not (new / entry.name).exists():
                (self.folder / entry.name).unlink(missing_ok=True)
            entry.unlink()
        for entry in list(old.glob("*")):
            entry.replace(self.folder / entry.name)
        shutil.rmtree(self._state)
