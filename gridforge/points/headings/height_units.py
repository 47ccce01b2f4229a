"""The unit of a file's heights. Tables, layers and rasters all get it here, whichever command reads them."""

import math
from dataclasses import dataclass

from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import Side
from gridforge.geodesy.units import FEET, length_name, length_spelling, same_length


@dataclass(frozen=True)
class HeightUnit:
    """The unit in which some heights are taken to be, and on what grounds."""

    size: float
    """In metres."""
    grounds: str
    is_assumed: bool = False
    warning: str = ""

    def __str__(self) -> str:
        return f"in {length_name(self.size)}, {self.grounds}"

    def factor_to(self, unit: float) -> float:
        """What turns the heights into another unit; exactly 1 if that differs only by rounding."""
        factor = self.size / abs(unit)
        return 1.0 if math.isclose(factor, 1, rel_tol=1e-12) else factor


def leaves_unit_open(system: System) -> bool:
    """Whether it is a map in feet or the like with no vertical CRS. Its users seldom give heights in metres."""
    return system.kind is CrsKind.PROJECTED and system.vertical is None and system.unit != system.height_unit == 1


def unit_flag(side: Side, size: float) -> str:
    """The flag that says that a side's heights are in the unit of so many metres."""
    return f"--{side}-height-unit {length_spelling(size)}"


def height_unit(
    place: str,
    side: Side,
    system: System,
    *,
    given: float | None,
    stated: float | None = None,
    fitted: float | None = None,
) -> HeightUnit:
    """Choose the unit of one side's heights. All units are given in metres.

    Parameters
    ----------
    place
        The file, for warnings.
    side, system
        Whose heights they are.
    given
        The unit that the user named. It outranks the others.
    stated
        The unit that the file names.
    fitted
        The unit that was given or stated for the marks of the fit. It is followed where the CRS leaves the unit open.

    Returns
    -------
    HeightUnit
        Failing all three, that of the CRS.
    """
    own = abs(system.height_unit)
    if given:
        warning = ""
        if stated and not same_length(stated, given):
            warning = (
                f"{place} says that its heights are in {length_name(stated)}. {unit_flag(side, given)} overrules that."
            )
        return HeightUnit(given, f"as --{side}-height-unit says", warning=warning)
    if stated:
        # A plain `ft` stands for any country's foot.
        return HeightUnit(own if stated == FEET.size and same_length(stated, own) else stated, "as the file says")
    if fitted and leaves_unit_open(system):
        return HeightUnit(fitted, "as for the marks of the fit")
    taken, warning = f"{place}: the {side} heights are taken to be in {length_name(own)}", ""
    if fitted and not same_length(fitted, own):
        warning = f"{taken}, but the fit's were in {length_name(fitted)}. If these are, give {unit_flag(side, fitted)}."
    elif leaves_unit_open(system):
        warning = f"{taken}, as the CRS has no unit for them. If they are not, give {unit_flag(side, system.unit)}."
    return HeightUnit(own, "by default", is_assumed=True, warning=warning)
