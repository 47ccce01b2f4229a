"""Calls from several threads leave the process as they found it."""

import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
from support import PIPELINES, ROOT
from threadpoolctl import threadpool_info, threadpool_limits

import gridforge
from gridforge._support.parallel import serial_blas
from gridforge._support.process import caught_warnings


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_last_one_out_gives_blas_its_threads_back():
    with threadpool_limits(2):
        before, first, second = blas_threads(), serial_blas(), serial_blas()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() <= {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_each_thread_catches_only_its_own_warnings():
    together = threading.Barrier(3)

    def work(text):
        with caught_warnings() as caught:
            together.wait()
            warnings.warn(text, RuntimeWarning, stacklevel=1)
            together.wait()
        return [(str(each.message), each.category) for each in caught]

    with pytest.warns(UserWarning, match="the caller's") as shown, ThreadPoolExecutor(2) as pool:
        results = pool.map(work, "ab")
        together.wait()
        warnings.warn("the caller's", stacklevel=1)
        together.wait()
    assert list(results) == [[("a", RuntimeWarning)], [("b", RuntimeWarning)]] and len(shown) == 1


def test_no_module_changes_the_filters_of_the_whole_process():
    sources = (ROOT / "gridforge").rglob("*.py")
    assert [path.name for path in sources if "catch_warnings" in path.read_text(encoding="utf-8")] == ["process.py"]


@pytest.mark.slow
def test_whole_jobs_in_threads(tmp_path, monkeypatch):
    def work(number):
        marks, out = PIPELINES / "victoria.csv", tmp_path / f"fit{number}"
        packed = gridforge.package(gridforge.horizontal(marks, 4326, 4202, out, spacing="20min")).path
        gridforge.transform(packed, marks).write_csv(out / "moved.csv")

    # Libraries add filters of their own as they load.
    work(0)
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    with threadpool_limits(2):
        before = list(warnings.filters), blas_threads(), []
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
        assert (warnings.filters, blas_threads(), list(temporary.iterdir())) == before
