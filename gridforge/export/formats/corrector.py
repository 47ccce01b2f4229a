"""The corrector surface, without its base geoid."""

from dataclasses import replace

from pyproj import CRS

from gridforge.export.format import ExportFormat, described
from gridforge.grid import Grid
from gridforge.models.model import GriddedModel, Model
from gridforge.operation.terms import Heights
from gridforge.settings import ExportSettings

_NAME = "No height system: the corrector alone, without its base grid"
_NOWHERE = f'VERTCRS["{_NAME}",VDATUM["{_NAME}"],CS[vertical,1],AXIS["height",up,LENGTHUNIT["metre",1]]]'


class Corrector(ExportFormat):
    role, ending, order = "corrector", "_corrector.tif", 3

    def is_wanted(self, settings: ExportSettings) -> bool:
        return settings.corrector or super().is_wanted(settings)

    def refusal(self, model: type[Model], *, has_base: bool) -> str | None:
        return None if model.heights is Heights.ALONE else "--corrector belongs to vertical fits. Drop it."

    def grid(self, model: GriddedModel, drawn: Grid) -> Grid:
        if model.base_grid is not None:
            # Without its base it leads to no height system, so it claims neither the target nor the accuracy.
            tags = {key: text for key, text in drawn.metadata.items() if not key.startswith("accuracy")}
            drawn = replace(drawn, target_crs=CRS.from_wkt(_NOWHERE), metadata=tags)
        return described(drawn, f"The corrector surface alone: full grid = base + this grid, and {model.formula}.")


FORMAT = Corrector()
