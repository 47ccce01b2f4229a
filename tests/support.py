"""What several test modules need: the example files, the optional real data, and the command."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PIPELINES = ROOT / "pipelines"
DATA = ROOT.parent / "shared" / "data"

NO_DATA = "the agencies' data (../shared/data) are not present"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=NO_DATA)


def run_gridforge(*arguments, cwd=None, env=None):
    """Run the command in a fresh process, as a user would."""
    result = subprocess.run(
        [sys.executable, "-m", "gridforge", *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env={**os.environ, "PYTHONUTF8": "1", **(env or {})},
        check=False,
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result
