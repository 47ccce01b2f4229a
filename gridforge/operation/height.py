"""The step that changes heights by a grid: a geoid, or offsets between two height systems."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import inverted, pipeline_text
from gridforge.grid.value import GridKind
from gridforge.operation.registration import height_pairs
from gridforge.operation.sides import height_steps
from gridforge.operation.step import Step
from gridforge.proj.epsg import Entry, Parameter, greenwich_remarks
from gridforge.proj.methods import RegisteredMethod
from gridforge.proj.pipeline import decimal
from gridforge.proj.registration import Pair


@dataclass(frozen=True, eq=False, kw_only=True)
class HeightShift(Step):
    """Its grid is a geoid if the source's heights are ellipsoidal."""

    height_factor: float = 0.0
    """The source height times this is added to the grid's value."""
    subtracts: bool = False
    """Whether offsets between height systems are subtracted, as Canada's are."""

    grid_is_whole = True

    @property
    def is_geoid(self) -> bool:
        return self.source.vertical is None

    @property
    def sign(self) -> int:
        """target = source + sign * grid."""
        return -1 if self.is_geoid or self.subtracts else 1

    @property
    def formula(self) -> str:
        height = "h" if self.is_geoid else "source height"
        term = f" {self.sign * self.height_factor:+.6e} {height}" if self.height_factor else ""
        if self.is_geoid:
            return f"H = h - N{term}, where N is the grid (metres)"
        sign = "-" if self.subtracts else "+"
        return f"target height = source height {sign} offset{term}, where offset is the grid (metres)"

    @property
    def grid_kind(self) -> GridKind:
        return GridKind.GEOID if self.is_geoid else GridKind.VERTICAL

    def steps(self, grid: str | None) -> list[str]:
        scale = [f"+proj=affine +s33={decimal(1 + self.sign * self.height_factor, 14)}"] if self.height_factor else []
        to_radians = self.source.steps_to_radians
        shift = [*to_radians, f"+proj=vgridshift +grids={grid} +multiplier={self.sign}", *inverted(to_radians)]
        return [*height_steps(self.source), *scale, *shift, *inverted(height_steps(self.target))]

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

    def registered_operation(self, pair: Pair, grid: str) -> tuple[RegisteredMethod, str]:
        conversions = {*pair.unit_steps, *inverted(pair.unit_steps)}
        steps = replace(self, source=pair.source, target=pair.target).steps(grid)
        steps = [step for step in steps if step not in conversions]
        if len(steps) == 1 and not self.subtracts:
            return RegisteredMethod.GEOID if self.is_geoid else RegisteredMethod.HEIGHT_OFFSET, grid
        return RegisteredMethod.PIPELINE, pipeline_text(steps)

    def epsg_entry(self, grids: Mapping[str, str], coordinates: Floats) -> Entry:
        source, target, grid = self.source, self.target, grids["grid"]
        assert target.vertical is not None
        lacks = f"the term that depends on height: {self.formula}" if self.height_factor else ""
        remarks = ["The grid's values are metres upward, and are interpolated bilinearly.", *greenwich_remarks(source)]
        if source.vertical is not None:
            start, code, method = source.vertical, 1129, "Vertical Offset by Grid Interpolation (gtg)"
            if self.subtracts:
                code, method = 1126, "Vertical change by geoid grid difference (NRCan)"
            file, interpolation = Parameter(8732, "Vertical offset file", grid), source.geographic
        else:
            code, surface = (1123, "GravityRelatedHeight") if target.height_unit > 0 else (1127, "Depth")
            start, method = source.geographic.to_3d(), f"Geographic3D to {surface} (gtg)"
            file, interpolation = Parameter(8666, "Geoid (height correction) model file", grid), None
        return Entry(
            start,
            target.vertical,
            code,
            method,
            (file,),
            remarks=tuple(remarks),
            lacks=lacks,
            interpolation=interpolation,
        )
