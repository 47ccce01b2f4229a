"""The .par files of Japan's GSI: titles, a heading, and then a mesh code and its shifts on each line."""

from pathlib import Path

import numpy as np

from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.grid.bands import value_bands
from gridforge.grid.formats import text, xyz
from gridforge.grid.formats.common import GridFile, GridFormat, damaged
from gridforge.grid.value import Grid, GridKind, Subgrid

HEADING = r"(?i)(?:^|[\r\n])[ \t]*MeshCode\b"
_KINDS = {
    ("db(sec)", "dl(sec)"): GridKind.HORIZONTAL,
    ("db(sec)", "dl(sec)", "dh(m)"): GridKind.GEOGRAPHIC_3D,
    ("dh(m)",): GridKind.VERTICAL,
}


def read(path: Path) -> GridFile:
    with text.open_lines(path) as lines:
        heading = next((line for line in lines if line.lower().startswith("meshcode")), "")
        # Files of heights alone have a further column of zeros, whose heading is a zero too.
        names = tuple(word for word in heading.lower().split()[1:] if not word.startswith("0"))
        if names not in _KINDS:
            raise InputError(f"{path} has the heading {quoted(heading)}. Give a file of dB(sec), dL(sec) or dH(m).")
        nodes = xyz.read_nodes(lines, [], len(heading.split()))
    codes = nodes[:, 0]
    if (wrong := ~((codes >= 0) & (codes < 1e8) & (codes == np.floor(codes)))).any():
        raise damaged(path, f"{codes[wrong][0]:.12g} is not a mesh code of eight digits")
    # A code counts north and east in three nested meshes, down to cells of 30 by 45 arc-seconds.
    north = 80 * (codes // 1e6) + 10 * (codes // 1000 % 10) + codes // 10 % 10
    east = 80 * (codes // 1e4 % 100) + 10 * (codes // 100 % 10) + codes % 10
    lattice, values, warnings = xyz.on_lattice(path, 100 + east / 80, north / 120, nodes.T[1 : 1 + len(names)])
    grid = Grid(_KINDS[names], value_bands(_KINDS[names]), (Subgrid("", lattice, values),))
    return GridFile(path, GridFormat.MESH, grid, "text", kind_is_stated=True, warnings=warnings)
