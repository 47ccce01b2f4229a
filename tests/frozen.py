"""The bundles that a release wrote in format 2, and that release's answers. `tools/freeze_release.py` made them."""

import json
import shutil
from pathlib import Path

FOLDER = Path(__file__).with_name("released") / "format-2"
NAMES = tuple(sorted(path.stem for path in FOLDER.glob("*.zip")))


def unpacked(name, parent):
    """The bundle as the folder `parent/name`, which a test may change."""
    folder = Path(parent) / name
    shutil.unpack_archive(FOLDER / f"{name}.zip", folder)
    return folder


def answers(name):
    """What the release gave for the bundle. `points` are source coordinates in its area, and `epoch` their year."""
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
