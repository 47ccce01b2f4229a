import os

import pytest
from hypothesis import settings
from support import NO_DATA

from gridforge.errors.spelling import FLAGS, spelled

if "PYTEST_XDIST_WORKER" in os.environ:
    # The test processes already fill the cores, and BLAS threads would only fight over them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SLOW_FILES = """
test_agency_data test_commands test_docs test_workers
collocation/test_large collocation/test_local collocation/test_stations export/test_grids grid/test_agency_grids
models/test_causes models/test_helmert models/test_horizontal models/test_vertical
network/test_adjustment plugin/test_editions plugin/test_forms plugin/test_install plugin/test_rows plugin/test_towgs84
plugin/test_windows points/test_axes points/test_checks released/test_registry released/test_registry_2
report/test_browser report/test_figures site/test_forms velocity/test_rates
distribution/test_package gis/test_whole_output gravity/test_geoid_job validate/test_bundles
"""
"""`-m "not slow"` leaves these out."""


def pytest_itemcollected(item):
    if item.nodeid.partition(".py")[0].removeprefix("tests/") in SLOW_FILES.split():
        item.add_marker(pytest.mark.slow)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail a test that skips for want of a program or library.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    return without_skip(report, item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    return without_skip(report, collector)


def without_skip(report, node):
    """Where every program has been installed, a skip would hide that one is broken."""
    if report.skipped and node.config.getoption("--no-skips") and not node.get_closest_marker("may_skip"):
        reason = str(report.longrepr[-1])
        if not reason.endswith(NO_DATA):
            report.outcome, report.longrepr = "failed", f"{reason}, which --no-skips forbids."
    return report


@pytest.fixture
def as_flags():
    """Errors name options as the command line does, for tests that follow a message's advice."""
    with spelled(FLAGS):
        yield


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """No test sees or changes the user's installed transformations."""
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path_factory.mktemp("home")))
    monkeypatch.delenv("PROJ_AUX_DB", raising=False)
