"""The pairs of coded CRSs under which a bundle is registered, and its operation for each.

PROJ reaches projected and compound CRSs through the geographic and vertical CRSs beneath them. So those are
always registered, whatever the bundle was fitted in.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from pyproj import CRS

from gridforge.bundle import Bundle
from gridforge.clients.auxiliary import Method, Row
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, crs_label, inverted, own_code, pipeline_text
from gridforge.geodesy.longitudes import wrapped
from gridforge.models.datum.model import DatumModel, GeocentricModel
from gridforge.models.height.model import VerticalModel
from gridforge.proj.codes import GEOCENTRIC, GEOGRAPHIC_2D, GEOGRAPHIC_3D, geodetic_code, is_registered, vertical_code
from gridforge.proj.operation import extent
from gridforge.proj.pipeline import in_crs_axis_order


@dataclass(frozen=True)
class Pair:
    source_code: str
    target_code: str
    source: System
    """What a program would ask PROJ for. For heights that is a 3D or compound CRS."""
    target: System
    interpolation: str | None = None
    twins: tuple[tuple[str, str], ...] = ()
    """Codes of `source` and `target`, each with the one that takes its place in another edition of EPSG."""

    @classmethod
    def between(cls, source: str, target: str) -> Self:
        return cls(source, target, System(CRS(source)), System(CRS(target)))

    @property
    def unit_steps(self) -> list[str]:
        """To radians on the CRS's own meridian. PROJ puts these round a height operation by itself."""
        return [step for step in self.source.steps_to_radians if "+pm=" not in step]

    @property
    def is_projected(self) -> bool:
        """If so its row hides nothing, since PROJ goes on to the CRSs beneath."""
        return CrsKind.PROJECTED in (self.source.kind, self.target.kind)

    @property
    def is_spatial(self) -> bool:
        return has_ellipsoidal_heights(self.source) and has_ellipsoidal_heights(self.target)


def has_ellipsoidal_heights(system: System) -> bool:
    return len(system.horizontal.axis_info) == 3


def pairs_of(bundle: Bundle) -> list[Pair]:
    """The main pair first, and projected ones last. Raises InputError if the bundle cannot be registered."""
    model = bundle.model
    if isinstance(model, VerticalModel):
        return _height_pairs(model)
    if not isinstance(model, DatumModel):
        raise InputError(
            f"{bundle.name} joins a site grid, which has no datum by which PROJ could look it up. "
            "Give programs its pipeline instead: see `gridforge pipeline --help`."
        )
    sides = model.source, model.target
    flat = [_required(geodetic_code(side.horizontal, GEOGRAPHIC_2D), side.horizontal) for side in sides]
    _require_distinct(*flat)
    kinds = [tuple(_kind(side) for side in sides)]
    if isinstance(model, GeocentricModel):
        kinds += [(GEOGRAPHIC_3D, GEOGRAPHIC_3D), (GEOCENTRIC, GEOCENTRIC)]
    codes = [tuple(flat)]
    for wanted in kinds:
        source, target = (geodetic_code(side.horizontal, kind) for side, kind in zip(sides, wanted, strict=True))
        if source and target:
            codes.append((source, target))
    # EPSG moves projected CRSs to new datum entries, so another PROJ may find another CRS beneath the same code.
    codes += product(*([code, *_projected_code(side)] for code, side in zip(flat, sides, strict=True)))
    return [Pair.between(*pair) for pair in dict.fromkeys(codes)]


def _projected_code(system: System) -> list[str]:
    code = own_code(system.horizontal) if system.kind is CrsKind.PROJECTED else None
    return [code] if code and is_registered(code, system.horizontal) else []


def _kind(system: System) -> str:
    if system.kind is CrsKind.GEOCENTRIC:
        return GEOCENTRIC
    return GEOGRAPHIC_3D if has_ellipsoidal_heights(system) else GEOGRAPHIC_2D


