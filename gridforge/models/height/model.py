"""A height transformation: a base grid, a corrector surface and collocation, added up in one grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.collocation import Signal
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, inverted, offering_local, parse_crs, pipeline_text, unbound
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.grid import Band, Grid, GridKind
from gridforge.models.details import Details
from gridforge.models.height.corrector import Corrector
from gridforge.models.height.registration import height_pairs
from gridforge.models.height.sections import HeightDetails, height_lines
from gridforge.models.model import GriddedModel, Heights, height_steps
from gridforge.models.tin_frame import TinFrame, height_frame
from gridforge.proj.epsg import Entry, Parameter, greenwich_remarks
from gridforge.proj.methods import Method
from gridforge.proj.pipeline import decimal
from gridforge.proj.registration import Pair


def height_systems(source: Any, target: Any) -> tuple[System, System]:
    """Both sides in full: the source with its third axis, and the target on the source's horizontal CRS."""
    start = System.from_user_input(source, "source CRS")
    if start.kind not in (CrsKind.GEOGRAPHIC, CrsKind.PROJECTED):
        raise InputError(f"The source {start.label} is {start.kind}. Give a geographic, projected or compound CRS.")
    with offering_local("a site's own height datum"):
        given = unbound(target.crs if isinstance(target, System) else parse_crs(target, "target CRS", vertical=True))
    vertical = System(given).vertical if given.is_compound else given
    if vertical is None or not vertical.is_vertical:
        raise InputError(f"The target {given.name!r} is not a vertical CRS. Give one, such as EPSG:5711, or `local`.")
    plan = start.horizontal.to_2d()
    parts = [plan.to_json_dict(), vertical.to_json_dict()]
    end = CRS.from_json_dict({"type": "CompoundCRS", "name": f"{plan.name} + {vertical.name}", "components": parts})
    return (start if start.vertical is not None else System(start.horizontal.to_3d())), System(end)


