"""Turning the installed transformations on inside a running Python process."""

import os
from importlib import import_module

from gridforge.plugin.environment import environment, require_usable_variable
from gridforge.plugin.open_databases import reopen_databases
from gridforge.plugin.registry import Registry, installed


def activate() -> tuple[str, ...]:
    """Make pyproj, geopandas, GDAL and child processes use the installed transformations, and return their names.

    Call it before or after importing those, but before starting threads that use pyproj, and again after an
    install. Transformers that already exist keep their operations.

    pyproj is given a private copy of its own database, with the installed transformations in it, so its look-ups are
    as fast as before. GDAL and child processes get PROJ_AUX_DB, which slows theirs before PROJ 9.9.

    Returns
    -------
    tuple of str
        The names of the installed transformations.
    """
    require_usable_variable()
    os.environ.update(environment())
    # pyproj has no setting for its database but a call, so it cannot wait until the program imports it.
    import_module("pyproj")
    reopen_databases(Registry.of_user().database)
    return tuple(entry.name for entry in installed())
