"""Making sure that a bundle's PROJ text names no file but its own grid, before PROJ is given it."""

import re
from collections.abc import Sequence
from pathlib import Path

from gridforge.bundle.manifest import damaged
from gridforge.grid.triangulation import is_triangulation

_FILE_KEYS = {"grids", "file", "init", "nadgrids", "geoidgrids", "xy_grids", "z_grids", "model"}
_WORD = re.compile(r"""\+([A-Za-z]\w*)(=[^"';#=]+)?""")
_MOST_WORDS = 2000


def plain_pipeline(text: str, grids: Sequence[str], origin: Path) -> str:
    """The pipeline on one line. `grids` are the files that it may name."""
    words = text.split()
    found = [match for word in words[:_MOST_WORDS] if word.isprintable() and (match := _WORD.fullmatch(word))]
    if words[:1] != ["+proj=pipeline"] or len(found) != len(words):
        raise damaged(origin, "it does not hold a plain PROJ pipeline")
    allowed = [f"+{'file' if is_triangulation(Path(grid)) else 'grids'}={grid}" for grid in grids]
    for match in found:
        if match[1] in _FILE_KEYS and match[0] not in allowed:
            raise damaged(origin, f"it names a file that is not the bundle's grid ({match[0][:80]})")
    return " ".join(words)
