"""Where tiles are drawn: on this machine's cores, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gridforge.errors import InputError
from gridforge.parallel import core_count, local_executor

_CONNECT_SECONDS = 10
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
    with connected(scheduler) as client:
        yield Workers(client.get_executor(pure=False), sum(client.nthreads().values()), remote=True)


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """A client of a Dask cluster that has workers."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install gridforge with its extra: pip install '.[dask]'.") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"No Dask scheduler answers at {scheduler}. Start one, or drop --scheduler.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask cluster at {scheduler} has no workers. Start some.") from None
        yield client
