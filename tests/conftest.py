import os

import pytest
from hypothesis import settings

if "PYTEST_XDIST_WORKER" in os.environ:
    # The test processes already fill the cores, and BLAS threads would only fight over them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """No test sees or changes the user's installed transformations."""
    monkeypatch.setenv("GRIDFORGE_HOME", str(tmp_path_factory.mktemp("home")))
    monkeypatch.delenv("PROJ_AUX_DB", raising=False)