@dataclass(frozen=True, eq=False)
class VerticalModel(GriddedModel):
    corrector: Corrector
    parameters: Floats
    base: Grid | None
    """A bundle does not hold its base geoid, so a model read from one has none until it is given."""
    base_name: str | None

    kind = "vertical"
    title = "Height transformation"
    heights = Heights.ALONE
    needs_grid = True
    sigma_bands: ClassVar = {"height": 1}
    components = ("height",)

    def to_dict(self) -> dict[str, Any]:
        return {"corrector": self.corrector.to_dict(), "parameters": self.parameters.tolist(), "base": self.base_name}

    @classmethod
    def from_dict(cls, source: System, target: System, field: Signal, saved: dict[str, Any]) -> Self:
        corrector = Corrector.from_dict(Ellipsoid.of(source), saved["corrector"])
        return cls(source, target, field, corrector, np.array(saved["parameters"], float), None, saved["base"])

    @classmethod
    def systems(cls, source: Any, target: Any) -> tuple[System, System]:
        return height_systems(source, target)

    @property
    def base_grid(self) -> Grid | None:
        return self.base

    def without_base(self) -> Self:
        return replace(self, base=None)

    @property
    def lacks(self) -> str | None:
        return "base geoid" if self.base is None and self.base_name is not None else None

    @property
    def grid_description(self) -> str:
        partial = " This grid alone is not the full model." if self.height_factor else ""
        return f"{self.source.label} to {self.target.label}: {self.formula}.{partial}"

    @property
    def is_geoid(self) -> bool:
        return self.source.vertical is None

    @property
    def sign(self) -> int:
        """target = source + sign * grid."""
        return -1 if self.is_geoid else 1

    @property
    def height_factor(self) -> float:
        return self.corrector.height_factor(self.parameters)

    @property
    def formula(self) -> str:
        term = f"{self.sign * self.height_factor:+.6e}" if self.height_factor else ""
        if self.is_geoid:
            return f"H = h - N{term and f' {term} h'}, where N is the grid (metres)"
        return (
            f"target height = source height + offset{term and f' {term} source height'}, where offset is the "
            "grid (metres)"
        )

    @property
    def grid_kind(self) -> GridKind:
        return GridKind.GEOID if self.is_geoid else GridKind.VERTICAL

    @property
    def bands(self) -> tuple[Band, ...]:
        name = "geoid_undulation" if self.is_geoid else "vertical_offset"
        return Band(name, "metre"), Band(f"{name}_uncertainty", "metre")

    @property
    def grid_crss(self) -> tuple[CRS | None, CRS | None]:
        return self.source.vertical, self.target.vertical

    def design_at(self, points: Floats) -> Floats:
        return self.corrector.design(*self.ellipsoid.angles(points), self.corrector.centre[2])[:, None]

    def band_values(self, lon: Floats, lat: Floats, signal: Floats) -> Floats:
        return signal + (self.corrector.design(lon, lat, 0.0) @ self.parameters)[..., None]

    def base_at(self, lon: Floats, lat: Floats) -> Floats:
        if self.lacks:
            raise InputError(f"This model was fitted on the geoid {self.base_name}. Give that grid to evaluate it.")
        return super().base_at(lon, lat)

    def apply(self, coordinates: Floats) -> Floats:
        lon, lat, height = self.source.to_geodetic(coordinates).T
        offset = self.base_at(lon, lat) + self.values_at(lon, lat)[:, 0] + self.height_factor * height
        return np.column_stack([coordinates[:, :2], (height + self.sign * offset) / self.target.height_unit])

    def steps(self, grid: str | None) -> list[str]:
        scale = [f"+proj=affine +s33={decimal(1 + self.sign * self.height_factor, 14)}"] if self.height_factor else []
        to_radians = self.source.steps_to_radians
        shift = [*to_radians, f"+proj=vgridshift +grids={grid} +multiplier={self.sign}", *inverted(to_radians)]
        return [*height_steps(self.source), *scale, *shift, *inverted(height_steps(self.target))]

    @property
    def tin_frame(self) -> TinFrame:
        if self.height_factor:
            raise InputError(
                "A triangulation cannot hold a term in height. Use another --surface, or drop --format tin."
            )
        lon, _ = self.ellipsoid.angles(self.field.sites.positions)
        return height_frame(self.source, self.target, lon, (height_steps(self.source), height_steps(self.target)))

    @classmethod
    def summary_lines(cls, details: Details) -> dict[str, list[str]]:
        return height_lines(cast(HeightDetails, details))

    def surfaces(self, lon: Floats, lat: Floats, values: Floats) -> list[tuple[str, str, Floats]]:
        if self.base_name is not None:
            return [("Corrector surface", f"What the fit adds to {self.base_name}.", values[..., 0])]
        return [("Geoid undulation" if self.is_geoid else "Height offset", "The grid's values.", values[..., 0])]

    @property
    def not_a_geoid(self) -> str | None:
        if not self.is_geoid:
            return "ties heights to the ellipsoid, and this model joins two height systems"
        return "applies the grid alone, and this model also has a term in height" if self.height_factor else None

    @property
    def raster_fault(self) -> str | None:
        if self.source.height_unit != self.target.height_unit:
            return (
                "gdalwarp gets an elevation model's heights wrong where their unit or direction changes, "
                "as it does here."
            )
        return "gdalwarp leaves this model's term in height out of an elevation model." if self.height_factor else None

    def registered_pairs(self) -> list[Pair]:
        return height_pairs(self.source, self.target)

    def registered_operation(self, pair: Pair, grid: str) -> tuple[Method, str]:
        conversions = {*pair.unit_steps, *inverted(pair.unit_steps)}
        steps = replace(self, source=pair.source, target=pair.target).steps(grid)
        steps = [step for step in steps if step not in conversions]
        if len(steps) == 1:
            return Method.GEOID if self.is_geoid else Method.HEIGHT_OFFSET, grid
        return Method.PIPELINE, pipeline_text(steps)

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        source, target, grid = self.source, self.target, grids["grid"]
        assert target.vertical is not None
        lacks = f"the term that depends on height: {self.formula}" if self.height_factor else ""
        remarks = ["The grid's values are metres upward, and are interpolated bilinearly.", *greenwich_remarks(source)]
        if source.vertical is not None:
            start, code, method = source.vertical, 1129, "Vertical Offset by Grid Interpolation (gtg)"
            file, interpolation = Parameter(8732, "Vertical offset file", grid), source.geographic
        else:
            code, surface = (1123, "GravityRelatedHeight") if target.height_unit > 0 else (1127, "Depth")
            start, method = source.geographic.to_3d(), f"Geographic3D to {surface} (gtg)"
            file, interpolation = Parameter(8666, "Geoid (height correction) model file", grid), None
        return Entry(start, target.vertical, code, method, (file,), tuple(remarks), lacks, interpolation)
