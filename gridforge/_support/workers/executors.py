"""Where patches are solved and tiles are drawn: on this machine's cores, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

from gridforge._support.parallel import core_count, lending, local_executor
from gridforge._support.workers.cluster import connected

_WORTH_PROCESSES = 1_500_000


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: int
    remote: bool


@contextmanager
def workers(scheduler: str | None, nodes: int, *, keeps_lock: bool = True) -> Iterator[Workers]:
    """For drawing about this many nodes. Threads serve unless the work `keeps_lock` of the interpreter."""
    if scheduler is None:
        with local_executor(processes=keeps_lock and nodes > _WORTH_PROCESSES) as executor:
            yield Workers(executor, core_count(), remote=False)
        return
    with connected(scheduler) as cluster:
        yield Workers(cluster, cluster.threads, remote=True)


@contextmanager
def solving_on(scheduler: str | None) -> Iterator[None]:
    """Meanwhile a fit's patches go to this cluster, if one is given."""
    if scheduler is None:
        yield
        return
    with connected(scheduler) as cluster, lending(cluster, cluster.threads):
        yield
