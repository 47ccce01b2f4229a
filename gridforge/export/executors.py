"""Where tiles are drawn: on this machine's cores, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

from gridforge._support.parallel import core_count, local_executor
from gridforge.export.cluster import connected

__all__ = ["Workers", "connected", "workers"]

_WORTH_PROCESSES = 400_000


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: int
    remote: bool


@contextmanager
def workers(scheduler: str | None, nodes: int) -> Iterator[Workers]:
    """For drawing about this many nodes."""
    if scheduler is None:
        with local_executor(processes=nodes > _WORTH_PROCESSES) as executor:
            yield Workers(executor, core_count(), remote=False)
        return
    with connected(scheduler) as cluster:
        yield Workers(cluster, cluster.threads, remote=True)
