"""The way from a file's own CRS, through a bundle, to the CRS of the result."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS

from gridforge._support.arrays import Floats, Mask
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, metres_per_height_unit, own_code
from gridforge.geodesy.epochs import epoch_text
from gridforge.geodesy.headings import Side
from gridforge.geodesy.longitudes import turns_to
from gridforge.geodesy.same_datum import (
    converted,
    flat_crs,
    has_same_heights,
    has_same_plan,
    on_datum_of,
    shares_datum,
    unit_of_z,
)
from gridforge.operation.sides import compound, input_system, mismatch
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation, Transformed
from gridforge.points.checks.findings import TRUST_HINT
from gridforge.points.headings.epochs import SAME_EPOCH, epochs_of
from gridforge.points.headings.extras import EPOCH
from gridforge.points.headings.height_units import HeightUnit, height_unit
from gridforge.points.sets import Marks
from gridforge.settings.transforming import PassageSettings


def _input_crs(
    operation: Operation, settings: PassageSettings, label: str, stated: CRS | None, *, inverse: bool
) -> tuple[System, list[str], list[str]]:
    """The CRS that a file is taken to be in, with notes and warnings on that."""
    start, end = operation.sides(inverse=inverse)
    given, notes = start if stated is None else System(stated), []
    if settings.from_crs is not None:
        given = input_system(settings.from_crs, start, operation.heights)
        notes.append(f"{label} is taken to be in {given.label}, as --from says.")
    elif stated is not None and (site := _site_named_by(stated, operation)):
        given = site
        notes.append(f"{label} has the CRS of {operation.name}, so its coordinates are the site's.")
    problem = mismatch(given, start, operation.heights)
    if not problem:
        return given, notes, []
    likely = on_datum_of(given, start)
    if settings.trust_coordinates:
        return likely, notes, [f"{label} {problem} It is taken to be in {likely.label}."]
    if not mismatch(given, end, operation.heights):
        raise InputError(f"{label} {problem} {'Drop' if inverse else 'Give'} --inverse.")
    code = own_code(likely.crs) or "with that CRS"
    raise InputError(f"{label} {problem} If it is really in {likely.label}, give --from {code}. {TRUST_HINT}")


def _result_crs(operation: Operation, given: System, asked: Any, *, inverse: bool, is_table: bool) -> System:
    """The CRS of the result, for a file in `given`. `asked` is that of --to, if any."""
    start, end = operation.sides(inverse=inverse)
    if asked is not None:
        wanted = _asked_crs(end, asked, operation.heights)
    elif operation.heights is Heights.ALONE and not has_same_plan(given, end):
        wanted = given if given.vertical is None else System(given.horizontal)
    elif not is_table and end.kind is CrsKind.GEOCENTRIC and given.kind is not end.kind:
        # No GIS draws geocentric coordinates.
        wanted = System(end.geographic)
    else:
        wanted = end
    if given.vertical is not None and wanted.vertical is not None and operation.heights is Heights.CARRIED:
        return _under_own_heights(wanted, given, start, is_asked=asked is not None)
    return wanted


def _asked_crs(end: System, wanted: Any, heights: Heights) -> System:
    """The CRS that the user wants the result in, which must be on the datum that the bundle leads to."""
    system = System.from_user_input(wanted, "CRS of the result")
    if not (has_same_plan(system, end) or shares_datum(system, end)):
        raise InputError(
            f"--to {system.label} is not on the datum of {end.label}, where this transformation leads. "
            "Give a CRS on that datum, such as one of its map projections."
        )
    is_ellipsoidal = system.vertical is None and len(system.crs.axis_info) > 2 and system.kind is not CrsKind.LOCAL
    is_levelled = end.vertical is not None and heights is not Heights.CARRIED
    if (is_ellipsoidal and is_levelled) or (system.vertical is not None and not has_same_heights(system, end)):
        flat = (system.geographic if system.kind is CrsKind.GEOCENTRIC else system.horizontal.to_2d()).to_authority()
        example = f", as in --to {':'.join(flat)}" if flat else ""
        raise InputError(
            f"--to changes the projection only, and {system.label} has other heights. Give a 2D CRS{example}."
        )
    return system


def _under_own_heights(wanted: System, given: System, start: System, *, is_asked: bool) -> System:
    """Heights that are only carried along stay on their own datum, whichever the bundle names."""
    if has_same_heights(given, start) or has_same_heights(given, wanted):
        return wanted
    if is_asked:
        raise InputError(f"--to changes the projection only, and {given.label} has other heights. Give a 2D CRS.")
    return System(wanted.horizontal, wanted.epoch)


def _unit_warnings(operation: Operation, start: System, end: System) -> list[str]:
    if operation.heights is not Heights.CARRIED or start.vertical is None or end.vertical is None:
        return []
    if start.height_unit == end.height_unit:
        return []
    return [
        f"{operation.name} leaves heights as they are, so they stay in the unit of {start.vertical.name}, not "
        f"that of {end.vertical.name}. Fit it again with one vertical CRS on both sides."
    ]


def with_heights(plan: System, vertical: CRS | None, *, has_z: bool) -> CRS:
    """The CRS to write in a file."""
    if plan.kind is CrsKind.GEOCENTRIC:
        return plan.horizontal
    flat = flat_crs(plan)
    if not has_z or vertical is None or plan.kind is CrsKind.LOCAL:
        return plan.horizontal if has_z and plan.kind is CrsKind.GEOGRAPHIC else flat
    crs = compound(flat, vertical)
    return CRS.from_authority(*code) if (code := crs.to_authority(min_confidence=100)) else crs


@dataclass(frozen=True, eq=False)
class Passage:
    """The one way by which the points of a table, the vertices of a layer and the pixels of a raster all go."""

    operation: Operation
    inverse: bool
    settings: PassageSettings
    label: str
    """The file, for messages."""
    given: System
    """What the file is in, with any epoch that it states."""
    wanted: System
    z_unit: float | None = None
    """The metres in a unit of the file's heights, once that is known; it may differ from that of its CRS."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        operation: Operation,
        settings: PassageSettings,
        label: str,
        stated: CRS | None = None,
        epoch: float | None = None,
        *,
        inverse: bool,
        is_table: bool = False,
    ) -> Self:
        """`stated` and `epoch` are the CRS and the coordinate epoch in the file that `label` names."""
        start, end = operation.sides(inverse=inverse)
        given, notes, doubts = _input_crs(operation, settings, label, stated, inverse=inverse)
        wanted = _result_crs(operation, given, settings.to, inverse=inverse, is_table=is_table)
        warnings = [*operation.warnings, *doubts, *_unit_warnings(operation, start, end)]
        if not is_table and stated is None and settings.from_crs is None:
            notes.append(f"{label} names no CRS, and is taken to be in {start.label}.")
        if not is_table and settings.to is None and given.is_plane and not wanted.is_plane and not start.is_plane:
            notes.append(f"{label} is projected, and the result is not. For a map projection, give its CRS with --to.")
        if settings.from_crs is not None:
            epoch = given.epoch or epoch
        # Going back from a reference epoch, the file's own epoch is not the one that is wanted.
        given = replace(given, epoch=None if inverse and start.epoch is not None else epoch)
        passage = cls(operation, inverse, settings, label, given, wanted, notes=notes, warnings=warnings)
        if not is_table and start.kind is CrsKind.LOCAL and operation.x_axes.get(passage.sides[0]) == "north":
            warnings.append(
                f"The fit read its column X as the site's northing, and the x of {label} is taken for the easting. "
                "If that x is the same X, fit again with --x-axis east."
            )
        return passage

    @cached_property
    def ends(self) -> tuple[System, System]:
        return self.operation.sides(inverse=self.inverse)

    @property
    def sides(self) -> tuple[Side, Side]:
        """The operation's names for its `ends`."""
        return ("target", "source") if self.inverse else ("source", "target")

    @property
    def changes_heights(self) -> bool:
        """Whether heights are changed or converted, so that their unit matters."""
        start, end = self.ends
        is_named = self.wanted.vertical is not None and start.height_unit == end.height_unit
        return self.operation.heights is not Heights.CARRIED or end.kind is CrsKind.GEOCENTRIC or is_named

    @cached_property
    def of_heights(self) -> System:
        """The CRS of the file's heights, which is the operation's own unless the file's has another unit for them."""
        start = self.ends[0]
        if start.kind is CrsKind.GEOCENTRIC or self.given.kind is CrsKind.GEOCENTRIC:
            return self.given
        if unit_of_z(self.given, start) is None and self.changes_heights:
            return start
        return self.given

    @property
    def fitted_height_units(self) -> Mapping[str, float]:
        """The units of the fit's own heights, if they apply to this file's."""
        return self.operation.height_units if self.changes_heights and self.of_heights.crs is self.ends[0].crs else {}

    def with_z(self, stated: float | None = None) -> Self:
        """For a layer or a raster that has heights. `stated` is the metres in any unit that it names beside its CRS."""
        side, given = self.sides[0], self.settings.height_unit(self.sides[0])
        if not (self.changes_heights or given):
            return self
        if len(self.given.crs.axis_info) > 2 and self.given.crs is not self.ends[0].crs:
            stated = stated or abs(self.given.height_unit)
        fitted = self.fitted_height_units.get(side)
        unit = height_unit(self.label, side, self.of_heights, given=given, stated=stated, fitted=fitted)
        self.notes.append(f"{self.label}: {side} heights {unit}.")
        self.warnings.extend(filter(None, [unit.warning]))
        return replace(self, z_unit=unit.size)

    @cached_property
    def result_unit(self) -> HeightUnit:
        """That of the result's heights."""
        side, end = self.sides[1], self.ends[1]
        system = self.wanted if self.wanted.vertical is not None else end
        if not self.changes_heights:
            system = self.given
        fitted = (
            self.operation.height_units.get(side) if self.changes_heights and self.wanted.unit == end.unit else None
        )
        return height_unit(self.label, side, system, given=self.settings.height_unit(side), fitted=fitted)

    def result_notes(self, *, is_stated: bool = False) -> list[str]:
        """For a result that has heights: their unit, unless they are as they were. A table's unit may be stated."""
        is_named = is_stated or self.settings.height_unit(self.sides[0]) or not self.result_unit.is_assumed
        if self.wanted.kind is CrsKind.GEOCENTRIC or not (is_named or self.changes_heights):
            return []
        return [f"The result's heights are {self.result_unit}."]

    def epochs(self, marks: Marks, needed: Mask) -> Floats | None:
        """Each point's epoch: from a column, and else from the user or from the file's own coordinate epoch."""
        given, own = self.settings.epoch, self.given.epoch if self.operation.needs_epoch else None
        if given is not None and own is not None and abs(given - own) > SAME_EPOCH:
            raise InputError(
                f"{self.label} is at epoch {epoch_text(own)}, and --epoch {epoch_text(given)} differs from that. "
                "Drop --epoch, or correct the file."
            )
        if given is None and EPOCH.name not in marks.extras:
            given = own
        return epochs_of(marks, given, needed=needed & self.operation.needs_epoch)

    def crs(self, *, has_z: bool) -> CRS:
        """That of the result. It names no vertical CRS whose unit is not that of the heights."""
        is_carried = self.operation.heights is Heights.CARRIED
        vertical = self.wanted.vertical or (self.given.vertical if is_carried else self.ends[1].vertical)
        unit = self.wanted.height_unit if vertical is None else metres_per_height_unit(vertical)
        is_true = self.result_unit.factor_to(unit) == 1 or (is_carried and self.result_unit.is_assumed)
        return with_heights(self.wanted, vertical, has_z=has_z and is_true)

    def transform(
        self, points: Floats, ids: Any = None, epoch: ArrayLike | None = None, *, with_sigma: bool = True
    ) -> Transformed:
        """(n, 3) coordinates in the file's CRS to the result's; NaN outside the grid. A missing height stays so."""
        start, end = self.ends
        entering = converted(points * [1, 1, self._z_factors[0]], self.given, start)
        result = self.operation.transform(entering, inverse=self.inverse, ids=ids, epoch=epoch, with_sigma=with_sigma)
        moved = _finite(converted(result.coordinates, end, self.wanted)) * [1, 1, self._z_factors[1]]
        return replace(result, coordinates=np.where(result.outside[:, None], np.nan, moved))

    @cached_property
    def _z_factors(self) -> tuple[float, float]:
        """From the file's heights to those that the operation takes, and from those that it gives to the result's."""
        (start, end), own = self.ends, self.of_heights.height_unit
        entering = start if self.changes_heights and start.kind is not CrsKind.GEOCENTRIC else self.given
        before = math.copysign(self.z_unit or own, own) / entering.height_unit
        leaving = end if self.changes_heights else self.given
        if end.kind is CrsKind.GEOCENTRIC:
            leaving = self.wanted
        after = 1 / self.result_unit.factor_to(leaving.height_unit)
        if self.wanted.vertical is not None and self.wanted.height_unit * leaving.height_unit < 0:
            after = -after
        return (
            1.0 if self.given.kind is CrsKind.GEOCENTRIC else before,
            1.0 if self.wanted.kind is CrsKind.GEOCENTRIC else after,
        )

    def forward(self, points: Floats, ids: Any = None, epoch: ArrayLike | None = None) -> Transformed:
        """As `transform`, for the vertices of shapes and for pixels."""
        result = self.transform(points, ids, self._epoch if epoch is None else epoch, with_sigma=False)
        moved = result.coordinates
        if self.given.kind is self.wanted.kind is CrsKind.GEOGRAPHIC:
            # PROJ wraps longitudes, which would tear a shape that meets 180 degrees.
            moved[:, 0] += turns_to(moved[:, 0] * self.wanted.unit, points[:, 0] * self.given.unit) / self.wanted.unit
        if self.operation.heights is Heights.ALONE and has_same_plan(self.given, self.wanted):
            # To the last bit, so that shapes which met still meet.
            moved[:, :2] = np.where(np.isnan(moved[:, :2]), np.nan, points[:, :2])
        return result

    @cached_property
    def _epoch(self) -> float | None:
        """That of a whole file."""
        if self.operation.needs_epoch and self.settings.epoch is None and self.given.epoch is None:
            raise InputError(
                f"This transformation depends on time. Give the epoch of {self.label}, as in --epoch 2025.5."
            )
        epochs = self.epochs(Marks(ids=("1",), origin=self.label), np.ones(1, dtype=bool))
        return None if epochs is None else float(epochs[0])

    def back(self, points: Floats) -> Floats:
        start, end = self.ends
        result = self.operation.transform(
            converted(points, self.wanted, end), inverse=not self.inverse, epoch=self._epoch, with_sigma=False
        )
        return _finite(converted(result.coordinates, start, self.given))


