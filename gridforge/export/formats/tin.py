"""The whole model as a triangulation, for PROJ's `tinshift`."""

from gridforge.export.format import ExportFormat
from gridforge.grid import Grid
from gridforge.models.model import GriddedModel, Model
from gridforge.operation.terms import Heights


class Tin(ExportFormat):
    """It is made from the model itself, by `export.triangulating`, and from no drawing."""

    role, ending, order = "tin", "_tin.json", 8
    file_format = None
    is_drawn = False

    def refusal(self, model: type[Model], *, has_base: bool) -> str | None:
        if model.heights is Heights.JOINT or model.needs_epoch:
            return "--format tin cannot hold a model whose positions depend on height or on time. Drop it."
        return None

    def grid(self, model: GriddedModel, drawn: Grid) -> Grid:
        raise NotImplementedError


FORMAT = Tin()
