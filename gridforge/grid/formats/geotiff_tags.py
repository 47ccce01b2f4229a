"""The meaning of one GeoTIFF directory: where its nodes lie, and what its bands hold."""

import html
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gridforge.grid.formats.common import DamagedGridError, damaged, require_lattice
from gridforge.grid.formats.tiff import Directory, Tag
from gridforge.grid.value import Lattice

_ITEM = re.compile(r"<Item\s([^<>]*)>([^<]*)")
_ATTRIBUTE = re.compile(r'\b(name|sample|domain)="([^"]*)"')
_MODEL_TYPE, _RASTER_TYPE = 1024, 1025
_PROJECTED, _PIXEL_IS_AREA = 1, 1


@dataclass(frozen=True, eq=False)
class Page:
    """A directory that holds a subgrid."""

    path: Path
    directory: Directory

    @cached_property
    def items(self) -> Mapping[tuple[int, str], str]:
        """GDAL's metadata by sample (-1 for the whole image) and name."""
        items = {}
        for attributes, value in _ITEM.findall(self.directory.text(Tag.GDAL_METADATA)):
            found = dict(_ATTRIBUTE.findall(attributes))
            sample = found.get("sample", "-1")
            if "name" in found and not found.get("domain") and re.fullmatch(r"-?[0-9]{1,5}", sample):
                items[int(sample), html.unescape(found["name"])] = html.unescape(html.unescape(value))
        return items

    def item(self, name: str, sample: int = -1) -> str:
        return self.items.get((sample, name), "")

    def number(self, name: str, sample: int, default: float) -> float:
        text = self.item(name, sample)
        try:
            value = float(text) if text else default
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise damaged(self.path, f"the {name} of band {sample + 1} is {text!r}, not a number")
        return value

    @cached_property
    def descriptions(self) -> tuple[str, ...]:
        return tuple(self.item("DESCRIPTION", sample) for sample in range(self.directory.integer(Tag.SAMPLES) or 1))

    @property
    def nodata(self) -> float | None:
        try:
            return float(self.directory.text(Tag.GDAL_NODATA))
        except ValueError:
            return None

    @property
    def model_type(self) -> int | None:
        return self.directory.geo_key(_MODEL_TYPE)

    @property
    def is_geographic(self) -> bool:
        return self.model_type != _PROJECTED

    @property
    def is_pixel_area(self) -> bool:
        return self.directory.geo_key(_RASTER_TYPE) == _PIXEL_IS_AREA

    @cached_property
    def _first_node(self) -> tuple[float, float, float, float]:
        """x and y of the first stored node, then the steps east along a row and south between rows."""
        matrix, scale, tie = (self.directory.numbers(t).tolist() for t in (Tag.MATRIX, Tag.PIXEL_SCALE, Tag.TIE_POINTS))
        if len(matrix) == 16 and not (matrix[1] or matrix[4]):
            x, y, dx, down = matrix[3], matrix[7], matrix[0], -matrix[5]
        elif len(matrix) != 16 and len(scale) == 3 and len(tie) == 6:
            x, y, dx, down = tie[3] - tie[0] * scale[0], tie[4] + tie[1] * scale[1], scale[0], scale[1]
        else:
            raise DamagedGridError(
                f"{self.path} has no georeferencing inside it, or a rotated one, and PROJ reads neither. "
                "Write it again as a north-up GeoTIFF."
            )
        return (x + 0.5 * dx, y - 0.5 * down, dx, down) if self.is_pixel_area else (x, y, dx, down)

    @property
    def north_first(self) -> bool:
        return self._first_node[3] > 0

    @cached_property
    def lattice(self) -> Lattice:
        x, y, dx, down = self._first_node
        columns, rows = self.directory.integer(Tag.WIDTH), self.directory.integer(Tag.HEIGHT)
        lattice = Lattice(x, min(y, y - down * (rows - 1)), dx, abs(down), columns, rows)
        require_lattice(self.path, lattice, self.is_geographic)
        return lattice

    @cached_property
    def extent(self) -> tuple[float, ...]:
        """West, south, east and north to the last bit as PROJ has them, which decides how it nests subgrids."""
        west, south, east, north = self.lattice.bounds
        edges = west, south, east, self._first_node[1] if self.north_first else north
        return tuple(edge * (math.pi / 180 if self.is_geographic else 1) for edge in edges)

    def holds(self, other: Page) -> bool:
        outer, inner = self.extent, other.extent
        return outer[0] <= inner[0] and outer[1] <= inner[1] and inner[2] <= outer[2] and inner[3] <= outer[3]
