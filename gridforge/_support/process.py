"""Settings that belong to the whole process, borrowed so that calls from several threads leave them as they were."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any


class SharedSetting:
    """The first thread in makes the setting, and the last one out takes it back."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._made, self._users, self._lock = setting, ExitStack(), 0, threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._made.enter_context(self._setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._made.close()


class _Catcher(threading.local):
    """It stands in a filter for both the pattern and the category, which Python asks in that order."""

    caught: list[warnings.WarningMessage] | None = None

    def match(self, text: str) -> bool:
        self.text = text
        return self.caught is not None

    def __subclasscheck__(self, category: type[Warning]) -> bool:
        if self.caught is not None:
            self.caught.append(warnings.WarningMessage(self.text, category, "", 0))
        return self.caught is not None


_CATCHER = _Catcher()
_FILTER = ("ignore", _CATCHER, _CATCHER, None, 0)


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """This thread's warnings, of which none is shown. Other threads' are not touched.

    `warnings.catch_warnings` does that only if Python was started with context-aware warnings.
    """
    if getattr(sys.flags, "context_aware_warnings", False):
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield caught
        return
    module: Any = warnings
    outer, filters = _CATCHER.caught, module.filters
    _CATCHER.caught = caught = []
    filters.insert(0, _FILTER)
    # Or Python would skip a warning that it has shown before.
    module._filters_mutated()
    try:
        yield caught
    finally:
        _CATCHER.caught = outer
        with suppress(ValueError):
            filters.remove(_FILTER)
