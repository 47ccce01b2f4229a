"""Horizontal offsets as NTv2, which has no Helmert step, so that is folded in."""

from gridforge.export.formats.folded import Folded
from gridforge.grid import Grid
from gridforge.grid.formats.common import GridFormat
from gridforge.grid.formats.ntv2_readers import reader_cautions


class Ntv2(Folded):
    role, ending, order = "ntv2", ".gsb", 1
    file_format = GridFormat.NTV2

    def cautions(self, grid: Grid, file: str) -> list[str]:
        return reader_cautions(grid, file, remedy="For proj4js, build it with --no-subgrids.")


FORMAT = Ntv2()
