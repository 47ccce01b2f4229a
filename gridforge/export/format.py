"""What an export format says of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

from gridforge._support.arrays import Floats
from gridforge.export.scratch import DerivedValues
from gridforge.grid import Grid, GridKind, write_grid
from gridforge.grid.formats.common import GridFormat
from gridforge.models.model import GriddedModel, Model
from gridforge.settings import ExportSettings


class ExportFormat(ABC):
    role: ClassVar[str]
    """Its name in `--format` and in the manifest."""
    ending: ClassVar[str]
    """What follows the bundle's name in the file's."""
    file_format: ClassVar[GridFormat | None] = GridFormat.GEOTIFF
    """What `read_grid` finds the file to be; None if it cannot read it."""
    stands_alone: ClassVar[bool] = False
    """Whether PROJ applies the whole model from this grid, by `Step.whole_steps`. If so, that is checked."""
    is_drawn: ClassVar[bool] = True
    """Whether it is made from the model's drawing. A triangulation is not."""
    copies_heights: ClassVar[bool] = False
    """Whether it holds the main grid's first band, in a format that PROJ does not read. If so, that is checked."""
    holds_subgrids: ClassVar[bool] = True
    order: ClassVar[int] = 9

    def is_wanted(self, settings: ExportSettings) -> bool:
        return self.role in settings.format

    def refusal(self, model: type[Model], *, has_base: bool) -> str | None:
        """Why a model of this class cannot be written so, with the remedy; None if it can."""
        return None

    @abstractmethod
    def grid(self, model: GriddedModel, drawn: Grid) -> Grid:
        """What to write, from the model's drawing, which leaves out any base grid."""

    def grid_kind(self, main: GridKind) -> GridKind:
        """What that grid holds, from what the main one does."""
        return main

    def cautions(self, grid: Grid, file: str) -> list[str]:
        """Warnings of what some programs lose when they read this grid from the file."""
        return []

    def write(self, grid: Grid, path: Path) -> None:
        write_grid(grid, path)


def described(grid: Grid, description: str) -> Grid:
    return replace(grid, metadata={**grid.metadata, "TIFFTAG_IMAGEDESCRIPTION": description})


def derived(grid: Grid, change: Callable[[Floats, Floats, Floats], Floats]) -> Grid:
    """A grid whose values are worked out as they are read, from the longitudes, latitudes and values of this one."""
    return replace(grid, subgrids=tuple(replace(part, values=DerivedValues(part, change)) for part in grid.subgrids))
