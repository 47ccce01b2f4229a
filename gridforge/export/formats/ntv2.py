"""Horizontal offsets as NTv2, which has no Helmert step, so that is folded in."""

from gridforge.export.formats.folded import Folded
from gridforge.grid.formats.common import GridFormat


class Ntv2(Folded):
    role, ending, order = "ntv2", ".gsb", 1
    file_format = GridFormat.NTV2


FORMAT = Ntv2()
