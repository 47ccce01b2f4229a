"""How the loops are compiled.

numba renews its cache when a function's own file changes, so a compiled function calls none from another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    fast = {"reassoc", "contract", "nsz", "nnan", "arcp"}
    options: dict[str, Any] = {"nogil": True, "fastmath": fast, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # There is no folder in which the cache can be written.
        return cast(F, numba.njit(**options)(function))
