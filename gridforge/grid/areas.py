"""Whether a grid lies where its own CRSs are used."""

from gridforge.geodesy.crs import crs_label
from gridforge.grid.cropping import Window, bounds_text
from gridforge.grid.value import Grid


def area_findings(grid: Grid) -> tuple[list[str], list[str]]:
    """A fault if exchanged axes explain why the grid misses a CRS's area of use, else a warning that it does."""
    systems = [crs for crs in (grid.crs, grid.source_crs, grid.target_crs) if crs and grid.is_geographic]
    areas = {crs_label(crs): crs.area_of_use.bounds for crs in systems if crs.area_of_use}
    west, south, east, north = grid.bounds
    missed = [label for label, area in areas.items() if not _meets(grid.bounds, area)]
    if not missed:
        return [], []
    finding = f"The grid covers {bounds_text(grid.bounds)}, wholly outside the area of use of {' and '.join(missed)}."
    if all(_meets((south, west, north, east), area) for area in areas.values()):
        return [f"{finding} Longitude and latitude look exchanged: write it again with longitude as x."], []
    return [], [f"{finding} Check its CRSs, and the signs of its limits."]


def _meets(bounds: Window, area: Window) -> bool:
    west, south, east, north = bounds
    left, bottom, right, top = area
    if right < left:
        right += 360
    overlap = (left - west) % 360 <= east - west or (west - left) % 360 <= right - left
    return overlap and south <= top and bottom <= north
