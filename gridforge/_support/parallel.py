"""Spreading independent pieces of work over every core."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from itertools import starmap
from pathlib import Path
from typing import Any
from weakref import WeakSet

from gridforge._support.process import SharedSetting
from gridforge._support.progress import track
from gridforge.errors import GridforgeError

_ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
_lent: ContextVar[tuple[Executor, int] | None] = ContextVar("lent", default=None)
_shared: dict[str, SharedSetting] = {}


def core_count() -> int:
    return os.process_cpu_count() or 1


@cache
def _blas(_with_scipy: bool) -> Any:
    """The libraries that are loaded now. scipy brings its own, which any job with more than a few marks has by then."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def serial_blas() -> Iterator[None]:
    """Small matrices run faster on one BLAS thread, and leave the other cores to other pieces of work."""
    with ExitStack() as stack:
        for library in _blas("scipy.linalg" in sys.modules):
            # MKL and OpenMP keep a number for each thread. The others have one for the whole process.
            if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp":
                stack.enter_context(_one_thread(library))
            else:
                shared = _shared.setdefault(library.filepath, SharedSetting(partial(_one_thread, library)))
                stack.enter_context(shared.held())
        yield


@contextmanager
def _one_thread(library: Any) -> Iterator[None]:
    before = library.get_num_threads()
    library.set_num_threads(1)
    try:
        yield
    finally:
        library.set_num_threads(before)


@contextmanager
def local_executor(*, processes: bool = False) -> Iterator[Executor]:
    """One worker for each core.

    Threads suit large array operations, during which numpy lets go of the interpreter's lock. Processes take
    about a second to start, and suit long runs of small operations or of LAPACK calls, which keep it.
    """
    with serial_blas():
        executor: Executor = ThreadPoolExecutor(core_count())
        if processes and core_count() > 1 and _can_start_workers():
            # Some containers have no semaphores, and threads serve there.
            with suppress(OSError, NotImplementedError):
                executor = _Processes(core_count())
        try:
            yield executor
        except BrokenExecutor:
            raise GridforgeError(
                "A worker process stopped, perhaps for lack of memory. Free some and try again."
            ) from None
        finally:
            executor.shutdown(cancel_futures=True)


def _can_start_workers() -> bool:
    """Inside a program such as QGIS, sys.executable is not an interpreter. A pool's worker may have no children."""
    interpreter = Path(sys.executable or "").name.lower().startswith("python")
    return interpreter and None not in (sys.stdout, sys.stderr) and not multiprocessing.current_process().daemon


class _Processes(Executor):
    """loky's pool, which neither forks beside BLAS threads nor runs the user's script again in each worker."""

    def __init__(self, count: int) -> None:
        from loky import ProcessPoolExecutor

        self._lifeline = multiprocessing.Pipe(duplex=False)
        self._futures: WeakSet[Future[Any]] = WeakSet()
        # A file in the working folder must not stand in for one of Python's own modules.
        paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        with _signals_held():
            if os.name == "posix":
                # loky would start this with its first worker, and that lets the signals through again.
                from multiprocessing import resource_tracker

                resource_tracker.ensure_running()
        with _signals_held():
            self._pool = ProcessPoolExecutor(
                count, initializer=_follow_parent, initargs=self._lifeline[:1], env=_ONE_THREAD | paths
            )

    def submit[**P, R](self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        # Pickled here, since an argument such as a CRS may be tied to the caller's thread.
        job = pickle.dumps((fn, args, kwargs), pickle.HIGHEST_PROTOCOL)
        with _signals_held():
            future: Future[R] = self._pool.submit(_run, job)
            self._futures.add(future)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for future in list(self._futures) if cancel_futures else []:
            future.cancel()
        # loky waits for ever if only cancelled jobs are left when it shuts down. One more job takes them off its queue.
        with suppress(BrokenExecutor):
            self.submit(int).result()
        self._pool.shutdown()
        for end in self._lifeline:
            end.close()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C or a hangup waits, or it could leave the pool half changed. Processes started meanwhile ignore both."""
    stops = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    arrived: list[int] = []

    def deliver() -> None:
        if arrived:
            signal.raise_signal(arrived[0])

    with ExitStack() as stack:
        stack.callback(deliver)
        # A mask is not enough, since another thread may take the signal, and its handler still runs in this one.
        for stop in stops if threading.current_thread() is threading.main_thread() else []:
            if callable(handler := signal.getsignal(stop)):
                signal.signal(stop, lambda number, _: arrived.append(number))
                stack.callback(signal.signal, stop, handler)
        if sys.platform != "win32":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _follow_parent(lifeline: Any) -> None:
    """Make a worker end with its parent, whose end of the pipe closes however it dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _run(job: bytes) -> Any:
    function, args, kwargs = pickle.loads(job)
    return function(*args, **kwargs)


def in_order[R](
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


def parallel_map[T, R](function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R]:
    """`function` of each item, in order, on every core, with progress under `label`."""
    if len(items) <= 1:
        yield from map(function, items)
        return
    with local_executor() as executor:
        results = in_order(executor, function, ((item,) for item in items), 4 * core_count())
        yield from track(results, len(items), label)


@contextmanager
def lending(executor: Executor, workers: int) -> Iterator[None]:
    """Meanwhile `portable_map` sends its jobs to this executor, such as a cluster."""
    token = _lent.set((executor, workers))
    try:
        yield
    finally:
        _lent.reset(token)


def portable_map[R](
    function: Callable[..., R], jobs: Iterable[tuple[Any, ...]], count: int, label: str, *, processes: bool = False
) -> Iterator[R]:
    """`function(*job)` for each of `count` jobs that can be pickled, in order: on every core, or on a lent executor."""
    if count <= 1:
        yield from starmap(function, jobs)
        return
    with ExitStack() as stack:
        executor, workers = _lent.get() or (stack.enter_context(local_executor(processes=processes)), core_count())
        yield from track(in_order(executor, function, jobs, 4 * workers), count, label)


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
