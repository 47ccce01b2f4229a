"""Turning the installed transformations on inside a running Python process."""

import os

from gridforge.plugin.environment import environment, require_usable_variable
from gridforge.plugin.open_databases import reopen_databases
from gridforge.plugin.registry import installed


def activate() -> tuple[str, ...]:
    """Make pyproj, geopandas, GDAL and child processes use the installed transformations, and return their names.

    Call it before or after importing those, but before starting threads that use pyproj, and again after an
    install. Transformers that already exist keep their operations.

    Returns
    -------
    tuple of str
        The names of the installed transformations.
    """
    require_usable_variable()
    os.environ.update(environment())
    reopen_databases()
    return tuple(entry.name for entry in installed())
