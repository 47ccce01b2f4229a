"""Heights that are stored in another unit than their grid says."""

from dataclasses import replace

from gridforge._support.wording import quoted
from gridforge.errors import InputError
from gridforge.grid.bands import KIND_WORDS, METRE, standard_unit
from gridforge.grid.formats.common import GridFile
from gridforge.grid.formats.raw import RawValues
from gridforge.grid.nodes import Amended
from gridforge.grid.value import Grid, NodeValues


def metres_in(unit: str) -> float:
    """The metres in a unit of height that the user named."""
    standard, factor = standard_unit(unit)
    if standard != METRE:
        raise InputError(f"The unit of the grid's heights is given as {quoted(unit)}. Give m, cm, mm, ft or us-ft.")
    return factor


def in_unit(file: GridFile, unit: str) -> GridFile:
    """The file with its stored heights taken as `unit`, whatever it declares."""
    factor = metres_in(unit) / file.stated_factor
    if not file.grid.kind.is_vertical:
        raise InputError(f"{file.path} holds {KIND_WORDS[file.grid.kind]}, not heights. Leave out --unit.")
    if factor == 1:
        return replace(file, given_unit=unit)
    note = f"The stored heights were taken as {unit}, as given, and converted to metres. PROJ takes them for metres."
    return replace(file, grid=rescaled(file.grid, factor), notes=(note,), given_unit=unit)


def rescaled(grid: Grid, factor: float) -> Grid:
    """A vertical grid with its heights, and other bands in their unit, multiplied by `factor`, which makes metres."""
    factors = {number: factor for number, band in enumerate(grid.bands) if band.unit == grid.bands[0].unit}
    bands = tuple(
        replace(band, unit=METRE, constant=band.constant * factor) if number in factors else band
        for number, band in enumerate(grid.bands)
    )

    def scaled(values: NodeValues) -> NodeValues:
        if isinstance(values, RawValues) and values.largest is not None:
            # PROJ, too, applies the format's limit to the height in metres.
            return replace(values, scales=(factor,), largest=values.largest / factor)
        return Amended(values, (0.0,) * len(bands), factors=factors)

    return replace(grid, bands=bands, subgrids=tuple(replace(s, values=scaled(s.values)) for s in grid.subgrids))
