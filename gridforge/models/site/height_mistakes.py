"""Mistakes in a site's heights: a code that stands for no height, and a wrong unit."""

from dataclasses import replace

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import marks as mark_list
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.headings import SIDES, Side
from gridforge.geodesy.units import LENGTH_UNITS, length_name, same_length
from gridforge.models.site.control import Control
from gridforge.models.site.marks import with_blank_heights
from gridforge.points import CommonPoints
from gridforge.points.checks.findings import TRUST_HINT, warnings_from
from gridforge.points.checks.heights import HIGHEST_GEOID, off_the_ground, placeholder_heights
from gridforge.points.headings.height_units import leaves_unit_open, unit_flag

_UNITS = tuple(LENGTH_UNITS[name] for name in ("m", "ft", "cm", "mm"))


def without_placeholders(points: CommonPoints, control: Control, kept: Mask) -> CommonPoints:
    """The marks, with a blank for each height that is a code. Control that was never levelled often has 0."""
    sides = [with_blank_heights(side) for side in (points.source, points.target)]
    units = [frame.system.height_unit for frame in control.frames]
    is_code = np.zeros((len(points), 2), dtype=bool)
    is_code[kept] = placeholder_heights(control.sides[0][kept, 2], control.sides[1][kept, 2], units)
    if not is_code.any():
        return points
    codes = " or ".join(f"{code:g}" for code in np.unique(np.column_stack([side[:, 2] for side in sides])[is_code]))
    for side, blank in zip(sides, is_code.T, strict=True):
        side[blank, 2] = np.nan
    whose = " or ".join(side for side, found in zip(SIDES, is_code.T, strict=True) if found.any())
    warning = (
        f"The {whose} height of {codes} at {mark_list(points.ids, is_code.any(axis=1))} is taken to mean that none is "
        f"known, as with --position-only. {TRUST_HINT}"
    )
    return replace(points, source=sides[0], target=sides[1], warnings=(*points.warnings, warning))


def unit_warnings(control: Control, heights: tuple[Floats, Floats], *, trust: bool) -> list[str]:
    """Refuse heights that rise and fall as if in another unit, or whose unit nothing tells. They are in metres."""
    origin, difference = control.points.origin, heights[1] - heights[0]
    systems = dict(zip(SIDES, (frame.system for frame in control.frames), strict=True))

    def differences(side: Side, unit: float) -> Floats:
        factor = unit / (control.points.height_units.get(side) or abs(systems[side].height_unit))
        return heights[1] - factor * heights[0] if side == "source" else factor * heights[1] - heights[0]

    # The relief shows only the ratio of the two units, so the reading with the least offset comes first.
    readings = [(side, unit) for side in SIDES for unit in _other_units(control, side, systems)]
    readings.sort(key=lambda reading: abs(differences(*reading).mean()))
    for side, unit in readings:
        of_other_side = heights[1] if side == "source" else heights[0]
        if _agrees_far_better(differences(side, unit), difference, of_other_side):
            message = (
                f"{origin}: the {side} heights rise and fall as if they were in {length_name(unit)}. "
                f"Give {unit_flag(side, unit)}."
            )
            if not trust:
                raise InputError(f"{message} {TRUST_HINT}")
            return [message]
    if finding := off_the_ground(origin, heights):
        return list(warnings_from([finding], trust))
    offset = f"As they are read, the two sides' heights differ by {difference.mean():+.1f} m"
    for side, system in systems.items():
        is_open = leaves_unit_open(system) and side not in control.points.height_units
        if is_open and not trust and not _agrees_far_better(difference, differences(side, system.unit), heights[0]):
            raise InputError(
                f"{origin}: {system.label} has no unit for heights, and the marks do not show it. {offset}. Give "
                f"{unit_flag(side, system.unit)} or {unit_flag(side, 1)}, or a compound CRS."
            )
    for side, unit in readings:
        is_likely = unit > 0.1 and abs(differences(side, unit).mean()) < HIGHEST_GEOID < abs(difference.mean()) / 2
        if len(difference) == 1 and is_likely and side not in control.points.height_units:
            return [
                f"{origin}: {offset}. If the {side} heights are in {length_name(unit)}, give {unit_flag(side, unit)}."
            ]
    return []


def _other_units(control: Control, side: Side, systems: dict[Side, System]) -> list[float]:
    """The units that a side's heights could be in, other than that in which they were read. A foot is the job's own."""
    read_in = control.points.height_units.get(side) or systems[side].height_unit
    own = [system.unit for system in systems.values() if system.is_plane]
    usual = [unit for unit in _UNITS if not any(same_length(unit, other) for other in own)]
    return [unit for unit in dict.fromkeys([*own, *usual]) if not same_length(unit, read_in)]


def _agrees_far_better(one: Floats, other: Floats, relief: Floats) -> bool:
    """Whether one set of height differences scatters far less than another, and than the heights themselves."""
    # Two marks give one comparison only, which chance passes more easily.
    factor = 5 if len(one) > 2 else 20
    return bool(np.std(other) > 0.05 and factor * np.std(one) < min(np.std(other), np.std(relief)))
