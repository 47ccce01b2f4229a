"""No output replaces an input."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from gridforge.errors import InputError


def refuse_overwriting(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Links, and names that differ only in case on a system that ignores it, count as the same file."""
    for output in filter(Path.is_file, outputs):
        if any(path.is_file() and output.samefile(path) for path in inputs):
            raise InputError(f"{output} is an input, and the output would replace it. Give another place with --out.")
