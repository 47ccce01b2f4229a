"""Reaching the PROJ or GDAL that a package carries, for the few calls that the package does not wrap."""

import ctypes
import os
import sys
from ctypes.util import find_library
from pathlib import Path


def library_of(module: str, stem: str, symbol: str) -> ctypes.CDLL | None:
    """The library behind an imported, compiled module, if it has `symbol`. Its file name starts with `stem`."""
    extension = Path(sys.modules[module].__file__ or "")
    # Elsewhere, a module's handle finds the symbols of its libraries. Windows needs the library itself.
    candidates = [extension]
    if os.name == "nt":
        package = extension.parent
        folders = package.with_name(f"{package.name}.libs"), package, Path(sys.prefix, "Library", "bin")
        candidates = [path for folder in folders for path in folder.glob(f"{stem}*.dll")]
        candidates += [Path(found)] if (found := find_library(stem)) else []
    for candidate in candidates:
        try:
            library = ctypes.CDLL(str(candidate))
        except OSError:
            continue
        if hasattr(library, symbol):
            return library
    return None
