"""A geoid's bundle, given where a command takes a geoid's grid."""

import os
from pathlib import Path
from typing import Any

from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.archive import is_archive
from gridforge.bundle.manifest import FILE_NAME
from gridforge.errors import InputError
from gridforge.operation.height import HeightShift


def geoid_file(given: Any) -> Any:
    """The grid of a bundle, or of its folder or zip. Anything else is returned as it is."""
    if isinstance(given, str | os.PathLike) and "\0" not in str(given):
        path = Path(given)
        if os.path.isfile(path / FILE_NAME) or (os.path.isfile(path) and is_archive(path)):  # noqa: PTH113
            given = open_bundle(path)
    if not isinstance(given, Bundle):
        return given
    step = given.step
    if not isinstance(step, HeightShift) or step.height_factor or step.subtracts or given.grid is None:
        raise InputError(
            f"{given.archive or given.path} is not a geoid that one grid holds: {given.manifest.formula}. Give "
            "--geoid a grid, or a bundle that `gridforge geoid` wrote."
        )
    return given.grid_file()