def _height_pairs(model: VerticalModel) -> list[Pair]:
    plan = model.source.horizontal
    flat = _required(geodetic_code(plan, GEOGRAPHIC_2D), plan)

    def choices(vertical: CRS | None) -> dict[str, System]:
        if vertical is None:
            code = geodetic_code(plan, GEOGRAPHIC_3D) or flat
            return {code: System(CRS(code).to_3d())}
        codes = [_required(vertical_code(vertical), vertical)]
        # Between two height systems, PROJ does not change the unit on both sides by itself.
        codes += [own] if not model.is_geoid and (own := own_code(vertical)) and is_registered(own, vertical) else []
        return {code: System(CRS(f"{flat}+{code}")) for code in codes}

    sources, targets = choices(model.source.vertical), choices(model.target.vertical)
    _require_distinct(next(iter(sources)), next(iter(targets)))
    interpolation = None if model.is_geoid else flat
    return [Pair(start, end, sources[start], targets[end], interpolation) for start, end in product(sources, targets)]


def _required(code: str | None, crs: CRS) -> str:
    if code is None:
        raise InputError(
            f"PROJ looks operations up by code, and its database has none for the datum of the CRS "
            f"{crs_label(crs)!r}. Fit again with a CRS on a registered datum, or give programs a printed "
            "form, which needs no code: `gridforge pipeline BUNDLE`, or with --for bound for a datum shift or geoid."
        )
    return code


def _require_distinct(source: str, target: str) -> None:
    if source == target:
        raise InputError(
            f"Both sides are on the datum of {source}, and PROJ looks for no transformation within one datum. "
            "Give programs the pipeline instead: see `gridforge pipeline --help`."
        )


def own_row(bundle: Bundle, pair: Pair, grid: str, name: str, accuracy: float) -> Row:
    """`grid` is the bare name of the installed grid."""
    model = bundle.model
    if isinstance(model, VerticalModel):
        method, definition = _height_definition(model, pair, grid)
    else:
        assert isinstance(model, DatumModel)
        method, definition = Method.PIPELINE, _datum_pipeline(model, pair, grid)
    area = "".join(filter(str.isprintable, bundle.manifest.area_of_use))[:500]
    return Row(
        name=name,
        source=pair.source_code,
        target=pair.target_code,
        method=method,
        definition=definition,
        accuracy=accuracy,
        extent=extent(served_bounds(bundle)),
        # PROJ passes over an operation whose area has these very characters.
        area=area.replace("- offshore", "offshore"),
        remarks=f"Fitted by gridforge. Cross-validated accuracy {bundle.manifest.accuracy_m:g} m.",
        interpolation=pair.interpolation,
    )


def _datum_pipeline(model: DatumModel, pair: Pair, grid: str) -> str:
    steps = replace(model, source=pair.source, target=pair.target).steps(grid)
    if isinstance(model, GeocentricModel) and not any(map(has_ellipsoidal_heights, (pair.source, pair.target))):
        # Between 2D CRSs the third coordinate may be a levelled height, which a change of datum leaves alone.
        steps = ["+proj=push +v_3", *steps, "+proj=pop +v_3"]
    return in_crs_axis_order(pipeline_text(steps), pair.source, pair.target)


def _height_definition(model: VerticalModel, pair: Pair, grid: str) -> tuple[Method, str]:
    conversions = {*pair.unit_steps, *inverted(pair.unit_steps)}
    steps = replace(model, source=pair.source, target=pair.target).steps(grid)
    steps = [step for step in steps if step not in conversions]
    if len(steps) == 1:
        return Method.GEOID if model.is_geoid else Method.HEIGHT_OFFSET, grid
    return Method.PIPELINE, pipeline_text(steps)


def served_bounds(bundle: Bundle) -> tuple[float, ...]:
    """The bundle's bounds together with their image, since PROJ tests a point on its way back against them too."""
    assert bundle.manifest.bounds is not None
    reference = bundle.reference
    shift = bundle.target.to_geodetic(reference.target)[:, :2] - bundle.source.to_geodetic(reference.source)[:, :2]
    shift = np.column_stack([wrapped(shift[:, 0]), shift[:, 1]]).round(6)
    west, south, east, north = np.add(bundle.manifest.bounds, [*shift.min(0, initial=0), *shift.max(0, initial=0)])
    return float(west), max(float(south), -90), float(east), min(float(north), 90)
