"""An executor that runs functions in plain Python subprocesses, for work that the interpreter's lock would hold up.

The standard process pool either forks, which is unsafe beside BLAS threads, or imports the user's script again,
which runs an unguarded script once in every worker. These workers import only what they are sent. They end when
their input does, so none outlives its parent, and Ctrl-C reaches only the parent.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from gridforge.errors import GridforgeError

P = ParamSpec("P")
R = TypeVar("R")

_ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def can_start_workers() -> bool:
    """Inside a program such as QGIS, sys.executable is not an interpreter."""
    return Path(sys.executable or "").name.lower().startswith("python")


class SubprocessExecutor(Executor):
    """Each of its threads feeds one worker. Functions must be importable, and arguments picklable."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._own = threading.local()
        self._workers: list[subprocess.Popen[bytes]] = []

    def submit(self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        # Pickled here, since an argument such as a CRS may be tied to the caller's thread.
        return self._threads.submit(self._call, pickle.dumps((fn, args, kwargs), pickle.HIGHEST_PROTOCOL))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait=True, cancel_futures=cancel_futures)
        for worker in self._workers:
            worker.kill()
            worker.communicate()

    def _call(self, message: bytes) -> Any:
        if not hasattr(self._own, "worker"):
            self._own.worker = _start_worker()
            self._workers.append(self._own.worker)
        worker = self._own.worker
        try:
            worker.stdin.write(message)
            worker.stdin.flush()
            succeeded, result = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise GridforgeError(
                "A worker process stopped, perhaps for lack of memory. Free some and try again."
            ) from None
        if not succeeded:
            raise result
        return result


def _start_worker() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _serve() -> None:
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            function, args, kwargs = pickle.load(sys.stdin.buffer)
            try:
                reply = True, function(*args, **kwargs)
            except Exception as error:
                reply = False, error
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
