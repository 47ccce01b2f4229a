"""A Dask cluster as an executor. Dask waits for ever for workers to return, so the cluster is watched meanwhile."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from gridforge import __version__
from gridforge.errors import GridforgeError, InputError

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 30
"""For a reply, or for a lost worker to be restarted."""
_WATCH_SECONDS = 1


@contextmanager
def connected(scheduler: str) -> Iterator[Cluster]:
    """A cluster that has workers, and this gridforge on them and on its scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install 'dask[distributed]'.") from None
    with ExitStack() as stack:
        # Dask logs tracebacks for the failures that are reported here in a line.
        for log in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError, ValueError, RuntimeError:
            raise InputError(f"No Dask scheduler answers at {scheduler}. Start one, or drop --scheduler.") from None
        stack.callback(_close, client)
        yield Cluster(client, scheduler)


def _close(client: Any) -> None:
    with suppress(Exception, asyncio.CancelledError):
        client.close(timeout=_CONNECT_SECONDS)


class Cluster(Executor):
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._checked: set[str] = set()
        self.threads = 0
        self._require_gridforge({"": self._ask(client.run_on_scheduler, _version_reporter())})
        self.watch(_CONNECT_SECONDS)

    def submit[**P, R](self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        with self._contact():
            return _Task(self, self._client.submit(fn, *args, pure=False, **kwargs))

    def watch(self, patience: float) -> None:
        """Return once there are workers, all of which have gridforge."""
        deadline = time.monotonic() + patience
        while not (threads := self._ask(self._client.nthreads)):
            if time.monotonic() > deadline:
                state = "has lost all its workers" if self.threads else "has no workers"
                raise InputError(f"The Dask cluster at {self._address} {state}. Start some, or drop --scheduler.")
            time.sleep(_WATCH_SECONDS / 4)
        self.threads = sum(threads.values())
        if new := sorted(threads.keys() - self._checked):
            # One that has just gone gives no answer, and is no fault.
            versions = self._ask(self._client.run, _version_reporter(), workers=new, on_error="ignore")
            self._require_gridforge(versions)
            self._checked |= versions.keys()

    def result_of(self, task: Any) -> Any:
        from distributed import KilledWorker

        while True:
            due = time.monotonic() + _WATCH_SECONDS
            while not task.done() and time.monotonic() < due:
                time.sleep(0.005)
            try:
                if task.done():
                    return task.result(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                pass  # Its worker went before the result was fetched.
            except CancelledError, asyncio.CancelledError, OSError:
                raise self._lost() from None
            except KilledWorker:
                raise GridforgeError(
                    f"Workers of the Dask cluster at {self._address} keep dying, perhaps for lack of memory. "
                    "Give them more, or drop --scheduler."
                ) from None
            except Exception:
                self.watch(_PATIENCE_SECONDS)
                raise
            self.watch(_PATIENCE_SECONDS)

    def _require_gridforge(self, versions: dict[str, str]) -> None:
        for worker, version in versions.items():
            if version != __version__:
                who = f"worker {worker}" if worker else f"scheduler at {self._address}"
                raise InputError(
                    f"The Dask {who} lacks gridforge {__version__} (found: {version}). Install it on the scheduler "
                    "and on every worker and restart them, or drop --scheduler."
                )

    def _ask(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        async def call() -> Any:
            # On the client's own loop its methods can be awaited, and so be given a time limit.
            return await method(*args, **kwargs)

        with self._contact():
            return self._client.sync(call, callback_timeout=_PATIENCE_SECONDS)

    @contextmanager
    def _contact(self) -> Iterator[None]:
        try:
            yield
        except (Exception, asyncio.CancelledError) as error:  # A closed client's errors have no common base.
            raise self._lost() from error

    def _lost(self) -> GridforgeError:
        return GridforgeError(
            f"The Dask scheduler at {self._address} was lost or dropped the work. Restart it, or drop --scheduler."
        )


class _Task(Future[Any]):
    def __init__(self, cluster: Cluster, task: Any) -> None:
        super().__init__()
        self._cluster, self._task = cluster, task

    def result(self, timeout: float | None = None) -> Any:
        return self._cluster.result_of(self._task)

    def cancel(self) -> bool:
        self._task.release()
        return super().cancel()


def _version_reporter() -> Callable[[], str]:
    """An inner function travels as code, so it runs where gridforge is missing."""

    def version() -> str:
        from importlib import import_module

        try:
            # A worker that was started in a checkout finds gridforge, though it may lack what gridforge needs.
            for library in ("pyproj", "scipy"):
                import_module(library)
            return str(import_module("gridforge").__version__)
        except ImportError as error:
            return " ".join(str(error).split())[:200]

    return version
