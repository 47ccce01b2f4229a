"""Spreading independent pieces of work over every core."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from gridforge.processes import SubprocessExecutor, can_start_workers
from gridforge.progress import track

T = TypeVar("T")
R = TypeVar("R")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Small matrices run faster on one BLAS thread, and leave the other cores to other pieces of work."""
    with _blas().limit(limits=1):
        yield


@contextmanager
def local_executor(*, processes: bool = False) -> Iterator[Executor]:
    """One worker for each core.

    Threads suit large array operations, during which numpy lets go of the interpreter's lock. Processes take
    about a second to start, and suit long runs of small operations or of LAPACK calls, which keep it.
    """
    processes = processes and core_count() > 1 and can_start_workers()
    with serial_blas():
        executor = SubprocessExecutor(core_count()) if processes else ThreadPoolExecutor(core_count())
        try:
            yield executor
        finally:
            executor.shutdown(cancel_futures=True)


def in_order(
    executor: Executor, function: Callable[..., R], jobs: Iterable[tuple[Any, ...]], ahead: int
) -> Iterator[R]:
    """`function(*job)` for each job in turn, with at most `ahead` results waiting in memory."""
    pending: deque[Future[R]] = deque()
    try:
        for job in jobs:
            pending.append(executor.submit(function, *job))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def parallel_map(function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R]:
    """`function` of each item, in order, on every core, with progress under `label`."""
    if len(items) <= 1:
        yield from map(function, items)
        return
    with local_executor() as executor:
        results = in_order(executor, function, ((item,) for item in items), 4 * core_count())
        yield from track(results, len(items), label)


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
