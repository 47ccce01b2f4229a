"""The grid files of a bundle, from one drawing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS

from gridforge.arrays import Floats
from gridforge.errors import InputError
from gridforge.export.deflections import deflection_grid
from gridforge.export.scratch import DerivedValues
from gridforge.grid import Grid
from gridforge.models.datum import HorizontalModel
from gridforge.models.heights import VerticalModel
from gridforge.models.model import GriddedModel
from gridforge.settings.values import ExportSettings, Format

_ENDINGS = {
    "grid": ".tif",
    "gtx": ".gtx",
    "ntv2": ".gsb",
    "folded": "_folded.tif",
    "corrector": "_corrector.tif",
    "deflections": "_deflections.tif",
}


@dataclass(frozen=True, eq=False)
class Product:
    role: str
    file: str
    grid: Grid


def require_possible(settings: ExportSettings, kind: str, *, has_grid: bool, has_geoid: bool) -> None:
    """Refuse outputs that this kind of model cannot have."""
    for wanted in set(settings.format) - {Format.GEOTIFF}:
        if wanted is Format.GTX and kind != "vertical":
            raise InputError("GTX holds heights only. For a horizontal fit use --format ntv2.")
        if wanted is not Format.GTX and kind != "horizontal":
            remedy = "Use --format gtx." if kind == "vertical" else "It needs the default form, between two datums."
            raise InputError(f"--format {wanted} holds horizontal offsets only. {remedy}")
    if (settings.corrector or settings.deflections) and kind != "vertical":
        raise InputError("--corrector and --deflections belong to vertical fits. Drop them.")
    if settings.deflections and not has_geoid:
        raise InputError("Deflections come from the gravimetric geoid. Give --geoid, or drop --deflections.")
    if settings.spacing is not None and not has_grid:
        raise InputError("This model has no grid, so --spacing has no use. Drop it.")


def products(model: GriddedModel, drawn: Grid, name: str, settings: ExportSettings, *, main: bool) -> list[Product]:
    """With `main` false, the pipeline needs no grid, and only folded ones are made."""
    grids: dict[str, Grid] = {}
    if isinstance(model, VerticalModel):
        grids = _vertical(model, drawn, settings)
    elif main:
        grids["grid"] = _described(
            drawn,
            f"Distortion of {model.source.label}, to be taken out before the Helmert "
            f"step to {model.target.label}. This grid alone is not the transformation: {model.formula}.",
        )
    if isinstance(model, HorizontalModel):
        folded = _folded(model, drawn)
        grids |= {str(wanted): folded for wanted in (Format.NTV2, Format.FOLDED) if wanted in settings.format}
    return [Product(role, name + _ENDINGS[role], grid) for role, grid in grids.items()]


def _described(grid: Grid, description: str) -> Grid:
    return replace(grid, metadata={**grid.metadata, "TIFFTAG_IMAGEDESCRIPTION": description})


def _derived(grid: Grid, change: Callable[[Floats, Floats, Floats], Floats]) -> Grid:
    return replace(grid, subgrids=tuple(replace(part, values=DerivedValues(part, change)) for part in grid.subgrids))


def _folded(model: HorizontalModel, drawn: Grid) -> Grid:
    grid = _derived(drawn, lambda lon, lat, values: np.hstack([model.folded(lon, lat, values[:, :2]), values[:, 2:]]))
    text = (
        f"{model.source.label} to {model.target.label}, Helmert folded in: target = source + grid, positive "
        "north and east."
    )
    return _described(replace(grid, target_crs=model.target.geographic), text)


def _corrector_alone(drawn: Grid) -> Grid:
    """Without its base, the corrector leads to no height system, so it claims neither the target nor the accuracy."""
    name = "No height system: the corrector alone, without its base grid"
    nowhere = CRS.from_wkt(f'VERTCRS["{name}",VDATUM["{name}"],CS[vertical,1],AXIS["height",up,LENGTHUNIT["metre",1]]]')
    tags = {key: text for key, text in drawn.metadata.items() if key not in ("accuracy", "accuracy_method")}
    return replace(drawn, target_crs=nowhere, metadata=tags)


def _vertical(model: VerticalModel, drawn: Grid, settings: ExportSettings) -> dict[str, Grid]:
    def with_base(lon: Floats, lat: Floats, values: Floats) -> Floats:
        base = model.base_at(lon, lat)
        return np.column_stack([values[:, 0] + base, np.where(np.isnan(base), np.nan, values[:, 1])])

    partial = " This grid alone is not the full model." if model.height_factor else ""
    full = drawn if model.base is None else _derived(drawn, with_base)
    grids = {"grid": _described(full, f"{model.source.label} to {model.target.label}: {model.formula}.{partial}")}
    if Format.GTX in settings.format:
        grids["gtx"] = grids["grid"]
    if settings.corrector:
        alone = drawn if model.base is None else _corrector_alone(drawn)
        grids["corrector"] = _described(
            alone, f"The corrector surface alone: full grid = base + this grid, and {model.formula}."
        )
    if settings.deflections and model.base is not None:
        grids["deflections"] = deflection_grid(model.base, model.ellipsoid, drawn)
    return grids