type PassageFor = Callable[[str, CRS | None, float | None], Passage]
"""Gives the passage for a file's label, its stated CRS and its coordinate epoch."""


def _finite(points: Floats) -> Floats:
    return np.where(np.isfinite(points[:, :1] + points[:, 1:2]), points, np.nan)


def _site_named_by(stated: CRS, operation: Operation) -> System | None:
    """The bundle's site, if this is the CRS that `pipeline --for crs` or `prj` gave it. A .prj respells the name."""
    sites = [side for side in (operation.source, operation.target) if side.kind is CrsKind.LOCAL]
    names = {re.sub(r"[\W_]", "", name, flags=re.ASCII) for name in (stated.name, operation.name)}
    if len(sites) != 1 or len(names) != 1 or not (stated.is_projected or stated.type_name.startswith("Derived")):
        return None
    # A bundle may be named after any CRS.
    is_other_side = any(has_same_plan(System(stated), side) for side in (operation.source, operation.target))
    return None if is_other_side or stated.to_authority("EPSG", min_confidence=90) else sites[0]


@dataclass(frozen=True)
class TransformedFile:
    """What came of moving a file."""

    path: Path | None
    """The file that was written; None for an open stream."""
    is_complete: bool
    """False if some points, features or pixels lay outside the grid, and were left empty."""
    notes: tuple[str, ...]
    """What was moved, and between which CRSs."""
    warnings: tuple[str, ...]
    """Of what was left empty, and what the output's format could not hold."""
