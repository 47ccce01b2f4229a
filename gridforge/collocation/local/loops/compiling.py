"""How the loops are compiled.

numba renews its cache when a function's own file changes, so a compiled function calls none from another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from gridforge._support.progress import log

F = TypeVar("F", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Explains the wait, if the loops are not in the cache."""

    def __init__(self) -> None:
        self._has_spoken = False

    def on_start(self, started: event.Event) -> None:
        if not self._has_spoken and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self._has_spoken = True
            log.info("Compiling the inner loops, for this and later jobs")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())  # type: ignore[no-untyped-call]


def compiled[F: Callable[..., Any]](function: F) -> F:
    fast = {"reassoc", "contract", "nsz", "nnan", "arcp"}
    # A callee that stayed apart would have two versions that round differently: one run afresh, one from the cache.
    options: dict[str, Any] = {"nogil": True, "fastmath": fast, "error_model": "numpy", "forceinline": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # There is no folder in which the cache can be written.
        return cast(F, numba.njit(**options)(function))
