"""Worker processes, Dask clusters that fail, and the scratch of runs that are killed."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridforge import GridforgeError
from gridforge._support import parallel
from gridforge._support.output import replacing_file, replacing_folder
from gridforge._support.parallel import core_count, local_executor
from gridforge._support.workers import cluster

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
two_cores = pytest.mark.skipif(core_count() < 2, reason="one core starts no workers")

_UNGUARDED = """
import os
from gridforge._support.parallel import in_order, local_executor
print("script runs")
with local_executor(processes=True) as executor:
    print(list(in_order(executor, pow, [(2, k) for k in range(4)], 2)))
    print(executor.submit(os.getpid).result() != os.getpid())
"""
_BUSY = """
import os, sys, time
from pathlib import Path
import gridforge.cli
from gridforge._support.output import replacing_folder
from gridforge._support.parallel import in_order, local_executor
def work():
    try:
        with replacing_folder(Path("b"), "marker") as scratch, local_executor(processes=True) as executor:
            (scratch / "marker").touch()
            executor.submit(os.getpid).result()
            print("busy", flush=True)
            list(in_order(executor, time.sleep, [(0.05,)] * 2000, 6))
    except KeyboardInterrupt:
        sys.exit(130)
sys.modules["gridforge.cli.app"].app = work
gridforge.cli.main()
"""


@two_cores
def test_an_unguarded_script_runs_once_beside_a_sitecustomize_that_prints(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('welcome', flush=True)")
    (tmp_path / "script.py").write_text(_UNGUARDED)
    variables = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=variables, capture_output=True, text=True)
    assert done.stdout.replace("welcome", "").split() == "script runs [1, 2, 4, 8] True".split()  # noqa: SIM905
    assert (done.returncode, done.stderr) == (0, "")


@two_cores
def test_a_worker_that_dies_is_one_line():
    with pytest.raises(GridforgeError, match="worker process stopped"), local_executor(processes=True) as executor:
        executor.submit(os._exit, 1).result()


@posix
def test_a_signal_waits_until_the_pool_has_taken_a_job():
    events = []
    before = signal.signal(signal.SIGTERM, lambda *_: events.append("signal"))
    other_thread = threading.Timer(0.05, signal.raise_signal, [signal.SIGTERM])
    other_thread.start()
    try:
        with parallel._signals_held():
            other_thread.join()
            events.append("submitted")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert events == ["submitted", "signal"]


def busy(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test run in the background would pass on its deafness to these signals.
    hearing = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); s.signal(s.SIGHUP, s.SIG_DFL)"
    process = subprocess.Popen([sys.executable, "-c", hearing + _BUSY], cwd=folder, start_new_session=True, **pipes)
    assert process.stdout.readline() == "busy\n"
    return process


def rebuild(folder):
    with replacing_folder(folder / "b", "marker") as scratch:
        (scratch / "marker").touch()


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_to_the_whole_job_leaves_no_worker_scratch_or_traceback(tmp_path, stop):
    process = busy(tmp_path)
    os.killpg(process.pid, getattr(signal, stop))
    # The pipes close only when every worker has ended too.
    assert process.communicate(timeout=60) == ("", "")
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])


@posix
def test_workers_end_with_a_killed_parent_whose_scratch_is_swept_only_then(tmp_path):
    process = busy(tmp_path)
    rebuild(tmp_path)
    assert len(list(tmp_path.glob("b/.partial-*/new/marker"))) == 1
    process.kill()
    assert "Traceback" not in process.communicate(timeout=60)[1]
    rebuild(tmp_path)
    assert [path.name for path in tmp_path.rglob("*")] == ["b", "marker"]


def test_a_sweep_takes_only_what_is_surely_dead(tmp_path):
    kept = [".partial-0123abcd-other", ".partial-notes-b", ".partial-0123456789ab-from-another-machine"]
    for name in (*kept, abandoned := ".partial-ba9876543210-from-another-machine"):
        (tmp_path / "b" / name).mkdir(parents=True)
    os.utime(tmp_path / "b" / abandoned, (0, 0))
    with replacing_file(tmp_path / "b" / "b.csv") as live:
        live.write_text("text")
        rebuild(tmp_path)
    assert sorted(path.name for path in (tmp_path / "b").iterdir()) == sorted([*kept, "marker", "b.csv"])


@pytest.fixture
def dask(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 5)
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://", "silence_logs": 50}
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    local = distributed.LocalCluster(**options, **addresses)
    yield local
    # Closing calls on the scheduler, which may be gone.
    with pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "1s"}):
        local.close()


@pytest.mark.parametrize(("lost", "message"), [("workers", "lost all its workers"), ("scheduler", "was lost")])
def test_a_cluster_that_goes_away_is_one_line(dask, lost, message):
    with cluster.connected(dask.scheduler_address) as executor, ThreadPoolExecutor(1) as waiter:
        assert executor.submit(pow, 2, 3).result() == 8
        waiting = waiter.submit(executor.submit(time.sleep, 0, workers=["absent"]).result)
        dask.scale(0)
        if lost == "scheduler":
            dask.sync(lambda: dask._correct_state())
            dask.sync(dask.scheduler.close)
        with pytest.raises(GridforgeError, match=f"^[^\n]*{message}[^\n]*$"):
            waiting.result(60)


@pytest.mark.parametrize("who", ["scheduler", "worker"])
@pytest.mark.parametrize("fault", ["pyproj", "0.1.0"])
def test_a_cluster_without_this_gridforge_is_refused_at_once(dask, monkeypatch, who, fault):
    """The cluster shares this process, so what it lacks or reports is what is patched here."""
    reporter = cluster._version_reporter
    answers = iter([lambda: cluster.__version__] * (who == "worker"))
    monkeypatch.setattr(cluster, "_version_reporter", lambda: next(answers, None) or reporter())
    if fault == "0.1.0":
        monkeypatch.setattr("gridforge.__version__", fault)
    else:
        monkeypatch.setitem(sys.modules, fault, None)
    with (
        pytest.raises(GridforgeError, match=rf"Dask {who} .* lacks gridforge {cluster.__version__} \(found: .*{fault}"),
        cluster.connected(dask.scheduler_address),
    ):
        pass
