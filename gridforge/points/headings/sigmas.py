"""A point file's standard deviations, in metres."""

from collections.abc import Sequence

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.headings import Heading, Rank
from gridforge.points.point_file import PointFile


def in_quadrature(sigmas: Sequence[Floats | None]) -> Floats | None:
    """The standard deviation of a sum. One that is not given adds nothing; where none is, the result is NaN."""
    given = [sigma for sigma in sigmas if sigma is not None]
    if len(given) < 2:
        return given[0] if given else None
    return np.where(np.isnan(given).all(axis=0), np.nan, np.sqrt(np.nansum(np.square(given), axis=0)))


def position_sigmas(file: PointFile, *, geocentric: bool, heights: bool) -> Floats | None:
    """(n, 3) east, north and height; NaN for a component that the file does not give, or that is not wanted."""
    # On geocentric axes, x and y are not east and north.
    x, y, z = ((), (), ()) if geocentric else (("sigma_x",), ("sigma_y",), ("sigma_z",))
    components = [
        _first_given(file, "sigma_east", *x, "sigma_plan", "sigma"),
        _first_given(file, "sigma_north", *y, "sigma_plan", "sigma"),
        _first_given(file, "sigma_height", *z, "sigma") if heights or geocentric else _first_given(file, "sigma"),
    ]
    if geocentric and all(component is None for component in components):
        overall = in_quadrature([_first_given(file, f"sigma_{axis}") for axis in "xyz"])
        if overall is not None and all(file.columns.filled(f"sigma_{axis}") for axis in "xyz"):
            file.remark("the mean variance of x, y and z serves for every direction")
            components = [overall / np.sqrt(3)] * 3
    if all(component is None for component in components):
        return None
    if (components[0] is None) != (components[1] is None):
        raise file.columns.not_found("sigma_east" if components[0] is None else "sigma_north", ", which go together")
    return np.column_stack([np.full(len(file.rows), np.nan) if c is None else c for c in components])


def height_sigmas(file: PointFile) -> Floats | None:
    return _first_given(file, "sigma_height", "sigma", "sigma_z")


def _first_given(file: PointFile, *quantities: str) -> Floats | None:
    """The first of these quantities that the file has, with the source's and the target's added together."""
    for quantity in quantities:
        if headings := _headings(file, quantity):
            return in_quadrature([_metres(file, heading, quantity) for heading in headings])
    return None


def _headings(file: PointFile, quantity: str) -> list[Heading]:
    """The one column for the whole difference, or else one for each side."""
    headings = _candidates(file, quantity)
    best = sorted((h for h in headings if h.side or not h.tag), key=lambda h: (h.rank, bool(h.side or h.surface)))
    if best and not (best[0].side or best[0].surface):
        return best[:1]
    one_each = {h.side or h.surface: h for h in reversed(best) if h.side or h.surface}
    return sorted(one_each.values(), key=lambda h: h.column)


def _candidates(file: PointFile, quantity: str) -> list[Heading]:
    """The columns that may hold a quantity. Beside sigma_v, the h of sigma_h means horizontal."""
    headings, heights = file.columns.filled(quantity), file.columns.filled("sigma_height")
    if not any(not h.surface and h.rank is Rank.WORD and not h.side for h in heights):
        return headings
    horizontal = [h for h in heights if h.surface]
    return headings + horizontal if quantity == "sigma_plan" else [h for h in headings if h not in horizontal]


def _metres(file: PointFile, heading: Heading, quantity: str) -> Floats:
    label = file.table.label(heading.column)
    unit = file.unit(heading)
    if unit and unit.is_angle:
        raise InputError(f"{file.table.origin}: column {label} is in {unit.name}. Give sigmas in metres.")
    sigma = file.numbers(heading, "_".join(filter(None, (heading.side, quantity.removesuffix("_plan")))))
    sigma, warnings = file.marks.usable_sigmas(sigma, label)
    file.warnings += warnings
    if unit and unit.size != 1:
        file.remark(f"sigmas converted from {unit.name}")
    return sigma * (unit.size if unit else 1.0)
