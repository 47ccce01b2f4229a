"""The databases that PROJ_AUX_DB names, and making this process's PROJ and GDAL follow a change in them."""

import ctypes
import gc
import os
import sqlite3
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path

lazy from pyproj import Transformer, datadir

from gridforge.errors import InputError
from gridforge.plugin.libraries import library_of
lazy from gridforge.plugin.private_copy import merged_copy
lazy from gridforge.proj.codes import own_database, own_folders, select

VARIABLE = "PROJ_AUX_DB"

# A compiled module of each package that may carry its own GDAL.
_GDAL_MODULES = ("rasterio._env", "fiona._env", "pyogrio._ogr", "osgeo._osr")
_GDAL_CACHE_SIZE = 80
"""GDAL keeps its last 64 transformations, and drops them ten at a time."""


def named_databases() -> list[str]:
    """The files that the variable names now."""
    return [part for part in os.environ.get(VARIABLE, "").split(os.pathsep) if part]


def named_besides(database: Path) -> list[str]:
    return [part for part in named_databases() if Path(os.path.realpath(part)) != database]


@contextmanager
def released(database: Path) -> Iterator[None]:
    """Make this process let go of a database, since Windows cannot replace a file that is open."""
    others = named_besides(database)
    if others == named_databases():
        yield
        return
    try:
        with _naming(others):
            reopen_databases(database)
            yield
    finally:
        reopen_databases(database)


@contextmanager
def _naming(databases: Sequence[str]) -> Iterator[None]:
    """Let the variable, which is set, name these for a while."""
    value = os.environ.pop(VARIABLE)
    try:
        if databases:
            os.environ[VARIABLE] = os.pathsep.join(databases)
        yield
    finally:
        os.environ[VARIABLE] = value


def reopen_databases(database: Path) -> None:
    """Make the libraries that are imported read the variable again. `database` is gridforge's."""
    if "pyproj" in sys.modules:
        copy = _copy_folder(database)
        # Even a database that PROJ passes over costs it a quarter more, so this thread is not shown any.
        with _naming([]) if copy else nullcontext():
            datadir.set_data_dir(os.pathsep.join([*copy, *own_folders()]))
        _forget_cached_transformers()
    for name in _GDAL_MODULES:
        if name in sys.modules:
            _refresh_gdal(name, named_databases())


def _copy_folder(database: Path) -> list[str]:
    """The folder to put before pyproj's own; none if the variable does not name the database, or that is empty."""
    if named_besides(database) == named_databases():
        return []
    try:
        if not select(database, "SELECT 1 FROM sqlite_master WHERE name != 'gridforge_registry'"):
            return []
        return [str(merged_copy(own_database(), named_databases(), database.parent))]
    except (OSError, sqlite3.Error, InputError) as error:
        warnings.warn(
            f"pyproj will be slow to look up transformations, since its database cannot be copied to {database.parent} "
            f"({error.__cause__ or error}). Call gridforge.activate() once as a user who can write there.",
            stacklevel=4,
        )
        return []


def _forget_cached_transformers() -> None:
    """geopandas, cartopy and others keep transformers in an `lru_cache`, and would go on using them."""
    cached = type(cache(len))
    for function in [each for each in gc.get_objects() if type(each) is cached]:
        held = gc.get_referents(function)
        held += gc.get_referents(*(each for each in held if type(each) is dict))
        if any(type(each) is Transformer for each in held):
            function.cache_clear()


def _refresh_gdal(module: str, databases: Sequence[str]) -> None:
    gdal = library_of(module, "gdal", "OSRSetPROJAuxDbPaths")
    if gdal is None:
        package = module.partition(".")[0]
        warnings.warn(
            f"The GDAL in {package} cannot be reached. Call gridforge.activate() before importing {package}.",
            stacklevel=4,
        )
        return
    paths = [path.encode() for path in databases]
    gdal.OSRSetPROJAuxDbPaths((ctypes.c_char_p * (len(paths) + 1))(*paths, None))
    _displace_cached_transformations(gdal)


def _displace_cached_transformations(gdal: ctypes.CDLL) -> None:
    """GDAL would reuse what it chose earlier, and its only way to forget that also frees objects still in use."""
    gdal.OSRNewSpatialReference.restype = gdal.OCTNewCoordinateTransformation.restype = ctypes.c_void_p
    for _ in range(_GDAL_CACHE_SIZE):
        # Each must be new to the cache, also on a second call.
        radius = 6_000_000 + int.from_bytes(os.urandom(4)) / 10_000
        crs = ctypes.c_void_p(gdal.OSRNewSpatialReference(None))
        gdal.OSRImportFromProj4(crs, f"+proj=longlat +R={radius}".encode())
        gdal.OCTDestroyCoordinateTransformation(ctypes.c_void_p(gdal.OCTNewCoordinateTransformation(crs, crs)))
        gdal.OSRRelease(crs)
