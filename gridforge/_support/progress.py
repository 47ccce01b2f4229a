"""Progress of long stages: a bar for each in a terminal, and otherwise a few lines to the `gridforge` logger."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator

lazy from tqdm import tqdm

log = logging.getLogger("gridforge")

_BAR_SECONDS, _LINE_SECONDS = 0.5, 5.0
"""How long a stage runs before it gets a bar, or its first line. A wait that is shorter needs no explaining."""
_REPEAT_SECONDS = 60.0
_BAR = "{desc:<34.34} {percentage:3.0f}% |{bar:24}| {remaining} left"

_last_line: dict[str, float] = {}
_bars = False


def show_progress() -> None:
    """Send progress to standard error, as the command line does."""
    global _bars
    _bars = sys.stderr is not None and sys.stderr.isatty()
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)


def track[T](items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield `items`, and report the share done and the time left if they take long."""
    if _bars:
        # With no smoothing the time left comes from the whole stage, whose parts may differ much in size.
        yield from tqdm(items, label, total, leave=False, delay=_BAR_SECONDS, smoothing=0, bar_format=_BAR)
        return
    start = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        now = time.monotonic()
        is_due = label not in _last_line or now - _last_line[label] > _REPEAT_SECONDS
        if is_due and done < total and now - start > _LINE_SECONDS:
            _last_line[label] = now
            log.info("%s: %d%%, about %.0f s left", label, 100 * done // total, (now - start) * (total - done) / done)
