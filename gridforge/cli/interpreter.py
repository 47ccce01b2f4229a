"""Sparing a short job the costs of Python's own housekeeping."""

import gc
import threading
from collections.abc import Callable

_STARTING_SECONDS = 3
_FRAME_SLOTS = 40_000


def run_briskly(job: Callable[[], object]) -> None:
    """Run the one job of a process that is about to end."""

    def collect_from_now() -> None:
        gc.freeze()
        gc.enable()

    def call() -> None:
        job()

    # Libraries load as they are needed, and searching their objects for garbage would take a fifth of a small job.
    gc.disable()
    timer = threading.Timer(_STARTING_SECONDS, collect_from_now)
    timer.daemon = True
    timer.start()
    # CPython maps and unmaps 16 kB whenever a call crosses the end of a block of frames, as deep imports do thousands
    # of times. One large frame gets a block with room for all that follow.
    call.__code__ = call.__code__.replace(co_stacksize=_FRAME_SLOTS)
    try:
        call()
    finally:
        timer.cancel()
        # Python would search every object, several times, as it exits.
        collect_from_now()
