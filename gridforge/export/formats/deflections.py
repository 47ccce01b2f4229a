"""Deflections of the vertical, from the gravimetric geoid alone: a corrector surface is not gravity."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.export.format import ExportFormat
from gridforge.export.scratch import DerivedValues
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.units import ARC_SECOND
from gridforge.grid import Band, Grid, GridKind, interpolate
from gridforge.models.model import GriddedModel, Model
from gridforge.operation.terms import Heights
from gridforge.settings import ExportSettings

_BANDS = Band("deflection_north", "arc-second"), Band("deflection_east", "arc-second")
_FORMULA = "Deflections of the vertical, of the gravimetric geoid: xi = -dN/d(north), eta = -dN/d(east)."


class Deflections(ExportFormat):
    role, ending, order = "deflections", "_deflections.tif", 4

    def is_wanted(self, settings: ExportSettings) -> bool:
        return settings.deflections or super().is_wanted(settings)

    def refusal(self, model: type[Model], *, has_base: bool) -> str | None:
        if model.heights is not Heights.ALONE:
            return "--deflections belongs to vertical fits. Drop it."
        return None if has_base else "Deflections come from the gravimetric geoid. Give --geoid, or drop --deflections."

    def grid(self, model: GriddedModel, drawn: Grid) -> Grid:
        assert model.base_grid is not None
        return deflection_grid(model.base_grid, model.ellipsoid, drawn)

    def grid_kind(self, main: GridKind) -> GridKind:
        return GridKind.DEFLECTION


FORMAT = Deflections()


def deflection_grid(base: Grid, ellipsoid: Ellipsoid, drawn: Grid) -> Grid:
    """On the drawing's main lattice: the base's own deflections if it has them, else its slopes."""
    names = [band.name for band in base.bands]
    cell = min((subgrid.lattice for subgrid in base.subgrids), key=lambda lattice: lattice.dy)

    def deflections(lon: Floats, lat: Floats, _: Floats) -> Floats:
        here = interpolate(base, lon, lat)
        if all(band.name in names for band in _BANDS):
            return here[[names.index(band.name) for band in _BANDS]].T

        def rise(dx: float, dy: float) -> Floats:
            """Over one cell of the base: a central difference, or a one-sided one at its rim."""
            ahead, behind = (
                sign * (interpolate(base, lon + sign * dx, lat + sign * dy)[0] - here[0]) for sign in (1, -1)
            )
            both = np.where(np.isnan(ahead), behind, ahead) + np.where(np.isnan(behind), ahead, behind)
            return np.asarray(both / 2)

        east, north = ellipsoid.metres_per_degree(lat)
        return (
            -np.column_stack([rise(0, cell.dy) / (north * cell.dy), rise(cell.dx, 0) / (east * cell.dx)]) / ARC_SECOND
        )

    main = drawn.subgrids[0]
    kept = {key: text for key, text in drawn.metadata.items() if not key.startswith("accuracy")}
    subgrids = (replace(main, values=DerivedValues(main, deflections)),)
    return Grid(
        GridKind.DEFLECTION, _BANDS, subgrids, drawn.crs, metadata=kept | {"TIFFTAG_IMAGEDESCRIPTION": _FORMULA}
    )
