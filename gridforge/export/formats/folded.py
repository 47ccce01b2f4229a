"""A GeoTIFF of horizontal offsets, with the Helmert folded in."""

from dataclasses import replace

import numpy as np

from gridforge.export.format import ExportFormat, derived, described
from gridforge.grid import Grid
from gridforge.models.model import GriddedModel, Model
from gridforge.operation.step import Step
from gridforge.operation.terms import Heights


class Folded(ExportFormat):
    role, ending, order = "folded", "_folded.tif", 2
    stands_alone = True

    def refusal(self, model: type[Model], *, has_base: bool) -> str | None:
        remedy = (
            "Use --format gtx." if model.heights is Heights.ALONE else "It needs the default form, between two datums."
        )
        return None if model.folds else f"--format {self.role} holds horizontal offsets only. {remedy}"

    def grid(self, model: GriddedModel, drawn: Grid) -> Grid:
        return folded_grid(model.step, drawn)


def folded_grid(step: Step, distortion: Grid) -> Grid:
    grid = derived(
        distortion, lambda lon, lat, values: np.hstack([step.folded(lon, lat, values[:, :2]), values[:, 2:]])
    )
    text = (
        f"{step.source.label} to {step.target.label}, Helmert folded in: target = source + grid, positive "
        "north and east."
    )
    return described(replace(grid, target_crs=step.target.geographic), text)


FORMAT = Folded()
