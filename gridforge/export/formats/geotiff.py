"""The grid that the pipeline uses."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.export.format import ExportFormat, derived, described
from gridforge.grid import Grid
from gridforge.models.model import GriddedModel


class GeoTiff(ExportFormat):
    role, ending, order = "grid", ".tif", 0

    def grid(self, model: GriddedModel, drawn: Grid) -> Grid:
        def with_base(lon: Floats, lat: Floats, values: Floats) -> Floats:
            base = model.base_at(lon, lat)
            return np.column_stack([values[:, 0] + base, np.where(np.isnan(base), np.nan, values[:, 1])])

        return described(drawn if model.base_grid is None else derived(drawn, with_base), model.grid_description)


FORMAT = GeoTiff()
