"""What the commands that use a transformation take: a bundle, or a grid by itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridforge._support.options import flag_of
from gridforge._support.output import FilePath
from gridforge.bundle.archive import is_archive
from gridforge.bundle.reading import Bundle, open_bundle
from gridforge.errors import InputError
from gridforge.operation.value import Operation
from gridforge.settings.grids import GridSettings


def is_bare_grid(given: Bundle | FilePath) -> bool:
    """Whether it is a file, and no zip. One that is not there goes by its ending."""
    if isinstance(given, Bundle):
        return False
    path = Path(given)
    if not path.exists():
        return path.suffix.lower() in (".tif", ".tiff", ".gtx", ".gsb", ".json")
    return path.is_file() and not is_archive(path)


@contextmanager
def opened_bundle(given: Bundle | FilePath) -> Iterator[Bundle]:
    """One that was open already stays open."""
    if isinstance(given, Bundle):
        yield given
    else:
        with open_bundle(given) as bundle:
            yield bundle


def refuse_labels(labels: dict[str, Any]) -> None:
    for name in labels:
        raise InputError(f"{flag_of(name)} is for a grid by itself, and a bundle says what it holds. Drop it.")


@contextmanager
def opened_operation(given: Bundle | FilePath, labels: dict[str, Any], **how: Any) -> Iterator[Operation]:
    """`labels` are the options of `GridSettings`, and `how` any further keywords of `Operation.from_grid`."""
    labels = GridSettings.from_options(labels).labels
    if not isinstance(given, Bundle) and is_bare_grid(given):
        yield Operation.from_grid(given, **labels, **how)
        return
    with opened_bundle(given) as bundle:
        refuse_labels(labels)
        yield bundle.operation
