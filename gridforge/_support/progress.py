"""Progress of long steps, through the `gridforge` logger; the command line shows it on standard error."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

log = logging.getLogger("gridforge")

_QUIET_SECONDS = 2.0
T = TypeVar("T")


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield `items`, and report the share done whenever a couple of seconds have passed in silence."""
    last_report = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        if time.monotonic() - last_report > _QUIET_SECONDS:
            log.info("%s: %d%%", label, 100 * done // max(total, 1))
            last_report = time.monotonic()
