"""The way from a file's own CRS, through a bundle, to the CRS of the result."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, crs_label
from gridforge.geodesy.longitudes import turns_to
from gridforge.geodesy.same_datum import converted, flat_crs, has_same_plan, shares_datum
from gridforge.operation.sides import compound
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.points.checks.findings import TRUST_HINT


def result_system(end: System, wanted: Any) -> System:
    """The CRS that the user wants the result in, which must be on the datum that the bundle leads to."""
    system = System.from_user_input(wanted, "CRS of the result")
    if not (has_same_plan(system, end) or shares_datum(system, end)):
        raise InputError(
            f"--to {system.label} is not on the datum of {end.label}, where this transformation leads. "
            "Give a CRS on that datum, such as one of its map projections."
        )
    if system.vertical is not None and not _same_heights(system, end):
        raise InputError(f"--to changes the projection only, and {system.label} has other heights. Give a 2D CRS.")
    return system


def _same_heights(one: System, other: System) -> bool:
    return one.vertical is not None and other.vertical is not None and one.vertical.equals(other.vertical)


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
    operation: Operation
    inverse: bool
    given: System
    wanted: System
    epoch: float | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        operation: Operation,
        label: str,
        stated: CRS | None,
        *,
        inverse: bool,
        to: Any,
        epoch: float | None,
        trust: bool,
    ) -> Self:
        """`stated` is the CRS in the file that `label` names."""
        start, end = operation.sides(inverse=inverse)
        given, notes, warnings = start if stated is None else System(stated), [], list(operation.warnings)
        if stated is not None and (site := _site_named_by(stated, operation)):
            given = site
            notes.append(f"{label} has the CRS of {operation.name}, so its coordinates are the site's.")
        if problem := _mismatch(given, start, operation.heights):
            if not trust:
                other_way = not _mismatch(given, end, operation.heights)
                remedy = f"{'Drop' if inverse else 'Give'} --inverse." if other_way else f"Check the CRS. {TRUST_HINT}"
                raise InputError(f"{label} {problem} {remedy}")
            given = start
            warnings.append(f"{label} {problem} It is taken to be in that.")
        if stated is None:
            notes.append(f"{label} names no CRS, and is taken to be in {start.label}.")
        if to is not None:
            wanted = result_system(end, to)
        elif operation.heights is Heights.ALONE and not has_same_plan(given, end):
            wanted = given
        else:
            # No GIS draws geocentric coordinates.
            wanted = System(end.geographic) if end.kind is CrsKind.GEOCENTRIC and given.kind is not end.kind else end
            if given.is_plane and not wanted.is_plane and not start.is_plane:
                notes.append(
                    f"{label} is projected, and the result is not. For a map projection, give its CRS with --to."
                )
        return cls(operation, inverse, given, wanted, epoch, notes, warnings)

    @cached_property
    def ends(self) -> tuple[System, System]:
        return self.operation.sides(inverse=self.inverse)

    def crs(self, *, has_z: bool) -> CRS:
        """That of the result."""
        is_carried = self.operation.heights is Heights.CARRIED
        return with_heights(self.wanted, self.given.vertical if is_carried else self.ends[1].vertical, has_z=has_z)

    def forward(self, points: Floats, ids: Any = None) -> Floats:
        """(n, 3) coordinates in the file's CRS to the result's; NaN outside the grid. A missing height stays so."""
        start, end = self.ends
        result = self.operation.transform(
            converted(points, self.given, start), inverse=self.inverse, ids=ids, epoch=self.epoch
        )
        if ids is not None and len(self.warnings) < 3:
            self.warnings.extend(result.warnings)
        moved = _finite(converted(result.coordinates, end, self.wanted))
        if self.given.kind is self.wanted.kind is CrsKind.GEOGRAPHIC:
            # PROJ wraps longitudes, which would tear a shape that meets 180 degrees.
            moved[:, 0] += turns_to(moved[:, 0] * self.wanted.unit, points[:, 0] * self.given.unit) / self.wanted.unit
        if self.operation.heights is Heights.ALONE and has_same_plan(self.given, self.wanted):
            # To the last bit, so that shapes which met still meet.
            moved[:, :2] = np.where(np.isnan(moved[:, :2]), np.nan, points[:, :2])
        return moved

    def back(self, points: Floats) -> Floats:
        start, end = self.ends
        result = self.operation.transform(
            converted(points, self.wanted, end), inverse=not self.inverse, epoch=self.epoch
        )
        return _finite(converted(result.coordinates, start, self.given))


def _finite(points: Floats) -> Floats:
    return np.where(np.isfinite(points[:, :1] + points[:, 1:2]), points, np.nan)


def _site_named_by(stated: CRS, operation: Operation) -> System | None:
    """The bundle's site, if this is the CRS that `pipeline --for crs` or `prj` gave it. A .prj respells the name."""
    sites = [side for side in (operation.source, operation.target) if side.kind is CrsKind.LOCAL]
    names = {re.sub(r"[\W_]", "", name, flags=re.ASCII) for name in (stated.name, operation.name)}
    return sites[0] if len(sites) == len(names) == 1 and not stated.is_engineering else None


def _mismatch(given: System, start: System, heights: Heights) -> str | None:
    if not (has_same_plan(given, start) or shares_datum(given, start)):
        return f"is in {given.label}, and this transformation starts from {start.label}."
    if heights is not Heights.CARRIED and given.vertical is not None and not _same_heights(given, start):
        return f"has heights in {crs_label(given.vertical)}, and this transformation starts from {start.label}."
    return None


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
