"""How the loops are compiled.

numba renews its cache when a function's own file changes, so a compiled function calls none from another file.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from gridforge._support.progress import log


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


class _MendingCache(FunctionCache):
    """A file that a power cut left empty or garbled counts as missing, and so is compiled and written again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # Unpickling can raise anything.
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None


def compiled[F: Callable[..., Any]](function: F) -> F:
    fast = {"reassoc", "contract", "nsz", "nnan", "arcp"}
    # A callee that stayed apart would have two versions that round differently: one run afresh, one from the cache.
    options: dict[str, Any] = {"nogil": True, "fastmath": fast, "error_model": "numpy", "forceinline": True}
    dispatcher: Any = numba.njit(**options)(function)
    # There may be no folder in which the cache can be written.
    with suppress(RuntimeError):
        dispatcher._cache = _MendingCache(function)  # type: ignore[no-untyped-call]
    return cast(F, dispatcher)
