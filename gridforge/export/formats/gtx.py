"""A grid of heights as GTX."""

from gridforge.export.formats.geotiff import GeoTiff
from gridforge.grid.formats.common import GridFormat
from gridforge.models.model import Model
from gridforge.operation.terms import Heights


class Gtx(GeoTiff):
    role, ending, order = "gtx", ".gtx", 1
    file_format = GridFormat.GTX
    stands_alone, holds_subgrids = True, False

    def refusal(self, model: type[Model], *, has_base: bool) -> str | None:
        if model.heights is Heights.ALONE:
            return None
        return f"GTX holds heights only. {'Use --format ntv2' if model.folds else 'Drop --format'}."


FORMAT = Gtx()
