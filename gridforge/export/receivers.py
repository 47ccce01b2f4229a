"""What the formats for receivers' software share. PROJ reads none of them, so each is read back and compared."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge.errors import CheckError, InputError
from gridforge.export.format import ExportFormat
from gridforge.export.formats.geotiff import GeoTiff
from gridforge.grid import Grid, GridKind, interpolate
from gridforge.grid.reading import open_grid
from gridforge.models.model import GriddedModel, Model
from gridforge.operation.reference import AGREEMENT
from gridforge.operation.terms import Heights

_SAMPLE = 1000


class ReceiverFormat(ExportFormat):
    copies_heights, holds_subgrids = True, False
    geoid_only = True
    """Whether its readers always subtract the values from heights."""

    def refusal(self, model: type[Model], *, has_base: bool) -> str | None:
        if model.heights is Heights.ALONE:
            return None
        return f"--format {self.role} holds heights only. {'Use --format ntv2' if model.folds else 'Drop --format'}."

    def grid(self, model: GriddedModel, drawn: Grid) -> Grid:
        if self.geoid_only and model.grid_kind is not GridKind.GEOID:
            raise InputError(
                f"--format {self.role} holds a geoid, and this model joins two height systems. Use --format gtx or xyz."
            )
        grid = GeoTiff().grid(model, drawn)
        # That is the formats' word for a surface that is fitted to bench marks.
        return replace(grid, metadata={**grid.metadata, "isg_model_type": "hybrid"})

    def write(self, grid: Grid, path: Path) -> None:
        try:
            super().write(grid, path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), f"--format {self.role}")) from None
        west, south, east, north = grid.bounds
        lon, lat = np.random.default_rng(0).uniform([west, south], [east, north], (_SAMPLE, 2)).T
        # Read as this kind, a cell beside a gap has no value. A list of nodes ends at the last that has one.
        heights = interpolate(replace(grid, kind=GridKind.GEOCENTRIC), lon, lat)[0]
        gaps = np.abs(interpolate(open_grid(path).grid, lon, lat)[0] - heights)
        if not (gaps[np.isfinite(heights)] <= AGREEMENT).all():
            raise CheckError(f"Self-check failed: {path.name} does not read back as written. Nothing was written.")
